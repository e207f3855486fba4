"""`MA.criterion`: the average of all candidates, with weights proportional to exp(-criterion / 2).

estimate    b = sum w_k b_k
variance    sum w_k (v_k + (b_k - b)^2)              Burnham and Anderson (2004)
            (sum w_k sqrt(v_k + (b_k - b)^2))^2      Buckland et al. (1997), with revised_var=False
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp, softmax

from mami.arrays import Floats
from mami.checks import choice, flag, number, whole
from mami.design.constraints import Constraints
from mami.design.matrix import Design, Layout
from mami.errors import MamiError
from mami.methods.candidates import AllCandidatesMethod, with_fixed, without_aliased_terms
from mami.methods.criteria import ScoredModel, score
from mami.methods.diagnosis import findings_of_average, findings_of_selection, no_candidate_left
from mami.methods.method import Coefficients, Estimates, Finding, Settings, imputation_streams
from mami.methods.model import Fit
from mami.methods.search import size
from mami.methods.search.approximation import approximate_average, pays_to_approximate
from mami.methods.search.listed import average_of, fit_each
from mami.methods.search.model_sets import ModelSet, model_set
from mami.methods.search.records import Average, Candidates, SearchRequest, best_within
from mami.methods.search.runner import search
from mami.methods.search.sampler import ModelChains, sample
from mami.methods.selected import coefficients, conditional_average, estimates_of_fit

_TOL = 1e-8
_REPLICATE_TOL = 1e-4
_LARGEST_TOL = 0.1
_CHEAP_SECONDS = 0.02  # below this, skipping saves nothing worth its small error
_MOST_LIGHT_CANDIDATES = 1e6  # that a forecast expects near the edge of what is skipped
_CHAINS = 4
_ITERATIONS = 100_000
_FEWEST_ITERATIONS = 100
_CHAINS_APART = 0.1  # four chains this far apart leave an error of about 0.025 in their mean
_DISAGREEMENT = "The chains disagree{where}: an importance differs between them by over 0.1. Raise iterations=."
_OFTEN_VISITED = 10
_SKIPPED_OF_REST = 1e-3  # of the weight outside a confidence set
_SLACK = 0.125  # of log weight for each term: the search for the best fits about the models this near to it
_FEWER_CANDIDATES = "Name in fixed= the terms that belong in every model, or limit the candidates with m_lim."
_WAYS_OUT = (
    "Use search='sample' to sample the models, name in fixed= the terms that belong in every model, "
    "or limit the candidates with m_lim."
)


@dataclass(frozen=True)
class _Plan:
    """How one data set is searched. `run` covers the same candidates each time, for the two passes of Buckland.

    `holding` covers those of them that hold a term. `n_models` counts all candidates, within a set or not; it is None
    where that is unknown, or is left to the walk.
    """

    run: Callable[[SearchRequest], Average]
    holding: Callable[[SearchRequest, int], Average]
    request: SearchRequest
    n_models: int | None
    counted_by_walk: bool = False
    disagreement: float | None = None


class CriterionAverage(AllCandidatesMethod):
    """Averages all candidates, or a set of the best, by the bounded search or from sampled models."""

    defaults: ClassVar[Mapping[str, Any]] = {
        "subset": None,
        "fixed": None,
        "m_lim": None,
        "revised_var": True,
        "tol": None,
        "search": None,
        "chains": None,
        "iterations": None,
        "delta": None,
        "confidence_set": None,
        "g": None,
        "model_prior": None,
    }

    def __init__(self, settings: Settings, layout: Layout) -> None:
        asked = settings.options.get("search")
        if asked is not None:
            choice("search", asked, ("exact", "sample"))
        self.samples = asked == "sample"
        self.insisted = asked == "exact"
        if not self.samples:  # before the candidates are counted, which takes a while at this size
            size.check_search_memory(len(layout.term_labels), len(layout.coefficient_terms))
        super().__init__(settings, layout)
        options = self.options
        self.revised = flag("revised_var", options["revised_var"])
        self.set = model_set(options)
        self.tol = None
        self.chains = _CHAINS
        self.iterations = _ITERATIONS
        if "function" in options:
            if self.samples or any(options[name] is not None for name in ("tol", "chains", "iterations")):
                raise MamiError(
                    "With model= a function every candidate is fitted. Remove tol, search='sample', chains and "
                    "iterations, and limit the candidates with fixed= or m_lim."
                )
        elif self.samples:
            self._refuse_unused("sample", "tol")
        else:
            self._refuse_unused("exact", "chains", "iterations")
        if options["tol"] is not None:
            self.tol = number("tol", options["tol"], 0, _LARGEST_TOL)
        if options["chains"] is not None:
            self.chains = whole("chains", options["chains"], 2)
        if options["iterations"] is not None:
            self.iterations = whole("iterations", options["iterations"], _FEWEST_ITERATIONS)

    def _refuse_unused(self, kind: str, *names: str) -> None:
        for name in names:
            if self.options[name] is not None:
                raise MamiError(f"{name} has no effect with search={kind!r}. Remove one of the two.")

    def estimate_all(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        if not replicate:
            return super().estimate_all(designs, rng, replicate, ncores)
        estimates = []
        scored = None
        for design, stream in zip(designs, imputation_streams(rng, len(designs)), strict=True):
            if scored is None or scored.scoring.own is not None or not scored.model.move_to(design):
                scored = score(design, self.settings, self.prior)
            estimates.append(self._replicate(scored, stream))
        return estimates

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        scored = score(design, self.settings, self.prior)
        model = scored.model
        if replicate:
            return self._replicate(scored, rng)
        plan = self._plan(scored, rng, replicate)
        average = plan.run(plan.request)
        best = _best_fit(scored, average, errors=True)
        averaged = coefficients(model, average.mean, average.covariance)
        if not self.revised:
            errors = plan.run(plan.request.around(average.mean, model.to_original)).buckland_error
            averaged = replace(averaged, variance=errors**2)
        n_models = plan.n_models
        if plan.counted_by_walk:
            n_models = average.count
        left_out = None
        if n_models is not None and self.count.exact:
            left_out = self.count.most - n_models - model.failures
        if self.set is not None:
            n_models = average.count
        findings = findings_of_average(model, average, best, left_out)
        if plan.disagreement is not None and plan.disagreement > _CHAINS_APART:
            findings += (Finding(_DISAGREEMENT),)
        skipped_weight = None
        if not self.samples:
            skipped_weight = average.skipped_weight
        listed = self.settings.listed
        return replace(
            estimates_of_fit(scored, best, findings, replicate, naive=self.settings.r_compat),
            averaged=averaged,
            conditional=self._conditional(scored, plan, average),
            importance=dict(zip(self.layout.term_labels, average.importance.tolist(), strict=True)),
            n_models=n_models,
            ranking=scored.ranking(average.best.first(listed), average.best_weights[:listed]),
            skipped_weight=skipped_weight,
            chain_disagreement=plan.disagreement,
        )

    def _conditional(self, scored: ScoredModel, plan: _Plan, average: Average) -> Coefficients | None:
        holding = None
        if self.settings.conditional or not scored.model.compiled:  # a saved result cannot ask the function again
            holding = partial(plan.holding, replace(plan.request, keep=1))
        return conditional_average(scored.model, scored.scoring, average, holding, self.set is not None)

    def _replicate(self, scored: ScoredModel, rng: np.random.Generator) -> Estimates:
        model = scored.model
        average = None
        is_default_search = (
            self.tol is None and not self.samples and not self.insisted and self.set is None and model.compiled
        )
        if is_default_search and pays_to_approximate(model, scored.scoring, self.count, _REPLICATE_TOL):
            average = approximate_average(model, scored.scoring, self.constraints, rng)
        if average is None:
            plan = self._plan(scored, rng, replicate=True)
            average = plan.run(plan.request)
        best = _best_fit(scored, average, errors=False)
        return Estimates(
            averaged=coefficients(model, average.mean, None),
            selected=coefficients(model, best.coef, None),
            selected_columns=best.kept,
            findings=findings_of_average(model, average, best, None),
        )

    def contrast_variance(self, design: Design, rng: np.random.Generator, rows: Floats) -> Floats | None:
        if self.revised:
            return None
        scored = score(design, self.settings, self.prior)
        plan = self._plan(scored, rng, replicate=False)
        mean = plan.run(plan.request).mean
        return plan.run(plan.request.around(mean, rows @ scored.model.to_original)).buckland_error ** 2

    def _plan(self, scored: ScoredModel, rng: np.random.Generator, replicate: bool) -> _Plan:
        if not scored.model.compiled:
            return self._function_plan(scored, replicate)
        if replicate:
            constraints = self.constraints
            n_models = None
            request = SearchRequest(tol=0.0, errors=False)
        else:
            constraints, n_models = self._estimable(scored)
            request = SearchRequest(tol=0.0, errors=True, keep=self.settings.listed)
        if self.samples:
            return self._sampling_plan(scored, constraints, request, n_models, rng)

        model = scored.model
        seconds_for_all = size.seconds_for(self.count.most, size.seconds_per_fit(model))
        # Where no rule says which candidates are left out, only a walk over all of them can count the rest.
        counted_by_walk = (
            not replicate and self.set is None and n_models is None and seconds_for_all < size.WARN_SECONDS
        )
        if model.likelihood.nested and not counted_by_walk:
            request = replace(request, tol=self._tolerance(replicate, seconds_for_all))
        if not replicate and size.needs_forecast(model, self.count):
            self._forecast(scored, request.tol)
        run = partial(search, model, scored.scoring, constraints)
        if self.set is not None:
            request = replace(request, tol=0.0, floor=_floor_of(self.set, run, request.tol))

        def holding(asked: SearchRequest, term: int) -> Average:
            return search(model, scored.scoring, with_fixed(constraints, term), asked)

        return _Plan(run=run, holding=holding, request=request, n_models=n_models, counted_by_walk=counted_by_walk)

    def _estimable(self, scored: ScoredModel) -> tuple[Constraints, int | None]:
        """The constraints that leave out what aliasing does, and how many candidates they allow, if that is known."""
        estimable = without_aliased_terms(scored.model, scored.scoring.unit_of, self.constraints)
        if estimable is None:
            return self.constraints, None
        if estimable is not self.constraints:
            return estimable, estimable.count()
        if self.count.exact:
            return estimable, self.count.most
        return estimable, None

    def _tolerance(self, replicate: bool, seconds_for_all: float) -> float:
        if self.tol is not None:
            return self.tol
        if replicate:
            return _REPLICATE_TOL
        if seconds_for_all > _CHEAP_SECONDS:
            return _TOL
        return 0.0

    def _forecast(self, scored: ScoredModel, tol: float) -> None:
        reach = math.inf
        if self.set is not None and self.set.delta is not None and scored.model.likelihood.nested:
            reach = self.set.delta / 2 + _SLACK * scored.scoring.unit_count
        elif tol:  # the light candidates are many, and together they must stay under tol
            reach = math.log(min(self.count.most, _MOST_LIGHT_CANDIDATES) / tol)
        fits = size.models_that_matter(scored.model, scored.scoring, reach)
        size.check_size(self.count, fits, size.seconds_per_fit(scored.model), self.insisted, _WAYS_OUT)

    def _function_plan(self, scored: ScoredModel, replicate: bool) -> _Plan:
        if not replicate:
            size.check_function_fits(scored.model, self.count, self.insisted)
        members = np.concatenate([np.zeros((0, scored.scoring.unit_count), dtype=bool), *self.constraints.candidates()])
        fitted = fit_each(scored.model, scored.scoring, members).candidates.estimable()
        if not len(fitted):
            raise no_candidate_left(scored.model)
        averaged = fitted
        if self.set is not None:
            averaged = fitted.take(fitted.log_weight >= self.set.floor(fitted.log_weight, softmax(fitted.log_weight)))
        request = SearchRequest(tol=0.0, errors=not replicate, keep=self.settings.listed)
        log_total = float(logsumexp(averaged.log_weight))
        return _listed_plan(scored, averaged, averaged.log_weight, log_total, request, len(fitted))

    def _sampling_plan(
        self,
        scored: ScoredModel,
        constraints: Constraints,
        request: SearchRequest,
        n_models: int | None,
        rng: np.random.Generator,
    ) -> _Plan:
        def sampled(within: Constraints) -> ModelChains:
            return sample(scored.model, scored.scoring, within, self.chains, self.iterations, rng)

        chains = sampled(constraints)
        if self.set is not None:
            shares = chains.visits / chains.visits.sum()
            inside = chains.visited.log_weight >= self.set.floor(chains.visited.log_weight, shares)
            members = chains.visited.take(inside)
            log_weights = np.log(chains.visits[inside])
            log_total = float(logsumexp(members.log_weight))
            if chains.visits[inside].min() >= _OFTEN_VISITED:  # then none was missed, and their own weights serve
                log_weights = members.log_weight
            plan = _listed_plan(scored, members, log_weights, log_total, request, n_models)
            return replace(plan, disagreement=chains.disagreement)

        def holding(asked: SearchRequest, term: int) -> Average:
            try:
                own = sampled(with_fixed(constraints, term))
            except MamiError:  # no candidate holds it
                return plan.holding(asked, term)
            return average_of(scored.model, scored.scoring, own.visited, np.log(own.visits), asked)

        plan = _listed_plan(scored, chains.visited, np.log(chains.visits), chains.log_total, request, n_models)
        return replace(plan, holding=holding, disagreement=chains.disagreement)


class MostProbable(AllCandidatesMethod):
    """`MS.criterion` with Bayes factors: the most probable of all candidates, by the bounded search."""

    defaults: ClassVar[Mapping[str, Any]] = dict.fromkeys(("subset", "fixed", "m_lim", "search", "g", "model_prior"))

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        insisted = self.options["search"] is not None and bool(choice("search", self.options["search"], ("exact",)))
        scored = score(design, self.settings, self.prior)
        model = scored.model
        if not replicate and size.needs_forecast(model, self.count):
            fits = size.models_that_matter(model, scored.scoring, _SLACK * scored.scoring.unit_count)
            size.check_size(self.count, fits, size.seconds_per_fit(model), insisted, _FEWER_CANDIDATES)
        request = replace(best_within(0.0), keep=1 if replicate else self.settings.listed)
        found = search(model, scored.scoring, self.constraints, request)
        best = _best_fit(scored, found, errors=not replicate)
        return replace(
            estimates_of_fit(scored, best, findings_of_selection(model, best), replicate),
            n_models=self.count.most if self.count.exact else None,
            ranking=scored.ranking(found.best.first(self.settings.listed)),
        )


def _floor_of(chosen: ModelSet, run: Callable[[SearchRequest], Average], tol: float) -> float:
    """A first walk finds the best candidate, or all the weights; the second then needs no list of the set."""
    if chosen.level is None:
        return chosen.floor(run(best_within(0.0)).best.log_weight, np.ones(1))
    every = run(SearchRequest(tol=min(tol, (1 - chosen.level) * _SKIPPED_OF_REST), errors=False, lists_all=True))
    assert every.log_weights is not None
    return chosen.floor(every.log_weights, np.exp(every.log_weights - every.log_total))


def _listed_plan(
    scored: ScoredModel,
    candidates: Candidates,
    log_weights: Floats,
    log_total: float,
    request: SearchRequest,
    n_models: int | None,
) -> _Plan:
    """Average these candidates with `log_weights`. `log_total` scales their own weights in the table of the best."""

    def run(asked: SearchRequest) -> Average:
        return replace(average_of(scored.model, scored.scoring, candidates, log_weights, asked), log_total=log_total)

    def holding(asked: SearchRequest, term: int) -> Average:
        holds = candidates.members[:, term]
        return average_of(scored.model, scored.scoring, candidates.take(holds), log_weights[holds], asked)

    return _Plan(run=run, holding=holding, request=request, n_models=n_models)


def _best_fit(scored: ScoredModel, average: Average, errors: bool) -> Fit:
    if not len(average.best):
        raise no_candidate_left(scored.model)
    return scored.model.fit(scored.scoring.wanted(average.best.members[0]), errors)

"""`MA.criterion`: the average of all candidates, with weights proportional to exp(-criterion / 2).

estimate    b = sum w_k b_k
variance    sum w_k (v_k + (b_k - b)^2)              Burnham and Anderson (2004)
            (sum w_k sqrt(v_k + (b_k - b)^2))^2      Buckland et al. (1997), with revised_var=False
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Floats
from mami.checks import choice, flag, number, whole
from mami.design.constraints import Constraints
from mami.design.matrix import Design, Layout
from mami.errors import MamiError
from mami.methods.candidates import AllCandidatesMethod, without_aliased_terms
from mami.methods.criteria import ScoredModel, score
from mami.methods.diagnosis import findings_of_average, no_candidate_left
from mami.methods.method import Estimates, Finding, Settings
from mami.methods.model import Fit
from mami.methods.search import size
from mami.methods.search.approximation import approximate_average, pays_to_approximate
from mami.methods.search.listed import average_of
from mami.methods.search.records import Average, SearchRequest
from mami.methods.search.runner import search
from mami.methods.search.sampler import sample
from mami.methods.search.warm import expect_search
from mami.methods.selected import coefficients, estimates_of_fit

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
_WAYS_OUT = (
    "Use search='sample' to sample the models, name in fixed= the terms that belong in every model, "
    "or limit the candidates with m_lim."
)


@dataclass(frozen=True)
class _Plan:
    """How one data set is searched. `run` covers the same candidates each time, for the two passes of Buckland.

    `n_models` is None where it is unknown, or is left to the walk to count.
    """

    run: Callable[[SearchRequest], Average]
    request: SearchRequest
    n_models: int | None
    counted_by_walk: bool = False
    disagreement: float | None = None


class CriterionAverage(AllCandidatesMethod):
    defaults: ClassVar[Mapping[str, Any]] = {
        "subset": None,
        "fixed": None,
        "m_lim": None,
        "revised_var": True,
        "tol": None,
        "search": None,
        "chains": None,
        "iterations": None,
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
        self.tol = None
        self.chains = _CHAINS
        self.iterations = _ITERATIONS
        if self.samples:
            self._refuse_unused("sample", "tol")
        else:
            self._refuse_unused("exact", "chains", "iterations")
            expect_search()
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

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        scored = score(design, self.settings)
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
            left_out = self.count.most - n_models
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
            importance=dict(zip(self.layout.term_labels, average.importance.tolist(), strict=True)),
            n_models=n_models,
            ranking=scored.ranking(average.best.first(listed), average.best_weights[:listed]),
            skipped_weight=skipped_weight,
            chain_disagreement=plan.disagreement,
        )

    def _replicate(self, scored: ScoredModel, rng: np.random.Generator) -> Estimates:
        model = scored.model
        average = None
        is_default_search = self.tol is None and not self.samples and not self.insisted
        if is_default_search and pays_to_approximate(model, scored.scoring, self.count, _REPLICATE_TOL):
            average = approximate_average(model, scored.scoring, self.constraints, rng)
        if average is None:
            plan = self._plan(scored, rng, replicate=True)
            average = plan.run(plan.request)
        best = _best_fit(scored, average, errors=False)
        found = estimates_of_fit(scored, best, findings_of_average(model, average, best, None), replicate=True)
        return replace(found, averaged=coefficients(model, average.mean, None))

    def contrast_variance(self, design: Design, rng: np.random.Generator, rows: Floats) -> Floats | None:
        if self.revised:
            return None
        scored = score(design, self.settings)
        plan = self._plan(scored, rng, replicate=False)
        mean = plan.run(plan.request).mean
        return plan.run(plan.request.around(mean, rows @ scored.model.to_original)).buckland_error ** 2

    def _plan(self, scored: ScoredModel, rng: np.random.Generator, replicate: bool) -> _Plan:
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
        counted_by_walk = not replicate and n_models is None and seconds_for_all < size.WARN_SECONDS
        if model.likelihood.nested and not counted_by_walk:
            request = replace(request, tol=self._tolerance(replicate, seconds_for_all))
        if not replicate and size.needs_forecast(model, self.count):
            self._forecast(scored, request.tol)
        run = partial(search, model, scored.scoring, constraints)
        return _Plan(run=run, request=request, n_models=n_models, counted_by_walk=counted_by_walk)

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
        if tol:  # the light candidates are many, and together they must stay under tol
            reach = math.log(min(self.count.most, _MOST_LIGHT_CANDIDATES) / tol)
        fits = size.models_that_matter(scored.model, scored.scoring, reach)
        size.check_size(self.count, fits, size.seconds_per_fit(scored.model), self.insisted, _WAYS_OUT)

    def _sampling_plan(
        self,
        scored: ScoredModel,
        constraints: Constraints,
        request: SearchRequest,
        n_models: int | None,
        rng: np.random.Generator,
    ) -> _Plan:
        chains = sample(scored.model, scored.scoring, constraints, self.chains, self.iterations, rng)

        def run(asked: SearchRequest) -> Average:
            average = average_of(scored.model, scored.scoring, chains.visited, np.log(chains.visits), asked)
            return replace(average, log_total=chains.log_total)

        return _Plan(run=run, request=request, n_models=n_models, disagreement=chains.disagreement)


def _best_fit(scored: ScoredModel, average: Average, errors: bool) -> Fit:
    if not len(average.best):
        raise no_candidate_left(scored.model)
    return scored.model.fit(scored.scoring.wanted(average.best.members[0]), errors)

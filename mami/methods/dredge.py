"""`MA.criterion`: the average of all candidates, with weights proportional to exp(-criterion / 2).

estimate    b = sum w_k b_k
variance    sum w_k (v_k + (b_k - b)^2)              Burnham and Anderson (2004)
            (sum w_k sqrt(v_k + (b_k - b)^2))^2      Buckland et al. (1997), with revised_var=False
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Floats
from mami.checks import choice, flag, number, whole
from mami.design.matrix import Design, Layout
from mami.errors import MamiError
from mami.methods.candidates import OverCandidates
from mami.methods.criteria import Scored, score
from mami.methods.diagnosis import findings_of_average, no_candidate_left, without_aliased_terms
from mami.methods.method import Estimates, Finding, Settings
from mami.methods.search.runner import Average, Request, average_of, search
from mami.methods.search.sampler import sample
from mami.methods.search.size import check_size, models_that_matter, needs_forecast, seconds_for, seconds_per_fit
from mami.methods.search.warm import expect_search
from mami.methods.selected import coefficients, coefficients_of_fit, full_coefficients

_TOL, _REPLICATE_TOL = 1e-8, 1e-4
_CHEAP_SECONDS = 0.02  # below this, skipping saves nothing worth its small error
_CHAINS_APART = 0.1  # four chains this far apart leave an error of about 0.025 in their mean
_WAYS_OUT = (
    "Use search='sample' to sample the models, limit them with m_lim, fixed or candidate_models, "
    "remove variables with screen=, or choose criterion='BIC+', 'MS.criterion' or 'LASSO'."
)


@dataclass(frozen=True)
class _Searched:
    """`run` goes over the same candidates each time, as Buckland's errors need two passes."""

    run: Callable[[Request], Average]
    request: Request
    n_models: int | None = None
    counted_by_walk: bool = False
    disagreement: float | None = None


class Dredge(OverCandidates):
    defaults: ClassVar[Mapping[str, Any]] = {
        "subset": None, "fixed": None, "m_lim": None, "revised_var": True, "tol": None, "search": None,
        "chains": None, "iterations": None,
    }  # fmt: skip

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        options = self.options
        self.revised = flag("revised_var", options["revised_var"])
        self.tol = None if options["tol"] is None else number("tol", options["tol"], 0, 0.1)
        self.search = None if options["search"] is None else choice("search", options["search"], ("exact", "sample"))
        for name in ("tol",) if self.search == "sample" else ("chains", "iterations"):
            if options[name] is not None:
                raise MamiError(f"{name} has no effect with search={self.search or 'exact'!r}. Remove one of the two.")
        if self.search != "sample":
            expect_search()
        self.chains = 4 if options["chains"] is None else whole("chains", options["chains"], 2)
        self.iterations = None if options["iterations"] is None else whole("iterations", options["iterations"], 100)

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        scored = score(design, self.settings)
        model = scored.model
        searched = self._prepare(scored, rng, replicate)
        average = searched.run(searched.request)
        if not len(average.best):
            raise no_candidate_left(model)
        best = model.fit(scored.scoring.wanted(average.best.members[0]), errors=not replicate)
        selected = coefficients_of_fit(model, best, naive=self.settings.r_compat)
        if replicate:
            findings = findings_of_average(model, average, None)
            return Estimates(coefficients(model, average.mean, None), selected, findings=findings)
        averaged = coefficients(model, average.mean, average.covariance)
        if not self.revised:
            errors = searched.run(searched.request.around(average.mean, model.to_original)).buckland_error
            averaged = replace(averaged, variance=errors**2)
        n_models = average.count if searched.counted_by_walk else searched.n_models
        left_out = None if n_models is None or self.count is None else self.count - n_models
        listed = average.best.take(slice(self.settings.listed))
        return Estimates(
            averaged,
            selected,
            full=full_coefficients(model),
            importance=dict(zip(self.layout.term_labels, average.importance.tolist(), strict=True)),
            selected_columns=best.kept,
            n_models=n_models,
            ranking=scored.ranking(listed, np.exp(listed.log_weight - average.log_total)),
            skipped_weight=None if self.search == "sample" else average.skipped_weight,
            chain_disagreement=searched.disagreement,
            variance_component=model.variance_component(best),
            overdispersion=scored.overdispersion if self.settings.criterion.startswith("Q") else None,
            findings=findings_of_average(model, average, left_out) + self._sampling_findings(searched),
        )

    def contrast_variance(self, design: Design, rng: np.random.Generator, rows: Floats) -> Floats | None:
        if self.revised:
            return None
        scored = score(design, self.settings)
        searched = self._prepare(scored, rng, False)
        mean = searched.run(searched.request).mean
        return searched.run(searched.request.around(mean, rows @ scored.model.to_original)).buckland_error ** 2

    def _prepare(self, scored: Scored, rng: np.random.Generator, replicate: bool) -> _Searched:
        model, scoring = scored.model, scored.scoring
        request = Request(0.0, errors=not replicate, keep=1 if replicate else self.settings.listed)
        estimable = None if replicate else without_aliased_terms(model, scoring.unit_of, self.constraints)
        n_models = None if estimable is None else self.count if estimable is self.constraints else estimable.count()
        constraints = estimable or self.constraints
        if self.search == "sample":
            chains = sample(model, scoring, constraints, self.chains, self.iterations, rng)

            def run(request: Request) -> Average:
                average = average_of(model, scoring, chains.visited, np.log(chains.visits), request)
                return replace(average, log_total=chains.log_total)

            return _Searched(run, request, n_models, disagreement=chains.disagreement)
        most, cost = self.count or self.constraints.most(), seconds_per_fit(model)
        seconds_for_all = seconds_for(most, cost)
        # Where no rule says which candidates are left out, only a walk over all of them can count the rest.
        counted_by_walk = not replicate and n_models is None and seconds_for_all < 30
        if model.likelihood.nested and not counted_by_walk:
            default = _REPLICATE_TOL if replicate else _TOL * (seconds_for_all > _CHEAP_SECONDS)
            request = replace(request, tol=default if self.tol is None else self.tol)
        if not replicate and needs_forecast(model, most):
            gain = -np.bincount(scoring.unit_of + 1)[1:] * (scoring.charge[1] - scoring.charge[0])
            # The light candidates are many, and together they must stay under tol.
            reach = np.log(min(most, 1e6) / request.tol) if request.tol else np.inf
            fits = models_that_matter(model, scoring.unit_of, gain, reach)
            check_size(most, fits, cost, self.search == "exact", _WAYS_OUT)
        return _Searched(lambda asked: search(model, scoring, constraints, asked), request, n_models, counted_by_walk)

    def _sampling_findings(self, searched: _Searched) -> tuple[Finding, ...]:
        if searched.disagreement is None or searched.disagreement <= _CHAINS_APART:
            return ()
        template = "The chains disagree{where}: an importance differs between them by over 0.1. Raise iterations=."
        return (Finding(template),)

"""The average over Occam's window (Madigan and Raftery 1994), which is found exactly by branch and bound.

score(S) = D(S)/phi + k log n - 2 log prior(S); the window holds the scores less than 2 log(OR) above the lowest.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Flags, Floats
from mami.checks import flag, number, whole
from mami.design.constraints import Constraints, unconstrained
from mami.design.matrix import Design, Layout
from mami.errors import MamiError, listing
from mami.families.family import Capability
from mami.methods.candidates import with_fixed
from mami.methods.criteria import criterion_named
from mami.methods.criteria.scored import design_effect_of, pearson_dispersion, penalty_by_rank
from mami.methods.diagnosis import findings_of_average, no_candidate_left
from mami.methods.method import Estimates, Method, Ranking, Settings
from mami.methods.model import Model
from mami.methods.occam.as_in_r import FEWEST_SCREENED, only_shown, passed_by_r, strata_as_factor
from mami.methods.occam.units import EVEN_ODDS, WindowUnits, lines_needed, prior_inclusion, units_of
from mami.methods.search import size
from mami.methods.search.listed import average_of, fit_each
from mami.methods.search.records import Average, Candidates, SearchRequest, best_within
from mami.methods.search.runner import search
from mami.methods.search.scoring import Scoring
from mami.methods.selected import coefficients, conditional_average
from mami.numerics.likelihood import Variant

_WAYS_OUT = "Lower OR, name in fixed= the terms that belong in every model, or leave some out."
_MOST_STRICT = 50_000  # models, each of which is compared with every other
_EXACT_FIT = 1e-24  # of the outcome's variance
_R_DECIMALS = 3  # of importance
# In trials the bound left as many fits as there are models this far outside the window, for each unit.
_SLACK = 0.125
_LEAST_SQUARES_SLACK = 0.04


class Occam(Method):
    """`criterion="BIC+"`: Bayesian model averaging over the models whose odds against the best are within `OR`."""

    defaults: ClassVar[Mapping[str, Any]] = {
        "OR": 20,
        "prior_param": EVEN_ODDS,
        "strict": False,
        "factor_type": True,
        "dispersion": None,
        "OR_fix": 2,
        "nbest": 150,
        "maxCol": 30,
        "fixed": None,
        "search": None,
    }

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        options = self.options
        self.criterion = criterion_named(settings.criterion)
        self.window = math.log(number("OR", options["OR"], 1, math.inf, "(]"))
        self.strict = flag("strict", options["strict"]) and not settings.r_compat
        self.whole_factors = flag("factor_type", options["factor_type"])
        self.screen_width = number("OR_fix", options["OR_fix"], 0, math.inf, "(]") * self.window
        self.nbest = whole("nbest", options["nbest"], 1)
        whole("maxCol", options["maxCol"], 1)
        if options["search"] not in (None, "exact"):
            raise MamiError(
                f"search={options['search']!r} does not apply to BIC+, whose window is always exact. "
                "Remove it, or use criterion='BIC'."
            )
        self.estimates_dispersion = self._estimates_dispersion()
        units = units_of(layout, self.whole_factors)
        size.check_search_memory(len(units.labels), len(units.of_column))
        if settings.candidate_models != "all":
            self.notes.append("candidate_models has no effect on BIC+.")
        if not settings.r_compat:
            self.r_differences += self._differences(units)
        elif options["strict"]:
            self.notes.append("r_compat=True ignores strict, as R MAMI does.")

    def _estimates_dispersion(self) -> bool:
        family = self.layout.family
        robust = self.layout.model.robust
        least_squares = family.can(Capability.LEAST_SQUARES)
        given = self.options["dispersion"]
        if given is None:
            return least_squares or (family.quasi and not robust)
        if not flag("dispersion", given):
            return False
        if least_squares:
            return True
        if not family.can(Capability.DISPERSION):
            raise MamiError(f"dispersion=True does not apply to a {family.words.title} model. Remove it.")
        if robust:
            raise MamiError("dispersion=True does not go with robust errors, which allow for it already. Remove it.")
        return True

    def _differences(self, units: WindowUnits) -> list[str]:
        differences = ["The window is exact and importance unrounded; R MAMI's rough screen can lose models."]
        has_wide_units = len(units.labels) < (units.of_column >= 0).sum()
        if self.estimates_dispersion and has_wide_units:
            differences.append("The dispersion counts every column of a factor; R MAMI counts one.")
        if self.layout.model.strata and not self.layout.model.has_matched_sets:
            differences.append("Each stratum has its own baseline hazard; R MAMI makes it a covariate.")
        if self.strict:
            differences.append("strict is applied; R MAMI ignores it.")
        return differences

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        shown = np.ones(len(design.layout.coefficient_terms), dtype=bool)
        as_in_r = self.settings.r_compat and not (design.layout.model.has_matched_sets or design.layout.periods)
        if as_in_r and design.strata is not None:
            design, shown = strata_as_factor(design)
        units = units_of(design.layout, self.whole_factors)
        inclusion = prior_inclusion(design.layout, units, self.options["prior_param"], self.options["fixed"])
        model = self._model(design, units)
        design_effect = design_effect_of(model, self.settings)
        scoring = Scoring(
            unit_of=np.tile(units.of_column, design.layout.outcome_count),
            penalty=penalty_by_rank(self.criterion, model, model.likelihood.extra_parameters),
            log_prior=_log_odds(inclusion),
            design_effect=design_effect or 1.0,
        )
        constraints = replace(
            unconstrained(len(inclusion)),
            needs=lines_needed(design.layout, units),
            fixed=inclusion == 1,
            banned=inclusion == 0,
        )
        average, holding = self._average(model, scoring, constraints, replicate)
        if not len(average.best):
            raise no_candidate_left(model)

        best = model.fit(scoring.wanted(average.best.members[0]), errors=not replicate)
        covariance = None
        ranking = None
        conditional = None
        if not replicate:
            covariance = average.covariance
            ranking = self._ranking(model, scoring, units, average)
            is_set = self.window < math.inf
            conditional = conditional_average(
                model, scoring, average, holding if self.settings.conditional else None, is_set
            )
        df: float = design.n - best.rank  # in every family, as in R
        if design.layout.model.robust or model.family.t_intervals:
            df = model.residual_df(best)
        overdispersion = None
        if self.estimates_dispersion and not model.likelihood.quadratic:
            overdispersion = model.problem.dispersion
        selected_columns = None
        if shown.all():
            selected_columns = best.kept
        return Estimates(
            averaged=only_shown(coefficients(model, average.mean, covariance), shown),
            selected=only_shown(coefficients(model, best.coef, best.covariance, df), shown),
            conditional=conditional and only_shown(conditional, shown),
            importance=self._importance(units, average, shown),
            selected_columns=selected_columns,
            n_models=average.count,
            ranking=ranking,
            overdispersion=overdispersion,
            design_effect=design_effect,
            parameters=model.parameters(best),
            procedure=model.procedure,
            findings=findings_of_average(model, average, best, None),
        )

    def _model(self, design: Design, units: WindowUnits) -> Model:
        """With the dispersion that all candidates share."""
        variant = Variant(breslow=self.criterion.breslow)
        model = Model(design, variant, dispersion=1.0)
        if self.settings.r_compat and not model.full.kept.all():
            aliased = np.resize(design.layout.labels, len(model.term_of))[~model.full.kept].tolist()
            raise MamiError(
                f"R MAMI cannot run BIC+ with the collinear columns {listing(aliased)}. Remove them, or r_compat."
            )
        if not self.estimates_dispersion:
            return model
        parameters = model.full.rank
        if self.settings.r_compat:
            parameters = len(units.labels) + design.intercept
        dispersion = pearson_dispersion(model, parameters)
        if model.family.quasi:  # as under every other criterion
            dispersion = max(dispersion, 1.0)
        if not dispersion > _EXACT_FIT * np.var(design.y) * design.weights.mean():
            raise MamiError("The full model fits exactly, so BIC+ has no dispersion. Remove what defines the outcome.")
        return Model(design, variant, dispersion)

    def _average(
        self, model: Model, scoring: Scoring, constraints: Constraints, replicate: bool
    ) -> tuple[Average, Callable[[int], Average]]:
        """The average over the window, and a function for that of the models in it that hold a unit."""
        request = SearchRequest(tol=0.0, errors=True, keep=self.settings.listed)
        if replicate:
            request = SearchRequest(tol=0.0, errors=False)
        if self.settings.r_compat and scoring.unit_count >= FEWEST_SCREENED:
            passed = passed_by_r(model, scoring, constraints, self.nbest, self.screen_width)
            fitted = fit_each(model, scoring, passed).candidates.best_first()
        else:
            if not replicate:
                self._forecast(model, scoring, constraints)
            if self.window == math.inf and not self.strict:
                return search(model, scoring, constraints, request), partial(
                    _holding, model, scoring, constraints, request
                )
            fitted = search(model, scoring, constraints, best_within(self.window)).best
        window = fitted.take(fitted.log_weight > fitted.log_weight.max(initial=-np.inf) - self.window)
        if self.strict:
            window = window.take(~_has_better_subset(window))

        def holding(unit: int) -> Average:
            holders = window.take(window.members[:, unit])
            return average_of(model, scoring, holders, holders.log_weight, request)

        return average_of(model, scoring, window, window.log_weight, request), holding

    def _forecast(self, model: Model, scoring: Scoring, constraints: Constraints) -> None:
        count = size.CandidateCount(constraints.most(), exact=not constraints.needs.any())
        if not size.needs_forecast(model, count):
            return
        slack = _SLACK
        if model.likelihood.quadratic:
            slack = _LEAST_SQUARES_SLACK
        fits = size.models_that_matter(model, scoring, self.window + slack * scoring.unit_count)
        size.check_size(count, fits, size.seconds_per_fit(model), self.options["search"] == "exact", _WAYS_OUT)

    def _importance(self, units: WindowUnits, average: Average, shown: Flags) -> dict[str, float]:
        importance = average.importance
        if self.settings.r_compat:
            importance = np.round(importance, _R_DECIMALS)
        visible = set(units.of_column[shown[: len(units.of_column)]].tolist())
        return {label: float(importance[unit]) for unit, label in enumerate(units.labels) if unit in visible}

    def _ranking(self, model: Model, scoring: Scoring, units: WindowUnits, average: Average) -> Ranking:
        """The criterion is the score up to a constant; the log-likelihood is the ordinary one."""
        best = average.best
        loglik = best.loglik * model.problem.dispersion
        if model.likelihood.quadratic:
            loglik = fit_each(Model(model.design), scoring, best.members).candidates.loglik
        return Ranking(
            units=units.labels,
            members=best.members,
            loglik=loglik,
            parameters=best.rank + model.likelihood.extra_parameters,
            criterion=-2 * best.log_weight,
            weight=average.best_weights,
        )


def _holding(model: Model, scoring: Scoring, constraints: Constraints, request: SearchRequest, unit: int) -> Average:
    return search(model, scoring, with_fixed(constraints, unit), request)


def _log_odds(inclusion: Floats) -> Floats:
    """0 for units that are forced in or out, which the constraints see to."""
    free = np.where((inclusion > 0) & (inclusion < 1), inclusion, EVEN_ODDS)
    return np.log(free / (1 - free))


def _has_better_subset(window: Candidates) -> Flags:
    """The window is sorted, best first; a model beaten by a dropped subset is beaten by a kept one too."""
    if len(window) > _MOST_STRICT:
        raise MamiError(f"strict=True cannot compare the {len(window):,} models of this window. Lower OR.")
    beaten = np.zeros(len(window), dtype=bool)
    for row, members in enumerate(window.members):
        if not beaten[row]:
            holds_it = window.members[:, members].all(axis=1)
            beaten |= holds_it & (window.log_weight < window.log_weight[row])
    return beaten

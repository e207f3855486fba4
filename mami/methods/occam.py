"""`criterion="BIC+"`: the average over Occam's window (Madigan and Raftery 1994), found exactly by branch and bound.

score(S) = D(S)/phi + k log n - 2 log prior(S); the window holds the scores less than 2 log(OR) above the lowest.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.checks import as_list, flag, number, whole
from mami.design.constraints import unconstrained
from mami.design.expression import Call, Name, is_call
from mami.design.matrix import Design, Layout
from mami.design.terms import Term, find_term
from mami.errors import MamiError, listing
from mami.methods.criteria import pearson_dispersion
from mami.methods.diagnosis import findings_of_average, no_candidate_left
from mami.methods.method import Coefficients, Estimates, Method, Ranking, Settings
from mami.methods.model import Model
from mami.methods.occam_screen import passed_by_r
from mami.methods.search.runner import Average, Candidates, Request, Scoring, average_of, fit_each, search
from mami.methods.search.size import check_size, models_that_matter, needs_forecast, seconds_per_fit
from mami.methods.search.warm import expect_search
from mami.methods.selected import coefficients
from mami.numerics.likelihood import Variant

_BRESLOW = Variant(breslow=True)
_WAYS_OUT = "Lower OR, force terms in with fixed=, or remove variables with screen=."
_MOST_STRICT = 50_000


@dataclass(frozen=True, eq=False)
class _Units:
    """What enters or leaves a model as one. `of_column` is -1 for the intercept."""

    labels: tuple[str, ...]
    of_column: Ints


def _units(layout: Layout, whole_factors: bool) -> _Units:
    labels: list[str] = []
    of_column = []
    for label, term in zip(layout.labels, layout.term_of, strict=True):
        if term >= 0:
            whole_term = whole_factors and all(is_call(one, "factor") for one in layout.model.terms[term].variables)
            label = layout.term_labels[term] if whole_term else label
            labels += [label] * (label not in labels[-1:])
        of_column.append(len(labels) - 1 if term >= 0 else -1)
    return _Units(tuple(labels), np.array(of_column, dtype=np.int64))


class Occam(Method):
    defaults: ClassVar[Mapping[str, Any]] = {
        "OR": 20, "prior_param": 0.5, "strict": False, "factor_type": True, "dispersion": None, "OR_fix": 2,
        "nbest": 150, "maxCol": 30, "fixed": None, "search": None,
    }  # fmt: skip

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        options, model = self.options, layout.model
        self.window = math.log(number("OR", options["OR"], 1, math.inf, "(]"))
        self.strict = flag("strict", options["strict"]) and not settings.r_compat
        self.whole_factors = flag("factor_type", options["factor_type"])
        self.screen_width = number("OR_fix", options["OR_fix"], 0, math.inf, "(]") * self.window
        self.nbest = whole("nbest", options["nbest"], 1)
        whole("maxCol", options["maxCol"], 1)
        if options["search"] not in (None, "exact"):
            raise MamiError(f"search={options['search']!r} does not apply to BIC+, whose window is always exact.")
        given = options["dispersion"]
        self.estimates_dispersion = model.family == "gaussian" if given is None else flag("dispersion", given)
        if self.estimates_dispersion and model.family == "cox":
            raise MamiError("dispersion=True does not apply to a Cox model. Remove it.")
        if settings.candidate_models != "all":
            self.notes.append("candidate_models has no effect on BIC+.")
        if settings.r_compat and options["strict"]:
            self.notes.append("r_compat=True ignores strict, as R MAMI does.")
        self.r_differences += self._differences()
        if not settings.r_compat:
            expect_search()

    def _differences(self) -> list[str]:
        units = _units(self.layout, self.whole_factors)
        wide_units = len(units.labels) < (units.of_column >= 0).sum()
        bearing = {
            "The window is exact and importance unrounded; R MAMI's rough screen can lose models.": True,
            "The dispersion counts every column of a factor; R MAMI counts one.": self.estimates_dispersion
            and wide_units,
            "Each stratum has its own baseline hazard; R MAMI makes it a covariate.": bool(self.layout.model.strata),
            "strict is applied; R MAMI ignores it.": self.strict,
        }
        return [] if self.settings.r_compat else [difference for difference, bears in bearing.items() if bears]

    def _inclusion(self, layout: Layout, units: _Units) -> Floats:
        """Each unit's prior probability; 1 for the fixed ones."""
        given = self.options["prior_param"]
        values = [0.5] if isinstance(given, Mapping) else as_list(given)
        if len(values) not in (1, len(units.labels)):
            raise MamiError(
                f"prior_param has {len(values)} values. Give one, or one for each of the {len(units.labels)} units: "
                f"{listing(units.labels, 40)}."
            )
        prior = np.array([number("prior_param", value, 0, 1) for value in values]) * np.ones(len(units.labels))
        named = [("prior_param", *item) for item in given.items()] if isinstance(given, Mapping) else []
        for argument, name, value in [*named, *(("fixed", name, 1) for name in as_list(self.options["fixed"]))]:
            if name in units.labels:
                chosen = np.array([units.labels.index(name)])
            else:
                chosen = units.of_column[
                    layout.term_of == find_term(name, layout.model.terms, layout.term_labels, argument)
                ]
            prior[chosen] = number(argument, value, 0, 1)
        return prior

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        r_compat, shown = self.settings.r_compat, np.ones(len(design.x), dtype=bool)
        if r_compat and design.strata is not None:
            design, shown = _stratum_as_factor(design)
        units = _units(design.layout, self.whole_factors)
        inclusion = self._inclusion(design.layout, units)
        model = self._model(design, len(units.labels))
        free = np.where((inclusion > 0) & (inclusion < 1), inclusion, 0.5)
        charge = np.arange(len(design.x) + 1) * math.log(model.likelihood.size) / 2
        scoring = Scoring(units.of_column, charge, np.log(free / (1 - free)))
        average = self._average(model, scoring, inclusion, replicate)
        if not len(average.best):
            raise no_candidate_left(model)
        best = model.fit(scoring.wanted(average.best.members[0]), errors=not replicate)
        averaged = coefficients(model, average.mean, None if replicate else average.covariance)
        selected = coefficients(model, best.coef, best.covariance, design.n - best.rank)
        importance = np.round(average.importance, 3) if r_compat else average.importance
        visible = set(units.of_column[shown].tolist())
        return Estimates(
            _only(averaged, shown),
            _only(selected, shown),
            importance={label: float(importance[unit]) for unit, label in enumerate(units.labels) if unit in visible},
            selected_columns=best.kept if shown.all() else None,
            n_models=average.count,
            ranking=None if replicate else self._ranking(model, scoring, units, average),
            findings=findings_of_average(model, average, None),
        )

    def _model(self, design: Design, unit_count: int) -> Model:
        model = Model(design, _BRESLOW, dispersion=None if self.estimates_dispersion else 1.0)
        if self.settings.r_compat and not model.full.kept.all():
            aliased = [design.layout.labels[column] for column in np.flatnonzero(~model.full.kept)]
            raise MamiError(
                f"R MAMI cannot run BIC+ with the collinear columns {listing(aliased)}. Remove them, or r_compat."
            )
        if not self.estimates_dispersion:
            return model
        parameters = unit_count + design.intercept if self.settings.r_compat else model.full.rank
        dispersion = pearson_dispersion(model, parameters, "criterion='BIC+'")
        if not dispersion > 1e-24 * np.var(design.y) * design.weights.mean():
            raise MamiError("The full model fits exactly, so BIC+ has no dispersion. Remove what defines the outcome.")
        return Model(design, _BRESLOW, dispersion)

    def _average(self, model: Model, scoring: Scoring, inclusion: Floats, replicate: bool) -> Average:
        constraints = replace(unconstrained(len(inclusion)), fixed=inclusion == 1, banned=inclusion == 0)
        request = Request(0.0, errors=not replicate, keep=1 if replicate else self.settings.listed)
        if self.settings.r_compat and len(inclusion) >= 3:
            fitted = fit_each(model, scoring, passed_by_r(model, scoring, constraints, self.nbest, self.screen_width))[
                0
            ].best_first()
        else:
            if not replicate and needs_forecast(model, constraints.most()):
                gain = scoring.prior - np.bincount(scoring.unit_of + 1)[1:] * scoring.charge[1]
                # In trials the bound left as many fits as there are models this far outside the window.
                slack = len(gain) * (0.04 if model.likelihood.quadratic else 0.125)
                fits = models_that_matter(model, scoring.unit_of, gain, self.window + slack)
                check_size(
                    constraints.most(), fits, seconds_per_fit(model), self.options["search"] == "exact", _WAYS_OUT
                )
            if self.window == math.inf and not self.strict:
                return search(model, scoring, constraints, request)
            fitted = search(model, scoring, constraints, Request(math.inf, False, 1, self.window)).best
        window = fitted.take(fitted.log_weight > fitted.log_weight.max(initial=-np.inf) - self.window)
        if self.strict:
            window = window.take(~_has_better_subset(window))
        return average_of(model, scoring, window, window.log_weight, request)

    def _ranking(self, model: Model, scoring: Scoring, units: _Units, average: Average) -> Ranking:
        """The criterion is the score up to a constant; the log-likelihood is the ordinary one."""
        best, loglik = average.best, average.best.loglik * model.problem.dispersion
        if model.likelihood.quadratic:
            loglik = fit_each(Model(model.design), scoring, best.members)[0].loglik
        weight = np.exp(best.log_weight - average.log_total)
        return Ranking(
            units.labels,
            best.members,
            loglik,
            best.rank + model.likelihood.extra_parameters,
            -2 * best.log_weight,
            weight,
        )


def _has_better_subset(window: Candidates) -> Flags:
    """The window is sorted, best first; a model beaten by a dropped subset is beaten by a kept one too."""
    if len(window) > _MOST_STRICT:
        raise MamiError(f"strict=True cannot compare the {len(window):,} models of this window. Lower OR.")
    beaten = np.zeros(len(window), dtype=bool)
    for row, members in enumerate(window.members):
        if not beaten[row]:
            beaten |= window.members[:, members].all(axis=1) & (window.log_weight < window.log_weight[row])
    return beaten


def _only(found: Coefficients, shown: Flags) -> Coefficients:
    if found.variance is None or found.covariance is None:
        return replace(found, estimate=found.estimate[shown])
    return Coefficients(found.estimate[shown], found.variance[shown], found.covariance[np.ix_(shown, shown)], found.df)


def _stratum_as_factor(design: Design) -> tuple[Design, Flags]:
    """R MAMI's reading: one more term, before the interactions. Also flags the user's own columns."""
    assert design.strata is not None
    layout, model = design.layout, design.layout.model
    levels = np.unique(design.strata)[1:]
    term = sum(len(one.variables) == 1 for one in model.terms)
    at, label = int((layout.term_of < term).sum()), f"strata({', '.join(model.strata)})"
    if not len(levels):
        return replace(design, strata=None), np.ones(len(design.x), dtype=bool)
    stratum = Term((Call("factor", (Name(label),)),))
    wider = Layout(
        replace(model, terms=(*model.terms[:term], stratum, *model.terms[term:]), strata=()),
        (*layout.labels[:at], *(f"{label}{level + 1}" for level in levels), *layout.labels[at:]),
        (*layout.term_labels[:term], label, *layout.term_labels[term:]),
        np.insert(layout.term_of + (layout.term_of >= term), at, np.full(len(levels), term)),
    )
    x = np.insert(design.x, at, design.strata == levels[:, None], axis=0)
    return replace(design, layout=wider, x=np.ascontiguousarray(x), strata=None), wider.term_of != term

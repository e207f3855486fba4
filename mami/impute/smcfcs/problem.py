"""One table to impute, the original or a resample, as the arrays that all of its chains share."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.coding import Coding
from mami.design.expression import names_in
from mami.design.learning import learn_coding
from mami.design.matrix import Design
from mami.design.outcome import outcome_values
from mami.design.sample import groups_of, has_weight, strata_of, subgroups_of
from mami.design.transform import Evaluator
from mami.errors import MamiError
from mami.families.family import Capability
from mami.impute.columns import filled, indicators, is_incomplete, observed
from mami.impute.hazard import cumulative_hazard
from mami.impute.smcfcs.plan import Plan
from mami.impute.smcfcs.predictors import CovariatePredictors, Selection
from mami.impute.smcfcs.refusals import rows_of
from mami.impute.smcfcs.scores import normal_scores, standardised
from mami.impute.smcfcs.targets import CovariateTarget, target_of
from mami.inputs.table import Table, row_count, take_rows

_START_ATTEMPTS = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Preparation:
    """What is learned from the original data: a first completion, `start`, its coding and design, and predictors."""

    plan: Plan
    start: Table
    coding: Coding
    x: Floats
    predictors: CovariatePredictors


def prepare(plan: Plan, original: Table) -> Preparation:
    start, coding = _first_completion(plan, original | plan.added)
    coding.design(start)  # refuses an outcome that the family cannot have
    x = coding.matrix(start)
    fixed = []
    strata = strata_of(plan.model, start)
    if strata is not None and plan.strata_predict:
        fixed += indicators(strata.astype(np.float64), np.arange(1.0, strata.max() + 1))
    if plan.entry is not None and np.ptp(plan.entry) > 0:
        entry = standardised(plan.entry)
        fixed.append(entry)
        if len(np.unique(entry)) > 2:
            fixed.append(entry**2)
    predictors = CovariatePredictors(plan.covariates, coding, start, x, fixed)
    return Preparation(plan=plan, start=start, coding=coding, x=x, predictors=predictors)


def _first_completion(plan: Plan, original: Table) -> tuple[Table, Coding]:
    """Observed values at random, drawn again in rows where a term such as log(a - b) is undefined; and their coding."""
    rng = np.random.default_rng(0)
    units = partial(plan.units, original, np.arange(row_count(original)))
    incomplete = [one for one in plan.covariates if one.simple_method]
    targets = [target_of(one, original[one.name], units(one.by_outer_group)) for one in incomplete]
    values = {target.name: target.known.copy() for target in targets}
    start = {name: original[name] for name in plan.model.columns}
    if plan.missing_outcome is not None:
        column = original[plan.missing_outcome]
        missing = np.isnan(column.values)
        start[plan.missing_outcome] = filled(column, missing, rng.choice(observed(column), missing.sum()))
    undefined = np.ones(row_count(original), dtype=bool)
    for attempt in range(_START_ATTEMPTS):
        for target in targets:
            again = np.bincount(target.unit_of, undefined[target.rows], len(target.units))[target.unit_of] > 0
            drawn = target.by_row(rng.choice(target.donors, len(target.units)))
            values[target.name][target.rows[again]] = drawn[again]
            start[target.name] = replace(original[target.name], values=values[target.name].copy())
        if attempt == 0:
            coding = learn_coding(plan.model, [start])
        columns = coding.columns_of_terms(start, range(len(coding.model.terms)), lenient=True)
        undefined = ~np.isfinite(np.vstack([*columns, coding.offset(start, lenient=True)])).all(axis=0)
        if not undefined.any():
            break
    return start, coding


def with_family(design: Design, name: str) -> Design:
    return replace(design, layout=replace(design.layout, model=replace(design.layout.model, family=name)))


class ImputationProblem:
    """`table` holds the `rows` of the original data.

    Attributes
    ----------
    targets
        The incomplete covariates.
    start
        A completion of the model's columns.
    design, fitted
        The design of every row there, and the rows whose outcome is observed and counts.
    matrix
        The covariate models' predictors there.
    """

    def __init__(self, prepared: Preparation, table: Table, rows: Ints) -> None:
        self.plan = plan = prepared.plan
        self.predictors = prepared.predictors
        self.matrix = prepared.predictors.matrix.take(rows, axis=1)
        self.table = table | take_rows(plan.added, rows)
        self.units = plan.units(table, rows)
        incomplete = [one for one in plan.covariates if is_incomplete(self.table[one.name])]
        self._units_of = {one.name: plan.units(table, rows, outer=True) for one in incomplete if one.by_outer_group}
        self.targets = [
            target_of(one, self.table[one.name], self._units_of.get(one.name, self.units)) for one in incomplete
        ]
        self.missing_outcome = None
        if plan.missing_outcome is not None and is_incomplete(table[plan.missing_outcome]):
            self.missing_outcome = plan.missing_outcome
        self.start = {name: self.table[name] for name in prepared.start}
        for name, column in self.start.items():
            if is_incomplete(column):
                self.start[name] = replace(column, values=prepared.start[name].values[rows])
        for target in self.targets:
            column = self.start[target.name]
            self.start[target.name] = replace(
                column, values=np.where(np.isnan(target.known), column.values, target.known)
            )
        self.coding = prepared.coding
        self.design, self.fitted = self._design(prepared.x.take(rows, axis=1))

    def _design(self, x: Floats) -> tuple[Design, Ints]:
        coding = self.coding
        model = coding.model
        weights = np.ones(x.shape[1])
        if model.weights is not None:
            weights = self.table[model.weights].values
        values = outcome_values(model, coding.outcome_levels, Evaluator(self.start, dict(coding.learned)))
        counts = has_weight(model, self.start)
        if self.missing_outcome is not None:
            counts &= ~np.isnan(self.table[self.missing_outcome].values)
        if not counts.any():
            raise MamiError("No row has an observed outcome.")
        if coding.ordered_levels and model.cause is None:  # a resample may lack a level, which then has no parameters
            present = np.unique(values[0, counts])
            levels = tuple(coding.ordered_levels[int(level)] for level in present)
            self.coding = coding = replace(coding, ordered_levels=levels)
            values = np.minimum(np.searchsorted(present, values), len(present) - 1).astype(np.float64)
            x = x[len(x) - len(coding.layout.labels) :]
        design = Design(
            layout=coding.layout,
            x=x,
            outcomes=model.family_record.outcome.arrange(values),
            weights=weights,
            offset=coding.offset(self.start),
            strata=strata_of(model, self.table),
            groups=groups_of(model, self.table),
            subgroups=subgroups_of(model, self.table),
            further_slopes=coding.further_slopes(self.start),
        )
        return design, np.flatnonzero(counts)

    @cached_property
    def complete(self) -> Flags:
        """Flags the rows in which no covariate is imputed."""
        complete = np.ones(self.design.n, dtype=bool)
        for target in self.targets:
            complete[target.rows] = False
        return complete

    @cached_property
    def parts(self) -> list[Design]:
        """The designs whose likelihoods make the full model's: itself, or such parts as each cause's hazard."""
        parts = rows_of(self.design.layout.family).parts(self.design)
        return [replace(with_family(self.design, name), outcomes=outcomes) for name, outcomes in parts] or [self.design]

    def selection(self, target: CovariateTarget) -> Selection:
        """A covariate model is weighted as the full model is, unless the weights are precisions of the outcome."""
        weights = self.design.weights
        if self.design.layout.family.can(Capability.LEAST_SQUARES) and not self.plan.model.sampling:
            weights = np.ones(len(weights))
        left_out = self.plan.auxiliary_terms  # they are a factor of the other covariates, and no predictors
        if target.name in left_out:
            left_out = ()
        units = self._units_of.get(target.name, self.units)
        return Selection(target, self.predictors, left_out, units, weights, self.matrix)

    @cached_property
    def outcome_columns(self) -> Floats:
        """The outcome as standardised predictors, (columns, rows), with an indicator of where it is not observed."""
        columns = np.array([column for design in self.parts for column in self._as_predictors(design)])
        known = np.zeros((len(columns) + 1, self.design.n))
        known[:-1, self.fitted] = standardised(columns[:, self.fitted])
        known[-1, self.fitted] = 1.0
        return standardised(known[np.ptp(known, axis=1) > 0])

    def _as_predictors(self, design: Design) -> list[Floats]:
        """For survival, the event and the Nelson-Aalen hazard (White and Royston 2009)."""
        if design.layout.family.can(Capability.HAZARD):
            time, event, *_ = design.outcomes
            return [event, cumulative_hazard(time, event, self._entry(design))]
        if self.coding.ordered_levels:
            return indicators(design.y, np.arange(1.0, len(self.coding.ordered_levels)))
        columns = [design.y]
        scores = normal_scores(design.y)
        if scores.is_skewed:
            columns.append(scores(design.y))
        offsets = names_in(*design.layout.model.offsets)
        if offsets and not any(is_incomplete(self.table[name]) for name in offsets):
            columns.append(design.offset)
        return columns

    def _entry(self, design: Design) -> Floats | None:
        if design.layout.model.outcome_in_role("start") is None:
            return None
        return design.outcomes[2]

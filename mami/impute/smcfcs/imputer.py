"""smcfcs as an `Imputer`: prepared on the original data, then run on them or on a resample."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mami.arrays import Floats, Ints
from mami.checks import choice, column_name, column_names, whole
from mami.design.coding import Coding, learn_coding
from mami.design.formula import model_from_formula
from mami.design.matrix import Design
from mami.design.outcome import outcome_values
from mami.design.strata import groups_of, strata_of
from mami.design.terms import FullModel
from mami.design.transform import Evaluator
from mami.errors import MamiError, listing
from mami.families.registry import FAMILIES
from mami.impute.columns import filled, is_incomplete, observed
from mami.impute.informed.curves import term_key
from mami.impute.interface import Completion, Imputer, copies
from mami.impute.smcfcs.chains import CompatibleChains
from mami.impute.smcfcs.covariates import CovariateMatrix, CovariateModel
from mami.impute.smcfcs.full_model import FullModelDraws
from mami.impute.smcfcs.outcome import OutcomeColumn
from mami.impute.smcfcs.plan import Plan, plan_for
from mami.impute.smcfcs.targets import CovariateTarget, target_of
from mami.impute.trace import unsettled_notes
from mami.inputs.imputations import ImputationModel, Recipe, Trace
from mami.inputs.table import Table, row_count
from mami.progress import check_cancelled

DEFAULT_SWEEPS = 10
_CELLS_AT_ONCE = 1_000_000  # chains x rows x columns
_START_ATTEMPTS = 100
_STUCK_BELOW = 0.15  # the share of values that moved in the last sweep
_EVENTS_A_STRATUM = 5


class SmcfcsImputer(Imputer):
    def __init__(
        self,
        original: Table,
        model: FullModel,
        methods: Mapping[str, str] | None = None,
        auxiliary: Sequence[str] = (),
        sweeps: int = DEFAULT_SWEEPS,
    ) -> None:
        self._plan = plan_for(original, model, methods or {}, auxiliary)
        self._sweeps = sweeps
        self._start, self._coding = _first_completion(self._plan, original)
        variables = [name for name in self._plan.model.columns if name != model.weights]
        if model.group is not None and model.group not in variables:
            variables.append(model.group)
        self.model = ImputationModel(tuple(variables), self._plan.methods)
        self.known_terms = frozenset(map(term_key, model.terms))
        self._notes = [*_carried_notes(self._plan, original), *_small_strata_notes(self._coding.design(self._start))]
        settings = {
            "formula": model.formula(),
            "model": model.family,
            "method": self._plan.methods,
            "auxiliary": list(auxiliary),
            "numit": sweeps,
        }
        self.recipe = Recipe("smcfcs", settings)

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        plan = self._plan
        groups = plan.group_codes(table)
        incomplete = [one for one in plan.covariates if is_incomplete(table[one.name])]
        targets = [target_of(covariate, table[covariate.name], groups) for covariate in incomplete]
        lacks_outcomes = plan.missing_outcome is not None and is_incomplete(table[plan.missing_outcome])
        if not targets and not lacks_outcomes:
            return Completion(copies(table, m))
        run = _Run(plan, self._coding, table, self._start_for(table, rows, targets), targets, groups)
        at_once = max(_CELLS_AT_ONCE // (row_count(table) * len(self._coding.layout.labels)), 1)
        for first in range(0, m, at_once):
            run.add_chains(min(at_once, m - first), self._sweeps, rng, diagnose)
        if not diagnose:
            return Completion(run.tables)
        trace = run.trace()
        notes = [*self._notes, *_stuck_notes(run.moved), *unsettled_notes(trace, "numit")]
        return Completion(run.tables, tuple(notes), trace=trace)

    def _start_for(self, table: Table, rows: Ints, targets: Sequence[CovariateTarget]) -> Table:
        """The first completion of these rows, with what their own observed values allow."""
        start = dict(table)
        for name in self._plan.model.columns:
            if is_incomplete(table[name]):
                start[name] = replace(table[name], values=self._start[name].values[rows])
        for target in targets:
            name = target.covariate.name
            values = np.where(np.isnan(target.known), start[name].values, target.known)
            if len(target.levels):
                values[~np.isin(values, target.levels)] = target.levels[0]
            start[name] = replace(table[name], values=values)
        return start


def from_settings(original: Table, settings: Mapping[str, Any]) -> SmcfcsImputer:
    """`settings` are the arguments of `smcfcs()`."""
    names = list(original)
    family = choice("model", settings["model"] or "gaussian", FAMILIES)
    methods = settings["method"]
    if not isinstance(methods, Mapping | None):
        raise MamiError(f"method must be a dict by column, such as {{'age': 'norm'}}, not {methods!r}.")
    named = {column_name("method", name, names): method for name, method in (methods or {}).items()}
    return SmcfcsImputer(
        original,
        model_from_formula(settings["formula"], original, family),
        {name: method for name, method in named.items() if method != "" or is_incomplete(original[name])},
        column_names("auxiliary", settings["auxiliary"], names),
        whole("numit", settings["numit"], 1),
    )


def for_model(original: Table, model: FullModel | None, r_compat: bool, auxiliary: Sequence[str] = ()) -> SmcfcsImputer:
    if model is None:
        raise MamiError("imputer='smcfcs' needs the analysis model. Call smcfcs(data, formula), and pass its result.")
    return SmcfcsImputer(original, model, auxiliary=column_names("auxiliary", auxiliary, list(original)))


def _first_completion(plan: Plan, original: Table) -> tuple[Table, Coding]:
    """Observed values at random, drawn again in rows where a term such as log(a - b) is undefined; and their coding."""
    rng = np.random.default_rng(0)
    groups = plan.group_codes(original)
    targets = [target_of(one, original[one.name], groups) for one in plan.covariates if one.method is not None]
    values = {target.covariate.name: target.known.copy() for target in targets}
    start = dict(original)
    if plan.missing_outcome is not None:
        column = original[plan.missing_outcome]
        missing = np.isnan(column.values)
        start[plan.missing_outcome] = filled(column, missing, rng.choice(observed(column), missing.sum()))
    undefined = np.ones(row_count(original), dtype=bool)
    for attempt in range(_START_ATTEMPTS):
        for target in targets:
            name = target.covariate.name
            again = np.bincount(target.unit_of, undefined[target.rows], len(target.units))[target.unit_of] > 0
            values[name][target.rows[again]] = rng.choice(target.donors, len(target.units))[target.unit_of[again]]
            start[name] = replace(original[name], values=values[name].copy())
        if attempt == 0:
            coding = learn_coding(plan.model, [start])
        columns = coding.columns_of_terms(start, range(len(coding.model.terms)), lenient=True)
        undefined = ~np.isfinite(np.vstack([*columns, coding.offset(start, lenient=True)])).all(axis=0)
        if not undefined.any():
            break
    return start, coding


class _Run:
    """The imputations of one table, some chains at a time."""

    def __init__(
        self,
        plan: Plan,
        coding: Coding,
        table: Table,
        start: Table,
        targets: Sequence[CovariateTarget],
        groups: Ints | None,
    ) -> None:
        self._plan = plan
        self._table = table
        self._start = start
        self._targets = targets
        self._groups = groups
        self._coding, self._design, self._fitted = _design_of(plan, coding, table, start)
        self._outcome = None
        if plan.missing_outcome is not None and is_incomplete(table[plan.missing_outcome]):
            self._outcome = OutcomeColumn(plan.missing_outcome, self._coding, table, start)
        self.tables: list[Table] = []
        self.moved: dict[str, float] = {}
        self._courses: dict[str, list[Floats]] = {}

    def add_chains(self, count: int, sweeps: int, rng: np.random.Generator, diagnose: bool) -> None:
        full = FullModelDraws(self._design, self._fitted, self._plan.overdispersed, count)
        chains = self._chains(full, count)
        chains.scatter(rng)
        courses: dict[str, list[Floats]] = {}
        drawn = {}
        for _ in range(sweeps):
            check_cancelled()
            chains.sweep(rng)
            if self._outcome is not None and self._plan.missing_outcome is not None:
                outcomes = [full.draw_outcomes(self._outcome.rows, one, rng) for one in chains.drawn]
                drawn[self._plan.missing_outcome] = np.array([self._outcome.values(one, rng) for one in outcomes])
            if diagnose:
                imputed = {visit.target.covariate.name: chains.current(visit) for visit in chains.visits} | drawn
                for name, values in imputed.items():
                    spread = values.std(axis=1, ddof=min(values.shape[1] - 1, 1))
                    courses.setdefault(name, []).append(np.array([values.mean(axis=1), spread]))
        for name, course in courses.items():
            self._courses.setdefault(name, []).append(np.stack(course, axis=-1))
        for visit in chains.visits:
            name = visit.target.covariate.name
            self.moved[name] = min(visit.moved, self.moved.get(name, 1.0))
        missing = {name: np.isnan(self._table[name].values) for name in (*chains.values, *drawn)}
        drawn |= {name: values[:, missing[name]] for name, values in chains.values.items()}
        for chain in range(count):
            completed = {name: filled(self._table[name], missing[name], drawn[name][chain]) for name in drawn}
            self.tables.append(self._table | completed)

    def _chains(self, full: FullModelDraws, count: int) -> CompatibleChains:
        plan = self._plan
        strata = None
        if plan.strata_predict:
            strata = self._design.strata
        values = {one.name: self._start[one.name].values for one in plan.covariates}
        predictors = CovariateMatrix(plan.covariates, values, strata, count)
        weights = np.ones(self._design.n)
        if not full.are_precisions:
            weights = self._design.weights / self._design.weights.mean()
        models = [(target, CovariateModel(target, predictors, self._groups, weights)) for target in self._targets]
        return CompatibleChains(self._coding, self._start, full, predictors, models)

    def trace(self) -> Trace | None:
        if not self._courses:
            return None
        means, sds = np.stack([np.concatenate(batches, axis=1) for batches in self._courses.values()], axis=1)
        return Trace(columns=tuple(self._courses), means=means, sds=sds)


def _design_of(plan: Plan, coding: Coding, table: Table, start: Table) -> tuple[Coding, Design, Ints]:
    """The design of every row, and the rows whose outcome is observed and counts."""
    model = coding.model
    weights = np.ones(row_count(table))
    if model.weights is not None:
        weights = table[model.weights].values
    values = outcome_values(model, coding.outcome_levels, Evaluator(start, dict(coding.learned)))
    outcome = model.family_record.outcome
    counts = (weights > 0) & outcome.informative(values)
    if plan.missing_outcome is not None:
        counts &= ~np.isnan(table[plan.missing_outcome].values)
    if not counts.any():
        raise MamiError("No row has an observed outcome.")
    if coding.ordered_levels:  # a resample may lack a level, which then has no threshold
        present = np.unique(values[0, counts])
        coding = replace(coding, ordered_levels=tuple(coding.ordered_levels[int(level)] for level in present))
        values = np.minimum(np.searchsorted(present, values), len(present) - 1).astype(np.float64)
    design = Design(
        layout=coding.layout,
        x=coding.matrix(start),
        outcomes=outcome.arrange(values),
        weights=weights,
        offset=coding.offset(start),
        strata=strata_of(model, table),
        groups=groups_of(model, table),
    )
    return coding, design, np.flatnonzero(counts)


def _stuck_notes(moved: Mapping[str, float]) -> list[str]:
    names = [name for name, share in moved.items() if share < _STUCK_BELOW]
    if not names:
        return []
    return [
        f"The chains of {listing(names)} stick: the model all but determines those values, and few proposals fit it. "
        "Look for a column that is computed from the outcome, or raise numit."
    ]


def _carried_notes(plan: Plan, original: Table) -> list[str]:
    """One value a group may be a baseline, but also a measurement of one visit or one member."""
    groups = plan.group_codes(original)
    if groups is None:
        return []
    by_group = [one.name for one in plan.covariates if one.by_group]
    names = [name for name in by_group if np.bincount(groups[~np.isnan(original[name].values)]).max() == 1]
    if not names:
        return []
    return [
        f"{listing(names)} is observed at most once a group, so smcfcs takes it as constant within groups and copies "
        "it to their other rows. If that is right, fill those rows in yourself; if it varies, use imputer='mice'."
    ]


def _small_strata_notes(design: Design) -> list[str]:
    if design.strata is None:
        return []
    if design.layout.family.sample_size(design) >= _EVENTS_A_STRATUM * len(np.unique(design.strata)):
        return []
    return [
        f"The strata have under {_EVENTS_A_STRATUM} events each, too few for the baseline hazards that smcfcs imputes "
        "from, so effects can be overstated. Compare with imputer='mice' and with the complete cases."
    ]

"""smcfcs as an `Imputer`: prepared on the original data, then run on them or on a resample."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mami.arrays import Floats, Ints
from mami.checks import choice, column_name, column_names, whole
from mami.design.formula import model_from_formula
from mami.design.options import Roles
from mami.design.terms import FullModel
from mami.errors import MamiError
from mami.families.registry import FAMILIES
from mami.impute.columns import filled, is_incomplete
from mami.impute.informed.curves import term_key
from mami.impute.interface import Completion, Imputer, copies
from mami.impute.smcfcs.chains import Chains, Snapshot
from mami.impute.smcfcs.distributions import Distribution, distribution_of
from mami.impute.smcfcs.notes import chain_notes, data_notes
from mami.impute.smcfcs.plan import plan_for
from mami.impute.smcfcs.problem import ImputationProblem, prepare
from mami.impute.smcfcs.sweeps import FEWEST_SWEEPS, MOST_SWEEPS
from mami.impute.trace import unsettled_notes
from mami.inputs.imputations import ImputationModel, Recipe, Trace
from mami.inputs.table import Table, row_count
from mami.progress import check_cancelled

_CELLS_AT_ONCE = 1_000_000  # chains x rows x columns


class SmcfcsImputer(Imputer):
    """Imputes from `model`. `methods` are the user's, by column. Without `sweeps`, the data decide their number."""

    def __init__(
        self, original: Table, model: FullModel, methods: Mapping[str, str] | None = None, sweeps: int | None = None
    ) -> None:
        methods = dict(methods or {})
        plan = plan_for(original, model, methods)
        self._original = original
        self._analysis = model
        self._sweeps = sweeps
        self._prepared = prepare(plan, original)
        self._distributions = dict(_distributions(self._whole()))
        self._at_once = max(_CELLS_AT_ONCE // (row_count(original) * len(self._prepared.predictors.matrix)), 1)
        self._snapshots: dict[int, Snapshot] = {}
        simple = {one.name: one.simple_method for one in (*plan.covariates, *plan.auxiliary) if one.simple_method}
        self._imputed = [name for name in (*simple, plan.missing_outcome) if name is not None]
        used = simple | {name: distribution.method for name, distribution in self._distributions.items()}
        used |= {one.name: "norm" for one in plan.auxiliary if one.simple_method and not plan.auxiliary_terms}
        variables = [name for name in (*model.columns, *model.auxiliary) if name != model.weights]
        self.model = ImputationModel(tuple(variables), used)
        self.known_terms = frozenset(map(term_key, model.terms))
        settings = {
            "formula": model.formula(),
            "model": model.family,
            "method": methods,
            "auxiliary": list(model.auxiliary),
            "numit": sweeps,
        }
        if model.cause is not None or model.censored is not None:
            settings |= {"cause": model.cause, "censored": model.censored}
        earlier = settings | {"method": simple, "numit": sweeps or FEWEST_SWEEPS}  # as 0.2 resolved them
        self.recipe = Recipe("smcfcs", settings, first_settings=earlier)

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        if not any(is_incomplete(table[name]) for name in self._imputed):
            return Completion(copies(table, m))
        try:
            return self._impute(table, rows, m, rng, diagnose)
        except np.linalg.LinAlgError:
            raise MamiError("smcfcs broke down. Look for extreme values, or simplify the model.") from None

    def _impute(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        problem = ImputationProblem(self._prepared, table, rows)
        resumes = self._is_resample(table, rows)
        tables: list[Table] = []
        courses = []
        sweeps = self._sweeps
        for first in range(0, m, self._at_once):
            chains = Chains(problem, self._distributions, min(self._at_once, m - first))
            if resumes:
                sweeps = chains.resume(self._snapshot(len(chains.state.x)), rows)
            else:
                chains.start(rng)
            drawn, course = _run(chains, sweeps, rng, diagnose)
            sweeps = chains.sweeps
            tables += _completed(table, problem, chains, drawn)
            courses.append(course)
            if diagnose and not first:
                notes = [*data_notes(problem, self._analysis), *chain_notes(chains, self._sweeps)]
        if not diagnose:
            return Completion(tables)
        trace = _trace(courses)
        if self._sweeps is not None or sweeps == MOST_SWEEPS:  # otherwise they ran until they had settled
            notes += unsettled_notes(trace, "numit")
        return Completion(tables, tuple(notes), trace=trace)

    def _whole(self) -> ImputationProblem:
        return ImputationProblem(self._prepared, self._original, np.arange(row_count(self._original)))

    def _is_resample(self, table: Table, rows: Ints) -> bool:
        """Whether these are other rows than all, with the original's values and gaps."""
        if np.array_equal(rows, np.arange(row_count(self._original))):
            return False
        return all(
            np.array_equal(table[one.name].values, self._original[one.name].values[rows], equal_nan=True)
            for one in self._prepared.plan.covariates
            if one.name in self._original and one.name != self._analysis.group
        )

    def _snapshot(self, count: int) -> Snapshot:
        """The end of `count` chains on the original data. Their seed is fixed, so all workers find the same."""
        if count not in self._snapshots:
            rng = np.random.default_rng(0)
            chains = Chains(self._whole(), self._distributions, count)
            chains.start(rng)
            _run(chains, self._sweeps, rng, False)
            self._snapshots[count] = chains.snapshot(self._sweeps)
        return self._snapshots[count]


def from_settings(original: Table, settings: Mapping[str, Any]) -> SmcfcsImputer:
    """`settings` are the arguments of `smcfcs()`."""
    names = list(original)
    family = choice("model", settings["model"] or "gaussian", FAMILIES)
    methods = settings["method"]
    if not isinstance(methods, Mapping | None):
        raise MamiError(f"method must be a dict by column, such as {{'age': 'norm'}}, not {methods!r}.")
    named = {column_name("method", name, names): method for name, method in (methods or {}).items()}
    sweeps = settings["numit"]
    if sweeps is not None:
        sweeps = whole("numit", sweeps, 1)
    roles = Roles(
        auxiliary=tuple(column_names("auxiliary", settings["auxiliary"], names)),
        cause=settings.get("cause"),
        censored=settings.get("censored"),
    )
    return SmcfcsImputer(
        original,
        model_from_formula(settings["formula"], original, family, roles),
        {name: method for name, method in named.items() if method != "" or is_incomplete(original[name])},
        sweeps,
    )


def for_model(original: Table, model: FullModel | None, r_compat: bool) -> SmcfcsImputer:
    if model is None:
        raise MamiError("imputer='smcfcs' needs the analysis model. Call smcfcs(data, formula), and pass its result.")
    return SmcfcsImputer(original, model)


def _distributions(problem: ImputationProblem) -> Iterator[tuple[str, Distribution]]:
    for target in problem.targets:
        if not target.covariate.is_category:
            regressors = problem.selection(target).regressors(problem.matrix[None]).take(target.observed_units)
            yield target.name, distribution_of(target.covariate, target.donors, regressors)


def _run(
    chains: Chains, sweeps: int | None, rng: np.random.Generator, diagnose: bool
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Returns the factors' own values, and to `diagnose` each column's course: (mean and sd, chains, sweeps)."""
    course: dict[str, list[Floats]] = {}
    while not chains.are_done(sweeps):
        check_cancelled()
        chains.sweep(rng)
        drawn = chains.own_values(rng)
        if diagnose:
            imputed = {visit.target.name: chains.state.current(visit.target) for visit in chains.visits} | drawn
            for name, values in imputed.items():
                spread = values.std(axis=1, ddof=min(values.shape[1] - 1, 1))
                course.setdefault(name, []).append(np.array([values.mean(axis=1), spread]))
    return drawn, {name: np.stack(steps, axis=-1) for name, steps in course.items()}


def _completed(
    table: Table, problem: ImputationProblem, chains: Chains, drawn: Mapping[str, Floats]
) -> Iterator[Table]:
    missing = {name: np.isnan(table[name].values) for name in (*drawn, *(target.name for target in problem.targets))}
    cells = {name: chains.state.column(name)[:, gaps] for name, gaps in missing.items() if name not in drawn}
    cells.update(drawn)
    for chain in range(len(chains.state.x)):
        yield table | {name: filled(table[name], gaps, cells[name][chain]) for name, gaps in missing.items()}


def _trace(courses: list[dict[str, Floats]]) -> Trace | None:
    """From the courses of each batch of chains."""
    if not courses[0]:
        return None
    by_column = [np.concatenate([course[name] for course in courses], axis=1) for name in courses[0]]
    means, sds = np.stack(by_column, axis=1)
    return Trace(columns=tuple(courses[0]), means=means, sds=sds)

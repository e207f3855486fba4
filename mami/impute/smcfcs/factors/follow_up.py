"""What changes during a person's follow-up, as factors for the baseline values, which may drive it.

Numbers are regressed on their last values, the time and the baselines. A change of category has a Cox model, or a
logistic one where categories change only at common visits. Functions of time alone say nothing of a baseline.
"""

from collections.abc import Iterator

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.expression import Name
from mami.design.matrix import Design, Layout
from mami.design.terms import FullModel
from mami.families.binomial import BINOMIAL
from mami.families.cox.family import COX
from mami.families.family import Family
from mami.impute.smcfcs.factors.factor import Factor
from mami.impute.smcfcs.factors.likelihood import LikelihoodFactor
from mami.impute.smcfcs.factors.normal import NormalFactor
from mami.impute.smcfcs.problem import ImputationProblem
from mami.impute.smcfcs.refusals import rows_of
from mami.impute.smcfcs.scores import FEW_VALUES, standardised
from mami.impute.smcfcs.state import State
from mami.impute.smcfcs.units import RowGroups

_FEWEST_CHANGES = 10
_HARDLY_ANY = 0.05
_STRAIGHT = 1 - 1e-4


def follow_up_factors(problem: ImputationProblem, state: State) -> list[Factor]:
    units = problem.units
    if not units.are_followed or not any(target.covariate.by_group for target in problem.targets):
        return []
    covariates = problem.plan.covariates
    varying = [one for one in covariates if units.vary_within(problem.table[one.name].values)]
    layout = problem.coding.layout
    names = {one.name for one in varying}
    is_baseline = [term >= 0 and names.isdisjoint(layout.model.terms[term].columns) for term in layout.term_of]
    baselines = np.flatnonzero(is_baseline)
    varying = [one for one in varying if not _follows_time(problem.table[one.name].values, problem)]
    factors: list[Factor] = []
    numbers = [one.name for one in varying if not one.is_category]
    if numbers:
        factors += _number_factors(numbers, [one.name for one in varying], baselines, problem, state)
    for covariate in varying:
        if covariate.is_category:
            values = _carried_forward(problem.table[covariate.name].values, units)
            factors += _change_factors(values, baselines, problem, len(state.x))
    return factors


def _follows_time(values: Floats, problem: ImputationProblem) -> bool:
    """Whether the column is a function of the time, or grows with it as age does."""
    time = problem.units.time
    assert time is not None
    if np.isnan(values).any():
        return False
    earlier, later = problem.units.steps
    changes = values[later] - values[earlier]
    elapsed = time[later] - time[earlier]
    if (changes @ elapsed) ** 2 > _STRAIGHT * (changes @ changes) * (elapsed @ elapsed):
        return True
    order = np.argsort(time, kind="stable")
    steps = np.diff(values[order])
    if steps[np.diff(time[order]) == 0].any():
        return False
    if len(np.unique(values)) > FEW_VALUES and np.ptp(np.sign(steps)) < 2:
        return True
    return _are_common_visits(time[order][1:][steps != 0], np.ones(len(time), dtype=bool), problem)


def _are_common_visits(times: Floats, rows: Flags, problem: ImputationProblem) -> bool:
    """Whether these rows end at those times, and hardly any runs across one."""
    if problem.plan.model.outcome_in_role("start") is None:
        return True
    stop, _, start = problem.design.outcomes[:3, rows]
    times = np.unique(times)
    return bool(np.mean(np.searchsorted(times, start, "right") < np.searchsorted(times, stop)) < _HARDLY_ANY)


def _number_factors(
    numbers: list[str], varying: list[str], baselines: Ints, problem: ImputationProblem, state: State
) -> Iterator[Factor]:
    """Rows that only split the follow-up, and repeat every number, are no new measurements."""
    units = problem.units
    earlier, later = units.steps
    columns = np.array([problem.table[name].values for name in numbers])
    is_measured = (columns[:, later] != columns[:, earlier]).any(axis=0)
    earlier = earlier[is_measured]
    later = later[is_measured]
    if len(later) < _FEWEST_CHANGES + len(baselines) or units.time is None:
        return
    predictors = problem.predictors
    responses = np.flatnonzero(predictors.reading(numbers) & predictors.is_main)
    lasts = np.flatnonzero(predictors.reading(varying) & predictors.is_main)
    times = standardised(np.array([units.time[later], units.time[earlier] == units.time.min()]))
    times = np.repeat(times[None], len(state.x), axis=0)

    def history(state: State) -> Floats:
        return np.concatenate([state.predictors[:, lasts[:, None], earlier], times], axis=1)

    def measurements(state: State) -> Floats:
        return state.predictors[:, responses[:, None], later]

    skewed = {name: one for name, one in predictors.skewed.items() if not units.vary_within(problem.table[name].values)}
    yield NormalFactor(later, baselines, skewed, measurements, history, state)


def _carried_forward(values: Floats, units: RowGroups) -> Floats:
    """A missing value is the person's last one, if there is one."""
    in_order = values[units.order]
    has_value = ~np.isnan(in_order) | np.isin(units.order, units.first_rows)
    carried = np.empty(len(values))
    carried[units.order] = in_order[np.maximum.accumulate(has_value * np.arange(len(values)))]
    return carried


def _change_factors(values: Floats, baselines: Ints, problem: ImputationProblem, chains: int) -> Iterator[Factor]:
    """One for each change from a level to another that is frequent enough."""
    earlier, later = problem.units.steps
    following = np.full(len(values), np.nan)
    following[earlier] = values[later]
    changes = np.array([values, following])[:, np.abs(following - values) > 0]
    pairs, counts = np.unique(changes, axis=1, return_counts=True)
    for origin, destination in pairs.T[counts >= _FEWEST_CHANGES]:
        at_risk = values == origin
        design, rows = _change_design(at_risk, at_risk & (following == destination), baselines, problem)
        yield LikelihoodFactor(design, rows, rows_of(design.layout.family), baselines, chains)


def _change_design(at_risk: Flags, changes: Flags, baselines: Ints, problem: ImputationProblem) -> tuple[Design, Ints]:
    """The model of a change at the end of a row, and the rows to fit."""
    start = problem.units.time
    assert start is not None
    x = problem.design.x[baselines]
    stop = problem.design.y
    if not _are_common_visits(stop[changes], at_risk, problem):
        return _design(COX, x, np.array([stop, changes, start]), 0), np.flatnonzero(at_risk)
    earlier = problem.units.steps[0]
    x = np.vstack([np.ones(len(start)), start, start == start.min(), x])
    return _design(BINOMIAL, x, changes[None].astype(np.float64), 1), np.sort(earlier[at_risk[earlier]])


def _design(family: Family, x: Floats, outcomes: Floats, constants: int) -> Design:
    model = FullModel(family=family.name, outcomes=(Name("change"),) * len(outcomes), terms=(), intercept=constants > 0)
    term_of = np.repeat([-1, 0], [constants, len(x) - constants])
    layout = Layout(model=model, labels=tuple(map(str, range(len(x)))), term_labels=("baselines",), term_of=term_of)
    return Design(layout=layout, x=x, outcomes=outcomes, weights=np.ones(x.shape[1]), offset=np.zeros(x.shape[1]))

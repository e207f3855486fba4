"""The Cox model's likelihood as the methods take it, with Firth's penalty and sandwich errors where they are due."""

import numpy as np
from scipy.special import xlogy

from mami.arrays import Floats, Ints
from mami.families.cox import partial
from mami.families.cox.partial import (
    EVALUATE_AT,
    EXPECTED,
    MARTINGALE,
    MEANS,
    RISK,
    SHARE,
    TOTAL,
    WEIGHT,
    evaluate,
    risk_set_sums,
    sums_while_at_risk,
)
from mami.families.cox.periods import acting_columns
from mami.families.cox.risk_sets import CAUSE, EVENT, START, RiskSets, risk_sets
from mami.families.cox.start_stop import with_entry_times
from mami.families.cox.subdistribution import with_competing_rows
from mami.families.firth import whitening, with_penalty
from mami.families.observations import Observations, weight_unit
from mami.families.sandwich import with_sandwich
from mami.numerics.compiled import address_of
from mami.numerics.likelihood import EVALUATE, INFORMATION, Data, Likelihood, Procedure, Variant, evaluate_at, evaluated
from mami.numerics.vector import linear_predictor, project

_TINY = 1e-300


def event_count(observed: Observations) -> int:
    return int(np.count_nonzero(observed.outcomes[EVENT] == CAUSE))


def uses_breslow(observed: Observations, variant: Variant) -> bool:
    return variant.breslow or observed.specification.ties == "breslow"


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    """The partial likelihood without a frailty, so that any groups are clusters."""
    breslow = uses_breslow(observed, variant)
    return partial_likelihood(observed, x, risk_sets(observed, breslow), breslow, observed.groups)


def subdistribution_likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    """Fine and Gray's weighted partial likelihood, whose sandwich takes the curve of censoring as known."""
    sets = risk_sets(observed, breslow=True, subdistribution=True)
    units = observed.groups
    if units is None:  # each row is a unit; numbered in the sorted order, their scores are written in sequence
        place = np.zeros(observed.n + 1, dtype=np.int64)
        place[sets.rows] = np.arange(len(sets.rows))
        units = np.argsort(np.argsort(place[:-1], kind="stable"))
    return partial_likelihood(observed, x, sets, True, units)


def partial_likelihood(
    observed: Observations, x: Floats, sets: RiskSets, breslow: bool, clusters: Ints | None
) -> Likelihood:
    """The likelihood on these risk sets. As in R, errors are robust with clusters, and with fractional weights."""
    data = sorted_data(observed, x, sets)
    procedure = Procedure(ties="Efron")
    if breslow:
        procedure = Procedure(ties="Breslow")
    plain = Likelihood(
        evaluate=evaluate,
        data=data,
        start=np.zeros(len(x)),
        gram=lambda: _null_information(data),
        constant=0.0,
        size=event_count(observed),
        procedure=procedure,
        saturated=lambda: _saturated(sets),
        weight_unit=weight_unit(observed.weights),
    )
    if observed.specification.firth:
        data.settings[EVALUATE_AT] = address_of(evaluate, EVALUATE)
        plain = with_penalty(plain, _penalised)
    fractional = (observed.weights != np.round(observed.weights)).any()
    if clusters is None and not fractional and not observed.specification.robust and not sets.subdistribution:
        return plain
    return with_sandwich(plain, observed, clusters, partial.score_residuals, sets.rows)


def sorted_data(observed: Observations, x: Floats, sets: RiskSets) -> Data:
    """The arrays that `evaluate` takes, in the order of the risk sets. A column is 0 outside its own period."""
    table = np.empty((MEANS + len(x), len(sets.share)))
    table[SHARE] = sets.share
    table[WEIGHT] = sets.mean_weight
    columns = sets.sorted(x)
    if observed.specification.periods and len(x):
        columns *= acting_columns(observed.specification, len(x)).T[:, sets.period]
    weights = sets.sorted(observed.weights)
    data = Data(
        x=columns,
        y=weights * sets.is_event,
        weights=weights,
        offset=sets.sorted(observed.offset - observed.offset.mean()),
        work=np.empty((partial.WORK_ROWS, len(sets.rows))),
        starts=sets.starts,
        index=np.array([sets.before, sets.through]),
        table=table,
        settings=np.zeros(partial.SETTING_COUNT, dtype=np.int64),
    )
    if sets.subdistribution:
        return with_competing_rows(data, observed, sets)
    if len(observed.outcomes) > START:
        return with_entry_times(data, observed, sets)
    return data


def _null_information(data: Data) -> Floats:
    """The covariance of the columns within risk sets: singular where one is constant within strata, say."""
    p = len(data.x)
    information = evaluated(evaluate, data, np.arange(p), np.zeros(p), INFORMATION)[2]
    return information / max(data.y.sum(), _TINY)


def _saturated(sets: RiskSets) -> float:
    """Breslow's likelihood when each time's events have all of its risk."""
    tied_weights = np.bincount(sets.through, sets.mean_weight)
    return -float(xlogy(tied_weights, tied_weights).sum())


def _penalised(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The partial likelihood with Firth's penalty, l + log det(I)/2 (Heinze and Schemper 2001).

    Let z be the columns whitened by the information, and m their mean in a risk set. The penalty's gradient is half
    the sum over events of the risk set's covariance of x with |z - m|^2, which is X't for one number t a row.
    """
    k = len(columns)
    rows = len(data.y)
    value = evaluate_at(data.settings[EVALUATE_AT], data, columns, coef, INFORMATION, gradient, matrix)
    if not np.isfinite(value):
        return value
    whiten, penalty = whitening(matrix, k)
    risk = data.work[RISK]
    totals = data.table[TOTAL]
    event_weights = data.table[WEIGHT]
    by_row = np.zeros((5, rows))
    zeros = by_row[0]
    whitened = by_row[1]
    squares = by_row[2]
    summed = by_row[3]
    adjusted = by_row[4]
    by_event = np.zeros((2, len(totals)))
    means = by_event[0]
    squared_means = by_event[1]
    for a in range(k):
        linear_predictor(data.x, columns[: a + 1], whiten[a], zeros, whitened)
        linear_predictor(data.table[MEANS:], columns[: a + 1], whiten[a], zeros, means)
        for event in range(len(totals)):
            squared_means[event] += means[event] ** 2
            means[event] *= event_weights[event] / totals[event]
        sums_while_at_risk(data, means, summed)
        for i in range(rows):
            squares[i] += whitened[i] ** 2
            adjusted[i] -= risk[i] * whitened[i] * summed[i]
    risk_set_sums(data, risk, squares, means)
    for event in range(len(totals)):
        means[event] = (means[event] / totals[event] - 2.0 * squared_means[event]) / totals[event]
        means[event] *= event_weights[event]
    sums_while_at_risk(data, means, summed)
    for i in range(rows):
        adjusted[i] += data.work[MARTINGALE, i] + 0.5 * (data.work[EXPECTED, i] * squares[i] - risk[i] * summed[i])
    project(data.x, columns, adjusted, gradient)
    return value + penalty

"""Cox's partial likelihood, with Efron's or Breslow's ties, strata, weights and entry times.

In its `Data`, `y` is weight times event.
"""

import math

import numba

from mami.arrays import Floats, Ints
from mami.numerics.compiled import caller, inner_kernel
from mami.numerics.likelihood import DATA, INFORMATION, VALUE, VECTOR, Data
from mami.numerics.vector import (
    add_cross_products,
    clear,
    dot,
    exp_into,
    linear_predictor,
    log_into,
    project,
    running_products,
)

# Rows of data.work, by data row. The first holds the linear predictor, and then the martingale residual.
MARTINGALE, RISK, SUMS, EXPECTED, RELATIVE, WORK_ROWS = range(6)
# Rows of data.index, by event. Start-stop data add three, which are by event, by row and by row.
BEFORE, THROUGH, TIME_NUMBER, FIRST_CELL, LAST_CELL = range(5)
# Rows of data.table, by event. The risk sets' means of each column follow.
SHARE, WEIGHT, TOTAL, SPARE, MEANS = range(5)
# data.settings, counted from the end, since a sandwich puts its own first: the address of `evaluate` for Firth's
# penalty, those of the three kernels of other risk sets, and for start-stop data the padded number of times. Else 0.
EVALUATE_AT, SET_SUMS_AT, ROW_SUMS_AT, CLOSE_RANKS_AT, TIME_COUNT = range(-5, 0)
SETTING_COUNT = 5

LARGEST_ETA = 650.0  # beyond it, sums of exponentials would overflow
NEGLIGIBLE = 45.0  # a row this far below another on the log scale adds nothing to their risk set
_FIRST_LEVEL = -300.0  # where `_compress` puts a stratum's first risk set, which leaves room on both sides

CLOSE_RANKS = numba.boolean(DATA, VECTOR)
close_ranks_at = caller(CLOSE_RANKS)
SET_SUMS = numba.void(DATA, VECTOR, VECTOR, VECTOR)
ROW_SUMS = numba.void(DATA, VECTOR, VECTOR)
set_sums_at = caller(SET_SUMS)
row_sums_at = caller(ROW_SUMS)


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The log partial likelihood, with its gradient and information as far as `order` asks.

    l = sum of y eta - sum over events of their mean weight times the log of their risk set's total of w e^eta.
    The information is X' diag(expected events) X less a sum over events of the risk sets' squared means.
    """
    eta = data.work[MARTINGALE]
    risk = data.work[RISK]
    expected = data.work[EXPECTED]
    relative = data.work[RELATIVE]
    totals = data.table[TOTAL]
    spare = data.table[SPARE]
    event_weights = data.table[WEIGHT]
    linear_predictor(data.x, columns, coef, data.offset, eta)
    beyond = 0
    for i in range(len(eta)):
        beyond += not abs(eta[i]) < LARGEST_ETA
    if beyond and not _compress(data, eta):
        return -math.inf
    exp_into(eta, relative)
    risk_set_sums(data, relative, data.weights, totals)
    log_into(totals, spare)
    value = dot(data.y, eta) - dot(event_weights, spare)
    if order == VALUE:
        return value

    for event in range(len(totals)):
        spare[event] = event_weights[event] / totals[event]
    sums_while_at_risk(data, spare, expected)
    martingale = eta
    for i in range(len(eta)):
        risk[i] = relative[i] * data.weights[i]
        expected[i] *= risk[i]
        martingale[i] = data.y[i] - expected[i]
    project(data.x, columns, martingale, gradient)
    if order < INFORMATION:
        return value

    for j in columns:
        means = data.table[MEANS + j]
        risk_set_sums(data, risk, data.x[j], means)
        for event in range(len(totals)):
            means[event] /= totals[event]
    for event in range(len(totals)):
        spare[event] = -event_weights[event]
    clear(matrix, len(columns))
    add_cross_products(data.x, columns, expected, matrix)
    add_cross_products(data.table[MEANS:], columns, spare, matrix)
    return value


@inner_kernel
def _compress(data: Data, eta: Floats) -> bool:
    """Bring outlying linear predictors within range, without changing the likelihood. Returns whether that worked.

    Only differences within a risk set count. Where a row enters that dwarfs all before it, it and all later rows can
    be lowered together for as long as it still does. A row that is itself dwarfed needs nothing: exp holds it at 0.
    """
    weights = data.weights
    if data.settings[SET_SUMS_AT]:
        return close_ranks_at(data.settings[CLOSE_RANKS_AT], data, eta)
    stratum = 0
    low = 0
    shift = 0.0
    level = 0.0
    for high in data.index[THROUGH]:
        if high < low:  # a tied event
            continue
        largest = -math.inf
        for i in range(low, high + 1):
            if math.isnan(eta[i]):
                return False
            if weights[i] > 0.0:
                largest = max(largest, eta[i])
        if low == data.starts[stratum]:
            stratum += 1
            shift = largest - _FIRST_LEVEL
            level = _FIRST_LEVEL
        shift = max(shift, largest - level - NEGLIGIBLE)
        level = max(level, largest - shift)
        if not (level < LARGEST_ETA and abs(shift) < math.inf):
            return False
        for i in range(low, high + 1):
            eta[i] -= shift
        low = high + 1
    return True


@inner_kernel
def risk_set_sums(data: Data, a: Floats, b: Floats, out: Floats) -> None:
    """For each event, the sum of a b over its risk set."""
    if data.settings[SET_SUMS_AT]:
        set_sums_at(data.settings[SET_SUMS_AT], data, a, b, out)
        return
    sums = data.work[SUMS]
    share = data.table[SHARE]
    before = data.index[BEFORE]
    through = data.index[THROUGH]
    for stratum in range(len(data.starts) - 1):
        low = data.starts[stratum]
        high = data.starts[stratum + 1]
        running_products(a[low:high], b[low:high], sums[low:high])
    for event in range(len(out)):
        out[event] = share[event] * sums[before[event]] + (1.0 - share[event]) * sums[through[event]]


@inner_kernel
def sums_while_at_risk(data: Data, by_event: Floats, out: Floats) -> None:
    """For each row, the sum of `by_event` over the risk sets that hold it: the transpose of `risk_set_sums`."""
    if data.settings[ROW_SUMS_AT]:
        row_sums_at(data.settings[ROW_SUMS_AT], data, by_event, out)
        return
    share = data.table[SHARE]
    before = data.index[BEFORE]
    through = data.index[THROUGH]
    event = len(by_event) - 1
    for stratum in range(len(data.starts) - 2, -1, -1):
        low = data.starts[stratum]
        total = 0.0
        while event >= 0 and before[event] >= low:
            first = before[event]
            last = through[event]
            for_tied = total
            while event >= 0 and through[event] == last:
                for_tied += (1.0 - share[event]) * by_event[event]
                total += by_event[event]
                event -= 1
            following = low
            if event >= 0:
                following = max(low, through[event] + 1)
            run = out[following : last + 1]
            for i in range(len(run)):
                run[i] = total
            for i in range(first + 1, last + 1):
                out[i] = for_tied


def score_residuals(data: Data, columns: Ints, coef: Floats, out: Floats) -> None:
    """Add each row's score residual, the sum of (x - mean) dM over time, to its unit. It follows `evaluate`."""
    risk = data.work[RISK]
    martingale = data.work[MARTINGALE]
    expected_means = data.work[SUMS]
    spare = data.table[SPARE]
    for a in range(len(columns)):
        x = data.x[columns[a]]
        means = data.table[MEANS + columns[a]]
        for event in range(len(means)):
            spare[event] = data.table[WEIGHT, event] * means[event] / data.table[TOTAL, event]
        sums_while_at_risk(data, spare, expected_means)
        for i in range(len(risk)):
            out[a, data.groups[i]] += martingale[i] * x[i] + risk[i] * expected_means[i]
        event = 0
        while event < len(means):  # tied events are compared with the average of their risk sets' means
            first = data.index[BEFORE, event]
            tied = data.index[THROUGH, event] - first
            mean = 0.0
            for tie in range(tied):
                mean += means[event + tie] / tied
            for i in range(first + 1, first + tied + 1):
                out[a, data.groups[i]] -= data.y[i] * mean
            event += tied

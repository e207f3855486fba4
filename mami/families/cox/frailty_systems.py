"""The frailty model's linear systems and information, and the layout of its work space.

Systems in the log-frailties u are solved by conjugate gradients, each step one pass over the rows. `inner` is the data
of the plain partial likelihood, evaluated at the modes.
"""

import math

import numba

from mami.arrays import Floats, Ints
from mami.families.cox.partial import EXPECTED, RISK, SPARE, TOTAL, WEIGHT, risk_set_sums, sums_while_at_risk
from mami.families.grouped.variance import MOST_STEPS
from mami.numerics.cholesky import invert
from mami.numerics.compiled import address_of, caller, inner_kernel
from mami.numerics.likelihood import COLUMNS, COUNT, DATA, INFORMATION, MATRIX, MEAT, NUMBER, VECTOR, Data, evaluate_at
from mami.numerics.vector import add_cross_products, copy_block, dot

# Rows of data.work by data row, by group, and then others. For each column there follow its adjusted values, its
# group effects and a row of each of two squares; the rest is Cox's own.
ETA, LINK, VALUES, _AT_RISK, ZERO = range(5)
EVENTS, MODE, FRAILTY, GROUP_EXPECTED, DRIFT, STEP, RESIDUAL, _DIRECTION, _IMAGE = range(5, 14)
DISTINCT, TIMES, _CROSS, _LEVER, _PULL, COLUMN_ROWS = range(14, 20)
# data.groups has each row's group, then Cox's own units. data.settings has these, then Cox's own.
GROUP_COUNT, DISTINCT_COUNT, _ROBUST, COX_AT, SOLVE_AT, _MULTIPLY_AT, INFORMATION_AT, INNER_SETTINGS = range(8)

_SOLVE = numba.void(DATA, DATA, NUMBER, VECTOR)
_MULTIPLY = numba.void(DATA, DATA, VECTOR, NUMBER, VECTOR)
_INFORMATION = numba.void(DATA, DATA, COLUMNS, NUMBER, NUMBER, COUNT, MATRIX)
solve_at = caller(_SOLVE)
_multiply_at = caller(_MULTIPLY)
information_at = caller(_INFORMATION)
_ACCURACY = 1e-7  # of a linear solve; its error enters the results squared
_LEAST_SHARE = 0.01  # of the information at fixed t that is kept, where the profile is flat or convex


def addresses() -> list[int]:
    """In the order of the settings."""
    kernels = ((_solve, _SOLVE), (_multiply, _MULTIPLY), (_information, _INFORMATION))
    return [address_of(function, signature, lean=True) for function, signature in kernels]


def _multiply(data: Data, inner: Data, values: Floats, scale: float, out: Floats) -> None:
    """Add to `out` the group sums of `scale` times the partial likelihood's information, by row, times `values`."""
    by_event = inner.table[SPARE]
    totals = inner.table[TOTAL]
    risk = inner.work[RISK]
    expected = inner.work[EXPECTED]
    at_risk = data.work[_AT_RISK]
    risk_set_sums(inner, risk, values, by_event)
    for event in range(len(by_event)):
        by_event[event] *= inner.table[WEIGHT, event] / totals[event] / totals[event]
    sums_while_at_risk(inner, by_event, at_risk)
    for i in range(len(values)):
        out[data.groups[i]] += scale * (expected[i] * values[i] - risk[i] * at_risk[i])


def _solve(data: Data, inner: Data, variance: float, out: Floats) -> None:
    """Solve (t P + diag(e^u)) out = the residual row, P being the partial likelihood's information about u."""
    work = data.work
    groups = data.settings[GROUP_COUNT]
    residual = work[RESIDUAL]
    direction = work[_DIRECTION][:groups]
    image = work[_IMAGE]
    frailty = work[FRAILTY]
    values = work[VALUES]
    for g in range(groups):
        out[g] = 0.0
        direction[g] = 0.0
    first_size = 0.0
    last_size = math.inf
    for iteration in range(2 * groups + MOST_STEPS):
        size = 0.0
        for g in range(groups):
            image[g] = residual[g] / (frailty[g] + variance * work[GROUP_EXPECTED, g])
            size += residual[g] * image[g]
        if iteration == 0:
            first_size = size
        if not size > _ACCURACY**2 * first_size:
            break
        for g in range(groups):
            direction[g] = image[g] + size / last_size * direction[g]
            image[g] = frailty[g] * direction[g]
        for i in range(len(values)):
            values[i] = direction[data.groups[i]]
        _multiply_at(data.settings[_MULTIPLY_AT], data, inner, values, variance, image)
        length = size / dot(direction, image)
        last_size = size
        for g in range(groups):
            out[g] += length * direction[g]
            residual[g] -= length * image[g]


def _information(
    data: Data, inner: Data, columns: Ints, variance: float, curvature: float, order: int, matrix: Floats
) -> None:
    """At fixed t, the information J is Cox's for the columns less their penalised group effects, plus the penalty's.

    Maximising t out makes it T J, with T = 1 + cross lever'. The meat is T M T', M being J or its robust counterpart.
    """
    work = data.work
    p = len(data.x)
    k = len(columns)
    effects = work[COLUMN_ROWS + p :]
    at_fixed_variance = work[COLUMN_ROWS + 2 * p :]
    inverse = work[COLUMN_ROWS + 3 * p :]
    cross = work[_CROSS][:k]
    lever = work[_LEVER][:k]
    pull = work[_PULL][:k]
    precision = work[STEP][: data.settings[GROUP_COUNT]]
    for g in range(len(precision)):
        work[FRAILTY, g] = math.exp(work[MODE, g])
        precision[g] = 0.0
        if variance:
            precision[g] = work[FRAILTY, g] / variance
    _adjust_columns(data, inner, columns, variance, effects, cross)
    evaluate_at(data.settings[COX_AT], inner, columns, work[ZERO], INFORMATION, pull, matrix)
    add_cross_products(effects, columns, precision, matrix)
    copy_block(matrix, k, at_fixed_variance)
    if order == MEAT and data.settings[_ROBUST]:
        evaluate_at(data.settings[COX_AT], inner, columns, work[ZERO], MEAT, pull, matrix)
        add_cross_products(effects, columns, precision, matrix)
    if not (variance > 0.0 and curvature < 0.0):
        return

    invert(at_fixed_variance, k, inverse)
    for a in range(k):
        lever[a] = dot(cross, inverse[a])
        pull[a] = 0.0
    scale = -1.0 / max(-curvature, dot(cross, lever) / (1.0 - _LEAST_SHARE))
    square_term = scale
    if order == MEAT:
        for a in range(k):
            pull[a] = scale * dot(lever, matrix[a])
        square_term = scale * dot(lever, pull)
    for a in range(k):
        for b in range(k):
            matrix[a, b] += cross[a] * pull[b] + pull[a] * cross[b] + square_term * cross[a] * cross[b]


@inner_kernel
def _adjust_columns(data: Data, inner: Data, columns: Ints, variance: float, effects: Floats, cross: Floats) -> None:
    """Put each column less its penalised group `effects` into `inner`. `cross` gets the gradient's slope in t."""
    residual = data.work[RESIDUAL][: data.settings[GROUP_COUNT]]
    for a in range(len(columns)):
        j = columns[a]
        for g in range(len(residual)):
            residual[g] = 0.0
        if variance:
            _multiply_at(data.settings[_MULTIPLY_AT], data, inner, data.x[j], variance, residual)
            cross[a] = dot(residual, data.work[DRIFT]) / variance
        solve_at(data.settings[SOLVE_AT], data, inner, variance, effects[j])
        for i in range(len(data.y)):
            inner.x[j, i] = data.x[j, i] - effects[j, data.groups[i]]

"""Logistic and Poisson regression with a normal random intercept, by Laplace's approximation.

With variance v, a group whose intercept has the conditional mode u adds

    sum of w log f(y | eta + u) - u^2 / (2 v) - log(1 + v I) / 2

where I is the sum of w Var(y) at the mode. All derivatives are exact, and written to stay finite at v = 0.
The variance is maximised out, so the information's inverse is a block of that over all parameters.
"""

import math
from dataclasses import replace

import numba
import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.families import binomial, poisson
from mami.families.grouped import (
    COLUMNS,
    COUNT,
    DATA,
    MATRIX,
    MOST_STEPS,
    NUMBER,
    VECTOR,
    factorise,
    groups_of,
    hat_trace,
    next_variance,
    refuse_single_rows,
)
from mami.families.peaks import ERROR, LEAST, RISE, VARIANCE, on_higher_peak, start_search
from mami.numerics.compiled import address_of, caller, inner_kernel
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Variant
from mami.numerics.vector import add_cross_products, exp_into, linear_predictor, log_into, project

# Rows are sorted by group. Rows of data.work, by data row: the weighted residual and the weighted second to fourth
# cumulants of y come first. The columns less their shrunken group means follow the named rows.
_SCORE, _SECOND, _THIRD, _FOURTH, _ETA, _LINK, _SPARE, _LOG_Y, _CENTRED = range(9)
# Rows of data.table, by group: the sums of the same four come first. Two sums for each column follow the named rows,
# then a square of work space.
_MODE, _BELOW, _ABOVE, _COUNT, _EXPOSURE, _FACTOR, _IS_POISSON, _SUMS = range(4, 12)
# data.index has the addresses of three kernels.
_CUMULANTS_AT, _PROJECT_AT, _INFORMATION_AT = range(3)
_CUMULANTS, _PROJECT = NUMBER(DATA, NUMBER, COUNT), numba.void(DATA, COLUMNS, NUMBER, COUNT, VECTOR)
_INFORMATION = numba.void(DATA, COLUMNS, NUMBER, NUMBER, MATRIX)
_cumulants_at, _project_at, _information_at = caller(_CUMULANTS), caller(_PROJECT), caller(_INFORMATION)


def likelihood(design: Design, x: Floats, variant: Variant) -> Likelihood:
    groups, counts, p = groups_of(design), design.family == "poisson", len(x)
    if not counts:
        refuse_single_rows(design)
    order = np.argsort(groups, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(groups)))
    work, table = np.zeros((_CENTRED + p, design.n)), np.zeros((_SUMS + 3 * p, max(len(starts), p)))
    work[_LOG_Y] = np.log(np.maximum(design.y[order], 1.0))
    table[_COUNT, : len(starts) - 1] = np.bincount(groups, design.weights * design.y)
    table[_IS_POISSON, 0] = counts
    outcome, weights, offset = design.y[order], design.weights[order], design.offset[order]
    kernels = (_cumulants, _CUMULANTS), (_project_scores, _PROJECT), (_information, _INFORMATION)
    addresses = np.array([[address_of(function, signature, lean=True) for function, signature in kernels]])
    data = Data(x.take(order, axis=1), outcome, weights, offset, work, groups[order], starts, addresses, table)
    plain = (poisson if counts else binomial).likelihood(design, x, variant)
    mixed = on_higher_peak(replace(plain, evaluate=evaluate, data=data))

    def conditional_fit(columns: Ints, coef: Floats) -> tuple[Floats, float]:
        assert mixed.variance_component is not None
        variance = mixed.variance_component(columns, coef)  # it leaves the modes in the work space
        if math.isnan(variance):
            return np.full(design.n, math.nan), math.nan
        return table[_MODE, groups], hat_trace(data.x[columns], work[_SECOND], data.groups, variance)

    return replace(mixed, conditional_fit=conditional_fit)


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    table, state, groups = data.table, data.offset[len(data.y) :], len(data.starts) - 1
    linear_predictor(data.x, columns, coef, data.offset, data.work[_ETA])
    value = plain = _cumulants_at(data.index[0, _CUMULANTS_AT], data, 0.0, True)
    rise = information = 0.0
    for g in range(groups):
        table[_EXPOSURE, g] = table[_SECOND, g]
        rise, information = rise + table[_SCORE, g] ** 2 - table[_SECOND, g], information + table[_SECOND, g]
    state[RISE], state[ERROR] = rise, min(groups / information, 1.0)
    least, high, last, curvature = state[LEAST], math.inf, math.nan, 0.0
    excess, low = start_search(state)
    variance = least + excess
    if variance:
        for _ in range(MOST_STEPS):
            if excess == last or variance == 0.0 or not _find_modes(data, variance):
                break
            slope, curvature = _variance_derivatives(data, variance)
            last = excess
            excess, low, high = next_variance(excess, slope, curvature, state[ERROR] + least, low, high)
            variance = least + excess
            _move_modes(data, variance)
        value = -math.inf
        if excess == last:
            value = _cumulants_at(data.index[0, _CUMULANTS_AT], data, 1.0, True)
            for g in range(groups):
                value -= 0.5 * (table[_MODE, g] ** 2 / variance + math.log1p(variance * table[_SECOND, g]))
        if variance == 0.0 or (least == 0.0 and rise <= 0.0 and plain >= value):
            value, variance = _cumulants_at(data.index[0, _CUMULANTS_AT], data, 0.0, True), 0.0
    state[VARIANCE] = variance if value > -math.inf else 0.0
    for g in range(0 if state[VARIANCE] else groups):
        table[_MODE, g] = 0.0
    _project_at(data.index[0, _PROJECT_AT], data, columns, variance, False, gradient)
    if order == INFORMATION:
        _information_at(data.index[0, _INFORMATION_AT], data, columns, variance, curvature if excess else 0.0, matrix)
    return value


def _cumulants(data: Data, share: float, with_value: int) -> float:
    """Fill the first four rows of `work` and `table`, at this share of the modes; returns the rows' log-likelihood."""
    work, y, weights, modes = data.work, data.y, data.weights, data.table[_MODE]
    score, second, third, fourth = work[_SCORE], work[_SECOND], work[_THIRD], work[_FOURTH]
    eta, link, spare, log_y, value = work[_ETA], work[_LINK], work[_SPARE], work[_LOG_Y], 0.0
    counts = data.table[_IS_POISSON, 0] != 0.0
    for i in range(len(y)):
        link[i] = eta[i] + share * modes[data.groups[i]]
        spare[i] = link[i] if counts else -abs(link[i])
    exp_into(spare, second)
    if counts:
        for i in range(len(y)):
            score[i] = weights[i] * (y[i] - second[i])
            value += weights[i] * y[i] * (link[i] - log_y[i]) + score[i]
            second[i] = third[i] = fourth[i] = weights[i] * second[i]
    else:
        for i in range(len(y)):
            spare[i] = 1.0 + second[i]
        if with_value:
            log_into(spare, third)
            for i in range(len(y)):
                value += weights[i] * (link[i] * (y[i] - (link[i] > 0)) - third[i])
        for i in range(len(y)):
            lesser = second[i] / spare[i]
            spread = lesser * (1.0 - lesser)
            score[i] = weights[i] * (y[i] - 1.0 + lesser if link[i] > 0 else y[i] - lesser)
            second[i] = weights[i] * spread
            third[i] = second[i] * (2.0 * lesser - 1.0 if link[i] > 0 else 1.0 - 2.0 * lesser)
            fourth[i] = second[i] * (1.0 - 6.0 * spread)
    for g in range(len(data.starts) - 1):
        s1 = s2 = s3 = s4 = 0.0
        for i in range(data.starts[g], data.starts[g + 1]):
            s1, s2, s3, s4 = s1 + score[i], s2 + second[i], s3 + third[i], s4 + fourth[i]
        data.table[_SCORE, g], data.table[_SECOND, g], data.table[_THIRD, g], data.table[_FOURTH, g] = s1, s2, s3, s4
    return value


@inner_kernel
def _find_modes(data: Data, variance: float) -> bool:
    """Solve u = v score(u) in every group. Newton's method is safe within 1/2; beyond, bracket and bisect."""
    table, groups, reach = data.table, len(data.starts) - 1, 1.0
    modes, below, above = table[_MODE][:groups], table[_BELOW], table[_ABOVE]
    score, second, third, fourth = table[_SCORE], table[_SECOND], table[_THIRD], table[_FOURTH]
    for g in range(groups):
        below[g], above[g] = -math.inf, math.inf
    for _ in range(MOST_STEPS):
        if table[_IS_POISSON, 0]:  # the intercept only scales a group's total
            exp_into(modes, second)
            for g in range(groups):
                second[g] = third[g] = fourth[g] = second[g] * table[_EXPOSURE, g]
                score[g] = table[_COUNT, g] - second[g]
        else:
            _cumulants_at(data.index[0, _CUMULANTS_AT], data, 1.0, False)
        moving = 0
        for g in range(groups):
            step = (variance * score[g] - modes[g]) / (1.0 + variance * second[g])
            moving += not abs(step) < 1e-6
            if abs(step) < 0.5:
                modes[g] += step
                score[g] = modes[g] / variance
                second[g] += step * (third[g] + 0.5 * step * fourth[g])
                third[g] += step * fourth[g]
            elif step > 0.0:
                below[g], modes[g] = modes[g], min(modes[g] + min(reach, 2.0 * step), (modes[g] + above[g]) / 2)
            else:
                above[g], modes[g] = modes[g], max(modes[g] - reach, (modes[g] + below[g]) / 2)
        if not moving:
            return True
        reach *= 2.0
    return False


@inner_kernel
def _move_modes(data: Data, variance: float) -> None:
    """Predict the modes at another variance from each group's quadratic approximation."""
    modes, score, second = data.table[_MODE], data.table[_SCORE], data.table[_SECOND]
    for g in range(len(data.starts) - 1):
        modes[g] += min((variance * score[g] - modes[g]) / (1.0 + variance * second[g]), 1.0)


@inner_kernel
def _variance_derivatives(data: Data, variance: float) -> tuple[float, float]:
    """The log-likelihood's first two, the modes moving along. `spread` is 1 + v I."""
    table, slope, curvature = data.table, 0.0, 0.0
    for g in range(len(data.starts) - 1):
        score, second, third, fourth = table[_SCORE, g], table[_SECOND, g], table[_THIRD, g], table[_FOURTH, g]
        shrinkage = 1.0 / (1.0 + variance * second)
        mode_slope = score * shrinkage
        log_spread_slope = (second + variance * third * mode_slope) * shrinkage
        mode_bend = -mode_slope * (second * shrinkage + log_spread_slope)
        spread_bend = 2.0 * third * mode_slope + variance * (fourth * mode_slope**2 + third * mode_bend)
        slope += 0.5 * (score**2 - log_spread_slope)
        curvature += 0.5 * (log_spread_slope**2 - spread_bend * shrinkage) - score * second * mode_slope
    return slope, curvature


def _project_scores(data: Data, columns: Ints, variance: float, by_variance: int, out: Floats) -> None:
    """The gradient, or its derivative by the variance. Each is X' times a mix of the rows' cumulants."""
    work, table = data.work, data.table
    for g in range(len(data.starts) - 1):
        shrinkage = 1.0 / (1.0 + variance * table[_SECOND, g])
        posterior, third = variance * shrinkage, table[_THIRD, g]
        score = table[_MODE, g] / variance if variance else table[_SCORE, g]
        # The last term removes what rounding left of the group's own score equation.
        of_score, of_third, of_fourth = 1.0, -0.5 * posterior, 0.0
        of_second = posterior * (0.5 * posterior * third + score - table[_SCORE, g])
        if by_variance:
            of_score, of_fourth = 0.0, -0.5 * posterior * shrinkage * score
            of_third = shrinkage * (posterior**2 * third * score - 0.5 * shrinkage)
            of_second = shrinkage * (0.5 * posterior * shrinkage * third - score)
            of_second -= posterior * (of_third * third + of_fourth * table[_FOURTH, g])
        for i in range(data.starts[g], data.starts[g + 1]):
            mixed = of_score * work[_SCORE, i] + of_second * work[_SECOND, i]
            work[_SPARE, i] = mixed + of_third * work[_THIRD, i] + of_fourth * work[_FOURTH, i]
    project(data.x, columns, work[_SPARE], out)


def _information(data: Data, columns: Ints, variance: float, curvature: float, matrix: Floats) -> None:
    """Minus the profile's second derivative; where that is not positive definite, penalised least squares' matrix."""
    work, table, starts, groups = data.work, data.table, data.starts, len(data.starts) - 1
    p, k, second, third, spare = len(data.x), len(columns), work[_SECOND], work[_THIRD], work[_SPARE]
    factor, cross = table[_FACTOR][:groups], table[_ABOVE]
    for j in columns:
        x, centred = data.x[j], work[_CENTRED + j]
        for g in range(groups):
            total = skew = 0.0
            for i in range(starts[g], starts[g + 1]):
                total, skew = total + second[i] * x[i], skew + third[i] * x[i]
            mean = total * variance / (1.0 + variance * table[_SECOND, g])
            for i in range(starts[g], starts[g + 1]):
                centred[i] = x[i] - mean
            table[_SUMS + j, g], table[_SUMS + p + j, g] = mean, skew - mean * table[_THIRD, g]
    _project_at(data.index[0, _PROJECT_AT], data, columns, variance, True, cross)
    for attempt in range(2):
        exact = attempt == 0 and variance > 0.0
        for g in range(groups):
            posterior = exact * variance / (1.0 + variance * table[_SECOND, g])
            for i in range(starts[g], starts[g + 1]):
                spare[i] = second[i] + 0.5 * posterior * (work[_FOURTH, i] - posterior * table[_THIRD, g] * third[i])
            factor[g] = -0.5 * posterior**2
        for a in range(k):
            for b in range(k):
                matrix[a, b] = cross[a] * cross[b] / curvature if exact and curvature < 0.0 else 0.0
        add_cross_products(work[_CENTRED:], columns, spare, matrix)
        add_cross_products(table[_SUMS + p :], columns, factor, matrix)
        for g in range(groups):
            factor[g] = 1.0 / variance if variance else 0.0
        add_cross_products(table[_SUMS:], columns, factor, matrix)
        if not exact or factorise(matrix, k, table[_SUMS + 2 * p :]):
            break

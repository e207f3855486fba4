"""Cox regression with a shared gamma frailty of mean 1 and variance t, by marginal likelihood.

With log-frailties u and d weighted events in a group (Therneau, Grambsch and Pankratz 2003),

    l = the maximum over u of [partial likelihood - sum of (e^u - 1 - u) / t]
        + sum of [R(1/t + d) - R(1/t) - log(1 + t d) / 2]

where R is the remainder of Stirling's series for log-gamma. It tends to the partial likelihood as t goes to 0.
Systems in u are solved by conjugate gradients, each step one pass over the rows.

As in R's survival, errors treat t as known. Newton's method needs the information with t maximised out, so the
likelihood is marked robust, and its meat is what makes the sandwich equal the covariance at fixed t.
"""

import math
from dataclasses import replace

import numba
import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.families import cox
from mami.families.cox import EXPECTED, RISK, SPARE, TOTAL, WEIGHT, risk_set_sums, sums_while_at_risk
from mami.families.grouped import COLUMNS, COUNT, DATA, MATRIX, MOST_STEPS, NUMBER, VECTOR, groups_of, next_variance
from mami.families.peaks import ERROR, LEAST, RISE, VARIANCE, on_higher_peak, start_search
from mami.numerics.cholesky import invert
from mami.numerics.compiled import address_of, caller, inner_kernel
from mami.numerics.likelihood import EVALUATE, GRADIENT, INFORMATION, MEAT, Data, Likelihood, Variant, evaluate_at
from mami.numerics.stirling import gamma_terms
from mami.numerics.vector import add_cross_products, dot, linear_predictor, project

# Rows of data.work by data row, by group, and then others. For each column there follow its adjusted values, its
# group effects and a row of each of two squares; the rest is Cox's own.
_ETA, _LINK, _VALUES, _AT_RISK, _ZERO = range(5)
_EVENTS, _MODE, _FRAILTY, _GROUP_EXPECTED, _DRIFT, _STEP, _RESIDUAL, _DIRECTION, _IMAGE = range(5, 14)
_DISTINCT, _TIMES, _CROSS, _LEVER, _PULL, _COLUMNS = range(14, 20)
# data.groups has Cox's clusters, then each row's group, then these, counted from the end.
_GROUPS, _DISTINCT_COUNT, _ROBUST, _COX_AT, _SOLVE_AT, _MULTIPLY_AT, _INFORMATION_AT = range(-7, 0)
_SOLVE, _MULTIPLY = numba.void(DATA, DATA, NUMBER, VECTOR), numba.void(DATA, VECTOR, VECTOR, COLUMNS, NUMBER, VECTOR)
_INFORMATION = numba.void(DATA, DATA, COLUMNS, NUMBER, NUMBER, COUNT, MATRIX)
_solve_at, _multiply_at, _information_at = caller(_SOLVE), caller(_MULTIPLY), caller(_INFORMATION)
_ACCURACY = 1e-7  # of a linear solve; its error enters the results squared
_LEAST_SHARE = 0.01  # of the information at fixed t that is kept, where the profile is flat or convex


def likelihood(design: Design, x: Floats, variant: Variant) -> Likelihood:
    groups_of(design)
    if not design.event.any():
        raise MamiError("A frailty model needs events, and the rows to be fitted have none. Check the outcome.")
    plain = cox.likelihood(replace(design, groups=None), x, variant)
    codes = np.unique(cox.sorted_data(design, x[:0], variant.breslow).groups, return_inverse=True)[1]
    events = np.bincount(codes, plain.data.y)
    distinct, times = np.unique(events, return_counts=True)
    p, rows = plain.data.x.shape
    work = np.zeros((_COLUMNS + 4 * p + len(plain.data.work), rows))
    work[_EVENTS, : len(events)], work[_DISTINCT, : len(times)], work[_TIMES, : len(times)] = events, distinct, times
    kernels = (_solve, _SOLVE), (_multiply, _MULTIPLY), (_information, _INFORMATION)
    settings = [len(events), len(distinct), plain.robust, address_of(plain.evaluate, EVALUATE)]
    settings += [address_of(function, signature, lean=True) for function, signature in kernels]
    data = plain.data._replace(work=work, groups=np.concatenate([plain.data.groups, codes, settings]))
    return on_higher_peak(replace(plain, evaluate=evaluate, data=data, robust=True))


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    work, p, rows, groups = data.work, len(data.x), len(data.y), data.groups[_GROUPS]
    # Cox's likelihood sees the adjusted columns, with coefficients of 0 and the whole predictor as its offset.
    inner = Data(
        work[_COLUMNS : _COLUMNS + p], data.y, data.weights, work[_LINK], work[_COLUMNS + 4 * p :],
        data.groups[:rows], data.starts, data.index, data.table,
    )  # fmt: skip
    linear_predictor(data.x, columns, coef, data.offset, work[_ETA])
    value = plain = _partial(data, inner, 0.0)
    if not plain > -math.inf:
        return -math.inf
    state, rise, events = data.offset[rows:], 0.0, 0.0
    for g in range(groups):
        rise += (work[_EVENTS, g] - work[_GROUP_EXPECTED, g]) ** 2 - work[_EVENTS, g]
        events += work[_EVENTS, g]
    state[RISE], state[ERROR] = rise, min(groups / events, 1.0)
    least, high, last, curvature = state[LEAST], math.inf, math.nan, 0.0
    excess, low = start_search(state)
    variance, error = least + excess, state[ERROR] + least
    if variance:
        for _ in range(MOST_STEPS):
            if excess == last or variance == 0.0 or not _find_modes(data, inner, variance):
                break
            value, slope, curvature = _variance_terms(data, inner, variance)
            last = excess
            excess, low, high = next_variance(excess, slope, curvature, error, low, high)
            variance, change = least + excess, (last + error) * math.log((excess + error) / (last + error))
            for g in range(groups):
                work[_MODE, g] += change * work[_DRIFT, g]
        value = value + _partial(data, inner, 1.0) if excess == last else -math.inf
        if variance == 0.0 or (least == 0.0 and rise <= 0.0 and plain >= value):
            value, variance = _partial(data, inner, 0.0), 0.0
    state[VARIANCE] = variance if value > -math.inf else 0.0
    for g in range(0 if state[VARIANCE] else groups):
        work[_MODE, g] = work[_DRIFT, g] = 0.0
    for i in range(rows):
        work[_VALUES, i] = data.y[i] - inner.work[EXPECTED, i]
    project(data.x, columns, work[_VALUES], gradient)
    if order != GRADIENT and value > -math.inf:
        _information_at(
            data.groups[_INFORMATION_AT], data, inner, columns, variance, curvature if excess else 0.0, order, matrix
        )
    return value


@inner_kernel
def _partial(data: Data, inner: Data, share: float) -> float:
    """The partial likelihood at this share of the modes. Leaves each group's expected events."""
    work, group_of = data.work, data.groups[len(data.y) :]
    for i in range(len(data.y)):
        work[_LINK, i] = work[_ETA, i] + share * work[_MODE, group_of[i]]
    value = evaluate_at(data.groups[_COX_AT], inner, group_of[:0], work[_ZERO], GRADIENT, work[_VALUES], work)
    for g in range(data.groups[_GROUPS]):
        work[_GROUP_EXPECTED, g] = 0.0
    for i in range(len(data.y)):
        work[_GROUP_EXPECTED, group_of[i]] += inner.work[EXPECTED, i]
    return value


def _multiply(inner: Data, values: Floats, at_risk: Floats, group_of: Ints, scale: float, out: Floats) -> None:
    """Add to `out` the group sums of `scale` times the partial likelihood's information, by row, times `values`."""
    by_event, risk, expected = inner.table[SPARE], inner.work[RISK], inner.work[EXPECTED]
    weight, totals = inner.table[WEIGHT], inner.table[TOTAL]
    risk_set_sums(inner, risk, values, by_event)
    for event in range(len(by_event)):
        by_event[event] *= weight[event] / totals[event] / totals[event]
    sums_while_at_risk(inner, by_event, at_risk)
    for i in range(len(values)):
        out[group_of[i]] += scale * (expected[i] * values[i] - risk[i] * at_risk[i])


def _solve(data: Data, inner: Data, variance: float, out: Floats) -> None:
    """Solve (t P + diag(e^u)) out = the residual row, P being the partial likelihood's information about u."""
    work, groups, group_of = data.work, data.groups[_GROUPS], data.groups[len(data.y) :]
    residual, direction, image = work[_RESIDUAL], work[_DIRECTION][:groups], work[_IMAGE]
    frailty, expected, values = work[_FRAILTY], work[_GROUP_EXPECTED], work[_VALUES]
    for g in range(groups):
        out[g] = direction[g] = 0.0
    first, last = 0.0, math.inf
    for _ in range(2 * groups + MOST_STEPS):
        size = 0.0
        for g in range(groups):
            image[g] = residual[g] / (frailty[g] + variance * expected[g])
            size += residual[g] * image[g]
        first = first if first else size
        if not size > _ACCURACY**2 * first:
            break
        for g in range(groups):
            direction[g] = image[g] + size / last * direction[g]
            image[g] = frailty[g] * direction[g]
        for i in range(len(values)):
            values[i] = direction[group_of[i]]
        _multiply_at(data.groups[_MULTIPLY_AT], inner, values, work[_AT_RISK], group_of, variance, image)
        length, last = size / dot(direction, image), size
        for g in range(groups):
            out[g] += length * direction[g]
            residual[g] -= length * image[g]


@inner_kernel
def _find_modes(data: Data, inner: Data, variance: float) -> bool:
    """Solve e^u - 1 = t (events - expected): EM steps while they are long, then damped Newton steps."""
    work, groups = data.work, data.groups[_GROUPS]
    modes, step, events, expected = work[_MODE], work[_STEP], work[_EVENTS], work[_GROUP_EXPECTED]
    for _ in range(MOST_STEPS):
        if not _partial(data, inner, 1.0) > -math.inf:
            return False
        far = False
        for g in range(groups):
            excess = math.expm1(modes[g])
            work[_FRAILTY, g], work[_RESIDUAL, g] = math.exp(modes[g]), variance * (events[g] - expected[g]) - excess
            step[g] = (1.0 + variance * events[g]) / (work[_FRAILTY, g] + variance * expected[g])
            far |= not 0.5 < step[g] < 2.0
        if far:
            for g in range(groups):
                modes[g] += math.log(step[g])
            continue
        _solve_at(data.groups[_SOLVE_AT], data, inner, variance, step)
        longest = 0.0
        for g in range(groups):
            longest = max(longest, abs(step[g]))
        damping = math.log1p(2.0 * longest) / (2.0 * longest) if longest > 0.5 else 1.0
        for g in range(groups):
            modes[g] += damping * step[g]
        if longest < 1e-6 * min(1.0, math.sqrt(variance)):
            return True
    return False


@inner_kernel
def _variance_terms(data: Data, inner: Data, variance: float) -> tuple[float, float, float]:
    """What l adds to the partial likelihood, and l's two derivatives by t. Leaves the modes' derivative, `_DRIFT`."""
    work, groups, penalty = data.work, data.groups[_GROUPS], 0.0
    for g in range(groups):
        u = work[_MODE, g]
        excess = math.expm1(u)
        penalty += excess - u if abs(u) > 1e-3 else u * u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u / 120)))
        work[_RESIDUAL, g] = work[_STEP, g] = excess / variance
    _solve_at(data.groups[_SOLVE_AT], data, inner, variance, work[_DRIFT])
    value, slope = -penalty / variance, penalty / variance**2
    curvature = (dot(work[_STEP][:groups], work[_DRIFT]) - 2.0 * slope) / variance
    for count in range(-1, data.groups[_DISTINCT_COUNT]):  # the first is R(1/t), which every group subtracts
        times = work[_TIMES, count] if count >= 0 else -groups
        terms = gamma_terms(variance, work[_DISTINCT, count] if count >= 0 else 0.0)
        value, slope, curvature = value + times * terms[0], slope + times * terms[1], curvature + times * terms[2]
    return value, slope, curvature


def _information(
    data: Data, inner: Data, columns: Ints, variance: float, curvature: float, order: int, matrix: Floats
) -> None:
    """At fixed t, the information J is Cox's for the columns less their penalised group effects, plus the penalty's.

    Maximising t out makes it T J, with T = 1 + cross lever'. The meat is T M T', M being J or its robust counterpart.
    """
    work, p, k, groups, group_of = (
        data.work,
        len(data.x),
        len(columns),
        data.groups[_GROUPS],
        data.groups[len(data.y) :],
    )
    effects, square, inverse = work[_COLUMNS + p :], work[_COLUMNS + 2 * p :], work[_COLUMNS + 3 * p :]
    cross, lever, pull, precision = work[_CROSS][:k], work[_LEVER][:k], work[_PULL][:k], work[_STEP][:groups]
    for g in range(groups):
        work[_FRAILTY, g] = math.exp(work[_MODE, g])
        precision[g] = work[_FRAILTY, g] / variance if variance else 0.0
    for a in range(k):
        j = columns[a]
        for g in range(groups):
            work[_RESIDUAL, g] = 0.0
        if variance:
            _multiply_at(
                data.groups[_MULTIPLY_AT], inner, data.x[j], work[_AT_RISK], group_of, variance, work[_RESIDUAL]
            )
            cross[a] = dot(work[_RESIDUAL][:groups], work[_DRIFT]) / variance
        _solve_at(data.groups[_SOLVE_AT], data, inner, variance, effects[j])
        for i in range(len(data.y)):
            inner.x[j, i] = data.x[j, i] - effects[j, group_of[i]]
    for robust in range(1 + (order == MEAT and data.groups[_ROBUST] == 1)):
        evaluate_at(data.groups[_COX_AT], inner, columns, work[_ZERO], MEAT if robust else INFORMATION, pull, matrix)
        add_cross_products(effects, columns, precision, matrix)
        for a in range(0 if robust else k):
            for b in range(k):
                square[a, b] = matrix[a, b]
    if not (variance > 0.0 and curvature < 0.0):
        return
    invert(square, k, inverse)
    for a in range(k):
        lever[a] = dot(cross, inverse[a])
    scale = -1.0 / max(-curvature, dot(cross, lever) / (1.0 - _LEAST_SHARE))
    for a in range(k):
        pull[a] = scale * dot(lever, matrix[a]) if order == MEAT else 0.0
    square_term = scale * dot(lever, pull) if order == MEAT else scale
    for a in range(k):
        for b in range(k):
            matrix[a, b] += cross[a] * pull[b] + pull[a] * cross[b] + square_term * cross[a] * cross[b]

"""Cox regression with a shared gamma frailty of mean 1 and variance t, by marginal likelihood.

With log-frailties u and d weighted events in a group (Therneau, Grambsch and Pankratz 2003),

    l = the maximum over u of [partial likelihood - sum of (e^u - 1 - u) / t]
        + sum of [R(1/t + d) - R(1/t) - log(1 + t d) / 2]

where R is the remainder of Stirling's series for log-gamma. It tends to the partial likelihood as t goes to 0.

As in R's survival, errors treat t as known. Newton's method needs the information with t maximised out, so the
likelihood is marked robust, and its meat is what makes the sandwich equal the covariance at fixed t.

Systems in u are solved by conjugate gradients, each step one pass over the rows. `inner` is the data of the plain
partial likelihood, evaluated at the modes.
"""

import math
from dataclasses import replace

import numba
import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError
from mami.families.cox.likelihood import event_count, partial_likelihood, uses_breslow
from mami.families.cox.partial import EXPECTED, RISK, SPARE, TOTAL, WEIGHT, risk_set_sums, sums_while_at_risk
from mami.families.cox.risk_sets import risk_sets
from mami.families.grouped.peaks import ERROR, LEAST, RISE, SHARED, VARIANCE, on_higher_peak, start_search
from mami.families.grouped.variance import MOST_STEPS, groups_of, next_variance
from mami.families.observations import Observations
from mami.numerics.cholesky import invert
from mami.numerics.compiled import address_of, caller, inner_kernel, view_kernel
from mami.numerics.likelihood import (
    COLUMNS,
    COUNT,
    DATA,
    EVALUATE,
    GRADIENT,
    INFORMATION,
    MATRIX,
    MEAT,
    NUMBER,
    VECTOR,
    Data,
    Likelihood,
    Variant,
    evaluate_at,
    wrapped,
)
from mami.numerics.stirling import gamma_terms
from mami.numerics.vector import add_cross_products, copy_block, dot, linear_predictor, project

# Rows of data.work by data row, by group, and then others. For each column there follow its adjusted values, its
# group effects and a row of each of two squares; the rest is Cox's own.
ETA, LINK, VALUES, AT_RISK, ZERO = range(5)
EVENTS, MODE, FRAILTY, GROUP_EXPECTED, DRIFT, STEP, RESIDUAL, DIRECTION, IMAGE = range(5, 14)
DISTINCT, TIMES, CROSS, LEVER, PULL, COLUMN_ROWS = range(14, 20)
# data.groups has each row's group, then Cox's own units. data.settings has these, then Cox's own.
GROUP_COUNT, DISTINCT_COUNT, ROBUST, COX_AT, SOLVE_AT, MULTIPLY_AT, INFORMATION_AT, INNER_SETTINGS = range(8)

_SOLVE = numba.void(DATA, DATA, NUMBER, VECTOR)
_MULTIPLY = numba.void(DATA, DATA, VECTOR, NUMBER, VECTOR)
_INFORMATION = numba.void(DATA, DATA, COLUMNS, NUMBER, NUMBER, COUNT, MATRIX)
solve_at = caller(_SOLVE)
multiply_at = caller(_MULTIPLY)
information_at = caller(_INFORMATION)
_ACCURACY = 1e-7  # of a linear solve; its error enters the results squared
_LEAST_SHARE = 0.01  # of the information at fixed t that is kept, where the profile is flat or convex
_MODE_ACCURACY = 1e-6
_EM_FACTOR = 2.0  # EM steps are taken while one would change a frailty by this much
_UNDAMPED_STEP = 0.5
_SMALL_MODE = 1e-3  # below it, e^u - 1 - u needs its series


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    """The marginal likelihood, with the frailties' variance maximised out."""
    groups = groups_of(observed)
    if not event_count(observed):
        raise MamiError("A frailty model needs events, and the rows to be fitted have none. Check the outcome.")
    breslow = uses_breslow(observed, variant)
    sets = risk_sets(observed, breslow)
    plain = partial_likelihood(observed, x, sets, breslow, clusters=None)
    group_of = np.unique(groups[sets.rows], return_inverse=True)[1]
    events = np.bincount(group_of, plain.data.y)
    distinct, times = np.unique(events, return_counts=True)
    p, rows = plain.data.x.shape
    work = np.zeros((COLUMN_ROWS + 4 * p + len(plain.data.work), rows))
    work[EVENTS, : len(events)] = events
    work[DISTINCT, : len(times)] = distinct
    work[TIMES, : len(times)] = times
    settings = [len(events), len(distinct), plain.robust, address_of(plain.evaluate, EVALUATE)]
    for function, signature in ((_solve, _SOLVE), (_multiply, _MULTIPLY), (_information, _INFORMATION)):
        settings.append(address_of(function, signature, lean=True))
    data = wrapped(plain.data, settings, np.zeros(SHARED))
    data = data._replace(work=work, groups=np.concatenate([group_of, plain.data.groups]))
    return on_higher_peak(replace(plain, evaluate=evaluate, data=data, robust=True))


@view_kernel
def _cox_data(data: Data) -> Data:
    """Cox's likelihood sees the adjusted columns, with coefficients of 0 and the whole predictor as its offset."""
    p = len(data.x)
    return Data(
        data.work[COLUMN_ROWS : COLUMN_ROWS + p],
        data.y,
        data.weights,
        data.work[LINK],
        data.work[COLUMN_ROWS + 4 * p :],
        data.groups[len(data.y) :],
        data.starts,
        data.index,
        data.table,
        data.settings[INNER_SETTINGS:],
        data.state[SHARED:],
    )


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    work = data.work
    state = data.state
    groups = data.settings[GROUP_COUNT]
    inner = _cox_data(data)
    linear_predictor(data.x, columns, coef, data.offset, work[ETA])
    plain = _partial(data, inner, 0.0)
    if not plain > -math.inf:
        return -math.inf
    rise = 0.0
    events = 0.0
    for g in range(groups):
        rise += (work[EVENTS, g] - work[GROUP_EXPECTED, g]) ** 2 - work[EVENTS, g]
        events += work[EVENTS, g]
    state[RISE] = rise
    state[ERROR] = min(groups / events, 1.0)

    value = plain
    least = state[LEAST]
    error = state[ERROR] + least
    excess, low = start_search(state)
    variance = least + excess
    curvature = 0.0
    if variance:
        high = math.inf
        last = math.nan
        added = 0.0
        for _ in range(MOST_STEPS):
            if excess == last or variance == 0.0 or not _find_modes(data, inner, variance):
                break
            added, slope, curvature = _variance_terms(data, inner, variance)
            last = excess
            excess, low, high = next_variance(excess, slope, curvature, error, low, high)
            variance = least + excess
            change = (last + error) * math.log((excess + error) / (last + error))
            for g in range(groups):
                work[MODE, g] += change * work[DRIFT, g]
        value = -math.inf
        if excess == last:
            value = added + _partial(data, inner, 1.0)
        if variance == 0.0 or (least == 0.0 and rise <= 0.0 and plain >= value):
            value = _partial(data, inner, 0.0)
            variance = 0.0

    state[VARIANCE] = variance
    if variance == 0.0 or not value > -math.inf:
        state[VARIANCE] = 0.0
        for g in range(groups):
            work[MODE, g] = 0.0
            work[DRIFT, g] = 0.0
    if not excess:  # a variance on its bound does not move with the coefficients
        curvature = 0.0
    for i in range(len(data.y)):
        work[VALUES, i] = data.y[i] - inner.work[EXPECTED, i]
    project(data.x, columns, work[VALUES], gradient)
    if order >= INFORMATION and value > -math.inf:
        information_at(data.settings[INFORMATION_AT], data, inner, columns, variance, curvature, order, matrix)
    return value


@inner_kernel
def _partial(data: Data, inner: Data, share: float) -> float:
    """The partial likelihood at this share of the modes. Leaves each group's expected events."""
    work = data.work
    group_of = data.groups
    for i in range(len(data.y)):
        work[LINK, i] = work[ETA, i] + share * work[MODE, group_of[i]]
    value = evaluate_at(data.settings[COX_AT], inner, group_of[:0], work[ZERO], GRADIENT, work[VALUES], work)
    for g in range(data.settings[GROUP_COUNT]):
        work[GROUP_EXPECTED, g] = 0.0
    for i in range(len(data.y)):
        work[GROUP_EXPECTED, group_of[i]] += inner.work[EXPECTED, i]
    return value


@inner_kernel
def _find_modes(data: Data, inner: Data, variance: float) -> bool:
    """Solve e^u - 1 = t (events - expected): EM steps while they are long, then damped Newton steps."""
    work = data.work
    groups = data.settings[GROUP_COUNT]
    modes = work[MODE]
    step = work[STEP]
    events = work[EVENTS]
    expected = work[GROUP_EXPECTED]
    for _ in range(MOST_STEPS):
        if not _partial(data, inner, 1.0) > -math.inf:
            return False
        far = False
        for g in range(groups):
            work[FRAILTY, g] = math.exp(modes[g])
            work[RESIDUAL, g] = variance * (events[g] - expected[g]) - math.expm1(modes[g])
            step[g] = (1.0 + variance * events[g]) / (work[FRAILTY, g] + variance * expected[g])
            far |= not 1.0 / _EM_FACTOR < step[g] < _EM_FACTOR
        if far:
            for g in range(groups):
                modes[g] += math.log(step[g])
            continue
        solve_at(data.settings[SOLVE_AT], data, inner, variance, step)
        longest = 0.0
        for g in range(groups):
            longest = max(longest, abs(step[g]))
        damping = 1.0
        if longest > _UNDAMPED_STEP:
            damping = math.log1p(2.0 * longest) / (2.0 * longest)
        for g in range(groups):
            modes[g] += damping * step[g]
        if longest < _MODE_ACCURACY * min(1.0, math.sqrt(variance)):
            return True
    return False


@inner_kernel
def _variance_terms(data: Data, inner: Data, variance: float) -> tuple[float, float, float]:
    """What l adds to the partial likelihood, and l's two derivatives by t. Leaves the modes' derivative, `DRIFT`."""
    work = data.work
    groups = data.settings[GROUP_COUNT]
    penalty = 0.0
    for g in range(groups):
        u = work[MODE, g]
        excess = math.expm1(u)
        if abs(u) > _SMALL_MODE:
            penalty += excess - u
        else:
            penalty += u * u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u / 120)))
        work[RESIDUAL, g] = excess / variance
        work[STEP, g] = excess / variance
    solve_at(data.settings[SOLVE_AT], data, inner, variance, work[DRIFT])
    value = -penalty / variance
    slope = penalty / variance**2
    curvature = (dot(work[STEP][:groups], work[DRIFT]) - 2.0 * slope) / variance
    eventless_value, eventless_slope, eventless_curvature = gamma_terms(variance, 0.0)
    for count in range(data.settings[DISTINCT_COUNT]):
        group_value, group_slope, group_curvature = gamma_terms(variance, work[DISTINCT, count])
        alike = work[TIMES, count]  # the groups with this many events
        value += alike * (group_value - eventless_value)
        slope += alike * (group_slope - eventless_slope)
        curvature += alike * (group_curvature - eventless_curvature)
    return value, slope, curvature


def _multiply(data: Data, inner: Data, values: Floats, scale: float, out: Floats) -> None:
    """Add to `out` the group sums of `scale` times the partial likelihood's information, by row, times `values`."""
    by_event = inner.table[SPARE]
    totals = inner.table[TOTAL]
    risk = inner.work[RISK]
    expected = inner.work[EXPECTED]
    at_risk = data.work[AT_RISK]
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
    direction = work[DIRECTION][:groups]
    image = work[IMAGE]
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
        multiply_at(data.settings[MULTIPLY_AT], data, inner, values, variance, image)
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
    cross = work[CROSS][:k]
    lever = work[LEVER][:k]
    pull = work[PULL][:k]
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
    if order == MEAT and data.settings[ROBUST]:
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
            multiply_at(data.settings[MULTIPLY_AT], data, inner, data.x[j], variance, residual)
            cross[a] = dot(residual, data.work[DRIFT]) / variance
        solve_at(data.settings[SOLVE_AT], data, inner, variance, effects[j])
        for i in range(len(data.y)):
            inner.x[j, i] = data.x[j, i] - effects[j, data.groups[i]]

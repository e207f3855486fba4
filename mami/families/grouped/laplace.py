"""Logistic and Poisson regression with a normal random intercept, by Laplace's approximation.

With variance v, a group whose intercept has the conditional mode u adds

    sum of w log f(y | eta + u) - u^2 / (2 v) - log(1 + v I) / 2

where I is the sum of w Var(y) at the mode. All derivatives are exact, and written to stay finite at v = 0.
The variance is maximised out, so the information's inverse is a block of that over all parameters.
"""

import math
from dataclasses import replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.grouped.laplace_derivatives import (
    ABOVE,
    BELOW,
    CENTRED,
    ETA,
    EVENTS,
    EXPOSURE,
    FILL_INFORMATION,
    FOURTH,
    LINK,
    LOG_Y,
    MODE,
    PROJECT,
    SCORE,
    SECOND,
    SPARE,
    SUMS,
    THIRD,
    fill_information,
    information_at,
    project_at,
    project_scores,
    variance_derivatives,
)
from mami.families.grouped.peaks import ERROR, LEAST, RISE, SHARED, VARIANCE, on_higher_peak, start_search
from mami.families.grouped.variance import MOST_STEPS, groups_of, hat_trace, next_variance
from mami.families.observations import Observations
from mami.numerics.compiled import address_of, caller, inner_kernel
from mami.numerics.likelihood import COUNT, DATA, INFORMATION, NUMBER, Data, Likelihood, Procedure
from mami.numerics.logistic import logistic_loglik
from mami.numerics.vector import exp_into, linear_predictor, log_into

LOGIT_LINK, LOG_LINK = range(2)
# data.settings. The large kernels are called by address, so that each is compiled only once.
_LINK_KIND, _CUMULANTS_AT, _PROJECT_AT, _INFORMATION_AT = range(4)
_CUMULANTS = NUMBER(DATA, NUMBER, COUNT)
_cumulants_at = caller(_CUMULANTS)
_MODE_ACCURACY = 1e-6
_SAFE_STEP = 0.5  # Newton's method for a mode cannot overshoot within this


def with_random_intercept(plain: Likelihood, observed: Observations, link: int) -> Likelihood:
    """`plain` is the family's likelihood without groups, and `link` one of the two constants above."""
    groups = groups_of(observed)
    rows = plain.data
    p = len(rows.x)
    order = np.argsort(groups, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(groups)))
    work = np.zeros((CENTRED + p, observed.n))
    work[LOG_Y] = np.log(np.maximum(rows.y[order], 1.0))
    table = np.zeros((SUMS + 3 * p, max(len(starts), p)))
    table[EVENTS, : len(starts) - 1] = np.bincount(groups, rows.weights * rows.y)
    kernels = ((_cumulants, _CUMULANTS), (project_scores, PROJECT), (fill_information, FILL_INFORMATION))
    data = Data(
        x=rows.x.take(order, axis=1),
        y=rows.y[order],
        weights=rows.weights[order],
        offset=rows.offset[order],
        work=work,
        groups=groups[order],
        starts=starts,
        table=table,
        settings=np.array([link, *(address_of(function, signature, lean=True) for function, signature in kernels)]),
        state=np.zeros(SHARED),
    )
    procedure = Procedure(estimation="the Laplace approximation")
    mixed = on_higher_peak(replace(plain, evaluate=evaluate, data=data, procedure=procedure))

    def conditional_fit(columns: Ints, coef: Floats) -> tuple[Floats, float]:
        assert mixed.variance_component is not None
        variance = mixed.variance_component(columns, coef)  # it leaves the modes in the work space
        if math.isnan(variance):
            return np.full(observed.n, math.nan), math.nan
        return table[MODE, groups], hat_trace(data.x[columns], work[SECOND], data.groups, variance)

    return replace(mixed, conditional_fit=conditional_fit)


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    table = data.table
    state = data.state
    groups = len(data.starts) - 1
    cumulants = data.settings[_CUMULANTS_AT]
    linear_predictor(data.x, columns, coef, data.offset, data.work[ETA])
    plain = _cumulants_at(cumulants, data, 0.0, True)
    rise = 0.0
    information = 0.0
    for g in range(groups):
        table[EXPOSURE, g] = table[SECOND, g]
        rise += table[SCORE, g] ** 2 - table[SECOND, g]
        information += table[SECOND, g]
    state[RISE] = rise
    state[ERROR] = min(groups / information, 1.0)

    value = plain
    least = state[LEAST]
    excess, low = start_search(state)
    variance = least + excess
    curvature = 0.0
    if variance:
        high = math.inf
        last = math.nan
        for _ in range(MOST_STEPS):
            if excess == last or variance == 0.0 or not _find_modes(data, variance):
                break
            slope, curvature = variance_derivatives(data, variance)
            last = excess
            excess, low, high = next_variance(excess, slope, curvature, state[ERROR] + least, low, high)
            variance = least + excess
            _move_modes(data, variance)
        value = -math.inf
        if excess == last:
            value = _cumulants_at(cumulants, data, 1.0, True)
            for g in range(groups):
                value -= 0.5 * (table[MODE, g] ** 2 / variance + math.log1p(variance * table[SECOND, g]))
        if variance == 0.0 or (least == 0.0 and rise <= 0.0 and plain >= value):
            value = _cumulants_at(cumulants, data, 0.0, True)
            variance = 0.0

    state[VARIANCE] = variance
    if variance == 0.0 or not value > -math.inf:
        state[VARIANCE] = 0.0
        for g in range(groups):
            table[MODE, g] = 0.0
    if not excess:  # a variance on its bound does not move with the coefficients
        curvature = 0.0
    project = data.settings[_PROJECT_AT]
    project_at(project, data, columns, variance, False, gradient)
    if order == INFORMATION:
        project_at(project, data, columns, variance, True, table[ABOVE])
        information_at(data.settings[_INFORMATION_AT], data, columns, table[ABOVE], variance, curvature, matrix)
    return value


def _cumulants(data: Data, share: float, with_value: int) -> float:
    """Fill the first four rows of `work` and `table`, at this share of the modes; returns the rows' log-likelihood."""
    work = data.work
    eta = work[ETA]
    link = work[LINK]
    modes = data.table[MODE]
    for i in range(len(eta)):
        link[i] = eta[i] + share * modes[data.groups[i]]
    value = 0.0
    if data.settings[_LINK_KIND] == LOG_LINK:
        value += _count_cumulants(data)
    else:
        value += _binary_cumulants(data, with_value)
    for g in range(len(data.starts) - 1):
        score = second = third = fourth = 0.0
        for i in range(data.starts[g], data.starts[g + 1]):
            score += work[SCORE, i]
            second += work[SECOND, i]
            third += work[THIRD, i]
            fourth += work[FOURTH, i]
        data.table[SCORE, g] = score
        data.table[SECOND, g] = second
        data.table[THIRD, g] = third
        data.table[FOURTH, g] = fourth
    return value


@inner_kernel
def _count_cumulants(data: Data) -> float:
    """Every cumulant is the mean."""
    work = data.work
    link = work[LINK]
    mean = work[SECOND]
    exp_into(link, mean)
    value = 0.0
    for i in range(len(link)):
        score = data.weights[i] * (data.y[i] - mean[i])
        value += data.weights[i] * data.y[i] * (link[i] - work[LOG_Y, i]) + score
        work[SCORE, i] = score
        mean[i] *= data.weights[i]
        work[THIRD, i] = mean[i]
        work[FOURTH, i] = mean[i]
    return value


@inner_kernel
def _binary_cumulants(data: Data, with_value: int) -> float:
    """With s = mu (1 - mu): s, s (1 - 2 mu) and s (1 - 6 s), all from the lesser odds, exp(-|link|)."""
    y = data.y
    weights = data.weights
    link = data.work[LINK]
    spare = data.work[SPARE]
    score = data.work[SCORE]
    second = data.work[SECOND]
    third = data.work[THIRD]
    fourth = data.work[FOURTH]
    for i in range(len(y)):
        spare[i] = -abs(link[i])
    exp_into(spare, second)
    for i in range(len(y)):
        spare[i] = 1.0 + second[i]
    value = 0.0
    if with_value:
        log_into(spare, third)
        for i in range(len(y)):
            value += weights[i] * logistic_loglik(y[i], link[i], third[i])
    for i in range(len(y)):
        lesser = second[i] / spare[i]
        spread = lesser * (1.0 - lesser)
        error = y[i] - lesser
        skew = 1.0 - 2.0 * lesser
        if link[i] > 0:
            error = y[i] - 1.0 + lesser
            skew = -skew
        score[i] = weights[i] * error
        second[i] = weights[i] * spread
        third[i] = second[i] * skew
        fourth[i] = second[i] * (1.0 - 6.0 * spread)
    return value


@inner_kernel
def _find_modes(data: Data, variance: float) -> bool:
    """Solve u = v score(u) in every group, by Newton's method where that is safe; beyond, bracket and bisect."""
    table = data.table
    groups = len(data.starts) - 1
    modes = table[MODE][:groups]
    below = table[BELOW]
    above = table[ABOVE]
    score = table[SCORE]
    second = table[SECOND]
    third = table[THIRD]
    fourth = table[FOURTH]
    for g in range(groups):
        below[g] = -math.inf
        above[g] = math.inf
    reach = 1.0
    for _ in range(MOST_STEPS):
        if data.settings[_LINK_KIND] == LOG_LINK:  # the intercept only scales a group's total
            exp_into(modes, second)
            for g in range(groups):
                second[g] *= table[EXPOSURE, g]
                third[g] = second[g]
                fourth[g] = second[g]
                score[g] = table[EVENTS, g] - second[g]
        else:
            _cumulants_at(data.settings[_CUMULANTS_AT], data, 1.0, False)
        moving = 0
        for g in range(groups):
            step = (variance * score[g] - modes[g]) / (1.0 + variance * second[g])
            moving += not abs(step) < _MODE_ACCURACY
            if abs(step) < _SAFE_STEP:
                modes[g] += step
                score[g] = modes[g] / variance
                second[g] += step * (third[g] + 0.5 * step * fourth[g])
                third[g] += step * fourth[g]
            elif step > 0.0:
                below[g] = modes[g]
                modes[g] = min(modes[g] + min(reach, 2.0 * step), (modes[g] + above[g]) / 2)
            else:
                above[g] = modes[g]
                modes[g] = max(modes[g] - reach, (modes[g] + below[g]) / 2)
        if not moving:
            return True
        reach *= 2.0
    return False


@inner_kernel
def _move_modes(data: Data, variance: float) -> None:
    """Predict the modes at another variance from each group's quadratic approximation."""
    table = data.table
    for g in range(len(data.starts) - 1):
        step = (variance * table[SCORE, g] - table[MODE, g]) / (1.0 + variance * table[SECOND, g])
        table[MODE, g] += min(step, 1.0)

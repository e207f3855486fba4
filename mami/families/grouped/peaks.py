"""Keeps Newton's method on the higher peak of a likelihood whose variance is maximised out.

With few or unequal groups, a peak at a variance of 0 and another further out can have different coefficients, and
the start would decide between them. So for each set of columns the plain model is fitted first. If that is a peak,
a lower bound on the variance is let down from far out to find the other, and the variance is held to the better side.

A family reads its bounds from, and reports to, the first `SHARED` entries of its `data.state`.
"""

import math
from dataclasses import replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.grouped.variance import UNKNOWN
from mami.numerics.cholesky import invert
from mami.numerics.compiled import address_of, inner_kernel
from mami.numerics.iteration import COEF, maximise
from mami.numerics.likelihood import (
    EVALUATE,
    INFORMATION,
    Data,
    Likelihood,
    evaluate_at,
    evaluated,
    unwrapped,
    wrapped,
)
from mami.numerics.vector import copy_block, dot

# The family reports its variance, twice the slope at 0 and the sampling variance of a typical group's effect.
# It is given the least variance allowed, and whether to leave out the random effect.
VARIANCE, RISE, ERROR, LEAST, PLAIN, SHARED = range(6)
# Our settings: two addresses, and how many columns were last seen. Those columns follow.
_FAMILY_AT, _DAMPED_AT, _SEEN, _COLUMNS = range(4)
_FAR = 4.0  # a large variance, on the scale of a log or logit
_LOWERING = 3.0  # divides the bound at each try
_BELOW_PEAK = 0.8  # the share of the outer peak's variance that stays as the bound
_BETTER = 1e-8  # in log-likelihood
_LONGEST = 100.0  # a step, relative to the coefficients
# Accuracies, in standard errors.
_ROUGH = 0.1
_FINE = 3e-7


def on_higher_peak(likelihood: Likelihood) -> Likelihood:
    """Wrap a family's `evaluate`, count its variance as a parameter and report it."""
    settings = np.zeros(_COLUMNS + len(likelihood.data.x), dtype=np.int64)
    settings[_FAMILY_AT] = address_of(likelihood.evaluate, EVALUATE, lean=True)
    settings[_DAMPED_AT] = address_of(_damped, EVALUATE)
    settings[_SEEN] = -1
    data = wrapped(likelihood.data, settings, np.zeros(0))

    def variance_component(columns: Ints, coef: Floats) -> float:
        if not math.isfinite(evaluated(evaluate, data, columns, coef)[0]):
            return math.nan
        return float(data.state[VARIANCE])

    return replace(likelihood, evaluate=evaluate, data=data, extra_parameters=1, variance_component=variance_component)


@inner_kernel
def start_search(state: Floats) -> tuple[float, float]:
    """By how much the first variance to try exceeds the least, and the lower end of its bracket."""
    if state[PLAIN]:
        return 0.0, UNKNOWN
    if state[LEAST]:
        return max(state[VARIANCE] - state[LEAST], 0.0), UNKNOWN
    if not state[RISE] > 0.0:
        return _FAR, UNKNOWN
    if state[VARIANCE]:
        return state[VARIANCE], 0.0
    return 1.0, 0.0


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    settings = data.settings
    k = len(columns)
    seen = settings[_SEEN] == k
    for a in range(k):
        seen &= settings[_COLUMNS + a] == columns[a]
        settings[_COLUMNS + a] = columns[a]
    if not seen:
        vectors = np.empty((3, k))
        for a in range(k):
            vectors[COEF, a] = coef[a]
        settings[_SEEN] = -1
        if _choose_side(data, columns, vectors, np.empty((2, k, k))):
            settings[_SEEN] = k
    return evaluate_at(settings[_DAMPED_AT], data, columns, coef, order, gradient, matrix)


def _damped(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The family's own, but where l is so flat that Newton's step would be wild, `matrix` gets a ridge."""
    family = unwrapped(data, _COLUMNS + len(data.x), 0)
    value = evaluate_at(data.settings[_FAMILY_AT], family, columns, coef, order, gradient, matrix)
    if order != INFORMATION or not data.state[VARIANCE]:
        return value
    k = len(columns)
    factor = np.empty((k, k))
    inverse = np.empty((k, k))
    copy_block(matrix, k, factor)
    invert(factor, k, inverse)
    squared_step = 0.0
    for a in range(k):
        squared_step += dot(inverse[a], gradient) ** 2
    longest = _LONGEST * (1.0 + math.sqrt(dot(coef, coef)))
    if not squared_step <= longest**2:
        for a in range(k):
            matrix[a, a] += math.sqrt(dot(gradient, gradient)) / longest
    return value


@inner_kernel
def _choose_side(data: Data, columns: Ints, vectors: Floats, matrices: Floats) -> bool:
    """Set the bounds, from the coefficients in `vectors`. Returns whether those had a finite likelihood."""
    state = data.state
    address = data.settings[_DAMPED_AT]
    last_variance = state[VARIANCE]
    state[PLAIN] = True
    state[LEAST] = 0.0
    plain = maximise(address, data, columns, vectors, matrices, _FINE)[1]
    state[PLAIN] = False
    if state[RISE] > 0.0 or not plain > -math.inf:
        state[VARIANCE] = last_variance
        return plain > -math.inf
    least = _FAR
    while True:
        state[LEAST] = least
        maximise(address, data, columns, vectors, matrices, _ROUGH)
        if state[VARIANCE] > least:
            value = maximise(address, data, columns, vectors, matrices, _FINE)[1]
            if state[VARIANCE] > least and value > plain + _BETTER:
                state[LEAST] = _BELOW_PEAK * state[VARIANCE]
                return True
        if state[VARIANCE] > least or least < 0.5 * state[ERROR]:
            state[PLAIN] = True
            state[LEAST] = 0.0
            return True
        least /= _LOWERING

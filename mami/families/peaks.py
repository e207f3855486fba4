"""Keeps Newton's method on the higher peak of a likelihood whose variance is maximised out.

With few or unequal groups, a peak at a variance of 0 and another further out can have different coefficients, and
the start would decide between them. So for each set of columns the plain model is fitted first. If that is a peak,
a lower bound on the variance is let down from far out to find the other, and the variance is held to the better side.

A family reads its bounds from, and reports to, the `state`: the entries that follow the rows in `data.offset`.
"""

import math
from dataclasses import replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.grouped import MATRIX, NUMBER, UNKNOWN, VECTOR
from mami.numerics.cholesky import invert
from mami.numerics.compiled import address_of, caller, inner_kernel
from mami.numerics.likelihood import EVALUATE, GRADIENT, INFORMATION, Data, Likelihood, evaluate_at
from mami.numerics.newton import evaluate_once
from mami.numerics.vector import dot

# The family reports its variance, twice the slope at 0 and the sampling variance of a typical group's effect.
# It is given the least variance allowed, and whether to leave out the random effect. The columns last seen come last.
VARIANCE, RISE, ERROR, LEAST, PLAIN, _FAMILY, _STEPPER, _COUNT, _COLUMNS = range(9)
_FAR = 4.0  # a large variance, on the scale of a log or logit
_LONGEST = 100.0  # a step, relative to the coefficients
_STEP = NUMBER(VECTOR, VECTOR, MATRIX, MATRIX)
_step_at = caller(_STEP)


def on_higher_peak(likelihood: Likelihood) -> Likelihood:
    """Wrap a family's `evaluate`, count its variance as a parameter and report it."""
    data = likelihood.data
    data = data._replace(offset=np.append(data.offset, np.zeros(_COLUMNS + len(data.x))))
    state = data.offset[len(data.y) :]
    state[_FAMILY] = address_of(likelihood.evaluate, EVALUATE, lean=True)  # an address fits in a float's 53 bits
    state[_STEPPER], state[_COUNT] = address_of(_newton_step, _STEP, lean=True), -1

    def variance_component(columns: Ints, coef: Floats) -> float:
        address = address_of(evaluate, EVALUATE)
        value = evaluate_once(address, data, columns, coef, GRADIENT, np.empty(len(columns)), np.empty((0, 0)))
        return float(state[VARIANCE]) if math.isfinite(value) else math.nan

    return replace(likelihood, evaluate=evaluate, data=data, extra_parameters=1, variance_component=variance_component)


@inner_kernel
def start_search(state: Floats) -> tuple[float, float]:
    """By how much the first variance to try exceeds the least, and the lower end of its bracket."""
    if state[PLAIN] or state[LEAST]:
        return 0.0 if state[PLAIN] else max(state[VARIANCE] - state[LEAST], 0.0), UNKNOWN
    if state[RISE] > 0.0:
        return state[VARIANCE] if state[VARIANCE] else 1.0, 0.0
    return _FAR, UNKNOWN


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    state, k = data.offset[len(data.y) :], len(columns)
    scratch = np.empty((3 * k + 3, k))
    seen = state[_COUNT] == k
    for a in range(k):
        seen &= state[_COLUMNS + a] == columns[a]
        state[_COLUMNS + a], scratch[3 * k, a] = columns[a], coef[a]
    if not seen:
        state[_COUNT] = k if _choose_side(data, columns, scratch) else -1
    value = evaluate_at(int(state[_FAMILY]), data, columns, coef, order, gradient, matrix)
    if order == INFORMATION and state[VARIANCE]:
        _step_at(int(state[_STEPPER]), coef, gradient, matrix, scratch)
    return value


@inner_kernel
def _choose_side(data: Data, columns: Ints, scratch: Floats) -> bool:
    """Set the bounds, from the coefficients in `scratch`. Returns whether those had a finite likelihood."""
    state = data.offset[len(data.y) :]
    warm, plain, least = state[VARIANCE], math.nan, 0.0
    while True:  # first the plain model, then ever lower bounds
        state[PLAIN], state[LEAST] = least == 0.0, least
        value = _climb(data, columns, scratch)
        if least == 0.0:
            if state[RISE] > 0.0 or not value > -math.inf:
                state[PLAIN], state[VARIANCE] = False, warm
                return value > -math.inf
            plain, least = value, _FAR
        elif state[VARIANCE] > least and value > plain + 1e-8:
            state[LEAST] = 0.8 * state[VARIANCE]
            return True
        elif state[VARIANCE] > least or least < 0.5 * state[ERROR]:
            state[PLAIN], state[LEAST] = True, 0.0
            return True
        else:
            least /= 3.0


@inner_kernel
def _climb(data: Data, columns: Ints, scratch: Floats) -> float:
    """Maximise over the coefficients; only roughly while the variance rests on a bound above 0."""
    state, k = data.offset[len(data.y) :], len(columns)
    matrix, coef, gradient, step = scratch[2 * k :], scratch[3 * k], scratch[3 * k + 1], scratch[3 * k + 2]
    best = -math.inf
    for _ in range(100):
        value = evaluate_at(int(state[_FAMILY]), data, columns, coef, INFORMATION, gradient, matrix)
        if value > best - 1e-10 * abs(best):
            best, sign, gain = value, 1.0, _step_at(int(state[_STEPPER]), coef, gradient, matrix, scratch)
            if not gain > (1e-2 if 0.0 < state[VARIANCE] <= state[LEAST] else 1e-13):
                break
        elif best == -math.inf:
            break
        else:
            sign = -1.0
            for a in range(k):
                step[a] *= 0.5
        for a in range(k):
            coef[a] += sign * step[a]
    return best


def _newton_step(coef: Floats, gradient: Floats, matrix: Floats, scratch: Floats) -> float:
    """Put it in the last row of `scratch` and return twice its gain. Where l is flat, `matrix` gets a ridge."""
    k = len(coef)
    inverse, step, limit = scratch[k:], scratch[3 * k + 2], _LONGEST * (1.0 + math.sqrt(dot(coef, coef)))
    for _ in range(2):
        for a in range(k):
            for b in range(k):
                scratch[a, b] = matrix[a, b]
        invert(scratch, k, inverse)
        for a in range(k):
            step[a] = dot(inverse[a], gradient)
        if dot(step, step) <= limit**2:
            break
        for a in range(k):
            matrix[a, a] += math.sqrt(dot(gradient, gradient)) / limit
    return dot(step, gradient)

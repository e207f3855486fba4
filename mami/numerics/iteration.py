"""Newton's method, for any likelihood.

The step is I^-1 g, and the distance from the maximum, in standard errors, is sqrt(g' I^-1 g). An inverse, inherited
or computed, is kept for as long as it gains a digit a step: a gradient costs far less than the information.
"""

import math
from typing import NamedTuple

import numpy as np

from mami.arrays import Floats, Ints
from mami.numerics.cholesky import invert
from mami.numerics.compiled import inner_kernel, lean_kernel
from mami.numerics.likelihood import GRADIENT, INFORMATION, Data, evaluate_at
from mami.numerics.vector import dot

CONVERGED, SEPARATED, FAILED = range(3)
EXACT = 1e-7  # the least distance from the maximum that is asked for
# Rows of the work space `vectors`, and blocks of `matrices`.
COEF, SCORE, STEP = range(3)
FACTOR, INVERSE = range(2)

_MOST_STEPS = 150
_MOST_HALVINGS = 60
_ROUNDING = 1e-10  # a relative fall in the likelihood that is no overshoot
_OVERSHOOT = 0.6  # the slope at a step's end, as a share of that at its start
_CLOSE = 1e-4  # a distance at which Newton's method should converge at once
_FAR = 1.0  # a distance at which the information still changes quickly
# The rate is the ratio of two successive distances. Under separation it stays at e^-1/2, and the steps stay long.
_SEPARATED_RATE = 0.3
_LONG_STEP = 1e-3
_STALLED_RATE = 0.9  # the distance is rounding noise
_SLOW_RATE = 0.2  # a new inverse pays
_USUAL_RATE = 0.03


class IterationControl(NamedTuple):
    """Where an iteration starts, and when it may stop."""

    accuracy: float  # in standard errors
    own_inverse: bool  # it must end with the inverse computed there
    cold: bool  # the start is no nearby fit
    fresh: bool  # the first step computes the inverse
    quadratic: bool  # the information is constant
    weight_unit: float


class IterationResult(NamedTuple):
    status: int
    value: float
    distance: float  # at the last evaluation
    own_inverse: bool
    longest_step: float


@inner_kernel
def iterate(
    address: int, data: Data, columns: Ints, vectors: Floats, matrices: Floats, aim: IterationControl
) -> IterationResult:
    """Go on from vectors[COEF] and, unless the aim is fresh, matrices[INVERSE]; both are left at the maximum.

    `vectors` is (3, k or more) and `matrices` (2, k or more, k or more), for k columns.
    """
    k = len(columns)
    coef = vectors[COEF][:k]
    gradient = vectors[SCORE][:k]
    step = vectors[STEP][:k]
    inverse = matrices[INVERSE]
    fresh = aim.fresh
    status = FAILED
    halvings = 0
    best = -math.inf
    distance = math.inf
    longest = 0.0
    gain = math.inf  # of the last whole step
    for _ in range(_MOST_STEPS):
        order = GRADIENT
        if fresh:
            order = INFORMATION
        value = evaluate_at(address, data, columns, coef, order, gradient, matrices[FACTOR])
        has_risen = value >= best - _ROUNDING * (aim.weight_unit + abs(best))
        if not (has_risen and abs(value) < math.inf):
            fresh = True
            if best == -math.inf:
                break
            halvings += 1
            if halvings > _MOST_HALVINGS:
                _go_back(coef, step, 1.0)
                break
            _go_back(coef, step, 0.5)
            gain = math.inf
            continue
        # Where the matrix is not the exact second derivative, steps can swing about the maximum without falling.
        if gain < math.inf and dot(gradient, step) < -_OVERSHOOT * gain:
            _go_back(coef, step, 0.5)
            gain = math.inf
            continue
        if fresh:
            invert(matrices[FACTOR], k, inverse)
        gain = 0.0
        longest = 0.0
        for a in range(k):
            length = 0.0
            for b in range(k):
                length += inverse[a, b] * gradient[b]
            step[a] = length
            gain += length * gradient[a]
            longest = max(longest, abs(length))
        last_distance = distance
        distance = math.sqrt(abs(gain) / aim.weight_unit)
        rate = distance / last_distance
        best = value
        should_be_done = fresh and distance < _CLOSE
        if should_be_done and rate > _SEPARATED_RATE and longest > _LONG_STEP and not aim.quadratic:
            status = SEPARATED
            break
        for a in range(k):
            coef[a] += step[a]
        stalled = should_be_done and rate > _STALLED_RATE
        fresh = fresh or aim.quadratic
        if (distance <= aim.accuracy or stalled) and (fresh or not aim.own_inverse):
            status = CONVERGED
            best = value + gain / 2
            distance = min(distance, aim.accuracy)
            if aim.quadratic:
                distance = 0.0
            break
        fresh = _needs_inverse(aim, distance, rate)
    return IterationResult(status, best, distance, fresh, longest)


@inner_kernel
def _go_back(coef: Floats, step: Floats, share: float) -> None:
    """Undo a share of the last step, and halve it."""
    for a in range(len(coef)):
        coef[a] -= share * step[a]
        step[a] *= 0.5


@inner_kernel
def _needs_inverse(aim: IterationControl, distance: float, rate: float) -> bool:
    """Whether the next evaluation should compute the information."""
    if rate > _SLOW_RATE:
        return True
    if aim.quadratic:
        return False
    if rate == 0.0:  # after the first step
        rate = _USUAL_RATE
    will_be_last = aim.own_inverse and distance * rate <= aim.accuracy
    return will_be_last or (aim.cold and distance > _FAR)


@lean_kernel
def maximise(
    address: int, data: Data, columns: Ints, vectors: Floats, matrices: Floats, accuracy: float
) -> tuple[int, float]:
    """One fit from vectors[COEF], for those who keep no slots. Returns the status and the maximum.

    The work space is that of `new_work`. matrices[FACTOR] is left as the factor of the information.
    """
    reached = iterate(
        address, data, columns, vectors, matrices, IterationControl(accuracy, True, True, True, False, 1.0)
    )
    return reached.status, reached.value


def new_work(size: int) -> tuple[Floats, Floats]:
    """`vectors` and `matrices` for up to this many columns."""
    return np.zeros((3, size)), np.zeros((2, size, size))

"""Minimises a quadratic plus the elastic net's penalty: coordinate descent finds the signs, Cholesky the values."""

import math
from typing import NamedTuple

import numba
import numpy as np

from mami.arrays import Floats, Ints
from mami.numerics.cholesky import ALIASED
from mami.numerics.compiled import address_of, caller, inner_kernel

_MOST_SWEEPS = 2000


class Work(NamedTuple):
    """The quadratic approximation around `base`, and room to minimise it.

    Entry a of every vector belongs to column `columns[a]`. The first `size` columns are the working set; the
    others have coefficients of 0, and no place in `hessian`.
    """

    columns: Ints
    face: Ints
    hessian: Floats
    factor: Floats
    base: Floats
    gradient: Floats  # of the log-likelihood, at `base`
    trial: Floats
    residual: Floats  # the quadratic's gradient at `trial`
    l1: Floats
    l2: Floats
    spare: Floats


def new_work(columns: Ints, room: int) -> Work:
    return Work(columns, np.empty_like(columns), *np.empty((2, room, room)), *np.zeros((7, len(columns))))


_MINIMISE = numba.int64(numba.typeof(new_work(np.arange(2), 2)), numba.int64, numba.float64)
minimise_at = caller(_MINIMISE)  # in a kernel: minimise_at(address, work, size, tolerance)


def minimiser_address() -> int:
    return address_of(_minimise, _MINIMISE, lean=True)


@inner_kernel
def slack(l1: float) -> float:
    """A gradient within this of its penalty equals it but for rounding, as that of a repeated column does."""
    return 1e-9 * l1 + 1e-13


def _minimise(work: Work, size: int, tolerance: float) -> int:
    """Put the minimum into `trial`, and say whether it was reached: no coordinate moves by more than `tolerance`."""
    trial, residual, hessian = work.trial, work.residual, work.hessian
    for a in range(size):
        trial[a], residual[a] = work.base[a], work.gradient[a]
    waited = 0
    for _ in range(_MOST_SWEEPS):
        largest, active = 0.0, 0
        for a in range(size):
            l1, old = work.l1[a], trial[a]
            if old == 0.0 and abs(residual[a]) <= l1 + slack(l1):
                continue
            curvature = max(hessian[a, a], 1e-14)
            pull = residual[a] + curvature * old
            trial[a] = 0.0 if abs(pull) <= l1 else (pull - math.copysign(l1, pull)) / (curvature + work.l2[a])
            change = trial[a] - old
            for b in range(size):
                residual[b] -= change * hessian[a, b]
            largest, active = max(largest, abs(change)), active + 1
        if largest <= tolerance:
            return True
        waited += 1
        if 12 * size * waited >= active * active:  # the sweeps have cost about as much as solving would
            waited = 0
            while not _step_on_face(work, size):
                pass
    return False


@inner_kernel
def _step_on_face(work: Work, size: int) -> bool:
    """Go to the minimum over the non-zero coefficients with their signs held, or as far as the first that reaches 0."""
    trial, face, factor, step = work.trial, work.face, work.factor, work.spare
    count = 0
    for a in range(size):
        if trial[a] != 0.0:
            face[count] = a
            count += 1
    # Cholesky's factor, with the reciprocals of its diagonal, and forward substitution in the same pass.
    for i in range(count):
        a, row = face[i], factor[i]
        whole = max(work.hessian[a, a] + work.l2[a], 1e-14)
        pivot, pull = whole, work.residual[a] - math.copysign(work.l1[a], trial[a]) - work.l2[a] * trial[a]
        for j in range(i):
            value, earlier = work.hessian[a, face[j]], factor[j]
            for k in range(j):
                value -= row[k] * earlier[k]
            row[j] = value * earlier[j]
            pivot -= row[j] * row[j]
            pull -= row[j] * step[j]
        if pivot > ALIASED * whole:
            row[i] = 1.0 / math.sqrt(pivot)
            step[i] = pull * row[i]
        else:
            # Earlier columns can do this one's work, so it stays out of the factor. At an equal price they take over;
            # otherwise the long step that trades one for the others ends where a coefficient reaches 0.
            row[i] = 0.0
            step[i] = -trial[a] if abs(pull) <= slack(work.l1[a]) else pull / max(ALIASED * whole, -pivot)
    share, blocker = 1.0, -1
    for i in range(count - 1, -1, -1):
        a, row = face[i], factor[i]
        move = step[i] = step[i] * row[i] if row[i] > 0.0 else step[i]
        for j in range(i):
            step[j] -= row[j] * move
        if work.l1[a] > 0.0 and -move / trial[a] * share > 1.0:
            share, blocker = -trial[a] / move, a
    for i in range(count):
        a = face[i]
        change = -trial[a] if a == blocker else share * step[i]
        trial[a] += change
        for b in range(size):
            work.residual[b] -= change * work.hessian[a, b]
    return blocker < 0

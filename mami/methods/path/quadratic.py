"""Minimises a quadratic plus the elastic net's penalty: coordinate descent finds the signs, Cholesky the values.

With d = trial - base, the objective is  d'Hd/2 - gradient'd + sum l1 |trial| + sum l2 trial^2/2.

The face is the set of coefficients that are not 0. The factor of its H + diag(l2) is updated as they come and go, and
outlives a call, so that a least squares path factorises only once.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.numerics.cholesky import ALIASED, next_pivot, solve_lower, solve_upper
from mami.numerics.compiled import address_of, caller, inner_kernel
from mami.numerics.downdating import remove_row
from mami.numerics.vector import dot, linear_predictor

_MOST_SWEEPS = 2000
_LEAST_CURVATURE = 1e-14
_RELATIVE_SLACK = 1e-9
_ABSOLUTE_SLACK = 1e-13
_NEGLIGIBLE = 1e-2  # of the tolerance: a change that is not worth a pass over the Hessian's row
_SWEEP_COST = 12  # a sweep takes about this times size x active, where a factorisation takes active^3
_NONE = -1


class QuadraticState(NamedTuple):
    """The quadratic approximation around `base`, and room to minimise it.

    Entry a of a vector belongs to column `columns[a]`. The first `size` columns are the working set; the others have
    coefficients of 0, and no place in `hessian`.
    """

    columns: Ints
    hessian: Floats  # (room, room), as is the next
    factor: Floats
    base: Floats
    gradient: Floats  # of the log-likelihood, at `base`
    trial: Floats
    residual: Floats  # the quadratic's gradient at `trial`
    l1: Floats
    l2: Floats
    spare: Floats
    before: Floats  # `trial` when `residual` was last brought up to date
    factored: Flags
    face_size: Ints  # (1,)
    face: Ints  # the factor's columns, in its order, which the next two follow
    pull: Floats  # L^-1 times the objective's downhill gradient
    step: Floats
    moved: Ints


def new_work(columns: Ints, room: int) -> QuadraticState:
    """`room` is the most columns that the working set can hold."""
    total = len(columns)
    return QuadraticState(
        columns=columns,
        hessian=np.empty((room, room)),
        factor=np.empty((room, room)),
        base=np.zeros(total),
        gradient=np.zeros(total),
        trial=np.zeros(total),
        residual=np.zeros(total),
        l1=np.zeros(total),
        l2=np.zeros(total),
        spare=np.zeros(total),
        before=np.zeros(total),
        factored=np.zeros(total, dtype=bool),
        face_size=np.zeros(1, dtype=np.int64),
        face=np.zeros(total, dtype=np.int64),
        pull=np.zeros(total),
        step=np.zeros(total),
        moved=np.zeros(total, dtype=np.int64),
    )


_MINIMISE = numba.int64(numba.typeof(new_work(np.arange(2), 2)), numba.int64, numba.float64)
minimise_at = caller(_MINIMISE)  # in a kernel: minimise_at(address, work, size, tolerance)


def minimiser_address() -> int:
    return address_of(_minimise, _MINIMISE, lean=True)


@inner_kernel
def slack(l1: float) -> float:
    """A gradient within this of its penalty equals it but for rounding, as that of a repeated column does."""
    return _RELATIVE_SLACK * l1 + _ABSOLUTE_SLACK


@inner_kernel
def forget_factor(work: QuadraticState) -> None:
    """Call this whenever `hessian` or `l2` changes."""
    for i in range(work.face_size[0]):
        work.factored[work.face[i]] = False
    work.face_size[0] = 0


def _minimise(work: QuadraticState, size: int, tolerance: float) -> int:
    """Put the minimum into `trial`, and say whether it was reached: no coordinate moves by more than `tolerance`."""
    for a in range(size):
        work.trial[a] = work.base[a]
        work.residual[a] = work.gradient[a]
    solving_pays = work.face_size[0] > 0
    for sweeps in range(1, _MOST_SWEEPS + 1):
        if solving_pays:
            while not _minimise_on_face(work, size):
                pass
        # At the face's minimum only a zero can gain. The sweep over all of them is then a mere check.
        zeros_only = solving_pays
        largest = _sweep(work, size, zeros_only, tolerance)
        if largest <= tolerance and zeros_only:
            largest = _sweep(work, size, False, tolerance)
        if largest <= tolerance:
            return True
        active = 0
        for a in range(size):
            active += work.trial[a] != 0.0
        solving_pays = solving_pays or _SWEEP_COST * size * sweeps >= active * active
    return False


@inner_kernel
def _sweep(work: QuadraticState, size: int, zeros_only: bool, tolerance: float) -> float:
    """One pass of coordinate descent. Returns the largest change."""
    residual = work.residual
    largest = 0.0
    for a in range(size):
        l1 = work.l1[a]
        old = work.trial[a]
        if old == 0.0 and abs(residual[a]) <= l1 + slack(l1):
            continue
        if old != 0.0 and zeros_only:
            continue
        row = work.hessian[a]
        curvature = max(row[a], _LEAST_CURVATURE)
        pull = residual[a] + curvature * old
        new = 0.0
        if abs(pull) > l1:
            new = (pull - math.copysign(l1, pull)) / (curvature + work.l2[a])
        change = new - old
        if new != 0.0 and abs(change) <= _NEGLIGIBLE * tolerance:
            continue
        work.trial[a] = new
        for b in range(size):
            residual[b] -= change * row[b]
        largest = max(largest, abs(change))
    return largest


@inner_kernel
def _minimise_on_face(work: QuadraticState, size: int) -> bool:
    """Go to the minimum over the non-zero coefficients with their signs held, dropping each that reaches 0.

    False if an aliased column has changed the face, so that it must be called again.
    """
    for a in range(size):
        work.before[a] = work.trial[a]
    for i in range(work.face_size[0] - 1, -1, -1):
        if work.trial[work.face[i]] == 0.0:
            _leave_face(work, i)
    for i in range(work.face_size[0]):
        work.pull[i] = _downhill(work, work.face[i])
    solve_lower(work.factor, work.face_size[0], work.pull)
    for a in range(size):
        if work.trial[a] != 0.0 and not work.factored[a] and not _enter_face(work, a):
            _update_residual(work, size)
            return False

    while True:
        count = work.face_size[0]
        for i in range(count):
            work.step[i] = work.pull[i]
        solve_upper(work.factor, count, work.step)
        share, blocker = _advance(work, count)
        if blocker == _NONE:
            break
        for i in range(count):
            work.pull[i] *= 1.0 - share
        _leave_face(work, blocker)
    _update_residual(work, size)
    return True


@inner_kernel
def _downhill(work: QuadraticState, a: int) -> float:
    """Minus the objective's derivative in a coefficient that is not 0."""
    return work.residual[a] - math.copysign(work.l1[a], work.trial[a]) - work.l2[a] * work.trial[a]


@inner_kernel
def _enter_face(work: QuadraticState, a: int) -> bool:
    """Add a column to the factor, unless it is aliased. False if trading it for the others took one of them to 0."""
    count = work.face_size[0]
    row = work.factor[count]
    for i in range(count):
        row[i] = work.hessian[a, work.face[i]]
    diagonal = max(work.hessian[a, a] + work.l2[a], _LEAST_CURVATURE)
    row[count] = diagonal
    pivot = next_pivot(work.factor, count)
    pull = _downhill(work, a) - dot(row[:count], work.pull)
    work.face[count] = a
    if pivot > ALIASED * diagonal:
        row[count] = 1.0 / math.sqrt(pivot)
        work.pull[count] = pull * row[count]
        work.factored[a] = True
        work.face_size[0] += 1
        return True

    # The face can do this column's work. At an equal price it takes over; otherwise the long step that trades one
    # for the other ends where a coefficient reaches 0.
    own_step = -work.trial[a]
    if abs(pull) > slack(work.l1[a]):
        own_step = pull / max(ALIASED * diagonal, -pivot)
    for i in range(count):
        work.step[i] = -own_step * row[i]
    solve_upper(work.factor, count, work.step)
    work.step[count] = own_step
    return _advance(work, count + 1)[1] == _NONE


@inner_kernel
def _leave_face(work: QuadraticState, position: int) -> None:
    count = work.face_size[0]
    remove_row(work.factor, count, position, work.pull, work.spare, work.step)
    work.factored[work.face[position]] = False
    for i in range(position, count - 1):
        work.face[i] = work.face[i + 1]
    work.face_size[0] -= 1


@inner_kernel
def _advance(work: QuadraticState, count: int) -> tuple[float, int]:
    """Take `step` until a penalised coefficient reaches 0. Returns the share taken, and its place in the face."""
    share = 1.0
    blocker = _NONE
    for i in range(count):
        a = work.face[i]
        reached = work.trial[a] + share * work.step[i]
        if reached * work.before[a] < 0.0 and work.l1[a] > 0.0:
            share = max(-work.trial[a] / work.step[i], 0.0)
            blocker = i
    for i in range(count):
        work.trial[work.face[i]] += share * work.step[i]
    if blocker != _NONE:
        work.trial[work.face[blocker]] = 0.0
    return share, blocker


@inner_kernel
def _update_residual(work: QuadraticState, size: int) -> None:
    """residual -= H (trial - before)."""
    count = 0
    for a in range(size):
        if work.trial[a] != work.before[a]:
            work.moved[count] = a
            work.spare[count] = work.before[a] - work.trial[a]
            count += 1
    residual = work.residual[:size]
    linear_predictor(work.hessian, work.moved[:count], work.spare, residual, residual)

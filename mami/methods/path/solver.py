"""Follows the path by proximal Newton steps, for any likelihood of `mami.families`.

At each penalty it maximises  l(b) - sum l1 |b| - sum l2 b^2/2.  The quadratic approximation that settled one penalty
predicts the next solution, changes of sign included, and one gradient there corrects it. The Hessian follows by BFGS
updates, and is computed anew only when it has gone stale.
"""

from typing import NamedTuple

from mami.arrays import Floats
from mami.methods.path.quadratic import QuadraticState, forget_factor, minimise_at, slack
from mami.numerics.compiled import inner_kernel, lean_kernel
from mami.numerics.likelihood import GRADIENT, INFORMATION, Data, evaluate_at

SOLVED, UNSETTLED, NO_ROOM, PAUSED = range(4)
# Entries of PathArrays.place: the penalties solved, the working set's size, the null and the present log-likelihood,
# and how far the coefficients have moved on one Hessian.
STEP, SIZE, _NULL, _VALUE, _DRIFT = range(5)
_PROHIBITIVE = 1e150  # a penalty that leaves only the free columns
_SHORTEST_PATH = 5  # penalties before a path may end
_MOST_STEPS = 100
_MOST_HALVINGS = 60
_INNER_TOLERANCE = 1e-3  # the quadratic's, as a share of the path's
_ROUNDING = 1e-11  # of the log-likelihood
_NEARLY_ENTERING = 0.8  # of the strongest violation

# A step d has a length, max |d|, and a curvature, d'Hd.
_STALE_DRIFT = 0.5  # how far the coefficients may move on one Hessian
_SLOW_RATE = 0.2  # a step longer than this share of the last one calls for an exact Hessian
_TRUSTED_RATIO = 2.0  # between the curvature that was predicted and that which was seen
_CURVATURE_FOR_UPDATE = 1e-16  # below this, BFGS would divide rounding noise
_MOST_UPDATED = 25  # with more coefficients, an update costs a new factor, which is dearer than the steps that it saves
_FLAT_QUADRATIC = 1e-18
_FLAT = 1e-20
_SHORT_STEP = 1e-3
_DIVERGING_AFTER = 10  # steps
_DIVERGING_LENGTH = 0.1
_DIVERGING_CURVATURE = 1e-10


class PathProblem(NamedTuple):
    """One path in working units: columns standardised, and the likelihood scaled to a curvature near 1."""

    address: int  # of the family's `evaluate`
    minimiser: int
    quadratic: bool
    saturated: float  # the log-likelihood of a perfect fit
    l1: Floats  # by column, at a penalty of 1
    l2: Floats
    entry: Floats  # a column's gradient times this is the penalty at which it enters
    tolerance: float


class Ending(NamedTuple):
    """A path ends once the explained share R passes `most`, or gains under `gain + share R` in `lag` steps."""

    most: float
    lag: int
    gain: float
    share: float


class PathArrays(NamedTuple):
    """The path as it is filled in. Unless they are `given`, `penalties` start as shares of the first."""

    given: bool
    penalties: Floats
    coefs: Floats  # (penalties, columns), zeros
    explained: Floats  # (penalties,): the share of the null deviance
    place: Floats  # (5,): where the solver has paused


@lean_kernel
def follow(
    task: PathProblem, data: Data, work: QuadraticState, ending: Ending, path: PathArrays, count: int, least: float
) -> int:
    """Fill the path on from its `place`, and pause after `count` penalties, or after one that is at most `least`.

    Returns why it stopped. If that is UNSETTLED, the row after the solved ones holds the best point found.
    """
    columns = work.columns
    place = path.place
    size = int(place[SIZE])
    if place[STEP] == 0:
        place[_NULL] = evaluate_at(
            task.address, data, columns[:size], work.base, INFORMATION, work.gradient, work.hessian
        )
        place[_VALUE] = place[_NULL]
    value = place[_VALUE]
    drift = place[_DRIFT]
    for step in range(int(place[STEP]), len(path.penalties)):
        if step >= count or (step > 0 and path.penalties[step - 1] <= least):
            place[SIZE] = size
            place[_VALUE] = value
            place[_DRIFT] = drift
            return PAUSED
        opening = step == 0 and not path.given
        _set_penalty(task, work, path.penalties[step], opening)
        while True:
            value, reached, drift, settled = _settle(task, data, work, size, value, drift)
            if not settled or (size == len(columns) and not opening):
                break
            for a in range(size):
                work.base[a] = work.trial[a]
            value = evaluate_at(task.address, data, columns, work.base, GRADIENT, work.gradient, work.hessian)
            if opening:
                break
            wider = _widen(work, size)
            if wider == size:
                break
            if wider > len(work.hessian):
                return NO_ROOM
            size = wider
            drift = 0.0
            evaluate_at(task.address, data, columns[:size], work.base, INFORMATION, work.gradient, work.hessian)
            if not task.quadratic:
                forget_factor(work)

        best = work.trial if settled else work.base
        for a in range(size):
            path.coefs[step, columns[a]] = best[a]
        if opening:
            _scale_penalties(task, work, path.penalties)
        if not settled:
            return UNSETTLED
        path.explained[step] = (reached - place[_NULL]) / (task.saturated - place[_NULL])
        place[STEP] = step + 1
        if not path.given and _has_ended(path, step, ending):
            return SOLVED
    return SOLVED


@inner_kernel
def _set_penalty(task: PathProblem, work: QuadraticState, penalty: float, opening: bool) -> None:
    """A path of its own opens with the null model, even for ridge."""
    for a in range(len(work.columns)):
        column = work.columns[a]
        work.l1[a] = task.l1[column] * penalty
        if opening:
            work.l1[a] = task.entry[column] * _PROHIBITIVE
        work.l2[a] = task.l2[column] * penalty
        if task.l2[column] != 0.0:
            forget_factor(work)


@inner_kernel
def _scale_penalties(task: PathProblem, work: QuadraticState, penalties: Floats) -> None:
    """Multiply the shares by the penalty at which the first column enters."""
    first = 0.0
    for a in range(len(work.columns)):
        if abs(work.gradient[a]) > slack(0.0):
            first = max(first, abs(work.gradient[a]) * task.entry[work.columns[a]])
    for step in range(len(penalties)):
        penalties[step] *= first


@inner_kernel
def _has_ended(path: PathArrays, step: int, ending: Ending) -> bool:
    if path.penalties[0] == 0.0:
        return True
    if step + 1 < _SHORTEST_PATH:
        return False
    explained = path.explained[step]
    gained = explained - path.explained[step - ending.lag]
    return explained > ending.most or gained < ending.gain + ending.share * explained


@inner_kernel
def _settle(
    task: PathProblem, data: Data, work: QuadraticState, size: int, value: float, drift: float
) -> tuple[float, float, float, bool]:
    """Solve one penalty into `trial`.

    Returns the log-likelihoods at `base` and `trial`, the drift since the last exact Hessian, and whether it settled.
    """
    previous_length = 0.0
    for iteration in range(_MOST_STEPS):
        minimised = minimise_at(task.minimiser, work, size, _INNER_TOLERANCE * task.tolerance) > 0
        length, curvature, gain = _measure_step(work, size)
        if not abs(gain) < _PROHIBITIVE:  # rounding has ruined the step
            break
        if task.quadratic:
            _move_base(work, size, work.residual)
            return value + gain, value + gain, drift, minimised or curvature < _FLAT_QUADRATIC
        if iteration >= _DIVERGING_AFTER and length > _DIVERGING_LENGTH and curvature < _DIVERGING_CURVATURE:
            break
        stalled = iteration > 2 and abs(curvature) < _FLAT and length < _SHORT_STEP
        if length <= task.tolerance or stalled:
            return value, value + gain, drift, True

        slow = iteration >= 2 and length > _SLOW_RATE * previous_length
        stale = slow or drift + length > _STALE_DRIFT
        reached, renewed, improved = _search_line(task, data, work, size, value, stale)
        updates = work.face_size[0] <= _MOST_UPDATED
        if renewed or updates:
            forget_factor(work)
        if not improved:
            break
        drift += length
        if renewed:
            drift = 0.0
        elif updates and curvature > _CURVATURE_FOR_UPDATE and not _update_hessian(work, size, curvature):
            drift = _STALE_DRIFT
        _move_base(work, size, work.spare)
        value = reached
        previous_length = length
    return value, value, drift, False


@inner_kernel
def _measure_step(work: QuadraticState, size: int) -> tuple[float, float, float]:
    """From `base` to `trial`: the length, the curvature, and the quadratic's gain in log-likelihood."""
    length = 0.0
    curvature = 0.0
    gain = 0.0
    for a in range(size):
        move = work.trial[a] - work.base[a]
        length = max(length, abs(move))
        curvature += move * (work.gradient[a] - work.residual[a])
        gain += move * (work.gradient[a] + work.residual[a]) / 2
    return length, curvature, gain


@inner_kernel
def _move_base(work: QuadraticState, size: int, gradient: Floats) -> None:
    for a in range(size):
        work.base[a] = work.trial[a]
        work.gradient[a] = gradient[a]


@inner_kernel
def _search_line(
    task: PathProblem, data: Data, work: QuadraticState, size: int, value: float, renew: bool
) -> tuple[float, bool, bool]:
    """Halve the step until the penalised likelihood rises, and leave the gradient at `trial` in `spare`.

    Returns the log-likelihood there, whether the Hessian was computed anew, and whether it rose.
    """
    base = work.base
    trial = work.trial
    for _ in range(_MOST_HALVINGS):
        order = INFORMATION if renew else GRADIENT
        reached = evaluate_at(task.address, data, work.columns[:size], trial, order, work.spare, work.hessian)
        rise = reached - value
        for a in range(size):
            rise -= work.l1[a] * (abs(trial[a]) - abs(base[a]))
            rise -= work.l2[a] * (trial[a] ** 2 - base[a] ** 2) / 2
        if rise >= -_ROUNDING * (1.0 + abs(value)):
            return reached, renew, True
        for a in range(size):
            trial[a] = (trial[a] + base[a]) / 2
        renew = True
    return value, renew, False


@inner_kernel
def _update_hessian(work: QuadraticState, size: int, predicted: float) -> bool:
    """BFGS: H += y y'/(d'y) - Hd d'H/(d'Hd), y being the fall of the gradient, which at `trial` is in `spare`.

    False, with H as it was, if the curvature d'y is too far from the `predicted` d'Hd.
    """
    gradient = work.gradient
    fresh = work.spare
    residual = work.residual
    seen = 0.0
    for a in range(size):
        seen += (work.trial[a] - work.base[a]) * (gradient[a] - fresh[a])
    if not predicted / _TRUSTED_RATIO < seen < predicted * _TRUSTED_RATIO:
        return False
    for a in range(size):
        found = (gradient[a] - fresh[a]) / seen
        expected = (gradient[a] - residual[a]) / predicted
        for b in range(size):
            work.hessian[a, b] += found * (gradient[b] - fresh[b]) - expected * (gradient[b] - residual[b])
    return True


@inner_kernel
def _widen(work: QuadraticState, size: int) -> int:
    """If a column outside the working set should enter, take in the strongest, with those that soon will."""
    total = len(work.columns)
    violated = False
    strongest = 1.0
    for a in range(size, total):
        if abs(work.gradient[a]) > work.l1[a] + slack(work.l1[a]):
            violated = True
            if work.l1[a] > 0.0:
                strongest = max(strongest, abs(work.gradient[a]) / work.l1[a])
    if not violated:
        return size
    for a in range(size, total):
        if abs(work.gradient[a]) > _NEARLY_ENTERING * strongest * work.l1[a]:
            _swap_columns(work, size, a)
            size += 1
    return size


@inner_kernel
def _swap_columns(work: QuadraticState, a: int, b: int) -> None:
    work.columns[a], work.columns[b] = work.columns[b], work.columns[a]
    work.l1[a], work.l1[b] = work.l1[b], work.l1[a]
    work.l2[a], work.l2[b] = work.l2[b], work.l2[a]

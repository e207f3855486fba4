"""Follows the path by proximal Newton steps, for any likelihood of `mami.families`.

The quadratic approximation that settled one penalty predicts the next solution, changes of sign included, and one
gradient there corrects it. The Hessian follows by BFGS updates, and is computed anew only when it has gone stale.
"""

from typing import NamedTuple

from mami.arrays import Floats
from mami.methods.path.quadratic import Work, minimise_at, slack
from mami.numerics.compiled import inner_kernel, lean_kernel
from mami.numerics.likelihood import GRADIENT, INFORMATION, Data, evaluate_at

SOLVED, UNSETTLED, NO_ROOM = range(3)
_PROHIBITIVE = 1e150  # a penalty that leaves only the free columns
_MOST_STEPS, _MOST_HALVINGS = 100, 60
_STALE_DRIFT = 0.5  # how far the coefficients may move on one Hessian
_SHORTEST = 5  # penalties on a path before it may end


class Task(NamedTuple):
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


@lean_kernel
def follow(
    task: Task, data: Data, work: Work, size: int, ending: Ending, given: bool, penalties: Floats, coefs: Floats,
    explained: Floats,
) -> tuple[int, int]:  # fmt: skip
    """Fill `coefs` (penalties, columns), and return how many are solved and why not more.

    Unless they are `given`, `penalties` are shares of the first, and are scaled in place. The row after the solved
    ones holds the best point found if the status is UNSETTLED. `size` columns make the first working set.
    """
    columns, total = work.columns, len(work.columns)
    null = value = evaluate_at(task.address, data, columns[:size], work.base, INFORMATION, work.gradient, work.hessian)
    drift = 0.0
    for step in range(len(penalties)):
        opening = step == 0 and not given
        for a in range(total):
            column = columns[a]
            work.l1[a] = task.entry[column] * _PROHIBITIVE if opening else task.l1[column] * penalties[step]
            work.l2[a] = task.l2[column] * penalties[step]
        while True:
            value, reached, drift, settled = _settle(task, data, work, size, value, drift)
            if not settled or (size == total and not opening):
                break
            for a in range(size):
                work.base[a] = work.trial[a]
            value = evaluate_at(task.address, data, columns, work.base, GRADIENT, work.gradient, work.hessian)
            wider = size if opening else _widen(work, size)
            if wider == size:
                break
            if wider > len(work.hessian):
                return step, NO_ROOM
            size, drift = wider, 0.0
            evaluate_at(task.address, data, columns[:size], work.base, INFORMATION, work.gradient, work.hessian)
        for a in range(size):
            coefs[step, columns[a]] = work.trial[a] if settled else work.base[a]
        if opening:
            first = 0.0
            for a in range(total):
                if abs(work.gradient[a]) > slack(0.0):
                    first = max(first, abs(work.gradient[a]) * task.entry[columns[a]])
            for later in range(len(penalties)):
                penalties[later] *= first
        if not settled:
            return step, UNSETTLED
        share = explained[step] = (reached - null) / (task.saturated - null)
        if not given:
            if penalties[0] == 0.0:
                return 1, SOLVED
            if step + 1 >= _SHORTEST and (
                share > ending.most or share - explained[step - ending.lag] < ending.gain + ending.share * share
            ):
                return step + 1, SOLVED
    return len(penalties), SOLVED


@inner_kernel
def _settle(
    task: Task, data: Data, work: Work, size: int, value: float, drift: float
) -> tuple[float, float, float, bool]:
    """Solve one penalty into `trial`.

    Returns the log-likelihoods at `base` and `trial`, the drift since the last exact Hessian, and whether it settled.
    """
    base, trial, gradient, residual, fresh = work.base, work.trial, work.gradient, work.residual, work.spare
    columns, previous = work.columns[:size], 0.0
    for iteration in range(_MOST_STEPS):
        exact = minimise_at(task.minimiser, work, size, 1e-3 * task.tolerance) > 0
        longest = bend = gain = 0.0
        for a in range(size):
            move = trial[a] - base[a]
            longest = max(longest, abs(move))
            bend += move * (gradient[a] - residual[a])
            gain += move * (gradient[a] + residual[a]) / 2
        if not abs(gain) < _PROHIBITIVE:  # rounding has ruined the step
            break
        if task.quadratic:
            for a in range(size):
                base[a], gradient[a] = trial[a], residual[a]
            return value + gain, value + gain, drift, exact or bend < 1e-18
        if iteration >= 10 and longest > 0.1 and bend < 1e-10:  # long steps that gain nothing: no finite solution
            break
        if longest <= task.tolerance or (iteration > 2 and abs(bend) < 1e-20 and longest < 1e-3):
            return value, value + gain, drift, True
        renew = drift + longest > _STALE_DRIFT or (iteration >= 2 and longest > 0.2 * previous)
        improved = False
        for _ in range(_MOST_HALVINGS):
            order = INFORMATION if renew else GRADIENT
            reached = evaluate_at(task.address, data, columns, trial, order, fresh, work.hessian)
            rise = reached - value
            for a in range(size):
                rise -= work.l1[a] * (abs(trial[a]) - abs(base[a])) + work.l2[a] * (trial[a] ** 2 - base[a] ** 2) / 2
            improved = rise >= -1e-11 * (1.0 + abs(value))
            if improved:
                break
            for a in range(size):
                trial[a] = (trial[a] + base[a]) / 2
            renew = True
        if not improved:
            break
        drift = 0.0 if renew else drift + longest
        if not renew and bend > 1e-16 and not _update_hessian(work, size, bend):
            drift = _STALE_DRIFT
        for a in range(size):
            base[a], gradient[a] = trial[a], fresh[a]
        value, previous = reached, longest
    return value, value, drift, False


@inner_kernel
def _update_hessian(work: Work, size: int, bend: float) -> bool:
    """BFGS, from the gradient at `trial` in `spare`. False if the curvature was too far from the predicted `bend`."""
    gradient, fresh, residual = work.gradient, work.spare, work.residual
    seen = 0.0
    for a in range(size):
        seen += (work.trial[a] - work.base[a]) * (gradient[a] - fresh[a])
    if not 0.5 * bend < seen < 2.0 * bend:
        return False
    for a in range(size):
        found, expected = (gradient[a] - fresh[a]) / seen, (gradient[a] - residual[a]) / bend
        for b in range(size):
            work.hessian[a, b] += found * (gradient[b] - fresh[b]) - expected * (gradient[b] - residual[b])
    return True


@inner_kernel
def _widen(work: Work, size: int) -> int:
    """If a column outside the working set should enter, take in the strongest, with those that soon will."""
    columns, gradient, l1, l2 = work.columns, work.gradient, work.l1, work.l2
    wanted, worst = False, 1.0
    for a in range(size, len(columns)):
        if abs(gradient[a]) > l1[a] + slack(l1[a]):
            wanted = True
            if l1[a] > 0.0:
                worst = max(worst, abs(gradient[a]) / l1[a])
    if wanted:
        for a in range(size, len(columns)):
            if abs(gradient[a]) > 0.8 * worst * l1[a]:
                columns[size], columns[a] = columns[a], columns[size]
                l1[size], l1[a] = l1[a], l1[size]
                l2[size], l2[a] = l2[a], l2[size]
                size += 1
    return size

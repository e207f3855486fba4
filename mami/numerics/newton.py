"""Newton's method for any family, started from a larger model's quadratic approximation where one is at hand."""

import math
from typing import NamedTuple

import numba
import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.numerics.cholesky import find_estimable, invert
from mami.numerics.compiled import address_of, caller, inner_kernel, lean_kernel
from mami.numerics.likelihood import EVALUATE, GRADIENT, INFORMATION, MEAT, Data, evaluate_at
from mami.numerics.vector import clear

CONVERGED, SEPARATED, FAILED, UNSTARTED = range(4)
FULL, OTHER = 0, 1  # slots: the full model stays in the first, where every other fit can start from it
EXACT = 1e-7  # the least distance from the maximum that is asked for, in standard errors
_MAX_STEPS = 150


class Problem(NamedTuple):
    """A `Likelihood` as the kernels take it."""

    address: int  # of the family's `evaluate`
    solver: int  # of `_solve`
    data: Data
    gram: Floats
    start: Floats
    constant: float
    most_rank: int  # a model of this rank has no residual degrees of freedom
    quadratic: bool
    robust: bool
    inflation: Floats
    dispersion: float  # 0 unless it is taken as known
    weight_unit: float  # tiny weights must not pass for convergence


class Fits(NamedTuple):
    """Slots for fits, in working units. A column that is not `kept` has zeros."""

    coef: Floats  # (slots, p)
    inverse: Floats  # (slots, p, p): the inverse information
    sandwich: Floats  # the same shape if the likelihood is robust; else `inverse` itself
    kept: Flags  # (slots, p): wanted and not aliased
    diverging: Flags  # (slots, p)
    value: Floats  # of `evaluate`
    distance: Floats  # from the maximum at the last evaluation, in standard errors
    own_inverse: Flags  # computed at this fit, not inherited
    sound: Flags  # smaller models may start from it
    aliased: Flags  # some wanted column is not kept
    status: Ints
    rank: Ints
    columns: Ints  # work space, as are the next two
    vectors: Floats
    matrices: Floats


def empty_fits(slots: int, p: int, robust: bool) -> Fits:
    inverse = np.empty((slots, p, p))
    flags, counts = np.zeros((3, slots), dtype=bool), np.zeros((2, slots), dtype=np.int64)
    return Fits(
        np.zeros((slots, p)), inverse, np.empty_like(inverse) if robust else inverse,
        np.zeros((slots, p), dtype=bool), np.zeros((slots, p), dtype=bool), np.zeros(slots), np.zeros(slots),
        flags[0], flags[1], flags[2], counts[0], counts[1],
        np.empty(p, dtype=np.int64), np.empty((3, p)), np.empty((2, p, p)),
    )  # fmt: skip


_INTEGER, _REAL, _FLAG = numba.int64, numba.float64, numba.boolean
_VECTOR, _MATRIX = _REAL[::1], _REAL[:, ::1]
_PROBLEM = numba.types.NamedTuple(
    (_INTEGER, _INTEGER, EVALUATE.args[0], _MATRIX, _VECTOR, _REAL, _INTEGER, _FLAG, _FLAG, _VECTOR, _REAL, _REAL),
    Problem,
)
_SOLVE = _INTEGER(_PROBLEM, numba.typeof(empty_fits(2, 2, False)), _INTEGER, _REAL, _FLAG)
_solve_at = caller(_SOLVE)


def solver_address() -> int:
    return address_of(_solve, _SOLVE, lean=True)


@lean_kernel
def evaluate_once(
    address: int, data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats
) -> float:
    return evaluate_at(address, data, columns, coef, order, gradient, matrix)


@inner_kernel
def loglik_of(problem: Problem, value: float) -> float:
    """The log-likelihood; with a known dispersion, divided by it."""
    if not problem.quadratic:
        return (value + problem.constant) / (problem.dispersion if problem.dispersion else 1.0)
    if problem.dispersion:
        return value / problem.dispersion
    # An exact fit leaves only rounding noise, which must not rank the candidates.
    return problem.constant - problem.most_rank / 2 * math.log(max(-2.0 * value, 1e-26 * problem.most_rank))


@lean_kernel
def dispersion_of(problem: Problem, value: float, rank: int) -> float:
    """The factor that turns the inverse information into the covariance."""
    if problem.dispersion:
        return problem.dispersion
    if problem.quadratic:
        return max(-2.0 * value, 0.0) / (problem.most_rank - rank) if rank < problem.most_rank else math.nan
    return problem.inflation[rank]


@inner_kernel
def start_fit(problem: Problem, fits: Fits, slot: int, wanted: Flags, parent: int) -> None:
    """Set a slot up for the wanted columns, a subset of those of slot `parent` (-1 for none)."""
    kept, p = fits.kept[slot], len(wanted)
    count = 0
    for j in range(p):
        kept[j] = wanted[j]
        count += wanted[j]
    rank = count
    if parent < 0 or fits.aliased[parent]:
        rank = find_estimable(problem.gram, wanted, problem.most_rank, kept, fits.columns, fits.matrices[0])
    fits.rank[slot], fits.aliased[slot] = rank, rank < count
    fits.status[slot], fits.distance[slot] = UNSTARTED, math.inf
    fits.own_inverse[slot] = fits.sound[slot] = False
    if parent < 0 or not fits.sound[parent]:
        return
    if (fits.rank[parent] - rank) * p * p > 8 * problem.data.x.shape[1] * (rank + 4) ** 2:
        return  # so many columns leave that starting afresh is quicker
    for j in range(p):
        if kept[j] and not fits.kept[parent, j]:
            return
    source = parent
    for j in range(p):
        if fits.kept[parent, j] and not kept[j]:
            _drop_column(fits, source, slot, j)
            source = slot
    if source == parent:
        return  # only aliased columns left: rare enough to start afresh
    fits.status[slot], fits.sound[slot] = CONVERGED, True
    if problem.quadratic:
        fits.distance[slot], fits.own_inverse[slot] = 0.0, True


@inner_kernel
def _drop_column(fits: Fits, source: int, slot: int, j: int) -> None:
    """Maximise the source's quadratic approximation with coefficient j at 0: one sweep."""
    inverse, out, row, p = fits.inverse[source], fits.inverse[slot], fits.vectors[0], fits.coef.shape[1]
    for a in range(p):
        row[a] = inverse[j, a]
    precision = 1.0 / row[j]
    pull = fits.coef[source, j] * precision
    fits.value[slot] = fits.value[source] - 0.5 * pull * fits.coef[source, j]
    for a in range(p):
        fits.coef[slot, a] = fits.coef[source, a] - pull * row[a]
        ratio = row[a] * precision
        for b in range(p):
            out[a, b] = inverse[a, b] - ratio * row[b]
    fits.coef[slot, j] = 0.0
    for a in range(p):
        out[a, j] = out[j, a] = 0.0


@inner_kernel
def refine(problem: Problem, fits: Fits, slot: int, accuracy: float, own_inverse: bool) -> None:
    """Bring a slot within `accuracy` standard errors of its maximum. A fresh start always goes all the way."""
    settled = fits.distance[slot] <= accuracy and (fits.own_inverse[slot] or not own_inverse)
    while fits.status[slot] == UNSTARTED or (fits.status[slot] == CONVERGED and not settled):
        cold = fits.status[slot] == UNSTARTED
        status = _solve_at(
            problem.solver, problem, fits, slot, EXACT if cold or accuracy < EXACT else accuracy, own_inverse or cold
        )
        fits.status[slot], settled = status if cold or status == CONVERGED else UNSTARTED, True


def _solve(problem: Problem, fits: Fits, slot: int, accuracy: float, own_inverse: bool) -> int:
    """Iterate, keeping an inherited inverse for as long as it gains a digit a step. Returns the status."""
    cold, k = fits.status[slot] == UNSTARTED, fits.rank[slot]
    columns, coef, gradient, step = fits.columns[:k], fits.vectors[0][:k], fits.vectors[1][:k], fits.vectors[2][:k]
    matrix, inverse = fits.matrices[0], fits.matrices[1]
    _gather(fits, slot, cold, problem.start)
    fresh, status, halvings = cold or (own_inverse and fits.distance[slot] <= 30 * accuracy), FAILED, 0
    best, distance, longest = -math.inf, math.inf, 0.0
    for _ in range(_MAX_STEPS):
        order = INFORMATION if fresh else GRADIENT
        value = evaluate_at(problem.address, problem.data, columns, coef, order, gradient, matrix)
        if not (value >= best - 1e-10 * (problem.weight_unit + abs(best)) and abs(value) < math.inf):
            halvings, fresh = halvings + 1, True
            share = 1.0 if halvings > 60 else 0.5
            for a in range(k if best > -math.inf else 0):
                coef[a] -= share * step[a]
                step[a] *= 0.5
            if best == -math.inf or halvings > 60:
                break
            continue
        if fresh:
            invert(matrix, k, inverse)
        gain = longest = 0.0
        for a in range(k):
            step[a] = 0.0
            for b in range(k):
                step[a] += inverse[a, b] * gradient[b]
            gain, longest = gain + step[a] * gradient[a], max(longest, abs(step[a]))
        rate = math.sqrt(abs(gain) / problem.weight_unit) / distance
        best, distance = value, math.sqrt(abs(gain) / problem.weight_unit)
        # Near a finite maximum the distance collapses. Under separation it shrinks by e^-1/2 while the steps stay long.
        if fresh and distance < 1e-4 and rate > 0.3 and longest > 1e-3 and not problem.quadratic:
            status = SEPARATED
            break
        for a in range(k):
            coef[a] += step[a]
        stalled = fresh and distance < 1e-4 and rate > 0.9  # at the level of rounding noise
        fresh |= problem.quadratic
        if (distance <= accuracy or stalled) and (fresh or not own_inverse):
            status, best, distance = CONVERGED, value + gain / 2, min(distance, accuracy) * (not problem.quadratic)
            break
        nearly_there = own_inverse and distance * (rate if rate else 0.03) <= accuracy
        fresh = rate > 0.2 or ((nearly_there or (cold and distance > 1.0)) and not problem.quadratic)
    fits.value[slot], fits.distance[slot], fits.own_inverse[slot] = best, distance, fresh
    status = _scatter(problem, fits, slot, status, longest)
    if problem.robust and fresh and own_inverse:
        _sandwich(problem, fits, slot)
    return status


@inner_kernel
def _gather(fits: Fits, slot: int, cold: bool, start: Floats) -> None:
    """Copy the slot into the compact work space."""
    k = 0
    for j in range(len(start)):
        if fits.kept[slot, j]:
            fits.columns[k], fits.vectors[0, k] = j, start[j] if cold else fits.coef[slot, j]
            k += 1
    for a in range(k):
        for b in range(k):
            fits.matrices[1, a, b] = math.nan if cold else fits.inverse[slot, fits.columns[a], fits.columns[b]]


@inner_kernel
def _scatter(problem: Problem, fits: Fits, slot: int, status: int, longest_step: float) -> int:
    """Copy the work space back and mark the diverging columns. Returns the status."""
    columns, coef, step, k = fits.columns, fits.vectors[0], fits.vectors[2], fits.rank[slot]
    clear(fits.inverse[slot], len(problem.start))
    for j in range(len(problem.start)):
        fits.coef[slot, j], fits.diverging[slot, j] = 0.0, False
    largest = variance = 0.0
    for a in range(k):
        largest, variance = max(largest, abs(coef[a])), max(variance, fits.matrices[1, a, a])
        fits.coef[slot, columns[a]] = coef[a]
        for b in range(k):
            fits.inverse[slot, columns[a], columns[b]] = fits.matrices[1, a, b]
    overflowed = status == FAILED and largest > 30.0 and not problem.quadratic
    for a in range(k):
        running = abs(coef[a]) > 0.1 * largest if overflowed else abs(step[a]) > 0.01 * longest_step
        fits.diverging[slot, columns[a]] = running and status != CONVERGED
    # Sweeps from a nearly singular matrix would lose digits, which least squares never gets back.
    fits.sound[slot] = status == CONVERGED and variance * problem.weight_unit * problem.most_rank < 1e6
    return SEPARATED if overflowed else status


@inner_kernel
def _sandwich(problem: Problem, fits: Fits, slot: int) -> None:
    k = fits.rank[slot]
    columns, product, meat, inverse = fits.columns[:k], fits.vectors[1][:k], fits.matrices[0], fits.matrices[1]
    evaluate_at(problem.address, problem.data, columns, fits.vectors[0][:k], MEAT, product, meat)
    clear(fits.sandwich[slot], len(problem.start))
    for a in range(k):
        for b in range(k):
            product[b] = 0.0
            for c in range(k):
                product[b] += inverse[a, c] * meat[b, c]
        for b in range(k):
            for c in range(k):
                fits.sandwich[slot, columns[a], columns[b]] += product[c] * inverse[b, c]


@lean_kernel
def fit_columns(problem: Problem, fits: Fits, slot: int, wanted: Flags, parent: int, errors: bool) -> float:
    """One exact fit; returns its log-likelihood."""
    start_fit(problem, fits, slot, wanted, parent)
    refine(problem, fits, slot, EXACT if errors else 1e-5, errors)
    return loglik_of(problem, fits.value[slot])

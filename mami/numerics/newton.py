"""Fits on subsets of the columns, kept in slots, each started from a larger one's quadratic approximation."""

import math
from typing import NamedTuple

import numba
import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.numerics.cholesky import find_estimable, invert
from mami.numerics.compiled import address_of, caller, inner_kernel, lean_kernel
from mami.numerics.iteration import (
    COEF,
    CONVERGED,
    EXACT,
    FACTOR,
    FAILED,
    INVERSE,
    SCORE,
    SEPARATED,
    STEP,
    IterationControl,
    iterate,
    new_work,
)
from mami.numerics.likelihood import COUNT, EXAMPLE_DATA, INFORMATION, MEAT, NUMBER, Data, evaluate_at
from mami.numerics.vector import clear

UNSTARTED = FAILED + 1
# Slots. The full model stays in the first, where every other fit can start from it. A spare one comes last.
FULL = 0
OTHER = 1
SPARE = -1

_WITHOUT_ERRORS = 1e-5  # the accuracy of a fit whose covariance is not wanted
_NEAR_OPTIMUM = 30  # times the accuracy: one more step will do
_EXACT_FIT = 1e-26  # a mean squared residual that is only rounding
_OVERFLOWING = 30.0  # a working coefficient that has run away
_RUNNING_COEF = 0.1  # shares of the largest coefficient and of the longest step that mark a column as diverging
_RUNNING_STEP = 0.01
_NEARLY_SINGULAR = 1e6  # a variance, relative to that of an orthogonal column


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
    weight_unit: float
    penalised: int = 0  # the address of what the reported coefficients maximise, or 0 for the likelihood itself
    penaliser: int = 0  # of `_penalise`, which is compiled only then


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
    slots += 1
    inverse = np.empty((slots, p, p))
    sandwich = inverse
    if robust:
        sandwich = np.empty_like(inverse)
    vectors, matrices = new_work(p)
    return Fits(
        coef=np.zeros((slots, p)),
        inverse=inverse,
        sandwich=sandwich,
        kept=np.zeros((slots, p), dtype=bool),
        diverging=np.zeros((slots, p), dtype=bool),
        value=np.zeros(slots),
        distance=np.zeros(slots),
        own_inverse=np.zeros(slots, dtype=bool),
        sound=np.zeros(slots, dtype=bool),
        aliased=np.zeros(slots, dtype=bool),
        status=np.zeros(slots, dtype=np.int64),
        rank=np.zeros(slots, dtype=np.int64),
        columns=np.empty(p, dtype=np.int64),
        vectors=vectors,
        matrices=matrices,
    )


# It gives the types, which are the same for every likelihood.
EXAMPLE_PROBLEM = Problem(
    address=0,
    solver=0,
    data=EXAMPLE_DATA,
    gram=np.zeros((1, 1)),
    start=np.zeros(1),
    constant=0.0,
    most_rank=0,
    quadratic=False,
    robust=False,
    inflation=np.zeros(1),
    dispersion=0.0,
    weight_unit=0.0,
)
PROBLEM = numba.typeof(EXAMPLE_PROBLEM)
FITS = numba.typeof(empty_fits(2, 2, False))
_SOLVE = COUNT(PROBLEM, FITS, COUNT, NUMBER, numba.boolean)
_solve_at = caller(_SOLVE)
_PENALISE = COUNT(PROBLEM, FITS, COUNT)
_penalise_at = caller(_PENALISE)


def solver_address() -> int:
    return address_of(_solve, _SOLVE, lean=True)


def penaliser_address() -> int:
    return address_of(_penalise, _PENALISE, lean=True)


@inner_kernel
def loglik_of(problem: Problem, value: float) -> float:
    """The log-likelihood; with a known dispersion, divided by it."""
    if not problem.quadratic:
        value += problem.constant
    if problem.dispersion:
        value /= problem.dispersion
    elif problem.quadratic:
        # An exact fit leaves only rounding noise, which must not rank the candidates.
        residual_squares = max(-2.0 * value, _EXACT_FIT * problem.most_rank)
        value = problem.constant - problem.most_rank / 2 * math.log(residual_squares)
    return value


@lean_kernel
def dispersion_of(problem: Problem, value: float, rank: int) -> float:
    """The factor that turns a slot's `sandwich` into the covariance."""
    if problem.dispersion and not problem.robust:
        return problem.dispersion
    if problem.robust or not problem.quadratic:
        return problem.inflation[rank]
    if rank >= problem.most_rank:
        return math.nan
    return max(-2.0 * value, 0.0) / (problem.most_rank - rank)


@inner_kernel
def start_fit(problem: Problem, fits: Fits, slot: int, wanted: Flags, parent: int) -> None:
    """Set a slot up for the wanted columns, a subset of those of slot `parent` (-1 for none)."""
    kept = fits.kept[slot]
    p = len(wanted)
    count = 0
    for j in range(p):
        kept[j] = wanted[j]
        count += wanted[j]
    rank = count
    if parent < 0 or fits.aliased[parent]:
        rank = find_estimable(problem.gram, wanted, problem.most_rank, kept, fits.columns, fits.matrices[FACTOR])
    fits.rank[slot] = rank
    fits.aliased[slot] = rank < count
    fits.status[slot] = UNSTARTED
    fits.distance[slot] = math.inf
    fits.own_inverse[slot] = False
    fits.sound[slot] = False
    if parent < 0 or not fits.sound[parent]:
        return
    cost_of_sweeps = (fits.rank[parent] - rank) * p * p
    cost_of_fresh_start = 8 * problem.data.x.shape[1] * (rank + 4) ** 2
    if cost_of_sweeps > cost_of_fresh_start:
        return
    for j in range(p):
        if kept[j] and not fits.kept[parent, j]:
            return
    source = parent
    for j in range(p):
        if fits.kept[parent, j] and not kept[j]:
            drop_column(fits, source, slot, j)
            source = slot
    if source == parent:
        return  # only aliased columns left: rare enough to start afresh
    fits.status[slot] = CONVERGED
    fits.sound[slot] = True
    if problem.quadratic:
        fits.distance[slot] = 0.0
        fits.own_inverse[slot] = not problem.robust  # a sweep gives no sandwich


@inner_kernel
def drop_column(fits: Fits, source: int, slot: int, j: int) -> None:
    """Maximise the source's quadratic approximation with coefficient j at 0: one sweep.

    With V the inverse information: b - V[j] b[j] / V[j, j], and V - V[j] V[j]' / V[j, j].
    """
    inverse = fits.inverse[source]
    out = fits.inverse[slot]
    row = fits.vectors[COEF]
    p = fits.coef.shape[1]
    for a in range(p):
        row[a] = inverse[j, a]
    precision = 1.0 / row[j]
    multiplier = fits.coef[source, j] * precision
    fits.value[slot] = fits.value[source] - 0.5 * multiplier * fits.coef[source, j]
    for a in range(p):
        fits.coef[slot, a] = fits.coef[source, a] - multiplier * row[a]
        ratio = row[a] * precision
        for b in range(p):
            out[a, b] = inverse[a, b] - ratio * row[b]
    fits.coef[slot, j] = 0.0
    for a in range(p):
        out[a, j] = 0.0
        out[j, a] = 0.0


@inner_kernel
def refine(problem: Problem, fits: Fits, slot: int, accuracy: float, own_inverse: bool) -> None:
    """Bring a slot within `accuracy` standard errors of its maximum. A fresh start always goes all the way."""
    if fits.status[slot] == CONVERGED:
        if fits.distance[slot] <= accuracy and (fits.own_inverse[slot] or not own_inverse):
            return
        if _solve_at(problem.solver, problem, fits, slot, max(accuracy, EXACT), own_inverse) != CONVERGED:
            fits.status[slot] = UNSTARTED  # the start may be to blame
    if fits.status[slot] == UNSTARTED:
        fits.status[slot] = _solve_at(problem.solver, problem, fits, slot, EXACT, True)


@lean_kernel
def reported_slot(problem: Problem, fits: Fits, slot: int) -> int:
    """The slot with a fit's coefficients, covariance and status: under Firth's penalty a spare one, else its own.

    The likelihood that weights the fit stays in its own slot.
    """
    if not problem.penalised:
        return slot
    return _penalise_at(problem.penaliser, problem, fits, slot)


def _penalise(problem: Problem, fits: Fits, slot: int) -> int:
    spare = SPARE
    for j in range(len(problem.start)):
        fits.kept[spare, j] = fits.kept[slot, j]
        fits.coef[spare, j] = fits.coef[slot, j]
    fits.rank[spare] = fits.rank[slot]
    fits.aliased[spare] = fits.aliased[slot]
    fits.distance[spare] = math.inf
    fits.status[spare] = UNSTARTED
    if fits.status[slot] == CONVERGED:
        fits.status[spare] = CONVERGED
    refine(problem, fits, spare, EXACT, True)
    return spare


def _solve(problem: Problem, fits: Fits, slot: int, accuracy: float, own_inverse: bool) -> int:
    """Iterate on one slot. Returns the status."""
    cold = fits.status[slot] == UNSTARTED
    columns = fits.columns[: fits.rank[slot]]
    _gather(fits, slot, cold, problem.start)
    near_optimum = fits.distance[slot] <= _NEAR_OPTIMUM * accuracy
    fresh = cold or slot == SPARE or (own_inverse and near_optimum)
    address = problem.address
    if slot == SPARE:
        address = problem.penalised
    aim = IterationControl(accuracy, own_inverse, cold, fresh, problem.quadratic, problem.weight_unit)
    reached = iterate(address, problem.data, columns, fits.vectors, fits.matrices, aim)
    if slot == SPARE:  # the covariance is the likelihood's own
        _evaluate_in_place(problem, fits, columns, INFORMATION)
        invert(fits.matrices[FACTOR], len(columns), fits.matrices[INVERSE])
    fits.value[slot] = reached.value
    fits.distance[slot] = reached.distance
    fits.own_inverse[slot] = reached.own_inverse and (own_inverse or not problem.robust)
    status = _scatter(problem, fits, slot, reached.status, reached.longest_step)
    if problem.robust and fits.own_inverse[slot]:
        _sandwich(problem, fits, slot)
    return status


@inner_kernel
def _evaluate_in_place(problem: Problem, fits: Fits, columns: Ints, order: int) -> None:
    coef = fits.vectors[COEF][: len(columns)]
    gradient = fits.vectors[SCORE][: len(columns)]
    evaluate_at(problem.address, problem.data, columns, coef, order, gradient, fits.matrices[FACTOR])


@inner_kernel
def _gather(fits: Fits, slot: int, cold: bool, start: Floats) -> None:
    """Copy the slot into the compact work space."""
    coef = fits.coef[slot]
    if cold:
        coef = start
    k = 0
    for j in range(len(start)):
        if fits.kept[slot, j]:
            fits.columns[k] = j
            fits.vectors[COEF, k] = coef[j]
            k += 1
    for a in range(k):
        for b in range(k):
            if cold:
                fits.matrices[INVERSE, a, b] = math.nan
            else:
                fits.matrices[INVERSE, a, b] = fits.inverse[slot, fits.columns[a], fits.columns[b]]


@inner_kernel
def _scatter(problem: Problem, fits: Fits, slot: int, status: int, longest_step: float) -> int:
    """Copy the work space back and mark the diverging columns. Returns the status."""
    columns = fits.columns[: fits.rank[slot]]
    coef = fits.vectors[COEF]
    inverse = fits.matrices[INVERSE]
    clear(fits.inverse[slot], len(problem.start))
    for j in range(len(problem.start)):
        fits.coef[slot, j] = 0.0
        fits.diverging[slot, j] = False
    largest_coef = 0.0
    largest_variance = 0.0
    for a in range(len(columns)):
        largest_coef = max(largest_coef, abs(coef[a]))
        largest_variance = max(largest_variance, inverse[a, a])
        fits.coef[slot, columns[a]] = coef[a]
        for b in range(len(columns)):
            fits.inverse[slot, columns[a], columns[b]] = inverse[a, b]
    # Sweeps from a nearly singular matrix would lose digits, which least squares never gets back.
    regular = largest_variance * problem.weight_unit * problem.most_rank < _NEARLY_SINGULAR
    fits.sound[slot] = status == CONVERGED and regular
    if status == CONVERGED:
        return status
    overflowed = status == FAILED and largest_coef > _OVERFLOWING and not problem.quadratic
    for a in range(len(columns)):
        if overflowed:
            fits.diverging[slot, columns[a]] = abs(coef[a]) > _RUNNING_COEF * largest_coef
        else:
            fits.diverging[slot, columns[a]] = abs(fits.vectors[STEP, a]) > _RUNNING_STEP * longest_step
    if overflowed:
        return SEPARATED
    return status


@inner_kernel
def _sandwich(problem: Problem, fits: Fits, slot: int) -> None:
    """V M V, with V the inverse information and M the meat."""
    k = fits.rank[slot]
    columns = fits.columns[:k]
    _evaluate_in_place(problem, fits, columns, MEAT)
    meat = fits.matrices[FACTOR]
    inverse = fits.matrices[INVERSE]
    product = fits.vectors[SCORE]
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
    accuracy = _WITHOUT_ERRORS
    if errors:
        accuracy = EXACT
    refine(problem, fits, slot, accuracy, errors)
    return loglik_of(problem, fits.value[slot])

"""Adds fitted candidates to running weighted moments, so that memory does not grow with their number."""

import math
from typing import NamedTuple

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.numerics.compiled import inner_kernel, lean_kernel
from mami.numerics.newton import (
    CONVERGED,
    FAILED,
    FULL,
    OTHER,
    SEPARATED,
    Fits,
    Problem,
    dispersion_of,
    fit_columns,
    loglik_of,
    refine,
)

# Entries of Tally.totals; the first five are weights, relative to exp(REFERENCE).
FOUND, SKIPPED, SEPARATED_WEIGHT, FAILED_WEIGHT, ALIASED_WEIGHT, REFERENCE = range(6)
# Entries of Tally.counts.
CANDIDATES, SKIPS, LISTED, FAILURES = range(4)
LOOSE = 0.3  # standard errors from the maximum; the final Newton step removes most of that


class Goal(NamedTuple):
    """A candidate's log weight is loglik - charge[rank] + the `prior` of its terms."""

    term_of: Ints  # by coefficient; -1 is always in
    charge: Floats
    prior: Floats
    tol: float  # the share of weight that may be skipped; infinite if only the listed candidates matter
    precision: float  # a candidate with the share r of the weight is fitted to precision / r standard errors
    window: float  # candidates this far below the last of `Tally.top` are listed too
    errors: bool
    contrasts: Floats  # (rows, p), whose Buckland errors are wanted
    contrast_means: Floats


class Tally(NamedTuple):
    totals: Floats
    counts: Ints
    mean: Floats
    spread: Floats  # sum of w (V + (b - mean)(b - mean)')
    importance: Floats
    buckland: Floats  # sum of w sqrt(c'Vc + (c'b - mean)^2)
    troubled: Flags  # (2, p): coefficients that diverged under separation, and in fits that failed
    top: Floats  # the best log weights, falling
    listed_members: Flags
    listed_values: Floats  # log weight, log-likelihood and rank


def empty_tally(goal: Goal, keep: int, capacity: int = 512) -> Tally:
    p, q = len(goal.term_of), len(goal.prior)
    totals = np.zeros(6)
    totals[REFERENCE] = -np.inf
    return Tally(
        totals, np.zeros(4, dtype=np.int64), np.zeros(p), np.zeros((p, p)), np.zeros(q),
        np.zeros(len(goal.contrasts)), np.zeros((2, p), dtype=bool), np.full(keep, -np.inf),
        np.empty((capacity, q), dtype=bool), np.empty((capacity, 3)),
    )  # fmt: skip


@lean_kernel
def is_left_out(problem: Problem, fits: Fits, slot: int, term_of: Ints, members: Flags) -> bool:
    """A candidate with no residual degrees of freedom, or with a wholly aliased term, repeats no smaller one."""
    if fits.rank[slot] >= problem.most_rank:
        return True
    for term in range(len(members) if fits.aliased[slot] else 0):
        empty = members[term]
        for j in range(len(term_of)):
            empty = empty and not (term_of[j] == term and fits.kept[slot, j])
        if empty:
            return True
    return False


@inner_kernel
def settle(problem: Problem, fits: Fits, slot: int, goal: Goal, tally: Tally, prior: float) -> float:
    """Fit a candidate as closely as its weight deserves; returns its log weight."""
    accuracy, log_weight = math.inf, -math.inf
    for _ in range(8):
        refine(problem, fits, slot, min(accuracy, LOOSE), goal.errors and (accuracy < 1.0 or problem.robust))
        log_weight = loglik_of(problem, fits.value[slot]) - goal.charge[fits.rank[slot]] + prior
        if problem.quadratic:
            break
        wanted = goal.precision
        if log_weight + fits.distance[slot] ** 2 < tally.top[-1] - goal.window:
            lightness = tally.totals[FOUND] * math.exp(tally.totals[REFERENCE] - log_weight)
            wanted = math.inf if goal.tol == math.inf else wanted * (1.0 + lightness)
        if not wanted < 0.5 * accuracy:
            break
        accuracy = wanted
    return log_weight


@inner_kernel
def add_candidate(
    problem: Problem, fits: Fits, slot: int, goal: Goal, tally: Tally, members: Flags, log_weight: float
) -> None:
    totals, coef, p = tally.totals, fits.coef[slot], len(goal.term_of)
    tally.counts[CANDIDATES] += 1
    status = fits.status[slot]
    if status != CONVERGED:
        tally.counts[FAILURES] += status == FAILED
        for j in range(p):
            tally.troubled[status - SEPARATED, j] |= fits.diverging[slot, j]
    if not log_weight > -math.inf:
        return
    if log_weight >= tally.top[-1] - goal.window:
        _list(tally, members, log_weight, loglik_of(problem, fits.value[slot]), fits.rank[slot])
    if log_weight > totals[REFERENCE]:
        _rescale(tally, log_weight)
    weight = math.exp(log_weight - totals[REFERENCE])
    if weight == 0.0 or goal.tol == math.inf:
        return
    totals[FOUND] += weight
    totals[SEPARATED_WEIGHT] += weight * (status == SEPARATED)
    totals[FAILED_WEIGHT] += weight * (status == FAILED)
    totals[ALIASED_WEIGHT] += weight * fits.aliased[slot]
    for term in range(len(members)):
        tally.importance[term] += weight * members[term]
    share, shift = weight / totals[FOUND], fits.vectors[0]
    for j in range(p):  # Welford's update
        shift[j] = coef[j] - tally.mean[j]
        tally.mean[j] += share * shift[j]
    if not goal.errors:
        return
    covariance, dispersion = fits.sandwich[slot], dispersion_of(problem, fits.value[slot], fits.rank[slot])
    for a in range(p):
        within, between = weight * dispersion, weight * (1.0 - share) * shift[a]
        for b in range(p):
            tally.spread[a, b] += within * covariance[a, b] + between * shift[b]
    for row in range(len(goal.contrasts)):
        variance, gap = 0.0, -goal.contrast_means[row]
        for a in range(p):
            gap += goal.contrasts[row, a] * coef[a]
            for b in range(p if goal.contrasts[row, a] else 0):
                variance += goal.contrasts[row, a] * covariance[a, b] * goal.contrasts[row, b]
        tally.buckland[row] += weight * math.sqrt(abs(dispersion * variance) + gap * gap)


@inner_kernel
def _list(tally: Tally, members: Flags, log_weight: float, loglik: float, rank: int) -> None:
    row = tally.counts[LISTED]
    tally.counts[LISTED] += 1
    for term in range(len(members)):
        tally.listed_members[row, term] = members[term]
    tally.listed_values[row, 0], tally.listed_values[row, 1], tally.listed_values[row, 2] = log_weight, loglik, rank
    place = len(tally.top) - 1
    if log_weight > tally.top[place]:
        while place > 0 and tally.top[place - 1] < log_weight:
            tally.top[place] = tally.top[place - 1]
            place -= 1
        tally.top[place] = log_weight


@inner_kernel
def _rescale(tally: Tally, reference: float) -> None:
    factor = math.exp(tally.totals[REFERENCE] - reference)
    tally.totals[REFERENCE] = reference
    for sums in (tally.totals[:REFERENCE], tally.importance, tally.buckland):
        for i in range(len(sums)):
            sums[i] *= factor
    for a in range(len(tally.mean)):
        for b in range(len(tally.mean)):
            tally.spread[a, b] *= factor


@lean_kernel
def add_listed(
    problem: Problem, fits: Fits, goal: Goal, tally: Tally, members: Flags, wanted: Flags, log_weights: Floats
) -> None:
    """Fit the given candidates, each from the full fit, and add them with the given weights."""
    for row in range(len(members)):
        fit_columns(problem, fits, OTHER, wanted[row], FULL, goal.errors)
        add_candidate(problem, fits, OTHER, goal, tally, members[row], log_weights[row])


@lean_kernel
def fit_listed(
    problem: Problem, fits: Fits, term_of: Ints, members: Flags, wanted: Flags, values: Floats, coef: Floats
) -> None:
    """Fit each candidate. `values` gets its log-likelihood, rank, and 1 if it is left out; `coef` its coefficients."""
    for row in range(len(members)):
        values[row, 0] = fit_columns(problem, fits, OTHER, wanted[row], FULL, False)
        values[row, 1], values[row, 2] = fits.rank[OTHER], is_left_out(problem, fits, OTHER, term_of, members[row])
        for j in range(len(term_of)):
            coef[row, j] = fits.coef[OTHER, j]

"""Adds fitted candidates to running weighted moments, so that memory does not grow with their number.

Shapes use p for the coefficients and q for the terms.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.numerics.compiled import caller, inner_kernel, lean_kernel
from mami.numerics.likelihood import COLUMNS, COUNT, NUMBER, VECTOR
from mami.numerics.newton import (
    CONVERGED,
    FAILED,
    FITS,
    FULL,
    OTHER,
    PROBLEM,
    SEPARATED,
    Fits,
    Problem,
    dispersion_of,
    fit_columns,
    loglik_of,
    refine,
    reported_slot,
)

# Entries of Tally.totals. Those before REFERENCE are weights, in units of exp(totals[REFERENCE]).
FOUND, SKIPPED, SEPARATED_WEIGHT, FAILED_WEIGHT, ALIASED_WEIGHT, REFERENCE, SAMPLE_PHASE = range(7)
# Entries of Tally.counts.
CANDIDATES, SKIPS, LISTED, FAILURES = range(4)
# Columns of Tally.listed_values. The probability is 0 for a candidate that is listed only as one of the best.
LOG_WEIGHT, LOGLIK, RANK, PROBABILITY = range(4)

LOOSE = 0.3  # standard errors from the maximum; the final Newton step removes most of that
_MOST_REFINEMENTS = 8
_LIST_LENGTH = 4096

# The signatures of an `OwnScore`'s two functions.
SCORE = NUMBER(NUMBER, VECTOR)
MOMENTS = COUNT(PROBLEM, FITS, COUNT, COLUMNS, VECTOR, numba.boolean)
_score_at = caller(SCORE)
_moments_at = caller(MOMENTS)


class SearchSettings(NamedTuple):
    """A `Scoring` and a `SearchRequest` as the kernels take them."""

    term_of: Ints  # (p,); -1 is always in
    penalty: Floats  # (p + 1,)
    log_prior: Floats  # (q,)
    design_effect: float
    score: int  # the addresses of an `OwnScore`'s functions, or 0
    moments: int
    score_parameters: Floats
    bounded: bool  # branches may be skipped
    floor: float
    lists_all: bool
    tol: float
    precision: float  # a candidate with the share r of the weight is fitted to precision / r standard errors
    window: float
    sample_size: float
    errors: bool
    contrasts: Floats  # (contrasts, p)
    contrast_means: Floats  # (contrasts,)


class Tally(NamedTuple):
    """Sums over the candidates so far, with weights w, coefficients b and covariances V."""

    totals: Floats
    counts: Ints
    mean: Floats  # (p,)
    spread: Floats  # (p, p): the sum of w (V + (b - mean)(b - mean)')
    importance: Floats  # (q,): the sum of w over the candidates that hold a term
    held: Floats  # (p,): the same for those that estimate a coefficient
    buckland: Floats  # (contrasts,): the sum of w sqrt(c'Vc + (c'b - c'mean)^2)
    diverged: Flags  # (2, p): coefficients that ran away under separation, and in fits that failed
    top: Floats  # the best log weights, falling
    listed_members: Flags  # (listed, q)
    listed_values: Floats  # (listed, 4)


def empty_tally(goal: SearchSettings, keep: int) -> Tally:
    p = len(goal.term_of)
    q = len(goal.log_prior)
    totals = np.zeros(SAMPLE_PHASE + 1)
    totals[REFERENCE] = -np.inf
    return Tally(
        totals=totals,
        counts=np.zeros(FAILURES + 1, dtype=np.int64),
        mean=np.zeros(p),
        spread=np.zeros((p, p)),
        importance=np.zeros(q),
        held=np.zeros(p),
        buckland=np.zeros(len(goal.contrasts)),
        diverged=np.zeros((2, p), dtype=bool),
        top=np.full(keep, -np.inf),
        listed_members=np.empty((_LIST_LENGTH, q), dtype=bool),
        listed_values=np.empty((_LIST_LENGTH, PROBABILITY + 1)),
    )


@lean_kernel
def is_left_out(problem: Problem, fits: Fits, slot: int, term_of: Ints, members: Flags) -> bool:
    """Whether a candidate has no residual degrees of freedom, or repeats a smaller one as a whole term is aliased."""
    if fits.rank[slot] >= problem.most_rank:
        return True
    if not fits.aliased[slot]:
        return False
    for term in range(len(members)):
        empty = members[term]
        for j in range(len(term_of)):
            if term_of[j] == term and fits.kept[slot, j]:
                empty = False
        if empty:
            return True
    return False


@inner_kernel
def log_weight_of(goal: SearchSettings, loglik: float, rank: int, log_prior: float) -> float:
    if goal.score:
        loglik = _score_at(goal.score, loglik, goal.score_parameters)
    return loglik / goal.design_effect - goal.penalty[rank] + log_prior


@inner_kernel
def settle(problem: Problem, fits: Fits, slot: int, goal: SearchSettings, tally: Tally, log_prior: float) -> float:
    """Fit a candidate as closely as its weight deserves; returns its log weight."""
    accuracy = math.inf
    log_weight = -math.inf
    for _ in range(_MOST_REFINEMENTS):
        own_inverse = (goal.errors or goal.moments != 0) and (accuracy < 1.0 or problem.robust)
        refine(problem, fits, slot, min(accuracy, LOOSE), own_inverse)
        loglik = loglik_of(problem, fits.value[slot])
        log_weight = log_weight_of(goal, loglik, fits.rank[slot], log_prior)
        if problem.quadratic:
            break
        deserved = goal.precision
        at_most = log_weight + fits.distance[slot] ** 2 / goal.design_effect
        if at_most < goal.floor:
            break
        if at_most < tally.top[-1] - goal.window:
            if goal.tol == math.inf:
                break
            others_to_own = tally.totals[FOUND] * math.exp(tally.totals[REFERENCE] - log_weight)
            deserved *= 1.0 + others_to_own
        if not deserved < 0.5 * accuracy:
            break
        accuracy = deserved
    return log_weight


@inner_kernel
def add_candidate(
    problem: Problem, fits: Fits, slot: int, goal: SearchSettings, tally: Tally, members: Flags, log_weight: float
) -> None:
    """Count the fit in `slot`, list it if it is among the best or is drawn, and add it to the moments."""
    if log_weight < goal.floor:
        return
    totals = tally.totals
    value = fits.value[slot]
    if problem.penalised and goal.tol < math.inf:  # Firth's coefficients are not those that gave the weight
        slot = reported_slot(problem, fits, slot)
    status = fits.status[slot]
    tally.counts[CANDIDATES] += 1
    if status != CONVERGED:
        tally.counts[FAILURES] += status == FAILED
        for j in range(len(goal.term_of)):
            tally.diverged[status - SEPARATED, j] |= fits.diverging[slot, j]
    if not log_weight > -math.inf:
        return
    if log_weight > totals[REFERENCE]:
        _rescale(tally, log_weight)
    weight = math.exp(log_weight - totals[REFERENCE])

    # Systematic sampling: a candidate is drawn when the running sum of the probabilities passes a whole number.
    probability = 0.0
    if goal.sample_size > 0.0 and weight > 0.0:
        probability = min(1.0, goal.sample_size * weight / (totals[FOUND] + weight))
        totals[SAMPLE_PHASE] += probability
        if totals[SAMPLE_PHASE] >= 1.0:
            totals[SAMPLE_PHASE] -= 1.0
        else:
            probability = 0.0
    if goal.lists_all or probability > 0.0 or log_weight >= tally.top[-1] - goal.window:
        _list(tally, members, log_weight, loglik_of(problem, value), fits.rank[slot], probability)
    if weight == 0.0 or goal.tol == math.inf:
        return

    totals[FOUND] += weight
    totals[SEPARATED_WEIGHT] += weight * (status == SEPARATED)
    totals[FAILED_WEIGHT] += weight * (status == FAILED)
    totals[ALIASED_WEIGHT] += weight * fits.aliased[slot]
    for term in range(len(members)):
        tally.importance[term] += weight * members[term]
    p = len(goal.term_of)
    for j in range(p):
        tally.held[j] += weight * fits.kept[slot, j]
    if goal.moments:
        slot = _moments_at(goal.moments, problem, fits, slot, goal.term_of, goal.score_parameters, goal.errors)

    # Welford's update of the mean and the spread.
    coef = fits.coef[slot]
    share = weight / totals[FOUND]
    shift = fits.vectors[0]
    for j in range(p):
        shift[j] = coef[j] - tally.mean[j]
        tally.mean[j] += share * shift[j]
    if not goal.errors:
        return
    covariance = fits.sandwich[slot]
    dispersion = dispersion_of(problem, fits.value[slot], fits.rank[slot])
    within = weight * dispersion
    for a in range(p):
        between = weight * (1.0 - share) * shift[a]
        for b in range(p):
            tally.spread[a, b] += within * covariance[a, b] + between * shift[b]

    for row in range(len(goal.contrasts)):
        variance = 0.0
        deviation = -goal.contrast_means[row]
        for a in range(p):
            if goal.contrasts[row, a] == 0.0:
                continue
            deviation += goal.contrasts[row, a] * coef[a]
            for b in range(p):
                variance += goal.contrasts[row, a] * covariance[a, b] * goal.contrasts[row, b]
        tally.buckland[row] += weight * math.sqrt(abs(dispersion * variance) + deviation * deviation)


@inner_kernel
def _list(tally: Tally, members: Flags, log_weight: float, loglik: float, rank: int, probability: float) -> None:
    """Append a candidate to the list, and sort its log weight into `top`."""
    row = tally.counts[LISTED]
    tally.counts[LISTED] += 1
    for term in range(len(members)):
        tally.listed_members[row, term] = members[term]
    tally.listed_values[row, LOG_WEIGHT] = log_weight
    tally.listed_values[row, LOGLIK] = loglik
    tally.listed_values[row, RANK] = rank
    tally.listed_values[row, PROBABILITY] = probability
    place = len(tally.top) - 1
    if log_weight > tally.top[place]:
        while place > 0 and tally.top[place - 1] < log_weight:
            tally.top[place] = tally.top[place - 1]
            place -= 1
        tally.top[place] = log_weight


@inner_kernel
def _rescale(tally: Tally, reference: float) -> None:
    """Measure all weights against a new, larger log weight, so that none overflows."""
    factor = math.exp(tally.totals[REFERENCE] - reference)
    tally.totals[REFERENCE] = reference
    for sums in (tally.totals[:REFERENCE], tally.importance, tally.held, tally.buckland):
        for i in range(len(sums)):
            sums[i] *= factor
    for a in range(len(tally.mean)):
        for b in range(len(tally.mean)):
            tally.spread[a, b] *= factor


@lean_kernel
def add_listed(
    problem: Problem, fits: Fits, goal: SearchSettings, tally: Tally, members: Flags, wanted: Flags, log_weights: Floats
) -> None:
    """Fit candidates, each from the full fit, and add them. `members` is (candidates, q), `wanted` (candidates, p)."""
    for row in range(len(members)):
        if problem.solver:  # without one, the caller has put the fit into the slot
            fit_columns(problem, fits, OTHER, wanted[row], FULL, goal.errors or goal.moments != 0)
        add_candidate(problem, fits, OTHER, goal, tally, members[row], log_weights[row])


class Fitted(NamedTuple):
    """Where `fit_listed` writes, a row for each candidate."""

    loglik: Floats
    rank: Ints
    status: Ints
    left_out: Flags
    coef: Floats  # (candidates, p)


@lean_kernel
def fit_listed(problem: Problem, fits: Fits, term_of: Ints, members: Flags, wanted: Flags, out: Fitted) -> None:
    """Fit candidates, each from the full fit. `members` is (candidates, q), and `wanted` (candidates, p)."""
    for row in range(len(members)):
        out.loglik[row] = fit_columns(problem, fits, OTHER, wanted[row], FULL, False)
        out.rank[row] = fits.rank[OTHER]
        out.left_out[row] = is_left_out(problem, fits, OTHER, term_of, members[row])
        reported = reported_slot(problem, fits, OTHER)
        out.status[row] = fits.status[reported]
        for j in range(len(term_of)):
            out.coef[row, j] = fits.coef[reported, j]

"""Harrell's C in n log n time.

    C = sum w_i w_j (1[s_i > s_j] + 1[s_i = s_j] / 2) / sum w_i w_j,

over each event i and each j of its stratum that is at risk at that time and has no event at it; s is the score.
"""

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.numerics.compiled import lean_kernel

_TIED = 1e-12  # equal rows can differ by the rounding of their linear predictor


def concordance(
    score: Floats,
    stop: Floats,
    event: Flags,
    weights: Floats,
    start: Floats | None = None,
    strata: Ints | None = None,
) -> float:
    """A higher score predicts an earlier event. NaN where no two rows can be compared."""
    if start is None:
        start = np.full(len(score), -np.inf)
    if strata is None:
        strata = np.zeros(len(score), dtype=np.int64)
    ranks = _ranks(score)
    by_stop = np.lexsort((event, -stop, strata))
    by_start = np.lexsort((-start, strata))
    sums = np.zeros(2)
    tree = np.zeros(ranks.max() + 1)
    arrays = [np.ascontiguousarray(array) for array in (strata, start, stop, event, weights)]
    _count_pairs(by_stop, by_start, ranks, *arrays, tree, sums)
    if sums[1] <= _TIED * weights.sum() * weights[event].sum():
        return np.nan
    return float(sums[0] / sums[1])


def _ranks(score: Floats) -> Ints:
    """From 1, without holes; ties share one."""
    order = np.argsort(score)
    steps = np.diff(score[order], prepend=-np.inf) > _TIED * np.abs(score).max()
    ranks = np.empty(len(score), dtype=np.int64)
    ranks[order] = np.cumsum(steps)
    return ranks


@lean_kernel
def _count_pairs(
    by_stop: Ints,
    by_start: Ints,
    ranks: Ints,
    strata: Ints,
    start: Floats,
    stop: Floats,
    event: Flags,
    weights: Floats,
    tree: Floats,
    sums: Floats,
) -> None:
    """Add the numerator and denominator of C to `sums`. All but `tree` and `sums` are (rows,).

    Time runs backwards within each stratum, the censored rows of a time before its events. `tree` is a Fenwick tree of
    the weight at risk by rank. A row enters it at its stop, and leaves at its start or when its stratum is done.
    """
    at_risk = 0.0
    entered = 0
    left = 0
    for position in range(len(by_stop)):
        row = by_stop[position]
        if not event[row]:
            continue
        while entered < position:
            other = by_stop[entered]
            if event[other] and stop[other] == stop[row] and strata[other] == strata[row]:
                break
            _add(tree, ranks[other], weights[other])
            at_risk += weights[other]
            entered += 1
        while left < len(by_start):
            other = by_start[left]
            if strata[other] > strata[row] or (strata[other] == strata[row] and start[other] < stop[row]):
                break
            _add(tree, ranks[other], -weights[other])
            at_risk -= weights[other]
            left += 1
        sums[0] += weights[row] * (_sum_to(tree, ranks[row] - 1) + _sum_to(tree, ranks[row])) / 2
        sums[1] += weights[row] * at_risk


@lean_kernel
def _add(tree: Floats, rank: int, weight: float) -> None:
    while rank < len(tree):
        tree[rank] += weight
        rank += rank & -rank


@lean_kernel
def _sum_to(tree: Floats, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total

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
) -> tuple[float, Floats]:
    """C and each row's influence w dC/dw. A higher score predicts an earlier event. NaN if no two rows compare."""
    if start is None:
        start = np.full(len(score), -np.inf)
    if strata is None:
        strata = np.zeros(len(score), dtype=np.int64)
    ranks = _ranks(score)
    by_stop = np.lexsort((event, -stop, strata))
    by_start = np.lexsort((-start, strata))
    pairs = np.zeros((2, len(score)))
    trees = np.zeros((2, ranks.max() + 1))
    arrays = [np.ascontiguousarray(array) for array in (strata, start, stop, event, weights)]
    _count_pairs(by_stop, by_start, ranks, *arrays, trees, pairs)
    concordant, comparable = pairs @ weights / 2
    if comparable <= _TIED * weights.sum() * weights[event].sum():
        return np.nan, np.full(len(score), np.nan)
    value = concordant / comparable
    return float(value), weights * (pairs[0] - value * pairs[1]) / comparable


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
    trees: Floats,
    pairs: Floats,
) -> None:
    """Add to `pairs`, (2, rows), the weight of the rows with which each row is concordant, and comparable.

    Time runs backwards within each stratum, the censored rows of a time before its events. `trees` are Fenwick trees by
    rank, of the weight at risk and of the events so far. A row enters at its stop, and leaves at its start or when its
    stratum is done; the events in between are those with which it pairs as the survivor.
    """
    at_risk = 0.0
    failed = 0.0
    entered = 0
    left = 0
    for position in range(len(by_stop) + 1):
        done = position == len(by_stop)
        row = by_stop[min(position, len(by_stop) - 1)]
        if not (done or event[row]):
            continue
        while entered < position:
            other = by_stop[entered]
            if not done and event[other] and stop[other] == stop[row] and strata[other] == strata[row]:
                break
            _add(trees[0], ranks[other], weights[other])
            at_risk += weights[other]
            pairs[0, other] -= failed - _below(trees[1], ranks[other])
            pairs[1, other] -= failed
            entered += 1
        while left < len(by_start):
            other = by_start[left]
            stays = strata[other] > strata[row] or (strata[other] == strata[row] and start[other] < stop[row])
            if stays and not done:
                break
            _add(trees[0], ranks[other], -weights[other])
            at_risk -= weights[other]
            pairs[0, other] += failed - _below(trees[1], ranks[other])
            pairs[1, other] += failed
            left += 1
        if not done:
            pairs[0, row] += _below(trees[0], ranks[row])
            pairs[1, row] += at_risk
            _add(trees[1], ranks[row], weights[row])
            failed += weights[row]


@lean_kernel
def _below(tree: Floats, rank: int) -> float:
    """The weight of the lower ranks, and half of that of this one."""
    return (_sum_to(tree, rank - 1) + _sum_to(tree, rank)) / 2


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

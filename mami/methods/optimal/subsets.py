"""Weights over all subsets of the columns, by column generation.

Few candidates ever get weight, so only a small pool has its residuals stored. After solving for the pool, one scan
gives the criterion's slope towards every candidate, and the steepest join it. When none is downhill, the weights
are optimal over all of them. Candidate m holds slope j if bit j of m is set.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.methods.optimal.nested import LEVERAGE_GAP, NestedFits
from mami.methods.simplex import simplex_least_squares
from mami.numerics.cholesky import ALIASED
from mami.numerics.compiled import lean_kernel
from mami.progress import progress_bar

MOST_SLOPES = 20
_BLOCK = 256  # rows a call: the work stays in the cache, and Ctrl-C gets its turn
_ENTERING = 48
_ROUNDING = 1e-12
_USUAL_SCANS = 8


@dataclass(frozen=True, eq=False)
class SubsetWeights:
    """The candidates of positive weight. `estimable` counts all that can be fitted, `levered` those with h = 1."""

    numbers: Ints
    weights: Floats
    coefficients: Floats
    estimable: int
    levered: int


def members_of(numbers: Ints, slopes: int) -> Flags:
    """(candidates, slopes)."""
    octets = numbers.astype("<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(octets, axis=1, count=slopes, bitorder="little").view(bool)


def seconds_per_candidate(rows: int, jackknife: bool) -> float:
    """A rough cost over all scans, on one ordinary core."""
    return _USUAL_SCANS * (1e-7 + 1.5e-9 * rows * jackknife)


def weigh_subsets(fits: NestedFits, start: Ints, charge: float | None) -> SubsetWeights:
    """Begin with the pool `start`. `charge` is Mallows' price of a coefficient, or None for the jackknife."""
    subsets = _Subsets(fits, jackknife=charge is None)
    sizes = members_of(np.arange(2**subsets.slopes), subsets.slopes).sum(axis=1, dtype=np.int8)
    linear, pool, best = sizes * float(charge or 0.0), start, math.inf
    with progress_bar(None, "All subsets", "blocks") as bar:
        while True:
            working, residuals = subsets.fit(pool)
            weights = simplex_least_squares(residuals.T, linear[pool])
            held = np.flatnonzero(weights)
            pool, weights, average = pool[held], weights[held], weights @ residuals
            products, estimable = subsets.scan(average, bar)
            slopes = np.where(estimable, 2 * products + linear, np.inf)
            level = weights @ slopes[pool]
            downhill = np.flatnonzero(slopes < min(slopes[pool].min(), level * (1 - _ROUNDING)))
            # Every round lowers the criterion, until only rounding is left.
            previous, best = best, average @ average + weights @ linear[pool]
            if not len(downhill) or not _ROUNDING**2 * (fits.y @ fits.y) < best < previous:
                counts = int(estimable.sum()), int(np.isinf(products).sum())
                return SubsetWeights(pool, weights, fits.original(working[held]), *counts)
            if len(downhill) > _ENTERING:
                downhill = downhill[np.argpartition(slopes[downhill], _ENTERING)[:_ENTERING]]
            pool = np.concatenate([pool, np.sort(downhill)])


class _Subsets:
    """The slopes' columns and then the outcome, on the rows and `reduced` to a triangle of equal cross-products."""

    def __init__(self, fits: NestedFits, jackknife: bool) -> None:
        self.n, self.slopes, self.jackknife = fits.n, len(fits.x) - 1, jackknife
        self.rows = np.vstack([fits.x[1:], fits.y])
        triangle = np.asarray(np.linalg.qr(self.rows.T, mode="r"))
        self.reduced = np.zeros((self.slopes + 1, self.slopes + 1))
        self.reduced[:, : len(triangle)] = triangle.T

    def fit(self, numbers: Ints) -> tuple[Floats, Floats]:
        """Working coefficients, and the residuals that the criterion averages, one row a candidate."""
        members = members_of(numbers, self.slopes)
        # With each candidate's own columns first, one stacked factorisation serves them all.
        order = np.argsort(~members, axis=1, kind="stable")
        own = np.take_along_axis(members, order, axis=1)[:, None, :]
        basis, triangle = np.linalg.qr(self.reduced[order].transpose(0, 2, 1))
        inverse = np.linalg.inv(np.where(own, triangle, np.eye(self.slopes))) * own
        directions = np.take_along_axis(inverse, np.argsort(order, axis=1)[:, :, None], axis=1)
        slopes = np.einsum("mjk,mk->mj", directions, self.reduced[-1] @ basis)
        columns = self.rows if self.jackknife else self.reduced
        residuals = columns[-1] - slopes @ columns[:-1]
        if self.jackknife:
            for residual, mixing in zip(residuals, directions, strict=True):
                orthonormal = mixing.T @ columns[:-1]
                residual /= 1 - 1 / self.n - np.einsum("ij,ij->j", orthonormal, orthonormal)
        return np.column_stack([np.zeros(len(numbers)), slopes]), residuals

    def scan(self, average: Floats, bar: Any) -> tuple[Floats, Flags]:
        """Each candidate's residuals times `average` (infinite where a leverage is 1), and whether it can be fitted."""
        head = self.slopes + 1
        products, estimable = np.zeros(2**self.slopes), np.zeros(2**self.slopes, dtype=bool)
        for first in range(0, self.n if self.jackknife else 1, _BLOCK):
            block = slice(first, first + _BLOCK * self.jackknife)
            against = np.append(np.zeros(head), average[block]) if self.jackknife else average
            work, slack = np.empty((head, head, len(against))), np.ones((head, len(against)))
            work[0] = np.hstack([self.reduced, self.rows[:, block]])
            slack[0, head:] -= 1 / self.n
            products[0] += against @ (work[0, -1] / slack[0])
            _scan_block(work, slack, against, self.n, np.empty(head, dtype=np.int64), products, estimable)
            bar.update()
        estimable[0] = True
        return products, estimable


@lean_kernel
def _scan_block(
    work: Floats, slack: Floats, against: Floats, n: int, path: Ints, products: Floats, estimable: Flags
) -> None:
    """Walk the subsets depth first by Gram-Schmidt, which costs about two vector updates a subset.

    `work[d]` holds the later columns and the outcome, less their fit on the d columns in `path`, and `slack[d]` holds
    1 - h. Each vector starts with the reduced rows, which give the inner products, and goes on with a block of rows.
    """
    head, width = work.shape[1], work.shape[2]
    depth = column = number = 0
    while depth > 0 or column < head - 1:
        if column == head - 1:
            depth -= 1
            number -= 1 << path[depth]
            column = path[depth] + 1
            continue
        added, square = work[depth, column], 0.0
        for i in range(head):
            square += added[i] * added[i]
        if square > ALIASED * n and depth + 2 < n:
            precision = 1.0 / square
            for later in range(column + 1, head):
                before, after, share = work[depth, later], work[depth + 1, later], 0.0
                for i in range(head):
                    share += added[i] * before[i]
                share *= precision
                for i in range(width):
                    after[i] = before[i] - share * added[i]
            new, old, tail = slack[depth + 1, head:], slack[depth, head:], added[head:]
            levered, total = 0, 0.0
            for i in range(len(tail)):
                new[i] = old[i] - precision * tail[i] * tail[i]
                levered += new[i] <= LEVERAGE_GAP
            residual, divisor = work[depth + 1, head - 1], slack[depth + 1]
            for i in range(width):
                total += against[i] * residual[i] / divisor[i]
            path[depth] = column
            depth += 1
            number += 1 << column
            estimable[number] = True
            products[number] += math.inf if levered else total
        column += 1

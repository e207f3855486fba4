"""Weights over all subsets of the columns, by column generation.

Few candidates ever get weight, so only a small pool has its residuals stored. After solving for the pool, one scan
gives the criterion's slope towards every candidate, and the steepest join it. When none is downhill, the weights
are optimal over all of them. Candidate m holds slope j if bit j of m is set.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.methods.optimal.nested import LEAST_SLACK, NestedFits
from mami.methods.simplex import simplex_least_squares
from mami.numerics.cholesky import ALIASED
from mami.numerics.compiled import inner_kernel, lean_kernel
from mami.progress import progress_bar

MOST_SLOPES = 20
_BLOCK = 256  # rows a call: the work stays in the cache, and Ctrl-C gets its turn
_ENTERING = 48
_ROUNDING = 1e-12
_USUAL_SCANS = 8
_SECONDS_A_SUBSET = 1e-7
_SECONDS_A_ROW = 1.5e-9


@dataclass(frozen=True, eq=False)
class Weighting:
    """The candidates of positive weight. `estimable` counts all that can be fitted, `levered` those with h = 1."""

    numbers: Ints
    weights: Floats
    coefficients: Floats
    estimable: int
    levered: int


def members_of(numbers: Ints, slopes: int) -> Flags:
    """The slopes that each numbered candidate holds, as (candidates, slopes)."""
    octets = numbers.astype("<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(octets, axis=1, count=slopes, bitorder="little").view(bool)


def seconds_per_candidate(rows: int, jackknife: bool) -> float:
    """A rough cost over all scans, on one ordinary core."""
    seconds = _SECONDS_A_SUBSET
    if jackknife:
        seconds += _SECONDS_A_ROW * rows
    return _USUAL_SCANS * seconds


def weigh_subsets(fits: NestedFits, pool: Ints, penalty: float | None) -> Weighting:
    """Begin with the candidates in `pool`. `penalty` is Mallows' for a coefficient, or None for the jackknife."""
    subsets = _Subsets(fits, jackknife=penalty is None)
    sizes = members_of(np.arange(2**subsets.slopes), subsets.slopes).sum(axis=1, dtype=np.int8)
    penalties = sizes * float(penalty or 0.0)
    exact_fit = _ROUNDING**2 * (fits.y @ fits.y)
    previous = math.inf
    with progress_bar(None, "All subsets", "blocks") as bar:
        while True:
            coefficients, residuals = subsets.fit(pool)
            weights = simplex_least_squares(residuals.T, penalties[pool])
            averaged = weights @ residuals
            held = np.flatnonzero(weights)
            pool = pool[held]
            weights = weights[held]

            products, estimable = subsets.scan(averaged, bar.update)
            gradient = np.where(estimable, 2 * products + penalties, np.inf)
            level = min(gradient[pool].min(), weights @ gradient[pool] * (1 - _ROUNDING))
            downhill = np.flatnonzero(gradient < level)
            # Every round lowers the criterion, until only rounding is left.
            criterion = averaged @ averaged + weights @ penalties[pool]
            if not len(downhill) or not exact_fit < criterion < previous:
                break
            previous = criterion
            if len(downhill) > _ENTERING:
                downhill = downhill[np.argpartition(gradient[downhill], _ENTERING)[:_ENTERING]]
            pool = np.concatenate([pool, np.sort(downhill)])
    return Weighting(
        numbers=pool,
        weights=weights,
        coefficients=fits.original(coefficients[held]),
        estimable=int(estimable.sum()),
        levered=int(np.isinf(products).sum()),
    )


class _Subsets:
    """The slopes' columns and then the outcome, on the rows and `reduced` to a triangle of equal cross-products."""

    def __init__(self, fits: NestedFits, jackknife: bool) -> None:
        self.n = fits.n
        self.slopes = len(fits.x) - 1
        self.jackknife = jackknife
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
        coefficients = np.column_stack([np.zeros(len(numbers)), slopes])
        if not self.jackknife:
            return coefficients, self.reduced[-1] - slopes @ self.reduced[:-1]
        residuals = self.rows[-1] - slopes @ self.rows[:-1]
        for residual, mixing in zip(residuals, directions, strict=True):
            orthonormal = mixing.T @ self.rows[:-1]
            residual /= 1 - 1 / self.n - np.einsum("ij,ij->j", orthonormal, orthonormal)
        return coefficients, residuals

    def scan(self, averaged: Floats, after_block: Callable[[], object]) -> tuple[Floats, Flags]:
        """Each candidate's residuals times `averaged` (infinite where a leverage is 1), and whether it has a fit."""
        head = self.slopes + 1
        blocks = [(self.rows[:, :0], averaged)]  # Mallows' residuals live on the reduced rows alone
        if self.jackknife:
            blocks = [
                (self.rows[:, first : first + _BLOCK], np.append(np.zeros(head), averaged[first : first + _BLOCK]))
                for first in range(0, self.n, _BLOCK)
            ]
        products = np.zeros(2**self.slopes)
        estimable = np.zeros(2**self.slopes, dtype=bool)
        estimable[0] = True
        for rows, against in blocks:
            work = np.empty((head, head, len(against)))
            work[0] = np.hstack([self.reduced, rows])
            slack = np.ones((head, len(against)))
            slack[0, head:] -= 1 / self.n
            products[0] += against @ (work[0, -1] / slack[0])
            _scan_block(work, slack, against, self.n, np.empty(head, dtype=np.int64), products, estimable)
            after_block()
        return products, estimable


@lean_kernel
def _scan_block(
    work: Floats, slack: Floats, against: Floats, n: int, path: Ints, products: Floats, estimable: Flags
) -> None:
    """Add sum(against e / (1 - h)) to each subset's product, depth first by Gram-Schmidt.

    `work[d]` holds the later columns and the outcome, less their fit on the d columns in `path`, and `slack[d]` holds
    1 - h. Each vector starts with the reduced rows, which give the inner products, and goes on with a block of rows.
    A subset costs about two vector updates.
    """
    head = work.shape[1]
    outcome = head - 1
    depth = 0
    column = 0
    number = 0
    while depth > 0 or column < outcome:
        if column == outcome:
            depth -= 1
            number -= 1 << path[depth]
            column = path[depth] + 1
            continue
        added = work[depth, column]
        square = 0.0
        for i in range(head):
            square += added[i] * added[i]
        if square > ALIASED * n and depth + 2 < n:
            _project_out(work[depth], column, 1.0 / square, work[depth + 1])
            levered = _lower_slack(slack[depth, head:], added[head:], 1.0 / square, slack[depth + 1, head:])
            path[depth] = column
            depth += 1
            number += 1 << column
            residual = work[depth, outcome]
            divisor = slack[depth]
            total = 0.0
            for i in range(len(against)):
                total += against[i] * residual[i] / divisor[i]
            estimable[number] = True
            products[number] += math.inf if levered else total
        column += 1


@inner_kernel
def _project_out(vectors: Floats, column: int, precision: float, out: Floats) -> None:
    """Each later vector v becomes v - a (a'v) / (a'a), where a is vector `column` and `precision` 1 / (a'a)."""
    head = len(vectors)
    added = vectors[column]
    for later in range(column + 1, head):
        before = vectors[later]
        after = out[later]
        share = 0.0
        for i in range(head):
            share += added[i] * before[i]
        share *= precision
        for i in range(len(added)):
            after[i] = before[i] - share * added[i]


@inner_kernel
def _lower_slack(old: Floats, added: Floats, precision: float, new: Floats) -> int:
    """new = old - precision added^2. Returns the number of rows whose leverage is now 1."""
    levered = 0
    for i in range(len(added)):
        new[i] = old[i] - precision * added[i] * added[i]
        levered += new[i] <= LEAST_SLACK
    return levered

"""The compiled steps of Amelia: EM for a multivariate normal with missing values, and draws from it.

A row has k + 1 entries: the standardised values with 0 in each missing cell, then a 1. Rows are sorted by which cells
are missing, and pattern g holds rows `starts[g]` to `starts[g + 1]`. The expected value of a missing cell is linear in
such a row, so any rows with the same cross-products can stand in for a pattern's own, and k + 1 are enough.
"""

import math

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.numerics.cholesky import invert, next_pivot
from mami.numerics.compiled import kernel, lean_kernel

# On the standardised scale, a column that varies less than this beside the earlier ones is a combination of them.
ALIASED = 1e-11
# Added to a singular covariance. As it shrinks, the conditional moments tend to those of the pseudo-inverse.
_JITTER = 1e-9
# A pivot of a pattern's cross-products below this is rounding noise.
_NEGLIGIBLE_PIVOT = 1e-13


@kernel
def natural_form(mean: Floats, covariance: Floats, natural: Floats) -> int:
    """Write [-P, Pμ] with P = Σ⁻¹, from which each pattern's regression follows cheaply. Counts aliased columns."""
    k = mean.size
    trial = np.zeros((k, k))
    work = np.zeros((k, k))
    for i in range(k):
        for j in range(i + 1):
            trial[i, j] = covariance[i, j]
            work[i, j] = covariance[i, j]
    aliased = square_root(trial, k, ALIASED)
    if aliased:
        for i in range(k):
            work[i, i] += _JITTER
    invert(work, k, natural)
    for i in range(k):
        natural[i, k] = 0.0
        for j in range(k):
            natural[i, k] += natural[i, j] * mean[j]
            natural[i, j] = -natural[i, j]
    return aliased


@lean_kernel
def _condition(
    natural: Floats, missing: Flags, priors: Floats, absent: Ints, scratch: Floats, spread: Floats, slopes: Floats
) -> int:
    """The law of one pattern's missing cells u, listed in `absent`. Returns their count.

    With prior precisions Λ and means b, `spread` is C = (P_uu + Λ)⁻¹, and `slopes` @ row is C(Pμ - Px + Λb)_u.
    `priors[0]` holds each cell's prior precision, and `priors[1]` its prior mean.
    """
    k = missing.size
    count = 0
    for j in range(k):
        if missing[j]:
            absent[count] = j
            count += 1
    for a in range(count):
        for b in range(a + 1):
            scratch[a, b] = -natural[absent[a], absent[b]]
        scratch[a, a] += priors[0, absent[a]]
    invert(scratch, count, spread)
    for a in range(count):
        for j in range(k + 1):
            slopes[a, j] = 0.0
        for b in range(count):
            share = spread[a, b]
            column = absent[b]
            for j in range(k + 1):
                slopes[a, j] += share * natural[column, j]
            slopes[a, k] += share * priors[0, column] * priors[1, column]
    return count


@kernel
def condense(
    rows: Floats, starts: Ints, weights: Floats, short: Floats, short_starts: Ints, sizes: Floats, products: Floats
) -> None:
    """Write at most k + 1 unweighted rows a pattern to `short`, with the cross-products of its weighted rows.

    Each pattern's weight is added to `sizes`, and all cross-products to the lower triangle of `products`.
    """
    width = rows.shape[1]
    sums = np.zeros((width, width))
    used = 0
    for g in range(starts.size - 1):
        few = starts[g + 1] - starts[g] <= width
        for r in range(starts[g], starts[g + 1]):
            if weights[r] > 0:
                for i in range(width):
                    weighted = weights[r] * rows[r, i]
                    for j in range(i + 1):
                        sums[i, j] += weighted * rows[r, j]
                if few:
                    for j in range(width):
                        short[used, j] = math.sqrt(weights[r]) * rows[r, j]
                    used += 1
        sizes[g] += sums[width - 1, width - 1]
        for i in range(width):
            for j in range(i + 1):
                products[i, j] += sums[i, j]
        if not few:
            square_root(sums, width, _NEGLIGIBLE_PIVOT)
            for c in range(width):
                if sums[c, c] > 0:
                    for j in range(width):
                        short[used, j] = sums[j, c]
                    used += 1
        for i in range(width):
            for j in range(i + 1):
                sums[i, j] = 0.0
        short_starts[g + 1] = used


@kernel
def em_step(
    short: Floats,
    starts: Ints,
    sizes: Floats,
    products: Floats,
    missing: Flags,
    priors: Floats,
    natural: Floats,
    ridge: float,
    divisor: float,
    tolerance: float,
    mean: Floats,
    covariance: Floats,
) -> int:
    """Update the moments from their `natural` form: Σ = (Q + ridge·I) / divisor. Counts the entries that moved."""
    k = mean.size
    absent = np.empty(k, np.int64)
    scratch = np.zeros((k, k))
    spread = np.zeros((k, k))
    slopes = np.zeros((k, k + 1))
    expected = np.zeros((1, k))
    gained = np.zeros((k, k + 1))  # this and its transpose are what the missing cells add to `products`
    for g in range(starts.size - 1):
        if sizes[g] == 0:
            continue
        count = _condition(natural, missing[g], priors[g], absent, scratch, spread, slopes)
        for r in range(starts[g], starts[g + 1]):
            for a in range(count):
                value = 0.0
                column = absent[a]
                for j in range(k + 1):
                    value += slopes[a, j] * short[r, j]
                for j in range(k + 1):
                    gained[column, j] += value * short[r, j]
                for b in range(a):
                    gained[column, absent[b]] += value * expected[0, b]
                gained[column, column] += 0.5 * value * value
                expected[0, a] = value
        for a in range(count):
            for b in range(count):
                gained[absent[a], absent[b]] += 0.5 * sizes[g] * spread[a, b]
    n = products[k, k]
    moving = 0
    for i in range(k):
        value = (products[k, i] + gained[i, k]) / n
        moving += abs(value - mean[i]) > tolerance
        mean[i] = value
        for j in range(i + 1):
            scatter = products[i, j] + gained[i, j] + gained[j, i] - n * mean[i] * mean[j]
            if i == j:
                scatter += ridge
            value = scatter / divisor
            moving += abs(value - covariance[i, j]) > tolerance
            covariance[i, j] = value
            covariance[j, i] = value
    return moving


@kernel
def draw_missing(
    rows: Floats,
    starts: Ints,
    order: Ints,
    missing: Flags,
    priors: Floats,
    natural: Floats,
    bounds: Floats,
    retries: int,
    rng: np.random.Generator,
    drawn: Floats,
) -> None:
    """Draw each missing cell into `drawn[column, order[row]]`, redrawing a row until it is within `bounds` (2, k)."""
    k = natural.shape[0]
    absent = np.empty(k, np.int64)
    scratch = np.zeros((k, k))
    spread = np.zeros((k, k))
    slopes = np.zeros((k, k + 1))
    work = np.zeros((2, k))  # the conditional means, and standard normals
    for g in range(starts.size - 1):
        count = _condition(natural, missing[g], priors[g], absent, scratch, spread, slopes)
        square_root(spread, count, 0.0)
        for r in range(starts[g], starts[g + 1]):
            for a in range(count):
                value = 0.0
                for j in range(k + 1):
                    value += slopes[a, j] * rows[r, j]
                work[0, a] = value
            for _ in range(retries + 1):
                inside = True
                for a in range(count):
                    work[1, a] = rng.standard_normal()
                    value = work[0, a]
                    column = absent[a]
                    for b in range(a + 1):
                        value += spread[a, b] * work[1, b]
                    if value < bounds[0, column]:
                        value = bounds[0, column]
                        inside = False
                    elif value > bounds[1, column]:
                        value = bounds[1, column]
                        inside = False
                    drawn[column, order[r]] = value
                if inside:
                    break


@lean_kernel
def square_root(matrix: Floats, size: int, floor: float) -> int:
    """Overwrite the leading lower triangle of A with L, where A = L L'. Aliased columns become zero and are counted."""
    aliased = 0
    for j in range(size):
        least = floor * (1.0 + matrix[j, j])
        pivot = next_pivot(matrix, j)
        if pivot > least:
            matrix[j, j] = 1.0 / math.sqrt(pivot)
        else:
            matrix[j, j] = 0.0
            aliased += 1
    for j in range(size):
        if matrix[j, j] > 0:
            matrix[j, j] = 1.0 / matrix[j, j]
    return aliased

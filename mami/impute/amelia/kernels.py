"""The compiled steps of Amelia: EM for a multivariate normal with gaps, and draws from it.

A row has k + 1 entries: the standardised values with 0 in each gap, then a 1. Rows are sorted by pattern of gaps, and
pattern g holds rows `starts[g]` to `starts[g + 1]`. The expected value of a gap is linear in such a row, so any rows
with the same cross-products can stand in for a pattern's own, and k + 1 are enough.
"""

import math

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.impute.square_root import cholesky
from mami.numerics.cholesky import invert
from mami.numerics.compiled import kernel, lean_kernel

# On the standardised scale, a column that varies less than this beside the earlier ones is a combination of them.
ALIASED = 1e-11
# Added to a singular covariance. As it shrinks, the conditional moments tend to those of the pseudo-inverse.
_JITTER = 1e-9


@kernel
def natural_form(mean: Floats, covariance: Floats, natural: Floats) -> int:
    """Write [-P, Pμ] with P = Σ⁻¹, from which each pattern's regression follows cheaply. Counts aliased columns."""
    k = mean.size
    trial, work = np.zeros((k, k)), np.zeros((k, k))
    for i in range(k):
        for j in range(i + 1):
            trial[i, j] = work[i, j] = covariance[i, j]
    aliased = cholesky(trial, k, ALIASED)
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
    natural: Floats, missing: Flags, priors: Floats, gaps: Ints, scratch: Floats, spread: Floats, slopes: Floats
) -> int:
    """The law of one pattern's gaps: mean `slopes` @ row, covariance `spread`. Returns their count.

    `priors[0]` holds each cell's prior precision, and `priors[1]` its prior mean.
    """
    k = missing.size
    count = 0
    for j in range(k):
        if missing[j]:
            gaps[count] = j
            count += 1
    for a in range(count):
        for b in range(a + 1):
            scratch[a, b] = -natural[gaps[a], gaps[b]]
        scratch[a, a] += priors[0, gaps[a]]
    invert(scratch, count, spread)
    for a in range(count):
        for j in range(k + 1):
            slopes[a, j] = 0.0
        for b in range(count):
            share, gap = spread[a, b], gaps[b]
            for j in range(k + 1):
                slopes[a, j] += share * natural[gap, j]
            slopes[a, k] += share * priors[0, gap] * priors[1, gap]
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
            cholesky(sums, width, 1e-13)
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
    gaps = np.empty(k, np.int64)
    scratch, spread, slopes = np.zeros((k, k)), np.zeros((k, k)), np.zeros((k, k + 1))
    expected = np.zeros((1, k))
    gained = np.zeros((k, k + 1))  # this and its transpose are what the gaps add to `products`
    for g in range(starts.size - 1):
        if sizes[g] == 0:
            continue
        count = _condition(natural, missing[g], priors[g], gaps, scratch, spread, slopes)
        for r in range(starts[g], starts[g + 1]):
            for a in range(count):
                value, gap = 0.0, gaps[a]
                for j in range(k + 1):
                    value += slopes[a, j] * short[r, j]
                for j in range(k + 1):
                    gained[gap, j] += value * short[r, j]
                for b in range(a):
                    gained[gap, gaps[b]] += value * expected[0, b]
                gained[gap, gap] += 0.5 * value * value
                expected[0, a] = value
        for a in range(count):
            for b in range(count):
                gained[gaps[a], gaps[b]] += 0.5 * sizes[g] * spread[a, b]
    n = products[k, k]
    moving = 0
    for i in range(k):
        value = (products[k, i] + gained[i, k]) / n
        moving += abs(value - mean[i]) > tolerance
        mean[i] = value
        for j in range(i + 1):
            scatter = products[i, j] + gained[i, j] + gained[j, i] - n * mean[i] * mean[j]
            value = (scatter + ridge if i == j else scatter) / divisor
            moving += abs(value - covariance[i, j]) > tolerance
            covariance[i, j] = covariance[j, i] = value
    return moving


@kernel
def draw_gaps(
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
    """Draw every gap into `drawn[column, order[row]]`, redrawing a row's gaps until they are within `bounds`."""
    k = natural.shape[0]
    gaps = np.empty(k, np.int64)
    scratch, spread, slopes = np.zeros((k, k)), np.zeros((k, k)), np.zeros((k, k + 1))
    work = np.zeros((2, k))  # the conditional means, and standard normals
    for g in range(starts.size - 1):
        count = _condition(natural, missing[g], priors[g], gaps, scratch, spread, slopes)
        cholesky(spread, count, 0.0)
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
                    value, gap = work[0, a], gaps[a]
                    for b in range(a + 1):
                        value += spread[a, b] * work[1, b]
                    if value < bounds[0, gap]:
                        value, inside = bounds[0, gap], False
                    elif value > bounds[1, gap]:
                        value, inside = bounds[1, gap], False
                    drawn[gap, order[r]] = value
                if inside:
                    break

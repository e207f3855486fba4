"""The compiled steps of mice. A design has one contiguous row for each of its columns."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.compiled import kernel, ordered_kernel

_BLOCK = 512  # rows at a time, so that their values stay in the cache


@kernel
def cross_products(design: Floats, columns: Ints, weights: Floats) -> Floats:
    """X'WX for the chosen columns."""
    p, n = columns.size, weights.size
    products = np.zeros((p, p))
    weighted = np.empty(_BLOCK)
    for start in range(0, n, _BLOCK):
        stop = min(start + _BLOCK, n)
        block_weights = weights[start:stop]
        for a in range(p):
            first = design[columns[a], start:stop]
            for i in range(first.size):
                weighted[i] = block_weights[i] * first[i]
            for b in range(a + 1):
                second = design[columns[b], start:stop]
                total = 0.0
                for i in range(second.size):
                    total += weighted[i] * second[i]
                products[a, b] += total
                products[b, a] = products[a, b]
    return products


@ordered_kernel
def predict(design: Floats, columns: Ints, coefficients: Floats) -> Floats:
    """Xβ. Equal rows give exactly equal values, which BLAS does not promise and ties in matching need."""
    predicted = np.zeros(design.shape[1])
    for a in range(columns.size):
        column, coefficient = design[columns[a]], coefficients[a]
        for i in range(predicted.size):
            predicted[i] += coefficient * column[i]
    return predicted


@kernel
def gather(design: Floats, columns: Ints, rows: Ints, spare: int) -> Floats:
    """The chosen part of the design, with room for `spare` more rows."""
    part = np.zeros((columns.size, rows.size + spare))
    for a in range(columns.size):
        column = design[columns[a]]
        for i in range(rows.size):
            part[a, i] = column[rows[i]]
    return part


@kernel
def half_sd_range(design: Floats, columns: Ints, rows: Ints) -> Floats:
    """Three rows: each column's mean, and that mean less and plus half its sd, kept within its range."""
    summary = np.zeros((3, columns.size))
    for a in range(columns.size):
        column = design[columns[a]]
        total, squares, least, greatest = 0.0, 0.0, np.inf, -np.inf
        for i in range(rows.size):
            value = column[rows[i]]
            total += value
            squares += value * value
            least = value if value < least else least
            greatest = value if value > greatest else greatest
        mean = total / rows.size
        half_sd = 0.5 * math.sqrt(abs(squares - total * mean) / (rows.size - 1))
        summary[0, a], summary[1, a], summary[2, a] = mean, max(mean - half_sd, least), min(mean + half_sd, greatest)
    return summary


@kernel
def match(ascending: Floats, targets: Floats, order: Ints, donors: int, uniforms: Floats) -> Ints:
    """For each target, the position of one of the nearest `donors` values, ties broken at random.

    `order` sorts the targets, so that one pass finds them all. `uniforms` has two draws for each.
    """
    n = ascending.size
    ties = np.empty((2, n), np.int64)  # the first and last position that hold the same value
    for i in range(n):
        j = n - 1 - i
        ties[0, i] = ties[0, i - 1] if i > 0 and ascending[i - 1] == ascending[i] else i
        ties[1, j] = ties[1, j + 1] if i > 0 and ascending[j + 1] == ascending[j] else j
    chosen = np.empty(targets.size, np.int64)
    passed = 0
    for t in order:
        while passed < n and ascending[passed] < targets[t]:
            passed += 1
        below, above, pick = passed - 1, passed, 0
        for _ in range(1 + int(uniforms[0, t] * min(donors, n))):
            if above == n or (below >= 0 and targets[t] - ascending[below] < ascending[above] - targets[t]):
                pick, below = below, below - 1
            else:
                pick, above = above, above + 1
        chosen[t] = ties[0, pick] + int(uniforms[1, t] * (ties[1, pick] - ties[0, pick] + 1))
    return chosen

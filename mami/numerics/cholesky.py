"""Small symmetric matrices: which columns are aliased, and the inverse."""

import math

from mami.arrays import Flags, Floats, Ints
from mami.numerics.compiled import lean_kernel

# A standardised column is aliased when earlier ones leave less than this share of its variance.
ALIASED = 1e-11


@lean_kernel
def find_estimable(gram: Floats, wanted: Flags, most: int, kept: Flags, columns: Ints, factor: Floats) -> int:
    """Mark the wanted columns that are no combination of earlier ones, and count them. The last two are work space."""
    rank = 0
    for j in range(len(wanted)):
        kept[j] = False
        if not wanted[j] or rank == most:
            continue
        pivot = gram[j, j]
        for a in range(rank):
            value = gram[j, columns[a]]
            for b in range(a):
                value -= factor[rank, b] * factor[a, b]
            factor[rank, a] = value / factor[a, a]
            pivot -= factor[rank, a] ** 2
        if pivot > ALIASED:
            kept[j], columns[rank], factor[rank, rank] = True, j, math.sqrt(pivot)
            rank += 1
    return rank


@lean_kernel
def invert(matrix: Floats, size: int, out: Floats) -> None:
    """Invert the leading block, which is overwritten. A pivot lost to rounding becomes tiny, its variance huge."""
    for j in range(size):
        least = 1e-15 * abs(matrix[j, j]) + 1e-150
        for a in range(j + 1):
            value = matrix[j, a]
            for b in range(a):
                value -= matrix[j, b] * matrix[a, b]
            matrix[j, a] = value / matrix[a, a] if a < j else math.sqrt(max(abs(value), least))
    # The factor's inverse goes, transposed, into the upper triangle, where rows are contiguous.
    for j in range(size):
        matrix[j, j] = 1.0 / matrix[j, j]
    for j in range(size):
        for a in range(j + 1, size):
            value = 0.0
            for b in range(j, a):
                value -= matrix[a, b] * matrix[j, b]
            matrix[j, a] = value * matrix[a, a]
    for j in range(size):
        for a in range(j + 1):
            value = 0.0
            for b in range(j, size):
                value += matrix[j, b] * matrix[a, b]
            out[j, a] = out[a, j] = value

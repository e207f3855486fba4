"""Cholesky's factorisation A = L L' of a symmetric matrix, a row at a time, and what follows from it.

A `factor` holds L in the lower triangle of its leading block, with 1 / L[j, j] on the diagonal.
"""

import math

from mami.arrays import Flags, Floats, Ints
from mami.numerics.compiled import inner_kernel, lean_kernel

# A standardised column is aliased when earlier ones leave less than this share of its variance.
ALIASED = 1e-11
_POSITIVE = 1e-14  # the share of its diagonal entry that a pivot of a positive definite matrix keeps
_ROUNDING = 1e-15
_TINY = 1e-150


@inner_kernel
def next_pivot(factor: Floats, size: int) -> float:
    """Turn row `size`, which holds A[size, : size + 1], into that of L. Returns the pivot L[size, size]^2.

    To take the row, the caller puts 1 / sqrt(pivot) on the diagonal.
    """
    row = factor[size]
    pivot = row[size]
    for a in range(size):
        earlier = factor[a]
        value = row[a]
        for b in range(a):
            value -= row[b] * earlier[b]
        row[a] = value * earlier[a]
        pivot -= row[a] * row[a]
    return pivot


@lean_kernel
def factorise(matrix: Floats, size: int, factor: Floats) -> bool:
    """Whether the leading block is positive definite; if so, `factor` gets its factor. The two may be one array."""
    for j in range(size):
        diagonal = matrix[j, j]
        for a in range(j + 1):
            factor[j, a] = matrix[j, a]
        pivot = next_pivot(factor, j)
        if not pivot > _POSITIVE * abs(diagonal):
            return False
        factor[j, j] = 1.0 / math.sqrt(pivot)
    return True


@inner_kernel
def log_determinant(factor: Floats, size: int) -> float:
    """log det A."""
    total = 0.0
    for j in range(size):
        total -= 2.0 * math.log(factor[j, j])
    return total


@lean_kernel
def solve_lower(factor: Floats, size: int, vector: Floats) -> None:
    """Replace the vector b by L^-1 b."""
    for a in range(size):
        row = factor[a]
        value = vector[a]
        for b in range(a):
            value -= row[b] * vector[b]
        vector[a] = value * row[a]


@lean_kernel
def solve_upper(factor: Floats, size: int, vector: Floats) -> None:
    """Replace the vector b by L'^-1 b. After `solve_lower` that makes A^-1 b; of standard normals, N(0, A^-1)."""
    for a in range(size - 1, -1, -1):
        row = factor[a]
        value = vector[a] * row[a]
        vector[a] = value
        for b in range(a):
            vector[b] -= value * row[b]


@lean_kernel
def find_estimable(gram: Floats, wanted: Flags, most: int, kept: Flags, columns: Ints, factor: Floats) -> int:
    """Mark up to `most` wanted columns that are no combination of earlier ones, and count them.

    `gram` is (p, p), on the scale of a correlation matrix. `columns` gets the kept ones, and `factor` their factor.
    """
    rank = 0
    for j in range(len(wanted)):
        kept[j] = False
        if not wanted[j] or rank == most:
            continue
        columns[rank] = j
        for a in range(rank + 1):
            factor[rank, a] = gram[j, columns[a]]
        pivot = next_pivot(factor, rank)
        if pivot > ALIASED:
            kept[j] = True
            factor[rank, rank] = 1.0 / math.sqrt(pivot)
            rank += 1
    return rank


@lean_kernel
def invert(matrix: Floats, size: int, out: Floats) -> None:
    """Invert the leading block, which is left as its factor, with L'^-1 above the diagonal.

    A pivot lost to rounding becomes tiny, and so its variance huge.
    """
    for j in range(size):
        least = _ROUNDING * abs(matrix[j, j]) + _TINY
        pivot = next_pivot(matrix, j)
        matrix[j, j] = 1.0 / math.sqrt(max(abs(pivot), least))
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
            out[j, a] = value
            out[a, j] = value

"""Cholesky's factor U of a matrix U'U that gains and loses columns, each at the price of one triangular solve.

`factor[:size, :size]` holds U in its upper triangle, with the reciprocals of the diagonal.
"""

import math

from mami.arrays import Floats
from mami.numerics.compiled import inner_kernel


@inner_kernel
def solve_forward(factor: Floats, size: int, vector: Floats) -> None:
    """vector <- U'^-1 vector."""
    for j in range(size):
        solved = vector[j] * factor[j, j]
        vector[j] = solved
        row = factor[j, j + 1 : size]
        later = vector[j + 1 : size]
        for i in range(len(row)):
            later[i] -= solved * row[i]


@inner_kernel
def solve_backward(factor: Floats, size: int, vector: Floats) -> None:
    """vector <- U^-1 vector."""
    for j in range(size - 1, -1, -1):
        row = factor[j, j + 1 : size]
        later = vector[j + 1 : size]
        known = 0.0
        for i in range(len(row)):
            known += row[i] * later[i]
        vector[j] = (vector[j] - known) * factor[j, j]


@inner_kernel
def append_column(factor: Floats, size: int, column: Floats, diagonal: float) -> float:
    """Extend U by a column with these cross-products, and return its pivot: what the others leave of `diagonal`.

    `column` becomes U'^-1 column. The caller counts the column in only if the pivot is safely positive.
    """
    solve_forward(factor, size, column)
    pivot = diagonal
    for j in range(size):
        factor[j, size] = column[j]
        pivot -= column[j] * column[j]
    factor[size, size] = 1.0 / math.sqrt(abs(pivot))
    return pivot


@inner_kernel
def remove_column(factor: Floats, size: int, position: int, solved: Floats, spare: Floats) -> None:
    """Take a column out, and restore the triangle by Givens rotations. `solved` = U'^-1 b stays so for the rest of b."""
    for j in range(position + 1, size):
        spare[j] = factor[position, j]
    for j in range(position):
        row = factor[j, position:size]
        for i in range(len(row) - 1):
            row[i] = row[i + 1]
    left_over = solved[position]
    for j in range(position + 1, size):
        diagonal = 1.0 / factor[j, j]
        reciprocal = 1.0 / math.sqrt(diagonal * diagonal + spare[j] * spare[j])
        cosine = diagonal * reciprocal
        sine = spare[j] * reciprocal
        factor[j - 1, j - 1] = reciprocal
        old = factor[j, j + 1 : size]
        new = factor[j - 1, j : size - 1]
        removed = spare[j + 1 : size]
        for i in range(len(old)):
            entry = old[i]
            other = removed[i]
            new[i] = cosine * entry + sine * other
            removed[i] = cosine * other - sine * entry
        solved[j - 1] = cosine * solved[j] + sine * left_over
        left_over = cosine * left_over - sine * solved[j]

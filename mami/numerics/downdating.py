"""Takes a row and column out of a matrix whose Cholesky factor is at hand, at the price of one triangular solve."""

import math

from mami.arrays import Floats
from mami.numerics.compiled import inner_kernel


@inner_kernel
def remove_row(factor: Floats, size: int, position: int, solved: Floats, cosines: Floats, sines: Floats) -> None:
    """Move the later rows of L up, and restore the triangle by Givens rotations of column `position` into the others.

    `factor` is as in `cholesky`. `solved` = L^-1 b stays so for the rest of b. The last two are work space, (size,).
    """
    left_over = solved[position]
    for j in range(position + 1, size):
        old = factor[j]
        new = factor[j - 1]
        for a in range(position):
            new[a] = old[a]
        removed = old[position]
        for a in range(position + 1, j):
            new[a - 1] = cosines[a] * old[a] + sines[a] * removed
            removed = cosines[a] * removed - sines[a] * old[a]
        diagonal = 1.0 / old[j]
        new[j - 1] = 1.0 / math.sqrt(diagonal * diagonal + removed * removed)
        cosines[j] = diagonal * new[j - 1]
        sines[j] = removed * new[j - 1]
        solved[j - 1] = cosines[j] * solved[j] + sines[j] * left_over
        left_over = cosines[j] * left_over - sines[j] * solved[j]

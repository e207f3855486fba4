"""The square root of a covariance matrix that may be singular, for drawing from it."""

import math

from mami.arrays import Floats
from mami.numerics.cholesky import next_pivot
from mami.numerics.compiled import lean_kernel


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

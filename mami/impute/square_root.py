"""The square root of a covariance matrix that may be singular, for drawing from it."""

import math

from mami.arrays import Floats
from mami.numerics.compiled import lean_kernel


@lean_kernel
def cholesky(matrix: Floats, size: int, floor: float) -> int:
    """Overwrite the leading lower triangle with its factor. Aliased columns become zero; returns their count."""
    aliased = 0
    for j in range(size):
        pivot = matrix[j, j]
        for c in range(j):
            pivot -= matrix[j, c] * matrix[j, c]
        if pivot > floor * (1.0 + matrix[j, j]):
            matrix[j, j] = math.sqrt(pivot)
            reciprocal = 1.0 / matrix[j, j]
        else:
            matrix[j, j] = reciprocal = 0.0
            aliased += 1
        for i in range(j + 1, size):
            entry = matrix[i, j]
            for c in range(j):
                entry -= matrix[i, c] * matrix[j, c]
            matrix[i, j] = entry * reciprocal
    return aliased

"""The conjugate draw of a linear model, for the covariate models and for a full model without groups."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.numerics.cholesky import find_estimable, solve_lower, solve_upper
from mami.numerics.compiled import kernel
from mami.numerics.vector import add_cross_products


@kernel
def draw_regression(
    design: Floats, columns: Ints, weights: Floats, most_rank: int, chi_square: float, coef: Floats
) -> float:
    """Regress the last of the `columns` on the others: s*^2 = RSS / chi-square, and b* ~ N(b, s*^2 (X'WX)^-1).

    `design` is (columns, rows), about standardised. The standard normals in `coef` become b*, with 0 for an aliased
    column. Returns s*.
    """
    q = len(columns) - 1
    n = len(weights)
    moments = np.zeros((q + 1, q + 1))
    factor = np.zeros((q + 1, q + 1))
    kept = np.zeros(q, dtype=np.int64)
    flags = np.zeros((2, q), dtype=np.bool_)
    solved = np.zeros(q)
    add_cross_products(design, columns, weights, moments)
    for a in range(q + 1):
        for b in range(q + 1):
            moments[a, b] /= n
    for a in range(q):
        flags[0, a] = True
    rank = find_estimable(moments, flags[0], most_rank, flags[1], kept, factor)
    for a in range(rank):
        solved[a] = moments[q, kept[a]]
    solve_lower(factor, rank, solved)
    residual = moments[q, q]
    for a in range(rank):
        residual -= solved[a] ** 2
    sigma = math.sqrt(abs(residual) * n / chi_square)
    for a in range(rank):
        solved[a] += sigma / math.sqrt(n) * coef[a]
    solve_upper(factor, rank, solved)
    for a in range(q):
        coef[a] = 0.0
    for a in range(rank):
        coef[kept[a]] = solved[a]
    return sigma


@kernel
def standardised_rows(x: Floats, offset: Floats, y: Floats, rows: Ints, centre: Floats, scale: Floats) -> Floats:
    """These `rows` of x, and as one more column `y` less their offset, each less its `centre` and over its `scale`."""
    p = len(x)
    design = np.zeros((p + 1, len(rows)))
    for j in range(p):
        reciprocal = 1.0 / scale[j]
        for i in range(len(rows)):
            design[j, i] = (x[j, rows[i]] - centre[j]) * reciprocal
    for i in range(len(rows)):
        design[p, i] = (y[i] - offset[rows[i]] - centre[p]) / scale[p]
    return design

"""The derivatives of Laplace's approximation, from the cumulants at the modes, and the layout of its work space."""

import numba

from mami.arrays import Floats, Ints
from mami.numerics.cholesky import factorise
from mami.numerics.compiled import caller, inner_kernel
from mami.numerics.likelihood import COLUMNS, COUNT, DATA, MATRIX, NUMBER, VECTOR, Data
from mami.numerics.vector import add_cross_products, clear, project

# Rows are sorted by group. Rows of data.work, by data row: the weighted residual and the weighted second to fourth
# cumulants of y come first. The columns less their shrunken group means follow the named rows.
SCORE, SECOND, THIRD, FOURTH, ETA, LINK, SPARE, LOG_Y, CENTRED = range(9)
# Rows of data.table, by group: the sums of the same four come first. Two sums for each column follow the named rows,
# then a square of work space.
MODE, BELOW, ABOVE, EVENTS, EXPOSURE, _FACTOR, SUMS = range(4, 11)
PROJECT = numba.void(DATA, COLUMNS, NUMBER, COUNT, VECTOR)
FILL_INFORMATION = numba.void(DATA, COLUMNS, VECTOR, NUMBER, NUMBER, MATRIX)
project_at = caller(PROJECT)
information_at = caller(FILL_INFORMATION)


@inner_kernel
def variance_derivatives(data: Data, variance: float) -> tuple[float, float]:
    """The log-likelihood's first two, the modes moving along. The spread is 1 + v I."""
    table = data.table
    slope = 0.0
    curvature = 0.0
    for g in range(len(data.starts) - 1):
        score = table[SCORE, g]
        second = table[SECOND, g]
        third = table[THIRD, g]
        shrinkage = 1.0 / (1.0 + variance * second)
        mode_slope = score * shrinkage
        log_spread_slope = (second + variance * third * mode_slope) * shrinkage
        mode_bend = -mode_slope * (second * shrinkage + log_spread_slope)
        spread_bend = 2.0 * third * mode_slope + variance * (table[FOURTH, g] * mode_slope**2 + third * mode_bend)
        slope += 0.5 * (score**2 - log_spread_slope)
        curvature += 0.5 * (log_spread_slope**2 - spread_bend * shrinkage) - score * second * mode_slope
    return slope, curvature


def project_scores(data: Data, columns: Ints, variance: float, by_variance: int, out: Floats) -> None:
    """The gradient, or its derivative by the variance. Each is X' times a mix of the rows' cumulants."""
    work = data.work
    table = data.table
    for g in range(len(data.starts) - 1):
        shrinkage = 1.0 / (1.0 + variance * table[SECOND, g])
        posterior = variance * shrinkage
        third = table[THIRD, g]
        score = table[SCORE, g]
        if variance:
            score = table[MODE, g] / variance
        if by_variance:
            of_score = 0.0
            of_third = shrinkage * (posterior**2 * third * score - 0.5 * shrinkage)
            of_fourth = -0.5 * posterior * shrinkage * score
            of_second = shrinkage * (0.5 * posterior * shrinkage * third - score)
            of_second -= posterior * (of_third * third + of_fourth * table[FOURTH, g])
        else:
            of_score = 1.0
            of_third = -0.5 * posterior
            of_fourth = 0.0
            # The difference of the scores removes what rounding left of the group's own score equation.
            of_second = posterior * (0.5 * posterior * third + score - table[SCORE, g])
        for i in range(data.starts[g], data.starts[g + 1]):
            mixed = of_score * work[SCORE, i] + of_second * work[SECOND, i]
            work[SPARE, i] = mixed + of_third * work[THIRD, i] + of_fourth * work[FOURTH, i]
    project(data.x, columns, work[SPARE], out)


def fill_information(data: Data, columns: Ints, cross: Floats, variance: float, curvature: float, out: Floats) -> None:
    """Minus the profile's second derivative; where that is not positive definite, penalised least squares' matrix.

    `cross` is the gradient's derivative by the variance.
    """
    work = data.work
    table = data.table
    starts = data.starts
    groups = len(starts) - 1
    p = len(data.x)
    k = len(columns)
    spare = work[SPARE]
    factor = table[_FACTOR][:groups]
    _centre_columns(data, columns, variance)
    for attempt in range(2):
        exact = attempt == 0 and variance > 0.0
        for g in range(groups):
            posterior = 0.0
            if exact:
                posterior = variance / (1.0 + variance * table[SECOND, g])
            for i in range(starts[g], starts[g + 1]):
                bend = work[FOURTH, i] - posterior * table[THIRD, g] * work[THIRD, i]
                spare[i] = work[SECOND, i] + 0.5 * posterior * bend
            factor[g] = -0.5 * posterior**2
        clear(out, k)
        if exact and curvature < 0.0:
            for a in range(k):
                for b in range(k):
                    out[a, b] = cross[a] * cross[b] / curvature
        add_cross_products(work[CENTRED:], columns, spare, out)
        add_cross_products(table[SUMS + p :], columns, factor, out)
        if variance:
            for g in range(groups):
                factor[g] = 1.0 / variance
            add_cross_products(table[SUMS:], columns, factor, out)
        if not exact or factorise(out, k, table[SUMS + 2 * p :]):
            break


@inner_kernel
def _centre_columns(data: Data, columns: Ints, variance: float) -> None:
    """Each column less its shrunken group means; by group, those means and the rest's sum by the third cumulant."""
    table = data.table
    starts = data.starts
    second = data.work[SECOND]
    third = data.work[THIRD]
    for j in columns:
        x = data.x[j]
        centred = data.work[CENTRED + j]
        for g in range(len(starts) - 1):
            total = 0.0
            skew = 0.0
            for i in range(starts[g], starts[g + 1]):
                total += second[i] * x[i]
                skew += third[i] * x[i]
            mean = total * variance / (1.0 + variance * table[SECOND, g])
            for i in range(starts[g], starts[g + 1]):
                centred[i] = x[i] - mean
            table[SUMS + j, g] = mean
            table[SUMS + len(data.x) + j, g] = skew - mean * table[THIRD, g]

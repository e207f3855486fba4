"""Bayesian linear regression (Rubin 1987): s*² = RSS / χ²(n - q) and β* ~ N(β̂, s*² (X'X)⁻¹)."""

import math
from typing import NamedTuple

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.regressions.predictors import Predictors
from mami.numerics.cholesky import factorise, solve_lower, solve_upper
from mami.numerics.compiled import kernel


class LinearDraw(NamedTuple):
    """Coefficients for `Predictors.columns`, on the response's standardised scale."""

    estimate: Floats
    drawn: Floats
    residual_sd: float


def draw_linear(predictors: Predictors, rng: np.random.Generator) -> LinearDraw:
    size = predictors.columns.size
    chi_square = rng.chisquare(max(float(predictors.moments[0, 0]) - size, 1.0))
    estimate = np.empty(size)
    drawn = rng.standard_normal(size)
    residual_sd = posterior_draw(predictors.moments, predictors.kept, chi_square, estimate, drawn)
    return LinearDraw(estimate=estimate, drawn=drawn, residual_sd=residual_sd)


@kernel
def posterior_draw(moments: Floats, kept: Ints, chi_square: float, estimate: Floats, drawn: Floats) -> float:
    """Write β̂ to `estimate`, turn the standard normals in `drawn` into β*, and return s*. The intercept is first."""
    p = kept.size
    n = moments[0, 0]
    last = len(moments) - 1
    factor = np.zeros((p, p))
    for a in range(p):
        estimate[a + 1] = moments[last, kept[a]]
        for b in range(p):
            factor[a, b] = moments[kept[a], kept[b]]
    factorise(factor, p, factor)
    solve_lower(factor, p, estimate[1:])
    residual = moments[last, last]
    for a in range(1, p + 1):
        residual -= estimate[a] * estimate[a]
    sigma = math.sqrt(abs(residual) / chi_square)
    solve_upper(factor, p, estimate[1:])
    solve_upper(factor, p, drawn[1:])
    estimate[0] = moments[0, last] / n
    drawn[0] = estimate[0] + sigma * drawn[0] / math.sqrt(n)
    for a in range(p):
        drawn[a + 1] = estimate[a + 1] + sigma * drawn[a + 1]
        mean = moments[0, kept[a]] / n
        estimate[0] -= estimate[a + 1] * mean
        drawn[0] -= drawn[a + 1] * mean
    return sigma


@kernel
def predict(design: Floats, columns: Ints, coefficients: Floats, rows: Ints) -> Floats:
    """xβ for these rows. A column at a time, so that equal rows give exactly equal values, and match as ties."""
    everyone = np.zeros(design.shape[1])
    for a in range(columns.size):
        column = design[columns[a]]
        coefficient = coefficients[a]
        for i in range(column.size):
            everyone[i] += coefficient * column[i]
    predicted = np.empty(rows.size)
    for i in range(rows.size):
        predicted[i] = everyone[rows[i]]
    return predicted

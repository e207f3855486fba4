"""Bayesian linear regression (Rubin 1987): s*² = RSS / χ²(n - q) and β* ~ N(β̂, s*² (X'X)⁻¹)."""

from typing import NamedTuple

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.regressions.predictors import Predictors
from mami.numerics.compiled import kernel


class LinearDraw(NamedTuple):
    """Least-squares coefficients, one draw from their posterior, and the residual standard deviation drawn with it."""

    estimate: Floats
    drawn: Floats
    residual_sd: Floats


def cross_products(columns: Floats, weights: Floats | None = None) -> Floats:
    """X'WX for each of several designs, from (..., columns, rows)."""
    if weights is None:
        return columns @ columns.swapaxes(-1, -2)
    return (columns * weights) @ columns.swapaxes(-1, -2)


def draw_regression(moments: Floats, count: float, rng: np.random.Generator, ridge: float = 0.0) -> LinearDraw:
    """Draw the regression of the last column on the others, from their cross-products over `count` rows.

    `moments` is (..., columns, columns), with one draw for each leading index. `ridge` is added to the diagonal of
    X'X, as by a normal prior on the coefficients.
    """
    size = moments.shape[-1] - 1
    root = np.linalg.inv(np.linalg.cholesky(moments[..., :-1, :-1] + ridge * np.eye(size)))
    effects = moments[..., -1:, :-1] @ root.swapaxes(-1, -2)
    squares = np.abs(moments[..., -1, -1] - (effects**2).sum(axis=(-1, -2)))
    sd = np.sqrt(squares / rng.chisquare(max(count - size, 1.0), squares.shape))
    drawn = effects + sd[..., None, None] * rng.standard_normal(effects.shape)
    return LinearDraw(estimate=(effects @ root)[..., 0, :], drawn=(drawn @ root)[..., 0, :], residual_sd=sd)


def draw_linear(predictors: Predictors, rng: np.random.Generator) -> LinearDraw:
    """`draw_regression` from centred cross-products, with coefficients for `predictors.columns`."""
    used = np.concatenate([[0], predictors.kept, [-1]])
    moments = predictors.moments[used[:, None], used]
    count = moments[0, 0]
    means = moments[0, 1:] / count
    moments[0, 1:] = 0.0
    moments[1:, 0] = 0.0
    draw = draw_regression(moments, count, rng)
    for coefficients in (draw.estimate, draw.drawn):
        coefficients[0] += means[-1] - coefficients[1:] @ means[:-1]
    return draw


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

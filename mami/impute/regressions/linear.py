"""Bayesian linear regression (Rubin 1987): s*² = RSS / χ²(n - q) and β* ~ N(β̂, s*² (X'X)⁻¹)."""

from typing import NamedTuple

import numpy as np

from mami.arrays import Floats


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

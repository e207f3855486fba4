"""Least squares. The rows are reduced once to a triangular factor, so that no fit depends on their number."""

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Variant
from mami.numerics.vector import add_cross_products, clear, dot, linear_predictor, project


def standardised_outcomes(design: Design) -> tuple[Floats, Floats, Floats]:
    """The outcomes less the offset in working units, with their centres and scales."""
    outcomes = design.outcomes - design.offset
    centre = outcomes.mean(axis=1) * design.intercept
    outcomes -= centre[:, None]
    scale = np.sqrt((outcomes**2).mean(axis=1))
    scale[scale == 0] = 1.0
    return outcomes / scale[:, None], centre, scale


def reduced_rows(design: Design, x: Floats, outcomes: Floats) -> Floats:
    """Columns and outcomes on at most as many rows as their number, with the same weighted cross-products."""
    root_weights = np.sqrt(design.weights / design.weights.mean())
    return triangular_factor(np.concatenate([x, outcomes]) * root_weights)


def triangular_factor(columns: Floats) -> Floats:
    """The columns of R in the QR decomposition, one a row like `columns`."""
    return np.ascontiguousarray(np.transpose(np.linalg.qr(columns.T, mode="r")))


def normal_constant(design: Design, scale: float) -> float:
    """With -n/2 log(RSS) in working units, this makes up the log-likelihood."""
    n = design.n
    log_weights = np.log(design.weights / design.weights.mean()).sum()
    return float(log_weights / 2 - n / 2 * (np.log(2 * np.pi / n) + 1) - n * np.log(scale))


def likelihood(design: Design, x: Floats, variant: Variant) -> Likelihood:
    outcomes, centre, scale = standardised_outcomes(design)
    reduced = reduced_rows(design, x, outcomes)
    rows = reduced.shape[1]
    return Likelihood(
        evaluate,
        Data(reduced[:-1], reduced[-1], np.ones(rows), np.zeros(rows), np.empty((1, rows))),
        start=np.zeros(len(x)),
        gram=reduced[:-1] @ reduced[:-1].T / design.n,
        constant=normal_constant(design, scale[0]),
        size=design.n,
        extra_parameters=1,
        quadratic=True,
        outcome_centre=centre,
        outcome_scale=scale,
    )


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    residual = data.work[0]
    linear_predictor(data.x, columns, coef, data.offset, residual)
    for i in range(len(residual)):
        residual[i] = data.y[i] - residual[i]
    project(data.x, columns, residual, gradient)
    if order == INFORMATION:
        clear(matrix, len(columns))
        add_cross_products(data.x, columns, data.weights, matrix)
    return -0.5 * dot(residual, residual)

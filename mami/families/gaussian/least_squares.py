"""Least squares. The rows are reduced once to a triangular factor, so that no fit depends on their number."""

from dataclasses import replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.observations import Observations
from mami.families.sandwich import add_row_scores, robust_if_asked
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Variant
from mami.numerics.vector import add_cross_products, clear, dot, linear_predictor, project


def standardised_outcomes(observed: Observations) -> tuple[Floats, Floats, Floats]:
    """The outcomes less the offset in working units, with their centres and scales."""
    outcomes = observed.outcomes - observed.offset
    centre = np.zeros(len(outcomes))
    if observed.intercept:
        centre = outcomes.mean(axis=1)
    outcomes -= centre[:, None]
    scale = np.sqrt((outcomes**2).mean(axis=1))
    scale[scale == 0] = 1.0
    return outcomes / scale[:, None], centre, scale


def relative_weights(observed: Observations) -> Floats:
    """Precisions count only in proportion."""
    return observed.weights / observed.weights.mean()


def reduced_rows(observed: Observations, x: Floats, outcomes: Floats) -> Floats:
    """Columns and outcomes on at most as many rows as their number, with the same weighted cross-products."""
    return triangular_factor(np.concatenate([x, outcomes]) * np.sqrt(relative_weights(observed)))


def triangular_factor(columns: Floats) -> Floats:
    """The columns of R in the QR decomposition, one a row like `columns`."""
    return np.ascontiguousarray(np.transpose(np.linalg.qr(columns.T, mode="r")))


def normal_constant(observed: Observations, scale: float) -> float:
    """With -n/2 log(RSS) in working units, this makes up the log-likelihood."""
    n = observed.n
    log_weights = np.log(relative_weights(observed)).sum()
    return float(log_weights / 2 - n / 2 * (np.log(2 * np.pi / n) + 1) - n * np.log(scale))


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    """The normal likelihood with the variance maximised out: -2l = n (log(2 pi RSS / n) + 1) - sum of log w."""
    outcomes, centre, scale = standardised_outcomes(observed)
    reduced = reduced_rows(observed, x, outcomes)
    columns = reduced[:-1]
    rows = reduced.shape[1]
    plain = Likelihood(
        evaluate=evaluate,
        data=Data(x=columns, y=reduced[-1], weights=np.ones(rows), offset=np.zeros(rows), work=np.empty((1, rows))),
        start=np.zeros(len(x)),
        gram=lambda: columns @ columns.T / observed.n,
        constant=normal_constant(observed, scale[0]),
        size=observed.n,
        extra_parameters=1,
        quadratic=True,
        outcome_centre=centre,
        outcome_scale=scale,
    )
    if not observed.specification.robust:
        return plain
    # The sandwich needs every row: data.table gets the columns, the outcome and the weights.
    table = np.vstack([x, outcomes, relative_weights(observed)])
    return robust_if_asked(replace(plain, data=plain.data._replace(table=table)), observed, _scores)


def _scores(data: Data, columns: Ints, coef: Floats, out: Floats) -> None:
    y = data.table[-2]
    weights = data.table[-1]
    residual = np.empty(len(y))
    linear_predictor(data.table, columns, coef, np.zeros(len(y)), residual)
    for i in range(len(y)):
        residual[i] = weights[i] * (y[i] - residual[i])
    add_row_scores(data.table, columns, residual, data.groups, out)


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """Minus half the residual sum of squares."""
    residual = data.work[0]
    linear_predictor(data.x, columns, coef, data.offset, residual)
    for i in range(len(residual)):
        residual[i] = data.y[i] - residual[i]
    project(data.x, columns, residual, gradient)
    if order == INFORMATION:
        clear(matrix, len(columns))
        add_cross_products(data.x, columns, data.weights, matrix)
    return -0.5 * dot(residual, residual)

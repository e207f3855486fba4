"""Several gaussian outcomes that share their columns: -2l = n (log det(E'E/n) + q log(2 pi) + q)."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.expression import deparse
from mami.design.matrix import Design
from mami.errors import MamiError, listing
from mami.families.gaussian import normal_constant, reduced_rows, standardised_outcomes
from mami.numerics.cholesky import ALIASED, invert
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Variant
from mami.numerics.vector import dot, linear_predictor


def likelihood(design: Design, x: Floats, variant: Variant) -> Likelihood:
    outcomes, centre, scale = standardised_outcomes(design)
    reduced = reduced_rows(design, x, outcomes)
    (q, n), p, rows = outcomes.shape, len(x), reduced.shape[1]
    columns, outcomes = reduced[:p], reduced[p:]
    residuals = outcomes.T - columns.T @ np.linalg.lstsq(columns.T, outcomes.T, rcond=math.sqrt(ALIASED))[0]
    if np.linalg.eigvalsh(residuals.T @ residuals / n)[0] <= ALIASED:
        raise MamiError(
            f"The residual covariance of the outcomes {listing(map(deparse, design.layout.model.outcomes))} is "
            "singular: one follows from the others and the covariates, or there are too few rows. Remove an outcome."
        )
    return Likelihood(
        evaluate,
        Data(columns, np.full(1, float(n)), np.ones(rows), np.zeros(rows), np.empty((q, rows)), table=outcomes),
        start=np.zeros(q * p),
        gram=np.kron(np.eye(q), columns @ columns.T / n),
        constant=sum(normal_constant(design, one) for one in scale),
        size=n,
        extra_parameters=q * (q + 1) // 2,
        outcome_centre=centre,
        outcome_scale=scale,
        # Each outcome keeps its own least-squares errors, which divide by n - p.
        inflation=n / np.maximum(n - np.arange(q * p + 1) / q, 1),
    )


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """Coefficient j belongs to outcome j // p and column j % p; every outcome has the same k columns."""
    x, residuals, n = data.x, data.work, data.y[0]
    q = len(residuals)
    k = len(columns) // q
    cross, precision = np.empty((q, q)), np.empty((q, q))
    for a in range(q):
        linear_predictor(x, columns[:k], coef[a * k : (a + 1) * k], data.offset, residuals[a])
        for i in range(residuals.shape[1]):
            residuals[a, i] = data.table[a, i] - residuals[a, i]
        for b in range(a + 1):
            cross[a, b] = dot(residuals[a], residuals[b])
    invert(cross, q, precision)
    value = 0.0
    for a in range(q):
        value += n * math.log(cross[a, a])  # invert() leaves the reciprocal roots of the pivots there
        for i in range(k):
            gradient[a * k + i] = 0.0
            for b in range(q):
                gradient[a * k + i] += n * precision[a, b] * dot(x[columns[i]], residuals[b])
                for j in range(k if order == INFORMATION else 0):
                    matrix[a * k + i, b * k + j] = n * precision[a, b] * dot(x[columns[i]], x[columns[j]])
    return value

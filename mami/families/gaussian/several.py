"""Several gaussian outcomes that share their columns: -2l = n (log det(E'E/n) + q log(2 pi) + q)."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError, listing
from mami.families.gaussian.least_squares import normal_constant, reduced_rows, standardised_outcomes
from mami.families.observations import Observations
from mami.numerics.cholesky import ALIASED, invert, log_determinant
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Variant
from mami.numerics.vector import dot, linear_predictor


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    if observed.specification.robust:
        raise MamiError("Several outcomes do not go with robust=True or sweights. Analyse one outcome at a time.")
    outcomes, centre, scale = standardised_outcomes(observed)
    reduced = reduced_rows(observed, x, outcomes)
    q, n = outcomes.shape
    p = len(x)
    rows = reduced.shape[1]
    columns = reduced[:p]
    outcomes = reduced[p:]
    residuals = outcomes.T - columns.T @ np.linalg.lstsq(columns.T, outcomes.T, rcond=math.sqrt(ALIASED))[0]
    if np.linalg.eigvalsh(residuals.T @ residuals / n)[0] <= ALIASED:
        raise MamiError(
            f"The residual covariance of the outcomes {listing(observed.specification.outcome_names)} is "
            "singular: one follows from the others and the covariates, or there are too few rows. Remove an outcome."
        )
    data = Data(
        x=columns,
        y=np.zeros(0),
        weights=np.ones(rows),
        offset=np.zeros(rows),
        work=np.empty((q, rows)),
        table=outcomes,
        settings=np.array([n]),
    )
    return Likelihood(
        evaluate=evaluate,
        data=data,
        start=np.zeros(q * p),
        gram=lambda: np.kron(np.eye(q), columns @ columns.T / n),
        constant=sum(normal_constant(observed, one) for one in scale),
        size=n,
        extra_parameters=q * (q + 1) // 2,
        outcome_centre=centre,
        outcome_scale=scale,
        # Each outcome keeps its own least-squares errors, which divide by n - p.
        inflation=n / np.maximum(n - np.arange(q * p + 1) / q, 1),
    )


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """Coefficient j belongs to outcome j // p and column j % p; each of the q outcomes has the same k columns."""
    x = data.x
    residuals = data.work
    n = data.settings[0]
    q = len(residuals)
    k = len(columns) // q
    cross = np.empty((q, q))
    precision = np.empty((q, q))
    for a in range(q):
        linear_predictor(x, columns[:k], coef[a * k : (a + 1) * k], data.offset, residuals[a])
        for i in range(residuals.shape[1]):
            residuals[a, i] = data.table[a, i] - residuals[a, i]
        for b in range(a + 1):
            cross[a, b] = dot(residuals[a], residuals[b])
    invert(cross, q, precision)
    for a in range(q):
        for i in range(k):
            gradient[a * k + i] = 0.0
            for b in range(q):
                gradient[a * k + i] += n * precision[a, b] * dot(x[columns[i]], residuals[b])
                if order != INFORMATION:
                    continue
                for j in range(k):
                    matrix[a * k + i, b * k + j] = n * precision[a, b] * dot(x[columns[i]], x[columns[j]])
    return -n / 2 * log_determinant(cross, q)

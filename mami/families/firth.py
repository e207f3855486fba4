"""Firth's penalty: the coefficients maximise l + log det(I)/2, which is finite under separation.

For a canonical link its gradient is X'(h s)/2, with h the leverages and s the third cumulant over the second.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.observations import Observations
from mami.families.sandwich import RESIDUAL
from mami.literature import Source
from mami.numerics.cholesky import invert, log_determinant
from mami.numerics.compiled import address_of, kernel
from mami.numerics.likelihood import EVALUATE, INFORMATION, Data, Likelihood, evaluate_at
from mami.numerics.vector import add_cross_products, copy_block, linear_predictor, project

VARIANCE = 1  # the row of data.work where `penalised_glm` expects each row's weighted variance
_EVALUATE_AT, _IS_LOGISTIC = range(-2, 0)  # its settings, from the end, since a sandwich puts its own first
FIRTH = Source(
    key="firth1993",
    purpose="Firth's penalty",
    authors="Firth, D.",
    year=1993,
    title="Bias reduction of maximum likelihood estimates",
    venue="Biometrika",
    volume="80",
    pages="27-38",
)


def with_penalty(likelihood: Likelihood, penalised: Callable[..., float]) -> Likelihood:
    return replace(likelihood, penalised=penalised, procedure=replace(likelihood.procedure, firth=True))


def firth_if_asked(likelihood: Likelihood, observed: Observations, logistic: bool) -> Likelihood:
    """For logistic and Poisson regression."""
    if not observed.specification.firth:
        return likelihood
    settings = np.array([address_of(likelihood.evaluate, EVALUATE), logistic])
    return with_penalty(replace(likelihood, data=likelihood.data._replace(settings=settings)), penalised_glm)


@kernel
def whitening(information: Floats, k: int) -> tuple[Floats, float]:
    """W, lower triangular, with W'W the inverse information; and the penalty."""
    factor = np.empty((k, k))
    out = np.empty((k, k))
    copy_block(information, k, factor)
    invert(factor, k, out)
    for a in range(k):
        for b in range(a + 1):
            out[a, b] = factor[b, a]
    return out, 0.5 * log_determinant(factor, k)


def penalised_glm(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The logistic penalty acts as h/2 more events in h more trials, so Newton's matrix counts those trials."""
    k = len(columns)
    n = len(data.y)
    value = evaluate_at(data.settings[_EVALUATE_AT], data, columns, coef, INFORMATION, gradient, matrix)
    whiten, penalty = whitening(matrix, k)
    variance = data.work[VARIANCE]
    work = np.zeros((3, n))
    leverage = work[0]
    whitened = work[1]
    for a in range(k):
        linear_predictor(data.x, columns[: a + 1], whiten[a], work[2], whitened)
        for i in range(n):
            leverage[i] += variance[i] * whitened[i] ** 2
    residual = whitened
    added_variance = work[2]
    for i in range(n):
        residual[i] = data.work[RESIDUAL, i] + 0.5 * leverage[i]
        if data.settings[_IS_LOGISTIC] and data.weights[i] > 0.0:
            mean = data.y[i] - data.work[RESIDUAL, i] / data.weights[i]
            residual[i] -= leverage[i] * mean
            added_variance[i] = leverage[i] * variance[i] / data.weights[i]
    project(data.x, columns, residual, gradient)
    if order == INFORMATION and data.settings[_IS_LOGISTIC]:
        add_cross_products(data.x, columns, added_variance, matrix)
    return value + penalty

"""Poisson regression with the log link."""

import numpy as np
from scipy.special import gammaln, xlogy

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Variant
from mami.numerics.vector import add_cross_products, clear, exp_into, linear_predictor, project


def likelihood(design: Design, x: Floats, variant: Variant) -> Likelihood:
    y, weights, start = design.y, design.weights, np.zeros(len(x))
    if design.intercept:
        largest = design.offset.max()
        start[0] = np.log(max(y @ weights, 1e-10) / (np.exp(design.offset - largest) @ weights)) - largest
    log_y = np.log(np.maximum(y, 1.0))[None]
    return Likelihood(
        evaluate,
        Data(x, y, weights, design.offset, np.empty((2, design.n)), table=log_y),
        start,
        gram=x @ x.T / design.n,
        constant=float(weights @ (xlogy(y, y) - y - gammaln(y + 1))),
        size=design.n,
    )


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """Minus half the deviance, whose terms stay small when the counts are large."""
    y, weights, log_y = data.y, data.weights, data.table[0]
    eta, mean = data.work[0], data.work[1]
    linear_predictor(data.x, columns, coef, data.offset, eta)
    exp_into(eta, mean)
    value = 0.0
    for i in range(len(y)):
        value += weights[i] * (y[i] * (eta[i] - log_y[i]) + (y[i] - mean[i]))
    for i in range(len(y)):
        eta[i] = weights[i] * (y[i] - mean[i])
        mean[i] *= weights[i]
    project(data.x, columns, eta, gradient)
    if order == INFORMATION:
        clear(matrix, len(columns))
        add_cross_products(data.x, columns, mean, matrix)
    return value

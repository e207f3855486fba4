"""Logistic regression."""

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Variant
from mami.numerics.vector import add_cross_products, clear, exp_into, linear_predictor, log_into, project


def likelihood(design: Design, x: Floats, variant: Variant) -> Likelihood:
    start = np.zeros(len(x))
    if design.intercept:
        share = np.clip(design.y @ design.weights / design.weights.sum(), 1e-10, 1 - 1e-10)
        start[0] = np.log(share / (1 - share)) - design.offset.mean()
    data = Data(x, design.y, design.weights, design.offset, np.empty((4, design.n)))
    return Likelihood(evaluate, data, start, gram=x @ x.T / design.n, constant=0.0, size=design.n)


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    y, weights = data.y, data.weights
    eta, small, scratch, logs = data.work[0], data.work[1], data.work[2], data.work[3]
    linear_predictor(data.x, columns, coef, data.offset, eta)
    # Everything is written in exp(-|eta|), which cannot overflow.
    for i in range(len(y)):
        scratch[i] = -abs(eta[i])
    exp_into(scratch, small)
    for i in range(len(y)):
        scratch[i] = 1.0 + small[i]
    log_into(scratch, logs)
    value = 0.0
    for i in range(len(y)):
        value += weights[i] * (eta[i] * (y[i] - (eta[i] > 0)) - logs[i])
    for i in range(len(y)):
        lesser = small[i] / scratch[i]
        scratch[i] = weights[i] * (y[i] - 1.0 + lesser if eta[i] > 0 else y[i] - lesser)
        small[i] = weights[i] * lesser * (1.0 - lesser)
    project(data.x, columns, scratch, gradient)
    if order == INFORMATION:
        clear(matrix, len(columns))
        add_cross_products(data.x, columns, small, matrix)
    return value

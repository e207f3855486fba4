"""The multinomial logit, P(class a) ∝ exp(xβ_a) with β_0 = 0. With two classes it is logistic regression."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.regressions.classes import Cases, ClassModel
from mami.numerics.likelihood import GRADIENT, Data
from mami.numerics.vector import add_cross_products, dot, exp_into, linear_predictor, log_into, project

_LEAST_PROBABILITY = 1e-300


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """Σ w log P(own class). `coef` holds β_1, β_2, ... one after another."""
    p, n = data.x.shape
    free = coef.size // p
    every = columns[:p]
    classes = data.groups
    shares = np.zeros((free, n))
    work = np.zeros((3, n))
    totals = work[0]
    values = work[1]
    own = work[2]
    for a in range(free):
        linear_predictor(data.x, every, coef[a * p : (a + 1) * p], data.offset, values)
        exp_into(values, shares[a])
        for i in range(n):
            totals[i] += shares[a, i]
    for i in range(n):
        totals[i] = 1.0 / (1.0 + totals[i])
        own[i] = totals[i]
        if classes[i] > 0:
            own[i] *= shares[classes[i] - 1, i]
        if own[i] < _LEAST_PROBABILITY:
            return -math.inf
    for a in range(free):
        for i in range(n):
            shares[a, i] *= totals[i]
            values[i] = data.weights[i] * ((classes[i] == a + 1) - shares[a, i])
        project(data.x, every, values, gradient[a * p : (a + 1) * p])
        if order == GRADIENT:
            continue
        for b in range(a + 1):
            for i in range(n):
                values[i] = data.weights[i] * shares[a, i] * ((a == b) - shares[b, i])
            block = np.zeros((p, p))
            add_cross_products(data.x, every, values, block)
            for i in range(p):
                for j in range(p):
                    matrix[a * p + i, b * p + j] = block[i, j]
                    matrix[b * p + j, a * p + i] = block[i, j]
    log_into(own, values)
    return dot(data.weights, values)


def _null(cases: Cases) -> Floats:
    totals = np.bincount(cases.classes, cases.weights)
    coefficients = np.zeros((cases.class_count - 1, len(cases.x)))
    coefficients[:, 0] = np.log(totals[1:] / totals[0])
    return coefficients.ravel()


def _shares(x: Floats, coefficients: Floats) -> Floats:
    shares = np.concatenate([np.zeros(len(x)), coefficients]).reshape(-1, len(x)) @ x
    shares -= shares.max(axis=0)
    np.exp(shares, out=shares)
    shares /= shares.sum(axis=0)
    return shares


MULTINOMIAL = ClassModel(evaluate=evaluate, null=_null, shares=_shares)

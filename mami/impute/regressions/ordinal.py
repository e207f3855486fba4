"""Proportional odds, P(class ≤ j) = expit(ζ_j - xβ). The coefficients are β, without an intercept, and then ζ."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.regressions.classes import Cases, ClassModel
from mami.numerics.likelihood import GRADIENT, Data
from mami.numerics.vector import add_cross_products, clear, dot, exp_into, linear_predictor, log_into, project

_LEAST_PROBABILITY = 1e-300
_LARGEST_EXPONENT = 700.0


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """Σ w log(U - L), where U and L are the cumulative probabilities at the cuts above and below a row's class."""
    p = data.x.shape[0] - 1
    n = data.x.shape[1]
    cuts = coef.size - p
    slopes = columns[1 : p + 1]
    work = np.zeros((4, n))
    values = work[0]
    odds = work[1]
    own = work[2]
    curvature = work[3]
    mixed = np.zeros((cuts, n))  # minus the second derivative by a cut and the linear predictor
    cut_odds = np.zeros(cuts)
    linear_predictor(data.x, slopes, coef[:p], data.offset, values)
    exp_into(values, odds)
    exp_into(coef[p:], cut_odds)
    clear(matrix, coef.size)
    for j in range(cuts):
        gradient[p + j] = 0.0
    for i in range(n):
        level = data.groups[i]
        weight = data.weights[i]
        upper = 1.0
        lower = 0.0
        if level < cuts:
            upper = cut_odds[level] / (cut_odds[level] + odds[i])
        if level > 0:
            lower = cut_odds[level - 1] / (cut_odds[level - 1] + odds[i])
        own[i] = upper - lower
        if not own[i] > _LEAST_PROBABILITY:
            return -math.inf
        # The derivatives of log(U - L) by its two cuts: the first, and minus the weighted second.
        up = upper * (1 - upper) / own[i]
        down = -lower * (1 - lower) / own[i]
        up_up = weight * up * (up - 1 + 2 * upper)
        down_down = weight * down * (down - 1 + 2 * lower)
        up_down = weight * up * down
        values[i] = -weight * (up + down)
        curvature[i] = up_up + 2 * up_down + down_down
        above = p + level
        below = above - 1
        if level < cuts:
            gradient[above] += weight * up
            matrix[above, above] += up_up
            mixed[level, i] = -(up_up + up_down)
        if level > 0:
            gradient[below] += weight * down
            matrix[below, below] += down_down
            mixed[level - 1, i] = -(down_down + up_down)
        if 0 < level < cuts:
            matrix[above, below] += up_down
            matrix[below, above] += up_down
    project(data.x, slopes, values, gradient)
    if order != GRADIENT:
        add_cross_products(data.x, slopes, curvature, matrix)
        for j in range(cuts):
            project(data.x, slopes, mixed[j], matrix[p + j])
            for a in range(p):
                matrix[a, p + j] = matrix[p + j, a]
    log_into(own, values)
    return dot(data.weights, values)


def _null(cases: Cases) -> Floats:
    cumulative = np.cumsum(np.bincount(cases.classes, cases.weights))[:-1] / cases.weights.sum()
    return np.concatenate([np.zeros(len(cases.x) - 1), np.log(cumulative / (1 - cumulative))])


def _shares(x: Floats, coefficients: Floats) -> Floats:
    p = len(x) - 1
    cuts = np.sort(coefficients[p:])  # a normal draw can, rarely, swap two
    cumulative = np.zeros((cuts.size + 2, x.shape[1]))
    cumulative[1:-1] = 1 / (1 + np.exp(np.minimum(coefficients[:p] @ x[1:] - cuts[:, None], _LARGEST_EXPONENT)))
    cumulative[-1] = 1.0
    return cumulative[1:] - cumulative[:-1]


ORDINAL = ClassModel(evaluate=evaluate, null=_null, shares=_shares)

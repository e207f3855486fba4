"""The multinomial logit: P(Y = a) is proportional to exp(x'b_a), with b_0 = 0."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.numerics.compiled import inner_kernel
from mami.numerics.likelihood import INFORMATION, Data
from mami.numerics.vector import add_cross_products, clear, exp_into, linear_predictor, log_into, project

_LARGEST_LOG_ODDS = 300.0
# Rows of data.work. The probability of each level but the first follows.
_SPARE, _TOTAL, _OWN, _SHARES = range(4)


def multinomial_data(x: Floats, levels: Ints, weights: Floats) -> Data:
    """The arrays of `evaluate`. Every one of the `levels`, which count from 0, occurs."""
    n = len(levels)
    work = np.empty((_SHARES + levels.max(), n))
    return Data(x=x, y=levels.astype(np.float64), weights=weights, offset=np.zeros(n), work=work)


def null_coefficients(totals: Floats, width: int) -> Floats:
    """The fit without terms, from the summed weights of each level. The first of `width` columns is the intercept."""
    coefficients = np.zeros((len(totals) - 1, width))
    coefficients[:, 0] = np.log(totals[1:] / totals[0])
    return coefficients.ravel()


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The sum of w log P(own level). `coef` holds b_1, b_2, ... one after another, all on the same k columns."""
    y = data.y
    weights = data.weights
    spare = data.work[_SPARE]
    total = data.work[_TOTAL]
    own = data.work[_OWN]
    shares = data.work[_SHARES:]
    k = len(columns) // len(shares)
    used = columns[:k] % len(data.x)
    large = 0
    for i in range(len(y)):
        own[i] = 0.0
        total[i] = 1.0
    for a in range(len(shares)):
        link = shares[a]
        linear_predictor(data.x, used, coef[a * k : (a + 1) * k], data.offset, link)
        for i in range(len(y)):
            large += link[i] > _LARGEST_LOG_ODDS
            own[i] += (y[i] == a + 1) * link[i]
    if large:
        _subtract_largest(shares, own, total)
    for a in range(len(shares)):
        exp_into(shares[a], spare)
        share = shares[a]
        for i in range(len(y)):
            share[i] = spare[i]
            total[i] += spare[i]
    log_into(total, spare)
    value = 0.0
    for i in range(len(y)):
        value += weights[i] * (own[i] - spare[i])
        total[i] = 1.0 / total[i]
    block = np.empty((k, k))
    for a in range(len(shares)):
        share = shares[a]
        for i in range(len(y)):
            share[i] *= total[i]
            spare[i] = weights[i] * ((y[i] == a + 1) - share[i])
        project(data.x, used, spare, gradient[a * k : (a + 1) * k])
        if order != INFORMATION:
            continue
        for b in range(a + 1):
            for i in range(len(y)):
                spare[i] = weights[i] * share[i] * ((a == b) - shares[b, i])
            clear(block, k)
            add_cross_products(data.x, used, spare, block)
            for row in range(k):
                for column in range(k):
                    matrix[a * k + row, b * k + column] = block[row, column]
                    matrix[b * k + column, a * k + row] = block[row, column]
    return value


@inner_kernel
def _subtract_largest(links: Floats, own: Floats, reference_odds: Floats) -> None:
    """Measure each row's log odds against its likeliest level, so that none overflows."""
    for i in range(len(own)):
        largest = 0.0
        for a in range(len(links)):
            largest = max(largest, links[a, i])
        for a in range(len(links)):
            links[a, i] -= largest
        own[i] -= largest
        reference_odds[i] = math.exp(-largest)


def level_shares(links: Floats) -> Floats:
    """Each level's probability, (levels, rows), from the log odds of all but the first against it."""
    shares = np.vstack([np.zeros(links.shape[1]), links])
    shares -= shares.max(axis=0)
    np.exp(shares, out=shares)
    shares /= shares.sum(axis=0)
    return shares

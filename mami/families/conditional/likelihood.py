"""The exact conditional likelihood of matched sets: P(these m members are the cases | the set has m cases).

That is exp(sum of the cases' eta) / B, where B sums the same over all choices of m members. For one case, B is the
sum of exp(eta). For more, let each member be a case independently with the odds exp(eta) / c. Then

    B = c^m P(m cases) prod (1 + exp(eta) / c)

and P(m cases) is a Fourier sum of the characteristic function. With c such that about m cases are expected, all but a
dozen or so of its terms vanish, so that a set of any size costs time in proportion to its members.
"""

import cmath
import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.numerics.compiled import inner_kernel, kernel
from mami.numerics.likelihood import INFORMATION, Data
from mami.numerics.vector import add_cross_products, clear, dot, exp_into, linear_predictor, log_into, project

# Rows of data.work. CHANCE is left as each row's probability of being a case, given its set's count.
CHANCE, _ETA, _ODDS, _VARIANCE, _TOTAL, _SPARE, WORK_ROWS = range(7)
_LARGEST_LOG_ODDS = 300.0
_COUNT_TOLERANCE = 0.3  # between the expected number of cases and m
_MOST_STEPS = 100
_NEGLIGIBLE = 1e-17
_LOG_TAIL = 38.0  # a count so far from m that its chance is under exp(-this) may be confused with m


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The weighted log-likelihood. Every column is measured from its mean among the set's cases.

    Sets with one case come first, without its row, and the largest first: `starts` bounds the block of their first
    controls, that of their second ones, and so on. `index` has the start, end and cases of each other set, whose
    cases lead its rows.
    """
    chance = data.work[CHANCE]
    spare = data.work[_SPARE]
    linear_predictor(data.x, columns, coef, data.offset, data.work[_ETA])
    if order == INFORMATION:
        clear(matrix, len(columns))
    value = _single_cases(data, columns, order, matrix)
    if data.index.shape[1]:
        value += _several_cases(data, columns, order, matrix)
    for i in range(len(chance)):
        spare[i] = -data.weights[i] * chance[i]
    project(data.x, columns, spare, gradient)
    if order == INFORMATION:
        add_cross_products(data.x, columns, data.work[_VARIANCE], matrix)
    return value


@kernel
def _single_cases(data: Data, columns: Ints, order: int, matrix: Floats) -> float:
    """Leaves each row's part of the information in the work space, and adds the sets' own parts to `matrix`."""
    starts = data.starts
    if len(starts) == 1:
        return 0.0
    weights = data.weights[: starts[1]]
    total = data.work[_TOTAL, : starts[1]]
    spare = data.work[_SPARE, : starts[1]]
    exp_into(data.work[_ETA, : starts[-1]], data.work[CHANCE])
    total[:] = 1.0
    for block in range(len(starts) - 1):
        odds = data.work[CHANCE, starts[block] : starts[block + 1]]
        for s in range(len(odds)):
            total[s] += odds[s]
    log_into(total, spare)
    value = -dot(weights, spare)
    for block in range(len(starts) - 1):
        chance = data.work[CHANCE, starts[block] : starts[block + 1]]
        variance = data.work[_VARIANCE, starts[block] : starts[block + 1]]
        for s in range(len(chance)):
            chance[s] /= total[s]
            variance[s] = weights[s] * chance[s]
    if order != INFORMATION:
        return value
    means = np.zeros((len(columns), len(total)))
    for block in range(len(starts) - 1):
        chance = data.work[CHANCE, starts[block] : starts[block + 1]]
        for a in range(len(columns)):
            column = data.x[columns[a], starts[block] : starts[block + 1]]
            for s in range(len(chance)):
                means[a, s] += chance[s] * column[s]
    for s in range(len(total)):
        spare[s] = -weights[s]
    add_cross_products(means, np.arange(len(columns)), spare, matrix)
    return value


@kernel
def _several_cases(data: Data, columns: Ints, order: int, matrix: Floats) -> float:
    """As `_single_cases`, for the other sets."""
    first = data.starts[-1]
    eta = data.work[_ETA]
    odds = data.work[_ODDS]
    total = data.work[_TOTAL]
    value = 0.0
    for s in range(data.index.shape[1]):
        start = data.index[0, s]
        end = data.index[1, s]
        cases = data.index[2, s]
        least = math.inf
        for i in range(start, start + cases):
            least = min(least, eta[i])
        for i in range(start, end):
            eta[i] = min(max(eta[i] - least, -_LARGEST_LOG_ODDS), _LARGEST_LOG_ODDS)
        for i in range(start, start + cases):
            value += data.weights[i] * eta[i]
    exp_into(eta[first:], odds[first:])
    tilted = np.empty(len(eta), dtype=np.complex128)
    sums = np.empty(len(columns), dtype=np.complex128)
    products = np.empty((len(columns), len(columns)))
    for s in range(data.index.shape[1]):
        start = data.index[0, s]
        end = data.index[1, s]
        cases = data.index[2, s]
        divisor = _balancing_divisor(odds[start:end], cases)
        for i in range(start, end):
            total[i] = odds[i] + divisor
            odds[i] /= total[i]
        probability = _invert_count(data, s, columns, order, tilted, sums, products)
        value -= data.weights[start] * (math.log(probability) + (cases - end + start) * math.log(divisor))
        if order == INFORMATION:
            for a in range(len(columns)):
                for b in range(a + 1):
                    matrix[a, b] += data.weights[start] * products[a, b]
    log_into(total[first:], eta[first:])
    return value - dot(data.weights[first:], eta[first:])


@inner_kernel
def _balancing_divisor(odds: Floats, cases: int) -> float:
    """The c at which about `cases` are expected, by Newton's method on its logarithm, within a bracket."""
    ratio = (len(odds) - cases) / cases
    low = math.inf
    high = 0.0
    for i in range(len(odds)):
        low = min(low, odds[i] * ratio)
        high = max(high, odds[i] * ratio)
    divisor = math.sqrt(low * high)
    for _ in range(_MOST_STEPS):
        excess = -float(cases)
        variance = 0.0
        for i in range(len(odds)):
            share = odds[i] / (odds[i] + divisor)
            excess += share
            variance += share * (1.0 - share)
        if not abs(excess) > _COUNT_TOLERANCE:
            break
        if excess > 0:
            low = divisor
        else:
            high = divisor
        divisor *= math.exp(excess / variance)
        if not low < divisor < high:
            divisor = math.sqrt(low * high)
    return divisor


@inner_kernel
def _invert_count(
    data: Data, number: int, columns: Ints, order: int, tilted: np.ndarray, sums: np.ndarray, products: Floats
) -> float:
    """P(m cases) in one set, whose members' independent probabilities p are in the work space.

    At the angle t a member has q = p e^it / (1 - p + p e^it). Its chance given m is the mean of q under the terms of
    the Fourier sum, and the covariance of the cases' total follows in the same way. `products` gets the part of that
    covariance which is not a sum over rows.
    """
    start = data.index[0, number]
    end = data.index[1, number]
    cases = data.index[2, number]
    share = data.work[_ODDS]
    chance = data.work[CHANCE]
    variance = data.work[_VARIANCE]
    spread = 0.0
    for i in range(start, end):
        chance[i] = share[i]
        variance[i] = share[i] * (1.0 - share[i])
        spread += variance[i]
    # Bernstein's inequality bounds the counts that alias m. An odd number of angles avoids pi, where q can be infinite.
    reach = 2.0 + _LOG_TAIL / 3 + math.sqrt(_LOG_TAIL**2 / 9 + 2 * _LOG_TAIL * spread)
    angles = min(int(reach), end - start - cases + 1) | 1
    k = len(columns) * (order == INFORMATION)
    clear(products, k)
    total = 1.0
    for node in range(1, angles // 2 + 1):
        turn = cmath.rect(1.0, 2 * math.pi * node / angles)
        term = cmath.rect(2.0, -2 * math.pi * (node * cases % angles) / angles)
        for i in range(start, end):
            factor = 1.0 - share[i] + share[i] * turn
            term *= factor
            tilted[i] = turn * factor.conjugate() * (share[i] / (factor.real**2 + factor.imag**2))
        total += term.real
        for i in range(start, end):
            chance[i] += (term * tilted[i]).real
            variance[i] += (term * tilted[i] * (1.0 - tilted[i])).real
        for a in range(k):
            sums[a] = 0.0
            for i in range(start, end):
                sums[a] += (tilted[i] - share[i]) * data.x[columns[a], i]
            for b in range(a + 1):
                products[a, b] += (term * sums[a] * sums[b]).real
        if abs(term.real) + abs(term.imag) < _NEGLIGIBLE:
            break
    for i in range(start, end):
        chance[i] /= total
        variance[i] *= data.weights[i] / total
    for a in range(k):
        sums[a] = 0.0
        for i in range(start, end):
            sums[a] += (chance[i] - share[i]) * data.x[columns[a], i]
        for b in range(a + 1):
            products[a, b] = products[a, b] / total - sums[a].real * sums[b].real
    return total / angles

"""Maximum likelihood for the covariance of several random effects, on rows that were reduced once.

The effects' covariance, relative to the residual variance, is C = B L L' B'. B is the Cholesky factor of the start,
and L is triangular, so that its free entries are of one size and need no bounds. Given C, a structure turns its
reduced rows into independent ones, and least squares on those gives

    -2 l = n (1 + log(2 pi RSS / n)) + log det V

Its derivative by C is (sum of u u' n / RSS - A) / 2, with u = Z' V^-1 residuals and A = sum of Z' V^-1 Z over groups.

The data are laid out as `mixed.evaluate` reads them. `index` has the row and column of each free entry of L.
"""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.gaussian.mixed import COEF, EXACT_FIT, MAXIMISE_AT, RESIDUAL_VARIANCE, ROWS
from mami.numerics import iteration
from mami.numerics.cholesky import invert
from mami.numerics.compiled import caller, inner_kernel, kernel
from mami.numerics.likelihood import DATA, INFORMATION, MATRIX, NUMBER, Data
from mami.numerics.vector import add_cross_products, clear, dot, linear_predictor, log_into, project

# Further settings: how many columns are fitted, effects a group has, and starts are tried; and two addresses.
COLUMNS, EFFECTS, STARTS, STRUCTURE_AT, PROFILE_AT, SETTINGS = range(MAXIMISE_AT + 1, MAXIMISE_AT + 7)
# Further state: the trace of C A, and the sampling variance of a group's effect.
TRACE, ERROR, STATE_SIZE = range(RESIDUAL_VARIANCE + 2, RESIDUAL_VARIANCE + 5)
# Further rows of data.work: the best entries of L, then B and B L. The independent rows of data.x's columns follow.
BEST, _BASIS, ROOT, _RESIDUAL, _ONES, WHITENED = range(COEF + 1, COEF + 7)
STRUCTURE = NUMBER(DATA, MATRIX, MATRIX)  # (data, C, out: the derivative by it) -> l
_structure_at = caller(STRUCTURE)

_ACCURACY = 1e-5  # in standard errors; the last step is still taken
_NEAR_ENOUGH = 1e-3
_DIFFERENCE = 1e-6
_OFF_BOUNDARY = 0.05  # times ERROR: a start at a variance of 0 could not leave it
_MOST_RESTARTS = 6


def maximise(data: Data, k: int) -> float:
    """Climb from each start, which follow the cross-products in data.table, and leave the best fit. Its l, or -inf."""
    data.settings[COLUMNS] = k
    q = data.settings[EFFECTS]
    entries = np.arange(data.index.shape[1])
    vectors = np.zeros((3, len(entries)))
    matrices = np.zeros((2, len(entries), len(entries)))
    start = np.empty((q, q))
    best_basis = np.zeros(q * q)
    control = iteration.IterationControl(_ACCURACY, False, False, True, False, 1.0)
    best = -math.inf
    for number in range(data.settings[STARTS]):
        for cell in range(q * q):
            start[cell // q, cell % q] = data.table[len(data.x) + number, cell]
        for _ in range(_MOST_RESTARTS):
            _set_basis(data, start)
            for j in entries:
                vectors[iteration.COEF, j] = data.index[0, j] == data.index[1, j]
            reached = iteration.iterate(data.settings[PROFILE_AT], data, entries, vectors, matrices, control)
            if reached.status == iteration.CONVERGED:
                break
            _set_covariance(data, vectors[iteration.COEF], start)
        if reached.distance < _NEAR_ENOUGH and reached.value > best:
            best = reached.value
            for j in entries:
                data.work[BEST, j] = vectors[iteration.COEF, j]
            for cell in range(q * q):
                best_basis[cell] = data.work[_BASIS, cell]
    for cell in range(q * q):
        data.work[_BASIS, cell] = best_basis[cell]
    value = _value_and_gradient(data, data.work[BEST], vectors[iteration.SCORE])
    if best == -math.inf:
        return best
    return value


@inner_kernel
def _set_basis(data: Data, start: Floats) -> None:
    """Factorise the start, which is used up, with the largest variance that is left as each pivot."""
    q = len(start)
    basis = data.work[_BASIS]
    for a in range(q):
        start[a, a] += _OFF_BOUNDARY * data.state[ERROR]
    for j in range(q):
        pivot = 0
        for a in range(q):
            if start[a, a] > start[pivot, pivot]:
                pivot = a
        for a in range(q):
            basis[a * q + j] = start[a, pivot] / math.sqrt(start[pivot, pivot])
        for a in range(q):
            for b in range(q):
                start[a, b] -= basis[a * q + j] * basis[b * q + j]


@inner_kernel
def _set_covariance(data: Data, entries: Floats, covariance: Floats) -> None:
    q = len(covariance)
    root = data.work[ROOT]
    for cell in range(q * q):
        root[cell] = 0.0
    for j in range(data.index.shape[1]):
        for a in range(q):
            root[a * q + data.index[1, j]] += data.work[_BASIS, a * q + data.index[0, j]] * entries[j]
    for a in range(q):
        for b in range(q):
            covariance[a, b] = dot(root[a * q : (a + 1) * q], root[b * q :])


def profile(data: Data, entries: Ints, point: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The log-likelihood of the entries of L, the coefficients maximised out. Its information is by differences."""
    moved = np.empty(len(entries))
    if order == INFORMATION:
        for j in entries:
            for a in entries:
                moved[a] = point[a]
            moved[j] += _DIFFERENCE * (abs(point[j]) + 1.0)
            _value_and_gradient(data, moved, matrix[j])
    value = _value_and_gradient(data, point, gradient)
    if order == INFORMATION:
        for j in entries:
            for a in entries:
                matrix[j, a] = (gradient[a] - matrix[j, a]) / (_DIFFERENCE * (abs(point[j]) + 1.0))
            for a in range(j):
                matrix[j, a] = (matrix[j, a] + matrix[a, j]) / 2
                matrix[a, j] = matrix[j, a]
    return value


@kernel
def _value_and_gradient(data: Data, entries: Floats, gradient: Floats) -> float:
    q = data.settings[EFFECTS]
    squares = np.zeros((2, q, q))
    covariance, derivative = squares[0], squares[1]
    _set_covariance(data, entries, covariance)
    value = _structure_at(data.settings[STRUCTURE_AT], data, covariance, derivative)
    for j in range(data.index.shape[1]):
        gradient[j] = 0.0
        for a in range(q):
            for b in range(q):
                left = data.work[_BASIS, a * q + data.index[0, j]]
                gradient[j] += 2.0 * left * derivative[a, b] * data.work[ROOT, b * q + data.index[1, j]]
    return value


@kernel
def _least_squares(data: Data) -> float:
    """Fit the independent rows, and leave the residuals. Returns l without log det V."""
    k = data.settings[COLUMNS]
    n = data.settings[ROWS]
    rows = data.x.shape[1]
    whitened = data.work[WHITENED:]
    columns = data.groups[:k]
    outcome = whitened[len(data.x) - 1][:rows]
    residual = data.work[_RESIDUAL][:rows]
    ones = data.work[_ONES][:rows]
    coef = data.work[COEF]
    squares = np.empty((2, k + 1, k))
    factor = squares[0]
    inverse = squares[1]
    right = squares[1, k]
    for i in range(rows):
        ones[i] = 1.0
    clear(data.table, k)
    add_cross_products(whitened, columns, ones, data.table)
    for a in range(k):
        for b in range(k):
            factor[a, b] = data.table[a, b]
    invert(factor, k, inverse)
    project(whitened, columns, outcome, right)
    for a in range(k):
        coef[a] = dot(inverse[a], right)
    linear_predictor(whitened, columns, coef, data.offset, residual)
    for i in range(rows):
        residual[i] = outcome[i] - residual[i]
    variance = max(dot(residual, residual) / n, EXACT_FIT)
    data.state[RESIDUAL_VARIANCE] = variance
    return -n / 2 * (1.0 + math.log(2.0 * math.pi * variance))


def slopes(data: Data, covariance: Floats, derivative: Floats) -> float:
    """The structure of an intercept and slopes.

    A group has q reduced rows, with V = I + F C F'. data.x holds the first row of every group, then the second, and
    so on; its last columns before the outcome are F's. data.y has the number of groups that each stands for.
    """
    q = len(covariance)
    count = len(data.y)
    first = len(data.x) - 1 - q
    whitened = data.work[WHITENED:]
    factor = np.zeros((q, q, count))  # Cholesky's of V, with reciprocals on its diagonal
    determinant = np.ones(count)
    spare = data.work[_RESIDUAL][: q * count]
    for c in range(q):
        linear_predictor(data.x[first:], np.arange(q), covariance[c], data.offset, spare)
        for a in range(q):
            for b in range(a + 1):
                own = spare[a * count :]
                other = data.x[first + c, b * count :]
                for g in range(count):
                    factor[a, b, g] += own[g] * other[g]
    for a in range(q):
        for b in range(a + 1):
            for c in range(b):
                for g in range(count):
                    factor[a, b, g] -= factor[a, c, g] * factor[b, c, g]
            for g in range(count * (b < a)):
                factor[a, b, g] *= factor[b, b, g]
        for g in range(count):
            determinant[g] *= 1.0 + factor[a, a, g]
            factor[a, a, g] = 1.0 / math.sqrt(1.0 + factor[a, a, g])
    for column in data.groups[: data.settings[COLUMNS] + 1]:
        _solve_groups(factor, data.x[column], whitened[column])
    for c in range(q):
        _solve_groups(factor, data.x[first + c], whitened[first + c])
    value = _least_squares(data)
    log_into(determinant, factor[0, 0])
    value -= dot(data.y, factor[0, 0]) / 2
    scores = np.zeros((q, count))
    data.state[TRACE] = 0.0
    for c in range(q):
        for a in range(q):
            own = whitened[first + c, a * count :]
            residual = data.work[_RESIDUAL, a * count :]
            for g in range(count):
                scores[c, g] += own[g] * residual[g]
        for d in range(c + 1):
            information = 0.0
            for a in range(q):
                own = whitened[first + c, a * count :]
                other = whitened[first + d, a * count :]
                for g in range(count):
                    information += data.y[g] * own[g] * other[g]
            derivative[c, d] = (dot(scores[c], scores[d]) / data.state[RESIDUAL_VARIANCE] - information) / 2
            derivative[d, c] = derivative[c, d]
            data.state[TRACE] += (1 + (c != d)) * covariance[c, d] * information
    return value


@kernel
def _solve_groups(factor: Floats, column: Floats, out: Floats) -> None:
    """Forward substitution in every group."""
    count = factor.shape[2]
    for a in range(len(factor)):
        given = column[a * count :]
        solved = out[a * count :]
        diagonal = factor[a, a]
        for g in range(count):
            solved[g] = given[g]
        for b in range(a):
            earlier = out[b * count :]
            entry = factor[a, b]
            for g in range(count):
                solved[g] -= entry[g] * earlier[g]
        for g in range(count):
            solved[g] *= diagonal[g]


def nested(data: Data, covariance: Floats, derivative: Floats) -> float:
    """The structure of intercepts at two levels, the outer first.

    data.x holds the inner groups' means, outer group by outer group as `starts` bounds them, and then room for a row of
    each outer group. data.y has the inner groups' total weights s. A mean has the precision a = s / (1 + r s), so the
    independent rows are its deviation from the outer group's a-weighted mean, and that mean.
    """
    outer_ratio = covariance[0, 0]
    starts = data.starts
    count = len(data.y)
    groups = len(starts) - 1
    whitened = data.work[WHITENED:]
    inner = np.empty((4, count))
    spread = inner[0]
    precision = inner[1]
    root = inner[2]
    logs = inner[3]
    for i in range(count):
        spread[i] = 1.0 + covariance[1, 1] * data.y[i]
        precision[i] = data.y[i] / spread[i]
        root[i] = math.sqrt(precision[i])
    log_into(spread, logs)
    log_determinant = 0.0
    for i in range(count):
        log_determinant += logs[i]
    outer = np.zeros((3, groups))
    total = outer[0]
    shrinkage = outer[1]
    outer_root = outer[2]
    for g in range(groups):
        for i in range(starts[g], starts[g + 1]):
            total[g] += precision[i]
        shrinkage[g] = 1.0 / (1.0 + outer_ratio * total[g])
        outer_root[g] = math.sqrt(total[g] * shrinkage[g])
    log_into(shrinkage, logs)
    for g in range(groups):
        log_determinant -= logs[g]
    for column in data.groups[: data.settings[COLUMNS] + 1]:
        means = data.x[column]
        out = whitened[column]
        for g in range(groups):
            mean = 0.0
            for i in range(starts[g], starts[g + 1]):
                mean += precision[i] * means[i]
            mean /= total[g]
            for i in range(starts[g], starts[g + 1]):
                out[i] = root[i] * (means[i] - mean)
            out[count + g] = outer_root[g] * mean
    value = _least_squares(data) - log_determinant / 2
    residual = data.work[_RESIDUAL]
    outer_squares = outer_information = inner_squares = inner_information = 0.0
    for g in range(groups):
        score = outer_root[g] * residual[count + g]
        outer_squares += score**2
        outer_information += total[g] * shrinkage[g]
        for i in range(starts[g], starts[g + 1]):
            inner_squares += (root[i] * residual[i] + precision[i] * score / total[g]) ** 2
            inner_information += precision[i] * (1.0 - outer_ratio * precision[i] * shrinkage[g])
    derivative[0, 0] = (outer_squares / data.state[RESIDUAL_VARIANCE] - outer_information) / 2
    derivative[1, 1] = (inner_squares / data.state[RESIDUAL_VARIANCE] - inner_information) / 2
    data.state[TRACE] = outer_ratio * outer_information + covariance[1, 1] * inner_information
    return value

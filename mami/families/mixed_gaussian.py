"""The linear model with a random intercept, by maximum likelihood or REML.

With r the ratio of the intercept's variance to the residual one, and s a group's total weight, generalised least
squares is least squares on the deviations from the group means, and on those means with weights s / (1 + r s).
Both are reduced once to a few rows. Then, with d = n, or n - k for REML,

    -2 l(r) = d (1 + log(2 pi RSS(r) / d)) + sum of log(1 + r s)     [+ log |X' V^-1 X| for REML]

It can have several peaks, so a grid of ratios is scanned first. `evaluate` holds both variances at their estimates
for the columns given: it is then quadratic, with the maximum of l as its own and X' V^-1 X as its information.
"""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.families.gaussian import standardised_outcomes, triangular_factor
from mami.families.grouped import (
    COUNT,
    DATA,
    MOST_STEPS,
    NUMBER,
    UNKNOWN,
    factorise,
    group_totals,
    groups_of,
    hat_trace,
    next_variance,
    refuse_single_rows,
)
from mami.numerics.cholesky import invert
from mami.numerics.compiled import address_of, caller, inner_kernel
from mami.numerics.likelihood import EVALUATE, GRADIENT, INFORMATION, Data, Likelihood, Variant
from mami.numerics.newton import evaluate_once
from mami.numerics.vector import add_cross_products, clear, dot, linear_predictor, project

# data.x has the reduced rows, the outcome last; data.weights each row's s (0 within groups); data.y the number of
# groups that it stands for. Rows of data.work, by reduced row, by column and by grid point; then single numbers.
_SHRINKAGE, _RESIDUAL, _SPARE, _COEF, _STEP, _LOG_UNIT, _GRID, _GRID_SPREAD, _GRID_VALUE, _STATE = range(10)
_RATIO, _RESIDUAL_VARIANCE, _MAXIMUM, _EXPECTED_BEND, _ERROR = range(5)
# Square blocks of data.table. The cross-products at each grid point follow.
_PRODUCTS, _FACTOR, _INVERSE, _GRID_PRODUCTS = range(4)
# data.starts; data.groups has the columns last solved for, then the outcome.
_ROWS, _REML, _GRID_SIZE, _SOLVED, _FITTER, _MAXIMISER = range(6)
_EXACT_FIT = 1e-26  # a residual variance that is only rounding, as for plain least squares
# Where the columns fit the deviations within groups exactly, l rises without end. That is no peak, and beyond this
# ratio times the mean size of a group, rounding could feign one.
_RUNAWAY = 1e12
_FIT, _MAXIMISE = NUMBER(DATA, COUNT, COUNT, NUMBER), NUMBER(DATA, COUNT)
_fit_at, _maximise_at = caller(_FIT), caller(_MAXIMISE)


def likelihood(design: Design, x: Floats, variant: Variant) -> Likelihood:
    refuse_single_rows(design)
    groups, weights = groups_of(design), design.weights / design.weights.mean()
    outcomes, centre, scale = standardised_outcomes(design)
    variables = np.concatenate([x, outcomes])
    sizes = group_totals(weights[None], groups)[0]
    means = group_totals(variables * weights, groups) / sizes
    within = (variables - means[:, groups]) * np.sqrt(weights)
    if within[-1] @ within[-1] <= _EXACT_FIT * design.n and outcomes.any():
        raise MamiError(
            f"id: the outcome does not vary within any {design.layout.model.group!r}, so a random intercept fits it "
            "exactly. Keep one row a group and leave out id."
        )
    data = _reduced_data(within, means, sizes, variant.reml)
    if variant.reml:  # its determinant depends on the units of the columns
        units = np.einsum("ij,ij->i", design.x - design.x.mean(axis=1, keepdims=True) * design.intercept, x) / design.n
        units[: int(design.intercept)] = 1.0
        data.work[_LOG_UNIT, : len(x)] = np.log(scale[0] / np.where(units > 0, units, 1.0))

    def state_at(columns: Ints, coef: Floats) -> Floats:
        address = address_of(evaluate, EVALUATE)
        evaluate_once(address, data, columns, coef, GRADIENT, np.empty(len(columns)), np.empty((0, 0)))
        return data.work[_STATE]

    def variance_component(columns: Ints, coef: Floats) -> float:
        state = state_at(columns, coef)
        return float(state[_RATIO] * state[_RESIDUAL_VARIANCE] * scale[0] ** 2)

    def conditional_fit(columns: Ints, coef: Floats) -> tuple[Floats, float]:
        ratio = state_at(columns, coef)[_RATIO]
        effects = (means[-1] - coef @ means[columns]) * ratio * sizes / (1 + ratio * sizes)
        return effects[groups] * scale[0], hat_trace(x[columns], weights, groups, ratio)

    return Likelihood(
        evaluate,
        data,
        start=np.zeros(len(x)),
        gram=data.x[:-1] @ data.x[:-1].T / design.n,
        constant=float(np.log(weights).sum() / 2 - design.n * np.log(scale[0])),
        size=design.n,
        extra_parameters=2,
        nested=not variant.reml,
        outcome_centre=centre,
        outcome_scale=scale,
        variance_component=variance_component,
        conditional_fit=conditional_fit,
    )


def _reduced_data(within: Floats, means: Floats, sizes: Floats, reml: bool) -> Data:
    """Groups of one size share their weight at any ratio, so each such class shrinks to a triangular factor."""
    width, between = len(means), means * np.sqrt(sizes)
    distinct, class_of, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    alone, crowded = counts[class_of] <= width, np.flatnonzero(counts > width)
    blocks = [between[:, alone], *(triangular_factor(between[:, class_of == c]) for c in crowded)]
    rows = np.ascontiguousarray(np.concatenate([*blocks, triangular_factor(within)], axis=1))
    row_sizes, shares = np.zeros((2, rows.shape[1]))
    of_groups = alone.sum() + width * len(crowded)
    row_sizes[:of_groups] = np.append(sizes[alone], np.repeat(distinct[crowded], width))
    shares[:of_groups] = np.append(np.ones(alone.sum()), np.repeat(counts[crowded] / width, width))
    points = int(np.log(1e6 * distinct[-1] / distinct[0]) / np.log(3)) + 1
    grid = (3.0 ** np.arange(points) - 1) / distinct[-1]
    spread = 1 + np.outer(grid, row_sizes)
    table = np.concatenate([np.zeros((_GRID_PRODUCTS * width, width)), *((rows / at) @ rows.T for at in spread)])
    work = np.zeros((_STATE + 1, max(rows.shape[1], width, points + 1)))
    work[_GRID, :points], work[_GRID_SPREAD, :points] = grid, np.log(spread) @ shares
    work[_STATE, _ERROR] = 1 / sizes.mean()
    addresses = address_of(_fit, _FIT, lean=True), address_of(_maximise, _MAXIMISE, lean=True)
    settings = np.array([within.shape[1], reml, points, -1, *addresses])
    return Data(rows, shares, row_sizes, np.zeros(len(shares)), work, np.zeros(width, np.int64), settings, table=table)


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    k, state, best = len(columns), data.work[_STATE], data.work[_COEF]
    solved = data.starts[_SOLVED] == k
    for a in range(k):
        solved &= data.groups[a] == columns[a]
        data.groups[a] = columns[a]
    if not solved:
        data.groups[k], data.starts[_SOLVED] = len(data.x) - 1, k
        state[_MAXIMUM] = _maximise_at(data.starts[_MAXIMISER], data, k)
    value, products = state[_MAXIMUM], data.table[_PRODUCTS * len(data.x) :]
    for a in range(k):
        gradient[a] = 0.0
        for b in range(k):
            information = products[a, b] / state[_RESIDUAL_VARIANCE]
            gradient[a] += information * (best[b] - coef[b])
            if order == INFORMATION:
                matrix[a, b] = information
        value -= 0.5 * gradient[a] * (best[a] - coef[a])
    return value


def _maximise(data: Data, k: int) -> float:
    """Climb from every peak of the grid, and leave the best fit in the work space. Returns its l, or -inf."""
    state, values, points = data.work[_STATE], data.work[_GRID_VALUE], data.starts[_GRID_SIZE]
    freedom = max(data.starts[_ROWS] - k * data.starts[_REML], 1)
    _scan(data, k, freedom)
    best, best_ratio = -math.inf, math.nan
    for point in range(points + 1):
        if point == points:  # back to the best
            if best_ratio == state[_RATIO]:
                break
        elif values[point] < values[max(point - 1, 0)] or values[point] < values[min(point + 1, points - 1)]:
            continue
        ratio = best_ratio if point == points else data.work[_GRID, point]
        low, high, last, last_line = UNKNOWN, math.inf, math.nan, 0.0
        for _ in range(MOST_STEPS):
            slope = _fit_at(data.starts[_FITTER], data, k, freedom, ratio)
            # The secant of what `next_variance` takes to be linear.
            total = ratio + state[_ERROR]
            line = slope * total**2
            bend = (line - last_line) / (ratio - last) / total**2 if last == last else state[_EXPECTED_BEND]
            last, last_line = ratio, line
            ratio, low, high = next_variance(ratio, slope, bend - 2.0 * slope / total, state[_ERROR], low, high)
            if point == points or ratio == last or not ratio < _RUNAWAY * state[_ERROR]:
                break
        if ratio == last and state[_MAXIMUM] > best:
            best, best_ratio = state[_MAXIMUM], ratio
    return best


@inner_kernel
def _scan(data: Data, k: int, freedom: int) -> None:
    """2 l, less a constant, at each grid point: NaN where the cross-products are too coarse to tell."""
    width, chosen = len(data.x), data.groups
    products, factor = data.table[_PRODUCTS * width :], data.table[_FACTOR * width :]
    for point in range(data.starts[_GRID_SIZE]):
        source = data.table[(_GRID_PRODUCTS + point) * width :]
        for a in range(k + 1):
            for b in range(a + 1):
                products[a, b] = source[chosen[a], chosen[b]]
        value = math.nan
        if factorise(products, k + 1, factor):
            value = -freedom * math.log(factor[k, k]) - data.work[_GRID_SPREAD, point]
            for a in range(k * data.starts[_REML]):
                value -= math.log(factor[a, a])
        data.work[_GRID_VALUE, point] = value


def _fit(data: Data, k: int, freedom: int, ratio: float) -> float:
    """Generalised least squares at one ratio. Returns the slope of l."""
    rows, sizes, columns, state = len(data.y), data.weights, data.groups[:k], data.work[_STATE]
    shrinkage, residual, spare = data.work[_SHRINKAGE][:rows], data.work[_RESIDUAL][:rows], data.work[_SPARE][:rows]
    width, table = len(data.x), data.table
    coef, step, outcome = data.work[_COEF], data.work[_STEP], data.x[width - 1]
    products, factor, inverse = table[_PRODUCTS * width :], table[_FACTOR * width :], table[_INVERSE * width :]
    for i in range(rows):
        shrinkage[i] = 1.0 / (1.0 + ratio * sizes[i])
        spare[i] = shrinkage[i] * outcome[i]
    clear(products, k)
    add_cross_products(data.x, columns, shrinkage, products)
    for a in range(k):
        coef[a] = 0.0
        for b in range(k):
            factor[a, b] = products[a, b]
    invert(factor, k, inverse)
    for _ in range(2):  # the second pass wins back the digits that cross-products lose
        project(data.x, columns, spare, step)
        for a in range(k):
            for b in range(k):
                coef[a] += inverse[a, b] * step[b]
        linear_predictor(data.x, columns, coef, data.offset, residual)
        for i in range(rows):
            residual[i] = outcome[i] - residual[i]
            spare[i] = shrinkage[i] * residual[i]
    variance = max(dot(spare, residual) / freedom, _EXACT_FIT)
    value, slope, expected = -freedom * (1.0 + math.log(2.0 * math.pi * variance)), 0.0, 0.0
    for i in range(rows):
        precision = sizes[i] * shrinkage[i]
        value += data.y[i] * math.log(shrinkage[i])
        slope += sizes[i] * spare[i] ** 2 / variance * (variance > _EXACT_FIT) - data.y[i] * precision
        expected -= data.y[i] * precision**2
        spare[i] = precision * shrinkage[i]
    if data.starts[_REML]:
        for a in range(k):  # `invert` left the reciprocals of the Cholesky pivots
            value += 2.0 * (math.log(factor[a, a]) + data.work[_LOG_UNIT, columns[a]])
        clear(factor, k)
        add_cross_products(data.x, columns, spare, factor)
        for a in range(k):
            for b in range(k):
                slope += inverse[a, b] * factor[a, b]
    state[_RATIO], state[_RESIDUAL_VARIANCE], state[_MAXIMUM] = ratio, variance, value / 2
    state[_EXPECTED_BEND] = expected / 2
    return slope / 2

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
from mami.errors import MamiError
from mami.families.gaussian.least_squares import relative_weights, standardised_outcomes, triangular_factor
from mami.families.grouped.variance import (
    MOST_STEPS,
    UNKNOWN,
    group_totals,
    groups_of,
    hat_trace,
    next_variance,
    refuse_single_rows,
)
from mami.families.observations import Observations
from mami.numerics.cholesky import factorise, invert, log_determinant
from mami.numerics.compiled import address_of, caller, inner_kernel, view_kernel
from mami.numerics.likelihood import COUNT, DATA, INFORMATION, NUMBER, Data, Likelihood, Procedure, Variant, evaluated
from mami.numerics.vector import add_cross_products, clear, copy_block, dot, linear_predictor, project

# data.x has the reduced rows, the outcome last; data.weights each row's s (0 within groups); data.y the number of
# groups that it stands for; data.groups the columns last solved for, then the outcome.
# `evaluate` reads the public names below, and so serves any model that leaves its best fit there.
# Rows of data.work, by reduced row, by column and by grid point.
_SHRINKAGE, _RESIDUAL, _SPARE, COEF, _STEP, _LOG_UNIT, _GRID, _GRID_SPREAD, _GRID_VALUE, _WORK_ROWS = range(10)
# Square blocks of data.table. The cross-products at each grid point follow.
PRODUCTS, _FACTOR, _INVERSE, _GRID_PRODUCTS = range(4)
# data.settings, and data.state.
ROWS, _REML, _GRID_SIZE, SOLVED, _FIT_AT, MAXIMISE_AT = range(6)
_RATIO, RESIDUAL_VARIANCE, MAXIMUM, _EXPECTED_BEND, _ERROR, _STATE_SIZE = range(6)

EXACT_FIT = 1e-26  # a residual variance that is only rounding, as for plain least squares
# Where the columns fit the deviations within groups exactly, l rises without end. That is no peak, and beyond this
# ratio times the mean size of a group, rounding could feign one.
_RUNAWAY = 1e12
_GRID_STEP = 3.0
_GRID_END = 1e6  # the ratio times the smallest group's size
_FIT = NUMBER(DATA, COUNT, COUNT, NUMBER)
MAXIMISE = NUMBER(DATA, COUNT)
_fit_at = caller(_FIT)
_maximise_at = caller(MAXIMISE)


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    refuse_single_rows(observed)
    groups = groups_of(observed)
    weights = relative_weights(observed)
    outcomes, centre, scale = standardised_outcomes(observed)
    variables = np.concatenate([x, outcomes])
    sizes = group_totals(weights[None], groups)[0]
    means = group_totals(variables * weights, groups) / sizes
    within = (variables - means[:, groups]) * np.sqrt(weights)
    if within[-1] @ within[-1] <= EXACT_FIT * observed.n and outcomes.any():
        raise MamiError(
            f"id: the outcome does not vary within any {observed.specification.group_name!r}, so a random intercept "
            "fits it exactly. Keep one row a group and leave out id."
        )
    data = _reduced_data(within, means, sizes, variant.reml)
    procedure = Procedure()
    if variant.reml:
        data.work[_LOG_UNIT, : len(x)] = np.log(scale[0] / _column_units(observed, x))
        procedure = Procedure(estimation="restricted maximum likelihood")

    def variance_component(columns: Ints, coef: Floats) -> float:
        evaluated(evaluate, data, columns, coef)
        return float(data.state[_RATIO] * data.state[RESIDUAL_VARIANCE] * scale[0] ** 2)

    def parameters(columns: Ints, coef: Floats) -> dict[str, float]:
        between = variance_component(columns, coef)
        residual = float(data.state[RESIDUAL_VARIANCE] * scale[0] ** 2 * observed.weights.mean())
        return {"residual variance": residual, "intraclass correlation": between / (between + residual)}

    def conditional_fit(columns: Ints, coef: Floats) -> tuple[Floats, float]:
        evaluated(evaluate, data, columns, coef)
        ratio = data.state[_RATIO]
        effects = (means[-1] - coef @ means[columns]) * ratio * sizes / (1 + ratio * sizes)
        return effects[groups] * scale[0], hat_trace(x[columns], weights, groups, ratio)

    return Likelihood(
        evaluate=evaluate,
        data=data,
        start=np.zeros(len(x)),
        gram=lambda: data.x[:-1] @ data.x[:-1].T / observed.n,
        constant=float(np.log(weights).sum() / 2 - observed.n * np.log(scale[0])),
        size=observed.n,
        procedure=procedure,
        extra_parameters=2,
        nested=not variant.reml,
        outcome_centre=centre,
        outcome_scale=scale,
        parameters=parameters,
        variance_component=variance_component,
        conditional_fit=conditional_fit,
    )


def _column_units(observed: Observations, x: Floats) -> Floats:
    """What standardising divided each column by. REML's determinant depends on it."""
    original = observed.x
    if observed.intercept:
        original = original - original.mean(axis=1, keepdims=True)
    units = np.einsum("ij,ij->i", original, x) / observed.n
    units[: int(observed.intercept)] = 1.0
    return np.where(units > 0, units, 1.0)


def _reduced_data(within: Floats, means: Floats, sizes: Floats, reml: bool) -> Data:
    """Groups of one size share their weight at any ratio, so each such class shrinks to a triangular factor."""
    width = len(means)
    between = means * np.sqrt(sizes)
    distinct, class_of, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    alone = counts[class_of] <= width
    crowded = np.flatnonzero(counts > width)
    blocks = [between[:, alone], *(triangular_factor(between[:, class_of == c]) for c in crowded)]
    rows = np.ascontiguousarray(np.concatenate([*blocks, triangular_factor(within)], axis=1))
    row_sizes, shares = np.zeros((2, rows.shape[1]))
    of_groups = alone.sum() + width * len(crowded)
    row_sizes[:of_groups] = np.append(sizes[alone], np.repeat(distinct[crowded], width))
    shares[:of_groups] = np.append(np.ones(alone.sum()), np.repeat(counts[crowded] / width, width))

    points = int(np.log(_GRID_END * distinct[-1] / distinct[0]) / np.log(_GRID_STEP)) + 1
    grid = (_GRID_STEP ** np.arange(points) - 1) / distinct[-1]
    spread = 1 + np.outer(grid, row_sizes)
    table = np.concatenate([np.zeros((_GRID_PRODUCTS * width, width)), *((rows / at) @ rows.T for at in spread)])
    work = np.zeros((_WORK_ROWS, max(rows.shape[1], width, points + 1)))
    work[_GRID, :points] = grid
    work[_GRID_SPREAD, :points] = np.log(spread) @ shares
    state = np.zeros(_STATE_SIZE)
    state[_ERROR] = 1 / sizes.mean()
    addresses = [address_of(_fit, _FIT, lean=True), address_of(_maximise, MAXIMISE, lean=True)]
    return Data(
        x=rows,
        y=shares,
        weights=row_sizes,
        offset=np.zeros(len(shares)),
        work=work,
        groups=np.zeros(width, np.int64),
        table=table,
        settings=np.array([within.shape[1], reml, points, -1, *addresses]),
        state=state,
    )


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The log-likelihood at the variances that are best for these columns, which are found once."""
    k = len(columns)
    state = data.state
    solved = data.settings[SOLVED] == k
    for a in range(k):
        solved &= data.groups[a] == columns[a]
        data.groups[a] = columns[a]
    if not solved:
        data.groups[k] = len(data.x) - 1
        data.settings[SOLVED] = k
        state[MAXIMUM] = _maximise_at(data.settings[MAXIMISE_AT], data, k)
    value = state[MAXIMUM]
    best = data.work[COEF]
    products = _block(data, PRODUCTS)
    for a in range(k):
        gradient[a] = 0.0
        for b in range(k):
            information = products[a, b] / state[RESIDUAL_VARIANCE]
            gradient[a] += information * (best[b] - coef[b])
            if order == INFORMATION:
                matrix[a, b] = information
        value -= 0.5 * gradient[a] * (best[a] - coef[a])
    return value


@view_kernel
def _block(data: Data, number: int) -> Floats:
    return data.table[number * len(data.x) :]


def _maximise(data: Data, k: int) -> float:
    """Climb from every peak of the grid, and leave the best fit in the work space. Returns its l, or -inf."""
    values = data.work[_GRID_VALUE]
    last_point = data.settings[_GRID_SIZE] - 1
    freedom = max(data.settings[ROWS] - k * data.settings[_REML], 1)
    _scan(data, k, freedom)
    best = -math.inf
    best_ratio = math.nan
    for point in range(last_point + 1):
        if values[point] < values[max(point - 1, 0)] or values[point] < values[min(point + 1, last_point)]:
            continue
        if _climb(data, k, freedom, data.work[_GRID, point]) and data.state[MAXIMUM] > best:
            best = data.state[MAXIMUM]
            best_ratio = data.state[_RATIO]
    if best_ratio != data.state[_RATIO]:
        _fit_at(data.settings[_FIT_AT], data, k, freedom, best_ratio)
    return best


@inner_kernel
def _climb(data: Data, k: int, freedom: int, ratio: float) -> bool:
    """Whether a peak is reached from this ratio, by secants of what `next_variance` takes to be linear."""
    error = data.state[_ERROR]
    low = UNKNOWN
    high = math.inf
    last = math.nan
    last_line = 0.0
    for step in range(MOST_STEPS):
        slope = _fit_at(data.settings[_FIT_AT], data, k, freedom, ratio)
        total = ratio + error
        line = slope * total**2
        bend = data.state[_EXPECTED_BEND]
        if step > 0:
            bend = (line - last_line) / (ratio - last) / total**2
        last = ratio
        last_line = line
        ratio, low, high = next_variance(ratio, slope, bend - 2.0 * slope / total, error, low, high)
        if ratio == last or not ratio < _RUNAWAY * error:
            break
    return ratio == last


@inner_kernel
def _scan(data: Data, k: int, freedom: int) -> None:
    """2 l, less a constant, at each grid point: NaN where the cross-products are too coarse to tell."""
    chosen = data.groups
    factor = _block(data, _FACTOR)
    for point in range(data.settings[_GRID_SIZE]):
        products = _block(data, _GRID_PRODUCTS + point)
        for a in range(k + 1):
            for b in range(a + 1):
                factor[a, b] = products[chosen[a], chosen[b]]
        value = math.nan
        if factorise(factor, k + 1, factor):
            log_residual_squares = -2.0 * math.log(factor[k, k])
            value = -freedom * log_residual_squares - data.work[_GRID_SPREAD, point]
            if data.settings[_REML]:
                value -= log_determinant(factor, k)
        data.work[_GRID_VALUE, point] = value


def _fit(data: Data, k: int, freedom: int, ratio: float) -> float:
    """Generalised least squares at one ratio. Returns the slope of l."""
    rows = len(data.y)
    sizes = data.weights
    columns = data.groups[:k]
    outcome = data.x[len(data.x) - 1]
    shrinkage = data.work[_SHRINKAGE][:rows]
    residual = data.work[_RESIDUAL][:rows]
    spare = data.work[_SPARE][:rows]
    coef = data.work[COEF]
    step = data.work[_STEP]
    products = _block(data, PRODUCTS)
    factor = _block(data, _FACTOR)
    inverse = _block(data, _INVERSE)
    for i in range(rows):
        shrinkage[i] = 1.0 / (1.0 + ratio * sizes[i])
        spare[i] = shrinkage[i] * outcome[i]
    clear(products, k)
    add_cross_products(data.x, columns, shrinkage, products)
    copy_block(products, k, factor)
    invert(factor, k, inverse)
    for a in range(k):
        coef[a] = 0.0
    for _ in range(2):  # the second pass wins back the digits that cross-products lose
        project(data.x, columns, spare, step)
        for a in range(k):
            for b in range(k):
                coef[a] += inverse[a, b] * step[b]
        linear_predictor(data.x, columns, coef, data.offset, residual)
        for i in range(rows):
            residual[i] = outcome[i] - residual[i]
            spare[i] = shrinkage[i] * residual[i]

    variance = max(dot(spare, residual) / freedom, EXACT_FIT)
    twice_value = -freedom * (1.0 + math.log(2.0 * math.pi * variance))
    twice_slope = 0.0
    twice_expected_bend = 0.0
    for i in range(rows):
        precision = sizes[i] * shrinkage[i]
        twice_value += data.y[i] * math.log(shrinkage[i])
        if variance > EXACT_FIT:
            twice_slope += sizes[i] * spare[i] ** 2 / variance
        twice_slope -= data.y[i] * precision
        twice_expected_bend -= data.y[i] * precision**2
        spare[i] = precision * shrinkage[i]
    if data.settings[_REML]:
        twice_value -= log_determinant(factor, k)
        clear(factor, k)
        add_cross_products(data.x, columns, spare, factor)
        for a in range(k):
            twice_value += 2.0 * data.work[_LOG_UNIT, columns[a]]
            for b in range(k):
                twice_slope += inverse[a, b] * factor[a, b]
    data.state[_RATIO] = ratio
    data.state[RESIDUAL_VARIANCE] = variance
    data.state[MAXIMUM] = twice_value / 2
    data.state[_EXPECTED_BEND] = twice_expected_bend / 2
    return twice_slope / 2

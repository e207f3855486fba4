"""Cox's partial likelihood, with Efron's or Breslow's ties, strata, weights and the sandwich variance."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.families.risk_sets import risk_sets
from mami.numerics.compiled import address_of, inner_kernel, kernel
from mami.numerics.likelihood import EVALUATE, GRADIENT, INFORMATION, MEAT, Data, Likelihood, Variant
from mami.numerics.newton import evaluate_once
from mami.numerics.vector import (
    add_cross_products,
    clear,
    dot,
    exp_into,
    linear_predictor,
    log_into,
    project,
    running_products,
)

# Rows of data.work, by data row; of data.index and data.table, by event. The table ends with the risk sets' means.
_ETA, RISK, _SUMS, EXPECTED, _RELATIVE = range(5)
_BEFORE, _THROUGH = range(2)
_SHARE, WEIGHT, TOTAL, SPARE, _MEANS = range(5)


def sorted_data(design: Design, x: Floats, breslow: bool) -> Data:
    """The arrays that `partial_likelihood` reads. `y` is weight times event, and `groups` the clusters."""
    sets = risk_sets(design, breslow)
    table = np.empty((_MEANS + len(x), len(sets.share)))
    table[_SHARE], table[WEIGHT] = sets.share, sets.mean_weight
    return Data(
        sets.sorted(x),
        sets.sorted(design.event * design.weights),
        sets.sorted(design.weights),
        sets.sorted(design.offset - design.offset.mean()),
        np.empty((5, len(sets.rows))),
        groups=np.arange(len(sets.rows)) if design.groups is None else design.groups[sets.rows],
        starts=sets.starts,
        index=np.array([sets.before, sets.through]),
        table=table,
    )


def null_information(data: Data) -> Floats:
    """The covariance of the columns within risk sets: singular where one is constant within strata, say."""
    p = len(data.x)
    information = np.empty((p, p))
    evaluate_once(
        address_of(evaluate, EVALUATE), data, np.arange(p), np.zeros(p), INFORMATION, np.empty(p), information
    )
    return information / max(data.y.sum(), 1e-300)


def likelihood(design: Design, x: Floats, variant: Variant) -> Likelihood:
    data = sorted_data(design, x, variant.breslow)
    robust = design.groups is not None or bool((design.weights != np.round(design.weights)).any())
    return Likelihood(
        evaluate_robust if robust else evaluate,
        data,
        start=np.zeros(len(x)),
        gram=null_information(data),
        constant=0.0,
        size=int(design.event.sum()),
        robust=robust,
    )


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    return partial_likelihood(data, columns, coef, order, gradient, matrix)


def evaluate_robust(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    value = partial_likelihood(data, columns, coef, order, gradient, matrix)
    if order == MEAT:
        _cluster_meat(data, columns, matrix)
    return value


@inner_kernel
def partial_likelihood(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """The information is X' diag(expected events) X less a sum over events of the risk sets' squared means."""
    eta, risk, expected = data.work[_ETA], data.work[RISK], data.work[EXPECTED]
    totals, spare, relative = data.table[TOTAL], data.table[SPARE], data.work[_RELATIVE]
    linear_predictor(data.x, columns, coef, data.offset, eta)
    exp_into(eta, relative)
    beyond, value = 0, 0.0
    for i in range(len(eta)):
        beyond += not abs(eta[i]) < 650.0
        value += data.y[i] * eta[i]
    if beyond:  # the sums would overflow
        return -math.inf
    risk_set_sums(data, relative, data.weights, totals)
    log_into(totals, spare)
    value -= dot(data.table[WEIGHT], spare)
    for event in range(len(totals)):
        spare[event] = data.table[WEIGHT, event] / totals[event]
    sums_while_at_risk(data, spare, expected)
    for i in range(len(eta)):
        risk[i] = relative[i] * data.weights[i]
        expected[i] *= risk[i]
        eta[i] = data.y[i] - expected[i]
    project(data.x, columns, eta, gradient)
    if order != GRADIENT:
        for j in columns:
            means = data.table[_MEANS + j]
            risk_set_sums(data, risk, data.x[j], means)
            for event in range(len(totals)):
                means[event] /= totals[event]
        for event in range(len(totals)):
            spare[event] = -data.table[WEIGHT, event]
        clear(matrix, len(columns))
        add_cross_products(data.x, columns, expected, matrix)
        add_cross_products(data.table[_MEANS:], columns, spare, matrix)
    return value


@inner_kernel
def risk_set_sums(data: Data, a: Floats, b: Floats, out: Floats) -> None:
    """For each event, the sum of a b over its risk set."""
    sums, share = data.work[_SUMS], data.table[_SHARE]
    before, through = data.index[_BEFORE], data.index[_THROUGH]
    for stratum in range(len(data.starts) - 1):
        low, high = data.starts[stratum], data.starts[stratum + 1]
        running_products(a[low:high], b[low:high], sums[low:high])
    for event in range(len(out)):
        out[event] = share[event] * sums[before[event]] + (1.0 - share[event]) * sums[through[event]]


@inner_kernel
def sums_while_at_risk(data: Data, by_event: Floats, out: Floats) -> None:
    """For each row, the sum of `by_event` over the risk sets that hold it: the transpose of `risk_set_sums`."""
    share, before, through = data.table[_SHARE], data.index[_BEFORE], data.index[_THROUGH]
    event = len(by_event) - 1
    for stratum in range(len(data.starts) - 2, -1, -1):
        low, total = data.starts[stratum], 0.0
        while event >= 0 and before[event] >= low:
            first, last, tied = before[event], through[event], total
            while event >= 0 and through[event] == last:
                tied += (1.0 - share[event]) * by_event[event]
                total += by_event[event]
                event -= 1
            following = max(low, through[event] + 1) if event >= 0 else low
            run = out[following : last + 1]
            for i in range(len(run)):
                run[i] = total
            for i in range(first + 1, last + 1):
                out[i] = tied


@kernel
def _cluster_meat(data: Data, columns: Ints, matrix: Floats) -> None:
    """Cross-products of the clusters' summed score residuals, from what `partial_likelihood` left in the work space."""
    risk, martingale, residual = data.work[RISK], data.work[_ETA], data.work[_SUMS]
    weight, spare = data.table[WEIGHT], data.table[SPARE]
    clusters = 0
    for group in data.groups:
        clusters = max(clusters, group + 1)
    scores = np.zeros((len(data.x), clusters))
    for j in columns:
        means = data.table[_MEANS + j]
        for event in range(len(means)):
            spare[event] = weight[event] * means[event] / data.table[TOTAL, event]
        sums_while_at_risk(data, spare, residual)
        for i in range(len(risk)):
            scores[j, data.groups[i]] += martingale[i] * data.x[j, i] + risk[i] * residual[i]
        event = 0
        while event < len(means):  # tied events are compared with the average of their risk sets' means
            first, last = data.index[_BEFORE, event], data.index[_THROUGH, event]
            mean = 0.0
            for tie in range(last - first):
                mean += means[event + tie] / (last - first)
            for i in range(first + 1, last + 1):
                scores[j, data.groups[i]] -= data.y[i] * mean
            event += last - first
    clear(matrix, len(columns))
    for a in range(len(columns)):
        for b in range(len(columns)):
            matrix[a, b] = dot(scores[columns[a]], scores[columns[b]])

"""Firth's penalty on the partial likelihood (Heinze and Schemper 2001).

Let z be the columns whitened by the information, and m their mean in a risk set. The gradient of log det(I)/2 is half
the sum over events of the risk set's covariance of x with |z - m|^2, which is X't for one number t a row.
"""

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.cox.layout import EVALUATE_AT, EXPECTED, MARTINGALE, MEANS, RISK, TOTAL, WEIGHT
from mami.families.cox.partial import risk_set_sums, sums_while_at_risk
from mami.families.firth import whitening
from mami.numerics.likelihood import INFORMATION, Data, evaluate_at
from mami.numerics.vector import linear_predictor, project


def penalised(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    k = len(columns)
    rows = len(data.y)
    value = evaluate_at(data.settings[EVALUATE_AT], data, columns, coef, INFORMATION, gradient, matrix)
    if not np.isfinite(value):
        return value
    whiten, penalty = whitening(matrix, k)
    risk = data.work[RISK]
    totals = data.table[TOTAL]
    event_weights = data.table[WEIGHT]
    by_row = np.zeros((5, rows))
    zeros = by_row[0]
    whitened = by_row[1]
    squares = by_row[2]
    summed = by_row[3]
    adjusted = by_row[4]
    by_event = np.zeros((2, len(totals)))
    means = by_event[0]
    squared_means = by_event[1]
    for a in range(k):
        linear_predictor(data.x, columns[: a + 1], whiten[a], zeros, whitened)
        linear_predictor(data.table[MEANS:], columns[: a + 1], whiten[a], zeros, means)
        for event in range(len(totals)):
            squared_means[event] += means[event] ** 2
            means[event] *= event_weights[event] / totals[event]
        sums_while_at_risk(data, means, summed)
        for i in range(rows):
            squares[i] += whitened[i] ** 2
            adjusted[i] -= risk[i] * whitened[i] * summed[i]
    risk_set_sums(data, risk, squares, means)
    for event in range(len(totals)):
        means[event] = (means[event] / totals[event] - 2.0 * squared_means[event]) / totals[event]
        means[event] *= event_weights[event]
    sums_while_at_risk(data, means, summed)
    for i in range(rows):
        adjusted[i] += data.work[MARTINGALE, i] + 0.5 * (data.work[EXPECTED, i] * squares[i] - risk[i] * summed[i])
    project(data.x, columns, adjusted, gradient)
    return value + penalty

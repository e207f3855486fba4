"""The predictors that one fit can use: those that vary, are not collinear, and leave the residuals some freedom."""

import math
from typing import NamedTuple

import numpy as np

from mami.arrays import Floats, Ints
from mami.numerics.cholesky import invert
from mami.numerics.compiled import kernel
from mami.numerics.vector import add_cross_products

LEAST_VARIANCE = 1e-10  # of a standardised column that is not constant
R_HIGHEST_CORRELATION = 0.99
_LEAST_EIGENVALUE_RATIO = 1e-4
# With fewer, the residual variance is all but unknown: draws have no noise, or run away.
_LEAST_RESIDUAL_DF = 5


class Predictors(NamedTuple):
    """Those kept for one fit. `saturated` says that there were too many for its rows."""

    columns: Ints  # of the design, the intercept first
    moments: Floats  # of all the columns offered, as `screen` writes them
    kept: Ints  # places in `moments`
    saturated: bool


def select_predictors(design: Floats, columns: Ints, weights: Floats, floors: Floats, r_compat: bool) -> Predictors:
    """`columns` are the intercept, the predictors and the response; `weights` are 0 on rows that are not fitted.

    A column of the design is constant if its variance is at most its entry in `floors`. R also drops a predictor that
    all but equals the response, and lets the fit be saturated.
    """
    highest_correlation = math.inf
    if r_compat:
        highest_correlation = R_HIGHEST_CORRELATION
    moments = np.zeros((columns.size, columns.size))
    kept = np.empty(columns.size, np.int64)
    count, condition = screen(design, columns, weights, floors, highest_correlation, moments, kept)
    kept = kept[:count]
    n = int(moments[0, 0])
    most = max(n - 1, 0) // 2
    saturated = count > max(n - 1 - _LEAST_RESIDUAL_DF, most)
    if saturated and not r_compat:
        strength = np.abs(moments[-1, kept]) / np.sqrt(moments[kept, kept])
        kept = np.sort(kept[np.argsort(-strength, kind="stable")[:most]])
    if not condition * _LEAST_EIGENVALUE_RATIO <= 1:
        kept = _without_collinear(moments, kept)
    used = columns[:-1]
    if kept.size + 1 < used.size:
        used = np.concatenate([[0], columns[kept]])
    return Predictors(columns=used, moments=moments, kept=kept, saturated=saturated)


def _without_collinear(moments: Floats, kept: Ints) -> Ints:
    while not condition_bound(moments, kept) * _LEAST_EIGENVALUE_RATIO <= 1:  # the bound usually saves the eigenvalues
        norms = np.sqrt(moments[kept, kept])
        values, vectors = np.linalg.eigh(moments[np.ix_(kept, kept)] / np.outer(norms, norms))
        if values[0] >= _LEAST_EIGENVALUE_RATIO * values[-1]:
            break
        kept = np.delete(kept, np.abs(vectors[:, 0]).argmax())
    return kept


@kernel
def screen(
    design: Floats, columns: Ints, weights: Floats, floors: Floats, highest: float, moments: Floats, kept: Ints
) -> tuple[int, float]:
    """Count the predictors that vary and correlate under `highest` with the response; list their places in `kept`.

    `moments`, zero at first, gets the columns' sums in row 0 and their centred cross-products in the other rows.
    Their `condition_bound` is returned beside the count.
    """
    add_cross_products(design, columns, weights, moments)
    n = moments[0, 0]
    last = columns.size - 1
    for a in range(1, last + 1):
        for b in range(1, last + 1):
            moments[a, b] -= moments[0, a] * moments[0, b] / n
    count = 0
    if n > 1 and moments[last, last] > floors[columns[last]] * (n - 1):
        for a in range(1, last):
            varies = moments[a, a] > floors[columns[a]] * (n - 1)
            if varies and moments[last, a] < highest * math.sqrt(moments[last, last] * moments[a, a]):
                kept[count] = a
                count += 1
    return count, condition_bound(moments, kept[:count])


@kernel
def condition_bound(moments: Floats, kept: Ints) -> float:
    """‖R‖∞ trace(R⁻¹), for the kept columns' correlations R: at least its largest eigenvalue over its smallest."""
    p = kept.size
    correlations = np.zeros((p, p))
    inverse = np.zeros((p, p))
    widest = 0.0
    for a in range(p):
        total = 0.0
        for b in range(p):
            scale = math.sqrt(moments[kept[a], kept[a]] * moments[kept[b], kept[b]])
            correlations[a, b] = moments[kept[a], kept[b]] / scale
            total += abs(correlations[a, b])
        widest = max(widest, total)
    invert(correlations, p, inverse)
    trace = 0.0
    for a in range(p):
        trace += inverse[a, a]
    return widest * trace

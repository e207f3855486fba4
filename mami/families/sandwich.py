"""Gives any likelihood sandwich errors.

With u a unit's summed scores, the meat is the sum of u u'. Under `robust=True`, as in a survey with n_h units in
stratum h, it is the sum over strata of n_h / (n_h - 1) times that of (u - mean u)(u - mean u)'.
A unit whose sampling weights are all 0 lies outside a subpopulation, and counts with u = 0.

A family gives a plain function `scores(data, columns, coef, out)`. It follows an evaluation of the information, and
adds each row's weighted score by coefficient a to out[a, data.groups[row]].
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numba
import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError
from mami.families.observations import Observations
from mami.numerics.compiled import address_of, caller, inner_kernel
from mami.numerics.likelihood import (
    COLUMNS,
    DATA,
    EVALUATE,
    INFORMATION,
    MATRIX,
    MEAT,
    VECTOR,
    Data,
    Likelihood,
    evaluate_at,
    unwrapped,
    wrapped,
)
from mami.numerics.vector import dot

RESIDUAL = 0  # the row of data.work where `residual_scores` expects each row's derivative by its linear predictor
# Our settings. The first unit of each stratum follows, and then the count of units.
_INNER_AT, _SCORES_AT, _CENTRED, _STRATA, _STARTS = range(5)
_SCORES = numba.void(DATA, COLUMNS, VECTOR, MATRIX)
_scores_at = caller(_SCORES)


@inner_kernel
def add_row_scores(x: Floats, columns: Ints, residual: Floats, units: Ints, out: Floats) -> None:
    """out[a, unit] += the sum of residual times x[columns[a]] over the unit's rows."""
    for a in range(len(columns)):
        column = x[columns[a]]
        for i in range(len(column)):
            out[a, units[i]] += residual[i] * column[i]


def residual_scores(data: Data, columns: Ints, coef: Floats, out: Floats) -> None:
    """For a likelihood with one linear predictor a row."""
    add_row_scores(data.x, columns, data.work[RESIDUAL], data.groups, out)


def with_sandwich(
    likelihood: Likelihood,
    observed: Observations,
    groups: Ints | None,
    scores: Callable[..., None] = residual_scores,
    order: Ints | None = None,
) -> Likelihood:
    """The units are the `groups`, or else the rows. `order` gives the observed row of each of the likelihood's."""
    centred = observed.specification.robust
    units = np.arange(observed.n)
    if groups is not None:
        units = groups
    strata = np.zeros(units.max() + 1, dtype=np.int64)
    if centred and observed.survey_strata is not None:
        strata[units] = observed.survey_strata
    present = np.bincount(strata)
    sizes = present.copy()
    if observed.sampled_units is not None:  # the units without a row here have scores of 0
        np.maximum.at(sizes, strata[units], observed.sampled_units)
    if centred and present.sum() < 2:
        raise MamiError("robust=True compares units, but the rows to be fitted hold only one. Check id.")
    if len(sizes) > 1:  # number the units stratum by stratum
        absent_before = np.cumsum(sizes - present) - (sizes - present)
        units = (np.argsort(np.argsort(strata, kind="stable")) + absent_before[strata])[units]
    sizes = sizes[sizes > 0]
    if order is not None:
        units = units[order]
    settings = [address_of(likelihood.evaluate, EVALUATE), address_of(scores, _SCORES), centred, len(sizes), 0]
    data = wrapped(likelihood.data._replace(groups=units), np.append(settings, np.cumsum(sizes)), np.zeros(0))
    return replace(
        likelihood, evaluate=evaluate, data=data, robust=True, procedure=replace(likelihood.procedure, sandwich=True)
    )


def robust_if_asked(
    likelihood: Likelihood, observed: Observations, scores: Callable[..., None] = residual_scores
) -> Likelihood:
    if not observed.specification.robust:
        return likelihood
    return with_sandwich(likelihood, observed, observed.groups, scores)


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    settings = data.settings
    starts = settings[_STARTS : _STARTS + settings[_STRATA] + 1]
    inner = unwrapped(data, _STARTS + len(starts), 0)
    value = evaluate_at(settings[_INNER_AT], inner, columns, coef, min(order, INFORMATION), gradient, matrix)
    if order != MEAT:
        return value
    scores = np.zeros((len(columns), starts[-1]))
    _scores_at(settings[_SCORES_AT], inner, columns, coef, scores)
    for a in range(len(columns)):
        if settings[_CENTRED]:
            _centre(scores[a], starts)
        for b in range(a + 1):
            matrix[a, b] = dot(scores[a], scores[b])
            matrix[b, a] = matrix[a, b]
    return value


@inner_kernel
def _centre(scores: Floats, starts: Ints) -> None:
    """Subtract each stratum's mean, and scale by sqrt(n_h / (n_h - 1)). A resample's lone unit adds nothing."""
    for stratum in range(len(starts) - 1):
        units = scores[starts[stratum] : starts[stratum + 1]]
        mean = 0.0
        for unit in range(len(units)):
            mean += units[unit]
        mean /= len(units)
        factor = math.sqrt(len(units) / max(len(units) - 1, 1))
        for unit in range(len(units)):
            units[unit] = (units[unit] - mean) * factor

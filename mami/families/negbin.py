"""The negative binomial model with the log link: variance mu + mu^2/theta, and theta by maximum likelihood.

It is written in a = 1/theta, which is 0 for the Poisson fit. With f(m) = (y + 1/a) log(1 + a m), a row adds to
Poisson's saturated likelihood

    y (eta - log y) + f(y) - f(mu) + R(1/a + y) - R(1/a) - log(1 + a y) / 2

where R is the remainder of Stirling's series. Errors take theta as known, from the expected information.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats, Ints
from mami.families import poisson
from mami.families.family import Capability, Family, Words, robust_clusters
from mami.families.grouped.variance import MOST_STEPS, UNKNOWN, next_variance
from mami.families.links import LOG, exponential
from mami.families.observations import Observations
from mami.families.outcome import COUNTS
from mami.families.refitting import refit_glm, statsmodels
from mami.families.rows import RowModel, RowState, as_given
from mami.families.sandwich import RESIDUAL, robust_if_asked
from mami.literature import Source
from mami.numerics.compiled import inner_kernel, lean_kernel
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Procedure, Variant, evaluated
from mami.numerics.stirling import gamma_terms
from mami.numerics.vector import add_cross_products, clear, exp_into, linear_predictor, log_into, project

# Further rows of data.work; rows of data.table, the last two by distinct count; and data.state.
_MEAN, _SPREAD, _LOG_SPREAD = range(1, 4)
_LOG_Y, _DISTINCT, _DISTINCT_WEIGHT = range(3)
_SHAPE, _CURVATURE, _ERROR = range(3)
_NEARLY_ZERO = 1e-100  # stands for a = 0 where a divides
_SERIES_BELOW = 0.005  # for a m under this, the closed forms cancel
_HUGE_COUNT = 1e4  # above it, the rounding of y log y hides the last steps to the maximum
_LARGEST_ETA = 150.0  # the second derivative cubes the mean


def _plain_likelihood(observed: Observations, x: Floats) -> Likelihood:
    counts = poisson.plain_likelihood(observed, x)
    distinct, which = np.unique(observed.y, return_inverse=True)
    table = np.zeros((3, observed.n))
    table[_LOG_Y] = counts.data.table[0]
    table[_DISTINCT, : len(distinct)] = distinct
    table[_DISTINCT_WEIGHT, : len(distinct)] = np.bincount(which, observed.weights)
    state = np.array([0.0, 0.0, 1 / max(observed.y.mean(), 1.0)])
    data = counts.data._replace(
        work=np.empty((4, observed.n)), table=table, settings=np.array([len(distinct)]), state=state
    )

    def parameters(columns: Ints, coef: Floats) -> dict[str, float]:
        evaluated(evaluate, data, columns, coef)
        with np.errstate(divide="ignore"):
            return {"theta": float(1 / state[_SHAPE])}

    return replace(counts, evaluate=evaluate, data=data, extra_parameters=1, parameters=parameters)


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    return robust_if_asked(_plain_likelihood(observed, x), observed)


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    y = data.y
    weights = data.weights
    log_y = data.table[_LOG_Y]
    mean = data.work[_MEAN]
    spread = data.work[_SPREAD]
    eta = data.work[RESIDUAL]
    linear_predictor(data.x, columns, coef, data.offset, eta)
    beyond = 0
    value = 0.0
    for i in range(len(y)):
        beyond += not eta[i] < _LARGEST_ETA
        value += weights[i] * y[i] * (eta[i] - log_y[i])
    if beyond:
        return -math.inf
    exp_into(eta, mean)
    value += _maximise_shape(data)
    if math.isfinite(value) and data.table[_DISTINCT, data.settings[0] - 1] > _HUGE_COUNT:
        value = _without_cancellation(data)
    residual = eta
    for i in range(len(y)):
        weight = weights[i] / spread[i]
        residual[i] = weight * (y[i] - mean[i])
        mean[i] *= weight
    project(data.x, columns, residual, gradient)
    if order == INFORMATION:
        clear(matrix, len(columns))
        add_cross_products(data.x, columns, mean, matrix)
    return value


@inner_kernel
def _without_cancellation(data: Data) -> float:
    """With d = (y - mu) / (1 + a mu), y (eta - log y) + f(y) - f(mu) is y log(1 - d / y) + log(1 + a d) / a."""
    shape = max(data.state[_SHAPE], _NEARLY_ZERO)
    at_zero = gamma_terms(shape, 0.0)[0]
    value = 0.0
    for i in range(len(data.y)):
        y = data.y[i]
        mean = data.work[_MEAN, i]
        difference = (y - mean) / (1.0 + shape * mean)
        own = gamma_terms(shape, y)[0] - at_zero
        if y > 0.0:
            own += y * math.log1p(-difference / y) + math.log1p(shape * difference) / shape
        else:
            own -= math.log1p(shape * mean) / shape
        value += data.weights[i] * own
    return value


@inner_kernel
def _maximise_shape(data: Data) -> float:
    """The terms in a, at their maximum. The search starts from the last a, and leaves 1 + a mu in the work space."""
    state = data.state
    shape = state[_SHAPE]
    low = UNKNOWN
    high = math.inf
    value = -math.inf
    for _ in range(MOST_STEPS):
        value, slope, curvature = _shape_terms(data, max(shape, _NEARLY_ZERO))
        state[_CURVATURE] = curvature
        last = shape
        shape, low, high = next_variance(shape, slope, curvature, state[_ERROR], low, high)
        if shape == last or not math.isfinite(shape):
            break
    if not (math.isfinite(shape) and math.isfinite(value)):
        state[_SHAPE] = 0.0
        return -math.inf
    state[_SHAPE] = shape
    return value


@lean_kernel
def _shape_terms(data: Data, shape: float) -> tuple[float, float, float]:
    """With their first two derivatives by a."""
    mean = data.work[_MEAN]
    spread = data.work[_SPREAD]
    log_spread = data.work[_LOG_SPREAD]
    for i in range(len(mean)):
        spread[i] = 1.0 + shape * mean[i]
    log_into(spread, log_spread)
    value = slope = curvature = 0.0
    for i in range(len(mean)):
        at_mean = _f(shape, data.y[i], mean[i], log_spread[i])
        value -= data.weights[i] * at_mean[0]
        slope -= data.weights[i] * at_mean[1]
        curvature -= data.weights[i] * at_mean[2]
    at_zero = gamma_terms(shape, 0.0)
    for index in range(data.settings[0]):
        count = data.table[_DISTINCT, index]
        weight = data.table[_DISTINCT_WEIGHT, index]
        at_count = _f(shape, count, count, math.log1p(shape * count))
        gamma = gamma_terms(shape, count)
        value += weight * (at_count[0] + gamma[0] - at_zero[0])
        slope += weight * (at_count[1] + gamma[1] - at_zero[1])
        curvature += weight * (at_count[2] + gamma[2] - at_zero[2])
    return value, slope, curvature


@inner_kernel
def _f(shape: float, y: float, m: float, log_spread: float) -> tuple[float, float, float]:
    """f(m) = y log(1 + z) + m g(z) and its two derivatives by a, where z = a m and g(z) = log(1 + z) / z."""
    z = shape * m
    shrinkage = 1.0 / (1.0 + z)
    inverse = 1.0 / z
    g = log_spread * inverse
    first = (shrinkage - g) * inverse
    second = -(shrinkage * shrinkage + 2.0 * first) * inverse
    if z < _SERIES_BELOW:
        g = 1.0 - z * (1 / 2 - z * (1 / 3 - z * (1 / 4 - z * (1 / 5 - z / 6))))
        first = -1 / 2 + z * (2 / 3 - z * (3 / 4 - z * (4 / 5 - z * (5 / 6))))
        second = 2 / 3 - z * (3 / 2 - z * (12 / 5))
    return (y * z + m) * g, m * (y * shrinkage + m * first), m * m * (m * second - y * shrinkage * shrinkage)


def _shape(state: RowState, rng: np.random.Generator | None) -> Floats:
    """a given the means. Its draw is normal on the scale of log(a + 1/mean y), and held at 0."""
    data = _plain_likelihood(state.observed, np.ones((1, state.observed.n))).data
    evaluated(evaluate, data._replace(offset=state.link), np.zeros(0, dtype=np.int64), np.zeros(0))
    shape, curvature, error = data.state
    if rng is not None and curvature < 0:
        total = shape + error
        shape = max(total * np.exp(rng.standard_normal() / (total * np.sqrt(-curvature))) - error, 0.0)
    return np.array([shape])


def _row_terms(state: RowState, parameters: Floats) -> Floats:
    observed = state.observed
    return np.array([observed.y, observed.weights, np.full(observed.n, parameters[0])])


def _row_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    mean = np.empty(len(link))
    spread = np.empty(len(link))
    exp_into(link, mean)
    for i in range(len(link)):
        spread[i] = 1.0 + terms[2, i] * mean[i]
    log_into(spread, out)
    for i in range(len(link)):
        y = terms[0, i]
        out[i] = terms[1, i] * (y * link[i] - _f(terms[2, i], y, mean[i], out[i])[0])


def _draw(state: RowState, parameters: Floats, rng: np.random.Generator) -> Floats:
    shape = max(parameters[0], _NEARLY_ZERO)
    return poisson.draw_counts(exponential(state.link) * rng.gamma(1 / shape, shape, len(state.link)), rng)


def _refit(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> Any:
    """statsmodels is given theta, which alternating between the two estimates finds."""
    distribution = statsmodels().families.Poisson()
    shape = 0.0
    for _ in range(MOST_STEPS):
        fit = refit_glm(observed, x, distribution)
        last = shape
        shape = _shape(RowState(observed=observed, link=np.log(fit.mu), constants=np.zeros(0)), None)[0]
        if shape == 0 or math.isclose(shape, last, rel_tol=1e-7):
            break
        distribution = statsmodels().families.NegativeBinomial(alpha=shape)
    return fit


NEGBIN = Family(
    name="negbin",
    words=Words(
        title="Negative binomial",
        regression="negative binomial regression",
        ratio="rate ratio",
        ratio_letters="RR",
        prediction="mean count",
        source=Source(
            key="lawless1987",
            purpose="Negative binomial models",
            authors="Lawless, J. F.",
            year=1987,
            title="Negative binomial and mixed Poisson regression",
            venue="The Canadian Journal of Statistics",
            volume="15",
            pages="209-225",
        ),
    ),
    outcome=COUNTS,
    likelihood=likelihood,
    rows=RowModel(terms=_row_terms, loglik=_row_loglik, parameters=_shape, draw=_draw, row_order=as_given),
    link=LOG,
    has_null_model=poisson.POISSON.has_null_model,
    capabilities=frozenset({Capability.MEAN, Capability.ROBUST}),
    groupings=(robust_clusters(likelihood),),
    refit=_refit,
)

"""Gamma regression with the log link, for a skewed positive outcome whose variance is mu^2 / shape.

With r = y / mu, W the sum of the weights and s = sum w (r - 1 - log r) / W, the log-likelihood at the shape v is

    W (log(v / 2 pi) / 2 - R(v) - v s) - sum w log y

where R is the remainder of Stirling's series. It is maximised over v. As in R's glm(), the errors take the expected
information and Pearson's dispersion, sum w (r - 1)^2 / (n - k).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats, Ints
from mami.families.family import Capability, Family, Words, robust_clusters
from mami.families.links import LOG, exponential
from mami.families.observations import Observations, weight_unit
from mami.families.outcome import Form, Outcome, OutcomeColumns
from mami.families.refitting import refit_glm, statsmodels
from mami.families.rows import RowModel, RowState, as_given
from mami.families.sandwich import RESIDUAL, with_sandwich
from mami.numerics.compiled import inner_kernel
from mami.numerics.likelihood import INFORMATION, MEAT, Data, Likelihood, Procedure, Variant, evaluated
from mami.numerics.stirling import gamma_terms
from mami.numerics.vector import add_cross_products, clear, exp_into, linear_predictor, project

_RATIO = 1  # a row of data.work
_EXACT_FIT = 1e-14  # an s that is only rounding
_NEWTON_STEPS = 5  # from a start within 1.5%


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    weights = observed.weights
    log_y = np.log(observed.y)
    start = np.zeros(len(x))
    if observed.intercept:
        start[0] = np.log(np.average(np.exp(log_y - observed.offset), weights=weights))
    plain = Likelihood(
        evaluate=evaluate,
        data=Data(
            x=x, y=log_y, weights=weights, offset=observed.offset, work=np.empty((2, observed.n)), state=np.ones(1)
        ),
        start=start,
        gram=lambda: x @ x.T / observed.n,
        constant=-float(weights @ log_y + weights.sum() * math.log(2 * math.pi) / 2),
        size=observed.n,
        extra_parameters=1,
        weight_unit=weight_unit(weights),
    )
    if observed.specification.robust:
        return with_sandwich(plain, observed, observed.groups)
    return replace(plain, robust=True)  # its own meat puts Pearson's dispersion in the place of 1 / v


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """`data.y` is log y. The shape is left in `data.state`."""
    weights = data.weights
    ratio = data.work[_RATIO]
    log_ratio = data.work[RESIDUAL]
    linear_predictor(data.x, columns, coef, data.offset, log_ratio)
    for i in range(len(ratio)):
        log_ratio[i] = data.y[i] - log_ratio[i]
    exp_into(log_ratio, ratio)
    total = misfit = pearson = 0.0
    for i in range(len(ratio)):
        total += weights[i]
        misfit += weights[i] * (ratio[i] - 1.0 - log_ratio[i])
        pearson += weights[i] * (ratio[i] - 1.0) ** 2
    if not math.isfinite(pearson):
        return -math.inf
    misfit = max(misfit / total, _EXACT_FIT)
    shape = _best_shape(misfit)
    data.state[0] = shape
    residual = log_ratio
    for i in range(len(ratio)):
        residual[i] = shape * weights[i] * (ratio[i] - 1.0)
    project(data.x, columns, residual, gradient)
    if order >= INFORMATION:
        factor = shape
        if order == MEAT:
            factor *= shape * pearson / max(len(ratio) - len(columns), 1)
        for i in range(len(ratio)):
            ratio[i] = factor * weights[i]
        clear(matrix, len(columns))
        add_cross_products(data.x, columns, ratio, matrix)
    return total * (0.5 * math.log(shape) - gamma_terms(1.0 / shape, 0.0)[0] - shape * misfit)


@inner_kernel
def _best_shape(misfit: float) -> float:
    """Solves log v - digamma(v) = s, by Newton's method in 1 / v from the approximation of Minka (2002)."""
    variance = 12.0 * misfit / (3.0 - misfit + math.sqrt((misfit - 3.0) ** 2 + 24.0 * misfit))
    for _ in range(_NEWTON_STEPS):
        _, slope, curvature = gamma_terms(variance, 0.0)
        excess = variance * (0.5 + variance * slope) - misfit
        variance -= excess / (0.5 + variance * (2.0 * slope + variance * curvature))
    return 1.0 / variance


def _shape(state: RowState, rng: np.random.Generator | None) -> Floats:
    """Given the means, v / its estimate is about chi-square(n) / n."""
    observed = state.observed
    data = likelihood(observed, np.ones((1, observed.n)), Variant()).data._replace(offset=state.link)
    evaluated(evaluate, data, np.zeros(0, dtype=np.int64), np.zeros(0))
    if rng is None:
        return data.state[-1:]
    return data.state[-1:] * rng.chisquare(observed.n) / observed.n


def _row_terms(state: RowState, parameters: Floats) -> Floats:
    return np.array([np.log(state.observed.y), state.observed.weights * parameters[0]])


def _row_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    exp_into(terms[0] - link, out)
    for i in range(len(link)):
        out[i] = -terms[1, i] * (link[i] + out[i])


def _draw(state: RowState, parameters: Floats, rng: np.random.Generator) -> Floats:
    draws = exponential(state.link) * rng.gamma(parameters[0], 1 / parameters[0], len(state.link))
    return np.maximum(draws, np.finfo(float).tiny)


def _check(written: OutcomeColumns) -> None:
    advice = "With zeros, use model='quasipoisson'. If it was imputed, use imputer='smcfcs' or 'mice'."
    written.require(0, written.values[0] > 0, "values above 0", advice)
    written.require_variation(0)


def _refit(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> Any:
    families = statsmodels().families
    return refit_glm(observed, x, families.Gamma(families.links.Log()))


GAMMA = Family(
    name="gamma",
    words=Words(
        title="Gamma",
        regression="gamma regression with a log link",
        ratio="ratio of means",
        ratio_letters="Ratio",
        prediction="mean",
    ),
    outcome=Outcome(kind="continuous", forms=(Form(("outcome",)),), check_values=_check),
    likelihood=likelihood,
    rows=RowModel(terms=_row_terms, loglik=_row_loglik, parameters=_shape, draw=_draw, row_order=as_given),
    link=LOG,
    variance=np.square,
    deviance=lambda y, link: 2 * (y * exponential(-link) - 1 - np.log(y) + link),
    t_intervals=True,
    pearson_errors=True,
    capabilities=frozenset({Capability.MEAN, Capability.ROBUST}),
    groupings=(robust_clusters(likelihood),),
    refit=_refit,
)

"""Poisson regression with the log link: l = sum of w (y eta - e^eta - log y!)."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy

from mami.arrays import Floats, Ints
from mami.families.binomial import BINOMIAL
from mami.families.family import Capability, Family, PathEnding, Words, random_intercept, robust_clusters
from mami.families.firth import VARIANCE, firth_if_asked
from mami.families.grouped.laplace import LOG_LINK, with_random_intercept
from mami.families.links import LOG, exponential
from mami.families.observations import Observations, weight_unit
from mami.families.outcome import COUNTS
from mami.families.refitting import refit_glm, statsmodels
from mami.families.rows import RowModel, RowState, as_given
from mami.families.sandwich import RESIDUAL, robust_if_asked
from mami.numerics.likelihood import INFORMATION, Data, Likelihood, Procedure, Variant
from mami.numerics.vector import add_cross_products, clear, exp_into, linear_predictor, project

_LEAST_TOTAL = 1e-10
_LARGEST_LOG = 600.0  # leaves room to sum exponentials
_LARGEST_DRAWN_MEAN = 1e12


def likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    return robust_if_asked(firth_if_asked(plain_likelihood(observed, x), observed, logistic=False), observed)


def plain_likelihood(observed: Observations, x: Floats) -> Likelihood:
    y = observed.y
    weights = observed.weights
    start = np.zeros(len(x))
    if observed.intercept:
        largest = observed.offset.max()
        exposure = np.exp(observed.offset - largest) @ weights
        start[0] = np.log(max(y @ weights, _LEAST_TOTAL) / exposure) - largest
    log_y = np.log(np.where(y > 0, y, 1.0))
    return Likelihood(
        evaluate=evaluate,
        data=Data(x=x, y=y, weights=weights, offset=observed.offset, work=np.empty((2, len(y))), table=log_y[None]),
        start=start,
        gram=lambda: x @ x.T / observed.n,
        constant=float(weights @ (y * log_y - y - gammaln(y + 1))),
        size=observed.n,
        weight_unit=weight_unit(weights),
    )


def evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    """Minus half the deviance, whose terms stay small when the counts are large."""
    y = data.y
    weights = data.weights
    log_y = data.table[0]
    mean = data.work[VARIANCE]
    eta = data.work[RESIDUAL]
    linear_predictor(data.x, columns, coef, data.offset, eta)
    exp_into(eta, mean)
    value = 0.0
    for i in range(len(y)):
        value += weights[i] * (y[i] * (eta[i] - log_y[i]) + (y[i] - mean[i]))
    residual = eta
    for i in range(len(y)):
        residual[i] = weights[i] * (y[i] - mean[i])
        mean[i] *= weights[i]
    project(data.x, columns, residual, gradient)
    if order == INFORMATION:
        clear(matrix, len(columns))
        add_cross_products(data.x, columns, mean, matrix)
    return value


def _mixed_likelihood(observed: Observations, x: Floats, variant: Variant) -> Likelihood:
    return with_random_intercept(plain_likelihood(observed, x), observed, LOG_LINK)


def _row_terms(state: RowState, parameters: Floats) -> Floats:
    weights = state.observed.weights
    return np.array([weights * state.observed.y, weights])


def _row_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    counts = terms[0]
    weights = terms[1]
    exp_into(link, out)
    for i in range(len(link)):
        out[i] = counts[i] * link[i] - weights[i] * out[i]


def draw_counts(mean: Floats, rng: np.random.Generator) -> Floats:
    return rng.poisson(np.minimum(mean, _LARGEST_DRAWN_MEAN)).astype(np.float64)


def _draw(state: RowState, parameters: Floats, rng: np.random.Generator) -> Floats:
    return draw_counts(exponential(state.link), rng)


def _deviance(y: Floats, link: Floats) -> Floats:
    return 2 * (np.exp(np.minimum(link, _LARGEST_LOG)) - y * link + (xlogy(y, y) - y))


def _refit(observed: Observations, x: pd.DataFrame, procedure: Procedure) -> Any:
    return refit_glm(observed, x, statsmodels().families.Poisson())


_WORDS = Words(
    title="Poisson", regression="Poisson regression", ratio="rate ratio", ratio_letters="RR", prediction="mean count"
)
POISSON = Family(
    name="poisson",
    words=_WORDS,
    binary_words=replace(_WORDS, ratio="risk ratio", prediction="risk"),
    for_binary=BINOMIAL,
    outcome=COUNTS,
    likelihood=likelihood,
    rows=RowModel(terms=_row_terms, loglik=_row_loglik, draw=_draw, row_order=as_given),
    link=LOG,
    variance=lambda mean: mean,
    deviance=_deviance,
    has_null_model=lambda observed: bool(observed.y.any()),
    t_intervals=True,
    capabilities=frozenset(
        {
            Capability.MEAN,
            Capability.CANONICAL,
            Capability.DISPERSION,
            Capability.PATH,
            Capability.PROFILE,
            Capability.ROBUST,
            Capability.FIRTH,
        }
    ),
    groupings=(random_intercept(_mixed_likelihood), robust_clusters(likelihood)),
    path_ending=PathEnding(most=0.999, lag=4, gain=0.0, share=1e-4),
    refit=_refit,
)

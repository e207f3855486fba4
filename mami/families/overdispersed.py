"""True densities with a quasi-likelihood's mean and variance, for imputing from it.

A log-likelihood divided by the dispersion is no density in the outcome: its total depends on the mean, and covariates
drawn from it lose much of their effect. Counts get the negative binomial with variance phi mu, and events out of
trials the beta-binomial. The first parameter is phi, at least 1 as in QAIC.
"""

import math

import numpy as np

from mami.arrays import Floats
from mami.families.binomial import BINOMIAL
from mami.families.family import Family
from mami.families.poisson import POISSON, draw_counts
from mami.families.rows import RowModel, RowState

_TINY = 1e-300
_LEAST_EXCESS = 1e-4  # as good as none, while differences of log-gammas keep their digits
_HIGHEST_CORRELATION = 0.95  # between the trials of one row
_LARGEST_LINK = 300.0


def _dispersion(plain: Family, state: RowState, rng: np.random.Generator | None) -> float:
    assert plain.variance is not None
    observed = state.observed
    mean = plain.mean(state.link)
    pearson = plain.row_weights(observed) @ ((observed.y - mean) ** 2 / np.maximum(plain.variance(mean), _TINY))
    if rng is None:
        return max(float(pearson) / observed.n, 1.0)
    return max(float(pearson) / rng.chisquare(observed.n), 1.0)


def _count_parameters(state: RowState, rng: np.random.Generator | None) -> Floats:
    return np.array([_dispersion(POISSON, state, rng)])


def _count_terms(state: RowState, parameters: Floats) -> Floats:
    observed = state.observed
    return np.array([observed.y, observed.weights, np.full(observed.n, max(parameters[0] - 1, _LEAST_EXCESS))])


def _count_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    """log Gamma(y + r) - log Gamma(r) - r log phi, with the shape r = mu / (phi - 1)."""
    for i in range(len(link)):
        excess = terms[2, i]
        shape = math.exp(min(max(link[i], -_LARGEST_LINK), _LARGEST_LINK)) / excess
        out[i] = terms[1, i] * (math.lgamma(terms[0, i] + shape) - math.lgamma(shape) - shape * math.log1p(excess))


def _draw_counts(state: RowState, parameters: Floats, rng: np.random.Generator) -> Floats:
    mean = POISSON.mean(state.link)
    excess = parameters[0] - 1
    if excess > 0:
        mean = rng.gamma(mean / excess, excess)
    return draw_counts(mean, rng)


def _trials(state: RowState) -> Floats:
    return np.round(BINOMIAL.row_weights(state.observed) / state.observed.weights)


def _share_parameters(state: RowState, rng: np.random.Generator | None) -> Floats:
    """phi, and the correlation rho in phi = 1 + (trials - 1) rho. Single trials cannot be overdispersed."""
    further_trials = _trials(state).mean() - 1
    if further_trials <= 0:
        return np.array([1.0, 0.0])
    dispersion = _dispersion(BINOMIAL, state, rng)
    return np.array([dispersion, min((dispersion - 1) / further_trials, _HIGHEST_CORRELATION)])


def _share_terms(state: RowState, parameters: Floats) -> Floats:
    observed = state.observed
    trials = _trials(state)
    events = np.round(observed.y * trials)
    concentration = 1 / max(parameters[1], _LEAST_EXCESS / trials.max()) - 1
    return np.array([events, trials - events, observed.weights, np.full(observed.n, concentration)])


def _share_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    """log B(events + a, non-events + b) - log B(a, b), with a + b = 1 / rho - 1 and a / b the odds."""
    for i in range(len(link)):
        odds = math.exp(min(max(link[i], -_LARGEST_LINK), _LARGEST_LINK))
        b = terms[3, i] / (1.0 + odds)
        a = b * odds
        value = math.lgamma(terms[0, i] + a) - math.lgamma(a) + math.lgamma(terms[1, i] + b) - math.lgamma(b)
        out[i] = terms[2, i] * value


# By the kind of outcome.
OVERDISPERSED_ROWS = {
    "count": RowModel(
        terms=_count_terms, loglik=_count_loglik, parameters=_count_parameters, has_dispersion=True, draw=_draw_counts
    ),
    "binary": RowModel(
        terms=_share_terms,
        loglik=_share_loglik,
        parameters=_share_parameters,
        has_dispersion=True,
        draw=BINOMIAL.rows.draw,
    ),
}

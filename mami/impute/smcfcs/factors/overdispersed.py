"""True densities for counts and shares that vary more than their model says.

A log-likelihood divided by the dispersion is no density in the outcome: its total depends on the mean, and covariates
drawn from it lose much of their effect. Counts get a negative binomial, with the variance mu (1 + a + b mu), of which
a or b is 0, whichever fits better. Events out of trials get the beta-binomial.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mami.arrays import Flags, Floats
from mami.design.matrix import Design
from mami.families.binomial import BINOMIAL
from mami.families.family import Capability
from mami.families.negbin import NEGBIN
from mami.families.poisson import POISSON, draw_counts
from mami.families.rows import RowModel, RowState
from mami.impute.smcfcs.problem import with_family
from mami.impute.smcfcs.refusals import rows_of

_TINY = 1e-300
_LEAST_EXCESS = 1e-4  # as good as none, while differences of log-gammas keep their digits
_HIGHEST_CORRELATION = 0.95  # between the trials of one row
_LARGEST_LINK = 300.0
_ROUNDS = 8
_FEWEST_COMPLETE = 20


def overdispersed(design: Design, robust: bool, complete: Flags) -> tuple[Design, RowModel]:
    """The design to fit and the likelihood by row, which allow for overdispersion unless a random effect does.

    `complete` flags the fitted rows in which nothing is imputed.
    """
    family = design.layout.family
    if not family.can(Capability.DISPERSION) or design.groups is not None or design.strata is not None:
        return design, rows_of(family)
    if family.outcome.kind == "count":  # in a Poisson fit, a few large counts would hold the chains in place
        parameters = partial(_count_parameters, complete)
        rows = replace(_NEGATIVE_BINOMIAL, parameters=parameters, row_order=rows_of(NEGBIN).row_order)
        return with_family(design, NEGBIN.name), rows
    if robust or family.quasi:
        return design, replace(_BETA_BINOMIAL, row_order=rows_of(family).row_order)
    return design, rows_of(family)


def _count_parameters(complete: Flags, state: RowState, rng: np.random.Generator | None) -> Floats:
    """a and b. The `complete` rows decide which is 0, since imputed ones would confirm whichever they came from."""
    counts = np.array([state.observed.y, POISSON.mean(state.link) + _TINY, state.observed.weights])
    expected = float(counts.shape[1])
    if rng is not None:
        expected = rng.chisquare(expected)
    choices = _excesses(counts, expected)
    if complete.sum() < _FEWEST_COMPLETE:
        return choices[np.argmax(_logliks(counts, choices))]
    known = counts[:, complete]
    choices = choices[[0, 1 + int(np.argmax(_logliks(known, _excesses(known, known.shape[1])[1:])))]]
    return choices[np.argmax(_logliks(counts, choices))]


def _excesses(counts: Floats, expected: float) -> Floats:
    """(a, b) for no, linear and quadratic overdispersion. The last two make Pearson's statistic as `expected`."""
    y, mean, weights = counts
    pearson = weights * (y - mean) ** 2 / mean
    linear = max(pearson.sum() / expected - 1, _LEAST_EXCESS)
    quadratic = linear / mean.mean()
    for _ in range(_ROUNDS):  # Newton's method on the reciprocal of the statistic, which is nearly straight
        terms = pearson / (1 + quadratic * mean)
        slope = terms @ (mean / (1 + quadratic * mean)) + _TINY
        quadratic = max(quadratic + (terms.sum() / expected - 1) * terms.sum() / slope, quadratic / _ROUNDS)
    return np.array([[_LEAST_EXCESS, 0.0], [linear, 0.0], [_LEAST_EXCESS, quadratic]])


def _logliks(counts: Floats, choices: Floats) -> Floats:
    y, mean, weights = counts
    terms = [np.array([y, weights, *np.outer(choice, np.ones(len(y)))]) for choice in choices]
    return np.array([_NEGATIVE_BINOMIAL.loglik_at(one, np.log(mean)).sum() for one in terms])


def _count_terms(state: RowState, parameters: Floats) -> Floats:
    observed = state.observed
    return np.array([observed.y, observed.weights, *np.outer(parameters, np.ones(observed.n))])


def _count_loglik(terms: Floats, link: Floats, out: Floats) -> None:
    """log Gamma(y + r) - log Gamma(r) + y log e - (y + r) log(1 + e), with e = a + b mu and the shape r = mu / e."""
    for i in range(len(link)):
        y = terms[0, i]
        mean = math.exp(min(max(link[i], -_LARGEST_LINK), _LARGEST_LINK))
        excess = terms[2, i] + terms[3, i] * mean
        shape = mean / excess
        value = math.lgamma(y + shape) - math.lgamma(shape) + y * math.log(excess) - (y + shape) * math.log1p(excess)
        out[i] = terms[1, i] * value


def _draw_counts(state: RowState, parameters: Floats, rng: np.random.Generator) -> Floats:
    mean = POISSON.mean(state.link)
    excess = parameters[0] + parameters[1] * mean
    return draw_counts(rng.gamma(mean / excess, excess), rng)


def _trials(state: RowState) -> Floats:
    return np.round(BINOMIAL.row_weights(state.observed) / state.observed.weights)


def _share_parameters(state: RowState, rng: np.random.Generator | None) -> Floats:
    """phi, and the correlation rho in phi = 1 + (trials - 1) rho. Single trials cannot be overdispersed."""
    further_trials = _trials(state).mean() - 1
    if further_trials <= 0:
        return np.array([1.0, 0.0])
    observed = state.observed
    mean = BINOMIAL.mean(state.link)
    pearson = BINOMIAL.row_weights(observed) @ ((observed.y - mean) ** 2 / np.maximum(mean * (1 - mean), _TINY))
    expected = float(observed.n)
    if rng is not None:
        expected = rng.chisquare(observed.n)
    dispersion = max(float(pearson) / expected, 1.0)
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


_NEGATIVE_BINOMIAL = RowModel(terms=_count_terms, loglik=_count_loglik, draw=_draw_counts)
_BETA_BINOMIAL = RowModel(
    terms=_share_terms,
    loglik=_share_loglik,
    parameters=_share_parameters,
    has_dispersion=True,
    draw=rows_of(BINOMIAL).draw,
)

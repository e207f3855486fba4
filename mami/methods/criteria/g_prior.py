"""Zellner's g-prior on all slopes, with a flat prior on the intercept or thresholds.

For a candidate with k slopes, s = g/(1 + g), and z twice its log-likelihood's gain over the model without terms, the
Bayes factor against that model is

    least squares   (1 + g)^((n - 1 - k)/2) (1 + g (1 - R^2))^(-(n - 1)/2)      Liang et al. (2008)
    otherwise       (1 + g)^(-k/2) exp(s z/2)                                   Held et al. (2015)

With S the slopes and A = V[:, S] V[S, S]^-1, the posterior mean is b - (1 - s) A b[S], and the covariance
V - (1 - s) A V[S, :]. Both are s times the fit plus 1 - s times the same fit with its slopes swept out. In least
squares that is the model without terms, and V has the residual variance (s RSS + (1 - s) TSS)/(n - 3).
"""

from typing import Any

import numpy as np

from mami.arrays import Floats, Ints
from mami.numerics.newton import SPARE, Fits, Problem, drop_column

# Entries of the parameters. Those from NULL_VALUE on are of the least-squares fit without terms.
G, NULL_LOGLIK, SIZE, NULL_DF, NULL_VALUE, NULL_INTERCEPT, NULL_INVERSE = range(7)
SPENT_DF = 2  # the posterior mean of a variance on d degrees of freedom divides by d - 2


def deviance_score(loglik: Any, parameters: Floats) -> Any:
    """The likelihood's part of the log Bayes factor: s z/2."""
    return parameters[G] / (1.0 + parameters[G]) * (loglik - parameters[NULL_LOGLIK])


def least_squares_score(loglik: Any, parameters: Floats) -> Any:
    """The likelihood's part of a linear model's log Bayes factor.

    -(n - 1)/2 log((1 + g (1 - R^2))/(1 + g)), where 1 - R^2 = exp(-z/n).
    """
    unexplained = np.exp(-2.0 * (loglik - parameters[NULL_LOGLIK]) / parameters[SIZE])
    return -parameters[NULL_DF] / 2 * np.log((1.0 + parameters[G] * unexplained) / (1.0 + parameters[G]))


def posterior(problem: Problem, fits: Fits, slot: int, term_of: Ints, parameters: Floats, errors: bool) -> int:
    """The posterior moments of the fit in `slot`, from its quadratic approximation."""
    shrinkage = parameters[G] / (1.0 + parameters[G])
    p = len(term_of)
    for a in range(p):
        fits.coef[SPARE, a] = fits.coef[slot, a]
        for b in range(p):
            fits.inverse[SPARE, a, b] = fits.sandwich[slot, a, b]
    if term_of[0] < 0:  # the slopes matter only to the constants, which come first
        for j in range(p):
            if term_of[j] >= 0 and fits.inverse[SPARE, j, j] > 0.0:
                drop_column(fits, SPARE, SPARE, j)
    for a in range(p):
        share = (1.0 - shrinkage) * (term_of[a] < 0)
        fits.coef[SPARE, a] = shrinkage * fits.coef[slot, a] + share * fits.coef[SPARE, a]
        for b in range(p):
            fits.sandwich[SPARE, a, b] = shrinkage * fits.sandwich[slot, a, b] + share * fits.inverse[SPARE, a, b]
    fits.rank[SPARE] = fits.rank[slot]
    return SPARE


def least_squares_posterior(
    problem: Problem, fits: Fits, slot: int, term_of: Ints, parameters: Floats, errors: bool
) -> int:
    """The exact posterior moments of the least-squares fit in `slot`."""
    shrinkage = parameters[G] / (1.0 + parameters[G])
    p = len(term_of)
    for a in range(p):
        fits.coef[SPARE, a] = shrinkage * fits.coef[slot, a]
    fits.coef[SPARE, 0] += (1.0 - shrinkage) * parameters[NULL_INTERCEPT]
    if not errors:
        return SPARE
    source = fits.inverse[slot].flat
    target = fits.inverse[SPARE].flat
    for cell in range(p * p):
        target[cell] = shrinkage * source[cell]
    target[0] += (1.0 - shrinkage) * parameters[NULL_INVERSE]
    # The residual variance is read from these two.
    fits.value[SPARE] = shrinkage * fits.value[slot] + (1.0 - shrinkage) * parameters[NULL_VALUE]
    fits.rank[SPARE] = problem.most_rank - int(parameters[NULL_DF]) + SPENT_DF
    return SPARE

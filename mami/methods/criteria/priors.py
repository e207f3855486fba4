"""The priors of Bayesian averaging: `g` for the coefficients, and `model_prior` for the candidates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import gammaln, logit

from mami.arrays import Flags, Floats
from mami.checks import number
from mami.design.matrix import Layout
from mami.design.terms import find_term
from mami.errors import MamiError
from mami.methods.criteria import g_prior
from mami.methods.model import Model
from mami.methods.search.scoring import OwnScore, Scoring
from mami.numerics.newton import FULL, OTHER

_BENCHMARK = "benchmark"
_BETA_BINOMIAL = "beta-binomial"


@dataclass(frozen=True, eq=False)
class ModelPrior:
    """A candidate's log prior: the sum of its terms' `log_odds`, and `by_size` at the number of its terms."""

    log_odds: Floats
    by_size: Floats | None = None


def read_model_prior(given: object, layout: Layout, fixed: Flags) -> ModelPrior | None:
    """A candidate with j of the T terms that are not fixed has the prior 1/choose(T, j), or (pi/(1 - pi))^j.

    The first is the beta-binomial prior (Scott and Berger 2010). Terms that a dict does not name have pi = 1/2.
    """
    if given is None:
        return None
    log_odds = np.zeros(len(fixed))
    if isinstance(given, str):
        if given != _BETA_BINOMIAL:
            raise MamiError(
                f"model_prior must be {_BETA_BINOMIAL!r}, each term's prior probability, or a dict of those by term, "
                f"not {given!r}."
            )
        free = int((~fixed).sum())
        held = np.maximum(np.arange(len(fixed) + 1) - fixed.sum(), 0)
        return ModelPrior(log_odds, gammaln(held + 1) + gammaln(free - held + 1) - gammaln(free + 1))
    if isinstance(given, Mapping):
        for name, value in given.items():
            log_odds[find_term(name, layout.model.terms, layout.term_labels, "model_prior")] = _log_odds(value)
    else:
        log_odds[:] = _log_odds(given)
    return ModelPrior(np.where(fixed, 0.0, log_odds))


def _log_odds(probability: object) -> float:
    if number("model_prior", probability, 0, 1) in (0, 1):
        raise MamiError(
            f"model_prior must lie strictly between 0 and 1, not {probability!r}. Name a term that is certain in "
            "fixed=, and leave an impossible one out of the model."
        )
    return float(logit(probability))


def check_g(given: object) -> None:
    if isinstance(given, str) and given != _BENCHMARK:
        raise MamiError(f"g must be a positive number or {_BENCHMARK!r}, not {given!r}. Without it, g is the n of BIC.")
    if given is not None and not isinstance(given, str):
        number("g", given, 0, math.inf, "()")


def zellner_scoring(model: Model, scoring: Scoring, options: Mapping[str, Any]) -> Scoring:
    """Weight the candidates by their Bayes factors under the g-prior, and average their posterior moments."""
    likelihood = model.likelihood
    if likelihood.procedure.sandwich:
        raise MamiError(
            "criterion='g-prior' needs a plain likelihood, and weights that are not whole numbers give this model "
            "robust errors. Use criterion='BIC'."
        )
    constants = model.term_of < 0
    g = options.get("g") or likelihood.size
    if g == _BENCHMARK:
        layout = model.design.layout
        slopes = int((~constants & ~np.tile(layout.spare, layout.outcome_count)).sum())
        g = max(likelihood.size, slopes**2)
    null = model.fit(constants)
    penalty = (np.arange(len(constants) + 1) - null.rank) * math.log1p(g) / 2
    if not likelihood.quadratic:
        own = OwnScore(
            score=g_prior.deviance_score, moments=g_prior.posterior, parameters=np.array([g, null.loglik], float)
        )
        return replace(scoring, penalty=penalty, own=own)

    size = model.problem.most_rank
    if size - null.rank <= g_prior.SPENT_DF:
        raise MamiError(f"criterion='g-prior' gives no finite variance with {size} rows. Use criterion='BIC'.")
    slot = FULL if constants.all() else OTHER
    fits = model.fits
    parameters = [g, null.loglik, size, size - null.rank, fits.value[slot], null.coef[0], fits.inverse[slot, 0, 0]]
    own = OwnScore(
        score=g_prior.least_squares_score,
        moments=g_prior.least_squares_posterior,
        parameters=np.array(parameters, float),
    )
    return replace(scoring, penalty=penalty, own=own)

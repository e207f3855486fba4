"""A family's likelihood row by row, as a function of each row's linear predictor: what imputing from a model needs.

Whatever else it depends on (the outcome, the weight, a variance, thresholds, the baseline hazard) is worked into
`terms`, (k, rows). `loglik(terms, link, out)` is a plain function, compiled on first use, that puts each row's weighted
log-likelihood into `out`, up to what does not depend on `link`. Any choice of rows of `terms` will do, with repeats.
With several linear predictors, `link` holds all rows of the first, then all rows of the second, and so on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.observations import Observations
from mami.numerics.compiled import kernel

_compiled = cache(kernel)


@dataclass(frozen=True, eq=False, kw_only=True)
class RowState:
    """A model at one value of its coefficients, on the original scale.

    `link` includes the offset and any random effect. `constants` are the leading coefficients: none, an intercept
    (which `link` includes), or thresholds. Several linear predictors make `link` (predictors, rows).
    """

    observed: Observations
    link: Floats
    constants: Floats


def _no_parameters(state: RowState, rng: np.random.Generator | None) -> Floats:
    return np.zeros(0)


def _no_parts(observed: Observations) -> Sequence[tuple[str, Floats]]:
    return ()


def _one_block_a_link(observed: Observations, coef: Floats) -> Floats:
    return coef.reshape(-1, len(observed.x))


def as_given(observed: Observations) -> Ints:
    """The `row_order` of a likelihood that leaves the rows as they are."""
    return np.arange(observed.n)


@dataclass(frozen=True, kw_only=True)
class RowModel:
    """One family's likelihood by row.

    Attributes
    ----------
    parameters
        The further parameters given the coefficients: a draw from their approximate posterior, or without a generator
        their estimate.
    terms
        The first argument of `loglik`, at those parameters.
    has_dispersion
        The first parameter multiplies the coefficients' covariance.
    draw
        New outcomes for every row, as a design's `y`; None where missing ones are refused.
    parts
        Models to impute from in place of this one, whose likelihoods multiply: each one's family and `outcomes`.
    link_coefficients
        From the coefficients, those of each linear predictor: (predictors, columns).
    row_order
        The observations' row for each row of the likelihood's `Data.x`, or -1, so that other values can be written
        there. None where `Data` holds anything else that is made from x.
    terms_of_chains
        A quicker way to `terms` without parameters: it prepares the observations once, for a function from linear
        predictors, (chains, predictors, rows), to (k, chains, rows).
    """

    terms: Callable[[RowState, Floats], Floats]
    loglik: Callable[[Floats, Floats, Floats], None]
    parameters: Callable[[RowState, np.random.Generator | None], Floats] = _no_parameters
    has_dispersion: bool = False
    draw: Callable[[RowState, Floats, np.random.Generator], Floats] | None = None
    parts: Callable[[Observations], Sequence[tuple[str, Floats]]] = _no_parts
    link_coefficients: Callable[[Observations, Floats], Floats] = _one_block_a_link
    row_order: Callable[[Observations], Ints | None] | None = None
    terms_of_chains: Callable[[Observations], Callable[[Floats], Floats]] | None = None

    def loglik_at(self, terms: Floats, link: Floats) -> Floats:
        """Each row's weighted log-likelihood."""
        out = np.empty(terms.shape[1])
        _compiled(self.loglik)(np.ascontiguousarray(terms), link.ravel(), out)
        return out

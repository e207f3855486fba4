"""A candidate's weight, for every criterion and every way of searching.

    log weight = score(log-likelihood) - penalty[rank] + the log prior of the units held

An information criterion is -2 times this. Its score is the log-likelihood itself, over any design effect; another
criterion may bring any score that rises with the log-likelihood, which is all that the bounded search needs.
A unit is what enters or leaves a model as one, usually a term.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mami.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnScore:
    """A criterion's own score and moments, as plain functions that are compiled on first use.

    Attributes
    ----------
    score
        `score(loglik, parameters)`, for a number or an array. It must rise with the log-likelihood.
    moments
        `moments(problem, fits, slot, term_of, parameters, errors)` writes what is averaged in place of that slot's
        estimates to the spare slot, and returns the spare slot.
    """

    score: Callable[[Any, Floats], Any]
    moments: Callable[..., int]
    parameters: Floats


@dataclass(frozen=True, eq=False)
class Scoring:
    """How candidates are weighted.

    Attributes
    ----------
    unit_of : (coefficients,)
        Each coefficient's unit; -1 is in every candidate.
    penalty : (coefficients + 1,)
        By the number of estimable coefficients, on the scale of the log-likelihood.
    log_prior : (units,)
        The log odds of holding each unit.
    design_effect
        Divides a likelihood that is not a true one. It multiplies no variance.
    size_prior : (units + 1,)
        A further log prior by the number of units held.
    """

    unit_of: Ints
    penalty: Floats
    log_prior: Floats
    design_effect: float = 1.0
    size_prior: Floats | None = None
    own: OwnScore | None = None

    @property
    def unit_count(self) -> int:
        return len(self.log_prior)

    def wanted(self, members: Flags) -> Flags:
        """The coefficients of one set of units, or of each row of sets."""
        always = np.ones((*members.shape[:-1], 1), dtype=bool)
        return np.concatenate([members, always], axis=-1).take(self.unit_of, axis=-1)

    def sum_by_unit(self, by_coefficient: Floats | Flags) -> Floats:
        """Sum over each unit's coefficients. Those that are in every candidate are left out."""
        sums = np.bincount(self.unit_of + 1, by_coefficient, minlength=self.unit_count + 1)
        return sums[1:].astype(float)

    def log_priors(self, members: Flags) -> Floats:
        """The log prior of one set of units, or of each row of sets, up to a constant."""
        log_prior = members @ self.log_prior
        if self.size_prior is None:
            return log_prior
        return log_prior + self.size_prior[members.sum(axis=-1)]

    def log_weights(self, members: Flags, loglik: Floats | float, rank: Ints | int) -> Floats:
        if self.own is not None:
            loglik = self.own.score(loglik, self.own.parameters)
        return loglik / self.design_effect - self.penalty[rank] + self.log_priors(members)

    def gain(self, widths: Floats | Ints) -> Floats:
        """The most that units of so many columns add to a log weight, apart from the likelihood."""
        steps = np.diff(self.penalty[np.isfinite(self.penalty)])
        if not len(steps):
            return self.log_prior.copy()
        return self.log_prior - widths * steps.min()

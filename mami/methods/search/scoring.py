"""A candidate's weight, for every criterion and every way of searching.

    log weight = log-likelihood / design effect - penalty[rank] + the log prior odds of the units held

An information criterion is -2 times this. A unit is what enters or leaves a model as one, usually a term.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.numerics.compiled import inner_kernel

_Number = TypeVar("_Number", float, Floats)


def log_weight_of(loglik: _Number, design_effect: float, penalty: _Number, log_prior: _Number) -> _Number:
    return loglik / design_effect - penalty + log_prior


compiled_log_weight = inner_kernel(log_weight_of)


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
    """

    unit_of: Ints
    penalty: Floats
    log_prior: Floats
    design_effect: float = 1.0

    @property
    def unit_count(self) -> int:
        return len(self.log_prior)

    def wanted(self, members: Flags) -> Flags:
        """The coefficients of one set of units, or of each row of sets."""
        always = np.ones((*members.shape[:-1], 1), dtype=bool)
        return np.concatenate([members, always], axis=-1).take(self.unit_of, axis=-1)

    def sum_by_unit(self, by_coefficient: Floats | Flags) -> Floats:
        """Coefficients that are in every candidate are left out."""
        sums = np.bincount(self.unit_of + 1, by_coefficient, minlength=self.unit_count + 1)
        return sums[1:].astype(float)

    def log_weights(self, members: Flags, loglik: Floats, rank: Ints) -> Floats:
        return log_weight_of(loglik, self.design_effect, self.penalty[rank], members @ self.log_prior)

    def gain(self, widths: Floats | Ints) -> Floats:
        """The most that units of so many columns add to a log weight, apart from the likelihood."""
        steps = np.diff(self.penalty[np.isfinite(self.penalty)])
        if not len(steps):
            return self.log_prior.copy()
        return self.log_prior - widths * steps.min()


def unpenalised(unit_of: Ints, unit_count: int) -> Scoring:
    """For methods that fit candidates but judge them otherwise."""
    return Scoring(unit_of=unit_of, penalty=np.zeros(len(unit_of) + 1), log_prior=np.zeros(unit_count))

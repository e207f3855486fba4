"""The groups' random effects in every chain, drawn from a normal approximation at their modes.

An effect u with variance v has the log density -u^2 / 2v; the logarithm of a gamma frailty has (u - e^u) / v.
"""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.rows import RowModel, row_loglik_at
from mami.numerics.compiled import kernel

_MOST_STEPS = 50
_ACCURACY = 0.05  # in posterior standard deviations, as is the next
_DIFFERENCE = 0.05
_LONGEST_STEP = 2.0  # in prior standard deviations


class RandomEffects:
    """`values` is (chains, groups), and so is `shrinkage`: how far, from 0 to 1, a group's rows decide its effect."""

    def __init__(self, groups: Ints, fitted: Ints, rows: RowModel, gamma: bool, chains: int) -> None:
        self._groups = groups
        self._fitted_groups = groups[fitted]
        self._address = rows.address
        self._gamma = gamma
        self.values = np.zeros((chains, groups.max() + 1))
        self.shrinkage = np.zeros_like(self.values)
        self._variances = np.ones(chains)

    def by_row(self, chain: int) -> Floats:
        return self.values[chain, self._groups]

    def draw(self, chain: int, terms: Floats, link: Floats, variance: float, rng: np.random.Generator) -> None:
        """`terms` and `link` are the fitted rows', the latter without effects. `variance` is the estimate."""
        effects = self.values[chain]
        if not variance > 0:
            effects[:] = 0.0
            self.shrinkage[chain] = 0.0
            return
        freedom = max(len(effects) - 1, 1)
        variance *= freedom / rng.chisquare(freedom)
        self._variances[chain] = variance
        posterior = _find_modes(self._address, terms, link, self._fitted_groups, variance, self._gamma, effects)
        effects += np.sqrt(posterior) * rng.standard_normal(len(effects))
        self.shrinkage[chain] = np.clip(1 - posterior / variance, 0.0, 1.0)

    def log_density(self, effects: Floats) -> Floats:
        """Of (chains, candidates, groups)."""
        variances = self._variances[:, None, None]
        if self._gamma:
            return (effects - np.exp(effects)) / variances
        return -0.5 * effects**2 / variances


@kernel
def _find_modes(
    address: int, terms: Floats, link: Floats, groups: Ints, variance: float, gamma: bool, modes: Floats
) -> Floats:
    """Move the `modes` there by Newton's method on differences of the rows' likelihood. Returns their variances."""
    count = len(modes)
    posterior = np.zeros(count)
    for g in range(count):
        posterior[g] = variance
    shifted = np.zeros(len(link))
    logliks = np.zeros(len(link))
    for _ in range(_MOST_STEPS):
        widths = np.zeros(count)
        for g in range(count):
            widths[g] = _DIFFERENCE * math.sqrt(posterior[g])
        totals = np.zeros((3, count))
        for side in range(3):
            for i in range(len(link)):
                shifted[i] = link[i] + modes[groups[i]] + (side - 1) * widths[groups[i]]
            row_loglik_at(address, terms, shifted, logliks)
            for i in range(len(link)):
                totals[side, groups[i]] += logliks[i]
        moving = 0
        for g in range(count):
            slope = (totals[2, g] - totals[0, g]) / (2.0 * widths[g])
            information = max(2.0 * totals[1, g] - totals[0, g] - totals[2, g], 0.0) / widths[g] ** 2
            if gamma:
                slope -= math.expm1(modes[g]) / variance
                information += math.exp(modes[g]) / variance
            else:
                slope -= modes[g] / variance
                information += 1.0 / variance
            posterior[g] = 1.0 / information
            longest = _LONGEST_STEP * math.sqrt(variance)
            step = min(max(slope * posterior[g], -longest), longest)
            modes[g] += step
            moving += abs(step) > _ACCURACY * math.sqrt(posterior[g])
        if not moving:
            break
    return posterior

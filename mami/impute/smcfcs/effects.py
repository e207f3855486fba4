"""The groups' random effects in every chain, drawn from a normal approximation at their modes.

An effect u with variance v has the log density -u^2 / 2v; the logarithm of a gamma frailty has (u - e^u) / v.
"""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.rows import RowModel

_MOST_STEPS = 50
_ACCURACY = 0.05  # in posterior standard deviations, as is the next
_DIFFERENCE = 0.05
_SIDES = np.array([[-1.0], [0.0], [1.0]])
_LONGEST_STEP = 2.0  # in prior standard deviations


class RandomEffects:
    """`values` is (chains, groups), and so is `shrinkage`: how far, from 0 to 1, a group's rows decide its effect."""

    def __init__(self, groups: Ints, fitted: Ints, rows: RowModel, gamma: bool, chains: int) -> None:
        self._groups = groups
        self._cells = groups[fitted] + (groups.max() + 1) * np.arange(len(_SIDES))[:, None]  # by side and group
        self._rows = rows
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
        posterior = self._find_modes(terms, link, variance, effects)
        effects += np.sqrt(posterior) * rng.standard_normal(len(effects))
        self.shrinkage[chain] = np.clip(1 - posterior / variance, 0.0, 1.0)

    def log_density(self, effects: Floats) -> Floats:
        """Of (chains, candidates, groups)."""
        variances = self._variances[:, None, None]
        if self._gamma:
            return (effects - np.exp(effects)) / variances
        return -0.5 * effects**2 / variances

    def _find_modes(self, terms: Floats, link: Floats, variance: float, modes: Floats) -> Floats:
        """Move the `modes` there by Newton's method on differences of the rows' likelihood. Returns their variances."""
        terms = np.tile(terms, len(_SIDES))
        posterior = np.full(len(modes), variance)
        longest = _LONGEST_STEP * math.sqrt(variance)
        for _ in range(_MOST_STEPS):
            widths = _DIFFERENCE * np.sqrt(posterior)
            logliks = self._rows.loglik_at(terms, link + (modes + _SIDES * widths).take(self._cells))
            below, at, above = np.bincount(self._cells.ravel(), logliks, len(_SIDES) * len(modes)).reshape(
                -1, len(modes)
            )
            pull, bend = (np.expm1(modes), np.exp(modes)) if self._gamma else (modes, 1.0)
            posterior = 1 / (np.maximum(2 * at - below - above, 0.0) / widths**2 + bend / variance)
            steps = np.clip(((above - below) / (2 * widths) - pull / variance) * posterior, -longest, longest)
            modes += steps
            if not (steps**2 > _ACCURACY**2 * posterior).any():
                break
        return posterior

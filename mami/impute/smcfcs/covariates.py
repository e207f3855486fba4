"""What a covariate model is, and those for categories. Each models one column given the other covariates."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.regressions.classes import MULTINOMIAL, ORDINAL, ClassModel, augmented_cases, draw_classes

# The distance from the mode, in standard errors a coefficient, at which a fit from a nearby one takes its last step.
LATER_ACCURACY = 0.7
CLASS_MODELS: dict[str, ClassModel] = {"logreg": MULTINOMIAL, "polyreg": MULTINOMIAL, "polr": ORDINAL}
_LEAST_SHARE = 1e-300


@dataclass(frozen=True, eq=False, kw_only=True)
class Regressors:
    """The data of one covariate model. Its units are rows, people or groups.

    Attributes
    ----------
    x : (chains, columns, units)
        Ones, and then about standardised predictors.
    spread
        How many of the predictors, from the first, may also change the variance.
    weights
        By unit, with a mean of 1; None if they are equal.
    """

    x: Floats
    spread: int
    weights: Floats | None = None

    def take(self, units: Ints) -> "Regressors":
        weights = self.weights
        if weights is not None:
            weights = weights[units] / weights[units].mean()
        return Regressors(x=self.x.take(units, axis=2), spread=self.spread, weights=weights)


class CovariateModel(ABC):
    """One column's model in every chain. It keeps only parameters, so that a copy can go on with a resample.

    `fit` replaces the arrays that it keeps, and never writes into them.
    """

    @abstractmethod
    def fit(self, regressors: Regressors, values: Floats, rng: np.random.Generator) -> None:
        """Draw the parameters from their posterior, given the completed `values`, (chains, units)."""

    @abstractmethod
    def draw(self, x: Floats, rng: np.random.Generator) -> Floats:
        """One value for each unit of `x`, (chains, units); NaN if it is implausible."""

    @abstractmethod
    def candidates(self, x: Floats, current: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Values to choose from, and the logarithm of their weights: both (chains, candidates, units)."""


class CategoryModel(CovariateModel):
    """A logistic, multinomial or proportional odds regression. Every one of the `levels` is a candidate."""

    def __init__(self, method: str, levels: Floats) -> None:
        self._model = CLASS_MODELS[method]
        self._levels = levels
        self._modes: list[Floats] = []
        self._drawn: list[Floats] = []
        self._columns = np.zeros(0, dtype=np.int64)

    def fit(self, regressors: Regressors, values: Floats, rng: np.random.Generator) -> None:
        if len(self._levels) == 1:
            return
        varies = (np.ptp(regressors.x, axis=2) > 0).all(axis=0)
        columns = np.append(0, np.flatnonzero(varies))
        last_modes = []
        if np.array_equal(columns, self._columns):
            last_modes = self._modes
        self._columns = columns
        self._modes = []
        self._drawn = []
        units = np.arange(values.shape[1])
        for chain, classes in enumerate(np.searchsorted(self._levels, values)):
            start = next(iter(last_modes[chain:] or self._modes), None)  # its own last fit, or the first chain's
            cases = augmented_cases(regressors.x[chain], columns, units, classes, len(self._levels), units)
            if regressors.weights is not None:
                cases = replace(cases, weights=np.concatenate([regressors.weights, cases.weights[cases.real :]]))
            fit = self._model.fit(cases, start, LATER_ACCURACY * math.sqrt(len(columns)))
            self._modes.append(fit.coefficients)
            self._drawn.append(self._model.draw(cases, fit, rng))

    def draw(self, x: Floats, rng: np.random.Generator) -> Floats:
        return self._levels[[draw_classes(shares, rng) for shares in self._shares(x)]]

    def candidates(self, x: Floats, current: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        log_shares = np.log(np.maximum(self._shares(x), _LEAST_SHARE))
        return np.broadcast_to(self._levels[:, None], log_shares.shape), log_shares

    def _shares(self, x: Floats) -> Floats:
        """(chains, levels, units)."""
        if len(self._levels) == 1:
            return np.ones((len(x), 1, x.shape[2]))
        return np.array([self._model.shares(*one) for one in zip(x[:, self._columns], self._drawn, strict=True)])

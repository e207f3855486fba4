"""The likelihood maximised with one coefficient held at a value: its signed root and its score statistic."""

import math
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats
from mami.methods.model import Fit, Model
from mami.numerics.constrained import Constrained
from mami.numerics.iteration import CONVERGED

_HALVINGS = 8  # of the way from the last value, when a jump is too long for Newton's method


@dataclass(frozen=True)
class ConstrainedFit:
    """`drop` is the fall in log-likelihood; `score` is U_j sqrt((I^-1)_jj) at the constrained fit."""

    drop: float
    score: float


class Profile:
    """One coefficient of one fit, on the original scale. Each call starts from the one before."""

    def __init__(self, model: Model, fit: Fit, coefficient: int) -> None:
        problem = model.problem
        columns = np.flatnonzero(fit.kept)
        kept = np.ix_(columns, columns)
        self.most = fit.loglik - problem.constant
        # The intercept is a combination of working coefficients, so every coefficient is treated as one.
        self.contrast = model.to_original[coefficient, columns]
        self.constrained = Constrained(problem.address, problem.data, columns, self.contrast)
        if fit.status == CONVERGED and fit.covariance is not None:
            self.coef = fit.coef[columns]
            lever = fit.covariance[kept] @ self.contrast
        else:
            self.coef = problem.start[columns]
            lever = np.linalg.solve(problem.gram[kept], self.contrast)
        self.direction: Floats = lever / (self.contrast @ lever)

    def at(self, value: float, halvings: int = _HALVINGS) -> ConstrainedFit:
        last = float(self.contrast @ self.coef)
        peak = self.constrained.maximum(self.coef + (value - last) * self.direction)
        if peak is not None:
            self.coef = peak.coef
            self.direction = peak.direction
            return ConstrainedFit(drop=max(self.most - peak.value, 0.0), score=peak.score)
        if halvings == 0 or math.isnan(self.at((last + value) / 2, halvings - 1).drop):
            return ConstrainedFit(drop=math.nan, score=math.nan)
        return self.at(value, halvings - 1)

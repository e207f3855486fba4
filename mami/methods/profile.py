"""The likelihood maximised with one coefficient held at a value: its signed root and its score statistic."""

import math
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.methods.model import Fit, Model
from mami.numerics.cholesky import invert
from mami.numerics.compiled import kernel
from mami.numerics.likelihood import INFORMATION, Data, evaluate_at
from mami.numerics.newton import CONVERGED
from mami.numerics.vector import dot

_HALVINGS = 8  # of the way from the last value, when a jump is too long for Newton's method


@dataclass(frozen=True)
class Held:
    """`drop` is the fall in log-likelihood; `score` is U_j sqrt((I^-1)_jj) at the constrained fit."""

    drop: float
    score: float


class Profile:
    """One coefficient of one fit, on the original scale. Each call starts from the one before."""

    def __init__(self, model: Model, fit: Fit, coefficient: int) -> None:
        self.problem, self.most = model.problem, fit.loglik - model.problem.constant
        self.columns = np.flatnonzero(fit.kept)
        # The intercept is a combination of working coefficients, so every coefficient is treated as one.
        self.contrast = model.to_original[coefficient, self.columns]
        regular, kept = fit.status == CONVERGED and fit.covariance is not None, np.ix_(self.columns, self.columns)
        self.coef = (fit.coef if regular else model.problem.start)[self.columns]
        covariance = fit.covariance[kept] if regular else np.linalg.inv(model.problem.gram[kept])  # type: ignore[index]
        self.direction = covariance @ self.contrast / (self.contrast @ covariance @ self.contrast)

    def at(self, value: float, halvings: int = _HALVINGS) -> Held:
        last = float(self.contrast @ self.coef)
        coef, direction = self.coef + (value - last) * self.direction, np.empty_like(self.coef)
        reached, score = _maximise(
            self.problem.address, self.problem.data, self.columns, self.contrast, coef, direction
        )
        if math.isfinite(reached) and math.isfinite(score):
            self.coef, self.direction = coef, direction
            return Held(max(self.most - reached, 0.0), score)
        if halvings == 0 or math.isnan(self.at((last + value) / 2, halvings - 1).drop):
            return Held(math.nan, math.nan)
        return self.at(value, halvings - 1)


@kernel
def _maximise(
    address: int, data: Data, columns: Ints, contrast: Floats, coef: Floats, direction: Floats
) -> tuple[float, float]:
    """Newton's method with contrast . coef fixed. `direction` gets the change in `coef` per unit of the held value."""
    k = len(columns)
    gradient, step, information, inverse = np.empty(k), np.zeros(k), np.empty((k, k)), np.empty((k, k))
    best = -math.inf
    for _ in range(200):
        value = evaluate_at(address, data, columns, coef, INFORMATION, gradient, information)
        if not value >= best - 1e-11 * (1.0 + abs(best)):
            for a in range(k):
                step[a] *= 0.5
                coef[a] -= step[a]
            continue
        if not math.isfinite(value):
            break
        best = value
        invert(information, k, inverse)
        for a in range(k):
            direction[a], step[a] = dot(inverse[a], contrast), dot(inverse[a], gradient)
        variance, pull = dot(direction, contrast), dot(direction, gradient)
        for a in range(k):
            direction[a] /= variance
            step[a] -= pull * direction[a]
        gain, leak, longest = dot(step, gradient), dot(step, contrast) / dot(contrast, contrast), 1.0
        if abs(gain) < 1e-14 or (abs(gain) < 1e-10 and dot(step, step) > 1e-6):  # the latter under separation
            return value + gain / 2, pull / math.sqrt(variance)
        for a in range(k):
            longest = max(longest, abs(step[a]) / (5.0 + abs(coef[a])))
        for a in range(k):
            step[a] = (step[a] - leak * contrast[a]) / longest
            coef[a] += step[a]
    return math.nan, math.nan

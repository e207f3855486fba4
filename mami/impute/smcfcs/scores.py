"""Normal scores, by which a skewed column enters a linear model, and tests of whether residuals are normal."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mami.arrays import Floats

FEW_VALUES = 10
_ROWS_A_PREDICTOR = 4
_STRAIGHT = 0.98  # the correlation of a column with its scores above which they add nothing


@dataclass(frozen=True, eq=False)
class NormalScores:
    """The distinct observed `values` of a column, how often each occurs, and the normal quantile of its mid-rank."""

    values: Floats
    counts: Floats
    scores: Floats

    def __call__(self, values: Floats) -> Floats:
        """Values beyond the observed ones get the nearest one's score, and missing ones stay missing."""
        return np.interp(values, self.values, self.scores)

    def curves(self, values: Floats) -> Floats:
        """The scores and their squares, in a new second axis. With the values they follow most rising functions."""
        scores = self(values)
        return np.stack([scores, scores**2], axis=1)

    @property
    def is_skewed(self) -> bool:
        """Whether the column is far from normal, and takes enough values for its scores to say something else."""
        if len(self.values) <= FEW_VALUES:
            return False
        covariance = np.cov(self.values, self.scores, aweights=self.counts)
        return bool(covariance[0, 1] < _STRAIGHT * np.sqrt(covariance[0, 0] * covariance[1, 1]))


def normal_scores(column: Floats) -> NormalScores:
    """Learn the scores of a column from the values that are not missing."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    return NormalScores(values, counts.astype(np.float64), ndtri((np.cumsum(counts) - counts / 2) / counts.sum()))


def standardised(columns: Floats) -> Floats:
    """With mean 0 and variance 1 along the last axis; 0 where they are constant."""
    excess = columns - columns[..., :1]  # exact for a constant column
    centred = excess - excess.mean(axis=-1, keepdims=True)
    spread = np.sqrt((centred**2).mean(axis=-1, keepdims=True))
    return centred / np.where(spread > 0, spread, 1.0)


def departures_from_normal(values: Floats, x: Floats, spread: int) -> tuple[Floats, Floats]:
    """Chi-square statistics for the residuals of a regression on `x`, and their degrees of freedom.

    They are for skewness, for kurtosis, and Koenker's for a variance that depends on the first `spread` predictors.
    `x` is (columns, rows), with ones first.
    """
    count = len(values)
    if len(x) * _ROWS_A_PREDICTOR > count:  # residuals of so close a fit look normal, whatever the errors are
        x = x[:1]
    errors = standardised(residuals(standardised(values), x))
    squares = standardised(errors**2)
    x = x[: spread + 1]
    explained = np.mean((squares - residuals(squares, x)) ** 2)
    statistics = np.array([np.mean(errors**3) ** 2 / 6, (np.mean(errors**4) - 3) ** 2 / 24, explained])
    return count * statistics, np.array([1, 1, max(len(x) - 1, 1)])


def residuals(values: Floats, x: Floats) -> Floats:
    """Of least squares, for one or several `values`, (..., rows)."""
    return values - np.linalg.lstsq(x.T, values.T, rcond=None)[0].T @ x

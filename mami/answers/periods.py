"""Each period's own effect, where the coefficients of `x:period(...)` are changes from the first period's."""

from dataclasses import replace

import numpy as np

from mami.design.coding import Coding
from mami.design.periods import first_period_columns
from mami.methods.method import Coefficients
from mami.results.fitted import Estimator, FittedAnalysis, estimator_of


def in_own_periods(coding: Coding, part: Coefficients) -> Coefficients:
    """One data set's coefficients, with the first period's added to that of each later period."""
    pairs = first_period_columns(coding.model, coding.cells)
    if not pairs:
        return part
    later = list(pairs)
    matrix = np.eye(len(part.estimate))
    matrix[later, list(pairs.values())] = 1.0
    covariance = None if part.covariance is None else matrix @ part.covariance @ matrix.T
    variance = None
    if part.variance is not None:
        variance = part.variance.copy()
        variance[later] = np.nan if covariance is None else np.diag(covariance)[later]
    inestimable = None if part.inestimable is None else matrix @ part.inestimable > 0
    return Coefficients(matrix @ part.estimate, variance, covariance, part.df, inestimable)


def own_period_estimator(fitted: FittedAnalysis, estimator: Estimator) -> Estimator:
    """The same rows, pooled anew with each later period's own coefficient, in the bootstrap's replicates too."""
    pairs = first_period_columns(fitted.coding.model, fitted.coding.cells)
    if not pairs:
        return estimator
    own = estimator_of([in_own_periods(fitted.coding, part) for part in estimator.parts], estimator.rules)
    if estimator.draws is None:
        return own
    values = estimator.draws.values.copy()
    values[:, list(pairs)] += values[:, list(pairs.values())]
    return replace(own, draws=replace(estimator.draws, values=values))

"""The spread of estimates over resamples, (resamples, coefficients), with NaN for what a resample cannot estimate."""

import numpy as np

from mami.arrays import Floats


def resampled_variances(estimates: Floats) -> Floats:
    """Each from the resamples that have the coefficient, and NaN if they are fewer than two. Any further axes stay."""
    return np.sum(_deviations(estimates) ** 2, axis=0)


def resampled_covariance(estimates: Floats) -> Floats:
    """With those variances. A missing value counts as the mean, which keeps the matrix positive semi-definite."""
    deviations = _deviations(estimates)
    return deviations.T @ deviations


def _deviations(estimates: Floats) -> Floats:
    known = ~np.isnan(estimates)
    counts = known.sum(axis=0)
    means = np.nansum(estimates, axis=0) / np.maximum(counts, 1)
    df = np.where(counts > 1, counts - 1, np.nan)
    return np.where(known, estimates - means, 0.0) / np.sqrt(df)

"""Standard errors from resamples of one data set's rows, for the LASSO and the averages without a formula."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.methods.estimable import Estimable, estimable_in
from mami.methods.method import Coefficients, Finding
from mami.numerics.resampling import random_rows, run_replicates

UNDERCOVERAGE = (
    "Standard errors and confidence intervals after shrinkage ignore its bias, so the intervals will undercover, "
    "most of all for large coefficients."
)
_MOST_FOR_COVARIANCE = 3000  # columns; beyond this the matrix takes too much memory
_PARTS = 15  # a resample lacks all of that many rows with a chance of e^-15
_BAD_RESAMPLES = (
    "Resamples left out of the standard errors{where}, as they have no event, nothing but events, or no finite "
    "solution: {count}. The errors are probably too small."
)
_THIN = (
    "Up to {count} of the resamples behind the standard errors{where} lack the rows that {names} rests on. Each "
    "standard error comes from the other resamples, and may be too small. Merge thin levels."
)
_THIN_IN_R = "A resample that lacks a level is left out of its standard error; R MAMI counts its coefficient as 0."


def resampled_fits(
    design: Design,
    analyse: Callable[[Ints], Floats],
    count: int,
    rng: np.random.Generator,
    tick: Callable[[], object],
    r_compat: bool,
) -> tuple[Floats, list[Finding]]:
    """The coefficients that `analyse` finds in resamples of the rows, with NaN where one lacks a level or a cell.

    The first axis runs over the resamples, and the last over the design's columns. The penalty copes with other
    aliasing, so each term is judged with only the terms that it contains.
    """
    estimable = None
    if not r_compat:
        estimable = _if_thin(design)
    times_lost = np.zeros(len(design.x), dtype=np.int64)

    def replicate(rows: Ints) -> Floats:
        coefs = analyse(rows)
        if estimable is None:
            return coefs
        lost = estimable.lost_in(design.take(rows))
        times_lost[lost] += 1
        return np.where(lost, np.nan, coefs)

    replicates = run_replicates(random_rows(design.n, rng), replicate, count, tick)
    findings = []
    if replicates.failures:
        findings.append(Finding(_BAD_RESAMPLES, count=replicates.failures.total()))
    if times_lost.any():
        findings.append(Finding(_THIN, tuple(compress(design.layout.labels, times_lost)), int(times_lost.max())))
    return np.array(replicates.values), findings


def _if_thin(design: Design) -> Estimable | None:
    """What to hold the resamples against; None if each of many disjoint parts of the rows can estimate everything."""
    estimable = replace(estimable_in([design]), wide=True)
    parts = np.arange(design.n) % _PARTS
    if design.n > _PARTS and not any(estimable.lost_in(design.take(parts == part)).any() for part in range(_PARTS)):
        return None
    return estimable


def thin_differences(findings: tuple[Finding, ...]) -> list[str]:
    if any(finding.template == _THIN for finding in findings):
        return [_THIN_IN_R]
    return []


def with_spread(estimate: Floats, draws: Floats, df: float = np.inf) -> Coefficients:
    """The estimate with the covariance of its resampled values; without one if they are fewer than two."""
    if len(draws) < 2:
        return Coefficients(estimate, df=df)
    if len(estimate) > _MOST_FOR_COVARIANCE:
        return Coefficients(estimate, resampled_variances(draws), df=df)
    covariance = resampled_covariance(draws)
    return Coefficients(estimate, np.diag(covariance).copy(), covariance, df)


def resampled_variances(estimates: Floats) -> Floats:
    """The variances over the first axis, each from the resamples that are not NaN; NaN if those are fewer than two."""
    return np.sum(_deviations(estimates) ** 2, axis=0)


def resampled_covariance(estimates: Floats) -> Floats:
    """The covariance over the resamples. A NaN counts as the mean, which keeps the matrix positive semi-definite."""
    deviations = _deviations(estimates)
    return deviations.T @ deviations


def _deviations(estimates: Floats) -> Floats:
    known = ~np.isnan(estimates)
    counts = known.sum(axis=0)
    means = np.nansum(estimates, axis=0) / np.maximum(counts, 1)
    df = np.where(counts > 1, counts - 1, np.nan)
    return np.where(known, estimates - means, 0.0) / np.sqrt(df)

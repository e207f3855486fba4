"""The resamples behind the standard errors of the LASSO and of its average."""

from dataclasses import replace
from itertools import compress

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.methods.estimable import Estimable, estimable_in
from mami.methods.method import Coefficients, Finding
from mami.methods.spread import resampled_covariance, resampled_variances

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


class ResampledFits:
    """Collects the resamples' coefficients, with NaN where a resample lacks a level or a cell.

    The penalty copes with other aliasing, so each term is judged with only the terms that it contains.
    """

    def __init__(self, design: Design, r_compat: bool) -> None:
        self._design = design
        self._estimable = None
        if not r_compat:
            self._estimable = _if_thin(design)
        self._lost = np.zeros(len(design.x), dtype=np.int64)
        self.draws: list[Floats] = []

    def add(self, rows: Ints, coefs: Floats) -> None:
        """The last axis of `coefs` runs over the design's columns."""
        if self._estimable is not None:
            lost = self._estimable.lost_in(self._design.take(rows))
            self._lost += lost
            coefs = np.where(lost, np.nan, coefs)
        self.draws.append(coefs)

    def findings(self, asked: int) -> list[Finding]:
        findings = []
        if len(self.draws) < asked:
            findings.append(Finding(_BAD_RESAMPLES, count=asked - len(self.draws)))
        thin = self._lost > 0
        if thin.any():
            findings.append(Finding(_THIN, tuple(compress(self._design.layout.labels, thin)), int(self._lost.max())))
        return findings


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

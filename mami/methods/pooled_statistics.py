"""Tests of k coefficients at once, pooled over M imputations."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from mami.arrays import Floats

_FEW = 4  # k (M - 1) up to here needs other degrees of freedom
_CHI_SQUARE_DF = 1e10  # from here on, k F follows chi-square to working precision
_SINGULAR = 1e-12  # an eigenvalue of a correlation matrix


@dataclass(frozen=True)
class FTest:
    statistic: float
    df1: int
    df2: float

    @property
    def p(self) -> float:
        if self.df2 > _CHI_SQUARE_DF:
            return float(chdtrc(self.df1, self.df1 * self.statistic))
        return float(fdtrc(self.df1, self.df2, self.statistic))


NO_TEST = FTest(statistic=math.nan, df1=0, df2=math.nan)


def pooled_wald(estimates: Floats, covariances: Floats, complete_df: float | None = None) -> FTest:
    """D1 of Li, Raghunathan and Rubin (1991), from estimates (M, k) and their covariances (M, k, k).

    With b the mean estimate, W the mean covariance and B the covariance of the estimates:

        r = (1 + 1/M) trace(B W^-1) / k,    D1 = b' W^-1 b / (k (1 + r))

    There is no test if W is singular, as a sandwich over fewer clusters than k is.
    """
    m, k = estimates.shape
    within = covariances.mean(axis=0)
    scale = np.sqrt(np.diag(within))
    if not (np.isfinite(within).all() and (scale > 0).all()):
        return FTest(statistic=math.nan, df1=k, df2=math.nan)
    eigenvalues, eigenvectors = np.linalg.eigh(within / np.outer(scale, scale))
    if eigenvalues[0] < _SINGULAR:
        return FTest(statistic=math.nan, df1=k, df2=math.nan)
    whitened = (estimates / scale) @ eigenvectors / np.sqrt(eigenvalues)  # W becomes the identity
    wald = float(np.sum(whitened.mean(axis=0) ** 2))
    if m == 1:
        return FTest(statistic=wald / k, df1=k, df2=complete_df or math.inf)
    # Shifted by the first estimate, so that identical imputations give exactly r = 0.
    increase = (1 + 1 / m) * float((whitened - whitened[0]).var(axis=0, ddof=1).sum()) / k
    df2 = _large_sample_df(k, m, increase)
    if complete_df is not None:
        df2 = _small_sample_df(k, m, increase, complete_df)
    return FTest(statistic=wald / (k * (1 + increase)), df1=k, df2=df2)


def _large_sample_df(k: int, m: int, increase: float) -> float:
    if increase < 1 / _CHI_SQUARE_DF:
        return math.inf
    t = k * (m - 1)
    if t > _FEW:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    return t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2


def _small_sample_df(k: int, m: int, increase: float, complete_df: float) -> float:
    """Reiter (2007). His expansion needs k (M - 1) > 4 and enough complete-data degrees of freedom.

    Without those, the two figures are combined as Barnard and Rubin (1999) do, which is exactly theirs for k = 1.
    """
    t = k * (m - 1)
    adjusted = (complete_df + 1) / (complete_df + 3) * complete_df
    if t > _FEW:
        a = increase * t / (t - 2)
        c1 = adjusted - 2 * (1 + a)
        c2 = adjusted - 4 * (1 + a)
        if c2 > 0:
            correction = (
                c1 / ((1 + a) ** 2 * c2)
                + 8 * c1 / ((1 + a) * c2**2)
                + 4 / ((1 + a) * c2)
                + 4 / (c2 * c1)
                + 16 * c1 / c2**3
                + 8 / c2**2
            )
            return 4 + 1 / (1 / c2 + a**2 * correction / (t - 4))
    return 1 / (1 / _large_sample_df(k, m, increase) + (1 + increase) / adjusted)


def pooled_chi_squares(statistics: Floats, k: int) -> FTest:
    """D2 of Li, Meng, Raghunathan and Rubin (1991), from M statistics d on k degrees of freedom.

    r = (1 + 1/M) var(sqrt d),    D2 = (mean(d)/k - r (M + 1)/(M - 1)) / (1 + r)
    """
    m = len(statistics)
    mean = float(statistics.mean())
    if np.ptp(statistics) == 0:
        return FTest(statistic=mean / k, df1=k, df2=math.inf)
    increase = (1 + 1 / m) * float(np.sqrt(statistics).var(ddof=1))
    statistic = (mean / k - increase * (m + 1) / (m - 1)) / (1 + increase)
    return FTest(statistic=max(statistic, 0.0), df1=k, df2=k ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2)

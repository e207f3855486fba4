"""Rubin's rules.

With W the mean variance and B the sample variance of M estimates, T = W + (1 + 1/M) B, and the limits use t with
(M - 1)(1 + W/((1 + 1/M) B))^2 degrees of freedom (Rubin 1987), or those of Barnard and Rubin (1999).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from mami.arrays import Floats
from mami.methods.method import Coefficients


@dataclass(frozen=True)
class Rules:
    """`complete_df` asks for Barnard and Rubin; `r_selection` for R MAMI's (M - 1) B in the degrees of freedom."""

    level: float
    complete_df: float | None = None
    r_selection: bool = False


@dataclass(frozen=True, eq=False)
class Pooled:
    """On the link scale. `fmi` is the fraction of missing information."""

    estimate: Floats
    error: Floats
    lower: Floats
    upper: Floats
    df: Floats
    fmi: Floats

    @property
    def p_value(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * stdtr(self.df, -np.abs(self.estimate / self.error))


def pool(parts: Sequence[Coefficients], rules: Rules) -> Pooled:
    m, estimates = len(parts), np.array([part.estimate for part in parts])
    variances = [np.full(estimates.shape[1], np.nan) if part.variance is None else part.variance for part in parts]
    within = np.mean(variances, axis=0)
    # Shifted by the first estimate, so that identical imputations give exactly B = 0.
    between = (1 + 1 / m) * (estimates - estimates[0]).var(axis=0, ddof=1) if m > 1 else np.zeros_like(within)
    total = within + between
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        missing_share = np.where(total == 0, 0.0, between / total)
        if m == 1:
            df = np.full_like(total, parts[0].df if parts[0].df < np.inf else rules.complete_df or np.inf)
        elif rules.complete_df is not None:
            complete = rules.complete_df
            observed = (complete + 1) / (complete + 3) * complete * (1 - missing_share)
            df = np.where(observed > 0, 1 / (missing_share**2 / (m - 1) + 1 / observed), m - 1)
        else:
            ratio = within / (between * (m - 1 if rules.r_selection else 1))
            df = np.where(total == 0, np.inf, (m - 1) * (1 + ratio) ** 2)
        fmi = (missing_share + (1 - missing_share) * 2 / (df + 3)) * (m > 1)
    tail = (1 - rules.level) / 2
    quantile = -np.where(df > 1e12, ndtri(tail), stdtrit(np.minimum(df, 1e12), tail))
    estimate, error = estimates.mean(axis=0), np.sqrt(total)
    return Pooled(estimate, error, estimate - quantile * error, estimate + quantile * error, df, fmi)


def pool_covariance(parts: Sequence[Coefficients]) -> Floats | None:
    """mean V + (1 + 1/M) cov(b), or None where the method has no V."""
    covariances = [part.covariance for part in parts if part.covariance is not None]
    if len(covariances) < len(parts):
        return None
    between = np.cov([part.estimate for part in parts], rowvar=False) if len(parts) > 1 else 0.0
    return np.mean(covariances, axis=0) + (1 + 1 / len(parts)) * between

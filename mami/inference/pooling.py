"""Rubin's rules.

With W the mean variance and B the sample variance of M estimates, T = W + (1 + 1/M) B, and the confidence interval uses
t with (M - 1)(1 + W/((1 + 1/M) B))^2 degrees of freedom (Rubin 1987), or those of Barnard and Rubin (1999).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, stdtr, stdtrit

from mami.arrays import Flags, Floats, Ints
from mami.families.links import Link
from mami.methods.method import Coefficients

_NORMAL_DF = 1e12  # from here on, t is the normal distribution to working precision


@dataclass(frozen=True)
class Rules:
    """`complete_df` asks for Barnard and Rubin; `r_selection` for R MAMI's (M - 1) B in the degrees of freedom.

    If `design_based`, `complete_df` also holds for a single data set, in place of its fit's own.
    """

    level: float
    complete_df: float | None = None
    r_selection: bool = False
    design_based: bool = False


@dataclass(frozen=True, eq=False)
class Pooled:
    """Estimates with their standard errors and confidence limits. `fmi` is the fraction of missing information."""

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

    def through(self, function: Callable[[Floats], Floats]) -> "Pooled":
        """The estimates and limits after a rising function, such as an inverse link. The errors stay as they are."""
        return replace(self, estimate=function(self.estimate), lower=function(self.lower), upper=function(self.upper))

    def with_limits_on(self, scale: Link) -> "Pooled":
        """With the limits h(g(estimate) +- t error / h'), which stay in range. One on the edge of it is its own."""
        centre = scale.function(self.estimate)
        half_width = self.upper - self.estimate
        with np.errstate(divide="ignore", invalid="ignore"):
            half_width = np.where(np.isinf(centre), 0 * half_width, half_width / scale.slope(centre))
        return replace(self, lower=scale.inverse(centre - half_width), upper=scale.inverse(centre + half_width))


def pool(parts: Sequence[Coefficients], rules: Rules) -> Pooled:
    """Each coefficient is pooled over the imputations that can estimate it, and is NaN if none can."""
    estimates = np.array([part.estimate for part in parts])
    variances = np.array(
        [np.full(len(part.estimate), np.nan) if part.variance is None else part.variance for part in parts]
    )
    return pool_values(estimates, variances, _estimable(parts), rules, [part.df for part in parts])


def pool_values(
    estimates: Floats, variances: Floats, used: Flags, rules: Rules, own_df: Sequence[float] | float = np.inf
) -> Pooled:
    """Pool each estimate over the imputations in which it is `used`. The arrays' first axis runs over those.

    Their other axes are flattened. `own_df` are each fit's degrees of freedom, for where one is all there is.
    """
    estimates, variances, used = (one.reshape(len(one), -1) for one in np.broadcast_arrays(estimates, variances, used))
    m = used.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        estimate = _mean(estimates, used)
        within = _mean(variances, used)
        between = (1 + 1 / m) * _sample_variance(estimates, used)
        total = within + between
        missing_share = np.where(total == 0, 0.0, between / total)
        if rules.complete_df is None:
            df = _rubin_df(within, between, m, rules.r_selection)
        else:
            df = _barnard_rubin_df(missing_share, m, rules.complete_df)
        df = np.where(m > 1, df, _single_df(np.broadcast_to(own_df, len(used))[used.argmax(axis=0)], rules))
        fmi = (missing_share + (1 - missing_share) * 2 / (df + 3)) * (m > 1)
    error = np.sqrt(total)
    half_width = t_quantile(rules.level, df) * error
    return Pooled(
        estimate=estimate, error=error, lower=estimate - half_width, upper=estimate + half_width, df=df, fmi=fmi
    )


def t_quantile(level: float, df: Floats) -> Floats:
    """Half the width of a confidence interval, in standard errors."""
    tail = (1 - level) / 2
    distinct, positions = np.unique(df, return_inverse=True)  # one data set has one for all its predictions
    return -np.where(distinct > _NORMAL_DF, ndtri(tail), stdtrit(np.minimum(distinct, _NORMAL_DF), tail))[positions]


def _estimable(parts: Sequence[Coefficients]) -> Flags:
    """(imputations, coefficients)."""
    used = np.ones((len(parts), len(parts[0].estimate)), dtype=bool)
    for flags, part in zip(used, parts, strict=True):
        if part.inestimable is not None:
            flags[part.inestimable] = False
    return used


def mean_of_known(values: Floats) -> Floats:
    """Along the first axis, of the finite values; NaN where there is none."""
    with np.errstate(invalid="ignore"):
        return _mean(values, np.isfinite(values))


def _mean(values: Floats, used: Flags) -> Floats:
    return np.where(used, values, 0.0).sum(axis=0) / used.sum(axis=0)


def _deviations(estimates: Floats, used: Flags) -> Floats:
    """From the mean, and 0 where not used. Shifted by one estimate first, so that equal ones give exactly 0."""
    shifted = estimates - estimates[used.argmax(axis=0), np.arange(estimates.shape[1])]
    return np.where(used, shifted - _mean(shifted, used), 0.0)


def _sample_variance(estimates: Floats, used: Flags) -> Floats:
    return (_deviations(estimates, used) ** 2).sum(axis=0) / np.maximum(used.sum(axis=0) - 1, 1)


def _rubin_df(within: Floats, between: Floats, m: Ints, r_selection: bool) -> Floats:
    if r_selection:
        between = between * (m - 1)
    return np.where(within + between == 0, np.inf, (m - 1) * (1 + within / between) ** 2)


def _barnard_rubin_df(missing_share: Floats, m: Ints, complete_df: float) -> Floats:
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing_share)
    return np.where(observed_df > 0, 1 / (missing_share**2 / (m - 1) + 1 / observed_df), m - 1)


def _single_df(own: Floats, rules: Rules) -> Floats:
    """Where one data set is all there is: its fit's own degrees of freedom, or else those of the rules."""
    return np.where((own < np.inf) & (not rules.design_based), own, rules.complete_df or np.inf)


def pool_covariance(parts: Sequence[Coefficients]) -> Floats | None:
    """mean V + (1 + 1/M) cov(b), or None where the method has no V.

    Each coefficient has its own M, as in `pool`. Rows and columns are scaled alike, so the sum stays a covariance.
    """
    covariances = [part.covariance for part in parts if part.covariance is not None]
    if len(covariances) < len(parts):
        return None
    used = _estimable(parts)
    m = used.sum(axis=0)
    shares = used / np.sqrt(m)
    within = sum(np.outer(share, share) * covariance for share, covariance in zip(shares, covariances, strict=True))
    deviations = _deviations(np.array([part.estimate for part in parts]), used)
    deviations *= np.sqrt((1 + 1 / m) / np.maximum(m - 1, 1))
    return within + deviations.T @ deviations

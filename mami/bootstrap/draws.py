"""A bootstrap's replicates side by side, and their percentiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.bootstrap.replicate import Replicate

# Hyndman and Fan's (1996) numbers for the rules that place a percentile.
AT_B_PLUS_ONE = 6  # (B + 1) p
AS_IN_R = 7  # 1 + (B - 1) p


@dataclass(frozen=True, eq=False)
class Draws:
    """One estimator's replicates, (replicates, coefficients), numbered from 1; NaN where one was not estimable.

    `selected_terms` is the mean of the replicates' own, where those are known. `unstable_terms` names the terms
    that separated or failed in some replicate; None where that is not known.
    """

    numbers: Ints
    values: Floats
    percentile_type: int = AS_IN_R  # what a result that was saved without this field had
    selected_terms: Floats | None = None
    unstable_terms: tuple[str, ...] | None = None

    def summary(self, level: float) -> Floats:
        """Rows: lower and upper percentile, mean, standard deviation."""
        summary = np.full((4, self.values.shape[1]), np.nan)
        for column, values in enumerate(self.values.T):
            seen = values[~np.isnan(values)]
            if len(seen) > 0:
                summary[:2, column] = self._percentiles(seen, level)
                summary[2, column] = seen.mean()
            if len(seen) > 1:
                summary[3, column] = seen.std(ddof=1)
        return summary

    def _percentiles(self, values: Floats, level: float) -> Floats:
        tails = [(1 - level) / 2, (1 + level) / 2]
        if self.percentile_type == AS_IN_R:
            return np.quantile(values, tails, method="linear")
        return np.quantile(values, tails, method="weibull")


def percentile_type(r_compat: bool) -> int:
    if r_compat:
        return AS_IN_R
    return AT_B_PLUS_ONE


def draws_of(replicates: Sequence[Replicate], field: str, width: int, r_compat: bool = False) -> Draws:
    """One field of the replicates that did not fail: "selected", "averaged" or "statistics"."""
    done = [replicate for replicate in replicates if replicate.failure is None]
    shares = [replicate.selected_terms for replicate in done if replicate.selected_terms is not None]
    mean_share = None
    if field == "selected" and done and len(shares) == len(done):
        mean_share = np.mean(shares, axis=0)
    return Draws(
        numbers=np.array([replicate.index + 1 for replicate in done], dtype=np.int64),
        values=np.array([getattr(replicate, field) for replicate in done]).reshape(len(done), width),
        percentile_type=percentile_type(r_compat),
        selected_terms=mean_share,
        unstable_terms=_unstable_terms(done),
    )


def _unstable_terms(replicates: Sequence[Replicate]) -> tuple[str, ...] | None:
    """A checkpoint of format 1 flags its replicates without naming the terms."""
    if any(replicate.unstable and not replicate.unstable_terms for replicate in replicates):
        return None
    return tuple(sorted({term for replicate in replicates for term in replicate.unstable_terms}))

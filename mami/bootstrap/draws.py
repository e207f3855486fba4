"""A bootstrap's replicates side by side, and their percentiles."""

from collections.abc import Sequence

import numpy as np

from mami.bootstrap.replicate import Replicate
from mami.numerics.resampling import AT_B_PLUS_ONE, Draws, percentile_type

__all__ = ["AT_B_PLUS_ONE", "Draws", "draws_of", "percentile_type"]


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

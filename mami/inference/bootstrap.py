"""The bootstrap of Schomaker and Heumann (2014): resample, impute again, analyse, and average over the imputations."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.errors import MamiError, listing
from mami.inference.analysis import Analysis
from mami.inference.draws import Draws, draws_of  # noqa: F401
from mami.inference.replicate import Replicate
from mami.inputs.table import Column, Table, row_count, take_rows
from mami.methods.diagnosis import is_unstable
from mami.methods.method import Coefficients

if TYPE_CHECKING:
    from mami.impute.imputers import Imputer

_DOUBTFUL_LOSS = 0.1


@dataclass(frozen=True, eq=False)
class Resampling:
    """All that a worker needs. `carried` columns follow their rows past the imputer; `silent` was never estimable."""

    analysis: Analysis
    original: Table
    silent: Flags
    imputer: "Imputer | None" = None
    m: int = 1
    carried: Table = field(default_factory=dict)

    def replicate(self, index: int) -> Replicate:
        try:
            return self._replicate(index)
        except Exception as error:  # whatever broke, a user's imputer included, the other replicates still count
            cause = str(error) if isinstance(error, MamiError) else f"{type(error).__name__}: {error}"
            return Replicate(index, failure=cause.split(". ")[0].rstrip(".")[:200])

    def _replicate(self, index: int) -> Replicate:
        rng, coding = self.analysis.stream(index), self.analysis.coding
        rows, table = self._resample(rng)
        tables = [table] if self.imputer is None else self.imputer(table, rows, self.m, rng)
        carried = take_rows(self.carried, rows)
        designs = [coding.design(completed | carried) for completed in tables]
        estimates = self.analysis.run(designs, rng, replicate=True)
        lost = np.any([coding.inestimable(design) for design in designs], axis=0) & ~self.silent
        return Replicate(
            index,
            _mean([one.selected for one in estimates], lost),
            _mean([one.averaged for one in estimates], lost),
            any(is_unstable(finding) for one in estimates for finding in one.findings),
        )

    def _resample(self, rng: np.random.Generator) -> tuple[Ints, Table]:
        n, name = row_count(self.original), self.analysis.coding.model.group
        if name is None:
            rows = rng.integers(n, size=n)
            return rows, take_rows(self.original, rows)
        group = self.original[name]
        labels, codes, sizes = np.unique(group.values, return_inverse=True, return_counts=True)
        members = np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])
        draws = rng.integers(len(labels), size=len(labels))
        rows = np.concatenate([members[draw] for draw in draws])
        # A group drawn twice is two groups. Reusing the labels keeps the column fit for the imputer's settings.
        relabelled = Column(np.repeat(labels, sizes[draws]), group.kind, group.levels)
        return rows, take_rows(self.original, rows) | {name: relabelled}


def _mean(parts: Sequence[Coefficients | None], lost: Flags) -> Floats | None:
    estimates = [part.estimate for part in parts if part is not None]
    if not estimates:
        return None
    if not np.isfinite(estimates).all():
        raise MamiError("A fit gave estimates that are not finite")
    return np.where(lost, np.nan, np.mean(estimates, axis=0))


def bootstrap_notes(replicates: Sequence[Replicate], draws: Draws, labels: Sequence[object]) -> list[str]:
    notes, total = [], len(replicates)
    causes = Counter(replicate.failure for replicate in replicates if replicate.failure is not None)
    if causes:
        reasons = "; ".join(f"{cause} ({count})" for cause, count in causes.most_common(5))
        more = f"; and {len(causes) - 5} other causes" if len(causes) > 5 else ""
        notes.append(f"{causes.total()} of {total} bootstrap replicates failed and are left out: {reasons}{more}.")
    lost = total - (~np.isnan(draws.values)).sum(axis=0)
    if doubtful := [label for label, count in zip(labels, lost, strict=True) if count > _DOUBTFUL_LOSS * total]:
        notes.append(
            f"The bootstrap limits of {listing(doubtful)} are in doubt: up to {lost.max()} of {total} replicates "
            "failed or could not estimate them. Merge thin levels."
        )
    if unstable := sum(replicate.unstable for replicate in replicates):
        notes.append(
            f"In {unstable} of {total} bootstrap replicates, separation or a failed fit touched over 1% of the weight. "
            "They count towards the limits, and can inflate the bootstrap mean and standard error."
        )
    return notes

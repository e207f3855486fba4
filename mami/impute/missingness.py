"""Which values are missing: by column, and by pattern."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mami.arrays import Flags, Ints
from mami.inputs.table import frame_names


@dataclass(frozen=True, eq=False)
class MissingPatterns:
    """The distinct `patterns` (patterns, columns), True where missing, and their `counts`; the commonest is first."""

    names: list[str]
    patterns: Flags
    counts: Ints

    @property
    def n(self) -> int:
        return int(self.counts.sum())

    @property
    def by_column(self) -> Ints:
        return self.counts @ self.patterns

    @property
    def complete_rows(self) -> int:
        return int(self.counts[~self.patterns.any(axis=1)].sum())


def missing_cells(frame: pd.DataFrame) -> MissingPatterns:
    missing = frame.isna().to_numpy(dtype=bool)
    _, first, counts = np.unique(np.packbits(missing, axis=1), axis=0, return_index=True, return_counts=True)
    patterns = missing[first]
    order = np.lexsort([patterns.sum(axis=1), -counts])
    return MissingPatterns(names=frame_names(frame), patterns=patterns[order], counts=counts[order])

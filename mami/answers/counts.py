"""How many rows and events lie behind each coefficient."""

from collections.abc import Sequence

import numpy as np

from mami.arrays import Flags, Floats
from mami.design.matrix import Design
from mami.results.fitted import FittedAnalysis


def units_in(design: Design) -> int:
    """The rows, or their trials where a row stands for several. Weights do not count."""
    return round(float((design.layout.family.row_weights(design) / design.weights).sum()))


class LevelCounts:
    """Each method gives the rows and, if the family has them, the events, as means over the imputations."""

    def __init__(self, fitted: FittedAnalysis) -> None:
        self._fitted = fitted
        self._designs = fitted.designs()

    def in_all(self) -> Floats:
        return self._mean([np.ones(design.n, dtype=bool) for design in self._designs])

    def in_column(self, column: int) -> Floats:
        """Where an indicator is 1; everywhere for any other column."""
        values = [design.x[column] for design in self._designs]
        if not np.isin(values, (0, 1)).all() or not np.any(values):
            return self.in_all()
        return self._mean([one == 1 for one in values])

    def in_reference(self, columns: Sequence[int]) -> Floats:
        """Where all of a factor's columns are 0."""
        return self._mean([design.x[list(columns)].sum(axis=0) == 0 for design in self._designs])

    def _mean(self, rows: list[Flags]) -> Floats:
        return np.mean([self._count(design.take(own)) for design, own in zip(self._designs, rows, strict=True)], axis=0)

    def _count(self, design: Design) -> list[int]:
        size = units_in(design)
        events = self._fitted.events_in(design)
        if events is None:
            return [size]
        return [size, events]

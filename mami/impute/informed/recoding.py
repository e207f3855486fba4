"""An imputer that works on other columns than the user's, and gives those back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from mami.arrays import Ints
from mami.impute.interface import Completion, Imputer
from mami.inputs.imputations import ImputationModel
from mami.inputs.table import Table


class Recoding(Protocol):
    def apply(self, table: Table) -> Table:
        """The table as the imputer is to see it."""

    def restore(self, table: Table, completed: Table, rng: np.random.Generator) -> Table:
        """The columns of `table` that `apply` replaced, filled from a completion of its answer."""

    def describe(self, model: ImputationModel) -> ImputationModel:
        """The model of the recoded table in the user's terms."""


class RecodedImputer(Imputer):
    """`notes` and `r_differences` come before those of `inner`."""

    def __init__(
        self,
        inner: Imputer,
        recodings: Sequence[Recoding],
        notes: Sequence[str] = (),
        r_differences: Sequence[str] = (),
        known_terms: frozenset[str] = frozenset(),
    ) -> None:
        self.model = inner.model
        for recoding in reversed(recodings):
            self.model = recoding.describe(self.model)
        self.known_terms = known_terms
        self.inputs = inner.inputs
        if not recodings:
            self.recipe = inner.recipe
        self._inner = inner
        self._recodings = recodings
        self._notes = notes
        self._r_differences = r_differences

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        stages = [table]
        for recoding in self._recodings:
            stages.append(recoding.apply(stages[-1]))
        completion = self._inner.run(stages[-1], rows, m, rng, diagnose)
        tables = completion.tables
        for recoding, stage in zip(self._recodings[::-1], stages[-2::-1], strict=True):
            tables = [_columns_of(stage, one | recoding.restore(stage, one, rng)) for one in tables]
        return replace(
            completion,
            tables=tables,
            notes=(*self._notes, *completion.notes),
            r_differences=(*self._r_differences, *completion.r_differences),
        )


class LeftOut:
    """Columns that the imputer does not see."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    def apply(self, table: Table) -> Table:
        return {name: column for name, column in table.items() if name not in self._names}

    def restore(self, table: Table, completed: Table, rng: np.random.Generator) -> Table:
        return {}

    def describe(self, model: ImputationModel) -> ImputationModel:
        return model


def _columns_of(table: Table, completed: Table) -> Table:
    return {name: completed.get(name, column) for name, column in table.items()}

"""Draws a resample of the data before imputation, and imputes it as the data were (Schomaker and Heumann 2014)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mami.arrays import Flags, Ints
from mami.bootstrap.units import Resample, Units
from mami.errors import MamiError
from mami.impute.columns import UNKNOWN, values_like
from mami.impute.frames import completed_frames, resampled_frame
from mami.inputs.imputations import Step
from mami.inputs.table import Column, Table, take_rows, to_table

# (the rows drawn, their positions in the original, m, a generator) -> m completed tables
Impute = Callable[[Table, Ints, int, np.random.Generator], list[Table]]


@dataclass(frozen=True, eq=False)
class Resampler:
    """Makes the resample of any index, from a random stream of its own, so that it is the same in every worker.

    Attributes
    ----------
    original
        The data before imputation.
    templates
        The analysed columns as the estimate had them, without rows: their kinds and levels.
    carried
        Columns that follow their rows past the imputer.
    counts
        Flags the analysed rows, where everyone is drawn and imputed but only some count.
    compiled
        The imputer is all ours, so that it releases the GIL for most of a long replicate.
    """

    original: Table
    units: Units
    templates: Table
    seed: int
    imputer: Impute | None = None
    m: int = 1
    carried: Table = field(default_factory=dict)
    counts: Flags | None = None
    compiled: bool = True

    def stream(self, index: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(1, index)))

    def __call__(self, index: int) -> Resample:
        rng = self.stream(index)
        resample = self.units.draw(rng)
        return self.imputed(resample, self.units.table_of(resample, self.original), rng)

    def imputed(self, resample: Resample, table: Table, rng: np.random.Generator) -> Resample:
        """The resample with the imputations of `table`, which holds its rows."""
        tables = [table]
        if self.imputer is not None:
            tables = self.imputer(table, resample.rows, self.m, rng)
        carried = take_rows(self.carried, resample.rows)
        resample = replace(resample, tables=[one | carried for one in tables])
        if self.counts is not None:
            resample = resample.take(self.counts[resample.rows])
        return replace(resample, tables=[coded_like(one, self.templates) for one in resample.tables], rng=rng)


@dataclass(frozen=True, eq=False)
class DerivingImputer:
    """An imputer followed by the steps. It returns the columns in `names`; without `imputer`, nothing is missing."""

    imputer: Impute | None
    original: pd.DataFrame
    steps: tuple[Step, ...]
    names: tuple[str, ...]

    def __call__(self, table: Table, rows: Ints, m: int, rng: np.random.Generator) -> list[Table]:
        before = resampled_frame(self.original, self._table, table, rows).reset_index(drop=True)
        frames = [before]
        if self.imputer is not None:
            frames = completed_frames(before, table, self.imputer(table, rows, m, rng))
        return [self.derive(frame, before) for frame in frames]

    @cached_property
    def _table(self) -> Table:
        return to_table(self.original)

    def derive(self, frame: pd.DataFrame, before: pd.DataFrame) -> Table:
        for step in self.steps:
            frame = step(frame.copy(), before)
        if len(frame) != len(before):
            raise MamiError("The function given to transform() changed the number of rows.")
        return to_table(frame.loc[:, [str(label) in self.names for label in frame.columns]])


def coded_like(table: Table, templates: Table) -> Table:
    """The templates' columns with their kinds and levels, as when categories were reordered after imputing."""
    coded = {}
    for name, template in templates.items():
        column = table[name]
        if column.levels != template.levels:
            column = Column(values_like(column, template), template.kind, template.levels)
            if (column.values == UNKNOWN).any():
                raise MamiError(f"The imputer gave {name!r} a value that the imputed data do not have.")
        coded[name] = column
    return coded

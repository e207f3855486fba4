"""Repeats, on each imputed resample, what `transform()` and `shift()` did to the imputations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mami.arrays import Ints
from mami.bootstrap.replicate import Completer
from mami.errors import MamiError
from mami.impute.frames import completed_frames
from mami.inputs.imputations import Step
from mami.inputs.table import Table, to_table


@dataclass(frozen=True, eq=False)
class DerivingImputer:
    """An imputer followed by the steps. It returns the columns in `names`; without `imputer`, nothing is missing."""

    imputer: Completer | None
    original: pd.DataFrame
    steps: tuple[Step, ...]
    names: tuple[str, ...]

    def __call__(self, table: Table, rows: Ints, m: int, rng: np.random.Generator) -> list[Table]:
        before = self.original.iloc[rows].reset_index(drop=True)
        frames = [before]
        if self.imputer is not None:
            frames = completed_frames(before, table, self.imputer(table, rows, m, rng))
        return [self.derive(frame, before) for frame in frames]

    def derive(self, frame: pd.DataFrame, before: pd.DataFrame) -> Table:
        for step in self.steps:
            frame = step(frame.copy(), before)
        if len(frame) != len(before):
            raise MamiError("The function given to transform() changed the number of rows.")
        return to_table(frame.loc[:, [str(label) in self.names for label in frame.columns]])

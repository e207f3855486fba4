"""How a variable stands in a design."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.columns import observed
from mami.inputs.table import Column
from mami.numerics.compiled import kernel, lean_kernel


@dataclass(frozen=True)
class Encoding:
    """The standardised value at `position`, then a dummy for each of `dummies`. A category predicts by its dummies."""

    position: int
    centre: float
    sd: float
    dummies: Floats
    predicts_by: range

    @property
    def width(self) -> int:
        return 1 + self.dummies.size

    def write(self, design: Floats, rows: Ints, values: Floats) -> None:
        _encode(design, rows, values, self.position, self.centre, self.sd, self.dummies)


def encoding_of(column: Column, position: int) -> Encoding:
    """From the observed values; a level that no row has gets no dummy."""
    values = observed(column)
    if values.size == 0:
        values = np.zeros(1)
    excess = values - values[0]  # exact for a constant column, and safe from a huge offset
    dummies = np.empty(0)
    predicts_by = range(position, position + 1)
    if column.is_factor:
        dummies = np.flatnonzero(np.bincount(values.astype(np.int64)))[1:].astype(np.float64)
        predicts_by = range(position + 1, position + 1 + dummies.size)
    return Encoding(
        position=position,
        centre=values[0] + excess.mean(),
        sd=excess.std() or 1.0,
        dummies=dummies,
        predicts_by=predicts_by,
    )


@lean_kernel
def _encode(
    design: Floats, rows: Ints, values: Floats, position: int, centre: float, sd: float, dummies: Floats
) -> None:
    for i in range(rows.size):
        design[position, rows[i]] = (values[i] - centre) / sd
        for d in range(dummies.size):
            design[position + 1 + d, rows[i]] = values[i] == dummies[d]


@kernel
def gather(design: Floats, columns: Ints, rows: Ints, spare: int) -> Floats:
    """The chosen part of the design, with room for `spare` more rows."""
    part = np.zeros((columns.size, rows.size + spare))
    for a in range(columns.size):
        column = design[columns[a]]
        for i in range(rows.size):
            part[a, i] = column[rows[i]]
    return part

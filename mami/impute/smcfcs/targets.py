"""What is drawn for one incomplete column: a value for each row that lacks it, or for each group that does."""

from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError
from mami.impute.smcfcs.methods import Covariate
from mami.impute.smcfcs.units import RowGroups
from mami.inputs.table import Column

# Rows of a small group predict one another, and so take turns.
_TURNS = 3
_SMALL_GROUP = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class CovariateTarget:
    """The cells of one column that are imputed. The units of its covariate model are rows, or groups.

    Attributes
    ----------
    known
        The column, with a group's observed value carried to its other rows; NaN where it is imputed.
    unit_rows
        For every unit, a row that holds its value.
    units
        The units to impute.
    rows, unit_of
        Their rows, unit after unit, and the position in `units` of each.
    """

    covariate: Covariate
    known: Floats
    unit_rows: Ints
    units: Ints
    rows: Ints
    unit_of: Ints

    @property
    def name(self) -> str:
        return self.covariate.name

    @property
    def observed_units(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.known[self.unit_rows]))

    @property
    def donors(self) -> Floats:
        """The observed values, one a unit."""
        return self.known[self.unit_rows[self.observed_units]]

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """From `units` to `rows`, in the last axis."""
        if len(self.rows) == len(self.units):
            return values
        return values.take(self.unit_of, axis=-1)

    def by_unit(self, values: Floats) -> Floats:
        """The sums over each unit's `rows`, in the last axis."""
        if len(self.rows) == len(self.units):
            return values
        return np.add.reduceat(values, np.searchsorted(self.unit_of, np.arange(len(self.units))), axis=-1)

    def in_turns(self, units: RowGroups) -> list["CovariateTarget"]:
        """Parts that can each be drawn at once. Two rows that were drawn given each other would lose their likeness."""
        if self.covariate.by_group or not units.share_rows or units.sizes.mean() > _SMALL_GROUP:
            return [self]
        groups = units.groups[self.rows]
        order = np.argsort(groups, kind="stable")
        turn = (np.arange(len(order)) - np.searchsorted(groups[order], groups[order])) % _TURNS
        parts = [self.rows[order[turn == number]] for number in np.unique(turn)]
        return [replace(self, units=rows, rows=rows, unit_of=np.arange(len(rows))) for rows in parts]


def target_of(covariate: Covariate, column: Column, units: RowGroups) -> CovariateTarget:
    known = column.values
    seen = ~np.isnan(known)
    if not seen.any():
        raise MamiError(f"{covariate.name!r} has no observed value.")
    unit_rows = np.arange(len(known))
    rows = missing = np.flatnonzero(~seen)
    unit_of = np.arange(len(rows))
    if covariate.by_group:
        unit_rows = units.first_rows
        known = units.carried(known)
        rows = units.order[np.isnan(known[units.order])]
        missing, unit_of = np.unique(units.groups[rows], return_inverse=True)
    return CovariateTarget(
        covariate=covariate, known=known, unit_rows=unit_rows, units=missing, rows=rows, unit_of=unit_of
    )

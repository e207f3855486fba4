"""What is drawn for one incomplete column: a value for each row that lacks it, or for each group that does."""

import math
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError
from mami.impute.amelia.scales import Logarithm, Scale
from mami.impute.smcfcs.plan import Covariate
from mami.inputs.table import Column


@dataclass(frozen=True, eq=False, kw_only=True)
class CovariateTarget:
    """
    Attributes
    ----------
    known
        The column, with a group's observed value carried to its other rows; NaN in the `rows`.
    rows, unit_of
        The rows to fill, and the unit of each, counted from 0.
    units
        Each unit's row, or its group.
    donors
        The observed values.
    levels
        A category's values that are observed; empty for a number.
    """

    covariate: Covariate
    known: Floats
    rows: Ints
    unit_of: Ints
    units: Ints
    donors: Floats
    levels: Floats
    whole_numbers: bool


def least_whole_number(scale: Scale | None) -> float:
    """A draw must not be rounded to a number that has no logarithm."""
    if isinstance(scale, Logarithm):
        return math.floor(-scale.shift) + 1
    return -math.inf


def target_of(covariate: Covariate, column: Column, groups: Ints | None) -> CovariateTarget:
    known = column.values
    seen = ~np.isnan(known)
    if not seen.any():
        raise MamiError(f"{covariate.name!r} has no observed value.")
    rows = np.flatnonzero(~seen)
    units = rows
    unit_of = np.arange(len(rows))
    if covariate.by_group and groups is not None:
        by_group = np.full(groups.max() + 1, np.nan)
        by_group[groups[seen]] = known[seen]
        known = by_group[groups]
        rows = np.flatnonzero(np.isnan(known))
        units, unit_of = np.unique(groups[rows], return_inverse=True)
    donors = column.values[seen]
    levels = np.zeros(0)
    if covariate.scale is None:
        levels = np.unique(donors)
    return CovariateTarget(
        covariate=covariate,
        known=known,
        rows=rows,
        unit_of=unit_of,
        units=units,
        donors=donors,
        levels=levels,
        whole_numbers=column.kind == "integer",
    )

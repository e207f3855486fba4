"""What the original data say about the columns as predictors: which cannot serve, and which all but repeat another."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats
from mami.impute.columns import (
    is_identifier,
    is_incomplete,
    missing_count,
    observed,
)
from mami.impute.roles import why_unusable
from mami.inputs.table import Column, Table

COLLINEAR = "They are collinear with other columns."
_R_CONSTANT = 2.2e-13  # a variance
_COLLINEAR_CORRELATION = 0.999
# Two columns this close hold each other in place in the rows that lack both.
_TWIN_CORRELATION = 0.95
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Correlations:
    """Pairwise, over the rows that both columns have. The best observed column is first."""

    names: list[str]
    values: Floats

    def collinear(self, table: Table, r_compat: bool) -> list[str]:
        """Those that repeat an earlier one. R also leaves out incomplete ones, which could be imputed very well."""
        repeats = np.tril(np.abs(self.values) >= _COLLINEAR_CORRELATION, -1)
        found = [name for name, row in zip(self.names, repeats, strict=True) if row.any()]
        return [name for name in found if r_compat or not is_incomplete(table[name])]

    def twins(self, imputed: Sequence[str]) -> list[list[str]]:
        """Sets of imputed columns that are linked by very high correlations."""
        places = [place for place, name in enumerate(self.names) if name in imputed]
        close = np.abs(self.values) >= _TWIN_CORRELATION
        linked: list[list[int]] = []
        for place in places:
            joined = [members for members in linked if close[place, members].any()]
            linked = [members for members in linked if members not in joined]
            linked.append([*(other for members in joined for other in members), place])
        return [[self.names[place] for place in sorted(members)] for members in linked if len(members) > 1]

    def highest(self, name: str, others: Sequence[str]) -> float:
        if name not in self.names:
            return 0.0
        places = [self.names.index(other) for other in others if other in self.names]
        return float(self.values[self.names.index(name), places].max(initial=0.0))


def correlations_of(table: Table, r_compat: bool) -> Correlations:
    names = sorted(table, key=lambda name: missing_count(table[name]))
    if not names:
        return Correlations(names, np.zeros((0, 0)))
    values = np.array([table[name].values for name in names])
    seen = 1.0 - np.isnan(values)
    centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    shared = np.maximum(seen @ seen.T, 1)
    sums = centred @ seen.T  # of column i, over the rows that it shares with j
    squares = centred**2 @ seen.T
    scatter = squares - sums**2 / shared
    scatter[scatter <= _ROUNDING * squares] = np.inf  # constant on those rows
    correlations = (centred @ centred.T - sums * sums.T / shared) / (np.sqrt(scatter) * np.sqrt(scatter.T))
    if not r_compat:
        correlations[shared <= 2] = 0.0  # any two points lie on a line
    return Correlations(names, correlations)


def reason_to_leave_out(column: Column, r_compat: bool) -> str:
    """A sentence, or "" for a column that can serve."""
    if reason := why_unusable(column):
        return reason
    if r_compat and observed(column).var(ddof=1) < _R_CONSTANT:
        return "R takes so small a variance as constant. Rescale them, or use r_compat=False."
    if r_compat and column.kind == "text":
        return "R leaves text out. Make it a category with astype('category'), or use r_compat=False."
    if not r_compat and is_identifier(column):
        return "Most rows have a new label, as in an identifier. If they are numbers, use pandas.to_numeric."
    return ""

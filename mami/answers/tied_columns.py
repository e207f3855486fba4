"""Columns that were computed from another one, such as its square, its groups or its product with a third.

A formula's terms are remade when a column is set to a new value. Such columns are not, so they are looked for.
"""

from collections.abc import Sequence

import numpy as np

from mami.arrays import Floats
from mami.design.terms import FullModel
from mami.errors import listing
from mami.inputs.table import Table

_FEWEST_ROWS = 20
_MOST_ROWS = 2000
_MOST_PARTNERS = 50
_SMOOTH = 0.05  # von Neumann's ratio: about the share of the variance that a curve leaves
_EXACT = 0.001  # the share left by a formula, after rounding


def tied_column_notes(model: FullModel, tables: Sequence[Table], name: str) -> list[str]:
    others = [other for other in model.predictors if other != name]
    columns = _observed_columns(tables, [name, *others])
    x = columns[name]
    if len(x) < _FEWEST_ROWS:
        return []
    numbers = [other for other in others if not tables[0][other].levels][:_MOST_PARTNERS]
    tied = []
    for other in others:
        partners = [columns[third] for third in numbers if third != other and other in numbers]
        if _follows(columns[other], x) or any(_is_made_of(columns[other], x, third) for third in partners):
            tied.append(other)
    if not tied:
        return []
    return [
        f"{listing(tied)} seems to be computed from {name!r}, or tied to it, but keeps its values while {name!r} is "
        f"set, so this is not the whole effect. Write such a column into the formula, as in I({name}^2) or {name}:z."
    ]


def _observed_columns(tables: Sequence[Table], names: list[str]) -> dict[str, Floats]:
    """Rows on which all imputations agree, since imputing breaks a relation; shuffled, so that their order is moot."""
    first = tables[0]
    same = np.all([table[name].values == first[name].values for table in tables for name in names], axis=0)
    rows = np.random.default_rng(0).permutation(np.flatnonzero(same))[:_MOST_ROWS]
    return {name: first[name].values[rows] for name in names}


def _follows(y: Floats, x: Floats) -> bool:
    """Whether neighbours in x are neighbours in y."""
    ranks = np.searchsorted(np.sort(y), y)[np.argsort(x, kind="stable")]
    return bool(np.mean(np.diff(ranks) ** 2) < _SMOOTH * 2 * ranks.var())


def _is_made_of(y: Floats, x: Floats, z: Floats) -> bool:
    """Whether y is a sum or a product of x and z, or of their powers as a body mass index is, and needs x."""
    if _unexplained(y, [z]) < _SMOOTH:
        return False
    if _unexplained(y, [x, z, (x - x.mean()) * (z - z.mean())]) < _EXACT:
        return True
    if min(y.min(), x.min(), z.min()) <= 0 or _unexplained(np.log(y), [np.log(z)]) < _SMOOTH:
        return False
    return _unexplained(np.log(y), [np.log(x), np.log(z)]) < _EXACT


def _unexplained(y: Floats, columns: list[Floats]) -> float:
    """1 - R^2, and 0 for a constant."""
    if y.min() == y.max():
        return 0.0
    x = np.column_stack(columns)
    x = x - x.mean(axis=0)
    y = y - y.mean()
    residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    return float(residuals @ residuals / (y @ y))

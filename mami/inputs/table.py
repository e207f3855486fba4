"""Data frames as plain arrays, so that no loop below the doors touches pandas."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types as dtypes

from mami.arrays import Flags, Floats, Ints
from mami.errors import MamiError, listing

Kind = Literal["real", "integer", "logical", "category", "ordered", "text", "date"]
_FACTOR_KINDS = ("category", "ordered", "text")
_DATE_CONTENTS = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period")


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers, or positions in `levels` counted from 0 (factors and dates). A gap is NaN. Never written to."""

    values: Floats
    kind: Kind = "real"
    levels: tuple[Any, ...] = ()

    @property
    def is_factor(self) -> bool:
        return self.kind in _FACTOR_KINDS


Table = dict[str, Column]


def row_count(table: Table) -> int:
    return len(next(iter(table.values())).values)


def take_rows(table: Table, rows: Ints | Flags) -> Table:
    return {name: Column(column.values[rows], column.kind, column.levels) for name, column in table.items()}


def level_label(level: object) -> str:
    """A level as R prints it: 2.0 is "2", True is "TRUE"."""
    if isinstance(level, bool | np.bool_):
        return "TRUE" if level else "FALSE"
    return f"{level + 0.0:.15g}" if isinstance(level, float | np.floating) else str(level)


def frame_names(frame: pd.DataFrame) -> list[str]:
    """The column names as text, each of which must be unique."""
    names = [str(name) for name in frame.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise MamiError(f"The data have more than one column named {listing(repeated)}. Rename or drop the extra ones.")
    return names


def to_table(frame: pd.DataFrame) -> Table:
    return to_tables([frame])[0]


def to_tables(frames: Sequence[pd.DataFrame]) -> list[Table]:
    """Copy frames that have the same columns, giving each column one kind and one set of levels in all of them."""
    names = frame_names(frames[0])
    by_name = [dict(zip(frame_names(frame), (part for _, part in frame.items()), strict=True)) for frame in frames]
    columns = {name: _shared_columns(name, [parts[name] for parts in by_name]) for name in names}
    return [{name: columns[name][index] for name in names} for index in range(len(frames))]


def to_frame(table: Table) -> pd.DataFrame:
    """The table with its factors as categories."""
    return pd.DataFrame({name: _to_series(column) for name, column in table.items()})


def _to_series(column: Column) -> Any:
    if not column.levels:
        return column.values.copy()
    codes = np.nan_to_num(column.values, nan=-1).astype(np.int64)
    return pd.Categorical.from_codes(codes, list(column.levels), ordered=column.kind == "ordered")


def _kind_of(series: pd.Series) -> Kind:
    if isinstance(series.dtype, pd.CategoricalDtype):
        return "ordered" if series.dtype.ordered else "category"
    content = dtypes.infer_dtype(series, skipna=True)
    if content == "boolean":
        return "logical"
    if content == "integer":
        return "integer"
    if content in ("floating", "mixed-integer-float", "decimal", "integer-na", "empty"):
        return "real"
    return "date" if content in _DATE_CONTENTS else "text"


def _shared_columns(name: str, parts: list[pd.Series]) -> list[Column]:
    kinds = [_kind_of(part) for part in parts]
    if set(kinds) <= {"real", "integer", "logical"}:
        kind = kinds[0] if len(set(kinds)) == 1 else "real"
        return [Column(part.to_numpy(dtype=np.float64, na_value=np.nan, copy=True), kind) for part in parts]
    # A column that is a factor in one frame is one in all; the first such frame gives the order of levels.
    kind = next(kind for kind in (*kinds, "text") if kind not in ("real", "integer", "logical"))
    try:
        factorized = [_factorize(part) for part in parts]
    except TypeError as error:
        raise MamiError(f"Column {name!r} holds lists or other objects. Keep numbers, text or categories.") from error
    declared = [found for (_, found), own in zip(factorized, kinds, strict=True) if own in ("category", "ordered")]
    seen = list(dict.fromkeys(level for _, found in factorized for level in found))
    levels = tuple(dict.fromkeys([*_declared_order(declared), *sorted(seen, key=_sort_key)]))
    position = {level: index for index, level in enumerate(levels)}
    shared = Column(np.empty(0), kind, levels)
    return [
        replace(shared, values=np.array([*(position[level] for level in found), np.nan], dtype=np.float64)[codes])
        for codes, found in factorized
    ]


def _factorize(series: pd.Series) -> tuple[Ints, list[Any]]:
    """Codes, -1 for a gap, and the values that they stand for."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.codes.to_numpy(), series.cat.categories.tolist()
    codes, found = pd.factorize(series)
    return codes, found.tolist()


def _declared_order(orders: list[list[Any]]) -> list[Any]:
    """One order from several lists of categories, some of which may lack a level."""
    if all(order == sorted(order, key=_sort_key) for order in orders):
        return sorted({level for order in orders for level in order}, key=_sort_key) if orders else []
    return [level for order in sorted(orders, key=len, reverse=True) for level in order]


def _sort_key(level: Any) -> tuple[bool, Any]:
    return (False, level) if isinstance(level, Number) else (True, str(level))

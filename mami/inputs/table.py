"""Data frames as plain arrays, so that no loop below the public functions touches pandas."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Number
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types as dtypes

from mami.arrays import Flags, Floats, Ints
from mami.errors import MamiError, listing
from mami.inputs.frames import as_pandas

Kind = Literal["real", "integer", "logical", "category", "ordered", "text", "date"]
_NUMBER_KINDS = ("real", "integer", "logical")
_KIND_OF_DTYPE: dict[str, Kind] = {"f": "real", "i": "integer", "u": "integer", "b": "logical"}
_FACTOR_KINDS = ("category", "ordered", "text")
_REAL_CONTENTS = ("floating", "mixed-integer-float", "decimal", "integer-na", "empty")
_DATE_CONTENTS = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64", "period")

FLOAT_DIGITS = 15  # a float holds any number of this many significant digits
_LEAST_MEASUREMENTS = 50  # so many values without a repeat are no codes of groups or levels


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers, or positions in `levels` counted from 0 (factors and dates). NaN is missing. Never written to."""

    values: Floats
    kind: Kind = "real"
    levels: tuple[Any, ...] = ()

    @property
    def is_factor(self) -> bool:
        return self.kind in _FACTOR_KINDS

    @property
    def codes(self) -> Ints:
        """The positions in `levels` as integers, with -1 for a missing value."""
        return np.nan_to_num(self.values, nan=-1).astype(np.int64)


Table = dict[str, Column]


def row_count(table: Table) -> int:
    return len(next(iter(table.values())).values)


def take_rows(table: Table, rows: Ints | Flags) -> Table:
    return {name: Column(column.values[rows], column.kind, column.levels) for name, column in table.items()}


def level_label(level: object) -> str:
    """A level as R prints it: 2.0 is "2", True is "TRUE"."""
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    if isinstance(level, float | np.floating):
        return f"{level + 0.0:.{FLOAT_DIGITS}g}"
    return str(level)


def frame_names(frame: pd.DataFrame) -> list[str]:
    """The column names as text, each of which must be unique."""
    names = [str(name) for name in frame.columns]
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise MamiError(f"The data have more than one column named {listing(repeated)}. Rename or drop the extra ones.")
    return names


def to_table(frame: pd.DataFrame) -> Table:
    return to_tables([frame])[0]


def to_tables(frames: Sequence[pd.DataFrame]) -> list[Table]:
    """Copy frames that have the same columns, giving each column one kind and one set of levels in all of them.

    Whole numbers with more digits than a float holds are identifiers, and become the levels of a category.
    """
    names = frame_names(frames[0])
    by_name = [{str(name): series for name, series in as_pandas(frame).items()} for frame in frames]
    columns = {name: _shared_columns(name, [parts[name] for parts in by_name]) for name in names}
    return [{name: columns[name][index] for name in names} for index in range(len(frames))]


def to_frame(table: Table) -> pd.DataFrame:
    """The table with its factors as categories."""
    return pd.DataFrame({name: _to_series(column) for name, column in table.items()})


def _to_series(column: Column) -> Floats | pd.Categorical:
    if not column.levels:
        return column.values.copy()
    return pd.Categorical.from_codes(column.codes, list(column.levels), ordered=column.kind == "ordered")


def _kind_of(series: pd.Series) -> Kind:
    if _is_plain_number(series):
        return _KIND_OF_DTYPE[series.dtype.kind]
    if isinstance(series.dtype, pd.CategoricalDtype):
        return "ordered" if series.dtype.ordered else "category"
    content = dtypes.infer_dtype(series, skipna=True)
    if content == "boolean":
        return "logical"
    if content == "integer":
        return "integer"
    if content in _REAL_CONTENTS:
        return "real"
    if content in _DATE_CONTENTS:
        return "date"
    return "text"


def _shared_columns(name: str, parts: list[pd.Series]) -> list[Column]:
    kinds = [_kind_of(part) for part in parts]
    labelled = [kind for kind in kinds if kind not in _NUMBER_KINDS]
    if labelled:
        # A column that is a factor in one frame is one in all.
        return _coded_columns(name, parts, labelled[0])
    numbers = [_as_floats(part) for part in parts]
    if _are_long_identifiers(parts, numbers):
        return _coded_columns(name, parts, "category")
    if len(set(kinds)) > 1:
        return [Column(values, "real") for values in numbers]
    return [Column(values, kinds[0]) for values in numbers]


def _as_floats(series: pd.Series) -> Floats:
    if _is_plain_number(series):
        return series.to_numpy().astype(np.float64)
    return series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)


def _is_plain_number(series: pd.Series) -> bool:
    """NumPy's own numbers need no search for missing values, nor for their kind."""
    return isinstance(series.dtype, np.dtype) and series.dtype.kind in _KIND_OF_DTYPE


def _are_long_identifiers(parts: list[pd.Series], numbers: list[Floats]) -> bool:
    """Whether floats would merge or misprint whole numbers that may name groups. Time stamps stay numbers."""
    if any(part.dtype.kind == "f" for part in parts):
        return False
    if not any((np.abs(values) >= 10.0**FLOAT_DIGITS).any() for values in numbers):
        return False
    observed = numbers[0][~np.isnan(numbers[0])]
    if len(observed) >= _LEAST_MEASUREMENTS and len(np.unique(observed)) == len(observed):
        return False
    distinct = {value for part in parts for value in _factorize(part)[1]}
    if not all(isinstance(value, Integral | Decimal) and value == int(value) for value in distinct):
        return False
    return any(is_long_number(value) for value in distinct)


def is_long_number(level: object) -> bool:
    """Whether this is a whole number with more significant digits than a float holds."""
    return isinstance(level, Integral | Decimal) and len(str(abs(int(level))).rstrip("0")) > FLOAT_DIGITS


def _coded_columns(name: str, parts: list[pd.Series], kind: Kind) -> list[Column]:
    try:
        factorized = [_factorize(part) for part in parts]
    except (TypeError, NotImplementedError) as error:
        raise MamiError(f"Column {name!r} holds lists or other objects. Keep numbers, text or categories.") from error
    declared = [part.cat.categories.tolist() for part in parts if isinstance(part.dtype, pd.CategoricalDtype)]
    seen = dict.fromkeys(level for _, found in factorized for level in found)
    levels = tuple(dict.fromkeys([*_declared_order(declared), *sorted(seen, key=_sort_key)]))
    position = {level: index for index, level in enumerate(levels)}
    columns = []
    for codes, found in factorized:
        shared_codes = np.array([*(position[level] for level in found), np.nan], dtype=np.float64)
        columns.append(Column(shared_codes[codes], kind, levels))
    return columns


def _factorize(series: pd.Series) -> tuple[Ints, list[Any]]:
    """Codes, -1 for a missing value, and the values that they stand for."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.codes.to_numpy(), series.cat.categories.tolist()
    codes, found = pd.factorize(series)
    return codes, found.tolist()


def _declared_order(orders: list[list[Any]]) -> list[Any]:
    """One order from several lists of categories, some of which may lack a level."""
    if all(order == sorted(order, key=_sort_key) for order in orders):
        return sorted({level for order in orders for level in order}, key=_sort_key)
    return [level for order in sorted(orders, key=len, reverse=True) for level in order]


def _sort_key(level: Any) -> tuple[bool, Any]:
    if isinstance(level, Number):
        return False, level
    return True, str(level)

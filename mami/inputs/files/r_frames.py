"""R's data frames and matrices as pandas frames."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats
from mami.checks import column_names
from mami.errors import MamiError
from mami.inputs.dates import SECONDS_A_DAY, to_dates
from mami.inputs.files.labels import typed_column
from mami.inputs.files.options import Options
from mami.inputs.files.r_format import NULL, RObject, malformed
from mami.inputs.table import frame_names, level_label

_SECONDS = {"Date": SECONDS_A_DAY, "POSIXct": 1}
_LABEL_ATTRIBUTES = ("labels", "value.labels")  # of haven and its kin, and of foreign::read.spss
_NA_INTEGER64 = -(2**63)
_LARGEST_INTEGER = 2**31 - 1

Vectors = dict[str, RObject]


def is_table(found: RObject) -> bool:
    return is_matrix(found) or (found.kind == "list" and "data.frame" in found.classes)


def is_matrix(found: RObject) -> bool:
    return found.is_number and len(found.attribute("dim").numbers) == 2


def matrix_values(matrix: RObject) -> Floats:
    shape = matrix.attribute("dim").numbers
    is_whole = (shape >= 0) & (shape <= _LARGEST_INTEGER) & (shape == np.floor(shape))
    if len(shape) != 2 or not is_whole.all() or shape.prod() != len(matrix.numbers):
        raise malformed("a matrix does not match its dimensions")
    if not len(matrix.numbers):
        raise MamiError("The R object holds an empty matrix. Save the data again.")
    return matrix.numbers.reshape(shape.astype(int), order="F")


def matrix_names(matrix: RObject, axis: int) -> list[str]:
    """The names of the rows (axis 0) or columns (axis 1); empty if there are none."""
    both = matrix.attribute("dimnames").elements
    if len(both) == 2 and len(both[axis].texts) == matrix_values(matrix).shape[axis]:
        return both[axis].texts
    return []


def table_vectors(table: RObject, notes: list[str]) -> Vectors:
    """The columns by name, all of one length. A matrix or a frame inside a frame gives one for each of its own."""
    columns = list(_columns("", table, notes))
    frame_names(pd.DataFrame(columns=[name for name, _ in columns]))
    if not columns:
        raise MamiError("The data frame has no columns of numbers or text. Save the data again.")
    if len({len(column.value) for _, column in columns}) > 1:
        raise malformed("a data frame has columns of unlike length")
    return dict(columns)


def _columns(name: str, found: RObject, notes: list[str]) -> Iterator[tuple[str, RObject]]:
    is_array = len(found.attribute("dim").numbers) > 1
    if is_matrix(found):
        yield from _matrix_columns(name, found)
    elif is_table(found):
        for part, column in zip(found.names, found.elements, strict=True):
            yield from _columns(f"{name}.{part}" if name else part, column, notes)
    elif (found.is_number or found.kind == "text") and not is_array:
        yield name, found
    else:
        notes.append(f"Column {name!r} holds lists or other R objects, and was left out.")


def _matrix_columns(name: str, matrix: RObject) -> Iterator[tuple[str, RObject]]:
    values = matrix_values(matrix)
    parts = matrix_names(matrix, 1)
    numbers = range(1, values.shape[1] + 1)
    if not name:
        names = parts or [f"V{number}" for number in numbers]
    elif len(numbers) == 1:
        names = [name]
    else:
        names = [f"{name}.{part}" for part in parts or numbers]
    for own, column in zip(names, values.T, strict=True):
        yield own, RObject(matrix.kind, column)


def to_frames(tables: Sequence[Vectors], options: Options, notes: list[str]) -> list[pd.DataFrame]:
    """Tables with their value labels, which make a column a factor in all of them or in none."""
    frames = [{name: to_series(vector) for name, vector in table.items()} for table in tables]
    factors = column_names("factors", options.factors, list(tables[0]))
    for name in tables[0]:
        sharing = [frame for frame in frames if name in frame]
        labels: dict[Any, str] = {}
        for table in tables:
            labels |= _value_labels(table.get(name, NULL))
        if not (labels or options.na_values or name in factors):
            continue
        joined = pd.concat([frame[name] for frame in sharing], ignore_index=True).rename(name)
        joined = typed_column(joined, labels, name in factors, options, notes)
        start = 0
        for frame in sharing:
            end = start + len(frame[name])
            frame[name] = joined.iloc[start:end].reset_index(drop=True)
            start = end
    return [pd.DataFrame(frame) for frame in frames]


def _value_labels(vector: RObject) -> dict[Any, str]:
    """The labels that came from Stata or SPSS, without those of codes for missing."""
    if {"factor", "integer64", *_SECONDS} & set(vector.classes):
        return {}
    for attribute in _LABEL_ATTRIBUTES:
        codes = vector.attribute(attribute)
        if codes.kind == "text" == vector.kind or (codes.is_number and vector.kind in ("integer", "double")):
            is_missing = _declared_missing(replace(vector, value=codes.value))
            pairs = zip(np.asarray(codes.value).tolist(), codes.names, is_missing, strict=True)
            return {code: label for code, label, missing in pairs if not missing and not pd.isna(code)}
    return {}


def to_series(vector: RObject) -> pd.Series:
    if vector.kind == "text":
        texts = np.array(vector.value, dtype=object)
        texts[pd.isna(texts) | _declared_missing(vector)] = np.nan
        return pd.Series(texts)
    if "factor" in vector.classes:
        return _factor(vector)
    if "integer64" in vector.classes:  # whole numbers kept in the bits of doubles
        whole = np.ascontiguousarray(vector.numbers).view(np.int64)
        return _masked(whole, whole == _NA_INTEGER64, pd.arrays.IntegerArray)
    is_missing = np.isnan(vector.numbers) | _declared_missing(vector)
    values = np.where(is_missing, np.nan, vector.numbers)  # R's NA is a signalling NaN
    for name, seconds in _SECONDS.items():
        if name in vector.classes:
            return to_dates(values * seconds)
    if vector.kind == "logical":
        return _masked(values != 0, is_missing, pd.arrays.BooleanArray)
    if vector.kind == "integer" and not is_missing.any():
        return pd.Series(values.astype(np.int64))
    return pd.Series(values)


def _masked(values: np.ndarray, is_missing: Flags, nullable: type) -> pd.Series:
    if is_missing.any():
        return pd.Series(nullable(values.copy(), is_missing))
    return pd.Series(values)


def _declared_missing(vector: RObject) -> Flags:
    """SPSS's user-defined missing values, which haven keeps as attributes and R counts as NA."""
    codes = vector.attribute("na_values")
    if vector.kind == "text":
        declared = set(codes.texts)
        return np.array([text in declared for text in vector.value], dtype=bool)
    missing = np.isin(vector.numbers, codes.numbers)
    ends = vector.attribute("na_range").numbers
    if len(ends) == 2:
        missing |= (ends[0] <= vector.numbers) & (vector.numbers <= ends[1])
    return missing


def _factor(vector: RObject) -> pd.Series:
    stored = vector.attribute("levels").texts
    codes = vector.numbers
    known = codes[~np.isnan(codes)]
    if not ((known >= 1) & (known <= len(stored))).all():
        raise malformed("a factor does not match its levels")
    # Before version 3.4, R allowed a level twice.
    merged, levels = pd.factorize(np.array(stored, dtype=object))
    positions = np.append(-1, merged)[np.where(np.isnan(codes), 0, codes).astype(np.int64)]
    return pd.Series(pd.Categorical.from_codes(positions, levels.tolist(), ordered="ordered" in vector.classes))


def with_missing(vector: RObject, rows: Flags) -> RObject:
    """A copy with NA in the flagged rows."""
    values = np.array(vector.value, dtype=object if vector.kind == "text" else np.float64)
    if vector.kind == "text":
        values[rows] = None
        return replace(vector, value=values.tolist())
    if "integer64" in vector.classes:
        values.view(np.int64)[rows] = _NA_INTEGER64
    else:
        values[rows] = np.nan
    return replace(vector, value=values)


def with_values(vector: RObject, rows: Flags, values: RObject) -> RObject | None:
    """A copy with `values` in the flagged rows, or None if they do not fit. The type widens as it does in R."""
    if values.kind == "null" or (values.is_number and np.isnan(values.numbers).all()):
        return with_missing(vector, rows)
    if len(values.value) != rows.sum() or not (values.is_number or values.kind == "text"):
        return None
    if vector.kind == "text":
        texts = np.array(vector.value, dtype=object)
        texts[rows] = _level_names(values)
        return replace(vector, value=texts.tolist())
    numbers = vector.numbers.copy()
    if "factor" in vector.classes:
        codes: dict[str | None, float] = {level: code for code, level in enumerate(vector.attribute("levels").texts, 1)}
        codes[None] = np.nan
        names = _level_names(values)
        if not set(names) <= set(codes):
            return None
        numbers[rows] = [codes[name] for name in names]
    elif values.is_number and "factor" not in values.classes:
        numbers[rows] = values.numbers
    else:
        return None
    return replace(vector, kind=_narrowest_kind(vector.kind, numbers), value=numbers)


def _narrowest_kind(kind: str, numbers: Floats) -> str:
    known = numbers[~np.isnan(numbers)]
    if kind == "logical" and np.isin(known, (0, 1)).all():
        return kind
    if kind == "integer" and ((known == np.floor(known)) & (np.abs(known) <= _LARGEST_INTEGER)).all():
        return kind
    return "double"


def _level_names(values: RObject) -> list[str | None]:
    return [None if pd.isna(value) else level_label(value) for value in to_series(values).tolist()]

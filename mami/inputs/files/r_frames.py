"""R's data frames and matrices as pandas frames."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.inputs.files.labels import apply_labels
from mami.inputs.files.r_format import NULL, RObject, malformed
from mami.inputs.table import frame_names, level_label

_SECONDS = {"Date": 86400, "POSIXct": 1}
_LAST_SECOND = 2.5e11  # the year 9892

Vectors = dict[str, RObject]


def is_table(found: RObject) -> bool:
    is_matrix = found.is_number and len(found.attribute("dim").numbers) == 2
    return is_matrix or (found.kind == "list" and "data.frame" in found.classes)


def matrix_values(matrix: RObject) -> Floats:
    shape = matrix.attribute("dim").numbers
    sound = len(shape) == 2 and ((shape >= 0) & (shape <= len(matrix.numbers)) & (shape == np.floor(shape))).all()
    if not (sound and shape[0] * shape[1] == len(matrix.numbers)):
        raise malformed("a matrix is empty or does not match its dimensions")
    return matrix.numbers.reshape(shape.astype(int), order="F")


def matrix_names(matrix: RObject, axis: int) -> list[str]:
    """The names of the rows (axis 0) or columns (axis 1); empty if there are none."""
    both = matrix.attribute("dimnames").elements
    names = both[axis].texts if len(both) == 2 else []
    return names if len(names) == matrix_values(matrix).shape[axis] else []


def table_vectors(table: RObject, notes: list[str]) -> Vectors:
    """The columns by name, all of one length. A matrix inside a frame gives one for each of its own."""
    columns = []
    for name, column in zip(table.names, table.elements, strict=True) if table.kind == "list" else [("", table)]:
        if is_table(column) and column.is_number:
            columns += _matrix_vectors(name, column)
        elif column.is_number or column.kind == "text":
            columns.append((name, column))
        else:
            notes.append(f"Column {name!r} holds lists or other R objects, and was left out.")
    frame_names(pd.DataFrame(columns=[name for name, _ in columns]))
    if len({len(column.value) for _, column in columns}) != 1:
        raise malformed("a data frame has no columns, or columns of unlike length")
    return dict(columns)


def _matrix_vectors(name: str, matrix: RObject) -> list[tuple[str, RObject]]:
    values = matrix_values(matrix)
    parts = matrix_names(matrix, 1) or [f"{'' if name else 'V'}{place + 1}" for place in range(values.shape[1])]
    names = parts if not name else [name] if len(parts) == 1 else [f"{name}.{part}" for part in parts]
    return [(own, RObject(matrix.kind, column)) for own, column in zip(names, values.T, strict=True)]


def to_frame(vectors: Vectors) -> pd.DataFrame:
    return pd.DataFrame({name: to_series(vector) for name, vector in vectors.items()})


def to_labelled_frame(vectors: Vectors, notes: list[str]) -> pd.DataFrame:
    """As `to_frame`, with the value labels that haven brings from Stata and SPSS."""
    columns = {}
    for name, vector in vectors.items():
        columns[name] = to_series(vector)
        codes = vector.attribute("labels")
        if (
            "haven_labelled" in vector.classes
            and vector.is_number
            and codes.is_number
            and "factor" not in vector.classes
        ):
            labels = dict(zip(codes.numbers.tolist(), codes.names, strict=True))
            columns[name] = apply_labels(name, columns[name], labels, notes)
    return pd.DataFrame(columns)


def to_series(vector: RObject) -> pd.Series:
    if vector.kind == "text":
        return pd.Series(np.array([np.nan if text is None else text for text in vector.value], dtype=object))
    classes, values = vector.classes, vector.numbers
    if "factor" in classes:
        return _factor(vector)
    if "integer64" in classes:  # whole numbers kept in the bits of doubles
        whole = np.ascontiguousarray(values).view(np.int64)
        return pd.Series(whole).mask(whole == -(2**63))
    values = np.where(np.isnan(values) | _declared_missing(vector), np.nan, values)  # R's NA is a signalling NaN
    if unit := next((_SECONDS[name] for name in classes if name in _SECONDS), None):
        known = np.abs(values) < _LAST_SECOND / unit
        moments = (np.where(known, values, 0) * unit * 1000).round().astype(np.int64).astype("datetime64[ms]")
        return pd.Series(moments).where(known)
    gaps = np.isnan(values)
    if vector.kind == "logical":
        return pd.Series(pd.arrays.BooleanArray(values != 0, gaps) if gaps.any() else values != 0)
    return pd.Series(values.astype(np.int64) if vector.kind == "integer" and not gaps.any() else values)


def _declared_missing(vector: RObject) -> np.ndarray:
    """SPSS's user-defined missing values, which haven keeps as attributes and R counts as NA."""
    values, ends = vector.numbers, vector.attribute("na_range").numbers
    missing = np.isin(values, vector.attribute("na_values").numbers)
    return missing | ((ends[0] <= values) & (values <= ends[1])) if len(ends) == 2 else missing


def _factor(vector: RObject) -> pd.Series:
    levels, codes = vector.attribute("levels").texts, vector.numbers
    known = codes[~np.isnan(codes)]
    if len(set(levels)) < len(levels) or not ((known >= 1) & (known <= len(levels))).all():
        raise malformed("a factor does not match its levels")
    positions = np.where(np.isnan(codes), 0, codes).astype(np.int64) - 1
    return pd.Series(pd.Categorical.from_codes(positions, levels, ordered="ordered" in vector.classes))


def with_values(vector: RObject, rows: np.ndarray, values: RObject = NULL) -> RObject:
    """A copy with `values` in the flagged rows, or NA if there are none. The type widens as it does in R."""
    blank = values.kind == "null" or (values.is_number and np.isnan(values.numbers).all())
    if not blank and (len(values.value) != rows.sum() or not (values.is_number or values.kind == "text")):
        raise malformed("the imputed values do not match the gaps in the data")
    if vector.kind == "text":
        texts = np.array(vector.value, dtype=object)
        texts[rows] = None if blank else _labels(values)
        return replace(vector, value=texts.tolist())
    numbers = vector.numbers.copy()
    if blank:
        numbers[rows] = np.nan
    elif "factor" in vector.classes:
        codes = {level: code for code, level in enumerate(vector.attribute("levels").texts, 1)}
        numbers[rows] = [np.nan if label is None else codes.get(label, 0) for label in _labels(values)]
    elif values.is_number:
        numbers[rows] = values.numbers
    else:
        raise malformed("text was imputed for a column of numbers")
    known = numbers[~np.isnan(numbers)]
    is_whole = ((known == np.floor(known)) & (np.abs(known) < 2**31)).all()
    fits = np.isin(known, (0, 1)).all() if vector.kind == "logical" else is_whole
    return replace(vector, kind=vector.kind if fits else "double", value=numbers)


def _labels(values: RObject) -> list[str | None]:
    return [None if pd.isna(value) else level_label(value) for value in to_series(values).tolist()]

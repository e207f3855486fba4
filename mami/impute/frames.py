"""What all imputers share: the check of the data going in, and the frames coming out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.errors import MamiError, listing
from mami.inputs.imputations import ImputedData, Recipe
from mami.inputs.table import Column, Table

DATE_ADVICE = "To use a date, turn it into a number, such as days since the start: (column - column.min()).dt.days."


def checked_frame(argument: str, data: object) -> pd.DataFrame:
    """A copy of the caller's data."""
    if isinstance(data, np.ndarray) and data.ndim == 2:
        data = pd.DataFrame(data, columns=[f"V{number + 1}" for number in range(data.shape[1])])
    if not isinstance(data, pd.DataFrame):
        raise MamiError(f"{argument} must be one data frame with gaps, not a {type(data).__name__}.")
    if data.empty:
        raise MamiError(f"{argument} is empty: it has {data.shape[0]} rows and {data.shape[1]} columns.")
    return data.copy()


def refuse_infinite(table: Table, names: Sequence[str]) -> None:
    if infinite := [name for name in names if np.isinf(table[name].values).any()]:
        raise MamiError(f"There are infinite values in {listing(infinite)}. Correct them, or make them missing.")


def observed(column: Column) -> Floats:
    return column.values[~np.isnan(column.values)]


def has_gaps(column: Column) -> bool:
    return bool(np.isnan(column.values).any())


def is_constant(column: Column) -> bool:
    """Whether there are under two different observed values."""
    values = observed(column)
    return values.size == 0 or bool(values.min() == values.max())


def is_identifier(column: Column) -> bool:
    """Labels, over half of which are distinct."""
    values = observed(column)
    return column.kind in ("text", "category") and np.unique(values).size > max(values.size / 2, 2)


def is_row_number(column: Column) -> bool:
    """Whole numbers that run on without a gap or a repeat, in any order."""
    return not column.levels and bool((np.diff(np.sort(column.values)) == 1).all())


def is_binary(column: Column) -> bool:
    """Two whole numbers and nothing else, such as 0 and 1."""
    values = np.unique(observed(column))
    return not column.levels and values.size == 2 and bool((values == np.round(values)).all())


def filled(column: Column, gaps: Any, values: Any) -> Column:
    """The column with values put into its gaps. Integers become real if those values are not whole."""
    complete = column.values.copy()
    complete[gaps] = values
    fractional = column.kind == "integer" and bool((complete[gaps] % 1 > 0).any())
    return Column(complete, "real" if fractional else column.kind, column.levels)


def as_imputations(
    original: pd.DataFrame,
    table: Table,
    completed: Sequence[Table],
    notes: Sequence[str],
    seed: int,
    recipe: Recipe | None,
) -> ImputedData:
    """Completed tables as frames with the index, columns and types of the original."""
    frames = [original.copy() for _ in completed]
    for position, (name, column) in enumerate(table.items()):
        if has_gaps(column):
            series, gaps = original.iloc[:, position], np.isnan(column.values)
            for frame, complete in zip(frames, completed, strict=True):
                frame.isetitem(position, _filled_series(series, gaps, complete[name]))
    return ImputedData(frames, original, tuple(notes), seed, recipe)


def _filled_series(series: pd.Series, gaps: Any, column: Column) -> pd.Series:
    rows = np.flatnonzero(gaps & ~np.isnan(column.values))
    if rows.size == 0:
        return series.copy()
    drawn: Any = column.values[rows]
    if isinstance(series.dtype, pd.CategoricalDtype):
        drawn = pd.Categorical.from_codes(drawn.astype(np.int64), dtype=series.dtype)
    elif column.levels:
        drawn = np.fromiter(column.levels, dtype=object)[drawn.astype(np.int64)]
    elif column.kind != "real":
        drawn = drawn.astype(bool if column.kind == "logical" else np.int64)
    elif series.dtype.kind == "f":
        drawn = drawn.astype(getattr(series.dtype, "numpy_dtype", series.dtype))
    elif series.dtype.kind in "iu":
        series = series.astype("double[pyarrow]" if isinstance(series.dtype, pd.ArrowDtype) else "Float64")
    values = series.array.copy()
    values[rows] = drawn
    return pd.Series(values, index=series.index, dtype=series.dtype)

"""The check of the frame going into an imputer, and the frames coming out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Flags, Ints
from mami.errors import MamiError
from mami.impute.columns import is_incomplete
from mami.impute.interface import Imputer
from mami.inputs.frames import as_pandas
from mami.inputs.imputations import ImputedData
from mami.inputs.table import Column, Table


def checked_frame(argument: str, data: object) -> pd.DataFrame:
    """A copy of the caller's data."""
    data = as_pandas(data)
    if isinstance(data, np.ndarray) and data.ndim == 2:
        data = pd.DataFrame(data, columns=[f"V{number + 1}" for number in range(data.shape[1])])
    if not isinstance(data, pd.DataFrame):
        raise MamiError(f"{argument} must be one data frame, not a {type(data).__name__}.")
    if data.empty:
        raise MamiError(f"{argument} is empty: it has {data.shape[0]} rows and {data.shape[1]} columns.")
    return data.copy()


def impute_frame(imputer: Imputer, original: pd.DataFrame, table: Table, m: int, seed: int) -> ImputedData:
    """Run an imputer on the data that it was prepared for; `table` is `original` as arrays."""
    completion = imputer.run(table, np.arange(len(original)), m, np.random.default_rng(seed), diagnose=True)
    return ImputedData(
        imputations=completed_frames(original, table, completion.tables),
        original=original,
        notes=completion.notes,
        seed=seed,
        _recipe=imputer.recipe,
        r_differences=completion.r_differences,
        _trace=completion.trace,
        _model=imputer.model,
        _known_terms=imputer.known_terms,
        _made=tuple(completion.tables),
    )


def completed_frames(original: pd.DataFrame, table: Table, completed: Sequence[Table]) -> list[pd.DataFrame]:
    """Completed tables as frames with the index, columns and types of the original."""
    frames = [original.copy() for _ in completed]
    for position, (name, column) in enumerate(table.items()):
        if not is_incomplete(column):
            continue
        series = original.iloc[:, position]
        missing = np.isnan(column.values)
        for frame, complete in zip(frames, completed, strict=True):
            frame.isetitem(position, _filled_series(series, missing, complete[name]))
    return frames


def resampled_frame(original: pd.DataFrame, whole: Table, table: Table, rows: Ints) -> pd.DataFrame:
    """`table` with the original's types. It holds the `rows` of `whole`, except that groups may have new labels."""
    frame = original.iloc[rows].copy()
    if not np.array_equal(rows, np.arange(len(original))):
        frame = frame.reset_index(drop=True)
    for position, (name, column) in enumerate(table.items()):
        values = whole[name].values
        if not np.array_equal(column.values, values[rows], equal_nan=True):
            order = np.argsort(values)
            holders = order[np.searchsorted(values[order], column.values)]
            frame.isetitem(position, original.iloc[holders, position].set_axis(frame.index))
    return frame


def frame_like(frame: pd.DataFrame, whole: Table, table: Table) -> pd.DataFrame:
    """`table` as a frame with the columns and types of `frame`, whose own table is `whole` and has the same codes."""
    columns = []
    for position, name in enumerate(whole):
        series = frame.iloc[:, position]
        values = table[name].values
        order = np.argsort(whole[name].values)
        holders = order[np.minimum(np.searchsorted(whole[name].values[order], values), len(order) - 1)]
        taken = series.iloc[holders].reset_index(drop=True)
        new = whole[name].values[holders] != values
        if series.dtype.kind in "iu" and (values[new] % 1 > 0).any():
            taken = taken.astype(np.float64)
        columns.append(_filled_series(taken, new, table[name]))
    return pd.concat(columns, axis=1).set_axis(frame.columns, axis=1)


def _filled_series(series: pd.Series, missing: Flags, column: Column) -> pd.Series:
    rows = np.flatnonzero(missing & ~np.isnan(column.values))
    if rows.size == 0:
        return series.copy()
    drawn: Any = column.values[rows]
    if isinstance(series.dtype, pd.CategoricalDtype):
        drawn = pd.Categorical.from_codes(drawn.astype(np.int64), dtype=series.dtype)
    elif column.levels:
        drawn = np.fromiter(column.levels, dtype=object)[drawn.astype(np.int64)]
    elif column.kind == "logical":
        drawn = drawn.astype(bool)
    elif column.kind == "integer":
        drawn = drawn.astype(np.int64)
        series = _wide_enough(series, drawn)
    elif series.dtype.kind == "f":
        drawn = drawn.astype(getattr(series.dtype, "numpy_dtype", series.dtype))
    elif series.dtype.kind in "iu":
        series = with_real_type(series)
    values = series.array.copy()
    values[rows] = drawn
    return pd.Series(values, index=series.index, dtype=series.dtype)


def _wide_enough(series: pd.Series, drawn: Ints) -> pd.Series:
    """A narrow or unsigned type of whole numbers may not hold what was drawn."""
    if series.dtype.kind not in "iu":
        return series
    held = np.iinfo(getattr(series.dtype, "numpy_dtype", series.dtype))
    if held.min <= drawn.min() and drawn.max() <= held.max:
        return series
    return series.astype("Int64")


def with_real_type(series: pd.Series) -> pd.Series:
    """Whole numbers that may be missing, in the matching type for fractions."""
    if isinstance(series.dtype, pd.ArrowDtype):
        return series.astype("double[pyarrow]")
    return series.astype("Float64")

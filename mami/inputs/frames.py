"""Tables of polars and Arrow as pandas frames, with their integers exact and their categories in order."""

from typing import Any, Protocol

import pandas as pd


class ArrowStream(Protocol):
    """A table of polars, pyarrow or another library that speaks Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


def as_pandas(source: Any) -> Any:
    """A table of polars or Arrow as a pandas frame, and Arrow dictionaries as categories; anything else as it is."""
    if isinstance(source, pd.DataFrame):
        return _without_dictionaries(source)
    library = type(source).__module__.partition(".")[0]
    kind = type(source).__name__
    if library == "polars" and kind in ("DataFrame", "LazyFrame"):
        return pd.DataFrame({series.name: _polars_column(series) for series in source.lazy().collect().get_columns()})
    if library == "polars" and kind == "Series":
        return _polars_column(source).rename(source.name or None)
    if library == "pyarrow" and kind == "RecordBatchReader":
        return _from_arrow(source.read_all())
    if library == "pyarrow" and kind in ("Table", "RecordBatch"):
        return _from_arrow(source)
    return source


def _without_dictionaries(frame: pd.DataFrame) -> pd.DataFrame:
    """The levels keep the dictionary's order, as they do in R."""
    for position, dtype in enumerate(frame.dtypes):
        if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
            frame = frame.copy(deep=False)
            frame.isetitem(position, frame.iloc[:, position].array.__arrow_array__().to_pandas().array)
    return frame


def _from_arrow(table: Any) -> pd.DataFrame:
    import pyarrow as pa

    # By default, integers beside a missing value would become floats.
    nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    return table.to_pandas(types_mapper=nullable.get)


def _polars_column(series: Any) -> pd.Series:
    """Without polars' own `to_pandas`, which needs pyarrow and turns integers beside a missing value into floats."""
    import polars as pl

    dtype = series.dtype
    if dtype == pl.Enum:
        return pd.Series(pd.Categorical(series.to_list(), dtype.categories.to_list(), ordered=True))
    if dtype == pl.Categorical:
        return pd.Series(pd.Categorical(series.to_list()))  # polars, too, orders these as text
    if dtype == pl.UInt64:
        return pd.Series(series.to_list(), dtype="UInt64")
    is_long = dtype.is_signed_integer() and dtype not in (pl.Int8, pl.Int16, pl.Int32, pl.Int64)
    if is_long or dtype.is_nested():
        return pd.Series(series.to_list(), dtype=object)
    if dtype.is_integer() and series.null_count():
        return pd.Series(series.to_list(), dtype="Int64")
    if dtype == pl.Boolean and series.null_count():
        return pd.Series(series.to_list(), dtype="boolean")
    return pd.Series(series.to_numpy())

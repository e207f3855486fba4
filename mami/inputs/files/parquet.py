"""Parquet files."""

from typing import Any

import pandas as pd

from mami.checks import column_names
from mami.errors import MamiError, import_extra
from mami.inputs.files import limits
from mami.inputs.files.labels import typed_column
from mami.inputs.files.numerals import EXACT_WHOLE, whole_numbers
from mami.inputs.files.options import Options
from mami.inputs.table import frame_names


def read_parquet(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    options.allow_only((), "a Parquet file")
    arrow = import_extra("pyarrow", "files", "Reading Parquet")
    parquet = import_extra("pyarrow.parquet", "files", "Reading Parquet")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(content))
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        limits.check_cells(sum(group.num_rows * group.num_columns for group in groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups), "The unpacked size")
        table = file.read(use_threads=False)
        frame = table.to_pandas(use_threads=False)
    except MamiError:
        raise
    except arrow.ArrowNotImplementedError as error:
        raise MamiError(f"This Parquet file cannot be read ({error}). Save it with plain columns.") from error
    except (arrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise limits.damaged("Parquet file", error) from error
    # A named index is data, such as an identifier; an unnamed one is row numbers.
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)
    frame = frame.reset_index(drop=True).set_axis([str(name) for name in frame.columns], axis=1)
    for name, stored in zip(table.column_names, table.columns, strict=True):
        is_decimal = arrow.types.is_decimal(stored.type) and stored.type.scale == 0
        was_rounded = arrow.types.is_integer(stored.type) and stored.null_count
        if (is_decimal or was_rounded) and frame.columns.is_unique and name in frame:
            _restore_long_integers(frame, name, stored)
    names = frame_names(frame)
    factors = column_names("factors", options.factors, names)
    for name in names:
        if name in factors or options.na_values.words(name):
            frame[name] = typed_column(frame[name], {}, name in factors, options, notes)
    return frame


def _restore_long_integers(frame: pd.DataFrame, name: str, stored: Any) -> None:
    """Arrow turns whole numbers into floats where some are missing, which would merge long identifiers."""
    if (frame[name].astype(float).abs() >= EXACT_WHOLE).any():
        frame[name] = whole_numbers(stored.to_pylist())

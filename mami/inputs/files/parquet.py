"""Parquet files."""

import pandas as pd

from mami.errors import MamiError, import_extra
from mami.inputs.files import limits
from mami.inputs.files.options import Options


def read_parquet(content: bytes, options: Options) -> pd.DataFrame:
    options.allow_only((), "a Parquet file")
    arrow = import_extra("pyarrow", "files", "Reading Parquet")
    parquet = import_extra("pyarrow.parquet", "files", "Reading Parquet")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(content))
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        limits.check_cells(sum(group.num_rows * group.num_columns for group in groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups), "The unpacked size")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except MamiError:
        raise
    except (arrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise limits.damaged("Parquet file", error) from error
    # A named index is data, such as an identifier; an unnamed one is row numbers.
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    return frame.reset_index(drop=True).set_axis([str(name) for name in frame.columns], axis=1)

"""Stata, SPSS and SAS files."""

from pathlib import Path
from typing import Any

import pandas as pd

from mami.checks import column_names
from mami.errors import MamiError, import_extra
from mami.inputs.files import limits
from mami.inputs.files.labels import apply_labels, to_factor
from mami.inputs.files.options import Options

_READERS = {"Stata": "read_dta", "SPSS": "read_sav", "SAS transport": "read_xport", "SAS": "read_sas7bdat"}
_RECORD = 80  # a transport file is made of records of this many bytes


def read_statistical(file: Path, content: bytes, kind: str, options: Options, notes: list[str]) -> pd.DataFrame:
    options.allow_only(("encoding", "na_values", "factors"), f"a {kind} file")
    frame, about = _load(file, kind, options)
    if kind == "SAS transport":
        _require_whole_transport(content, len(frame), about)
    elif about.number_rows is not None and about.number_rows > len(frame):
        raise limits.damaged(f"{kind} file", f"{len(frame):,} of its {about.number_rows:,} rows are there")
    factors = column_names("factors", options.factors, list(frame.columns))
    columns = {}
    for name, stored in frame.items():
        column = _with_gaps(stored, options)
        labels = about.variable_value_labels.get(name, {})
        labels = {code: label for code, label in labels.items() if code not in options.na_numbers}
        column = to_factor(column, labels) if name in factors else apply_labels(name, column, labels, notes)
        if isinstance(column.dtype, pd.CategoricalDtype) and about.variable_measure.get(name) == "ordinal":
            column = column.cat.as_ordered()
        columns[name] = column
    return pd.DataFrame(columns)


def _load(file: Path, kind: str, options: Options) -> tuple[pd.DataFrame, Any]:
    readstat = import_extra("pyreadstat", "files", f"Reading a {kind} file")
    reader = getattr(readstat, _READERS[kind])
    try:
        _, about = reader(str(file), metadataonly=True, encoding=options.encoding)
        limits.check_cells((about.number_rows or 0) * about.number_columns)
        return reader(str(file), encoding=options.encoding, dates_as_pandas_datetime=True)
    except MamiError:
        raise
    except (readstat.ReadstatError, readstat.PyreadstatError, ValueError, OverflowError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise MamiError(
                f"The text in this {kind} file cannot be decoded. Set the option encoding, for example to 'cp1252'."
            ) from error
        raise limits.damaged(f"{kind} file", error) from error


def _require_whole_transport(content: bytes, rows: int, about: Any) -> None:
    """The format stores no count of rows, but after the last one come only blanks, up to the end of a record."""
    start = content.find(b"HEADER RECORD*******OBS") + _RECORD
    rest = content[start + rows * sum(about.variable_storage_width.values()) :]
    if b"HEADER RECORD*******MEMB" in content[start:]:
        raise MamiError("This SAS transport file holds several data sets. Save the one to analyse in its own file.")
    if len(content) % _RECORD or rest.strip(b" \0"):
        raise limits.damaged("SAS transport file", "it ends inside a row")


def _with_gaps(column: pd.Series, options: Options) -> pd.Series:
    """These programs store missing text as blanks, and pyreadstat gives whole numbers with gaps as objects."""
    content = pd.api.types.infer_dtype(column, skipna=True)
    if content == "string":
        column = column.str.strip()
        return column.mask(column.isin(["", *options.na_values]))
    if content in ("integer", "integer-na", "floating", "mixed-integer-float", "empty"):
        column = pd.to_numeric(column)
        return column.mask(column.isin(options.na_numbers))
    return column

"""Stata, SPSS and SAS files."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.checks import column_names
from mami.errors import MamiError, import_extra
from mami.inputs.dates import SECONDS_A_DAY, to_dates, to_durations
from mami.inputs.files import limits
from mami.inputs.files.formats import Format
from mami.inputs.files.labels import typed_column
from mami.inputs.files.options import Options


@dataclass(frozen=True)
class _Calendar:
    """How a program counts time, and the patterns of the display formats that mark such a count."""

    origin: str
    dates: str
    moments: str
    durations: str
    date_seconds: float = SECONDS_A_DAY
    clock_seconds: float = 1


_WIDTH = r"[0-9]*\.?[0-9]*"
_STATA = _Calendar(
    origin="1960-01-01",
    dates=r"%-?t?d.*",
    moments=r"%-?t[cC].*",
    durations=r"%-?t[cC](?:[Hh]{2}|MM|mm|SS|ss|\.?s+|[aApP]\.?[mM]\.?|[:._])+",
    clock_seconds=0.001,
)
_SPSS = _Calendar(
    origin="1582-10-14",
    dates=rf"([AEJS]?DATE|QYR|MOYR|WKYR){_WIDTH}",
    moments=rf"(DATETIME|YMDHMS){_WIDTH}",
    durations=rf"[DM]?TIME{_WIDTH}",
    date_seconds=1,
)
_SAS = _Calendar(
    origin="1960-01-01",
    dates=(
        r"(DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY|WEEK[UVW]|WORDDAT[EX]|YEAR|YYMON"
        r"|(MMDDYY|DDMMYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYWEEK[UVW]|(IS|ND|E|B)8601DA|NLDATE[A-Z]*|PDJUL[GI]"
        rf"|[A-Z]{{3}}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|HDATE|HEBDATE){_WIDTH}"
    ),
    moments=(
        r"(DATETIME|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|DATEAMPM|MDYAMPM|(IS|ND|E|B)8601(D[TNXZ]|LX)|NLDATM[A-Z]*"
        rf"|[A-Z]{{3}}DFDT){_WIDTH}"
    ),
    durations=rf"(TIME|HHMM|HOUR|MMSS|TOD|TIMEAMPM|NLTIM(E|AP)|(IS|ND|E|B)8601(T[MXZ]|LZ)){_WIDTH}",
)
# Stata also counts months, quarters and half-years from 1960, and weeks of which each year has 52.
_STATA_PERIODS_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}
_MOST_PERIODS = 10**6
_READERS = {
    Format.STATA: ("read_dta", _STATA),
    Format.SPSS: ("read_sav", _SPSS),
    Format.SPSS_PORTABLE: ("read_por", _SPSS),
    Format.SAS_TRANSPORT: ("read_xport", _SAS),
    Format.SAS: ("read_sas7bdat", _SAS),
}
_STATA_WITH_UTF8 = re.compile(rb"<stata_dta><header><release>1(1[89]|[2-9][0-9])")
_NUMBER_CONTENTS = ("integer", "integer-na", "floating", "mixed-integer-float", "empty")
_ORDERED_MEASURE = "ordinal"  # one of SPSS's levels of measurement
_RECORD = 80  # a transport file is made of records of this many bytes

Metadata = Any  # pyreadstat's description of a file


class _UndecodableError(MamiError):
    pass


def read_statistical(file: Path, content: bytes, kind: Format, options: Options, notes: list[str]) -> pd.DataFrame:
    options.allow_only([] if kind is Format.SPSS_PORTABLE else ["encoding"], f"a {kind} file")
    if kind is Format.STATA and options.encoding is None and not _STATA_WITH_UTF8.match(content):
        frame, about = _load_old_stata(file)
    else:
        frame, about = _load(file, kind, options.encoding)
    if kind is Format.SAS_TRANSPORT:
        _require_whole_transport(content, len(frame), about)
    elif about.number_rows is not None and about.number_rows > len(frame):
        raise limits.damaged(f"{kind} file", f"{len(frame):,} of its {about.number_rows:,} rows are there")
    factors = column_names("factors", options.factors, list(frame.columns))
    _, calendar = _READERS[kind]
    columns = {}
    for name, stored in frame.items():
        column = _with_times(_with_missing(stored), about.original_variable_types.get(name) or "", calendar)
        column = typed_column(column.rename(name), _labels(name, about), name in factors, options, notes)
        if isinstance(column.dtype, pd.CategoricalDtype) and about.variable_measure.get(name) == _ORDERED_MEASURE:
            column = column.cat.as_ordered()
        columns[name] = column
    return pd.DataFrame(columns)


def _load(file: Path, kind: Format, encoding: str | None) -> tuple[pd.DataFrame, Metadata]:
    readstat = import_extra("pyreadstat", "files", f"Reading a {kind} file")
    function, _ = _READERS[kind]
    reader = getattr(readstat, function)
    # Its own conversion fails on far dates, and wraps durations at 24 hours.
    settings: dict[str, object] = {"disable_datetime_conversion": True}
    if encoding is not None:
        settings["encoding"] = encoding
    outline: dict[str, object] = {"metadataonly": True}
    if kind is Format.SPSS:
        outline["user_missing"] = True
    try:
        _, declared = reader(str(file), **settings, **outline)
        limits.check_cells((declared.number_rows or 0) * declared.number_columns)
        frame, about = reader(str(file), **settings)
    except MamiError:
        raise
    except (readstat.ReadstatError, readstat.PyreadstatError, ValueError, OverflowError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise _UndecodableError(
                f"The text in this {kind} file cannot be decoded. Set the option encoding, for example to 'cp1252'."
            ) from error
        if "not supported" in str(error) or "Unsupported" in str(error):
            raise MamiError(f"This {kind} file cannot be read ({error}). Save the data as CSV.") from error
        raise limits.damaged(f"{kind} file", error) from error
    about.missing_ranges = declared.missing_ranges
    return frame, about


def _load_old_stata(file: Path) -> tuple[pd.DataFrame, Metadata]:
    """Files from before Stata 14 name no encoding. Stata then wrote Western text, but R writes UTF-8 into them."""
    try:
        frame, about = _load(file, Format.STATA, None)
    except _UndecodableError:
        return _load(file, Format.STATA, "utf-8")
    texts = [*frame.columns, *(label for labels in about.value_labels.values() for label in labels.values())]
    for _, column in frame.select_dtypes(exclude="number").items():
        texts += [value for value in column.unique() if isinstance(value, str)]
    western = " ".join(texts)
    try:
        is_utf8 = western.encode("cp1252").decode("utf-8") != western
    except UnicodeError:
        is_utf8 = False
    if is_utf8:
        return _load(file, Format.STATA, "utf-8")
    return frame, about


def _require_whole_transport(content: bytes, rows: int, about: Metadata) -> None:
    """The format stores no count of rows, but after the last one come only blanks, up to the end of a record."""
    start = content.find(b"HEADER RECORD*******OBS") + _RECORD
    rest = content[start + rows * sum(about.variable_storage_width.values()) :]
    if b"HEADER RECORD*******MEMB" in content[start:]:
        raise MamiError("This SAS transport file holds several data sets. Save the one to analyse in its own file.")
    if len(content) % _RECORD or rest.strip(b" \0"):
        raise limits.damaged("SAS transport file", "it ends inside a row")


def _with_missing(column: pd.Series) -> pd.Series:
    """These programs store missing text as blanks, and pyreadstat gives incomplete whole numbers as objects."""
    content = pd.api.types.infer_dtype(column, skipna=True)
    if content == "string":
        column = column.str.strip()
        return column.mask(column == "")
    if content in _NUMBER_CONTENTS:
        return pd.to_numeric(column)
    return column


def _with_times(column: pd.Series, display: str, calendar: _Calendar) -> pd.Series:
    if not pd.api.types.is_numeric_dtype(column):
        return column
    counts = column.to_numpy(dtype=np.float64)
    if re.fullmatch(calendar.durations, display, re.IGNORECASE):
        return to_durations(counts * calendar.clock_seconds)
    if re.fullmatch(calendar.dates, display, re.IGNORECASE):
        return to_dates(counts * calendar.date_seconds, calendar.origin)
    if re.fullmatch(calendar.moments, display, re.IGNORECASE):
        return to_dates(counts * calendar.clock_seconds, calendar.origin)
    period = re.match(r"%-?t([wmqh])", display)
    if period:
        return _first_days(counts, _STATA_PERIODS_A_YEAR[period[1]])
    return column


def _first_days(counts: Floats, periods_a_year: int) -> pd.Series:
    """The date on which each of Stata's periods starts."""
    is_known = np.abs(counts) < _MOST_PERIODS
    years, periods = np.divmod(np.where(is_known, counts, 0).astype(np.int64), periods_a_year)
    january = np.datetime64(_STATA.origin, "M") + 12 * years
    if periods_a_year == _STATA_PERIODS_A_YEAR["w"]:
        starts = january.astype("datetime64[D]") + 7 * periods
    else:
        starts = january + periods * (12 // periods_a_year)
    return pd.Series(starts.astype("datetime64[ms]")).where(is_known)


def _labels(name: str, about: Metadata) -> dict[Any, str]:
    """The column's value labels, without those of SPSS's codes for missing, which are no levels."""
    ranges = about.missing_ranges.get(name, [])
    return {
        code: label
        for code, label in about.variable_value_labels.get(name, {}).items()
        if not any(type(code) is type(ends["lo"]) and ends["lo"] <= code <= ends["hi"] for ends in ranges)
    }

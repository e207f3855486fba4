"""Dates and durations: from the counts that programs store, from text, and as days for a formula."""

import datetime
import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.errors import MamiError
from mami.inputs.table import Column

SECONDS_A_DAY = 86400
UNIX_ORIGIN = "1970-01-01"

_MOST_MILLISECONDS = 2.0**62
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DATE = re.compile(
    r"(?P<day>\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(?:\d\d){1,2}"
    rf"|\d\d?[-./ ]{{0,2}}{_MONTH}[-/ ]?(?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}})(?:[ T:,]+(?P<clock>\d\d?:\d\d.*))?",
    re.IGNORECASE,
)
_ISO_LINES = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?\n)*+")
_DURATION = re.compile(r"-?\d+ days?\b.*")  # as pandas prints one, and a saved result keeps it
_YEAR_DIGITS = 4
_ORIGIN = datetime.datetime.fromisoformat(UNIX_ORIGIN)


def to_durations(seconds: Floats) -> pd.Series:
    """Durations to the millisecond, which reaches far beyond the year 9999; pandas' nanoseconds end in 2262."""
    known = np.abs(seconds) < _MOST_MILLISECONDS / 1000
    milliseconds = np.round(np.where(known, seconds, 0) * 1000).astype(np.int64)
    return pd.Series(np.where(known, milliseconds.astype("timedelta64[ms]"), np.timedelta64("NaT")))


def to_dates(seconds: Floats, origin: str = UNIX_ORIGIN) -> pd.Series:
    return pd.Series(np.datetime64(origin, "ms") + to_durations(seconds).to_numpy())


def looks_like_date(label: str) -> bool:
    return _DATE.fullmatch(label.strip()) is not None


def is_duration(column: Column) -> bool:
    return column.kind == "date" and any(_is_duration(level) for level in column.levels[:1])


def is_date(column: Column) -> bool:
    """Whether the column holds dates, stored as such or as text in most of its rows."""
    if column.kind == "date":
        return not is_duration(column)
    if column.kind != "text":
        return False
    codes = column.codes[column.codes >= 0]
    return bool(2 * _dates_among(column.levels)[codes].sum() > len(codes))


def days(name: str, column: Column) -> Floats:
    """Dates as days since 1 January 1970, and durations as their days. NaN is missing."""
    seconds = _level_seconds(name, column.levels)
    codes = column.codes
    values = np.append(seconds, np.nan)[codes] / SECONDS_A_DAY
    unread = np.flatnonzero(np.isnan(values) & (codes >= 0))
    if len(unread):
        label = str(column.levels[codes[unread[0]]])
        raise MamiError(
            f"Column {name!r} has {label!r} in row {unread[0] + 1}, which is no date. Correct it, or if it means "
            f"missing, read the file with na_values={ {name: [label]} }."
        )
    return values


def text_seconds(name: str, labels: Sequence[str]) -> Floats:
    """Dates as text, in seconds since 1970; NaN for a label that is no date.

    Where the day and the month are both numbers, their order is the only one under which all labels are dates.
    Raises if both orders fit, if the labels need different orders, or if a year lacks its century.
    """
    if _ISO_LINES.fullmatch("\n".join([*labels, ""])):
        try:
            return np.array(labels, dtype="datetime64[ms]").astype(np.float64) / 1000
        except ValueError:  # such as 30 February, which is found below
            pass
    matches = [_DATE.fullmatch(label.strip()) for label in labels]
    day_first = np.array([_seconds(name, match, day_first=True) for match in matches])
    month_first = np.array([_seconds(name, match, day_first=False) for match in matches])
    only_day_first = np.flatnonzero(~np.isnan(day_first) & np.isnan(month_first))
    only_month_first = np.flatnonzero(np.isnan(day_first) & ~np.isnan(month_first))
    if len(only_day_first) and len(only_month_first):
        raise MamiError(
            f"Column {name!r} has the day first in {labels[only_day_first[0]]!r}, but the month first in "
            f"{labels[only_month_first[0]]!r}. Write all its dates in one order."
        )
    if len(only_month_first):
        return month_first
    in_doubt = np.flatnonzero(np.abs(day_first - month_first) > 0)
    if len(in_doubt) and not len(only_day_first):
        raise _needs_format(name, labels[in_doubt[0]], "whether the day or the month comes first")
    return day_first


def formatted_seconds(labels: Sequence[str], date_format: str) -> Floats:
    """Text in a format of `strptime`, in seconds since 1970; NaN for a label that does not fit."""
    seconds = np.full(len(labels), np.nan)
    for place, label in enumerate(labels):
        try:
            seconds[place] = _since_origin(datetime.datetime.strptime(label, date_format))
        except ValueError:
            continue
    return seconds


def _is_duration(level: object) -> bool:
    return isinstance(level, datetime.timedelta | np.timedelta64) or _DURATION.fullmatch(str(level)) is not None


@functools.lru_cache(maxsize=8)
def _dates_among(levels: tuple[Any, ...]) -> np.ndarray:
    return np.array([looks_like_date(str(level)) for level in levels], dtype=bool)


@functools.lru_cache(maxsize=8)
def _level_seconds(name: str, levels: tuple[Any, ...]) -> Floats:
    """Kept, since every imputation and resample has the same levels."""
    if all(map(_is_duration, levels)):
        return np.array([pd.Timedelta(level).total_seconds() for level in levels])
    return text_seconds(name, [str(level) for level in levels])


def _seconds(name: str, match: re.Match[str] | None, day_first: bool) -> float:
    if match is None:
        return np.nan
    first, second, third = re.findall(r"\d+|[a-z]+", match["day"].lower())
    if first.isdecimal() and len(first) == _YEAR_DIGITS:
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and first.isdecimal()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    if len(year) < _YEAR_DIGITS:
        raise _needs_format(name, match[0], "the century, nor where the year stands")
    if month.isalpha():
        month = str(_MONTHS.index(month[:3]) + 1)
    try:
        moment = datetime.datetime(int(year), int(month), int(day))
        if match["clock"]:
            moment = pd.Timestamp(f"{moment.date()} {match['clock']}").to_pydatetime(warn=False)
    except ValueError:
        return np.nan
    return _since_origin(moment)


def _since_origin(moment: datetime.datetime) -> float:
    ahead = moment.utcoffset() or datetime.timedelta()
    return (moment.replace(tzinfo=None) - _ORIGIN - ahead).total_seconds()


def _needs_format(name: str, label: str, unknown: str) -> MamiError:
    example = "%d/%m/%Y"
    numbers = re.fullmatch(r"\d+([-/.])\d+\1(\d+)", label.strip())
    if numbers:
        year = "%Y" if len(numbers[2]) == _YEAR_DIGITS else "%y"
        example = numbers[1].join(["%d", "%m", year])
    return MamiError(
        f"Column {name!r} holds dates such as {label!r}, and its values do not settle {unknown}. Read the file with "
        f"date_format={example!r}, or whichever format is right, or store the column as dates."
    )

"""A file's columns of text that hold dates."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.checks import column_name
from mami.errors import MamiError
from mami.inputs.dates import formatted_seconds, looks_like_date, text_seconds, to_dates
from mami.inputs.files.missing_codes import NO_MATCH
from mami.inputs.files.options import Options
from mami.inputs.table import level_label

_SAMPLE_DATE = pd.Timestamp("2001-11-22")


def with_dates(frame: pd.DataFrame, options: Options, notes: list[str]) -> pd.DataFrame:
    """The table with dates in place of text that `date_format` fits, or that settles its own format.

    Any other text stays as it is, and is refused only by a model that uses it.
    """
    formats = options.date_format
    if isinstance(formats, Mapping):
        formats = {column_name("date_format", name, list(frame.columns)): text for name, text in formats.items()}
    dates = {}
    is_format_used = False
    for name, column in frame.items():
        if column.dtype.kind in "mMb" or isinstance(column.dtype, pd.CategoricalDtype):
            continue
        found = None
        if isinstance(formats, str):
            found = _if_formatted(name, column, formats, notes)
            is_format_used |= found is not None
        elif formats and name in formats:
            found = _in_format(name, column, formats[name], notes)
        if found is None:
            found = _if_settled(name, column)
        if found is not None:
            dates[name] = found
    if isinstance(formats, str) and not is_format_used:
        notes.append(f"date_format={formats!r} fits no column, {NO_MATCH}")
    for name, found in dates.items():
        frame[name] = found.array
    return frame


def _first_label(column: pd.Series) -> str:
    top = column.head(100).dropna()
    if top.empty:
        top = column.dropna()
    return level_label(top.iloc[0]) if len(top) else ""


def _spread(seconds: Floats, codes: np.ndarray) -> pd.Series:
    return to_dates(np.append(seconds, np.nan)[codes])


def _if_settled(name: str, column: pd.Series) -> pd.Series | None:
    if column.dtype.kind in "fiu" or not looks_like_date(_first_label(column)):
        return None
    codes, values = pd.factorize(column)
    try:
        seconds = text_seconds(name, list(map(str, values.tolist())))
    except MamiError:
        return None
    if np.isnan(seconds).any():
        return None
    return _spread(seconds, codes)


def _if_formatted(name: str, column: pd.Series, date_format: str, notes: list[str]) -> pd.Series | None:
    """A format for all columns is meant for those that start with it. Numbers must have all its digits."""
    first = _first_label(column)
    if column.dtype.kind in "fiu" and len(first) != len(_SAMPLE_DATE.strftime(date_format)):
        return None
    if np.isnan(formatted_seconds([first], date_format)[0]):
        return None
    try:
        return _in_format(name, column, date_format, notes)
    except MamiError:
        if column.dtype.kind in "fiu":  # record numbers, of which one happens to fit
            return None
        raise


def _in_format(name: str, column: pd.Series, date_format: str, notes: list[str]) -> pd.Series:
    codes, values = pd.factorize(column)
    labels = list(map(level_label, values.tolist()))
    seconds = formatted_seconds(labels, date_format)
    unread = np.flatnonzero(np.isnan(seconds))
    if len(unread):
        label = labels[unread[0]]
        raise MamiError(
            f"Column {name!r} has {label!r}, which does not fit date_format={date_format!r}. Correct the value or the "
            f"format, or if it means missing, add na_values={ {name: [label]} }."
        )
    if "%y" in date_format and len(labels) and seconds.max() > pd.Timestamp.now().timestamp():
        notes.append(
            f"In column {name!r}, years of two digits up to 68 were read as 2000 to 2068, so that "
            f"{labels[int(seconds.argmax())]!r} lies in the future. If that is wrong, save the years in full."
        )
    return _spread(seconds, codes)

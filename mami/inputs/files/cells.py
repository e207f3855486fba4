"""From columns of raw cells to numbers, flags, dates and text."""

import copy
import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress, repeat
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats, Ints
from mami.checks import column_names
from mami.errors import MamiError, listing
from mami.inputs.dates import to_durations
from mami.inputs.files.grid import Grid, preview, tidy
from mami.inputs.files.numerals import EXACT_WHOLE, Numerals, parse_numerals, whole_numbers
from mami.inputs.files.options import Options
from mami.inputs.quality import MISSING_WORDS, find_words, lookalike_notes, shared_unit
from mami.inputs.summary_rows import MOST_SUMMARY_ROWS, SummaryRows, find_summary_rows, is_summary_label, labelled_rows

_MARK_NAMES = {".": "point", ",": "comma"}
_PLAIN_MISSING = ("", "NA")  # too common to be worth a note
_LEADING_NUMBER = re.compile(r"(-?[0-9]+(?:[.,][0-9]+)?) ?(?:[(\[\N{PLUS-MINUS SIGN}]|\+/?-)")
_DAY_AND_MONTH = re.compile(r"\s*\d\d?([-/.])\d\d?\1\d\d")
_PUNCTUATION = str.maketrans("", "", ".-_")
_DIGITS = re.compile("[-+]?[0-9]{1,40}")


@dataclass(frozen=True)
class RawColumn:
    """A column as its distinct `values`, their text, and each row's position in them."""

    name: str
    codes: Ints
    values: list[Any]
    labels: list[str]
    is_missing: Flags
    numerals: Numerals


@dataclass(frozen=True)
class FileContext:
    """What typing a column must know of its file: the decimal marks that columns prove, and the rows' numbers."""

    options: Options
    separator: str | None
    proven_marks: set[str]
    rows: Sequence[int]


def to_frame(grid: Grid, options: Options, notes: list[str], separator: str | None = None) -> pd.DataFrame:
    """Give each column its type, without the last rows that summarise it. One decimal mark serves the whole file."""
    factors = column_names("factors", options.factors, grid.names)
    columns = list(map(distinct_cells, grid.names, grid.columns))
    summary = None if options.skip == () else summary_rows(columns, [], options, grid.row_labels)
    if summary and summary.certain:
        lines = grid.rows[-summary.count :]
        found = f"Row {lines[0]} holds" if len(lines) == 1 else f"Rows {lines[0]} to {lines[-1]} hold"
        notes.append(f"{found} {summary.description}, which is no data and was skipped. To keep it, give skip=[].")
        grid = grid.without_last(summary.count)
        columns = list(map(distinct_cells, grid.names, grid.columns))
    elif options.skip != () and has_summary_label(columns[:1])[-1]:
        line = grid.rows[-1]
        notes.append(f"Row {line} ({preview(grid.row(-1))}) was read as data. If it is a summary, give skip={line}.")
    columns = [with_codes(column, options) for column in columns]
    context = FileContext(
        options=options, separator=separator, proven_marks=proven_marks(columns, factors), rows=grid.rows
    )
    typed = [to_series(column, column.name in factors, context, notes) for column in columns]
    return pd.DataFrame(dict(enumerate(typed))).set_axis(grid.names, axis=1)


def summary_rows(
    columns: Sequence[RawColumn], numbers: list[Floats], options: Options, row_labels: Sequence[str] = ()
) -> SummaryRows | None:
    """The summary rows of these `columns` and of further ones that are `numbers` already.

    A spreadsheet's mean counts the codes for missing, but a careful user's does not, so both are tried.
    """
    labelled = has_summary_label(columns)
    for row, label in enumerate(row_labels[::-1][:MOST_SUMMARY_ROWS], start=1):
        labelled[-row] |= is_summary_label(label)
    rough = {column.name: _rough_numbers(column, options) for column in columns}
    readings = {name: values for name, values in rough.items() if values is not None}
    found = find_summary_rows([*numbers, *readings.values()], labelled)
    if found is None and options.na_values and readings:
        codes = copy.deepcopy(options.na_values)  # a match in a summary row is not worth recording
        blanked = [np.where(codes.among_numbers(name, values), np.nan, values) for name, values in readings.items()]
        found = find_summary_rows([*numbers, *blanked], labelled)
    return found


def has_summary_label(columns: Sequence[RawColumn]) -> list[bool]:
    return labelled_rows((column.codes, column.labels) for column in columns)


def _rough_numbers(column: RawColumn, options: Options) -> Floats | None:
    """Each row's number, if the column has any. A last cell such as "27.1 (4.0)" counts as its first number."""
    numbers = column.numerals.by_mark[options.decimal or column.numerals.likelier_mark].copy()
    if np.isnan(numbers).all():
        return None
    for code in column.codes[-MOST_SUMMARY_ROWS:]:
        leading = _LEADING_NUMBER.match(column.labels[code])
        if leading:
            numbers[code] = float(leading[1].replace(",", "."))
    return numbers[column.codes]


def with_codes(column: RawColumn, options: Options) -> RawColumn:
    """The column with the cells missing that spell one of the caller's codes."""
    is_code = options.na_values.among_labels(column.name, column.labels)
    if not is_code.any():
        return column
    is_missing = column.is_missing | is_code
    return replace(column, is_missing=is_missing, numerals=parse_numerals(column.values, column.labels, is_missing))


def raw_column(name: str, codes: Ints, values: list[Any]) -> RawColumn:
    """A column from its distinct cells, `values`, in the order in which they first appear."""
    labels = values
    if set(map(type, values)) != {str} or not _are_tidy(values):
        labels = list(map(tidy, values))
    is_missing = np.fromiter(map(MISSING_WORDS.__contains__, map(str.lower, labels)), bool, len(labels))
    numerals = parse_numerals(values, labels, is_missing)
    return RawColumn(name=name, codes=codes, values=values, labels=labels, is_missing=is_missing, numerals=numerals)


def _are_tidy(texts: list[str]) -> bool:
    """A quick look at all at once: whether `tidy` would change nothing."""
    joined = "|".join(["", *texts, ""])
    return joined.isascii() and joined.isprintable() and not any(edge in joined for edge in ("| ", " |", "|'"))


def proven_marks(columns: Sequence[RawColumn], factors: Sequence[str]) -> set[str]:
    marks = [column.numerals.proven_mark for column in columns if column.name not in factors]
    return {mark for mark in marks if mark}


def to_series(column: RawColumn, is_factor: bool, context: FileContext, notes: list[str]) -> pd.Series:
    if is_factor:
        return _as_factor(column, context.options, notes)
    mark = context.options.decimal or _decimal_mark(column, context, notes)
    return _typed(column, mark, context, notes)


def distinct_cells(name: str, cells: Sequence[Any]) -> RawColumn:
    values = list(dict.fromkeys(cells))
    position = dict(zip(values, range(len(values)), strict=True))
    codes = np.fromiter(map(position.__getitem__, cells), np.int64, len(cells))
    return raw_column(name, codes, values)


def _decimal_mark(column: RawColumn, context: FileContext, notes: list[str]) -> str:
    numerals = column.numerals
    proven = context.proven_marks
    mark = numerals.proven_mark
    if mark:
        if mark == "," and (context.separator == "," or "." in proven):
            notes.append(
                f"The commas in column {column.name!r} were read as decimal marks. If they are not, name the column "
                "in the option factors."
            )
        if numerals.doubtful is not None and mark not in column.labels[numerals.doubtful]:
            notes.append(_thousands_note(column.name, column.labels[numerals.doubtful], mark))
        return mark
    if numerals.doubtful is None or not numerals.fits(".") or not numerals.fits(","):
        return numerals.likelier_mark
    label = column.labels[numerals.doubtful]
    own = "," if "," in label else "."
    point_is_usual = ("." in proven and context.separator == ",") or (not proven and context.separator != ";")
    if proven == {own} or (own == "." and point_is_usual):
        return own
    if proven == {"."} or (proven == {","} and context.separator != ","):
        notes.append(_thousands_note(column.name, label, min(proven)))
        return min(proven)
    row = context.rows[int(np.argmax(column.codes == numerals.doubtful))]
    raise MamiError(
        f"Column {column.name!r} has {label!r} in row {row}, where the {_MARK_NAMES[own]} may mark decimals or "
        "thousands. Set the option decimal to '.' or ',', whichever this file uses for decimals."
    )


def _thousands_note(name: str, label: str, mark: str) -> str:
    return (
        f"In column {name!r}, {label!r} was read as {re.sub('[.,]', '', label)}, since other values have a decimal "
        f"{_MARK_NAMES[mark]}. If that is wrong, write all numbers with the same decimal mark."
    )


def _typed(column: RawColumn, mark: str, context: FileContext, notes: list[str]) -> pd.Series:
    numbers = column.numerals.by_mark[mark]
    is_missing = column.is_missing | context.options.na_values.among_numbers(column.name, numbers, mark)
    numbers = np.where(is_missing, np.nan, numbers)
    is_number = ~np.isnan(numbers)
    if (is_number | is_missing).all():
        return _as_numbers(column, numbers)
    present = np.flatnonzero(~is_missing)
    if all(isinstance(column.values[code], datetime.datetime) for code in present):
        return _as_dates(column, is_missing)
    if all(isinstance(column.values[code], datetime.timedelta | datetime.time) for code in present):
        return to_durations(np.array(list(map(_seconds, column.values)))[column.codes])
    if all(column.labels[code].lower() in ("true", "false") for code in present):
        return _as_flags(column, is_missing)
    if datetime.datetime in set(map(type, column.values)):
        notes += _mixed_date_notes(column)
    if context.options.notes_on_text:
        notes += _text_notes(column, is_missing, is_number, context)
    return _as_text(column, is_missing, context.options, notes)


def _mixed_date_notes(column: RawColumn) -> list[str]:
    """A spreadsheet converts the dates that fit its own order of day and month, and leaves the others as text."""
    typed = [value for value in column.values if isinstance(value, str) and _DAY_AND_MONTH.match(value)]
    if not typed:
        return []
    return [
        f"Column {column.name!r} holds some dates as dates and some as text, such as {typed[0]!r}. The spreadsheet may "
        "have swapped day and month in the former: compare them with the source."
    ]


def _text_notes(column: RawColumn, is_missing: Flags, is_number: Flags, context: FileContext) -> list[str]:
    """Notes on text that is nearly numbers."""
    words = find_words(np.where(is_missing[column.codes], -1, column.codes), column.labels, is_number)
    if words:
        found = words.describe(f"row {context.rows[words.row]} of the file")
        return [
            f"Column {column.name!r} {found}, so it was read as text. {words.way_out(column.name)} If the column is "
            "a factor or an identifier, name it in the option factors."
        ]
    unit = shared_unit(list(compress(column.labels, (~is_missing).tolist())))
    if unit:
        return [f"Column {column.name!r} was read as text, since its numbers have the unit {unit!r} beside them."]
    return []


def _spread(values: list[Any], is_missing: Flags, codes: Ints) -> np.ndarray:
    distinct = np.array(values, dtype=object)
    distinct[is_missing] = np.nan
    return distinct[codes]


def _with_none(values: list[Any], is_missing: Flags) -> list[Any]:
    return [None if missing else value for value, missing in zip(values, is_missing, strict=True)]


def _as_numbers(column: RawColumn, numbers: Floats) -> pd.Series:
    if (np.abs(numbers) >= EXACT_WHOLE).any():
        return _as_long_numbers(column, numbers)
    if (numbers == np.floor(numbers)).all():
        return pd.Series(numbers.astype(np.int64)[column.codes])
    return pd.Series(numbers[column.codes])


def _as_long_numbers(column: RawColumn, numbers: Floats) -> pd.Series:
    """Identifiers keep every digit: as integers, or as text where a later step through floats would merge them."""
    is_missing = np.isnan(numbers)
    digits = [column.labels[code] for code in np.flatnonzero(~is_missing)]
    if not all(map(_DIGITS.fullmatch, digits)):
        return pd.Series(numbers[column.codes])
    if len(np.unique(numbers[~is_missing])) < len(set(digits)):
        return pd.Series(_spread(column.labels, is_missing, column.codes))
    distinct = whole_numbers(_with_none(column.labels, is_missing))
    return distinct.take(column.codes).reset_index(drop=True)


def _as_dates(column: RawColumn, is_missing: Flags) -> pd.Series:
    dates = pd.Series(_spread(column.values, is_missing, column.codes)).infer_objects()
    if dates.dtype == object:  # beyond the years that nanoseconds reach
        moments = np.array(_with_none(column.values, is_missing), dtype="datetime64[us]")
        return pd.Series(moments[column.codes])
    return dates


def _seconds(value: object) -> float:
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return np.nan


def _as_flags(column: RawColumn, is_missing: Flags) -> pd.Series:
    flags = np.array([label.lower() == "true" for label in column.labels])[column.codes]
    if is_missing.any():
        return pd.Series(pd.arrays.BooleanArray(flags, is_missing[column.codes]))
    return pd.Series(flags)


def _as_text(column: RawColumn, is_missing: Flags, options: Options, notes: list[str]) -> pd.Series:
    """Among words, "Na" may be sodium, and "-" is a result if "+" is one."""
    real = "Na|Nan"
    if any(map(str.startswith, column.labels, repeat("+"))):
        real += r"|[-\N{EN DASH}]+"
    is_missing = is_missing.copy()
    spellings = []
    for code in np.flatnonzero(column.is_missing):
        label = column.labels[code]
        if label in (*_PLAIN_MISSING, *options.na_values.words(column.name)):
            continue
        is_missing[code] = re.fullmatch(real, label) is None
        if is_missing[code]:
            spellings.append(label)
    if spellings:
        notes.append(f"In column {column.name!r}, {listing(dict.fromkeys(spellings))} was read as missing.")
    levels = set(compress(column.labels, (~is_missing).tolist()))
    if options.notes_on_text and _may_look_alike(levels):
        notes += lookalike_notes(column.name, sorted(levels))
    return pd.Series(_spread(column.labels, is_missing, column.codes))


def _may_look_alike(levels: set[str]) -> bool:
    """A quick look, for columns with a new text in each row."""
    joined = "\0".join(levels)
    if not joined.isascii():
        return True
    plain = "".join(joined.lower().translate(_PUNCTUATION).split())
    return joined.count("\0") >= len(levels) or len(set(plain.split("\0"))) < len(levels)


def _as_factor(column: RawColumn, options: Options, notes: list[str]) -> pd.Series:
    """Levels as written: numbers by size, then words."""
    mark = options.decimal or column.numerals.likelier_mark
    numbers = column.numerals.by_mark[mark]
    is_missing = column.is_missing | options.na_values.among_numbers(column.name, numbers, mark)
    text = _as_text(column, is_missing, options, notes)
    sizes = dict(zip(column.labels, np.where(np.isnan(numbers), np.inf, numbers), strict=True))
    levels = sorted(text.dropna().unique(), key=lambda label: (sizes[label], label))
    return pd.Series(pd.Categorical(text, levels))

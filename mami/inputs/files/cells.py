"""From columns of raw cells to numbers, flags, dates and text."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats, Ints
from mami.checks import column_names
from mami.errors import MamiError, listing
from mami.inputs.files.grid import Grid, tidy
from mami.inputs.files.numerals import Numerals, parse_numerals
from mami.inputs.files.options import Options
from mami.inputs.quality import MISSING_WORDS, find_mixture, lookalike_notes, shared_unit

_MARK_NAMES = {".": "point", ",": "comma"}
_PLAIN_GAPS = ("", "NA")  # too common to be worth a note
_EXACT_WHOLE = 2**53
_TIDY = re.compile("[!-~]*")


@dataclass(frozen=True)
class _Cells:
    """A column as its distinct `values`, their text, and each row's position in them."""

    name: str
    codes: Ints
    values: list[Any]
    labels: list[str]
    is_gap: Flags
    numerals: Numerals


def to_frame(grid: Grid, options: Options, notes: list[str], separator: str | None = None) -> pd.DataFrame:
    """Give each column its type. The decimal mark is settled for the file as a whole."""
    factors = column_names("factors", options.factors, grid.names)
    columns = [_distinct(name, cells, options) for name, cells in zip(grid.names, grid.columns, strict=True)]
    proven = {mark for column in columns if column.name not in factors and (mark := column.numerals.proven_mark)}
    typed = []
    for column in columns:
        if column.name in factors:
            typed.append(_as_factor(column, options, notes))
            continue
        mark = options.decimal or _decimal_mark(column, proven, separator, grid.rows, notes)
        typed.append(_typed(column, column.numerals.by_mark[mark], options, grid.rows, notes))
    return pd.DataFrame(dict(enumerate(typed))).set_axis(grid.names, axis=1)


def _distinct(name: str, cells: Sequence[Any], options: Options) -> _Cells:
    values = list(dict.fromkeys(cells))
    position = dict(zip(values, range(len(values)), strict=True))
    codes = np.fromiter(map(position.__getitem__, cells), np.int64, len(cells))
    is_tidy = set(map(type, values)) == {str} and _TIDY.fullmatch("".join(values))
    labels = values if is_tidy else list(map(tidy, values))
    is_gap = np.fromiter(map(MISSING_WORDS.__contains__, map(str.lower, labels)), bool, len(labels))
    if options.na_values:
        is_gap |= [label in options.na_values for label in labels]
    return _Cells(name, codes, values, labels, is_gap, parse_numerals(values, labels, is_gap))


def _decimal_mark(column: _Cells, proven: set[str], separator: str | None, rows: list[int], notes: list[str]) -> str:
    numerals = column.numerals
    if mark := numerals.proven_mark:
        if mark == "," and (separator == "," or "." in proven):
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
    point_is_usual = ("." in proven and separator == ",") or (not proven and separator != ";")
    if proven == {own} or (own == "." and point_is_usual):
        return own
    if proven == {"."} or (proven == {","} and separator != ","):
        notes.append(_thousands_note(column.name, label, min(proven)))
        return min(proven)
    row = rows[int(np.argmax(column.codes == numerals.doubtful))]
    raise MamiError(
        f"Column {column.name!r} has {label!r} in row {row}, where the {_MARK_NAMES[own]} may mark decimals or "
        "thousands. Set the option decimal to '.' or ',', whichever this file uses for decimals."
    )


def _thousands_note(name: str, label: str, mark: str) -> str:
    return (
        f"In column {name!r}, {label!r} was read as {re.sub('[.,]', '', label)}, since other values have a decimal "
        f"{_MARK_NAMES[mark]}. If that is wrong, write all numbers with the same decimal mark."
    )


def _typed(column: _Cells, numbers: Floats, options: Options, rows: list[int], notes: list[str]) -> pd.Series:
    is_gap = column.is_gap | np.isin(numbers, options.na_numbers)
    numbers = np.where(is_gap, np.nan, numbers)
    is_number = ~np.isnan(numbers)
    if (is_number | is_gap).all():
        return _as_numbers(column, numbers)
    present = np.flatnonzero(~is_gap)
    if all(isinstance(column.values[code], datetime.datetime) for code in present):
        return pd.Series(_spread(column.values, is_gap, column.codes)).infer_objects()
    if all(column.labels[code].lower() in ("true", "false") for code in present):
        flags = _spread([label.lower() == "true" for label in column.labels], is_gap, column.codes)
        return pd.Series(flags).astype("boolean" if is_gap.any() else bool)
    if mixture := find_mixture(np.where(is_gap[column.codes], -1, column.codes), column.labels, is_number):
        found = f"Column {column.name!r} {mixture.describe(f'row {rows[mixture.row]} of the file')}"
        if mixture.stray:
            raise MamiError(
                f"{found}. Correct the value; or if it means missing, give it in the option na_values; or if the "
                "column is a factor or an identifier, name it in the option factors."
            )
        notes.append(f"{found}, so it was read as text. If that means missing, give it in the option na_values.")
    elif unit := shared_unit([column.labels[code] for code in present]):
        notes.append(f"Column {column.name!r} was read as text, since its numbers have the unit {unit!r} beside them.")
    return _as_text(column, is_gap, options, notes)


def _spread(values: list[Any], is_gap: Flags, codes: Ints) -> Any:
    distinct = np.array(values, dtype=object)
    distinct[is_gap] = np.nan
    return distinct[codes]


def _as_numbers(column: _Cells, numbers: Floats) -> pd.Series:
    is_gap = np.isnan(numbers)
    if (np.abs(numbers) >= _EXACT_WHOLE).any():
        digits = [label for label, gap in zip(column.labels, is_gap, strict=True) if not gap]
        if all(map(str.isdecimal, digits)) and len(np.unique(numbers[~is_gap])) < len(set(digits)):
            return pd.Series(_spread(column.labels, is_gap, column.codes))  # long identifiers that floats would merge
    elif (numbers == np.floor(numbers)).all():
        return pd.Series(numbers.astype(np.int64)[column.codes])
    return pd.Series(numbers[column.codes])


def _as_text(column: _Cells, is_gap: Flags, options: Options, notes: list[str]) -> pd.Series:
    """Among words, "Na" may be sodium, and "-" is a result if "+" is one."""
    has_plus = any(label.startswith("+") for label in column.labels)
    real = r"Na|Nan|[-\N{EN DASH}]+" if has_plus else "Na|Nan"
    is_gap, spellings = is_gap.copy(), []
    for code in np.flatnonzero(column.is_gap):
        label = column.labels[code]
        if label not in (*_PLAIN_GAPS, *options.na_values):
            is_gap[code] = re.fullmatch(real, label) is None
            spellings += [label] if is_gap[code] else []
    if spellings:
        notes.append(f"In column {column.name!r}, {listing(dict.fromkeys(spellings))} was read as missing.")
    notes += lookalike_notes(column.name, sorted({column.labels[code] for code in np.flatnonzero(~is_gap)}))
    return pd.Series(_spread(column.labels, is_gap, column.codes))


def _as_factor(column: _Cells, options: Options, notes: list[str]) -> pd.Series:
    """Levels as written: numbers by size, then words."""
    numbers = column.numerals.by_mark[options.decimal or column.numerals.likelier_mark]
    text = _as_text(column, column.is_gap | np.isin(numbers, options.na_numbers), options, notes)
    sizes = dict(zip(column.labels, np.where(np.isnan(numbers), np.inf, numbers), strict=True))
    return pd.Series(pd.Categorical(text, sorted(text.dropna().unique(), key=lambda label: (sizes[label], label))))

"""What workbooks of either age share: the choice of a sheet, and its cells as a table."""

from collections.abc import Callable, Iterable, Sequence

import pandas as pd

from mami.errors import MamiError, listing, suggestion
from mami.inputs.files.cells import to_frame
from mami.inputs.files.grid import Row, find_grid
from mami.inputs.files.options import Options

SHEET_OPTIONS = ("sheet", "header", "decimal", "na_values", "factors")
PEEKED_ROWS = 100


def choose_sheet(
    titles: list[str], shows_table: Callable[[str], bool], wanted: str | int | None, notes: list[str]
) -> str:
    if wanted is not None:
        if wanted in titles:
            return str(wanted)
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
            return titles[int(wanted) - 1]
        raise MamiError(f"The workbook has no sheet {wanted!r}. {suggestion(wanted, titles)}")
    first, *others = list(filter(shows_table, titles)) or titles[:1]
    if others:
        notes.append(f"Sheet {first!r} was read, and not {listing(others)}. Set the option sheet to read another.")
    return first


def holds_table(rows: Iterable[Sequence[object]]) -> bool:
    """Whether at least two rows have at least two cells."""
    return sum(len(row) - row.count(None) > 1 for row in rows) > 1


def to_row(values: Iterable[object]) -> Row:
    row = list(map(_cell, values))
    while row and row[-1] == "":  # formatting may reach far to the right of the table
        row.pop()
    return row


def _cell(value: object) -> object:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    return value


def sheet_frame(rows: list[Row], options: Options, notes: list[str]) -> pd.DataFrame:
    return to_frame(find_grid(rows, options, notes, ragged=True), options, notes)

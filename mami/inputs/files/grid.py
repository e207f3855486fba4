"""Where the table lies among the rows of a text file or a sheet: below titles, above totals and footnotes."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from mami.errors import MamiError, counted, listing
from mami.inputs.files import limits
from mami.inputs.files.labels import code_text
from mami.inputs.files.options import Options
from mami.inputs.quality import MISSING_WORDS, looks_like_number
from mami.inputs.summary_rows import MOST_SUMMARY_ROWS, is_summary_label

Row = list[Any]  # text, with "" for an empty cell; a sheet has numbers and dates too

TOP_ROWS = 200
_GUARDED = re.compile(r"'[-+=@][^']*$")  # an apostrophe keeps a spreadsheet from running the cell
_PREVIEW_LENGTH = 50
_ROWS_BELOW_UNITS = 5
_LEAST_WIDTH_WITH_FOOTNOTES = 3


@dataclass(frozen=True)
class Grid:
    """Named columns of raw cells. `rows` are their row numbers in the file, counted from 1.

    `row_labels` is a first column without a name, which was left out.
    """

    names: list[str]
    columns: list[Sequence[Any]]
    rows: list[int]
    row_labels: list[str] = field(default_factory=list)

    def row(self, place: int) -> Row:
        return [cells[place] for cells in self.columns]

    def without_last(self, count: int) -> "Grid":
        return Grid(self.names, [cells[:-count] for cells in self.columns], self.rows[:-count])


def tidy(cell: Any) -> str:
    """A cell's text without the spaces and invisible marks around it, and with accents in one form."""
    if not isinstance(cell, str):
        cell = code_text(cell)
    text = cell.strip().strip("\0\u200b\ufeff").strip()
    if text.startswith("'") and _GUARDED.match(text):
        text = text[1:]
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", text)


def find_grid(rows: list[Row], options: Options, notes: list[str], ragged: bool = False) -> Grid:
    """The table in `rows`. Only a `ragged` source, a sheet, may leave off a row's last empty cells."""
    skipped = set(options.skip or ())
    if max(skipped, default=0) > len(rows):
        raise MamiError(f"The option skip names line {max(skipped)}, but the file has {counted(len(rows), 'line')}.")
    used = [index for index, row in enumerate(rows) if any(map(tidy, row)) and index + 1 not in skipped]
    if not used:
        raise MamiError("The file holds no data. Copy or save it again.")
    header = _find_header(rows, used) if options.header is None else options.header - 1
    if header not in used:
        raise MamiError(f"The option header names row {header + 1}, which is empty or skipped. Count rows from 1.")
    above = used[: used.index(header)]
    body = used[used.index(header) + 1 :]
    if above and options.header is None:
        notes.append(
            f"The column names were taken from row {header + 1}, skipping {counted(len(above), 'row')} above it "
            f"({preview(rows[above[0]])}). If that is wrong, set the option header to the row of names."
        )
    if not body:
        raise MamiError(f"There are no rows of data below the names in row {header + 1}. Save the data again.")
    names = [tidy(cell) for cell in rows[header]]
    body = _without_footnotes(rows, body, len(_filled(names)), notes)
    if not ragged:
        _refuse_uneven_rows(names, rows, body)
    _refuse_second_header(rows, body)
    limits.check_cells(len(body) * max(len(rows[index]) for index in body))
    columns = list(zip_longest(*(rows[index] for index in body), fillvalue=""))
    return _named_columns(names, columns, [index + 1 for index in body], notes)


def may_be_footnote(last: Row) -> bool:
    """Whether `find_grid` might take a table's last row for a footnote."""
    return len(_filled(last)) <= 1 and not _numeric(last)


def _filled(row: Row) -> list[int]:
    return [place for place, cell in enumerate(row) if tidy(cell)]


def _numeric(row: Row) -> set[int]:
    return {place for place, cell in enumerate(row) if looks_like_number(tidy(cell))}


def preview(row: Row) -> str:
    text = " ".join(filter(None, map(tidy, row)))
    if len(text) > _PREVIEW_LENGTH:
        text = text[: _PREVIEW_LENGTH - 3] + "..."
    return repr(text)


def _find_header(rows: list[Row], used: list[int]) -> int:
    """The first row that spans most of the table, unless a fuller row of words follows and the data start below it."""
    top = used[:TOP_ROWS]
    filled = [len(_filled(rows[index])) for index in top]
    first = next(place for place, count in enumerate(filled) if 2 * count > max(filled))
    for place in range(first + 1, len(top) - 1):
        row = rows[top[place]]
        below = rows[top[place + 1]]
        # The name over R's row names is blank, so one more cell does not make a row fuller.
        blank = not tidy(rows[top[first]][0]) and bool(tidy(row[0]))
        if filled[place] > filled[first] + blank:
            set_apart = top[place] > top[place - 1] + 1
            if not _numeric(row) and not _has_missing_word(row) and (set_apart or _numeric(below)):
                first = place
            break
    header = top[first]
    numbers = _numeric(rows[header])
    missing = {place for place, cell in enumerate(rows[header]) if tidy(cell).lower() in MISSING_WORDS}
    if numbers and first + 1 < len(top) and numbers | missing >= _numeric(rows[top[first + 1]]):
        raise MamiError(
            f"Row {header + 1} ({preview(rows[header])}) looks like data, not like column names. Add a row of names "
            f"above it, or if these are the names, set the option header to {header + 1}."
        )
    return header


def _has_missing_word(row: Row) -> bool:
    return any(tidy(cell) in ("NA", "NaN", ".") for cell in row)


def _without_footnotes(rows: list[Row], body: list[int], width: int, notes: list[str]) -> list[int]:
    """Footnotes are lone cells of words at the end, set apart by an empty row."""
    start = len(body)
    for place in range(len(body) - 1, 0, -1):
        row = rows[body[place]]
        if width < _LEAST_WIDTH_WITH_FOOTNOTES or len(_filled(row)) > 1 or _numeric(row):
            break
        if body[place] > body[place - 1] + 1 or tidy(row[0]).startswith(("#", "```")):
            start = place
    if start < len(body):
        notes.append(
            f"The text below the table, from row {body[start] + 1} ({preview(rows[body[start]])}), was skipped."
        )
    return body[:start]


def _refuse_uneven_rows(names: list[str], rows: list[Row], body: list[int]) -> None:
    """Refuse a row with too few or too many fields, whose values would land in the wrong columns."""
    widths = {len(rows[index]) for index in body}
    named = _filled(names)[-1] + 1
    if widths != {len(names)}:
        for index in body:
            row = rows[index]
            # An extra empty field in only some rows may be a last value pushed along by a stray separator.
            uneven = len(widths) > 1 and len(row) > len(names)
            if len(row) < named or uneven or any(map(tidy, row[len(names) :])):
                raise MamiError(
                    f"Row {index + 1} ({preview(row)}) has {counted(len(row), 'field')}, but there are {named} "
                    "column names. Look for a missing or stray separator, or check whether the file was cut short. "
                    "The options sep and header set the separator and the row of names."
                )


def _refuse_second_header(rows: list[Row], body: list[int]) -> None:
    first = rows[body[0]]
    below = [_numeric(rows[index]) for index in body[1 : 1 + _ROWS_BELOW_UNITS]]
    if len(below) < 2 or _numeric(first):
        return
    counts = Counter(place for places in below for place in places)
    numeric = sorted(place for place, count in counts.items() if 2 * count > len(below))
    words = [tidy(first[place]) for place in numeric if place < len(first)]
    words = [word for word in words if word.lower() not in MISSING_WORDS]
    present = sum(tidy(cell).lower() not in MISSING_WORDS for cell in first)
    if len(set(words)) > 1 or (words and present == len(words) < len(numeric)):
        raise MamiError(
            f"Row {body[0] + 1} has {listing(words, 4)} above columns of numbers. If these are units, leave the row "
            f"out with skip={body[0] + 1}; if they are the column names, set the option header to {body[0] + 1}."
        )


def _named_columns(names: list[str], columns: list[Any], rows: list[int], notes: list[str]) -> Grid:
    grid = Grid(names=[], columns=[], rows=rows)
    for place, (name, cells) in enumerate(zip_longest(names, columns)):
        cells = cells or [""] * len(rows)
        if not name:
            if not any(map(tidy, cells)):
                continue
            labels = set(map(tidy, cells)) - {""}
            if place == 0 and len(labels) == len(rows):
                grid.row_labels.extend(map(tidy, cells))
                labels -= {label for label in grid.row_labels[-MOST_SUMMARY_ROWS:] if is_summary_label(label)}
                if all(map(str.isdecimal, labels)):  # the row numbers of R or pandas
                    continue
                if not all(map(looks_like_number, labels)) or all(re.fullmatch(r"\d+(\.\d+)?", x) for x in labels):
                    notes.append("The first column has no name, so it was taken for row names and left out.")
                    continue
            name = f"column{place + 1}"
            notes.append(f"Column {place + 1} has values but no name, and is called {name!r}.")
        grid.names.append(name)
        grid.columns.append(cells)
    return grid

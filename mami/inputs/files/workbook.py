"""Excel workbooks (.xlsx), and the choice of a sheet in workbooks of any age."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from itertools import islice
from typing import Any

import pandas as pd

from mami.errors import MamiError, import_extra, listing, suggestion
from mami.inputs.files import limits
from mami.inputs.files.cells import to_frame
from mami.inputs.files.formats import unreadable
from mami.inputs.files.grid import Row, find_grid
from mami.inputs.files.options import Options
from mami.inputs.table import level_label

_MOST_ROWS = 2**20  # Excel's own limit
_OTHER_ARCHIVES = {
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "content.xml": "an OpenDocument file (.ods)",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers file",
}
SHEET_OPTIONS = ("sheet", "header", "decimal", "skip")
_PEEKED_ROWS = 100


def read_workbook(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    options.allow_only(SHEET_OPTIONS, "a workbook")
    try:
        _check_archive(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that hold no data
            rows = _read_rows(content, options, notes)
    except MamiError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise limits.damaged("workbook", error) from error
    return sheet_frame(rows, options, notes)


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), "The unpacked size")
        members = archive.namelist()
        for member, description in _OTHER_ARCHIVES.items():
            if member in members:
                raise unreadable(description)
        if "xl/workbook.xml" in members and b"purl.oclc.org/ooxml" in archive.read("xl/workbook.xml"):
            raise unreadable("a Strict Open XML workbook")
    if not any(name.startswith("xl/") and name.endswith(".xml") for name in members):
        raise MamiError("This is a zip archive, but not an xlsx workbook. Unpack it, or save the table as xlsx.")


def _open(content: bytes, results: bool) -> Any:
    openpyxl = import_extra("openpyxl", "files", "Reading a workbook")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=results, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    return closing(book)


def _read_rows(content: bytes, options: Options, notes: list[str]) -> list[Row]:
    rows: list[Row] = []
    formulas: dict[int, list[int]] = {}
    cells = 0
    with _open(content, results=False) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        visible = {name: sheet.values for name, sheet in sheets.items() if sheet.sheet_state == "visible"}
        title = choose_sheet(list(sheets), visible, options.sheet, notes)
        for index, row in enumerate(sheets[title].iter_rows()):
            cells += len(row)
            limits.check_cells(cells)
            if index >= _MOST_ROWS:
                raise limits.damaged("workbook", "it has more rows than a sheet can hold")
            rows.append([cell.value for cell in row])
            places = [place for place, cell in enumerate(row) if cell.data_type == "f"]
            if places:
                formulas[index] = places
    if formulas:
        with _open(content, results=True) as book:
            for index, row in enumerate(book[title].iter_rows()):
                for place in formulas.get(index, ()):
                    rows[index][place] = _result(row[place])
    return list(map(to_row, rows))


def _result(cell: Any) -> object:
    """The result that the spreadsheet stored for a formula. Without one, the cell would pass for missing."""
    if cell.value is None and cell.data_type not in ("s", "str"):
        raise MamiError(
            f"Cell {cell.coordinate} holds a formula that was never calculated. "
            "Open the workbook in a spreadsheet program and save it again."
        )
    return cell.value


def choose_sheet(titles: list[str], visible: Mapping[str, Iterable[Row]], wanted: object, notes: list[str]) -> str:
    """The sheet that is `wanted`, or else the first of the `visible` ones whose rows hold a table."""
    if wanted is not None:
        if wanted in titles:
            return str(wanted)
        if str(wanted).isdecimal() and 1 <= int(str(wanted)) <= len(titles):
            return titles[int(str(wanted)) - 1]
        raise MamiError(f"The workbook has no sheet {wanted!r}. {suggestion(wanted, titles)}")
    first, *others = [title for title, rows in visible.items() if _holds_table(rows)] or titles[:1]
    if others:
        notes.append(f"Sheet {first!r} was read, and not {listing(others)}. Set the option sheet to read another.")
    return first


def _holds_table(rows: Iterable[Sequence[object]]) -> bool:
    """Whether at least two rows have at least two cells."""
    return sum(len(row) - row.count(None) > 1 for row in islice(rows, _PEEKED_ROWS)) > 1


def to_row(values: Iterable[object]) -> Row:
    row = [level_label(value) if isinstance(value, bool) else value for value in values]
    row = ["" if value is None else value for value in row]
    while row and row[-1] == "":  # formatting may reach far to the right of the table
        row.pop()
    return row


def sheet_frame(rows: list[Row], options: Options, notes: list[str]) -> pd.DataFrame:
    return to_frame(find_grid(rows, options, notes, ragged=True), options, notes)

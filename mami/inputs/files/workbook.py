"""Excel workbooks."""

import io
import warnings
import zipfile
from contextlib import closing
from typing import Any

import pandas as pd

from mami.errors import MamiError, import_extra, listing, suggestion
from mami.inputs.files import limits
from mami.inputs.files.cells import to_frame
from mami.inputs.files.grid import Row, find_grid
from mami.inputs.files.options import Options

_MOST_ROWS = 2**20  # Excel's own limit
_PEEKED_ROWS = 100


def read_workbook(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    options.allow_only(("sheet", "header", "decimal", "na_values", "factors"), "a workbook")
    try:
        _check_archive(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that hold no data
            rows = _read_rows(content, options, notes)
    except MamiError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise limits.damaged("workbook", error) from error
    return to_frame(find_grid(rows, options, notes, ragged=True), options, notes)


def _check_archive(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()), "The unpacked size")
        if not any(name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()):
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
        sheet = _choose_sheet(book.worksheets, options.sheet, notes)
        for index, row in enumerate(sheet.iter_rows()):
            limits.check_cells(cells := cells + len(row))
            if index >= _MOST_ROWS:
                raise limits.damaged("workbook", "it has more rows than a sheet can hold")
            values = [_value(cell.value) for cell in row]
            while values and values[-1] == "":  # formatting may reach far to the right of the table
                values.pop()
            rows.append(values)
            if places := [place for place, cell in enumerate(row) if cell.data_type == "f"]:
                formulas[index] = places
    if formulas:
        with _open(content, results=True) as book:
            for index, row in enumerate(book[sheet.title].iter_rows()):
                for place in formulas.get(index, ()):
                    rows[index][place] = _result(row[place])
    return rows


def _value(value: Any) -> Any:
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    return "" if value is None else value


def _result(cell: Any) -> Any:
    """The result that the spreadsheet stored for a formula. Without one, the cell would pass for a gap."""
    if cell.value is None and cell.data_type not in ("s", "str"):
        raise MamiError(
            f"Cell {cell.coordinate} holds a formula that was never calculated. "
            "Open the workbook in a spreadsheet program and save it again."
        )
    return _value(cell.value)


def _choose_sheet(sheets: list[Any], wanted: str | int | None, notes: list[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        if wanted in titles:
            return sheets[titles.index(wanted)]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
            return sheets[int(wanted) - 1]
        raise MamiError(f"The workbook has no sheet {wanted!r}. {suggestion(wanted, titles)}")
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_table(sheet)] or sheets[:1]
    if len(tables) > 1:
        notes.append(
            f"Sheet {tables[0].title!r} was read, and not {listing(sheet.title for sheet in tables[1:])}. "
            "Set the option sheet to read another."
        )
    return tables[0]


def _holds_table(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=_PEEKED_ROWS, values_only=True)
    return sum(len(row) - row.count(None) > 1 for row in rows) > 1

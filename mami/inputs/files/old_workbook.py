"""Workbooks of Excel 2003 and earlier (.xls)."""

import datetime
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from types import ModuleType
from typing import Any

import pandas as pd

from mami.errors import MamiError, import_extra
from mami.inputs.dates import SECONDS_A_DAY
from mami.inputs.files import limits
from mami.inputs.files.formats import unreadable
from mami.inputs.files.grid import Row
from mami.inputs.files.numerals import EXACT_WHOLE
from mami.inputs.files.options import Options
from mami.inputs.files.workbook import SHEET_OPTIONS, choose_sheet, sheet_frame, to_row

_PROTECTED = "a password-protected workbook"
# Other Office files share the container, and name their main stream in UTF-16.
_OTHER_STREAMS = {"EncryptedPackage": _PROTECTED, "WordDocument": "a Word document"}
_ELAPSED_TIME = re.compile(r"\[(h+|m+|s+)\]", re.IGNORECASE)


def read_old_workbook(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    options.allow_only(SHEET_OPTIONS, "a workbook")
    xlrd = import_extra("xlrd", "files", "Reading an old Excel (.xls) workbook")
    try:
        book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
        visible = {sheet.name: _rows(xlrd, sheet) for sheet in book.sheets() if sheet.visibility == 0}
        sheet = book.sheet_by_name(choose_sheet(book.sheet_names(), visible, options.sheet, notes))
        limits.check_cells(sheet.nrows * sheet.ncols)
        rows = list(map(to_row, _rows(xlrd, sheet)))
    except MamiError:
        raise
    except Exception as error:  # xlrd passes on whatever unpacking its records raises
        raise _refusal(content, error) from error
    return sheet_frame(rows, options, notes)


def _refusal(content: bytes, error: Exception) -> MamiError:
    if "encrypted" in str(error):
        return unreadable(_PROTECTED)
    for stream, description in _OTHER_STREAMS.items():
        if stream.encode("utf-16-le") in content:
            return unreadable(description)
    if "Can't find workbook" in str(error):
        return unreadable("an Office file without a workbook")
    return limits.damaged("old Excel workbook", error)


def _rows(xlrd: ModuleType, sheet: Any) -> Iterator[Row]:
    """The cells as the values that openpyxl would give."""
    for row in sheet.get_rows():
        yield [_value(xlrd, sheet.book, cell) for cell in row]


def _value(xlrd: ModuleType, book: Any, cell: Any) -> object:
    if cell.ctype in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
        return None
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer() and abs(cell.value) < EXACT_WHOLE:
        return int(cell.value)
    if cell.ctype == xlrd.XL_CELL_DATE:
        display = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
        with suppress(OverflowError):  # a number in a cell that is formatted as a date
            if 0 <= cell.value < 1 or _ELAPSED_TIME.search(display):
                return datetime.timedelta(seconds=round(cell.value * SECONDS_A_DAY, 3))
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
    return cell.value

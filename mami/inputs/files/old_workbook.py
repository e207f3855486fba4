"""Workbooks of Excel 2003 and earlier (.xls)."""

import datetime
import io
import re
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
from mami.inputs.files.workbook import PEEKED_ROWS, SHEET_OPTIONS, choose_sheet, holds_table, sheet_frame, to_row

_PROTECTED = "a password-protected workbook"
# Other Office files share the container, and name their main stream in UTF-16.
_OTHER_STREAMS = {"EncryptedPackage": _PROTECTED, "WordDocument": "a Word document"}
_ELAPSED_TIME = re.compile(r"\[(h+|m+|s+)\]", re.IGNORECASE)


def read_old_workbook(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    options.allow_only(SHEET_OPTIONS, "a workbook")
    xlrd = import_extra("xlrd", "files", "Reading an old Excel (.xls) workbook")
    try:
        book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())
        sheets = {sheet.name: _Sheet(xlrd, sheet) for sheet in book.sheets()}
        title = choose_sheet(list(sheets), lambda name: sheets[name].shows_table(), options.sheet, notes)
        rows = sheets[title].rows()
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


class _Sheet:
    """One of xlrd's sheets, with its cells as the values that openpyxl would give."""

    def __init__(self, xlrd: ModuleType, sheet: Any) -> None:
        self.xlrd = xlrd
        self.sheet = sheet

    def shows_table(self) -> bool:
        peeked = range(min(self.sheet.nrows, PEEKED_ROWS))
        return self.sheet.visibility == 0 and holds_table(map(self._values, peeked))

    def rows(self) -> list[Row]:
        limits.check_cells(self.sheet.nrows * self.sheet.ncols)
        return [to_row(self._values(index)) for index in range(self.sheet.nrows)]

    def _values(self, index: int) -> list[object]:
        return list(map(self._value, self.sheet.row(index)))

    def _value(self, cell: Any) -> object:
        if cell.ctype in (self.xlrd.XL_CELL_EMPTY, self.xlrd.XL_CELL_BLANK):
            return None
        if cell.ctype == self.xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == self.xlrd.XL_CELL_ERROR:
            return self.xlrd.error_text_from_code.get(cell.value, "#VALUE!")
        if cell.ctype == self.xlrd.XL_CELL_DATE:
            return self._time(cell)
        if cell.ctype == self.xlrd.XL_CELL_NUMBER and cell.value.is_integer() and abs(cell.value) < EXACT_WHOLE:
            return int(cell.value)
        return cell.value

    def _time(self, cell: Any) -> object:
        book = self.sheet.book
        display = book.format_map[book.xf_list[cell.xf_index].format_key].format_str or ""
        try:
            if 0 <= cell.value < 1 or _ELAPSED_TIME.search(display):
                return datetime.timedelta(seconds=round(cell.value * SECONDS_A_DAY, 3))
            return self.xlrd.xldate_as_datetime(cell.value, book.datemode)
        except OverflowError:  # a number in a cell that is formatted as a date
            return cell.value

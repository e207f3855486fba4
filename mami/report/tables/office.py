"""A table as a data frame, and for spreadsheets."""

import io
import math
import re
from typing import Any

import pandas as pd

from mami.errors import import_extra
from mami.report.tables.content import Content

_LINE_HEIGHT = 15  # points
_COLUMN_PADDING = 3  # characters
_WIDEST_COLUMN = 80  # characters
_FIRST_ROW = 3  # under the caption and the headings


def frame(content: Content) -> pd.DataFrame:
    rows = [row for row in content.rows if not row.bold]
    keys = [(row.outcome, row.variable, row.level or "") for row in rows]
    index = pd.MultiIndex.from_tuples(keys, names=["Outcome", content.stub, "Level"])
    if len(rows) == len(content.rows):
        index = index.droplevel(0)
    return pd.DataFrame([row.cells for row in rows], index, content.headings)


def csv(content: Content) -> bytes:
    """The cells alone. The byte order mark tells Excel that this is UTF-8."""
    cells = frame(content).reset_index().map(_no_formula).rename(columns=_no_formula)
    return cells.to_csv(index=False, lineterminator="\n").encode("utf-8-sig")


def _no_formula(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; after an apostrophe it is text."""
    if re.match(r"\s*[-+=@]", cell) and not re.fullmatch(r"[-+][\d.]+", cell):
        return f"'{cell}"
    return cell


def excel(content: Content) -> bytes:
    openpyxl = import_extra("openpyxl", "files", "Writing an Excel file")
    styles = openpyxl.styles
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = "Table"
    sheet.sheet_view.showGridLines = False
    sheet.freeze_panes = f"A{_FIRST_ROW}"
    sheet.sheet_properties.pageSetUpPr = openpyxl.worksheet.properties.PageSetupProperties(fitToPage=True)
    sheet.page_setup.fitToHeight = 0  # as wide as one page, and as long as it takes
    rule = styles.Side("thin")
    headings = [content.stub]
    headings += [f"{group.title}\n{column}".strip() for group in content.groups for column in group.columns]
    last_row = _FIRST_ROW + len(content.rows) - 1

    def put(row: int, column: int, text: str, bold: bool = False, **alignment: Any) -> None:
        cell = sheet.cell(row, column, text or None)
        if text:  # openpyxl takes "=1+1" for a formula, and so would Excel once the cell is edited
            cell.data_type = "s"
            cell.quotePrefix = True
        cell.font = styles.Font(name="Calibri", size=11, bold=bold)
        cell.alignment = styles.Alignment(horizontal="center" if column > 1 else "left", **alignment)

    put(1, 1, content.caption, bold=True)
    for column, heading in enumerate(headings, start=1):
        put(2, column, heading, bold=True, wrap_text=True)
        sheet.cell(2, column).border = styles.Border(top=rule, bottom=rule)
    sheet.row_dimensions[2].height = 2 * _LINE_HEIGHT
    for number, row in enumerate(content.rows, start=_FIRST_ROW):
        put(number, 1, row.label, row.bold, indent=int(row.indented))
        for column, text in enumerate(row.cells, start=2):
            put(number, column, text)
    widths = [
        max(width, *map(len, heading.split("\n"))) + _COLUMN_PADDING
        for width, heading in zip(content.widths, headings, strict=True)
    ]
    for column, width in enumerate(widths, start=1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = min(width, _WIDEST_COLUMN)
        sheet.cell(last_row, column).border = styles.Border(bottom=rule)
    for number, note in enumerate(content.footnotes, start=last_row + 1):
        put(number, 1, note, wrap_text=True, vertical="top")
        sheet.merge_cells(start_row=number, start_column=1, end_row=number, end_column=len(headings))
        sheet.row_dimensions[number].height = _LINE_HEIGHT * math.ceil(len(note) / sum(widths))
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()

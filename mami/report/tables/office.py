"""A table as a data frame, for spreadsheets, and as a Word document."""

import io
import math
from types import ModuleType
from typing import Any

import pandas as pd

from mami.errors import import_extra
from mami.files import as_inert_text
from mami.report.tables.content import Content

_LINE_HEIGHT = 15  # points
_COLUMN_PADDING = 3  # characters
_WIDEST_COLUMN = 80  # characters
_FIRST_ROW = 3  # under the caption and the headings

# Word's measures, in points.
_TYPE_SIZE = 9
_CHARACTER_WIDTH = 4.4
_CELL_PADDING = 20.0
_A4_SHORT_SIDE = 595.0
_A4_LONG_SIDE = 842.0
_MARGIN = 62.0
_INDENT = 9

_WIDEST_CELL = 36  # characters; a longer one wraps


def frame(content: Content) -> pd.DataFrame:
    rows = [row for row in content.rows if not row.bold]
    keys = [(row.outcome, row.variable, row.level or "") for row in rows]
    index = pd.MultiIndex.from_tuples(keys, names=["Outcome", content.stub, "Level"])
    if len(rows) == len(content.rows):
        index = index.droplevel(0)
    return pd.DataFrame([row.cells for row in rows], index, content.headings)


def csv(content: Content) -> bytes:
    """The cells alone. The byte order mark tells Excel that this is UTF-8."""
    cells = frame(content).reset_index().map(as_inert_text).rename(columns=as_inert_text)
    return cells.to_csv(index=False, lineterminator="\n").encode("utf-8-sig")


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


def word(content: Content) -> bytes:
    """A Word document with three rules and no grid, as journals ask. The page turns sideways if the table needs it."""
    docx = import_extra("docx", "word", "Writing a Word file")
    points = docx.shared.Pt
    headings = [content.stub, *content.columns]
    widths = [
        max(min(width, _WIDEST_CELL), len(heading)) * _CHARACTER_WIDTH + _CELL_PADDING
        for width, heading in zip(content.widths, headings, strict=True)
    ]
    document = _new_document(docx, content.caption)
    line_width = _set_page(docx, document, sideways=sum(widths) > _A4_SHORT_SIDE - 2 * _MARGIN)
    if content.caption:
        caption = document.add_paragraph()
        caption.paragraph_format.keep_with_next = True
        caption.paragraph_format.space_after = points(6)
        font = caption.add_run(content.caption).font
        font.bold = True
        font.size = points(_TYPE_SIZE + 1)
    heading_rows = 2 if content.has_titles else 1
    table = document.add_table(len(content.rows) + heading_rows, len(headings))
    table.autofit = False
    grid = [row.cells for row in table.rows]
    for place, width in enumerate(widths):
        share = points(width * line_width / sum(widths))
        table.columns[place].width = share
        for cells in grid:
            cells[place].width = share
    for row in table.rows[:heading_rows]:
        _add_xml(docx, row._tr.get_or_add_trPr(), "<w:tblHeader {w}/>")
    _fill_headings(docx, content, grid[:heading_rows])
    _fill_body(docx, content, grid[heading_rows:])
    for note in content.footnotes:
        document.add_paragraph().add_run(note).font.size = points(_TYPE_SIZE - 1)
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()


def _new_document(docx: ModuleType, title: str) -> Any:
    points = docx.shared.Pt
    document = docx.Document()
    document.core_properties.author = ""
    document.core_properties.comments = ""
    document.core_properties.title = title[:255]  # the format's limit
    normal = document.styles["Normal"]
    normal.font.name = "Times New Roman"
    normal.font.size = points(_TYPE_SIZE)
    normal.paragraph_format.space_before = points(1.5)
    normal.paragraph_format.space_after = points(1.5)
    normal.paragraph_format.line_spacing = 1
    return document


def _set_page(docx: ModuleType, document: Any, sideways: bool) -> float:
    """Returns the width between the margins."""
    points = docx.shared.Pt
    width = _A4_LONG_SIDE if sideways else _A4_SHORT_SIDE
    section = document.sections[0]
    section.orientation = int(sideways)
    section.page_width = points(width)
    section.page_height = points(_A4_LONG_SIDE + _A4_SHORT_SIDE - width)
    section.left_margin = points(_MARGIN)
    section.right_margin = points(_MARGIN)
    return width - 2 * _MARGIN


def _fill_headings(docx: ModuleType, content: Content, grid: list[Any]) -> None:
    sides = ["top", "bottom"]
    if content.has_titles:
        sides = ["bottom"]
        titles = grid[0]
        _rule(docx, titles[0], ["top"])
        place = 1
        for group in content.groups:
            cell = titles[place].merge(titles[place + len(group.columns) - 1])
            _put(cell, group.title, bold=True)
            _rule(docx, cell, ["top"])
            place += len(group.columns)
    for place, heading in enumerate([content.stub, *content.columns]):
        _put(grid[-1][place], heading, centred=place > 0)
        _rule(docx, grid[-1][place], sides)


def _fill_body(docx: ModuleType, content: Content, grid: list[Any]) -> None:
    for row, cells in zip(content.rows, grid, strict=True):
        _put(cells[0], row.label, bold=row.bold, centred=False)
        if row.indented:
            cells[0].paragraphs[0].paragraph_format.left_indent = docx.shared.Pt(_INDENT)
        for cell, text in zip(cells[1:], row.cells, strict=True):
            _put(cell, text)
    for cell in grid[-1]:
        _rule(docx, cell, ["bottom"])


def _put(cell: Any, text: str, bold: bool = False, centred: bool = True) -> None:
    paragraph = cell.paragraphs[0]
    paragraph.add_run(text).bold = bold
    paragraph.alignment = int(centred)


def _rule(docx: ModuleType, cell: Any, sides: list[str]) -> None:
    lines = "".join(f'<w:{side} w:val="single" w:sz="6" w:color="000000"/>' for side in sides)
    _add_xml(docx, cell._tc.get_or_add_tcPr(), f"<w:tcBorders {{w}}>{lines}</w:tcBorders>")


def _add_xml(docx: ModuleType, parent: Any, xml: str) -> None:
    """python-docx has no words for rules and repeated headings."""
    parent.append(docx.oxml.parse_xml(xml.format(w=docx.oxml.ns.nsdecls("w"))))

"""The paper's table as a data frame, and for spreadsheets and Word."""

import io
import math
import re
from typing import Any

import pandas as pd

from mami.errors import import_extra
from mami.report.table_content import Content

_WORD_POINTS = 9
_WORD_CHARACTER, _WORD_PADDING = 4.4, 20.0  # points
_A4, _MARGIN = (595.0, 842.0), 62.0  # points


def frame(content: Content) -> pd.DataFrame:
    rows = [row for row in content.rows if not row.bold]
    keys = [(row.outcome, row.variable, row.level or "") for row in rows]
    index = pd.MultiIndex.from_tuples(keys, names=["Outcome", "Variable", "Level"])
    several = len(rows) < len(content.rows)
    return pd.DataFrame([row.cells for row in rows], index if several else index.droplevel(0), content.headings)


def csv(content: Content) -> bytes:
    """The cells alone. The byte order mark tells Excel that this is UTF-8."""
    return frame(content).reset_index().map(_no_formula).to_csv(index=False, lineterminator="\n").encode("utf-8-sig")


def _no_formula(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula; after an apostrophe it is text."""
    return f"'{cell}" if re.match(r"\s*[-+=@]", cell) and not re.fullmatch(r"[-+][\d.]+", cell) else cell


def excel(content: Content) -> bytes:
    openpyxl = import_extra("openpyxl", "files", "Writing an Excel file")
    styles, book = openpyxl.styles, openpyxl.Workbook()
    sheet, last, rule = book.active, len(content.headings) + 1, styles.Side("thin")
    sheet.title, sheet.sheet_view.showGridLines = "Table", False

    def put(row: int, column: int, text: str, bold: bool = False, **alignment: Any) -> None:
        cell = sheet.cell(row, column, text or None)
        if text:  # openpyxl takes "=1+1" for a formula, and so would Excel once the cell is edited
            cell.data_type, cell.quotePrefix = "s", True
        cell.font = styles.Font(name="Calibri", size=11, bold=bold)
        cell.alignment = styles.Alignment(**{"horizontal": "center" if column > 1 else "left", **alignment})

    put(1, 1, content.caption, True)
    for column, heading in enumerate(["Variable", *content.headings], start=1):
        put(2, column, heading.replace(", ", "\n"), True, wrap_text=True)
        sheet.cell(2, column).border = styles.Border(top=rule, bottom=rule)
    for number, row in enumerate(content.rows, start=3):
        put(number, 1, row.label, row.bold, indent=int(row.indented))
        for column, text in enumerate(row.cells, start=2):
            put(number, column, text)
    widths = [
        max(width, *map(len, heading.split(", "))) + 3
        for width, heading in zip(content.widths, ["Variable", *content.headings], strict=True)
    ]
    for column, width in enumerate(widths, start=1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = min(width, 80)
        sheet.cell(len(content.rows) + 2, column).border = styles.Border(bottom=rule)
    for number, note in enumerate(content.footnotes, start=len(content.rows) + 3):
        put(number, 1, note, wrap_text=True, vertical="top")
        sheet.merge_cells(start_row=number, start_column=1, end_row=number, end_column=last)
        sheet.row_dimensions[number].height = 15 * math.ceil(len(note) / sum(widths))
    sheet.row_dimensions[2].height, sheet.freeze_panes = 30, "A3"
    return _saved(book)


def word(content: Content) -> bytes:
    """Three rules and no grid, as journals ask; the page turns sideways if the table needs it."""
    docx = import_extra("docx", "word", "Writing a Word file")
    document, points = docx.Document(), docx.shared.Pt
    properties = document.core_properties
    properties.author, properties.comments, properties.title = "", "", content.caption[:255]
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size = "Times New Roman", points(_WORD_POINTS)
    normal.paragraph_format.space_before = normal.paragraph_format.space_after = points(1.5)
    normal.paragraph_format.line_spacing = 1

    headings = ["Variable", *(column for group in content.groups for column in group.columns)]
    widths = [
        max(min(width, 36), len(heading)) * _WORD_CHARACTER + _WORD_PADDING
        for width, heading in zip(content.widths, headings, strict=True)
    ]
    section, sideways = document.sections[0], sum(widths) > _A4[0] - 2 * _MARGIN
    across, down = reversed(_A4) if sideways else _A4
    section.orientation, section.page_width, section.page_height = int(sideways), points(across), points(down)
    section.left_margin = section.right_margin = points(_MARGIN)

    if content.caption:
        caption = document.add_paragraph()
        caption.paragraph_format.keep_with_next, caption.paragraph_format.space_after = True, points(6)
        font = caption.add_run(content.caption).font
        font.bold, font.size = True, points(_WORD_POINTS + 1)
    table = document.add_table(len(content.rows) + 2, len(headings))
    table.autofit = False
    grid = [row.cells for row in table.rows]
    for place, width in enumerate(widths):
        table.columns[place].width = share = points(width * (across - 2 * _MARGIN) / sum(widths))
        for cells in grid:
            cells[place].width = share
    _fill_word_table(docx, content, table, grid, headings)
    for note in content.footnotes:
        document.add_paragraph().add_run(note).font.size = points(_WORD_POINTS - 1)
    return _saved(document)


def _fill_word_table(docx: Any, content: Content, table: Any, grid: list[Any], headings: list[str]) -> None:
    def put(cell: Any, text: str, bold: bool = False, centred: bool = True) -> Any:
        paragraph = cell.paragraphs[0]
        paragraph.add_run(text).bold = bold
        paragraph.alignment = int(centred)
        return paragraph.paragraph_format

    def add(parent: Any, xml: str) -> None:  # python-docx has no words for rules and repeated headings
        parent.append(docx.oxml.parse_xml(xml.format(w=docx.oxml.ns.nsdecls("w"))))

    def rule(cell: Any, *sides: str) -> None:
        lines = "".join(f'<w:{side} w:val="single" w:sz="6" w:color="000000"/>' for side in sides)
        add(cell._tc.get_or_add_tcPr(), f"<w:tcBorders {{w}}>{lines}</w:tcBorders>")

    rule(grid[0][0], "top")
    place = 1
    for group in content.groups:
        cell = grid[0][place].merge(grid[0][place + len(group.columns) - 1])
        put(cell, group.title, True)
        rule(cell, "top")
        place += len(group.columns)
    for place, (cell, heading) in enumerate(zip(grid[1], headings, strict=True)):
        put(cell, heading, centred=place > 0)
        rule(cell, "bottom")
    for heading_row in table.rows[:2]:
        add(heading_row._tr.get_or_add_trPr(), "<w:tblHeader {w}/>")
    for row, cells in zip(content.rows, grid[2:], strict=True):
        put(cells[0], row.label, row.bold, False).left_indent = docx.shared.Pt(9 * row.indented)
        for cell, text in zip(cells[1:], row.cells, strict=True):
            put(cell, text)
    for cell in grid[-1]:
        rule(cell, "bottom")


def _saved(document: Any) -> bytes:
    buffer = io.BytesIO()
    document.save(buffer)
    return buffer.getvalue()

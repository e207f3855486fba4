"""A table as a Word document: three rules and no grid, as journals ask."""

import io
from types import ModuleType
from typing import Any

from mami.errors import import_extra
from mami.report.tables.content import Content

# In points.
_TYPE_SIZE = 9
_CHARACTER_WIDTH = 4.4
_CELL_PADDING = 20.0
_A4_SHORT_SIDE = 595.0
_A4_LONG_SIDE = 842.0
_MARGIN = 62.0
_INDENT = 9

_WIDEST_CELL = 36  # characters; a longer one wraps


def word(content: Content) -> bytes:
    """The page turns sideways if the table needs it."""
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

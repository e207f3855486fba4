"""A table as plain text, Markdown, HTML and LaTeX."""

import re
import textwrap
from typing import NamedTuple

from mami.report.tables.content import Content, Row
from mami.report.text.rounding import INFINITY, MINUS
from mami.report.text.templating import latex_text, render

_ASCII = str.maketrans({MINUS: "-", INFINITY: "Inf"})
_LEAST_TEXT_WIDTH = 80
# Dialects disagree on what a backslash may escape, but all read character references.
_MARKDOWN = str.maketrans(
    {sign: "\\" + sign for sign in "`*_[]|{}"}
    | {sign: f"&#{ord(sign)};" for sign in "\\$~^@#"}
    | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)
_LATEX_LINE = 345  # points: the text width of the article class, which is among the narrowest
_LATEX_PADDING = 6  # points between columns
_LAST_LATIN_LETTER = 0x17F


class _LatexLayout(NamedTuple):
    """A type size and what fits in it.

    `points` is the width of an average character; more than `lines` may not fit on a page with the notes. `stacked`
    puts intervals under their estimates, and a label wraps at `label_width` characters.
    """

    size: str
    points: float
    lines: int
    stacked: bool
    label_width: int


_LATEX_LAYOUTS = (
    _LatexLayout("small", points=4.4, lines=36, stacked=False, label_width=30),
    _LatexLayout("footnotesize", points=4.05, lines=42, stacked=False, label_width=24),
    _LatexLayout("footnotesize", points=4.05, lines=42, stacked=True, label_width=24),
    _LatexLayout("scriptsize", points=3.8, lines=50, stacked=True, label_width=22),
    _LatexLayout("scriptsize", points=3.8, lines=50, stacked=True, label_width=14),
)


def _tabulated(lines: list[list[str]], headings: list[str], style: str) -> str:
    from tabulate import tabulate

    align = ["left"] + ["center"] * (len(headings) - 1)
    return tabulate(lines, headings, style, disable_numparse=True, colalign=align, preserve_whitespace=True)


def text(content: Content) -> str:
    """The table as plain text, with its numbers in ASCII, which any terminal can show."""
    headings = [content.stub, *content.columns]
    if content.has_titles:
        titles = [""]
        for group in content.groups:
            titles += [group.title] + [""] * (len(group.columns) - 1)
        headings = [f"{title}\n{heading}" for title, heading in zip(titles, headings, strict=True)]
    lines = [[_text_label(row), *(cell.translate(_ASCII) for cell in row.cells)] for row in content.rows]
    table = _tabulated(lines, headings, "simple")
    width = max(_LEAST_TEXT_WIDTH, *map(len, table.split("\n")))
    notes = [
        textwrap.fill(note.translate(_ASCII), width, break_long_words=False, break_on_hyphens=False)
        for note in content.footnotes
    ]
    blocks = [content.caption, re.sub(r" +\n", "\n", table).rstrip(), "\n".join(notes)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _text_label(row: Row) -> str:
    if row.bold:
        return f"Outcome: {row.label}"
    if row.indented:
        return f"  {row.label}"
    return row.label


def markdown(content: Content) -> str:
    lines = [[_markdown_label(row), *map(_escaped, row.cells)] for row in content.rows]
    table = _tabulated(lines, [_escaped(heading) for heading in (content.stub, *content.headings)], "pipe")
    blocks = [_in_bold(content.caption), table, *map(_escaped, content.footnotes)]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _escaped(plain: str) -> str:
    return plain.translate(_MARKDOWN)


def _in_bold(plain: str) -> str:
    if not plain.strip():
        return plain
    return f"**{_escaped(plain.strip())}**"


def _markdown_label(row: Row) -> str:
    if row.bold:
        return _in_bold(row.label)
    if row.indented:
        return f"&emsp;{_escaped(row.label)}"
    return _escaped(row.label)


def html(content: Content) -> str:
    return render("table.html", table=content)


def html_document(content: Content) -> str:
    return render("document.html", title=content.caption or "Table", table=content)


def latex(content: Content) -> str:
    """The table as LaTeX.

    A table that is too wide for the line first gets smaller type, and then its intervals under the estimates.
    """
    layout = next((one for one in _LATEX_LAYOUTS if _latex_width(content, one) <= _LATEX_LINE), _LATEX_LAYOUTS[-1])
    body = _latex_body(content, layout)
    label_points = None
    if content.widths[0] > layout.label_width:
        label_points = round(layout.label_width * layout.points)
    written = "".join([content.caption, *content.footnotes, *(row.label for row in content.rows)])
    return render(
        "table.tex",
        table=content,
        headings=_latex_headings(content, layout),
        body=list(zip(content.rows, body, strict=True)),
        size=layout.size,
        label_points=label_points,
        long=sum(max(map(len, cells)) for cells in body) > layout.lines,
        scaled=_latex_width(content, layout) > _LATEX_LINE,
        other_scripts=any(ord(letter) > _LAST_LATIN_LETTER for letter in latex_text(written)),
    )


def _latex_headings(content: Content, layout: _LatexLayout) -> list[list[str]]:
    if not layout.stacked:
        return [[column] for column in content.columns]
    shortened = [column.replace("bootstrap", "boot.").replace("Importance", "Import.") for column in content.columns]
    return [_stacked(column) for column in shortened]


def _latex_body(content: Content, layout: _LatexLayout) -> list[list[list[str]]]:
    """For each row and cell, its lines."""
    if layout.stacked:
        return [[_stacked(cell) for cell in row.cells] for row in content.rows]
    return [[[cell] for cell in row.cells] for row in content.rows]


def _stacked(cell: str) -> list[str]:
    return re.split(r" (?=\()", cell, maxsplit=1)


def _latex_width(content: Content, layout: _LatexLayout) -> float:
    """In points, about."""
    columns = zip(_latex_headings(content, layout), *_latex_body(content, layout), strict=True)
    widths = iter([max(len(line) for cell in column for line in cell) for column in columns])
    characters = min(content.widths[0], layout.label_width)
    for group in content.groups:
        characters += max(len(group.title), sum(next(widths) for _ in group.columns))
    return characters * layout.points + _LATEX_PADDING * len(content.columns)

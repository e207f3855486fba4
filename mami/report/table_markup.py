"""The paper's table as plain text, Markdown, HTML and LaTeX."""

import re
import textwrap

from tabulate import tabulate

from mami.report.rounding import MINUS
from mami.report.table_content import DASH, Content
from mami.report.templating import latex_text, render

_ASCII = str.maketrans({MINUS: "-", DASH: "--", "∞": "Inf"})
# Dialects disagree on what a backslash may escape, but all read character references.
_MARKDOWN = str.maketrans(
    {sign: "\\" + sign for sign in "`*_[]|{}"}
    | {sign: f"&#{ord(sign)};" for sign in "\\$~^@#"}
    | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)
_LATEX_LINE = 345  # points: the text width of the article class, which is among the narrowest
_LATEX_POINTS = {"small": 4.4, "footnotesize": 4.05, "scriptsize": 3.8}  # for an average character
_LATEX_LINES = {"small": 36, "footnotesize": 42, "scriptsize": 50}  # more may not fit on a page with the notes
# Type size, whether limits go under their estimates, and the characters at which a label wraps.
_LATEX_LAYOUTS = (
    ("small", False, 30), ("footnotesize", False, 24), ("footnotesize", True, 24), ("scriptsize", True, 22),
    ("scriptsize", True, 14),
)  # fmt: skip


def _tabulated(content: Content, lines: list[list[str]], headings: list[str], style: str) -> str:
    align = ["left"] + ["center"] * len(content.headings)
    return tabulate(lines, headings, style, disable_numparse=True, colalign=align, preserve_whitespace=True)


def text(content: Content) -> str:
    """Numbers are in ASCII, which any terminal can show."""
    headings = [
        f"{group.title * (not place)}\n{column}"
        for group in content.groups
        for place, column in enumerate(group.columns)
    ]
    lines = [
        [
            f"Outcome: {row.label}" if row.bold else "  " * row.indented + row.label,
            *(c.translate(_ASCII) for c in row.cells),
        ]
        for row in content.rows
    ]
    table = _tabulated(content, lines, ["\nVariable", *headings], "simple")
    width = max(len(table.split("\n")[2]), 80)
    notes = "\n".join(
        textwrap.fill(note, width, break_long_words=False, break_on_hyphens=False) for note in content.footnotes
    )
    return "\n\n".join(filter(None, [content.caption, re.sub(r" +\n", "\n", table).rstrip(), notes])) + "\n"


def markdown(content: Content) -> str:
    def escaped(plain: str, bold: bool = False) -> str:
        return f"**{escaped(plain.strip())}**" if bold and plain.strip() else plain.translate(_MARKDOWN)

    lines = [["&emsp;" * row.indented + escaped(row.label, row.bold), *map(escaped, row.cells)] for row in content.rows]
    table = _tabulated(content, lines, ["Variable", *content.headings], "pipe")
    return "\n\n".join(filter(None, [escaped(content.caption, True), table, *map(escaped, content.footnotes)])) + "\n"


def html(content: Content) -> str:
    return render("table.html", table=content)


def html_document(content: Content) -> str:
    return render("document.html", title=content.caption or "Table", table=content)


def latex(content: Content) -> str:
    """A table that is too wide for the line first gets smaller type, and then its limits under the estimates."""
    columns = [column for group in content.groups for column in group.columns]
    for size, stacked, most in _LATEX_LAYOUTS:
        headings = [_lines(_shortened(column) if stacked else column, stacked) for column in columns]
        body = [[_lines(cell, stacked) for cell in row.cells] for row in content.rows]
        widths = [max(len(line) for cell in column for line in cell) for column in zip(headings, *body, strict=True)]
        if (min(content.widths[0], most) + sum(widths)) * _LATEX_POINTS[size] + 6 * len(widths) <= _LATEX_LINE:
            break
    written = [content.caption, *content.footnotes, *(row.label for row in content.rows)]
    return render(
        "table.tex",
        table=content,
        headings=headings,
        body=list(zip(content.rows, body, strict=True)),
        size=size,
        label_points=round(most * _LATEX_POINTS[size]) if content.widths[0] > most else None,
        long=sum(max(map(len, cells)) for cells in body) > _LATEX_LINES[size],
        other_scripts=any(ord(letter) > 0x17F for letter in latex_text("".join(written))),
    )


def _shortened(heading: str) -> str:
    return heading.replace("bootstrap", "boot.").replace("Importance", "Import.")


def _lines(cell: str, stacked: bool) -> list[str]:
    return re.split(r" (?=\()", cell) if stacked else [cell]

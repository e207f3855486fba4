"""The paper's table as plain text, Markdown, HTML and LaTeX."""

import re
import textwrap
from dataclasses import replace

from tabulate import tabulate

from mami.report.rounding import MINUS
from mami.report.table_content import DASH, Content, Group, Row
from mami.report.templating import latex_text, render

_ASCII = str.maketrans({MINUS: "-", DASH: "--", "∞": "Inf"})
# Dialects disagree on what a backslash may escape, but all read character references.
_MARKDOWN = str.maketrans(
    {sign: "\\" + sign for sign in "`*_[]|{}"}
    | {sign: f"&#{ord(sign)};" for sign in "\\$~^@#"}
    | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)
_LATEX_LINE = 345  # points: the text width of the article class, which is among the narrowest
_LATEX_SIZES = {"small": 4.4, "footnotesize": 4.05, "scriptsize": 3.8}  # points for an average character
_LATEX_LINES = 36  # more than this, with caption and notes, may not fit on a page
_LONG_LABEL = 22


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
    notes = "\n".join(textwrap.fill(note, width, break_long_words=False) for note in content.footnotes)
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
    layouts = [(size, False) for size in list(_LATEX_SIZES)[:2]] + [(size, True) for size in _LATEX_SIZES]
    for size, stacked in layouts:
        lines = [_stacked(row.cells) if stacked else [row.cells] for row in content.rows]
        headings = _heading_lines(content.groups, stacked)
        label_width = min(content.widths[0], _LONG_LABEL)
        if _width(content.groups, headings, lines, label_width, _LATEX_SIZES[size]) <= _LATEX_LINE:
            break
    body: list[tuple[Row, list[tuple[str, ...]]]] = list(zip(content.rows, lines, strict=True))
    written = [content.caption, *content.footnotes, *(row.label for row in content.rows)]
    return render(
        "table.tex",
        table=replace(content, groups=[replace(one, title=_short(one.title, stacked)) for one in content.groups]),
        headings=headings,
        body=body,
        size=size,
        label_points=round(label_width * _LATEX_SIZES[size]) if content.widths[0] > _LONG_LABEL else None,
        long=sum(map(len, lines)) > _LATEX_LINES,
        other_scripts=any(ord(letter) > 0x17F for letter in latex_text("".join(written))),
    )


def _short(title: str, stacked: bool) -> str:
    return title.removesuffix(" model") if stacked else title


def _stacked(cells: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Estimates on one line, and their limits on the next."""
    parts = [cell.partition(" (") for cell in cells]
    lines = [tuple(first for first, _, _ in parts), tuple(gap.strip() + rest for _, gap, rest in parts)]
    return lines if any(lines[1]) else lines[:1]


def _heading_lines(groups: list[Group], stacked: bool) -> list[tuple[str, ...]]:
    columns = tuple(column for group in groups for column in group.columns)
    return _stacked(tuple(column.replace("bootstrap", "boot.") for column in columns)) if stacked else [columns]


def _width(
    groups: list[Group], headings: list[tuple[str, ...]], body: list[list[tuple[str, ...]]], label: int, each: float
) -> float:
    lines = [*headings, *(line for row in body for line in row)]
    characters = sum(max(map(len, column)) for column in zip(*lines, strict=True))
    return (label + characters) * each + 6 * sum(len(group.columns) for group in groups)

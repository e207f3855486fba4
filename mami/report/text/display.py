"""How every result prints: as text, and as HTML in notebooks."""

import html
import math
import sys
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mami.errors import counted

_WIDTH = 100
_DECIMALS = 4
_LEAST_DIGITS = 3
_SMALLEST_PLAIN = 1e-4
_LARGEST_PLAIN = 1e7


@dataclass(frozen=True, eq=False)
class Section:
    """A heading over a table of numbers, or of text that is formatted already."""

    heading: str
    table: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Printout:
    """What a result prints: a title, some lines of facts, its tables and its notes."""

    title: str
    facts: Sequence[str] = ()
    sections: Sequence[Section] = ()
    footnotes: Sequence[str] = ()

    def text(self) -> str:
        """For standard output, whatever its encoding."""
        blocks = ["\n".join([self.title, *map(_wrapped, self.facts)])]
        with pd.option_context("display.max_colwidth", None, "display.unicode.east_asian_width", True):
            for section in self.sections:
                # Labels are escaped before the columns are aligned.
                table = as_text(section.table).rename(index=lambda one: printable(one) if isinstance(one, str) else one)
                blocks.append(f"{section.heading}\n{table.to_string()}")
        if self.footnotes:
            blocks.append("\n".join(map(_wrapped, self.footnotes)))
        return printable("\n\n".join(blocks))

    def html(self) -> str:
        # The classes keep MathJax from reading a name with $ as mathematics.
        parts = ['<div class="tex2jax_ignore mathjax_ignore">', f"<p><strong>{html.escape(self.title)}</strong>"]
        parts += [f"<br>{html.escape(fact)}" for fact in self.facts]
        parts.append("</p>")
        with pd.option_context("display.max_colwidth", None):
            for section in self.sections:
                parts.append(f"<p><strong>{html.escape(section.heading)}</strong></p>")
                parts.append(as_text(section.table).to_html(border=0))
        parts += [f"<p><small>{html.escape(note)}</small></p>" for note in self.footnotes]
        parts.append("</div>")
        return "\n".join(parts)


class Printable:
    """A result that prints its `_printout()`."""

    def _printout(self) -> Printout:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._printout().text()

    def _repr_html_(self) -> str:
        return self._printout().html()


def format_number(value: float) -> str:
    """Four decimals, or more so that three digits show; an exponent for the very large and very small."""
    if math.isnan(value):
        return "NaN"
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    size = abs(value)
    if size == 0:
        return f"{0:.{_DECIMALS}f}"
    if not _SMALLEST_PLAIN <= size < _LARGEST_PLAIN:
        return f"{value:.2e}"
    decimals = max(_DECIMALS, _LEAST_DIGITS - 1 - math.floor(math.log10(size)))
    return f"{value:.{decimals}f}"


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.map(lambda cell: format_number(float(cell)) if isinstance(cell, float | np.floating) else cell)


def footnotes_of(notes: Sequence[str], r_differences: Sequence[str] = ()) -> list[str]:
    lines = [f"Note: {note}" for note in notes]
    if r_differences:
        count = counted(len(r_differences), "respect")
        lines.append(f"Differs from R MAMI in {count}: see r_differences, and r_compat=True.")
    return lines


def _wrapped(line: str) -> str:
    return textwrap.fill(line, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def printable(text: str) -> str:
    """The text with an escape, such as \\u03b2, for each letter that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, errors="backslashreplace").decode(encoding)

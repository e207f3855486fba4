"""How every result prints: as text, and as HTML in notebooks."""

import html
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mami.report.terminal import printable

_WIDTH = 100


@dataclass(frozen=True, eq=False)
class Section:
    """A heading over a table of numbers, or of text that is formatted already."""

    heading: str
    table: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Printout:
    title: str
    facts: Sequence[str] = ()
    sections: Sequence[Section] = ()
    footnotes: Sequence[str] = ()

    def text(self) -> str:
        blocks = ["\n".join([self.title, *map(_wrapped, self.facts)])]
        with pd.option_context("display.max_colwidth", None, "display.unicode.east_asian_width", True):
            blocks += [f"{section.heading}\n{as_text(section.table).to_string()}" for section in self.sections]
        return "\n\n".join(filter(None, [*blocks, "\n".join(map(_wrapped, self.footnotes))]))

    def html(self) -> str:
        # The classes keep MathJax from reading a name with $ as mathematics.
        parts = ['<div class="tex2jax_ignore mathjax_ignore">', f"<p><strong>{html.escape(self.title)}</strong>"]
        parts += [*(f"<br>{html.escape(fact)}" for fact in self.facts), "</p>"]
        with pd.option_context("display.max_colwidth", None):
            for section in self.sections:
                parts += [
                    f"<p><strong>{html.escape(section.heading)}</strong></p>",
                    as_text(section.table).to_html(border=0),
                ]
        return "\n".join([*parts, *(f"<p><small>{html.escape(note)}</small></p>" for note in self.footnotes), "</div>"])


class Printable:
    """A result that prints its `_printout()`."""

    def _printout(self) -> Printout:
        raise NotImplementedError

    def __repr__(self) -> str:
        return printable(self._printout().text())

    def _repr_html_(self) -> str:
        return self._printout().html()


def format_number(value: float) -> str:
    """Four decimals, or more so that three digits show; an exponent for the very large and very small."""
    size = abs(value)
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    if size >= 1e7 or 0 < size < 1e-4:
        return f"{value:.2e}"
    return f"{value + 0.0:.{max(4, 2 - math.floor(math.log10(size))) if size else 4}f}"


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    return table.map(lambda cell: format_number(float(cell)) if isinstance(cell, float | np.floating) else cell)


def noted(notes: Sequence[str]) -> list[str]:
    return [f"Note: {note}" for note in notes]


def _wrapped(line: str) -> str:
    return textwrap.fill(line, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)

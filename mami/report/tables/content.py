"""What a table says, cell by cell, whatever the format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INDENT = 4  # characters


@dataclass(frozen=True)
class Group:
    """A title over one or more columns."""

    title: str
    columns: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Row:
    """A variable, one of its levels, or with neither the heading of an outcome."""

    cells: tuple[str, ...]
    outcome: str = ""
    variable: str | None = None
    level: str | None = None

    @property
    def label(self) -> str:
        return next(text for text in (self.level, self.variable, self.outcome) if text is not None)

    @property
    def indented(self) -> bool:
        return self.level is not None

    @property
    def bold(self) -> bool:
        return self.variable is None


@dataclass(frozen=True)
class Illustration:
    """A plot that is drawn only if it goes into a report."""

    caption: str
    draw: "Callable[[], Figure]"


@dataclass(frozen=True, eq=False, kw_only=True)
class Content:
    """A table's caption, headings, cells and footnotes, as plain text on one line each; every format escapes it.

    `stub` heads the rows' labels, `numbers` holds the unrounded values, and `sources` the keys of the works cited.
    """

    caption: str
    groups: list[Group]
    rows: list[Row]
    footnotes: list[str]
    numbers: pd.DataFrame
    stub: str = "Variable"
    sources: Sequence[str] = ()
    illustration: Illustration | None = None

    @property
    def has_titles(self) -> bool:
        """Whether the headings take two rows."""
        return any(group.title for group in self.groups)

    @property
    def columns(self) -> list[str]:
        return [column for group in self.groups for column in group.columns]

    @property
    def headings(self) -> list[str]:
        """For formats with one row of headings."""
        return [", ".join(filter(None, (group.title, column))) for group in self.groups for column in group.columns]

    @property
    def widths(self) -> list[int]:
        """The most characters in each column's cells, the labels first."""
        labels = max(len(row.label) + (_INDENT if row.indented else 0) for row in self.rows)
        cells = zip(*(row.cells for row in self.rows), strict=True)
        return [labels, *(max(map(len, column)) for column in cells)]

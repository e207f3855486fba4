"""What a table says, cell by cell, whatever the format."""

from dataclasses import dataclass

import pandas as pd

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Content:
    """All text is plain and on one line; each format escapes it.

    `stub` heads the rows' labels, and `numbers` holds the unrounded values.
    """

    caption: str
    groups: list[Group]
    rows: list[Row]
    footnotes: list[str]
    numbers: pd.DataFrame
    stub: str = "Variable"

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

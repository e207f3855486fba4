"""`missingness()`: what is missing in the data, before they are imputed."""

from typing import TYPE_CHECKING

import pandas as pd

from mami.checks import accepts_dotted
from mami.errors import MamiError, counted
from mami.impute.columns import unused_name
from mami.impute.missingness import MissingPatterns, missing_cells
from mami.inputs.sources import Data, gather
from mami.report.plots.imputations import plot_missingness
from mami.report.text.display import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_PATTERNS = 10


class Missingness:
    """What `missingness()` returns."""

    def __init__(self, cells: MissingPatterns) -> None:
        self._cells = cells

    @property
    def n(self) -> int:
        """The number of rows."""
        return self._cells.n

    @property
    def complete_rows(self) -> int:
        """The number of rows in which nothing is missing."""
        return self._cells.complete_rows

    @property
    def columns(self) -> pd.DataFrame:
        """A row for each column of the data: the count `missing`, and its `share` of the rows."""
        counts = self._cells.by_column
        return pd.DataFrame({"missing": counts, "share": counts / self.n}, pd.Index(self._cells.names, name="column"))

    @property
    def patterns(self) -> pd.DataFrame:
        """A row for each pattern, the commonest first: True for each column that it lacks, and its count of `rows`."""
        cells = self._cells
        patterns = pd.DataFrame(cells.patterns, columns=cells.names).loc[:, cells.by_column > 0]
        return patterns.assign(**{unused_name("rows", list(patterns.columns)): cells.counts})

    @accepts_dotted
    def tidy(self) -> pd.DataFrame:
        """`columns`, with the names as a column."""
        return self.columns.reset_index()

    @accepts_dotted
    def summary(self) -> str:
        """The counts by column and the commonest patterns, as text."""
        complete = (
            f"{self.complete_rows:,} of {counted(self.n, 'row')} ({self.complete_rows / self.n:.1%}) are complete."
        )
        columns = self.columns.query("missing > 0").rename_axis(None)
        if columns.empty:
            return complete
        cells = self._cells
        lines = [complete, "", columns.to_string(formatters={"share": "{:.1%}".format}), "", "   rows  missing"]
        for pattern, count in zip(cells.patterns[:_SHOWN_PATTERNS], cells.counts, strict=False):
            names = [name for name, is_missing in zip(cells.names, pattern, strict=True) if is_missing]
            lines.append(f"{count:7,}  {', '.join(names) or '(nothing)'}")
        rarer = cells.counts[_SHOWN_PATTERNS:]
        if rarer.size:
            lines.append(f"{rarer.sum():7,}  ({counted(rarer.size, 'further pattern')})")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return printable(self.summary())

    @accepts_dotted
    def plot(self) -> "Figure":
        """Draw the commonest patterns, with each one's rows and each column's share missing. Returns the figure."""
        return plot_missingness(self._cells)


@accepts_dotted
def missingness(data: Data) -> Missingness:
    """Count the missing values, by column and by pattern.

    Parameters
    ----------
    data
        A data frame or a path; or imputations, whose original data are then described.

    Returns
    -------
    Missingness

    Examples
    --------
    >>> import mami
    >>> mami.missingness(mami.datasets.lung()).complete_rows
    167
    """
    source = gather(data, "data")
    if source.original is not None:
        return Missingness(missing_cells(source.original))
    if len(source) > 1:
        raise MamiError("data holds imputed sets, but not the data before imputation. Pass those instead.")
    return Missingness(missing_cells(source.imputations[0]))

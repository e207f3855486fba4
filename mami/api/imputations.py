"""The public class of imputed data."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import pandas as pd

from mami.errors import counted
from mami.inputs.imputations import ImputedData

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Imputations(ImputedData):
    """Completed data sets, as `amelia()`, `mice()` and `read()` return them.

    Attributes
    ----------
    imputations
        The completed data frames.
    original
        The data with their missing values, or None if the source did not keep them.
    notes
        The warnings raised while imputing or reading.
    seed
        The seed that makes these imputations again, if they were made here.
    """

    def __repr__(self) -> str:
        rows, columns = self.imputations[0].shape
        maker = f" by {self._recipe.imputer}" if self._recipe else ""
        lines = [
            f"{counted(len(self), 'imputation')}{maker} of {counted(rows, 'row')} and {counted(columns, 'column')}"
        ]
        if self.original is not None:
            gaps = self.original.isna().sum()
            filled = gaps - self.imputations[0].isna().sum()
            counts = pd.DataFrame({"missing": gaps, "share": (gaps / rows).map("{:.1%}".format), "imputed": filled})
            lines.append(counts[gaps > 0].to_string() if gaps.any() else "No value was missing.")
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])

    def plot(self, columns: Any = None) -> "Figure":
        """Draw observed beside imputed values, for `columns` or each incomplete column. Returns the figure."""
        from mami.report.plots.imputations import plot_imputations

        return plot_imputations(self, columns)


def as_public(record: ImputedData) -> Imputations:
    """The record with the methods that users call."""
    return Imputations(**{field.name: getattr(record, field.name) for field in fields(record)})

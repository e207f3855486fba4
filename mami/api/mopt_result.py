"""The result of `mopt()`."""

from typing import TYPE_CHECKING

import pandas as pd

from mami.api.citable import Citable
from mami.checks import accepts_dotted
from mami.inputs.sources import OneTable, one_frame
from mami.inputs.table import to_table
from mami.methods.mopt import PatternAverage, filled
from mami.pipeline.one_data_set import CodedData
from mami.report.plots.weights import plot_weights
from mami.report.text.display import Printout, Section, footnotes_of
from mami.results.frames import tidy_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PURPOSE = (
    "This is a tool for prediction when values are missing completely at random. The coefficients are shrunk, "
    "and have no standard errors."
)
_FILLINGS = {"mean": "the column's mean", "zero": "0"}


class MoptResult(Citable):
    """An average of models fitted to different missingness patterns."""

    def __init__(self, data: CodedData, found: PatternAverage, fill: str) -> None:
        self._data = data
        self._found = found
        self._fill = fill

    def _sources(self) -> list[str]:
        return ["zheng2017"]

    @property
    def coefficients(self) -> pd.Series:
        """The averaged coefficients, on the link scale."""
        return pd.Series(self._found.coefficients, list(self._data.coding.layout.labels), name="Estimate", copy=True)

    @property
    def weights(self) -> pd.Series:
        """For "complete", and then for each group of terms that are missing together."""
        return pd.Series(self._found.weights, [one.label for one in self._found.candidates], name="weight", copy=True)

    @property
    def notes(self) -> list[str]:
        """The warnings raised."""
        return list(self._data.notes)

    @accepts_dotted
    def summary(self) -> pd.DataFrame:
        """The coefficients, as the column `Estimate`."""
        return self.coefficients.to_frame()

    @accepts_dotted
    def tidy(self) -> pd.DataFrame:
        """A row for each coefficient, in the first columns of `Result.tidy()`. There are no errors or intervals."""
        return tidy_rows("averaging", self.summary())

    @accepts_dotted
    def predict(self, newdata: OneTable | None = None) -> pd.Series:
        """Means for new rows, by default the fitted ones. Missing values are filled as in fitting."""
        if newdata is None:
            x = self._data.design.x
            offset = self._data.design.offset
            rows = self._data.rows
        else:
            frame = one_frame(newdata, "newdata")
            table = to_table(frame)
            x = self._data.coding.matrix_with_missing(table)
            offset = self._data.coding.offset(table)
            rows = frame.index
        link = self._found.coefficients @ filled(x, self._found.fill) + offset
        return pd.Series(self._data.coding.model.family_record.mean(link), rows, name="Estimate")

    @accepts_dotted
    def plot(self) -> "Figure":
        """Draw the candidates' weights beside the slopes, and return the figure."""
        return plot_weights(self.weights, "Terms held", self.summary())

    def _printout(self) -> Printout:
        model = self._data.coding.model
        candidates = self._found.candidates
        table = self.weights.to_frame().assign(
            rows=[one.rows for one in candidates], coefficients=[one.size for one in candidates]
        )
        sizes = f"n = {self._data.design.n:,}, of which {candidates[0].rows:,} complete"
        return Printout(
            title=f"{model.family_record.words.title} model, averaged over missingness patterns",
            facts=[model.formula(), f"{sizes}; missing values are filled with {_FILLINGS[self._fill]}"],
            sections=[Section("Coefficients:", self.summary()), Section("Candidates:", table)],
            footnotes=[_PURPOSE, *footnotes_of(self._data.notes)],
        )

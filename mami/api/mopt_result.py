"""The result of `mopt()`."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from mami.design.coding import Coding
from mami.design.gaps import matrix_with_gaps
from mami.design.matrix import Design
from mami.inputs.sources import one_frame
from mami.inputs.table import to_table
from mami.methods.model import mean_response
from mami.methods.mopt import PatternAverage, filled
from mami.report.display import Printable, Printout, Section, noted
from mami.report.printout import FAMILY_NAMES

_PURPOSE = (
    "This is a tool for prediction when gaps fall completely at random. The coefficients are shrunk, "
    "and have no standard errors."
)


class MoptResult(Printable):
    """An average of models fitted to different missingness patterns."""

    def __init__(
        self, coding: Coding, design: Design, rows: pd.Index, found: PatternAverage, fill: str, notes: Sequence[str]
    ) -> None:
        self._coding, self._design, self._rows = coding, design, rows
        self._found, self._fill, self._notes = found, fill, notes

    @property
    def coefficients(self) -> pd.Series:
        """The averaged coefficients, on the link scale."""
        return pd.Series(self._found.coefficients, list(self._coding.layout.labels), name="Estimate", copy=True)

    @property
    def weights(self) -> pd.Series:
        """For "complete", and then for each group of terms that are missing together."""
        return pd.Series(self._found.weights, [one.label for one in self._found.candidates], name="weight", copy=True)

    @property
    def notes(self) -> list[str]:
        """The warnings raised."""
        return list(self._notes)

    def predict(self, newdata: Any = None) -> pd.Series:
        """Means for new rows, by default the fitted ones. Gaps are filled with the values used in fitting."""
        x, offset, rows = self._design.x, self._design.offset, self._rows
        if newdata is not None:
            frame = one_frame(newdata, "newdata")
            table = to_table(frame)
            x, offset, rows = matrix_with_gaps(self._coding, table), self._coding.offset(table), frame.index
        link = self._found.coefficients @ filled(x, self._found.fill) + offset
        return pd.Series(mean_response(self._design.family, link), rows, name="Estimate")

    def plot(self) -> Any:
        """Draw the candidates' weights beside the slopes, and return the figure."""
        from mami.report.weights_plot import plot_weights

        return plot_weights(self.weights, "Terms held", self.coefficients.to_frame())

    def _printout(self) -> Printout:
        candidates = self._found.candidates
        table = self.weights.to_frame().assign(
            rows=[one.rows for one in candidates], coefficients=[one.size for one in candidates]
        )
        filling = "the column's mean" if self._fill == "mean" else "0"
        return Printout(
            f"{FAMILY_NAMES[self._design.family]} model, averaged over missingness patterns",
            [
                self._coding.model.formula(),
                f"n = {self._design.n:,}, of which {candidates[0].rows:,} complete; gaps are filled with {filling}",
            ],
            [Section("Coefficients:", self.coefficients.to_frame()), Section("Candidates:", table)],
            [_PURPOSE, *noted(self._notes)],
        )

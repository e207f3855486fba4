"""The result of `lae()`."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from mami.api.citable import Citable
from mami.arrays import Floats
from mami.checks import accepts_dotted
from mami.inputs.sources import OneTable, one_frame
from mami.inputs.table import to_table
from mami.pipeline.one_data_set import LaeFit
from mami.report.plots.weights import plot_lae
from mami.report.text.display import Printout, Section, footnotes_of
from mami.results.frames import tidy_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The estimator's name in `tidy()`, and its two columns in `coefficients`.
_COLUMNS = {"averaging": ["LAE est", "LAE se"], "selection": ["LASSO", "LASSO se"], "full": ["(G)LM", "(G)LM se"]}


class LaeResult(Citable):
    """LASSO averaging in one data set, beside the LASSO and the unpenalised fit.

    Attributes
    ----------
    notes
        What a reader of these numbers should know.
    r_differences
        The ways in which they depart from those of R MAMI 0.9.13.
    seed
        Repeats the shuffles and resamples.
    """

    def __init__(self, fit: LaeFit) -> None:
        self._coding = fit.data.coding
        self._average = fit.average
        self._unpenalised = fit.unpenalised
        self._kfold = fit.kfold
        self._fitted = pd.Series(self._means(fit.data.design.x), fit.data.rows, name="LAE")
        self.seed = fit.seed
        self.notes = list(fit.data.notes)
        self.r_differences = list(fit.r_differences)

    def _sources(self) -> list[str]:
        return ["schomaker2012", "tibshirani1996", "friedman2010"]

    @property
    def coefficients(self) -> pd.DataFrame:
        """`LAE est`, `LAE se`, `LASSO`, `LASSO se`, `(G)LM` and `(G)LM se`; NaN where there is none."""
        parts = (self._average.averaged, self._average.selected, self._unpenalised)
        columns: dict[str, Floats | float] = {}
        for (estimate, error), part in zip(_COLUMNS.values(), parts, strict=True):
            columns[estimate] = part.estimate
            columns[error] = np.nan if part.variance is None else np.sqrt(part.variance)
        return pd.DataFrame(columns, list(self._coding.layout.labels))

    @property
    def variable_importance(self) -> pd.Series:
        """For each slope, the weight of the penalties at which it is not 0."""
        return pd.Series(self._average.importance, name="Importance")

    def _by_penalty(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, pd.RangeIndex(1, len(values) + 1), name=name, copy=True)

    @property
    def complexity_parameter(self) -> pd.Series:
        """The penalties, largest first, numbered from 1."""
        return self._by_penalty(self._average.penalties, "Penalty")

    @property
    def sae_weights(self) -> pd.Series:
        """The weight of each penalty in the average."""
        return self._by_penalty(self._average.weights, "LAE weight")

    @property
    def sel_weights(self) -> pd.Series:
        """1 at the penalty that cross-validation selects, otherwise 0."""
        weights = np.zeros(len(self._average.weights))
        weights[self._average.best] = 1.0
        return self._by_penalty(weights, "LASSO weight")

    def _means(self, x: Floats) -> Floats:
        return self._coding.model.family_record.mean(self._average.averaged.estimate @ x)

    @accepts_dotted
    def predict(self, newdata: OneTable | None = None) -> pd.Series:
        """Means from `LAE est`, by default for the fitted rows. A row with a missing value gets NaN."""
        if newdata is None:
            return self._fitted.copy()
        frame = one_frame(newdata, "newdata")
        x = self._coding.matrix(to_table(frame), incomplete=True)
        return pd.Series(self._means(x), frame.index, name="LAE")

    @accepts_dotted
    def summary(self) -> pd.DataFrame:
        """The coefficients, with each slope's `Importance`."""
        return self.coefficients.join(self.variable_importance)

    @accepts_dotted
    def tidy(self) -> pd.DataFrame:
        """One long frame: `estimator` is "averaging" for LAE, "selection" for the LASSO, or "full"."""
        summary = self.summary()
        pieces = []
        for estimator, columns in _COLUMNS.items():
            rows = tidy_rows(estimator, summary[columns].set_axis(["Estimate", "Std.Error"], axis=1))
            pieces.append(rows.assign(importance=summary["Importance"].to_numpy()))
        return pd.concat(pieces, ignore_index=True)

    def _printout(self) -> Printout:
        model = self._coding.model
        weights = pd.concat([self.complexity_parameter, self.sae_weights, self.sel_weights], axis=1)
        sizes = f"{model.family}, n = {len(self._fitted):,}, {self._kfold} folds, {len(weights)} penalties"
        return Printout(
            title="LASSO averaging",
            facts=[model.formula(), sizes],
            sections=[
                Section("Coefficients:", self.coefficients),
                Section("Variable importance:", self.variable_importance.to_frame()),
                Section("Penalties with weight:", weights[(self.sae_weights > 0) | (self.sel_weights > 0)]),
            ],
            footnotes=footnotes_of(self.notes, self.r_differences),
        )

    @accepts_dotted
    def plot(
        self,
        xaxis: Literal["index", "realnumbers"] = "index",
        legend_place: str = "topright",
        display_importance: bool = True,
    ) -> "Figure":
        """Draw the weights and the three estimates of each slope, and return the matplotlib figure.

        `xaxis` is "index" or "realnumbers" (the penalty itself); `legend_place` is one of R's, such as "bottomleft".
        """
        return plot_lae(self.summary().iloc[1:], self._average, xaxis, legend_place, display_importance)

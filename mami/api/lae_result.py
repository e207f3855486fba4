"""The result of `lae()`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.checks import accepts_dotted
from mami.design.coding import Coding
from mami.design.matrix import Design
from mami.inputs.sources import one_frame
from mami.inputs.table import to_table
from mami.methods.lae import PathAverage
from mami.methods.method import Coefficients
from mami.methods.model import mean_response
from mami.report.display import Printable, Printout, Section, noted


class LaeResult(Printable):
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

    def __init__(
        self,
        coding: Coding,
        design: Design,
        average: PathAverage,
        unpenalised: Coefficients,
        kfold: int,
        seed: int,
        notes: Iterable[str],
        r_differences: Iterable[str],
    ) -> None:
        self._coding, self._average, self._unpenalised, self._kfold = coding, average, unpenalised, kfold
        self._fitted = pd.Series(self._means(design.x), name="LAE")
        self.seed, self.notes, self.r_differences = seed, list(notes), list(r_differences)

    def _labelled(self, rows: pd.Index, notes: Iterable[str]) -> "LaeResult":
        """Take on the row labels and the reader's notes of the caller's frame, which a table does not carry."""
        self._fitted.index, self.notes = rows, [*notes, *self.notes]
        return self

    @property
    def coefficients(self) -> pd.DataFrame:
        """`LAE est`, `LAE se`, `LASSO`, `LASSO se`, `(G)LM` and `(G)LM se`; NaN where there is none."""
        columns = {}
        for name, error, part in (
            ("LAE est", "LAE se", self._average.averaged),
            ("LASSO", "LASSO se", self._average.selected),
            ("(G)LM", "(G)LM se", self._unpenalised),
        ):
            columns[name] = part.estimate
            columns[error] = np.full(len(part.estimate), np.nan) if part.variance is None else np.sqrt(part.variance)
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
        return self._by_penalty((np.arange(len(self._average.weights)) == self._average.best) * 1.0, "LASSO weight")

    def _means(self, x: Floats) -> Floats:
        return mean_response(self._coding.model.family, self._average.averaged.estimate @ x)

    def predict(self, newdata: Any = None) -> pd.Series:
        """Means from `LAE est`, by default for the training rows. Columns are found by name; a gap gives NaN."""
        if newdata is None:
            return self._fitted.copy()
        frame = one_frame(newdata, "newdata")
        return pd.Series(self._means(self._coding.matrix(to_table(frame), gaps=True)), frame.index, name="LAE")

    def summary(self) -> pd.DataFrame:
        """The coefficients, with each slope's `Importance`."""
        return self.coefficients.join(self.variable_importance)

    def _printout(self) -> Printout:
        model = self._coding.model
        weights = pd.concat([self.complexity_parameter, self.sae_weights, self.sel_weights], axis=1)
        facts = f"{model.family}, n = {len(self._fitted):,}, {self._kfold} folds, {len(weights)} penalties"
        differs = ["These numbers differ from R MAMI's; see r_differences."] * bool(self.r_differences)
        return Printout(
            "LASSO averaging",
            [model.formula(), facts],
            [
                Section("Coefficients:", self.coefficients),
                Section("Variable importance:", self.variable_importance.to_frame()),
                Section("Penalties with weight:", weights[(self.sae_weights > 0) | (self.sel_weights > 0)]),
            ],
            [*noted(self.notes), *differs],
        )

    @accepts_dotted
    def plot(self, xaxis: str = "index", legend_place: str = "topright", display_importance: bool = True) -> Any:
        """Draw the weights and the three estimates of each slope, and return the matplotlib figure.

        `xaxis` is "index" or "realnumbers" (the penalty itself); `legend_place` is one of R's, such as "bottomleft".
        """
        from mami.report.lae_plot import plot_lae

        return plot_lae(self.summary().iloc[1:], self._average, xaxis, legend_place, display_importance)

"""The results of `mma()` and `jma()`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats, Ints
from mami.design.coding import Coding
from mami.design.matrix import Design
from mami.design.terms import INTERCEPT
from mami.errors import counted
from mami.inputs.arrays import as_frame
from mami.inputs.table import to_table
from mami.methods.optimal.average import Scheme
from mami.methods.optimal.subsets import members_of
from mami.report.display import Printable, Printout, Section, noted

_LIMITS = ["Lower CI", "Upper CI"]


@dataclass(frozen=True, eq=False)
class OptimalFit:
    """`table` has `Estimate` and what there is of `Std.Error` and the limits. `numbers` hold the positive `weights`."""

    coding: Coding
    design: Design
    rows: pd.Index
    given: Sequence[str]
    scheme: Scheme
    table: pd.DataFrame
    numbers: Ints
    weights: Floats
    n_models: int
    resamples: int
    seed: int | None
    notes: Sequence[str]
    r_differences: Sequence[str]


class _OptimalResult(Printable):
    def __init__(self, fit: OptimalFit) -> None:
        self._fit = fit

    @property
    def notes(self) -> list[str]:
        """What the reader should know, such as aliased columns."""
        return list(self._fit.notes)

    @property
    def r_differences(self) -> list[str]:
        """The ways in which these numbers depart from those of R MAMI 0.9.13."""
        return list(self._fit.r_differences)

    def predict(self, newdata: Any = None) -> pd.Series:
        """Means for new rows, by default the fitted ones. A row with a gap gets NaN.

        A frame's columns are found by name, and an array's by position. Factors keep the fitted levels.
        """
        fit = self._fit
        x, offset, rows = fit.design.x, fit.design.offset, fit.rows
        if newdata is not None:
            frame = as_frame(newdata, "newdata", fit.given)
            table = to_table(frame)
            x, offset, rows = fit.coding.matrix(table, gaps=True), fit.coding.offset(table, gaps=True), frame.index
        return pd.Series(fit.table["Estimate"].to_numpy() @ x + offset, rows, name="Estimate")

    def plot(self) -> Any:
        """Draw the candidates' weights beside the slopes, with any bootstrap limits, and return the figure."""
        from mami.report.weights_plot import plot_weights

        every_subset = self._fit.scheme.candidates == "all"
        weights = self._positive_weights() if every_subset else self._weights_by_step()
        return plot_weights(weights, "Columns held" if every_subset else "Added last", self._fit.table)

    def _all_weights(self) -> Floats:
        weights = np.zeros(self._fit.scheme.count(self._fit.coding.layout))
        weights[self._fit.numbers] = self._fit.weights
        return weights

    def _weights_by_step(self) -> pd.Series:
        layout = self._fit.coding.layout
        steps = [INTERCEPT, *layout.term_labels] if self._fit.scheme.candidates == "terms" else list(layout.labels)
        return pd.Series(self._all_weights(), steps, name="weight")

    def _positive_weights(self) -> pd.Series:
        if self._fit.scheme.candidates != "all":
            return self._weights_by_step().iloc[self._fit.numbers]
        slopes = self._fit.coding.layout.labels[1:]
        held = [" + ".join(compress(slopes, row)) or INTERCEPT for row in members_of(self._fit.numbers, len(slopes))]
        return pd.Series(self._fit.weights, held, name="weight").sort_values(ascending=False, kind="stable")

    def _printout(self) -> Printout:
        fit, every_subset = self._fit, self._fit.scheme.candidates == "all"
        candidates = counted(fit.n_models, "candidate" if every_subset else "nested candidate")
        facts = [fit.coding.model.formula(), f"n = {fit.design.n:,}; {candidates}"]
        if fit.resamples:
            facts.append(f"Errors and 95% limits from {fit.resamples:,} resamples, seed {fit.seed}")
        heading = f"Positive weights, by the {'columns held' if every_subset else 'term added last'}:"
        sections = [Section("Coefficients:", fit.table), Section(heading, self._positive_weights().to_frame())]
        footnotes = noted(fit.notes)
        if fit.r_differences:
            footnotes.append(f"Differs from R MAMI in {counted(len(fit.r_differences), 'respect')}: see r_differences.")
        return Printout(
            f"{'Jackknife' if fit.scheme.jackknife else 'Mallows'} model averaging", facts, sections, footnotes
        )


class MmaResult(_OptimalResult):
    """A Mallows average over nested terms."""

    @property
    def coefficients(self) -> pd.DataFrame:
        """`Estimate` and `Std.Error`; after a bootstrap also `Lower CI` and `Upper CI`."""
        return self._fit.table.copy()

    @property
    def averaging_weights(self) -> pd.Series:
        """Each candidate's weight, named by the term that it adds."""
        return self._weights_by_step()


class JmaResult(_OptimalResult):
    """A jackknife or Mallows average over candidates made of design columns."""

    def _column(self, heading: str, name: str) -> pd.Series:
        return self._fit.table.reindex(columns=[heading])[heading].rename(name).copy()

    @property
    def betahat(self) -> pd.Series:
        """The averaged coefficients."""
        return self._column("Estimate", "betahat")

    @property
    def se(self) -> pd.Series:
        """The standard deviations over the resamples; NaN without a bootstrap."""
        return self._column("Std.Error", "se")

    @property
    def lci(self) -> pd.Series:
        """The resamples' 2.5% quantiles; NaN without a bootstrap."""
        return self._column(_LIMITS[0], "lci")

    @property
    def uci(self) -> pd.Series:
        """The resamples' 97.5% quantiles; NaN without a bootstrap."""
        return self._column(_LIMITS[1], "uci")

    @property
    def weight(self) -> pd.Series:
        """The weight of each row of `models`."""
        return pd.Series(self._all_weights(), name="weight").rename_axis("candidate")

    @cached_property
    def models(self) -> pd.DataFrame:
        """Which coefficients each candidate holds. Candidates are numbered from 0."""
        layout, scheme = self._fit.coding.layout, self._fit.scheme
        width, count = len(layout.labels), scheme.count(layout)
        # Doubling a subset's number and adding 1 puts the intercept in its lowest bit.
        every_subset = scheme.candidates == "all"
        held: Flags = members_of(2 * np.arange(count) + 1, width) if every_subset else np.tri(width, dtype=bool)
        return pd.DataFrame(held, columns=list(layout.labels)).rename_axis("candidate")

    @property
    def yhat(self) -> pd.Series:
        """The fitted means."""
        return self.predict().rename("yhat")

    @property
    def ehat(self) -> pd.Series:
        """The residuals, `y` less `yhat`."""
        return (self.y - self.yhat.to_numpy()).rename("ehat")

    @property
    def y(self) -> pd.Series:
        """The outcome."""
        return pd.Series(self._fit.design.y, self._fit.rows, name="y", copy=True)

    @property
    def x(self) -> pd.DataFrame:
        """The design matrix, with the intercept's column."""
        return pd.DataFrame(self._fit.design.x.T, self._fit.rows, list(self._fit.coding.layout.labels), copy=True)

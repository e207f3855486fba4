"""The result of `mataci()`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from mami.api.citable import Citable
from mami.checks import accepts_dotted
from mami.design.terms import INTERCEPT
from mami.families.registry import FAMILIES
from mami.report.plots.forest import forest_figure
from mami.report.tables.cells import rows_of_frames
from mami.report.text.display import Printout, Section, footnotes_of
from mami.results.fitted import Setup
from mami.results.frames import tidy_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class MataciResult(Citable):
    """Tail-area confidence intervals, on the link scale.

    Attributes
    ----------
    coefficients
        `Estimate`, `Lower CI` and `Upper CI`; NaN for a coefficient that is in no candidate.
    inclusion
        By term: the share of resamples that kept it ("Freq"), or else the weight of the candidates that hold it.
    n_models
        The number of candidates.
    zero_corrected
        With "Freq": the mean and percentiles of the resampled backward-AIC coefficients. They undercover.
    notes
        The warnings raised.
    setup
        The call, with its seed.
    """

    coefficients: pd.DataFrame
    inclusion: pd.Series
    n_models: int
    zero_corrected: pd.DataFrame | None
    notes: list[str]
    setup: Setup

    def _sources(self) -> list[str]:
        return ["uvarov2019", "turek2012", "fletcher2012"]

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"tail area": self.coefficients}
        if self.zero_corrected is not None:
            tables["zero-corrected"] = self.zero_corrected
        return tables

    @accepts_dotted
    def summary(self) -> pd.DataFrame:
        """The short form: `Estimate`, `LCI` and `UCI`."""
        return self.coefficients.rename(columns={"Lower CI": "LCI", "Upper CI": "UCI"}).copy()

    @accepts_dotted
    def tidy(self) -> pd.DataFrame:
        """One long frame: `estimator` is "tail area" or "zero-corrected". Neither has standard errors."""
        return pd.concat([tidy_rows(name, table) for name, table in self._tables().items()], ignore_index=True)

    def _printout(self) -> Printout:
        setup = self.setup
        sections = [Section("Model-averaged tail-area intervals:", self.coefficients)]
        if self.zero_corrected is not None:
            sections.append(Section("Zero-corrected bootstrap (for comparison; it undercovers):", self.zero_corrected))
        sections.append(Section("Inclusion:", self.inclusion.map("{:.3f}".format).to_frame()))
        model = FAMILIES[setup.family].words.title
        sizes = f"n = {setup.n:,}, M = {setup.M}; {100 * setup.ci:g}% confidence intervals"
        return Printout(
            title=f"{model} model, {setup.cim} tail areas over the candidates {setup.selection!r}",
            facts=[setup.formula, f"{sizes}; candidates: {self.n_models:,}"],
            sections=sections,
            footnotes=footnotes_of(self.notes),
        )

    @accepts_dotted
    def plot(self) -> "Figure":
        """A forest plot of the slopes, beside the zero-corrected intervals if there are any. Returns the figure."""
        slopes = [table.drop(INTERCEPT, errors="ignore") for table in self._tables().values()]
        series = [f"Tail area ({self.setup.cim})", "Zero-corrected"][: len(slopes)]
        label = f"Coefficient with {100 * self.setup.ci:g}% confidence interval"
        return forest_figure(rows_of_frames(slopes), series, ratio=False, axis_label=label)

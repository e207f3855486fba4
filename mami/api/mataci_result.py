"""The result of `mataci()`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from mami.report.display import Printable, Printout, Section, noted
from mami.report.printout import FAMILY_NAMES
from mami.results.evidence import Setup


@dataclass(frozen=True, eq=False, repr=False)
class MataciResult(Printable):
    """Tail-area intervals, on the link scale.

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

    def _printout(self) -> Printout:
        setup = self.setup
        sections = [Section("Model-averaged tail-area intervals:", self.coefficients)]
        if self.zero_corrected is not None:
            sections.append(Section("Zero-corrected bootstrap (for comparison; it undercovers):", self.zero_corrected))
        sections.append(Section("Inclusion:", self.inclusion.map("{:.3f}".format).to_frame()))
        title = f"{FAMILY_NAMES[setup.family]} model, {setup.cim} tail areas over the candidates {setup.selection!r}"
        sizes = f"n = {setup.n:,}, M = {setup.M}; {100 * setup.ci:g}% limits; candidates: {self.n_models:,}"
        return Printout(title, [setup.formula, sizes], sections, noted(self.notes))

    def plot(self) -> Any:
        """A forest plot of the slopes, beside the zero-corrected limits if there are any. Returns the figure."""
        from mami.report.forest import forest_figure

        tables = {f"Tail area ({self.setup.cim})": self.coefficients, "Zero-corrected": self.zero_corrected}
        slopes = {
            name: table.drop("(Intercept)", errors="ignore") for name, table in tables.items() if table is not None
        }
        return forest_figure(slopes, ratio=False, axis_label=f"Coefficient with {100 * self.setup.ci:g}% limits")

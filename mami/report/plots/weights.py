"""The candidates' weights beside the slopes that they average to."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mami.arrays import Ints
from mami.design.terms import INTERCEPT
from mami.report.plots.figures import BLUE, GREY, label_rows, new_figure, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 40
_LABEL_WIDTH = 44


def plot_weights(weights: pd.Series, candidates: str, coefficients: pd.DataFrame) -> "Figure":
    """`candidates` says what the weights' labels mean. `coefficients` has `Estimate`, and may have intervals."""
    slopes = coefficients.drop(index=INTERCEPT, errors="ignore")
    shown_weights = weights.iloc[_largest(weights)]
    shown_slopes = slopes.iloc[_largest(slopes["Estimate"])]
    labels = [wrapped(name, _LABEL_WIDTH, 3) for name in shown_weights.index]
    lines_per_label = max(0.7 * label.count("\n") + 1 for label in labels)
    lines = max(len(labels) * lines_per_label, len(shown_slopes), 5)
    figure = new_figure(10.5, 1.4 + 0.26 * lines)

    left = figure.add_subplot(1, 2, 1)
    bars = left.barh(np.arange(len(labels)), shown_weights, 0.7, color=BLUE)
    left.bar_label(bars, [f"{weight:.3f}" if weight else "0" for weight in shown_weights], padding=3, fontsize="small")
    left.set(xlim=(0, 1.15 * weights.max()), xlabel="Weight", ylabel=candidates)
    _label(left, "Candidates", labels, len(weights))

    right = figure.add_subplot(1, 2, 2)
    places = np.arange(len(shown_slopes))
    right.axvline(0, color=GREY, linewidth=0.8)
    right.set_xlabel("Estimate")
    if "Lower CI" in slopes:
        right.hlines(places, shown_slopes["Lower CI"], shown_slopes["Upper CI"], color=BLUE)
        right.set_xlabel("Estimate, with 95% bootstrap confidence interval")
    right.plot(shown_slopes["Estimate"], places, "o", color=BLUE)
    _label(right, "Averaged slopes", [wrapped(name, _LABEL_WIDTH, 1) for name in shown_slopes.index], len(slopes))
    return figure


def _largest(values: pd.Series) -> Ints:
    """The positions that fit on a page, in their own order."""
    return np.sort(np.argsort(-np.abs(values.to_numpy()), kind="stable")[:_MOST_ROWS])


def _label(axes: "Axes", title: str, names: list[str], total: int) -> None:
    label_rows(axes, names)
    if len(names) < total:
        title += f" (largest {len(names)} of {total})"
    axes.set_title(title, fontsize="medium")
    axes.spines[["top", "right"]].set_visible(False)

"""LASSO averaging in two panels: the weights along the path, and the estimates."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mami.checks import choice, flag
from mami.methods.lae import PathAverage
from mami.report.plots.figures import BLUE, GREY, VERMILION, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PLACES: dict[str, Any] = {
    "topright": "upper right",
    "top": "upper center",
    "topleft": "upper left",
    "right": "center right",
    "center": "center",
    "left": "center left",
    "bottomright": "lower right",
    "bottom": "lower center",
    "bottomleft": "lower left",
}
_IMPORTANCE_COLOR = "#dbe6f0"
_MOST_NAMES = 60
_WEIGHTS_INCHES = 4.5


def plot_lae(
    slopes: pd.DataFrame, average: PathAverage, xaxis: str, legend_place: str, display_importance: bool
) -> "Figure":
    """`slopes` holds the result's summary without the intercept."""
    by_index = choice("xaxis", xaxis, ("index", "realnumbers")) == "index"
    place = _PLACES[choice("legend_place", legend_place, _PLACES)]
    display_importance = flag("display_importance", display_importance)
    width = float(np.clip(0.3 * len(slopes), 5.5, 14))
    figure = new_figure(_WEIGHTS_INCHES + width, 4.4)
    grid = figure.add_gridspec(1, 2, width_ratios=(_WEIGHTS_INCHES, width))
    left = figure.add_subplot(grid[0])
    _draw_weights(left, average, by_index)
    left.legend(loc=place)
    _draw_estimates(figure.add_subplot(grid[1]), slopes, display_importance, place)
    return figure


def _draw_weights(axes: "Axes", average: PathAverage, by_index: bool) -> None:
    at = average.penalties
    label = "Penalty λ"
    if by_index:
        at = np.arange(1.0, len(average.weights) + 1)
        label = "Position on the path, largest penalty first"
    used = average.weights > 0
    axes.plot(at, np.zeros(len(at)), "|", color=GREY, markersize=4)
    axes.vlines(at[used], 0, average.weights[used], color=BLUE)
    axes.plot(at[used], average.weights[used], "o", color=BLUE, label="LAE weight")
    axes.axvline(at[average.best], color=VERMILION, linestyle="--", linewidth=1, label="LASSO's penalty")
    axes.set(xlabel=label, ylabel="Weight", ylim=(-0.03, 1.25), yticks=np.linspace(0, 1, 6), title="Weights")


def _draw_estimates(axes: "Axes", slopes: pd.DataFrame, display_importance: bool, place: Any) -> None:
    at = np.arange(len(slopes))
    handles: list[Any] = []
    axes.axhline(0, color=GREY, linewidth=0.5)
    for shift, column, label, marker, color in (
        (-0.2, "LAE est", "LAE", "o", BLUE),
        (0.0, "LASSO", "LASSO", "^", VERMILION),
        (0.2, "(G)LM", "(G)LM", "x", GREY),
    ):
        if slopes[column].notna().any():
            handles += axes.plot(at + shift, slopes[column], marker, color=color, label=label, markersize=5)
    named = slice(None, None, math.ceil(len(slopes) / _MOST_NAMES))
    names = slopes.index[named]
    axes.set_xticks(at[named], names, rotation=45, ha="right", rotation_mode="anchor", **literal(*names))
    axes.set(ylabel="Estimate", title="Slopes")
    axes.margins(y=0.25)
    if display_importance:
        behind = axes.twinx()
        handles.append(behind.bar(at, slopes["Importance"], color=_IMPORTANCE_COLOR, label="importance"))
        behind.set(ylim=(0, 1), ylabel="Importance")
        axes.set_zorder(behind.get_zorder() + 1)
        axes.patch.set_visible(False)
    axes.legend(handles=handles, loc=place, ncols=2)

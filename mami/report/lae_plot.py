"""LASSO averaging in two panels: the weights along the path, and the estimates."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mami.checks import choice, flag
from mami.methods.lae import PathAverage

_PLACES: dict[str, Any] = {
    "topright": "upper right", "top": "upper center", "topleft": "upper left",
    "right": "center right", "center": "center", "left": "center left",
    "bottomright": "lower right", "bottom": "lower center", "bottomleft": "lower left",
}  # fmt: skip
_LAE, _LASSO, _ORDINARY, _IMPORTANCE = "#1d4e89", "#c2410c", "#555555", "#dbe6f0"
_MOST_NAMES = 60


def plot_lae(
    slopes: pd.DataFrame, average: PathAverage, xaxis: str, legend_place: str, display_importance: bool
) -> Figure:
    """`slopes` holds the result's summary without the intercept."""
    by_index = choice("xaxis", xaxis, ("index", "realnumbers")) == "index"
    place = _PLACES[choice("legend_place", legend_place, _PLACES)]
    display_importance = flag("display_importance", display_importance)
    width = float(np.clip(0.3 * len(slopes), 5.5, 14))
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(4.5 + width, 4.4), width_ratios=(4.5, width), layout="constrained"
    )
    _weights(left, average, by_index)
    left.legend(loc=place)
    _estimates(right, slopes, display_importance, place)
    return figure


def _weights(axes: Axes, average: PathAverage, by_index: bool) -> None:
    at = np.arange(1, len(average.weights) + 1) if by_index else average.penalties
    used = average.weights > 0
    axes.plot(at, np.zeros(len(at)), "|", color=_ORDINARY, markersize=4)
    axes.vlines(at[used], 0, average.weights[used], color=_LAE)
    axes.plot(at[used], average.weights[used], "o", color=_LAE, label="LAE weight")
    axes.axvline(at[average.best], color=_LASSO, linestyle="--", linewidth=1, label="LASSO's penalty")
    axes.set(xlabel="Position on the path, largest penalty first" if by_index else "Penalty λ", ylabel="Weight")
    axes.set(ylim=(-0.03, 1.25), yticks=np.linspace(0, 1, 6), title="Weights")


def _estimates(axes: Axes, slopes: pd.DataFrame, display_importance: bool, place: Any) -> None:
    at = np.arange(len(slopes))
    handles: list[Any] = []
    axes.axhline(0, color=_ORDINARY, linewidth=0.5)
    for shift, column, label, marker, color in (
        (-0.2, "LAE est", "LAE", "o", _LAE),
        (0.0, "LASSO", "LASSO", "^", _LASSO),
        (0.2, "(G)LM", "(G)LM", "x", _ORDINARY),
    ):
        if slopes[column].notna().any():
            handles += axes.plot(at + shift, slopes[column], marker, color=color, label=label, markersize=5)
    named = slice(None, None, -(-len(slopes) // _MOST_NAMES))
    axes.set_xticks(at[named], slopes.index[named], rotation=45, ha="right", rotation_mode="anchor", parse_math=False)
    axes.set(ylabel="Estimate", title="Slopes")
    axes.margins(y=0.25)
    if display_importance:
        behind = axes.twinx()
        handles.append(behind.bar(at, slopes["Importance"], color=_IMPORTANCE, label="importance"))
        behind.set(ylim=(0, 1), ylabel="Importance")
        axes.set_zorder(behind.get_zorder() + 1)
        axes.patch.set_visible(False)
    axes.legend(handles=handles, loc=place, ncols=2)

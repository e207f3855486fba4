"""The weights of `lae()`, `mma()`, `jma()` and `mopt()`, beside the slopes that they average to."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mami.arrays import Ints
from mami.checks import choice, flag
from mami.design.terms import INTERCEPT
from mami.methods.lae import PathAverage
from mami.report.plots.figures import BLUE, GREY, VERMILION, label_rows, literal, new_figure, open_axes, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 40
_LABEL_WIDTH = 44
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


def plot_weights(weights: pd.Series, candidates: str, coefficients: pd.DataFrame) -> "Figure":
    """Draw the candidates' weights beside the averaged slopes.

    `candidates` says what the weights' labels mean. `coefficients` has `Estimate`, and may have intervals.
    """
    slopes = coefficients.drop(index=INTERCEPT, errors="ignore")
    shown_weights = weights.iloc[_largest(weights)]
    shown_slopes = slopes.iloc[_largest(slopes["Estimate"])]
    labels = [wrapped(name, _LABEL_WIDTH, 3) for name in shown_weights.index]
    lines_per_label = max(0.7 * label.count("\n") + 1 for label in labels)
    lines = max(len(labels) * lines_per_label, len(shown_slopes), 5)
    figure = new_figure(10.5, 1.4 + 0.26 * lines)

    left = open_axes(figure, 1, 2, 1)
    bars = left.barh(np.arange(len(labels)), shown_weights, 0.7, color=BLUE)
    left.bar_label(bars, [f"{weight:.3f}" if weight else "0" for weight in shown_weights], padding=3, fontsize="small")
    left.set(xlim=(0, 1.15 * weights.max()), xlabel="Weight", ylabel=candidates)
    _label(left, "Candidates", labels, len(weights))

    right = open_axes(figure, 1, 2, 2)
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


def plot_lae(
    slopes: pd.DataFrame, average: PathAverage, xaxis: str, legend_place: str, display_importance: bool
) -> "Figure":
    """Draw the weights along the LASSO's path beside the estimates.

    `slopes` holds the result's summary without the intercept.
    """
    by_index = choice("xaxis", xaxis, ("index", "realnumbers")) == "index"
    place = _PLACES[choice("legend_place", legend_place, _PLACES)]
    display_importance = flag("display_importance", display_importance)
    width = float(np.clip(0.3 * len(slopes), 5.5, 14))
    figure = new_figure(_WEIGHTS_INCHES + width, 4.4)
    grid = figure.add_gridspec(1, 2, width_ratios=(_WEIGHTS_INCHES, width))
    left = open_axes(figure, grid[0])
    _draw_weights(left, average, by_index)
    left.legend(loc=place)
    _draw_estimates(open_axes(figure, grid[1]), slopes, display_importance, place)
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

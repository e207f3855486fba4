"""Which terms the models hold: the plots of importance, of selection frequency and of the best models."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mami.arrays import Floats, Ints
from mami.errors import MamiError
from mami.methods.method import Ranking
from mami.report.plots.figures import (
    BLUE,
    INK,
    PALE,
    SKY,
    add_legend,
    label_rows,
    new_figure,
    open_axes,
    text_width,
    wrapped,
)
from mami.report.text.wording import capitalised, importance_name
from mami.results import frames
from mami.results.fitted import FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TERMS = 60
_MOST_MODELS = 30
_MOST_MODELS_EACH = 20
_LABEL_WIDTH = 34
_BOX = 0.86
_BARS = 0.75  # of a row's height
_BETWEEN_IMPUTATIONS = 0.7


def _height(labels: list[str]) -> float:
    if any("\n" in label for label in labels):
        return 0.38 * len(labels)
    return 0.26 * len(labels)


def _term_labels(units: list[str], names: Mapping[str, str]) -> list[str]:
    return [wrapped(names.get(unit, unit), _LABEL_WIDTH) for unit in units]


def _share_axes(shares: pd.DataFrame, names: Mapping[str, str], meaning: str) -> "tuple[Figure, Axes, list[Artist]]":
    """A row for each of the first terms, with a bar from 0 to 1 for each column; and one bar of each column."""
    top = shares.head(_MOST_TERMS)
    labels = _term_labels(list(top.index), names)
    figure = new_figure(4.8 + text_width(labels), _height(labels) + 1.1)
    axes = open_axes(figure)
    label_rows(axes, labels)
    if len(top) < len(shares):
        meaning += f" (the largest {len(top)} of {len(shares):,})"
    axes.set(xlim=(0, 1), xlabel=meaning)
    height = _BARS / len(top.columns)
    handles: list[Artist] = []
    for place, (column, color) in enumerate(zip(top, (SKY, BLUE), strict=False)):
        centres = np.arange(len(top)) - _BARS / 2 + (place + 0.5) * height
        handles.append(axes.barh(centres, top[column].to_numpy(), height, color=color)[0])
    for row, values in enumerate(top.to_numpy()):
        axes.text(1.04, row, ", ".join(f"{value:.2f}" for value in values), va="center", fontsize="small")
    return figure, axes, handles


def importance_figure(fitted: FittedAnalysis, names: Mapping[str, str]) -> "Figure":
    """A bar for the mean over the imputations, and a dot for each of them."""
    importance = frames.importance(fitted)
    if importance is None:
        raise MamiError(
            f"kind='importance': method={fitted.setup.method!r} gives none. "
            "Use kind='forest', or method='MA.criterion' or 'LAE'."
        )
    figure, axes, handles = _share_axes(importance.to_frame(), names, capitalised(importance_name(fitted)))
    if fitted.setup.M > 1:
        each = pd.DataFrame([one.importance for one in fitted.estimates])[importance.index[:_MOST_TERMS]].to_numpy()
        handles += axes.plot(each.ravel(), np.indices(each.shape)[1].ravel(), ".", color=INK, alpha=0.6, clip_on=False)
        add_legend(figure, handles, ["Mean", "One imputation"], 2)
    return figure


def frequency_figure(frequency: pd.DataFrame, names: Mapping[str, str]) -> "Figure":
    """For each term, a bar for each column: the share of imputations, and of replicates, that selected it."""
    in_order = frequency.sort_values(list(frequency)[::-1], ascending=False, kind="stable")
    figure, _, handles = _share_axes(in_order, names, "Share whose selected model holds the term")
    add_legend(figure, handles, list(frequency), 2)
    return figure


def models_figure(fitted: FittedAnalysis, names: Mapping[str, str]) -> "Figure":
    """For each imputation the best models, a column each: their terms, and above them their weight."""
    setup = fitted.setup
    each = int(np.clip(_MOST_MODELS // setup.M, 1, _MOST_MODELS_EACH))
    rankings = fitted.rankings(each)[:_MOST_MODELS]
    if not rankings:
        raise MamiError(
            f"kind='models': method={setup.method!r} ranks no models. "
            "Use kind='forest', or method='MA.criterion' or 'MS.criterion'."
        )
    units = rankings[0].units
    members = np.concatenate([ranking.members[:each] for ranking in rankings])
    rows = np.argsort(-members.sum(axis=0), kind="stable")[:_MOST_TERMS]
    labels = _term_labels([units[row] for row in rows], names)
    counts = np.array([len(ranking.members[:each]) for ranking in rankings])
    x = np.arange(len(members)) + _BETWEEN_IMPUTATIONS * np.repeat(np.arange(len(rankings)), counts)

    figure = new_figure(max(0.22 * x[-1], 3) + 1.2 + text_width(labels), _height(labels) + 2.1)
    bars, grid = figure.subplots(2, sharex=True, height_ratios=[1.2, _height(labels)])
    bars.spines[["top", "right"]].set_visible(False)
    _draw_support(bars, x, rankings, each, setup.criterion)
    boxes = [(left, _BOX) for left in x - _BOX / 2]
    for place, row in enumerate(rows):
        grid.broken_barh(boxes, (place - _BOX / 2, _BOX), facecolors=np.where(members[:, row], BLUE, PALE).tolist())
    label_rows(grid, labels)
    key = "Dark: the term is in the model"
    if len(rows) < len(units):
        key += f"; the {len(rows)} commonest of {len(units):,} are shown"
    grid.set(xlabel=f"{_number_columns(grid, x, counts, setup.M)}\n{key}", xlim=(-0.7, x[-1] + 0.7))
    grid.tick_params(axis="x", length=0)
    grid.spines[:].set_visible(False)
    return figure


def _number_columns(axes: "Axes", x: Floats, counts: Ints, imputations: int) -> str:
    """Number the imputations, or the models of the only one. Returns what the numbers mean."""
    if imputations == 1:
        axes.set_xticks(x, [str(number + 1) for number in range(len(x))], fontsize="small")
        return "Models, best first"
    centres = [part.mean() for part in np.split(x, np.cumsum(counts)[:-1])]
    axes.set_xticks(centres, [str(number + 1) for number in range(len(counts))])
    label = "Imputation"
    if len(counts) < imputations:
        label += f" (the first {len(counts)} of {imputations})"
    if counts.max() > 1:
        return f"{label}, with its best models from left to right"
    return f"{label}, with its best model"


def _draw_support(axes: "Axes", x: Floats, rankings: list[Ranking], each: int, criterion: str) -> None:
    """Selection gives no weights; there the bars show how far each model's criterion lies above the best."""
    heights = np.concatenate([ranking.weight[:each] for ranking in rankings])
    label = "Weight"
    if np.isnan(heights).any():
        above = np.concatenate([ranking.criterion[:each] - ranking.criterion.min() for ranking in rankings])
        heights = np.where(np.isfinite(above), above, np.nan)
        label = f"{criterion} above\nthe best"
    axes.bar(x, heights, _BOX, color=SKY)
    axes.set_ylabel(label)
    axes.tick_params(axis="x", length=0)

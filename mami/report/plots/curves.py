"""Curves with their confidence bands: a term's fitted effect, and predicted survival."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mami.answers.curves import Curve
from mami.design.expression import deparse
from mami.inputs.table import level_label
from mami.report.plots.figures import (
    BLUE,
    COLORS,
    GREY,
    INK,
    add_legend,
    add_remark,
    literal,
    new_figure,
    open_axes,
    scale_axis,
    wrapped,
)
from mami.report.text import wording
from mami.report.text.naming import Names
from mami.report.text.rounding import short_number
from mami.results.fitted import FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH = 6.2
_HEIGHT = 4.2
_BAND_OPACITY = 0.18
_MOST_BANDS = 4  # more would hide each other
_MOST_RUG_MARKS = 1000
_BAND_PAST_CURVE = 20.0  # the axis of a ratio ends at most this many times beyond the curve
_DRAWABLE_RATIOS = (1e-30, 1e30)


def _heading(fitted: FittedAnalysis, name: str, banded: bool) -> str:
    heading = wording.estimator_title(fitted.setup, name)
    if banded:
        heading += f", with pointwise {wording.level_text(fitted.setup)} confidence band"
    return heading


def effect_figure(fitted: FittedAnalysis, name: str, curve: Curve, names: Names) -> "Figure":
    """A panel for each outcome. The rug shows where the data lie."""
    tables = [curve.table]
    if curve.table.index.nlevels > 1:
        tables = [table.droplevel(0) for _, table in curve.table.groupby(level=0, sort=False)]
    figure = new_figure(_WIDTH + 3 * (len(tables) - 1), _HEIGHT)
    for place, table in enumerate(tables):
        axes = open_axes(figure, 1, len(tables), place + 1)
        _draw_curve(axes, table, curve)
        if curve.reference is None:
            label = f"Predicted {fitted.words.prediction} of {names.outcomes[place]}"
        else:
            ratio = wording.capitalised(wording.scale_name(fitted, ratio=True))
            label = f"{ratio} against {short_number(curve.reference)}"
        axes.set_ylabel(wrapped(label, 45), **literal(label))
        axes.set_xlabel(names.column(curve.column), **literal(names.column(curve.column)))
    figure.suptitle(_heading(fitted, name, curve.table["Lower CI"].notna().any()), fontsize="medium")
    if curve.held:
        held = [f"{names.column(column)} = {names.level(column, value)}" for column, value in curve.held.items()]
        add_remark(figure, f"At {wording.and_joined(held, 12)}.")
    return figure


def _draw_curve(axes: "Axes", table: pd.DataFrame, curve: Curve) -> None:
    x = table.index.to_numpy(dtype=float)
    if curve.reference is not None:
        table = table.clip(*_DRAWABLE_RATIOS)
    axes.fill_between(x, table["Lower CI"], table["Upper CI"], color=BLUE, alpha=_BAND_OPACITY, linewidth=0)
    axes.plot(x, table["Estimate"], color=BLUE, linewidth=1.8)
    marks = np.unique(curve.observed)
    if len(marks) > _MOST_RUG_MARKS:
        marks = np.quantile(curve.observed, np.linspace(0, 1, _MOST_RUG_MARKS), method="nearest")
    axes.vlines(marks, 0, 0.025, transform=axes.get_xaxis_transform(), color=INK, alpha=0.4, linewidth=0.6)
    if curve.reference is None:
        return
    ends = table[["Estimate", "Lower CI", "Upper CI"]].to_numpy()
    low = max(np.nanmin(ends), table["Estimate"].min() / _BAND_PAST_CURVE)
    high = min(np.nanmax(ends), table["Estimate"].max() * _BAND_PAST_CURVE)
    margin = max((high / low) ** 0.07, 1.02)
    scale_axis(axes, "y", low / margin, high * margin, ratio=True)
    axes.axhline(1, color=GREY, linewidth=0.8, zorder=1)


def survival_figure(
    fitted: FittedAnalysis, name: str, curves: pd.DataFrame, newdata: pd.DataFrame, names: Names
) -> "Figure":
    """`curves` has the columns `row`, a position in `newdata`, `time`, `Estimate`, `Lower CI` and `Upper CI`."""
    labels = [wrapped(label, 70, 1) for label in _row_labels(fitted, newdata, names)]
    columns = 2 if max(map(len, labels)) < 32 else 1
    figure = new_figure(_WIDTH, _HEIGHT + 0.22 * len(labels) / columns)
    axes = open_axes(figure)
    banded = len(labels) <= _MOST_BANDS and curves["Lower CI"].notna().any()
    handles: list[Artist] = []
    for row, curve in curves.groupby("row"):
        color = COLORS[row % len(COLORS)]
        dashes = "-" if row < len(COLORS) else "--"
        handles += axes.step(curve["time"], curve["Estimate"], where="post", color=color, linestyle=dashes)
        if banded:
            band = (curve["Lower CI"], curve["Upper CI"])
            axes.fill_between(curve["time"], *band, step="post", color=color, alpha=_BAND_OPACITY, linewidth=0)
    outcomes = fitted.coding.model.outcomes
    time = names.column(deparse(outcomes[max(len(outcomes) - 2, 0)], quoted=False))  # the event comes last
    axes.set_xlabel(time, **literal(time))
    axes.set(ylabel="Probability of no event", ylim=(0, 1.02), xlim=(curves["time"].min(), curves["time"].max()))
    add_remark(figure, f"{_heading(fitted, name, banded)}.")
    add_legend(figure, handles, labels, columns)
    return figure


def _row_labels(fitted: FittedAnalysis, newdata: pd.DataFrame, names: Names) -> list[str]:
    """The frame's own labels if they are text, and otherwise the values in which its rows differ."""
    if all(isinstance(label, str) for label in newdata.index):
        return list(newdata.index)
    model = fitted.coding.model
    frame = newdata.rename(columns=str)
    differing = [column for column in (*model.predictors, *model.strata) if frame[column].nunique() > 1]
    if not 0 < len(differing) <= 3:
        return [f"Row {label}" for label in newdata.index]
    by_column = [
        [f"{names.column(column)} = {names.level(column, _value_text(value))}" for value in frame[column]]
        for column in dict.fromkeys(differing)
    ]
    return [", ".join(parts) for parts in zip(*by_column, strict=True)]


def _value_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return level_label(value)

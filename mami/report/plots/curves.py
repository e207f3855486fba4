"""The fitted curve of one covariate, with its confidence band."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mami.answers.curves import Curve
from mami.report.plots.figures import (
    BLUE,
    GREY,
    INK,
    add_band,
    add_remark,
    literal,
    name_axis,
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
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH = 6.2
_HEIGHT = 4.2
_MOST_RUG_MARKS = 1000
_BAND_PAST_CURVE = 20.0  # the axis of a ratio ends at most this many times beyond the curve
_DRAWABLE_RATIOS = (1e-30, 1e30)


def effect_figure(fitted: FittedAnalysis, name: str, curve: Curve, names: Names) -> "Figure":
    """Draw a covariate's fitted curve, in a panel for each outcome, over a rug of its values."""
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
        name_axis(axes.yaxis, label)
        name_axis(axes.xaxis, names.column(curve.column))
        if curve.reference is not None and curve.table.index.nlevels > 1:
            title = names.response(curve.table.index.names[0], curve.table.index.unique(0)[place])
            if any(names.blocks):
                title = names.blocks[place]
            axes.set_title(wrapped(title, 40), fontsize="medium", weight="bold", **literal(title))
    heading = wording.estimator_title(fitted.setup, name)
    if curve.table["Lower CI"].notna().any():
        heading += f", with pointwise {wording.level_text(fitted.setup)} confidence band"
    figure.suptitle(heading, fontsize="medium")
    if curve.held:
        held = [f"{names.column(column)} = {names.level(column, value)}" for column, value in curve.held.items()]
        add_remark(figure, f"At {wording.and_joined(held, 12)}.")
    return figure


def _draw_curve(axes: "Axes", table: pd.DataFrame, curve: Curve) -> None:
    x = table.index.to_numpy(dtype=float)
    if curve.reference is not None:
        table = table.clip(*_DRAWABLE_RATIOS)
    add_band(axes, x, table, BLUE)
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

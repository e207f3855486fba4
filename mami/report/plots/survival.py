"""Plots over follow-up: survival or cumulative incidence, of given rows or by group, and Schoenfeld residuals."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mami.answers.proportional import Schoenfeld
from mami.answers.survival_curves import GroupCurves, is_incidence
from mami.design.expression import deparse
from mami.inputs.table import level_label
from mami.report.plots.figures import (
    BLUE,
    COLORS,
    GREY,
    INK,
    add_band,
    add_legend,
    add_remark,
    label_rows,
    literal,
    name_axis,
    new_figure,
    open_axes,
    text_width,
    wrapped,
)
from mami.report.text import wording
from mami.report.text.naming import Names
from mami.results.fitted import FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_WIDTH = 6.2
_HEIGHT = 4.2
_LINE_INCHES = 0.22
_MOST_BANDS = 4  # more would hide each other
_MOST_ACROSS = 3
_MOST_DOTS = 3000
_DRAWN_RESIDUALS = (0.01, 0.99)
_TICK_GAP = 0.09  # of the axis


def _time_name(fitted: FittedAnalysis, names: Names) -> str:
    model = fitted.coding.model
    return names.column(deparse(model.outcome_in_role("time") or model.outcomes[0], quoted=False))


def _style(place: int) -> dict[str, Any]:
    return {"color": COLORS[place % len(COLORS)], "linestyle": "-" if place < len(COLORS) else "--"}


def _draw_curves(
    axes: "Axes", fitted: FittedAnalysis, curves: list[pd.DataFrame], names: Names
) -> "tuple[list[Artist], str]":
    """Returns the curves, and the words for their bands."""
    banded = len(curves) <= _MOST_BANDS and any(curve["Lower CI"].notna().any() for curve in curves)
    handles: list[Artist] = []
    for place, curve in enumerate(curves):
        handles += axes.step(curve["time"], curve["Estimate"], where="post", **_style(place))
        if banded:
            add_band(axes, curve["time"], curve, _style(place)["color"], step="post")
    times = np.concatenate([curve["time"] for curve in curves])
    axes.set_xlim(times.min(), times.max())
    name_axis(axes.xaxis, _time_name(fitted, names))
    if is_incidence(fitted):
        name_axis(axes.yaxis, f"Cumulative incidence of {wording.cause_names(fitted, names)[0]}")
    else:
        axes.set(ylabel="Probability of no event", ylim=(0, 1.02))
    return handles, f", with pointwise {wording.level_text(fitted.setup)} confidence bands" if banded else ""


def _finish(figure: "Figure", handles: "list[Artist]", labels: list[str], remark: str) -> "Figure":
    axes = figure.axes[0]
    axes.set_ylim(0, min(axes.get_ylim()[1], 1.02))
    labels = [wrapped(label, 70, 3) for label in labels]
    columns = min(max(int(_WIDTH / (text_width(labels) + 0.7)), 1), _MOST_ACROSS)
    lines = math.ceil(len(labels) / columns) * max(label.count("\n") + 1 for label in labels)
    figure.set_figheight(figure.get_figheight() + _LINE_INCHES * lines)
    add_legend(figure, handles, labels, columns)
    add_remark(figure, remark)
    return figure


def row_curves_figure(
    fitted: FittedAnalysis, name: str, curves: pd.DataFrame, newdata: pd.DataFrame, names: Names
) -> "Figure":
    """A curve for each row of `newdata`, labelled by the index if that is text, or else by what sets it apart."""
    model = fitted.coding.model
    frame = newdata.rename(columns=str)
    columns = list(dict.fromkeys([*model.predictors, *model.strata]))
    values = {
        column: [f"{names.column(column)} = {names.level(column, _value_text(value))}" for value in frame[column]]
        for column in columns
    }
    differing = [column for column in columns if len(set(values[column])) > 1] or columns
    labels = [", ".join(values[column][row] for column in differing) or "Everyone" for row in range(len(frame))]
    shared = [values[column][0] for column in columns if column not in differing]
    if all(isinstance(label, str) for label in newdata.index):
        labels = list(newdata.index)
    figure = new_figure(_WIDTH, _HEIGHT)
    handles, bands = _draw_curves(open_axes(figure), fitted, [curve for _, curve in curves.groupby("row")], names)
    remark = f"{wording.estimator_title(fitted.setup, name)}{bands}."
    if shared:
        remark += f" All curves are at {wording.and_joined(shared, 12)}."
    return _finish(figure, handles, labels, remark)


def _value_text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else level_label(value)


def group_curves_figure(fitted: FittedAnalysis, name: str, curves: GroupCurves, names: Names) -> "Figure":
    """Each level's standardised curve beside its unadjusted one, over a table of the numbers at risk."""
    levels = list(curves.members)
    column = curves.column
    labels = [level if column is None else names.level(column, level) for level in levels]
    table_height = _LINE_INCHES * len(levels)
    figure = new_figure(_WIDTH + 0.4, _HEIGHT + table_height + 0.4)
    grid = figure.add_gridspec(2, height_ratios=[_HEIGHT - 0.8, table_height])
    axes = open_axes(figure, grid[0])
    standardised = [curves.standardised[curves.standardised["level"] == level] for level in levels]
    handles, bands = _draw_curves(axes, fitted, standardised, names)
    for place, level in enumerate(levels):
        curve = curves.unadjusted[curves.unadjusted["level"] == level]
        axes.step(curve["time"], curve["Estimate"], where="post", color=_style(place)["color"], linestyle=":")
    axes.set_xlim(right=curves.unadjusted["time"].max())
    _draw_at_risk(figure.add_subplot(grid[1]), axes, curves, labels)

    title = wording.estimator_title(fitted.setup, name)
    estimator = "Aalen-Johansen" if curves.is_incidence else "Kaplan-Meier"
    remark = f"{title}: the predicted curves, averaged over everyone"
    if column is not None:
        remark += f" with {names.column(column)} set to that level"
        labels = [f"{names.column(column)} = {label}" for label in labels]
    remark += f"{bands}. Dotted: the unadjusted {estimator} curve."
    if (curves.at_risk(axes.get_xticks().tolist()) % 1).to_numpy().any():
        remark += " Numbers at risk are means over the imputations."
    return _finish(figure, handles, labels, remark)


def _draw_at_risk(table: "Axes", axes: "Axes", curves: GroupCurves, labels: list[str]) -> None:
    low, high = axes.get_xlim()
    times = [float(tick) for tick in axes.get_xticks() if low <= tick <= high]
    axes.set_xticks(times)
    for row, counts in enumerate(curves.at_risk(times).to_numpy()):
        for time, count in zip(times, counts, strict=True):
            table.text(time, row, f"{count:,.0f}", ha="center", va="center", fontsize="small")
    label_rows(table, [wrapped(label, 20, 1) for label in labels])
    for place, label in enumerate(table.get_yticklabels()):
        label.set_color(_style(place)["color"])
    table.set(xlim=(low, high), xticks=[])
    table.set_title("Number at risk", loc="left", fontsize="small", weight="bold")
    table.tick_params(axis="y", pad=20, labelsize="small")
    table.spines[:].set_visible(False)


def schoenfeld_figure(fitted: FittedAnalysis, found: Schoenfeld, names: Names) -> "Figure":
    """A panel for each coefficient: its scaled residuals, their smooth, and the one estimate that the model assumes."""
    across = min(len(found.constant), _MOST_ACROSS)
    down = math.ceil(len(found.constant) / across)
    figure = new_figure(max(_WIDTH, 3.8 * across), max(_HEIGHT, 3.0 * down))
    for place, (label, constant) in enumerate(found.constant.items(), start=1):
        axes = open_axes(figure, down, across, place)
        dots = found.residuals[(found.residuals["coefficient"] == label) & (found.residuals["imputation"] == 1)]
        dots = dots.iloc[:: math.ceil(len(dots) / _MOST_DOTS)]
        smooth = found.smooth[found.smooth["coefficient"] == label]
        handles = axes.plot(dots["position"], dots["residual"], ".", color=GREY, alpha=0.5, markersize=3)
        handles += axes.plot(smooth["position"], smooth["Estimate"], color=BLUE, linewidth=1.8)
        handles.append(axes.axhline(constant, color=INK, linewidth=0.9, linestyle="--"))
        add_band(axes, smooth["position"], smooth, BLUE)
        drawn = [*dots["residual"].quantile(_DRAWN_RESIDUALS), smooth["Lower CI"].min(), smooth["Upper CI"].max()]
        margin = 0.08 * np.ptp(drawn) or 1.0
        axes.set_ylim(min(drawn) - margin, max(drawn) + margin)
        _mark_times(axes, smooth)
        name_axis(axes.xaxis, _time_name(fitted, names))
        name_axis(axes.yaxis, wording.capitalised(wording.scale_name(fitted, ratio=False)))
        title = wrapped(names.flat[str(label)], 40)
        axes.set_title(title, fontsize="medium", weight="bold", **literal(title))
    add_legend(figure, list(handles), ["Residual", "Smoothed", "Proportional hazards"], 3)
    remark = (
        f"Scaled Schoenfeld residuals of the full model, with a pointwise {wording.level_text(fitted.setup)} "
        "confidence band. Time is spaced by the share who have had the event; outlying residuals may lie off the axis."
    )
    if fitted.setup.M > 1:
        remark += " The dots are the first imputation's; the curve pools all."
    add_remark(figure, remark)
    return figure


def _mark_times(axes: "Axes", smooth: pd.DataFrame) -> None:
    """Round times at about even distances, on an axis of their positions."""
    positions, times = smooth["position"].to_numpy(), smooth["time"].to_numpy()
    even = np.interp(np.linspace(positions[0], positions[-1], 8)[1:-1], positions, times)
    ticks: dict[str, float] = {}
    for digits in (1, 2, 4):
        for time in (float(f"{one:.{digits}g}") for one in even):
            position = float(np.interp(time, times, positions, left=np.nan, right=np.nan))
            gaps = np.abs(position - np.array([*ticks.values(), np.inf]))
            if (gaps > digits * _TICK_GAP * np.ptp(positions)).all():
                ticks[f"{time:.10g}"] = position
    axes.set_xticks(list(ticks.values()), list(ticks))

"""The forest plot: estimates with their confidence intervals, in the rows of the paper's table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mami.arrays import Floats
from mami.errors import MamiError
from mami.report.plots.figures import (
    COLORS,
    GREY,
    INK,
    PALE,
    add_legend,
    add_remark,
    literal,
    new_figure,
    open_axes,
    scale_axis,
    text_width,
    wrapped,
)
from mami.report.tables.cells import NOT_SELECTED, EstimateRow, RowMaker, paper_estimates
from mami.report.tables.estimates import NO_TERMS_ADVICE
from mami.report.tables.footnotes import not_selected_key
from mami.report.text.naming import Names
from mami.report.text.rounding import no_effect
from mami.report.text.wording import capitalised, estimator_title, level_text, scale_name
from mami.results.displayed import on_scale
from mami.results.fitted import AVERAGING, FULL, SELECTION, FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 60  # beyond this, terms that were never selected are only counted
_MARKERS = "osD^vP"
_ARROWS = {-1: "<", 1: ">"}
_LABEL_WIDTH = 34
_INDENT = "    "
_LINE_INCHES = 0.16
_GAP_INCHES = 0.2
_TALLEST_INCHES = 300
_PAST_ESTIMATES = 1.25  # the axis may end this far beyond the largest estimate,
_PAST_NEXT_ROW = 1.5  # and this far beyond the second widest row,
_USUAL_RATIO = math.log(10)  # but never inside the ratios from 0.1 to 10
_WILD = 2  # a row is cut off there only if it reaches this many times as far
_FARTHEST_RATIO = math.log(1e30)


@dataclass(frozen=True, eq=False)
class _Panel:
    """One outcome's rows. Row i reaches from `edges[i]` to `edges[i + 1]`, in inches from the top."""

    title: str
    rows: list[EstimateRow]
    labels: list[str]
    edges: Floats


def forest_of(fitted: FittedAnalysis, chosen: Sequence[str], names: Names, ratio: bool) -> "Figure":
    """Draw the rows of the paper's table as a forest plot, without the intercept, which is no effect."""
    setup = fitted.setup
    if not names.terms:
        raise MamiError(f"kind='forest' draws the terms of a model, and this one has none. {NO_TERMS_ADVICE}")
    models = [paper_estimates(fitted, name, names) for name in (FULL, SELECTION, AVERAGING) if name in chosen]
    rows = RowMaker(fitted=fitted, names=names, models=models, ratio=ratio).rows(constants=False)
    label = capitalised(scale_name(fitted, ratio))
    if any(model.has_limits for model in models):
        label += f" with {level_text(setup)} confidence interval"
    absent = [model.absent for model in models if model.name != FULL]
    if absent and len(rows) > _MOST_ROWS:
        never = np.all(absent, axis=0).reshape(fitted.coding.layout.outcome_count, -1).all(axis=0)
        unseen = [term for term in names.terms if never[list(term.columns)].all()]
        if 0 < len(unseen) < len(names.terms):
            rows = [row for row in rows if row.term not in unseen]
            label += f"\nNot shown: {len(unseen):,} never selected"
    series = []
    for model in models:
        title = estimator_title(setup, model.name)
        series.append(f"{title} (bootstrap)" if model.bootstrap else title)
    key = not_selected_key(fitted, (text for row in rows for text in row.texts))
    return forest_figure(rows, series, ratio=ratio, axis_label=label, remark=" ".join(key))


def forest_figure(
    rows: Sequence[EstimateRow],
    series: Sequence[str],
    *,
    ratio: bool,
    axis_label: str,
    remark: str = "",
    headings: Sequence[str] = (),
) -> "Figure":
    """Draw each of the `series` in one colour, with the table's cells alongside.

    With `ratio` the axis is logarithmic. Each outcome has an axis of its own. An interval that runs beyond the axis
    ends in an arrow. `headings` stand over the cells, and then over what the rows have `beside` them.
    """
    from matplotlib.lines import Line2D

    outcomes = dict.fromkeys(row.outcome_number for row in rows)
    panels = [_panel([row for row in rows if row.outcome_number == outcome]) for outcome in outcomes]
    labels = [label for panel in panels for label in panel.labels]
    texts = [text for row in rows for text in row.texts]
    columns = [[*texts, *headings[:1]]]
    for place, heading in enumerate(headings[1:]):
        columns.append([heading, *(text for row in rows for text in row.beside[place : place + 1])])
    offsets = np.cumsum([0.0, *(0.8 * text_width(column) + _GAP_INCHES for column in columns)])
    width = max(4.3 + text_width(labels) + offsets[-1] - 0.7 * bool(headings), 6.5)
    legend_fits_a_line = 0.85 * text_width(["".join(series)]) + 0.7 * len(series) < width
    legend_columns = len(series) if legend_fits_a_line else 1
    heights = [panel.edges[-1] for panel in panels]
    titled = [panel for panel in panels if panel.title]
    surround = 0.35 + 0.22 * len(series) / legend_columns + 0.35 * len(panels) + 0.3 * (len(titled) or bool(headings))
    figure = new_figure(width, min(sum(heights) + surround, _TALLEST_INCHES))
    grid = figure.add_gridspec(len(panels), height_ratios=heights)
    for place, panel in enumerate(panels):
        _draw_panel(open_axes(figure, grid[place]), panel, ratio, offsets)
    for heading, offset in zip(headings, offsets, strict=False):
        _write(figure.axes[0], heading, 0, INK, offset, va="bottom", weight="bold")
    figure.axes[-1].set_xlabel(axis_label, **literal(axis_label))
    handles: list[Artist] = [
        Line2D([], [], color=COLORS[i % len(COLORS)], marker=_MARKERS[i % len(_MARKERS)]) for i in range(len(series))
    ]
    add_legend(figure, handles, list(series), legend_columns)
    add_remark(figure, remark)
    return figure


def _panel(rows: list[EstimateRow]) -> _Panel:
    labels = []
    heights = []
    for row in rows:
        label = wrapped(row.label, _LABEL_WIDTH)
        if row.level is not None:
            label = _INDENT + label.replace("\n", "\n" + _INDENT)
        lines = label.count("\n") + 1
        if row.link is not None or any(row.beside):
            lines = max(lines, len(row.texts))
        labels.append(label)
        heights.append(_LINE_INCHES * lines + 0.1)
    return _Panel(rows[0].outcome, rows, labels, np.cumsum([0.0, *heights]))


def _axis_range(rows: list[EstimateRow], ratio: bool) -> tuple[float, float]:
    """On the link scale: all that is bounded, but for the far end of one wild interval."""
    link = np.array([row.link for row in rows if row.link is not None]).reshape(-1, len(rows[0].texts), 3)
    drawable = np.isfinite(link)
    if ratio:
        drawable &= np.abs(link) <= _FARTHEST_RATIO
    link = np.where(drawable, link, 0.0)
    reaches = np.sort(np.abs(link).max(axis=(1, 2)))
    low = link.min(initial=0.0)
    high = link.max(initial=0.0)
    if len(reaches) > 1:
        enough = max(_PAST_ESTIMATES * np.abs(link[:, :, 0]).max(), _PAST_NEXT_ROW * reaches[-2])
        if ratio:
            enough = max(enough, _USUAL_RATIO)
        if 0 < _WILD * enough < reaches[-1]:
            low = max(low, -enough)
            high = min(high, enough)
    margin = 0.07 * (high - low) or 0.5
    return low - margin, high + margin


def _draw_panel(axes: "Axes", panel: _Panel, ratio: bool, offsets: Floats) -> None:
    low, high = _axis_range(panel.rows, ratio)
    inset = 0.015 * (high - low)
    shaded = False
    for row, top, bottom in zip(panel.rows, panel.edges[:-1], panel.edges[1:], strict=True):
        if row.level is None:  # a factor's levels share the band of their heading
            shaded = not shaded
        if shaded:
            axes.axhspan(top, bottom, color=PALE, linewidth=0, zorder=0)
        middle = (top + bottom) / 2
        for text, offset in zip(row.beside, offsets[1:], strict=False):
            _write(axes, text, middle, INK, offset)
        if row.link is None:
            _write(axes, row.texts[0], middle, GREY)
            continue
        count = len(row.link)
        for series, (link, text) in enumerate(zip(row.link, row.texts, strict=True)):
            y = middle + _LINE_INCHES * (series - (count - 1) / 2)
            placed = np.clip(link, low + inset, high - inset)
            x = on_scale(placed, ratio)
            _draw_interval(axes, x, np.sign(link - placed), y, series, hollow=text.startswith(NOT_SELECTED))
            _write(axes, text, y, COLORS[series % len(COLORS)] if count > 1 else INK)
    axes.axvline(no_effect(ratio), color=GREY, linewidth=0.8, zorder=1)
    left, right = on_scale(np.array([low, high]), ratio)
    scale_axis(axes, "x", left, right, ratio)
    middles = (panel.edges[:-1] + panel.edges[1:]) / 2
    axes.set_yticks(middles, panel.labels, ha="left", **literal(*panel.labels))
    axes.set_ylim(panel.edges[-1], 0)
    axes.tick_params(axis="y", length=0, pad=_widest_label(axes) + 8)
    axes.spines["left"].set_visible(False)
    axes.set_title(wrapped(panel.title, 50, 1), loc="left", fontsize="medium", weight="bold", **literal(panel.title))


def _widest_label(axes: "Axes") -> float:
    """In points."""
    figure = axes.get_figure()
    assert figure is not None
    return max(label.get_window_extent().width for label in axes.get_yticklabels()) * 72 / figure.dpi


def _draw_interval(axes: "Axes", x: Floats, beyond: Floats, y: float, series: int, hollow: bool) -> None:
    """`x` holds the estimate and the two ends. `beyond` is -1 or 1 for those off the axis, and NaN for the absent."""
    color = COLORS[series % len(COLORS)]
    axes.plot(x[1:], [y, y], color=color, linewidth=1.4, solid_capstyle="butt")
    for place, side in zip(x, beyond, strict=True):
        if side in _ARROWS:
            axes.plot(place, y, _ARROWS[side], color=color, markersize=4.5)
    if beyond[0] == 0:
        (marker,) = axes.plot(x[0], y, _MARKERS[series % len(_MARKERS)], color=color, markersize=4.5)
        if hollow:
            marker.set_markerfacecolor("white")


def _write(
    axes: "Axes", text: str, y: float, color: str, inches: float = 0.0, va: str = "center", weight: str = "normal"
) -> None:
    """So many `inches` to the right of the axis."""
    axes.annotate(
        text,
        xy=(1, y),
        xycoords=axes.get_yaxis_transform(),
        xytext=(6 + 72 * inches, 0),
        textcoords="offset points",
        fontsize="small",
        color=color,
        va=va,
        weight=weight,
    )

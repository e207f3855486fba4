"""The forest plot: estimates with their limits, a row for each coefficient."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from mami.arrays import Floats, Ints
from mami.report.figures import COLORS, GREY, INK, PALE, add_legend, literal, new_figure, text_width, wrapped
from mami.report.rounding import MINUS, Interval, decimals_for, interval_text

_MARKERS = "osD^vP"
_SCALE_GAP = 12  # rows that reach this many times less far than others get an axis of their own
_OVERSHOOT = 2.5  # a limit that reaches this many times further than its panel's rows is cut off
_ENDLESS = math.log(1e30)  # a ratio beyond this is drawn like an infinite one


@dataclass(frozen=True, eq=False)
class _Rows:
    """`link` is (rows, tables, 3), with no effect at 0, and `texts` is (rows, tables)."""

    labels: list[str]
    link: Floats
    texts: list[list[str]]
    ratio: bool


@dataclass(frozen=True, eq=False)
class _Panel:
    rows: Ints
    reach: float
    title: str


def forest_figure(
    tables: Mapping[str, pd.DataFrame], *, ratio: bool, axis_label: str, labels: Sequence[str] = ()
) -> Figure:
    """Draw frames with `Estimate`, `Lower CI` and `Upper CI`, one colour each, with the numbers alongside.

    With `ratio` the values are ratios already, and the axis is logarithmic. Coefficients of very unlike size get
    separate axes, as do the outcomes of a two-level index. A limit beyond the axis ends in an arrow. `labels`
    are shown in place of the index.
    """
    frames = list(tables.values())
    index = frames[0].index.append([frame.index for frame in frames[1:]]).unique()
    values = np.stack([frame.reindex(index)[["Estimate", "Lower CI", "Upper CI"]].to_numpy(float) for frame in frames])
    values = link = values.swapaxes(0, 1)
    if ratio:
        with np.errstate(divide="ignore"):
            link = np.log(values)
        link = np.where(np.abs(link) > _ENDLESS, np.copysign(np.inf, link), link)
    names = [str(name) for name in index.get_level_values(-1)]
    rows = _Rows([wrapped(name, 34) for name in labels or names], link, [_texts(row, ratio) for row in values], ratio)
    outcomes = np.array(index.get_level_values(0) if index.nlevels > 1 else [""] * len(index), dtype=str)
    panels = [
        panel
        for outcome in dict.fromkeys(outcomes)
        for panel in _panels(np.flatnonzero(outcomes == outcome), names, link, str(outcome))
    ]

    row_height = max(0.16 * len(frames) + 0.1, 0.38 if any("\n" in label for label in rows.labels) else 0)
    width = max(4.5 + text_width(rows.labels) + 0.8 * text_width([text for row in rows.texts for text in row]), 6.5)
    legend_columns = len(frames) if 0.85 * text_width(["".join(tables)]) + 0.7 * len(frames) < width else 1
    extra = 0.35 + 0.22 * len(frames) / legend_columns + sum(0.35 + 0.3 * bool(panel.title) for panel in panels)
    figure = new_figure(width, min(row_height * len(index) + extra, 300))
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=[len(panel.rows) for panel in panels])
    for axes, panel in zip(grid[:, 0], panels, strict=True):
        _draw_panel(axes, panel, rows)
    unlike = len(panels) > len(set(outcomes))
    label = axis_label + "\nEach panel has its own scale" * unlike
    grid[-1, 0].set_xlabel(label, **literal(label))
    handles: list[Artist] = [Line2D([], [], color=_color(i), marker=_marker(i)) for i in range(len(frames))]
    add_legend(figure, handles, list(tables), legend_columns)
    return figure


def _color(table: int) -> str:
    return COLORS[table % len(COLORS)]


def _marker(table: int) -> str:
    return _MARKERS[table % len(_MARKERS)]


def _texts(row: Floats, ratio: bool) -> list[str]:
    intervals = [Interval(*cell) for cell in row.tolist()]
    decimals = decimals_for(intervals, ratio)
    return [
        ""
        if math.isnan(interval.estimate)
        else "not selected"
        if all(value == ratio or math.isnan(value) for value in interval)
        else interval_text(interval, decimals, ratio)
        for interval in intervals
    ]


def _panels(rows: Ints, names: list[str], link: Floats, title: str) -> list[_Panel]:
    """Split the rows by how far they reach from no effect, keeping a factor's levels together."""
    reach = np.abs(np.nan_to_num(link[rows], posinf=0, neginf=0)).max(axis=(1, 2))
    unbounded = np.isinf(link[rows, :, 1]) & np.isinf(link[rows, :, 2])  # then the estimate means nothing
    reach[unbounded.any(axis=1)] = 0
    stems = np.array([re.sub(r"(factor\(.*?\))[^:]*", r"\1", names[row]) for row in rows])
    sizes = np.zeros(len(rows))
    for stem in set(stems[reach > 0]):
        # The lower median, so that one separated level does not squash the others.
        sizes[stems == stem] = np.quantile(reach[(stems == stem) & (reach > 0)], 0.5, method="lower")
    tops = np.full(len(rows), np.nan)
    while (left := np.isnan(tops) & (sizes > 0)).any():
        tops[left & (sizes * _SCALE_GAP >= sizes[left].max())] = sizes[left].max()
    tops = pd.Series(tops).ffill().bfill().fillna(1.0).to_numpy()
    return [_Panel(rows[tops == top], top, title * bool(top == tops[0])) for top in dict.fromkeys(tops)]


def _draw_panel(axes: Axes, panel: _Panel, rows: _Rows) -> None:
    link = rows.link[panel.rows]
    shown = link[np.abs(link) <= _OVERSHOOT * panel.reach]
    shown = np.append(shown, link[np.abs(link).max(axis=2) < _SCALE_GAP * panel.reach, 0])  # all but wild estimates
    low, high = shown.min(initial=0.0), shown.max(initial=0.0)
    margin = 0.07 * (high - low) or 0.5
    low, high = low - margin, high + margin
    placed = np.clip(link, low + margin / 4, high - margin / 4)
    beyond, x = placed != link, np.exp(placed) if rows.ratio else placed
    count, series = link.shape[:2]
    for table in range(series):
        y, color = np.arange(count) + 0.84 * ((table + 0.5) / series - 0.5), _color(table)
        for position, (_, lower, upper) in zip(y, x[:, table], strict=True):
            axes.plot([lower, upper], [position] * 2, color=color, linewidth=1.4, solid_capstyle="butt")
        for end, arrow in ((1, "<"), (2, ">")):
            cut = beyond[:, table, end]
            axes.plot(x[cut, table, end], y[cut], arrow, color=color, markersize=4.5)
        absent = np.array([rows.texts[row][table] == "not selected" for row in panel.rows])
        for drawn, face in ((~absent & ~beyond[:, table, 0], color), (absent, "white")):
            axes.plot(x[drawn, table, 0], y[drawn], _marker(table), color=color, markerfacecolor=face, markersize=4.5)
        for position, row in zip(y, panel.rows, strict=True):
            axes.annotate(
                rows.texts[row][table], (1, position), (6, 0), axes.get_yaxis_transform(), "offset points",
                va="center", fontsize="small", color=color if series > 1 else INK,
            )  # fmt: skip
    for band in range(0, count, 2):
        axes.axhspan(band - 0.5, band + 0.5, color=PALE, linewidth=0, zorder=0)
    axes.axvline(float(rows.ratio), color=GREY, linewidth=0.8, zorder=1)
    _scale(axes, low, high, rows.ratio)
    labels = [rows.labels[row] for row in panel.rows]
    axes.set_yticks(range(count), labels, **literal(*labels))
    axes.set_ylim(count - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_title(wrapped(panel.title, 50, 1), loc="left", fontsize="medium", weight="bold", **literal(panel.title))


def _scale(axes: Axes, low: float, high: float, ratio: bool) -> None:
    if ratio:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        low, high = math.exp(low), math.exp(high)
    axes.set_xticks(_ticks(low, high, ratio))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:z.{6 if abs(value - 1) > 0.1 else 12}g}".replace("-", MINUS))
    )
    axes.set_xlim(low, high)


def _ticks(low: float, high: float, ratio: bool) -> list[float]:
    """Round numbers, few enough not to collide."""
    if not ratio or high / low < 5:
        even = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high)
        return [tick for tick in even if low <= tick <= high]
    decades = math.log10(high / low)
    step = math.ceil(decades / 5)
    multiples = (1, 2, 5) if decades < 2.5 else (1,)
    ticks = [multiple * 10.0 ** (power * step) for power in range(-6, 7) for multiple in multiples]
    return [tick for tick in ticks if low <= tick <= high]

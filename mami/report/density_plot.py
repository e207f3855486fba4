"""The bootstrap plot: each coefficient's density, with the replicates that are exactly 0 as a spike."""

import math
import textwrap
from dataclasses import dataclass
from numbers import Real
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from mami.arrays import Floats
from mami.checks import as_list, flag, number, whole
from mami.errors import MamiError
from mami.report.figures import BLUE, GREY, INK, VERMILION, literal, new_figure, wrapped
from mami.report.rounding import share_text

_PER_PAGE = 24
_FENCE = 3  # replicates this many times the central 80% beyond it, as separation gives, are counted and not drawn
_FOOT = 0.09  # of the density's height, below it, for the estimate and its limits


@dataclass(frozen=True, eq=False)
class Replicates:
    """On the link scale: `values` is (replicates, coefficients), and `intervals` (coefficients, 3)."""

    titles: list[str]
    values: Floats
    intervals: Floats
    axis_label: str


@dataclass(frozen=True)
class DensityStyle:
    shade: bool
    per_page: int | None
    colors: tuple[str, str]
    adj_bw: float


def density_style(
    shade_areas: Any = True, plots_p_page: Any = None, color: Any = None, adj_bw: Any = 1
) -> DensityStyle:
    """The checked arguments of `Result.plot()`."""
    per_page = _PER_PAGE if plots_p_page is None else plots_p_page
    if isinstance(per_page, str):
        if not (per_page.isdecimal() or per_page.lower() == "everything"):
            raise MamiError(f"plots_p_page must be a number of panels or 'Everything', not {per_page!r}.")
        per_page = int(per_page) if per_page.isdecimal() else None
    colors = [VERMILION, BLUE] if color is None else _listed_colors(color)
    if len(colors) not in (1, 2) or not all(map(is_color_like, colors)):
        raise MamiError(f"color must be one or two of matplotlib's colours, such as ('grey', 'navy'), not {color!r}.")
    return DensityStyle(
        flag("shade_areas", shade_areas),
        None if per_page is None else whole("plots_p_page", per_page, 1),
        (to_hex(colors[0], keep_alpha=True), to_hex(colors[-1], keep_alpha=True)),
        number("adj_bw", adj_bw, 0, math.inf, "()"),
    )


def _listed_colors(color: Any) -> list[Any]:
    """A tuple of numbers, or a colour with its opacity, is one colour."""
    listed = as_list(color)
    return [color] if listed and isinstance(listed[-1], Real) else listed


def density_figures(replicates: Replicates, style: DensityStyle) -> list[Figure]:
    count, figures = len(replicates.titles), []
    per_page = min(style.per_page or count, count)
    for start in range(0, count, per_page):
        columns = range(start, min(start + per_page, count))
        across = min(math.ceil(math.sqrt(per_page)), 4 if per_page <= _PER_PAGE else 8, len(columns))
        down, (width, height) = math.ceil(len(columns) / across), (5.0, 3.2) if per_page == 1 else (2.9, 2.4)
        with mpl.rc_context({"figure.max_open_warning": 0}):  # the caller asked for this many
            figure = new_figure(width * across, height * down + 0.4)
        figure.set_layout_engine("constrained", h_pad=0.1)  # or a title reads as the label of the axis above it
        for place, column in enumerate(columns, start=1):
            axes, title = figure.add_subplot(down, across, place), replicates.titles[column]
            _panel(axes, replicates.values[:, column], replicates.intervals[column], style)
            axes.set_title(wrapped(title, 32), fontsize="medium", fontweight="bold", **literal(title))
        figure.supxlabel(textwrap.fill(replicates.axis_label, int(13 * width * across)), fontsize="medium")
        figure.supylabel("Density", fontsize="medium")
        figures.append(figure)
    return figures


def _panel(axes: Axes, column: Floats, interval: Floats, style: DensityStyle) -> None:
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.set_yticks([])
    values = column[~np.isnan(column)]
    if not values.size:
        axes.set_xticks([])
        axes.text(0.5, 0.5, "no replicate could estimate it", ha="center", color=GREY, transform=axes.transAxes)
        return
    drawn = _without_strays(values[values != 0])
    top = _draw_density(axes, drawn, values, style) if drawn.size else 1.0
    if zeros := float((values == 0).mean()):
        axes.plot([0, 0], [0, zeros * top], color=INK, linewidth=2, marker="o", markevery=[1], markersize=4)
        axes.vlines(0, 0, 1.05 * top, color=INK, linewidth=0.7, linestyle=":")
        axes.text(0, 1.07 * top, f"{share_text(zeros)} exactly 0", ha="center", fontsize="small")
        low, high = axes.get_xlim()
        room = 0.25 * (high - low)
        axes.set_xlim((min(low, -room), max(high, room)) if drawn.size else (-1, 1))
    elif axes.get_xlim()[0] < 0 < axes.get_xlim()[1]:
        axes.vlines(0, 0, top, color=GREY, linewidth=0.8)
    axes.set(xlim=axes.get_xlim(), ylim=(-2 * _FOOT * top, 1.5 * top))
    axes.plot(interval[1:], [-_FOOT * top] * 2, color=INK, linewidth=1.2)
    axes.plot(interval[:1], [-_FOOT * top], "D", color=INK, markersize=3.5)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.tick_params(labelsize="small")
    if not drawn.size:
        axes.set_xticks([0])
    shares = [f"< 0: {share_text((values < 0).mean())}", f"> 0: {share_text((values > 0).mean())}"]
    handles = [Patch(color=color, alpha=0.55, visible=style.shade) for color in style.colors]
    axes.legend(
        handles, shares, loc="upper center", ncols=2, frameon=False, fontsize="small",
        handlelength=1 if style.shade else 0, handletextpad=0.4, columnspacing=1.2, borderaxespad=0,
    )  # fmt: skip
    remarks = {"beyond the axis": np.count_nonzero(values) - drawn.size, "not estimable": column.size - values.size}
    axes.set_xlabel(", ".join(f"{n:,} {what}" for what, n in remarks.items() if n), fontsize="small", color=GREY)


def _without_strays(values: Floats) -> Floats:
    if values.size < 10:
        return values
    low, high = np.quantile(values, [0.1, 0.9])
    return values[(values >= low - _FENCE * (high - low)) & (values <= high + _FENCE * (high - low))]


def _bandwidth(values: Floats) -> float:
    """Silverman's rule of thumb, 0.9 min(sd, IQR/1.34) n^(-1/5), which is also R's default."""
    deviation = values.std(ddof=1) if values.size > 1 else 0.0
    spread = min(deviation, np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34) or deviation or abs(values[0]) / 10
    return float(0.9 * spread * values.size**-0.2)


def _draw_density(axes: Axes, drawn: Floats, values: Floats, style: DensityStyle) -> float:
    """A Gaussian kernel estimate whose area is the share of `drawn` among `values`. Returns its height."""
    # No narrower than the grid below can follow.
    width = max(style.adj_bw * _bandwidth(drawn), np.ptp(drawn) / 400)
    low, high = drawn.min() - 3 * width, drawn.max() + 3 * width
    # Where selection makes zero a boundary, each side is reflected there, so that no area leaks across it.
    apart = (values == 0).any() or (drawn > 0).all() or (drawn < 0).all()
    top = 0.0
    for sign, color in zip((-1, 1), style.colors, strict=True):
        own = drawn[np.sign(drawn) == sign]
        if not own.size:
            continue
        centres = np.concatenate([own, -own]) if apart else drawn
        x = np.linspace(low, min(high, 0), 400) if sign < 0 else np.linspace(max(low, 0), high, 400)
        y = np.exp(-0.5 * ((x[:, None] - centres) / width) ** 2).sum(axis=1)
        y /= values.size * width * math.sqrt(2 * math.pi)
        axes.plot(x, y, color=color, linewidth=1.2)
        if style.shade:
            axes.fill_between(x, y, color=color, alpha=0.55, linewidth=0)
        top = max(top, y.max())
    return top

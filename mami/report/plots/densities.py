"""The bootstrap plot: each coefficient's density, with the replicates that are exactly 0 as a spike."""

import math
import textwrap
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mami.arrays import Floats
from mami.checks import as_list, flag, number, whole
from mami.errors import MamiError
from mami.report.plots.figures import BLUE, GREY, INK, VERMILION, literal, new_figure, open_axes, wrapped
from mami.report.text.naming import Names
from mami.report.text.rounding import share_text
from mami.report.text.wording import capitalised, estimator_title, level_text, scale_name
from mami.results import frames
from mami.results.displayed import shown
from mami.results.fitted import FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PER_PAGE = 24
_FENCE = 3  # replicates this many times the central 80% beyond it, as separation gives, are counted and not drawn
_LEAST_FOR_FENCE = 10
_FOOT = 0.09  # of the density's height, below it, for the estimate and its interval
_GRID_POINTS = 400
_TAIL = 3.5  # bandwidths beyond the outermost replicate
_OPACITY = 0.55
_PANEL_INCHES = (2.9, 2.4)
_LONE_PANEL_INCHES = (5.0, 3.2)


@dataclass(frozen=True, kw_only=True)
class DensityStyle:
    """How the bootstrap densities are drawn: the arguments that R MAMI's plot takes."""

    shade: bool
    per_page: int | None
    colors: tuple[str, str]
    adj_bw: float


def density_style(
    shade_areas: bool = True, plots_p_page: int | str | None = None, color: Any = None, adj_bw: float = 1
) -> DensityStyle:
    """The checked arguments of `Result.plot()`."""
    return DensityStyle(
        shade=flag("shade_areas", shade_areas),
        per_page=_panels_per_page(plots_p_page),
        colors=_two_colors(color),
        adj_bw=number("adj_bw", adj_bw, 0, math.inf, "()"),
    )


def _panels_per_page(given: int | str | None) -> int | None:
    if given is None:
        return _PER_PAGE
    if isinstance(given, str):
        if given.lower() == "everything":
            return None
        if not given.isdecimal():
            raise MamiError(f"plots_p_page must be a number of panels or 'Everything', not {given!r}.")
        given = int(given)
    return whole("plots_p_page", given, 1)


def _two_colors(color: Any) -> tuple[str, str]:
    from matplotlib.colors import is_color_like, to_hex

    if color is None:
        color = [VERMILION, BLUE]
    colors = as_list(color)
    if colors and isinstance(colors[-1], Real):  # a tuple of numbers, or a colour with its opacity, is one colour
        colors = [color]
    if len(colors) not in (1, 2) or not all(map(is_color_like, colors)):
        raise MamiError(f"color must be one or two of matplotlib's colours, such as ('grey', 'navy'), not {color!r}.")
    return to_hex(colors[0], keep_alpha=True), to_hex(colors[-1], keep_alpha=True)


def densities_of(fitted: FittedAnalysis, name: str, names: Names | None, style: DensityStyle) -> "list[Figure]":
    """A panel for each coefficient's replicates, on as many pages as it takes. Without `names` they have R's labels."""
    estimator = fitted.estimator(name)
    assert estimator is not None
    if fitted.main.draws is None:
        raise MamiError("kind='bootstrap' needs replicates. Run mami() with inference='+boot', or use kind='forest'.")
    if estimator.draws is None:
        raise MamiError("which='full': the full model is not bootstrapped. Use kind='forest' to see it.")
    values = estimator.draws.values
    model = shown(fitted, name)
    keys = [key if isinstance(key, tuple) else (key,) for key in frames.coefficient_index(fitted)]
    if names is not None:
        values = values * np.resize(names.steps, len(keys))
        model = model.times(names.steps)
        keys = [(block, names.flat[label]) for block in names.blocks for label in fitted.coding.layout.labels]
    titles = [" ~ ".join(map(str, filter(None, key))) for key in keys]
    label = (
        f"{capitalised(scale_name(fitted, ratio=False))}. {estimator_title(fitted.setup, name)}, {len(values):,} "
        f"replicates. Below each: the estimate and its {level_text(fitted.setup)} confidence interval."
    )
    per_page = min(style.per_page or len(titles), len(titles))
    figures = []
    for start in range(0, len(titles), per_page):
        figure, panels = _page(titles[start : start + per_page], per_page, label)
        for column, axes in enumerate(panels, start):
            _panel(axes, values[:, column], model.link[column], style)
        figures.append(figure)
    return figures


def _page(titles: list[str], per_page: int, label: str) -> "tuple[Figure, list[Axes]]":
    import matplotlib

    across = min(math.ceil(math.sqrt(per_page)), 8 if per_page > _PER_PAGE else 4, len(titles))
    down = math.ceil(len(titles) / across)
    width, height = _LONE_PANEL_INCHES if per_page == 1 else _PANEL_INCHES
    with matplotlib.rc_context({"figure.max_open_warning": 0}):  # the caller asked for this many
        figure = new_figure(width * across, height * down + 0.4)
    figure.set_layout_engine("constrained", h_pad=0.1)  # or a title reads as the label of the axis above it
    for place, title in enumerate(titles, start=1):
        axes = open_axes(figure, down, across, place)
        axes.set_title(wrapped(title, 32), fontsize="medium", fontweight="bold", **literal(title))
    figure.supxlabel(textwrap.fill(label, int(13 * width * across)), fontsize="medium")
    figure.supylabel("Density", fontsize="medium")
    return figure, figure.axes


def _panel(axes: "Axes", column: Floats, interval: Floats, style: DensityStyle) -> None:
    from matplotlib.ticker import MaxNLocator

    axes.spines["left"].set_visible(False)
    axes.set_yticks([])
    values = column[~np.isnan(column)]
    if not values.size:
        axes.set_xticks([])
        axes.text(0.5, 0.5, "no replicate could estimate it", ha="center", color=GREY, transform=axes.transAxes)
        return
    drawn = _without_strays(values[values != 0])
    top = 1.0
    if drawn.size:
        top = _draw_density(axes, drawn, values, style)
    _draw_zero(axes, float((values == 0).mean()), top)
    axes.set(xlim=axes.get_xlim(), ylim=(-2 * _FOOT * top, 1.5 * top))
    axes.plot(interval[1:], [-_FOOT * top] * 2, color=INK, linewidth=1.2)
    axes.plot(interval[:1], [-_FOOT * top], "D", color=INK, markersize=3.5)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.tick_params(labelsize="small")
    if not drawn.size:
        axes.set(xlim=(-1, 1), xticks=[0])
    _draw_legend(axes, values, style)
    unseen = {"beyond the axis": np.count_nonzero(values) - drawn.size, "not estimable": column.size - values.size}
    remarks = [f"{count:,} {what}" for what, count in unseen.items() if count]
    axes.set_xlabel(", ".join(remarks), fontsize="small", color=GREY)


def _draw_zero(axes: "Axes", share: float, top: float) -> None:
    """A spike for the `share` of replicates that are exactly 0, or else a plain line."""
    if not share:
        low, high = axes.get_xlim()
        if low < 0 < high:
            axes.vlines(0, 0, top, color=GREY, linewidth=0.8)
        return
    axes.plot([0, 0], [0, share * top], color=INK, linewidth=2, marker="o", markevery=[1], markersize=4)
    axes.vlines(0, 0, 1.05 * top, color=INK, linewidth=0.7, linestyle=":")
    axes.text(0, 1.07 * top, f"{share_text(share)} exactly 0", ha="center", fontsize="small")
    low, high = axes.get_xlim()
    room = 0.25 * (high - low)
    axes.set_xlim(min(low, -room), max(high, room))


def _draw_legend(axes: "Axes", values: Floats, style: DensityStyle) -> None:
    from matplotlib.patches import Patch

    axes.legend(
        [Patch(color=color, alpha=_OPACITY, visible=style.shade) for color in style.colors],
        [f"< 0: {share_text((values < 0).mean())}", f"> 0: {share_text((values > 0).mean())}"],
        loc="upper center",
        ncols=2,
        frameon=False,
        fontsize="small",
        handlelength=int(style.shade),
        handletextpad=0.4,
        columnspacing=1.2,
        borderaxespad=0,
    )


def _without_strays(values: Floats) -> Floats:
    if values.size < _LEAST_FOR_FENCE:
        return values
    low, high = np.quantile(values, [0.1, 0.9])
    reach = _FENCE * (high - low)
    return values[(values >= low - reach) & (values <= high + reach)]


def _bandwidth(values: Floats) -> float:
    """Silverman's rule of thumb, 0.9 min(sd, IQR/1.34) n^(-1/5), which is also R's default."""
    deviation = values.std(ddof=1) if values.size > 1 else 0.0
    between_quartiles = np.ptp(np.quantile(values, [0.25, 0.75]))
    spread = min(deviation, between_quartiles / 1.34) or deviation or abs(values[0]) / 10
    return float(0.9 * spread * values.size**-0.2)


def _draw_density(axes: "Axes", drawn: Floats, values: Floats, style: DensityStyle) -> float:
    """A Gaussian kernel estimate of `drawn`, whose area on each side of 0 is that side's share of `values`.

    Each side is reflected at 0, so that no area leaks across it. Returns the height.
    """
    width = max(style.adj_bw * _bandwidth(drawn), np.ptp(drawn) / _GRID_POINTS)  # no narrower than the grid can follow
    top = 0.0
    for sign, color in zip((-1, 1), style.colors, strict=True):
        sizes = np.abs(drawn[np.sign(drawn) == sign])
        if not sizes.size:
            continue
        x = np.linspace(max(sizes.min() - _TAIL * width, 0), sizes.max() + _TAIL * width, _GRID_POINTS)
        centres = np.concatenate([sizes, -sizes])
        kernels = np.exp(-0.5 * ((x[:, None] - centres) / width) ** 2) / (width * math.sqrt(2 * math.pi))
        y = (np.sign(values) == sign).mean() * kernels.sum(axis=1) / sizes.size
        axes.plot(sign * x[::sign], y[::sign], color=color, linewidth=1.2)
        if style.shade:
            axes.fill_between(sign * x, y, color=color, alpha=_OPACITY, linewidth=0)
        top = max(top, y.max())
    return top

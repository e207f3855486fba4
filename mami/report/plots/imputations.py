"""Plots of incomplete data: the patterns of missing values, the imputed values, and an imputer's chains."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mami.answers.predictor import value_label
from mami.arrays import Floats
from mami.checks import column_names
from mami.errors import MamiError, listing
from mami.impute.missingness import MissingPatterns
from mami.impute.trace import r_hat
from mami.inputs.imputations import ImputedData
from mami.inputs.table import Column, frame_names, to_tables
from mami.report.plots.figures import COLORS, GREY, PALE, VERMILION, literal, new_figure, open_axes, text_width, wrapped
from mami.report.text.rounding import with_short_fractions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PATTERNS = 20
_MOST_COLUMNS = 40
_OBSERVED = "#9ebcd6"
_IMPUTED = "#c2410c"
_FEW_VALUES = 10  # a number that takes no more values than this is drawn like a category
_MOST_BARS = 15
_LEVEL_LETTERS = 30  # the labels of one panel that fit without a slant
_MOST_ROWS = 5  # before the columns are set two abreast
_MANY_CHAINS = 20


def plot_missingness(cells: MissingPatterns) -> "Figure":
    """A grid of the incomplete columns by the commonest patterns, with bars for the patterns and the columns."""
    from matplotlib.colors import ListedColormap
    from matplotlib.ticker import PercentFormatter

    counts = cells.by_column
    incomplete = np.count_nonzero(counts)
    if incomplete == 0:
        raise MamiError("No value is missing, so there is nothing to plot.")
    shown = np.argsort(-counts, kind="stable")[: min(incomplete, _MOST_COLUMNS)]
    grid = cells.patterns[:_MOST_PATTERNS, shown].T
    labels = [wrapped(cells.names[place], 30, 1) for place in shown]
    down, across = grid.shape
    grid_width = max(0.4 * across, 3.2)
    grid_height = max(0.3 * down, 0.6)
    figure = new_figure(grid_width + text_width(labels) + 2.2, grid_height + 2.0)
    layout = figure.add_gridspec(2, 2, width_ratios=[grid_width, 1.6], height_ratios=[1.3, grid_height])

    middle = open_axes(figure, layout[1, 0])
    middle.pcolormesh(grid, cmap=ListedColormap([PALE, VERMILION]), vmin=0, vmax=1, edgecolors="white", linewidth=2)
    middle.set_yticks(np.arange(down) + 0.5, labels, **literal(*labels))
    middle.set_xticks([])
    middle.invert_yaxis()
    caption = "patterns (coloured: missing)"
    if across < len(cells.counts):
        caption = f"the {across} commonest of {len(cells.counts):,} {caption}"
    middle.set_xlabel(caption)

    top = open_axes(figure, layout[0, 0], sharex=middle)
    bars = top.bar(np.arange(across) + 0.5, cells.counts[:across], color=GREY)
    top.bar_label(bars, [f"{count:,}" for count in cells.counts[:across]], fontsize="x-small")
    top.set_yticks([])
    top.set_ylabel("rows")
    top.margins(y=0.15)

    side = open_axes(figure, layout[1, 1], sharey=middle)
    side.barh(np.arange(down) + 0.5, counts[shown] / cells.n, color=VERMILION)
    side.xaxis.set_major_formatter(PercentFormatter(1.0))
    side.locator_params(axis="x", nbins=3)
    side.tick_params(labelleft=False)
    side.set_xlabel("missing")
    if down < incomplete:
        side.set_title(f"{down} of {incomplete} columns", fontsize="small")
    middle.set_xlim(0, across)
    middle.set_ylim(down, 0)
    for axes in (middle, top, side):
        axes.spines[:].set_visible(False)
        axes.tick_params(left=False)
    return figure


def _imputed_columns(columns: object, known: list[str], imputed: list[str], lacking: str) -> list[str]:
    names = column_names("columns", columns, known) or imputed
    untouched = [name for name in names if name not in imputed]
    if untouched:
        raise MamiError(f"columns: nothing was imputed in {listing(untouched)}, so there is {lacking}.")
    return names


def plot_imputations(imputations: ImputedData, columns: object = None) -> "Figure":
    """Histograms for numbers and shares for categories, with all imputations pooled.

    On the shares, a dot marks each single imputation. The two distributions need not agree: values that are missing
    at random may differ from those observed.
    """
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    if imputations.original is None:
        raise MamiError("These imputations came without the original data, so the imputed cells are not known.")
    original, *completed = to_tables([imputations.original, *imputations.imputations])
    drawn = {}
    for name, column in original.items():
        cells = np.array([table[name].values[np.isnan(column.values)] for table in completed])
        if np.isfinite(cells).any():
            drawn[name] = cells
    names = _imputed_columns(columns, list(original), list(drawn), "nothing to compare")
    if not names:
        raise MamiError("Nothing was imputed, so there is nothing to plot.")

    across = min(len(names), 3)
    if len(names) > 9:
        across = 4
    down = math.ceil(len(names) / across)
    figure = new_figure(max(3.4 * across, 4.4), 2.6 * down + 0.4)
    for place, name in enumerate(names, start=1):
        _panel(open_axes(figure, down, across, place), name, original[name], drawn[name])
    handles = [Patch(color=_OBSERVED, label="observed"), Line2D([], [], color=_IMPUTED, label="imputed")]
    figure.legend(handles=handles, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _panel(axes: "Axes", name: str, column: Column, drawn: Floats) -> None:
    from matplotlib.ticker import PercentFormatter

    seen = column.values[np.isfinite(column.values)]
    values = np.unique(np.concatenate([seen, drawn[np.isfinite(drawn)]]))
    if column.levels or values.size <= _FEW_VALUES:
        _shares(axes, column, values, seen, drawn)
    else:
        _histograms(axes, seen, drawn[np.isfinite(drawn)], values)
    title = wrapped(f"{name} ({drawn.shape[1]:,} missing)", 36)
    axes.set_title(title, fontsize="medium", **literal(title))
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))


def _histograms(axes: "Axes", seen: Floats, drawn: Floats, values: Floats) -> None:
    bins = int(np.clip(math.sqrt(min(seen.size, drawn.size)), 8, 30))
    edges: Floats = np.linspace(values[0], values[-1], bins + 1)
    if (seen % 1 == 0).all() and values[-1] - values[0] > bins:
        # Bins that hold unequal counts of whole numbers would show a comb that is not in the data.
        width = math.ceil(edges[1] - edges[0])
        edges = np.arange(math.floor(values[0]) - 0.5, values[-1] + width, width)
    axes.stairs(np.histogram(seen, edges)[0] / max(seen.size, 1), edges, fill=True, color=_OBSERVED)
    axes.stairs(np.histogram(drawn, edges)[0] / drawn.size, edges, color=_IMPUTED, linewidth=1.5)


def _shares(axes: "Axes", column: Column, values: Floats, seen: Floats, drawn: Floats) -> None:
    def shares(cells: Floats) -> Floats:
        cells = cells[np.isfinite(cells)]
        return np.bincount(values.searchsorted(cells), minlength=values.size) / max(cells.size, 1)

    observed = shares(seen)
    imputed = shares(drawn)
    shown = np.sort(np.argsort(-(observed + imputed), kind="stable")[:_MOST_BARS])
    places = np.arange(shown.size)
    axes.bar(places - 0.2, observed[shown], 0.38, color=_OBSERVED)
    axes.bar(places + 0.2, imputed[shown], 0.38, fill=False, edgecolor=_IMPUTED, linewidth=1.5)
    singles = np.array([shares(cells)[shown] for cells in drawn])
    axes.plot(np.tile(places + 0.2, len(drawn)), singles.ravel(), ".", color=_IMPUTED, alpha=0.5, markersize=4)
    labels = [wrapped(with_short_fractions(value_label(column, value)), 20, 1) for value in values[shown]]
    style = literal(*labels)
    if max(map(len, labels)) * len(labels) > _LEVEL_LETTERS:
        style |= {"rotation": 45, "ha": "right"}
    axes.set_xticks(places, labels, **style)
    if shown.size < values.size:
        axes.set_xlabel(f"the {shown.size} commonest of {values.size} levels")


def plot_trace(imputations: ImputedData, columns: object = None) -> "Figure":
    """For each column, the mean and the standard deviation of its imputed cells. Settled chains cross freely."""
    if imputations._derivation is not None:
        imputations = imputations._derivation.source
    trace = imputations._trace
    if trace is None:
        raise MamiError("kind='trace' needs the chains of mice() or smcfcs() as they ran here; these have none.")
    names = _imputed_columns(columns, frame_names(imputations.imputations[0]), list(trace.columns), "no chain")
    abreast = 2 if len(names) > _MOST_ROWS else 1
    down = math.ceil(len(names) / abreast)
    figure = new_figure(6.6 * abreast, 1.9 * down + 0.4)
    for place, name in enumerate(names):
        index = trace.columns.index(name)
        for side, (statistic, courses) in enumerate([("mean", trace.means), ("SD", trace.sds)], start=1):
            axes = open_axes(figure, down, 2 * abreast, 2 * place + side)
            _draw_chains(axes, f"{wrapped(name, 24, 1)}: {statistic}", courses[index])
    figure.supxlabel("sweep", fontsize="medium")
    return figure


def _draw_chains(axes: "Axes", title: str, course: Floats) -> None:
    from matplotlib.ticker import MaxNLocator

    chains, sweeps = course.shape
    opacity = min(1.0, _MANY_CHAINS / chains)
    axes.set_prop_cycle(color=COLORS)
    axes.plot(np.arange(1, sweeps + 1), course.T, linewidth=1, marker=".", markersize=2, alpha=opacity)
    ratio = r_hat(course)
    if not math.isnan(ratio):
        title += f" (R-hat {ratio:.2f})"
    axes.set_title(title, fontsize="medium", **literal(title))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))

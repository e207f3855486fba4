"""The patterns of missing values."""

from typing import TYPE_CHECKING

import numpy as np

from mami.errors import MamiError
from mami.impute.missingness import MissingPatterns
from mami.report.plots.figures import GREY, PALE, VERMILION, literal, new_figure, text_width, wrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PATTERNS = 20
_MOST_COLUMNS = 40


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

    middle = figure.add_subplot(layout[1, 0])
    middle.pcolormesh(grid, cmap=ListedColormap([PALE, VERMILION]), vmin=0, vmax=1, edgecolors="white", linewidth=2)
    middle.set_yticks(np.arange(down) + 0.5, labels, **literal(*labels))
    middle.set_xticks([])
    middle.invert_yaxis()
    caption = "patterns (coloured: missing)"
    if across < len(cells.counts):
        caption = f"the {across} commonest of {len(cells.counts):,} {caption}"
    middle.set_xlabel(caption)

    top = figure.add_subplot(layout[0, 0], sharex=middle)
    bars = top.bar(np.arange(across) + 0.5, cells.counts[:across], color=GREY)
    top.bar_label(bars, [f"{count:,}" for count in cells.counts[:across]], fontsize="x-small")
    top.set_yticks([])
    top.set_ylabel("rows")
    top.margins(y=0.15)

    side = figure.add_subplot(layout[1, 1], sharey=middle)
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

"""The LASSO's path: the coefficients and the held-out loss against the penalty."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mami.answers.model_sets import PathSummary
from mami.report.plots.figures import BLUE, COLORS, GREY, INK, add_legend, add_remark, new_figure, open_axes, wrapped
from mami.report.text import wording
from mami.report.text.naming import Names
from mami.results.fitted import FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

_DASHES = ("-", "--")
_MOST_NAMED = len(COLORS) * len(_DASHES)


def path_figure(fitted: FittedAnalysis, paths: Sequence[PathSummary], names: Names) -> "Figure":
    """Draw the LASSO's coefficients and held-out loss against the penalty.

    The first path in full, and the others' losses. Each slope is for a standard deviation of its column.
    """
    path = paths[0]
    layout = fitted.coding.layout
    slopes = np.flatnonzero(layout.term_of >= 0)
    coefficients = (path.coefficients * fitted.designs()[0].x.std(axis=1))[:, slopes]
    # Those that the chosen model holds come first, and then those that enter first.
    order = np.lexsort([-np.count_nonzero(coefficients, axis=0), -np.abs(coefficients[path.chosen])])
    named = order[:_MOST_NAMED]
    figure = new_figure(6.6, 5.4 + 0.22 * len(named) / 3)
    grid = figure.add_gridspec(2, height_ratios=[3, 2])
    above = open_axes(figure, grid[0])
    below = open_axes(figure, grid[1], sharex=above)
    handles: list[Artist] = []
    for place, column in enumerate(named):
        dashes, color = divmod(place, len(COLORS))
        handles += above.plot(path.penalties, coefficients[:, column], color=COLORS[color], linestyle=_DASHES[dashes])
    if len(order) > len(named):
        above.plot(path.penalties, coefficients[:, order[_MOST_NAMED:]], color=GREY, linewidth=0.5, zorder=1)
    above.axhline(0, color=GREY, linewidth=0.5, zorder=0)
    above.set(xscale="log" if path.penalties.min() > 0 else "linear", ylabel="Coefficient per SD")
    above.tick_params(labelbottom=False)

    below.plot(path.penalties, path.loss, color=BLUE)
    below.fill_between(
        path.penalties, path.loss - path.loss_error, path.loss + path.loss_error, color=BLUE, alpha=0.18, linewidth=0
    )
    for other in paths[1:]:
        below.plot(
            other.penalties, other.loss, color=GREY, linewidth=0.6, marker="o", markevery=[other.chosen], markersize=3
        )
    below.set(xlabel="Penalty \N{GREEK SMALL LETTER LAMDA}", ylabel="Mean held-out deviance")
    for axes in (above, below):
        axes.axvline(path.penalties[path.chosen], color=INK, linewidth=0.9, linestyle="--")
        if path.best != path.chosen:
            axes.axvline(path.penalties[path.best], color=INK, linewidth=0.9, linestyle=":")
    add_legend(figure, handles, [wrapped(names.flat[layout.labels[slopes[one]]], 24, 1) for one in named], 3)

    remark = [f"Dashed: the penalty {wording.penalty_rule(fitted.setup)}."]
    if path.best != path.chosen:
        remark.append("Dotted: that of the least loss.")
    remark.append("The band is one standard error.")
    if len(order) > len(named):
        remark.append(f"{len(order) - len(named):,} further coefficients are grey.")
    if len(paths) > 1:
        remark.append(f"This is the first of {len(paths)} imputations; the others' losses and penalties are grey.")
    add_remark(figure, " ".join(remark))
    return figure

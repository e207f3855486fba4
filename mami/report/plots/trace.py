"""The chains of a chained imputer, sweep by sweep."""

import math
from typing import TYPE_CHECKING

import numpy as np

from mami.arrays import Floats
from mami.checks import column_names
from mami.errors import MamiError, listing
from mami.impute.trace import r_hat
from mami.inputs.imputations import ImputedData
from mami.inputs.table import frame_names
from mami.report.plots.figures import COLORS, literal, new_figure, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 5  # before the columns are set two abreast
_MANY_CHAINS = 20


def plot_trace(imputations: ImputedData, columns: object = None) -> "Figure":
    """For each column, the mean and the standard deviation of its imputed cells. Settled chains cross freely."""
    if imputations._derivation is not None:
        imputations = imputations._derivation.source
    trace = imputations._trace
    if trace is None:
        raise MamiError("kind='trace' needs the chains of mice() or smcfcs() as they ran here; these have none.")
    names = column_names("columns", columns, frame_names(imputations.imputations[0])) or list(trace.columns)
    untouched = [name for name in names if name not in trace.columns]
    if untouched:
        raise MamiError(f"columns: nothing was imputed in {listing(untouched)}, so there is no chain.")

    abreast = 1
    if len(names) > _MOST_ROWS:
        abreast = 2
    down = math.ceil(len(names) / abreast)
    figure = new_figure(6.6 * abreast, 1.9 * down + 0.4)
    for place, name in enumerate(names):
        index = trace.columns.index(name)
        for side, (statistic, courses) in enumerate([("mean", trace.means), ("SD", trace.sds)], start=1):
            axes = figure.add_subplot(down, 2 * abreast, 2 * place + side)
            _panel(axes, f"{wrapped(name, 24, 1)}: {statistic}", courses[index])
    figure.supxlabel("sweep", fontsize="medium")
    return figure


def _panel(axes: "Axes", title: str, course: Floats) -> None:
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
    axes.spines[["top", "right"]].set_visible(False)

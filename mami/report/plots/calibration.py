"""The calibration plot: observed against predicted, in groups of similar predictions."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mami.report.plots.figures import BLUE, GREY, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INCHES = 4.8
_MARGIN = 0.04  # of the range


def calibration_figure(points: pd.DataFrame, quantity: str, remark: str) -> "Figure":
    """`points` has `Predicted`, `Observed`, `Lower CI` and `Upper CI`. Both axes have the same range."""
    figure = new_figure(_INCHES, _INCHES + 0.3)
    axes = figure.add_subplot()
    values = points[["Predicted", "Observed", "Lower CI", "Upper CI"]].to_numpy()
    finite = values[np.isfinite(values)]
    margin = _MARGIN * np.ptp(finite) or _MARGIN
    ends = (finite.min() - margin, finite.max() + margin)
    axes.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--", label="Perfect calibration")
    axes.vlines(points["Predicted"], points["Lower CI"], points["Upper CI"], color=BLUE, linewidth=1.2)
    axes.plot(points["Predicted"], points["Observed"], "o", color=BLUE, label="A group of rows")
    axes.set(xlim=ends, ylim=ends, xlabel=f"Predicted {quantity}", ylabel=f"Observed {quantity}", aspect="equal")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper left", frameon=False)
    figure.supxlabel(remark, fontsize="small", color=GREY)
    return figure

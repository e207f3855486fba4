"""How well a model predicts: the calibration plot, the ROC curve and the decision curve, a panel for each response."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from mami.answers.predictor import responses_of
from mami.answers.validation.calibration import Calibration, calibrations
from mami.answers.validation.classification import Classification, classifications
from mami.answers.validation.validate import Assessment
from mami.errors import counted
from mami.report.plots.figures import (
    BLUE,
    GREY,
    INK,
    VERMILION,
    add_band,
    add_legend,
    add_remark,
    literal,
    name_axis,
    new_figure,
    open_axes,
    wrapped,
)
from mami.report.tables.content import Illustration
from mami.report.text.naming import Names
from mami.report.text.wording import estimator_title, level_text
from mami.results.fitted import FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_Curves = TypeVar("_Curves", Calibration, Classification)
_INCHES = 4.8
_SHARED_INCHES = 3.8  # of one panel among several
_MOST_ACROSS = 3
_MARGIN = 0.04  # of the range
_BINS = 50
_HISTOGRAM_SHARE = 0.16  # of the panel's height
_BELOW_NO_BENEFIT = 0.15  # of the largest net benefit


def _panels(found: Sequence[Calibration | Classification], taller: float = 1.0) -> "tuple[Figure, list[Axes]]":
    across = min(len(found), _MOST_ACROSS)
    down = math.ceil(len(found) / across)
    inches = _INCHES if len(found) == 1 else _SHARED_INCHES
    figure = new_figure(inches * across, inches * taller * down + 0.4)
    panels = [open_axes(figure, down, across, place + 1) for place in range(len(found))]
    for axes, one in zip(panels, found, strict=True):
        title = wrapped(one.response or "", 40)
        axes.set_title(title, fontsize="medium", weight="bold", **literal(title))
    return figure, panels


def _finish(figure: "Figure", remark: str) -> "Figure":
    """One legend for all panels, and the small print."""
    entries = {
        label: line for axes in figure.axes for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    add_legend(figure, list(entries.values()), list(entries), len(entries))
    add_remark(figure, remark)
    return figure


def calibration_figure(found: Sequence[Calibration], remark: str) -> "Figure":
    """Observed against predicted, in groups and as a smooth curve, over a histogram of the predictions."""
    figure, panels = _panels(found, taller=1 + _HISTOGRAM_SHARE / 2)
    for axes, one in zip(panels, found, strict=True):
        groups = one.groups
        values = np.concatenate([groups[["Observed", "Lower CI", "Upper CI"]].to_numpy().ravel(), one.predicted])
        low, high = np.min(values[np.isfinite(values)]), np.max(values[np.isfinite(values)])
        margin = _MARGIN * (high - low) or _MARGIN
        ends = (low - margin, high + margin)
        axes.plot(ends, ends, color=GREY, linewidth=0.8, linestyle="--", label="Ideal")
        axes.vlines(groups["Predicted"], groups["Lower CI"], groups["Upper CI"], color=BLUE, linewidth=1.2)
        axes.plot(groups["Predicted"], groups["Observed"], "o", color=BLUE, label="Grouped by prediction")
        if len(one.smooth):
            axes.plot(one.smooth["Predicted"], one.smooth["Observed"], color=VERMILION, label="Smoothed")
            add_band(axes, one.smooth["Predicted"], one.smooth.clip(*ends), VERMILION)
        _draw_distribution(axes, one, ends)
        name_axis(axes.xaxis, f"Predicted {one.quantity}")
        name_axis(axes.yaxis, f"Observed {one.quantity}")
    return _finish(figure, remark)


def _draw_distribution(axes: "Axes", one: Calibration, ends: tuple[float, float]) -> None:
    """In a strip under the square of the plot itself, which has no ticks."""
    strip = _HISTOGRAM_SHARE * (ends[1] - ends[0])
    known = np.isfinite(one.predicted)
    counts, edges = np.histogram(one.predicted[known], _BINS, ends, weights=one.weights[known])
    floor = ends[0] - strip
    axes.stairs(floor + 0.9 * strip * counts / counts.max(), edges, baseline=floor, fill=True, color=GREY, alpha=0.6)
    axes.set(xlim=ends, ylim=(floor, ends[1]), aspect="equal")
    ticks = [tick for tick in axes.get_xticks() if ends[0] <= tick <= ends[1]]
    axes.set(xticks=ticks, yticks=ticks)
    axes.spines["left"].set_bounds(*ends)


def roc_figure(found: Sequence[Classification], remark: str) -> "Figure":
    figure, panels = _panels(found)
    for axes, one in zip(panels, found, strict=True):
        axes.plot(one.roc["1 - specificity"], one.roc["Sensitivity"], color=BLUE, linewidth=1.8, label="Model")
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--", label="Chance")
        axes.text(0.97, 0.04, f"Area under the curve: {one.area:.3f}", ha="right", transform=axes.transAxes)
        axes.set(xlim=(-0.01, 1.01), ylim=(-0.01, 1.01), aspect="equal")
        axes.set(xlabel="1 \N{MINUS SIGN} specificity", ylabel="Sensitivity")
    return _finish(figure, remark)


def decision_figure(found: Sequence[Classification], remark: str) -> "Figure":
    """Draw the net benefit of the model, of treating all and of treating none, against the threshold.

    The axis of thresholds ends a little past the largest predicted risk, beyond which the model treats no one.
    """
    figure, panels = _panels(found, taller=0.85)
    for axes, one in zip(panels, found, strict=True):
        curve = one.decision
        axes.plot(curve["Threshold"], curve["Model"], color=BLUE, linewidth=1.8, label="Model")
        axes.plot(curve["Threshold"], curve["Treat all"], color=GREY, label="Treat all")
        axes.axhline(0, color=INK, linewidth=0.9, linestyle="--", label="Treat none")
        largest_risk = one.roc["Threshold"].replace(np.inf, np.nan).max()
        top = max(curve[["Model", "Treat all"]].to_numpy().max(), _MARGIN / 10)
        axes.set(xlim=(0, min(largest_risk + _MARGIN, 1)), ylim=(-_BELOW_NO_BENEFIT * top, (1 + _MARGIN) * top))
        name_axis(axes.xaxis, f"Threshold of the predicted {one.quantity}")
        axes.set_ylabel("Net benefit")
    return _finish(figure, remark)


def illustration_of(
    fitted: FittedAnalysis, name: str, assessment: Assessment, kind: str, names: Names
) -> tuple[Illustration, list[str]]:
    """The plot of this kind, "calibration", "roc" or "decision", with its notes."""
    data = "new data" if assessment.external else "its own data, without correction for optimism"
    remark = f"{estimator_title(fitted.setup, name)}, in {data} ({assessed_size(assessment)})."
    responses = responses_of(fitted, assessment.model.prediction)

    def named(one: _Curves) -> _Curves:
        """A panel that has a title is of that one level or outcome."""
        if responses is None or one.response is None:
            return one
        title = names.response(responses.name, one.response)
        return replace(one, response=title, quantity=one.quantity.removesuffix(" of each level"))

    if kind == "calibration":
        found = [named(one) for one in calibrations(fitted, assessment)]
        remark += (
            f" Bars and band are {level_text(fitted.setup)} confidence intervals; the histogram is of the predictions."
        )
        return Illustration("Calibration.", partial(calibration_figure, found, remark)), found[0].notes
    curves = [named(one) for one in classifications(fitted, assessment, kind)]
    if assessment.model.time is not None:
        remark += f" Events by time {assessment.model.time:g} count, with weights for censoring."
    if kind == "roc":
        return Illustration("The ROC curve.", partial(roc_figure, curves, remark)), curves[0].notes
    remark += " Net benefit: true positives, less false ones times the threshold's odds (Vickers and Elkin 2006)."
    return Illustration("The decision curve.", partial(decision_figure, curves, remark)), curves[0].notes


def assessed_size(assessment: Assessment) -> str:
    events = "" if assessment.events is None else f", {counted(assessment.events, 'event')}"
    return f"n = {assessment.people:,}{events}"

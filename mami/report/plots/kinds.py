"""The kinds of plot that a `mami()` result has: what each takes, and which answer it draws."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from mami.answers.curves import curve_of
from mami.answers.model_sets import penalty_paths
from mami.answers.predictor import chosen_prediction
from mami.answers.proportional import schoenfeld_residuals
from mami.answers.survival_curves import MOST_CURVES, curves_by_group, curves_of_rows
from mami.answers.term_tests import selection_frequency
from mami.answers.validation.validate import assessment_of
from mami.errors import MamiError, warn
from mami.inputs.sources import Data, one_frame
from mami.report.plots.curves import effect_figure
from mami.report.plots.densities import DensityStyle, densities_of
from mami.report.plots.forest import forest_of
from mami.report.plots.models import frequency_figure, importance_figure, models_figure
from mami.report.plots.path import path_figure
from mami.report.plots.subgroups import subgroup_figure
from mami.report.plots.survival import group_curves_figure, row_curves_figure, schoenfeld_figure
from mami.report.plots.validation import illustration_of
from mami.report.text.naming import Names, names_of
from mami.results import frames
from mami.results.fitted import SELECTION, FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class PlotOptions:
    """The arguments of `Result.plot()` that only some kinds take."""

    which: str | None = None
    per: Mapping[str, float] | None = None
    term: str | None = None
    newdata: Data | None = None
    time: float | None = None
    by: str | Sequence[str] | None = None
    values: Sequence[Any] | None = None


@dataclass(frozen=True, eq=False)
class PlotRequest:
    """A result, and the checked arguments of its plot."""

    fitted: FittedAnalysis
    options: PlotOptions
    style: DensityStyle
    labels: Mapping[str, str] | None

    @property
    def name(self) -> str:
        """The estimator's."""
        return self.fitted.estimator_name(self.options.which)

    @property
    def names(self) -> Names:
        return names_of(self.fitted, self.labels, self.options.per)

    @property
    def is_renamed(self) -> bool:
        """Unless it is, the plots that R MAMI has keep R's labels."""
        return self.labels is not None or self.options.per is not None

    @property
    def term_names(self) -> Mapping[str, str]:
        return self.names.flat if self.is_renamed else {}


def _warn_of(notes: Sequence[str]) -> None:
    for note in notes:
        warn(note)


def _bootstrap(plot: PlotRequest) -> "Figure | list[Figure]":
    figures = densities_of(plot.fitted, plot.name, plot.names if plot.is_renamed else None, plot.style)
    return figures[0] if len(figures) == 1 else figures


def _forest(plot: PlotRequest) -> "Figure":
    chosen = list(plot.fitted.reported) if plot.options.which is None else [plot.name]
    return forest_of(plot.fitted, chosen, plot.names, plot.fitted.setup.report_exp)


def _importance(plot: PlotRequest) -> "Figure":
    """Without weights, and for the selected model, what is left to show is how often each term was selected."""
    fitted = plot.fitted
    which = plot.options.which
    if which is not None and plot.name not in fitted.chosen:
        raise MamiError(f"which={which!r} has no effect on kind='importance': that model holds every term.")
    frequency = selection_frequency(fitted)
    if frequency is not None and (which == SELECTION or frames.importance(fitted) is None):
        return frequency_figure(frequency, plot.term_names)
    return importance_figure(fitted, plot.term_names)


def _models(plot: PlotRequest) -> "Figure":
    return models_figure(plot.fitted, plot.term_names)


def _effect(plot: PlotRequest) -> "Figure":
    return effect_figure(plot.fitted, plot.name, curve_of(plot.fitted, plot.name, plot.options.term), plot.names)


def _survival(plot: PlotRequest) -> "Figure":
    fitted = plot.fitted
    if plot.options.newdata is None:
        curves = curves_by_group(fitted, plot.name, plot.options.by)
        _warn_of(curves.notes)
        return group_curves_figure(fitted, plot.name, curves, plot.names)
    chosen_prediction(fitted, "kind='survival'")
    newdata = one_frame(plot.options.newdata, "newdata")
    if plot.options.by is not None:
        raise MamiError("by draws the curves of groups, and newdata those of given rows. Remove one of them.")
    if len(newdata) > MOST_CURVES:
        raise MamiError(f"kind='survival' draws a curve for each row of newdata=. Give 1 to {MOST_CURVES} rows.")
    of_rows, notes = curves_of_rows(fitted, plot.name, newdata)
    _warn_of(notes)
    return row_curves_figure(fitted, plot.name, of_rows, newdata, plot.names)


def _validation(kind: str, plot: PlotRequest) -> "Figure":
    assessment = assessment_of(plot.fitted, plot.name, plot.options.newdata, plot.options.time)
    illustration, notes = illustration_of(plot.fitted, plot.name, assessment, kind, plot.names)
    _warn_of(notes)
    return illustration.draw()


def _subgroups(plot: PlotRequest) -> "Figure":
    given = plot.options
    figure, notes = subgroup_figure(plot.fitted, plot.name, plot.names, given.term, given.by, given.values, given.time)
    _warn_of(notes)
    return figure


def _schoenfeld(plot: PlotRequest) -> "Figure":
    return schoenfeld_figure(plot.fitted, schoenfeld_residuals(plot.fitted, plot.options.term), plot.names)


def _path(plot: PlotRequest) -> "Figure":
    return path_figure(plot.fitted, penalty_paths(plot.fitted), plot.names)


# How each kind is drawn, and the options that it takes.
PLOTS: "dict[str, tuple[Callable[[PlotRequest], Figure | list[Figure]], tuple[str, ...]]]" = {
    "bootstrap": (_bootstrap, ("which", "per")),
    "forest": (_forest, ("which", "per")),
    "importance": (_importance, ("which",)),
    "models": (_models, ()),
    "effect": (_effect, ("which", "term")),
    "survival": (_survival, ("which", "newdata", "by")),
    "calibration": (partial(_validation, "calibration"), ("which", "newdata", "time")),
    "roc": (partial(_validation, "roc"), ("which", "newdata", "time")),
    "decision": (partial(_validation, "decision"), ("which", "newdata", "time")),
    "subgroups": (_subgroups, ("which", "term", "by", "values", "time")),
    "schoenfeld": (_schoenfeld, ("term",)),
    "path": (_path, ()),
}

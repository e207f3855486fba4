"""`Result.plot()`: checks which arguments go with which kind, and hands the record to that plot."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Literal, get_args

from mami.answers import risk
from mami.answers.curves import curve_of
from mami.api import answers
from mami.checks import choice
from mami.errors import MamiError
from mami.inputs.sources import Data, one_frame
from mami.report.plots.curves import effect_figure, survival_figure
from mami.report.plots.densities import DensityStyle, densities_of, density_style
from mami.report.plots.forest import forest_of
from mami.report.plots.models import frequency_figure, importance_figure, models_figure
from mami.report.text.naming import names_of
from mami.results import frames
from mami.results.fitted import SELECTION, FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PlotKind = Literal["bootstrap", "forest", "importance", "models", "effect", "survival", "calibration"]
KINDS: tuple[str, ...] = get_args(PlotKind)
_MOST_CURVES = 12
_TAKES = {
    "bootstrap": ("which", "per"),
    "forest": ("which", "per"),
    "importance": ("which",),
    "models": (),
    "effect": ("which", "term"),
    "survival": ("which", "newdata"),
    "calibration": ("which", "newdata", "time"),
}


@dataclass(frozen=True, kw_only=True)
class PlotOptions:
    """The arguments that only some kinds take."""

    which: str | None
    per: Mapping[str, float] | None
    term: str | None
    newdata: Data | None
    time: float | None


def plot_of(
    fitted: FittedAnalysis,
    kind: str | None,
    style: DensityStyle,
    labels: Mapping[str, str] | None,
    options: PlotOptions,
) -> "Figure | list[Figure]":
    kind = _checked_kind(fitted, kind, style, options)
    names = names_of(fitted, labels, options.per)
    name = fitted.estimator_name(options.which)
    renamed = labels is not None or options.per is not None
    if kind == "bootstrap":
        figures = densities_of(fitted, name, names if renamed else None, style)
        return figures[0] if len(figures) == 1 else figures
    if kind == "forest":
        chosen = list(fitted.reported) if options.which is None else [name]
        return forest_of(fitted, chosen, names, fitted.setup.report_exp)
    if kind == "effect":
        return effect_figure(fitted, name, curve_of(fitted, name, options.term), names)
    if kind == "survival":
        return _survival(fitted, name, options.newdata, labels)
    if kind == "calibration":
        illustration, notes = answers.calibration(fitted, name, options.newdata, options.time)
        answers.warn_of(notes)
        return illustration.draw()
    term_names = names.flat if renamed else {}
    if kind == "models":
        return models_figure(fitted, term_names)
    return _importance(fitted, options.which, term_names)


def _checked_kind(fitted: FittedAnalysis, kind: str | None, style: DensityStyle, options: PlotOptions) -> str:
    bootstrapped = fitted.main.draws is not None
    if kind is None:
        kind = "bootstrap" if bootstrapped else "forest"
    choice("kind", kind, KINDS)
    if kind != "bootstrap" and style != density_style():
        advice = "Remove them." if bootstrapped else "Remove them, or run mami() with inference='+boot'."
        raise MamiError(
            f"shade_areas, plots_p_page, color and adj_bw shape the bootstrap plot, but this is kind={kind!r}. {advice}"
        )
    for option in fields(options):
        if getattr(options, option.name) is not None and option.name not in _TAKES[kind]:
            takers = " or ".join(repr(other) for other, taken in _TAKES.items() if option.name in taken)
            raise MamiError(f"{option.name} has no effect on kind={kind!r}. Remove it, or use kind={takers}.")
    return kind


def _importance(fitted: FittedAnalysis, which: str | None, names: Mapping[str, str]) -> "Figure":
    """Without weights, and for the selected model, what is left to show is how often each term was selected."""
    if which not in (None, *fitted.chosen):
        raise MamiError(f"which={which!r} has no effect on kind='importance': that model holds every term.")
    frequency = answers.selection_frequency(fitted)
    if frequency is not None and (which == SELECTION or frames.importance(fitted) is None):
        return frequency_figure(frequency, names)
    return importance_figure(fitted, names)


def _survival(fitted: FittedAnalysis, name: str, given: Data | None, labels: Mapping[str, str] | None) -> "Figure":
    risk.check_has_risk(fitted, "kind='survival'")
    newdata = None if given is None else one_frame(given, "newdata")
    if newdata is None or not 0 < len(newdata) <= _MOST_CURVES:
        raise MamiError(f"kind='survival' draws a curve for each row of newdata=. Give 1 to {_MOST_CURVES} rows.")
    curves, notes = risk.survival_curves(fitted, name, newdata)
    answers.warn_of(notes)
    return survival_figure(fitted, name, curves, newdata, names_of(fitted, labels))

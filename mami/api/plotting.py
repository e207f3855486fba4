"""`Result.plot()`: checks which arguments go with which kind, and hands the record to that plot."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Literal, get_args

from mami.api import answers
from mami.checks import choice
from mami.errors import MamiError
from mami.inputs.sources import Data, one_frame
from mami.report.plots.curves import effect_figure, survival_figure
from mami.report.plots.densities import DensityStyle, density_style
from mami.report.plots.models import frequency_figure, importance_figure, models_figure
from mami.report.plots.result import densities_of, forest_of
from mami.report.text.naming import names_of
from mami.results import frames, risk
from mami.results.curves import curve_of
from mami.results.evidence import SELECTION, Evidence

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
    evidence: Evidence, kind: str | None, style: DensityStyle, labels: Mapping[str, str] | None, options: PlotOptions
) -> "Figure | list[Figure]":
    kind = _checked_kind(evidence, kind, style, options)
    names = names_of(evidence, labels, options.per)
    name = evidence.estimator_name(options.which)
    renamed = labels is not None or options.per is not None
    if kind == "bootstrap":
        figures = densities_of(evidence, name, names if renamed else None, style)
        return figures[0] if len(figures) == 1 else figures
    if kind == "forest":
        chosen = list(evidence.reported) if options.which is None else [name]
        return forest_of(evidence, chosen, names, evidence.setup.report_exp)
    if kind == "effect":
        return effect_figure(evidence, name, curve_of(evidence, name, options.term), names)
    if kind == "survival":
        return _survival(evidence, name, options.newdata, labels)
    if kind == "calibration":
        illustration, notes = answers.calibration(evidence, name, options.newdata, options.time)
        answers.warn_of(notes)
        return illustration.draw()
    term_names = names.flat if renamed else {}
    if kind == "models":
        return models_figure(evidence, term_names)
    return _importance(evidence, options.which, term_names)


def _checked_kind(evidence: Evidence, kind: str | None, style: DensityStyle, options: PlotOptions) -> str:
    bootstrapped = evidence.main.draws is not None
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


def _importance(evidence: Evidence, which: str | None, names: Mapping[str, str]) -> "Figure":
    """Without weights, and for the selected model, what is left to show is how often each term was selected."""
    if which not in (None, *evidence.chosen):
        raise MamiError(f"which={which!r} has no effect on kind='importance': that model holds every term.")
    frequency = answers.selection_frequency(evidence)
    if frequency is not None and (which == SELECTION or frames.importance(evidence) is None):
        return frequency_figure(frequency, names)
    return importance_figure(evidence, names)


def _survival(evidence: Evidence, name: str, given: Data | None, labels: Mapping[str, str] | None) -> "Figure":
    risk.check_has_risk(evidence, "kind='survival'")
    newdata = None if given is None else one_frame(given, "newdata")
    if newdata is None or not 0 < len(newdata) <= _MOST_CURVES:
        raise MamiError(f"kind='survival' draws a curve for each row of newdata=. Give 1 to {_MOST_CURVES} rows.")
    curves, notes = risk.survival_curves(evidence, name, newdata)
    answers.warn_of(notes)
    return survival_figure(evidence, name, curves, newdata, names_of(evidence, labels))

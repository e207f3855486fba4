"""`Result.plot()`: checks which arguments go with which kind, and hands the record to that plot."""

from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Literal, get_args

from mami.checks import choice
from mami.errors import MamiError
from mami.report.plots.densities import DensityStyle, density_style
from mami.report.plots.kinds import PLOTS, PlotOptions, PlotRequest
from mami.results.fitted import FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["KINDS", "PlotKind", "PlotOptions", "plot_of"]

PlotKind = Literal[
    "bootstrap",
    "forest",
    "importance",
    "models",
    "effect",
    "survival",
    "calibration",
    "roc",
    "decision",
    "subgroups",
    "schoenfeld",
    "path",
]
KINDS: tuple[str, ...] = get_args(PlotKind)


def plot_of(
    fitted: FittedAnalysis,
    kind: str | None,
    style: DensityStyle,
    labels: Mapping[str, str] | None,
    options: PlotOptions,
) -> "Figure | list[Figure]":
    bootstrapped = fitted.main.draws is not None
    if kind is None:
        kind = "bootstrap" if bootstrapped else "forest"
    draw, takes = PLOTS[choice("kind", kind, KINDS)]
    if kind != "bootstrap" and style != density_style():
        advice = "Remove them." if bootstrapped else "Remove them, or run mami() with inference='+boot'."
        raise MamiError(
            f"shade_areas, plots_p_page, color and adj_bw shape the bootstrap plot, but this is kind={kind!r}. {advice}"
        )
    for option in fields(options):
        if getattr(options, option.name) is not None and option.name not in takes:
            takers = " or ".join(repr(other) for other, (_, taken) in PLOTS.items() if option.name in taken)
            raise MamiError(f"{option.name} has no effect on kind={kind!r}. Remove it, or use kind={takers}.")
    return draw(PlotRequest(fitted, options, style, labels))

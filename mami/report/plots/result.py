"""`Result.plot()`: checks the call, and hands the numbers to one of the four plots."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mami.checks import choice
from mami.errors import MamiError
from mami.report.density_plot import Replicates, density_figures, density_style
from mami.report.forest import forest_figure
from mami.report.model_plots import importance_figure, models_figure
from mami.report.naming import Names, names_of
from mami.report.side_by_side import shown
from mami.report.wording import capitalised, estimator_title, level_text, scale_name
from mami.results import frames
from mami.results.evidence import AVERAGING, FULL, SELECTION, Evidence

if TYPE_CHECKING:
    from mami.api.result import Result

KINDS = ("bootstrap", "forest", "importance", "models")
_MOST_ROWS = 60  # beyond this, coefficients that were never selected are only counted


def plot_result(
    result: "Result", kind: Any, which: Any, shade_areas: Any, plots_p_page: Any, color: Any, adj_bw: Any, labels: Any
) -> Figure | list[Figure]:
    evidence = result._evidence
    if isinstance(shade_areas, str) and shade_areas in KINDS:
        raise MamiError(f"The first argument is shade_areas, as in R. Write plot(kind={shade_areas!r}).")
    style, bootstrapped = density_style(shade_areas, plots_p_page, color, adj_bw), evidence.main.draws is not None
    kind = choice("kind", ("bootstrap" if bootstrapped else "forest") if kind is None else kind, KINDS)
    names = None if labels is None else names_of(evidence, labels)
    if kind == "bootstrap":
        if not bootstrapped:
            raise MamiError(
                "kind='bootstrap' needs replicates. Run mami() with inference='+boot', or use kind='forest'."
            )
        if (name := result._estimator(which)) == FULL:
            raise MamiError("which='full': the full model is not bootstrapped. Use kind='forest' to see it.")
        figures = density_figures(replicates_of(evidence, name, names), style)
        return figures[0] if len(figures) == 1 else figures
    if style != density_style():
        raise MamiError(
            f"shade_areas, plots_p_page, color and adj_bw shape the bootstrap plot, but this is kind={kind!r}. "
            + ("Remove them." if bootstrapped else "Remove them, or run mami() with inference='+boot'.")
        )
    if kind == "forest":
        chosen = list(evidence.estimators) if which is None else [result._estimator(which)]
        return forest_of(evidence, chosen, names, evidence.setup.report_exp)
    if which is not None:
        raise MamiError(f"which has no effect on kind={kind!r}. Remove it.")
    return (importance_figure if kind == "importance" else models_figure)(evidence, names.flat if names else {})


def _index(evidence: Evidence, names: Names | None) -> pd.Index:
    """The coefficients under their readable names."""
    index = frames.coefficient_index(evidence)
    if names is None:
        return index
    labels = [names.flat[label] for label in evidence.coding.layout.labels]
    return pd.Index(labels) if index.nlevels == 1 else pd.MultiIndex.from_product([names.outcomes, labels])


def forest_of(evidence: Evidence, chosen: list[str], names: Names | None, ratio: bool) -> Figure:
    """Without the intercept, which is no effect."""
    setup, slopes = evidence.setup, evidence.coding.layout.coefficient_terms >= 0
    models = [shown(evidence, name, ratio) for name in (FULL, SELECTION, AVERAGING) if name in chosen]
    label = capitalised(scale_name(setup, ratio))
    label += f" with {level_text(setup)} limits" * any(model.has_limits for model in models)
    absent = [model.absent for model in models if model.name != FULL]
    unseen = slopes & np.all(absent, axis=0) if absent and slopes.sum() > _MOST_ROWS else np.zeros_like(slopes)
    if (slopes & ~unseen).any() and unseen.any():
        slopes, label = slopes & ~unseen, f"{label}\nNot shown: {unseen.sum():,} never selected"
    index, readable = frames.coefficient_index(evidence), _index(evidence, names)
    if names is not None and index.nlevels > 1 and len(set(names.outcomes)) == len(names.outcomes):
        index = pd.MultiIndex.from_arrays([readable.get_level_values(0), index.get_level_values(1)])
    tables = {
        model.title + " (bootstrap)" * model.bootstrap: pd.DataFrame(
            model.values[slopes], index[slopes], ["Estimate", "Lower CI", "Upper CI"]
        )
        for model in models
    }
    return forest_figure(tables, ratio=ratio, axis_label=label, labels=list(readable.get_level_values(-1)[slopes]))


def replicates_of(evidence: Evidence, name: str, names: Names | None) -> Replicates:
    setup, draws = evidence.setup, evidence.estimators[name].draws
    assert draws is not None
    titles = [" ~ ".join(key) if isinstance(key, tuple) else key for key in _index(evidence, names)]
    label = (
        f"{capitalised(scale_name(setup, False))}. {estimator_title(setup, name)}, {len(draws.values):,} replicates. "
        f"Below each: the estimate and its {level_text(setup)} limits."
    )
    return Replicates(titles, draws.values, shown(evidence, name, False).values, label)

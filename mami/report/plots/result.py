"""The plots of a `mami()` result's coefficients: the forest, and the bootstrap's densities."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mami.errors import MamiError
from mami.report.plots.densities import DensityStyle, Replicates, density_figures
from mami.report.plots.forest import forest_figure
from mami.report.tables.cells import RowMaker
from mami.report.text.naming import Names
from mami.report.text.wording import capitalised, estimator_title, level_text, scale_name
from mami.results import frames
from mami.results.displayed import shown
from mami.results.fitted import AVERAGING, FULL, SELECTION, FittedAnalysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 60  # beyond this, terms that were never selected are only counted


def forest_of(fitted: FittedAnalysis, chosen: Sequence[str], names: Names, ratio: bool) -> "Figure":
    """The rows of the paper's table, without the intercept, which is no effect."""
    setup = fitted.setup
    models = [shown(fitted, name).times(names.steps) for name in (FULL, SELECTION, AVERAGING) if name in chosen]
    rows = RowMaker(fitted=fitted, names=names, models=models, ratio=ratio).rows(constants=False)
    label = capitalised(scale_name(fitted, ratio))
    if any(model.has_limits for model in models):
        label += f" with {level_text(setup)} confidence interval"
    absent = [model.absent for model in models if model.name != FULL]
    if absent and len(rows) > _MOST_ROWS:
        never = np.all(absent, axis=0).reshape(fitted.coding.layout.outcome_count, -1).all(axis=0)
        unseen = [term for term in names.terms if never[list(term.columns)].all()]
        if 0 < len(unseen) < len(names.terms):
            rows = [row for row in rows if row.term not in unseen]
            label += f"\nNot shown: {len(unseen):,} never selected"
    series = []
    for model in models:
        title = estimator_title(setup, model.name)
        series.append(f"{title} (bootstrap)" if model.bootstrap else title)
    return forest_figure(rows, series, ratio=ratio, axis_label=label)


def densities_of(fitted: FittedAnalysis, name: str, names: Names | None, style: DensityStyle) -> "list[Figure]":
    """Without `names`, the panels have R's labels."""
    setup = fitted.setup
    estimator = fitted.estimator(name)
    assert estimator is not None
    draws = estimator.draws
    if fitted.main.draws is None:
        raise MamiError("kind='bootstrap' needs replicates. Run mami() with inference='+boot', or use kind='forest'.")
    if draws is None:
        raise MamiError("which='full': the full model is not bootstrapped. Use kind='forest' to see it.")
    layout = fitted.coding.layout
    index = frames.coefficient_index(fitted)
    titles = [" ~ ".join(key) if isinstance(key, tuple) else key for key in index]
    steps = np.ones(len(layout.labels))
    if names is not None:
        steps = names.steps
        titles = [names.flat[label] for label in layout.labels]
        if layout.outcome_count > 1:
            titles = [f"{outcome} ~ {title}" for outcome in names.outcomes for title in titles]
    label = (
        f"{capitalised(scale_name(fitted, ratio=False))}. {estimator_title(setup, name)}, "
        f"{len(draws.values):,} replicates. Below each: the estimate and its {level_text(setup)} confidence interval."
    )
    replicates = Replicates(
        titles=titles,
        values=draws.values * np.tile(steps, layout.outcome_count),
        intervals=shown(fitted, name).times(steps).link,
        axis_label=label,
    )
    return density_figures(replicates, style)

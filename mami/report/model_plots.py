"""Which terms the models hold: the importance plot and the plot of the best models."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mami.errors import MamiError
from mami.methods.method import Ranking
from mami.report.figures import BLUE, INK, PALE, SKY, add_legend, literal, new_figure, text_width, wrapped
from mami.report.wording import capitalised, importance_name
from mami.results import frames
from mami.results.evidence import Evidence

_MOST_TERMS, _MOST_MODELS, _MOST_EACH = 60, 30, 20


def _label_rows(axes: Axes, labels: list[str]) -> None:
    axes.set_yticks(range(len(labels)), labels, **literal(*labels))
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def _height(labels: list[str]) -> float:
    return len(labels) * (0.38 if any("\n" in label for label in labels) else 0.26)


def importance_figure(evidence: Evidence, names: Mapping[str, str]) -> Figure:
    """A bar for the mean over the imputations, and a dot for each of them."""
    importance = frames.importance(evidence)
    if importance is None:
        raise MamiError(
            f"kind='importance': method={evidence.setup.method!r} gives none. "
            "Use kind='forest', or method='MA.criterion' or 'LAE'."
        )
    top = importance.head(_MOST_TERMS)
    labels = [wrapped(names.get(unit, unit), 34) for unit in top.index]
    figure = new_figure(4.8 + text_width(labels), _height(labels) + 1.1)
    axes, places = figure.add_subplot(), np.arange(len(top))
    handles: list[Artist] = [axes.barh(places, top.to_numpy(), 0.7, color=SKY)[0]]
    for place, value in enumerate(top):
        axes.text(1.04, place, f"{value:.2f}", va="center", fontsize="small")
    if evidence.setup.M > 1:
        each = np.array([[(one.importance or {})[unit] for unit in top.index] for one in evidence.estimates])
        handles += axes.plot(each.ravel(), np.tile(places, len(each)), ".", color=INK, alpha=0.6, clip_on=False)
        add_legend(figure, handles, ["Mean", "One imputation"], 2)
    _label_rows(axes, labels)
    cut = f" (the largest {len(top)} of {len(importance):,})" * (len(top) < len(importance))
    axes.set(xlim=(0, 1), xlabel=capitalised(importance_name(evidence)) + cut)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def models_figure(evidence: Evidence, names: Mapping[str, str]) -> Figure:
    """For each imputation the best models, a column each: their terms, and above them their weight."""
    setup = evidence.setup
    each = int(np.clip(_MOST_MODELS // setup.M, 1, _MOST_EACH))
    rankings = evidence.rankings(each)[:_MOST_MODELS]
    if not rankings:
        raise MamiError(
            f"kind='models': method={setup.method!r} ranks no models. "
            "Use kind='forest', or method='MA.criterion' or 'MS.criterion'."
        )
    members, units = np.concatenate([ranking.members[:each] for ranking in rankings]), rankings[0].units
    rows = np.argsort(-members.sum(axis=0), kind="stable")[:_MOST_TERMS]
    labels = [wrapped(names.get(units[row], units[row]), 34) for row in rows]
    counts = np.array([len(ranking.members[:each]) for ranking in rankings])
    owner = np.repeat(np.arange(len(rankings)), counts)
    x = np.arange(len(members)) + 0.7 * owner

    figure = new_figure(max(0.22 * x[-1], 3) + 1.2 + text_width(labels), _height(labels) + 2.1)
    bars, grid = figure.subplots(2, sharex=True, height_ratios=[1.2, _height(labels)])
    _draw_support(bars, x, rankings, each, setup.criterion)
    for place, row in enumerate(rows):
        boxes = [(left, 0.86) for left in x - 0.43]
        grid.broken_barh(boxes, (place - 0.43, 0.86), facecolors=np.where(members[:, row], BLUE, PALE).tolist())
    _label_rows(grid, labels)
    if setup.M > 1:
        grid.set_xticks(np.bincount(owner, x) / counts, [str(number + 1) for number in range(len(rankings))])
        label = "Imputation" + f" (the first {len(rankings)} of {setup.M})" * (len(rankings) < setup.M)
        label += ", with its best models from left to right" if counts.max() > 1 else ", with its best model"
    else:
        grid.set_xticks(x, [str(number + 1) for number in range(len(x))], fontsize="small")
        label = "Models, best first"
    cut = f"; the {len(rows)} commonest of {len(units):,} are shown" * (len(rows) < len(units))
    grid.set(xlabel=f"{label}\nDark: the term is in the model{cut}", xlim=(-0.7, x[-1] + 0.7))
    grid.tick_params(axis="x", length=0)
    grid.spines[:].set_visible(False)
    return figure


def _draw_support(axes: Axes, x: np.ndarray, rankings: list[Ranking], each: int, criterion: str) -> None:
    """Selection gives no weights; there the bars show how far each model's criterion lies above the best."""
    weights = np.concatenate([ranking.weight[:each] for ranking in rankings])
    gaps = np.concatenate([ranking.criterion[:each] - ranking.criterion.min() for ranking in rankings])
    weighted = not np.isnan(weights).any()
    axes.bar(x, weights if weighted else np.where(np.isfinite(gaps), gaps, np.nan), 0.86, color=SKY)
    axes.set_ylabel("Weight" if weighted else f"{criterion} above\nthe best")
    axes.tick_params(axis="x", length=0)
    axes.spines[["top", "right"]].set_visible(False)

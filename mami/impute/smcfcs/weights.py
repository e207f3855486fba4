"""Sampling weights, which may predict both a covariate and its being missing.

Their normal scores, and those times every term, join the full model and so the covariate models, which are fitted
unweighted. Weights that depend on the outcome would give it away. They are then scored within the outcome's levels,
and the fits are weighted by each level's mean weight.
"""

from dataclasses import replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.expression import Name
from mami.design.terms import FullModel, ordered_terms
from mami.impute.columns import unused_name
from mami.impute.smcfcs.scores import FEW_VALUES, normal_scores
from mami.inputs.table import Column, Table

_MUCH = 0.4  # of the variance of the weights' logarithms
_ALL = 0.99


def with_weight_scores(model: FullModel, table: Table, outcome: Floats) -> tuple[FullModel, Table, list[str]]:
    """The model to impute from, the columns that it adds to the table, and notes."""
    if not model.sampling or model.weights is None:
        return model, {}, []
    weights = table[model.weights].values
    counts = weights > 0
    logs = np.log(np.where(counts, weights, 1.0))
    levels = _levels_of(outcome)
    explained = _share_explained(logs[counts], levels[counts])
    if explained <= _MUCH:
        levels = np.zeros_like(levels)
    scores = np.zeros(len(weights))
    means = np.zeros(len(weights))
    for level in np.unique(levels[counts]):
        rows = counts & (levels == level)
        scores[rows] = normal_scores(weights[rows])(weights[rows])
        means[rows] = weights[rows].mean()
    mean_name = unused_name("(mean weight)", table)
    added = {mean_name: Column(means)}
    notes = []
    if _MUCH < explained < _ALL:
        notes.append(
            f"The outcome explains {explained:.0%} of the variation in the sampling weights. smcfcs allows for that, "
            "but only roughly for what else they depend on. Add the columns that decided the sampling to the formula, "
            "and compare with missing_table('recovery')."
        )
    model = replace(model, weights=mean_name)
    if explained >= _ALL or not scores.any():
        return model, added, notes
    score = Name(unused_name("(weight score)", table))
    products = [term.variables for term in model.terms]
    terms = ordered_terms([*products, (score,), *((*product, score) for product in products)])
    return replace(model, terms=terms), added | {score.name: Column(scores)}, notes


def _levels_of(outcome: Floats) -> Ints:
    """Codes of its values, or of its quantiles if they are many. Missing outcomes are a level."""
    seen = outcome[~np.isnan(outcome)]
    breaks = np.unique(seen)
    if len(breaks) > FEW_VALUES:
        count = min(FEW_VALUES, max(len(seen) // (5 * FEW_VALUES), 2))
        breaks = np.unique(np.quantile(seen, np.arange(1, count + 1) / count))
    return np.searchsorted(breaks, outcome)


def _share_explained(values: Floats, levels: Ints) -> float:
    if np.ptp(values) == 0:
        return 0.0
    means = np.bincount(levels, values) / np.maximum(np.bincount(levels), 1)
    return float(means[levels].var() / values.var())

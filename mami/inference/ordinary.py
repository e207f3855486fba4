"""Fits without selection, for comparison: the full model, and each term on its own."""

from collections.abc import Sequence

import numpy as np

from mami.design.matrix import Design
from mami.families.model import Model
from mami.methods.criteria import score
from mami.methods.method import Coefficients, Settings
from mami.methods.selected import coefficients_of_fit

_MOST_COLUMNS = 2000


def full_models(designs: Sequence[Design], settings: Settings) -> list[Coefficients] | None:
    """None if the full model has no residual degrees of freedom."""
    if len(designs[0].x) > _MOST_COLUMNS:
        return None
    models = [score(design, settings).model for design in designs]
    if any(model.full.rank >= model.problem.most_rank for model in models):
        return None
    return [coefficients_of_fit(model, model.full) for model in models]


def unadjusted(design: Design, settings: Settings) -> list[Coefficients]:
    """For each term, the model with that term and those that it contains."""
    model: Model = score(design, settings).model
    terms = design.layout.model.terms
    members = [np.array([other == term or term.contains(other) for other in terms]) for term in terms]
    return [coefficients_of_fit(model, model.fit(model.coefficients_of(held))) for held in members]

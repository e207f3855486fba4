"""Fits without selection, for comparison: the full model, and each term on its own."""

from collections.abc import Sequence

import numpy as np

from mami.design.matrix import Design
from mami.design.subset import hierarchy
from mami.methods.criteria import score
from mami.methods.full import with_full_model
from mami.methods.method import Coefficients, Estimates, Settings
from mami.methods.selected import coefficients_of_fit

_MOST_COLUMNS = 2000


def with_full_models(designs: Sequence[Design], estimates: Sequence[Estimates], settings: Settings) -> list[Estimates]:
    """Each imputation's estimates with its full model, where that can be estimated, and the findings about it."""
    if len(designs[0].x) > _MOST_COLUMNS:
        return list(estimates)
    return [with_full_model(design, one, settings) for design, one in zip(designs, estimates, strict=True)]


def unadjusted(design: Design, settings: Settings) -> list[Coefficients]:
    """For each term, the model with that term, those that it contains, and any that has a random slope."""
    model = score(design, settings).model
    terms = design.layout.model.terms
    members = [np.array([other == term or term.contains(other) for other in terms]) for term in terms]
    always = hierarchy(design.layout).fixed
    return [coefficients_of_fit(model, model.fit(model.coefficients_of(held | always))) for held in members]

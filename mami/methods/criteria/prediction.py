"""The scores of the criteria that estimate the error of prediction."""

from collections.abc import Callable

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.methods.criteria.scored import Scored, usual_model
from mami.methods.method import Settings, fold_labels
from mami.methods.model import Model
from mami.methods.search.listed import FittedList, fit_each

PredictionLoss = Callable[[FittedList], Floats]


class CrossValidation:
    """The mean over folds of the held-out mean of (y - mu)^2. Groups stay whole, and get the mean intercept."""

    def __init__(self, scored: Scored, settings: Settings, rng: np.random.Generator) -> None:
        self.scoring = scored.scoring
        design = scored.model.design
        labels = _fold_of_each_row(design, settings, rng)
        folds = range(settings.kfold)
        self.training = [usual_model(design.take(labels != fold), settings) for fold in folds]
        self.held_out = [design.take(labels == fold) for fold in folds]

    def __call__(self, fitted: FittedList) -> Floats:
        losses = []
        for model, rows in zip(self.training, self.held_out, strict=True):
            coef = fit_each(model, self.scoring, fitted.candidates.members, coefficients=True).coef
            losses.append(_mean_squared_error(rows, model.family.mean(_link(model, coef, rows))))
        return np.mean(losses, axis=0)


class GeneralisedCrossValidation:
    """mean((y - mu)^2) / (1 - p/n)^2. With a random intercept, mu includes it and p is the hat matrix's trace."""

    def __init__(self, scored: Scored, settings: Settings) -> None:
        self.model = scored.model
        self.r_compat = settings.r_compat

    def __call__(self, fitted: FittedList) -> Floats:
        model = self.model
        design = model.design
        candidates = fitted.candidates
        link = _link(model, fitted.coef, design)
        effective_parameters = candidates.rank.astype(float)
        conditional_fit = model.likelihood.conditional_fit
        if conditional_fit is not None:
            for row in np.flatnonzero(np.isfinite(candidates.log_weight)):
                kept = model.fit(model.coefficients_of(candidates.members[row]), errors=False).kept
                random_effects, trace = conditional_fit(np.flatnonzero(kept), fitted.coef[row, kept])
                link[row] += random_effects
                effective_parameters[row] = trace
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.r_compat:
                return _mean_squared_error(design, link) / (1.0 - candidates.rank) ** 2
            error = _mean_squared_error(design, model.family.mean(link))
            return error / (1 - effective_parameters / model.family.sample_size(design)) ** 2


def _fold_of_each_row(design: Design, settings: Settings, rng: np.random.Generator) -> Ints:
    shuffler = None
    if settings.cvr:
        shuffler = rng
    if design.groups is None:
        return fold_labels(design.n, settings.kfold, shuffler)
    return fold_labels(int(design.groups.max()) + 1, settings.kfold, shuffler, "groups")[design.groups]


def _link(model: Model, coef: Floats, rows: Design) -> Floats:
    """The linear predictors, (candidates, rows), of coefficients in working units."""
    return model.original_coef(coef) @ rows.x + rows.offset


def _mean_squared_error(design: Design, fitted: Floats) -> Floats:
    family = design.layout.family
    weights = family.row_weights(design)
    with np.errstate(over="ignore"):
        squares = (design.y - fitted) ** 2
    if family.outcome.kind == "binary":  # a share of events stands for trials that scatter around it
        squares += design.y * (1 - design.y)
    return squares @ weights / weights.sum()

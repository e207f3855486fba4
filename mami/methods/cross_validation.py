"""`MS.criterion` with CV or GCV: the candidate that predicts best."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Floats
from mami.checks import choice, whole
from mami.design.matrix import Design, Layout
from mami.methods.candidates import AllCandidatesMethod
from mami.methods.criteria import ScoredModel, criterion_named, score
from mami.methods.criteria.scored import usual_model
from mami.methods.diagnosis import findings_of_selection, no_candidate_left
from mami.methods.method import Estimates, Settings, folds_by_group
from mami.methods.model import Model
from mami.methods.search import size
from mami.methods.search.listed import FittedList, fit_each
from mami.methods.search.records import Candidates
from mami.methods.selected import estimates_of_fit
from mami.numerics.threads import map_on_threads
from mami.progress import progress_bar

_WAYS_OUT = (
    "Name in fixed= the terms that belong in every model, limit the candidates with m_lim, "
    "or select stepwise with criterion='AIC'."
)
_CELLS = 2_000_000  # fitted values held at once
_LARGEST_CHUNK = 1024
_SECONDS_PER_CANDIDATE = 2e-6  # outside the compiled fit
_SECONDS_PER_PREDICTION = 5e-9
PredictionLoss = Callable[[FittedList], Floats]


class CrossValidatedSelection(AllCandidatesMethod):
    """Selects, of all candidates, the one with the least error of prediction by CV or GCV."""

    defaults: ClassVar[Mapping[str, Any]] = {"subset": None, "fixed": None, "m_lim": None, "search": None}

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        self.criterion = criterion_named(settings.criterion)
        self.insisted = self.options["search"] is not None
        if self.insisted:
            choice("search", self.options["search"], ("exact",))
        self.fits_per_candidate = 1
        if self.criterion.uses_folds:
            self.fits_per_candidate += whole("kfold", settings.kfold, 2)
            self.r_differences.append("CV compares the outcome with fitted means; R MAMI uses the linear predictor.")
        elif not settings.r_compat:
            self.r_differences.append("GCV divides by (1 - p/n)^2 and uses fitted means; R MAMI divides by (1 - p)^2.")
        # What is too much at any cost of a fit is refused before the first one.
        size.check_hopeless(self.count, self.fits_per_candidate * _SECONDS_PER_CANDIDATE, self.insisted, _WAYS_OUT)

    def estimate_all(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        shuffle = int(rng.integers(2**63))  # the imputations share their folds

        def estimate(design: Design) -> Estimates:
            return self.estimate(design, np.random.default_rng(shuffle), replicate)

        return map_on_threads(estimate, ncores, designs)

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        scored = score(design, self.settings)
        model = scored.model
        if not replicate:
            per_fit = size.seconds_per_listed_fit(model) + _SECONDS_PER_CANDIDATE
            seconds_each = self.fits_per_candidate * per_fit + _SECONDS_PER_PREDICTION * design.n
            size.check_size(self.count, self.count.most, seconds_each, self.insisted, _WAYS_OUT)
        loss: PredictionLoss = partial(_generalised_cross_validation, model, self.settings.r_compat)
        if self.criterion.uses_folds:
            loss = _cross_validation(scored, self.settings, rng)
        best, n_models, left_out = self._compare(scored, loss)
        chosen = model.fit(scored.scoring.wanted(best.members[0]), errors=not replicate)
        found = estimates_of_fit(scored, chosen, findings_of_selection(model, chosen, left_out), replicate)
        return replace(found, n_models=n_models, ranking=replace(scored.ranking(best), criterion=-best.log_weight))

    def _compare(self, scored: ScoredModel, loss: PredictionLoss) -> tuple[Candidates, int, int]:
        """The best candidates, with minus the loss as their log weight; how many were compared; how many left out."""
        chunk = int(np.clip(_CELLS // scored.model.design.n, 1, _LARGEST_CHUNK))
        best = None
        compared = 0
        left_out = 0
        with progress_bar(self.count.most, self.criterion.name, "models") as bar:
            for members in self.constraints.candidates(chunk):
                fitted = fit_each(scored.model, scored.scoring, members, coefficients=not self.criterion.uses_folds)
                losses = np.nan_to_num(loss(fitted), nan=np.inf, posinf=np.inf)
                estimable = np.isfinite(fitted.candidates.log_weight)
                judged = replace(fitted.candidates, log_weight=-losses).take(estimable)
                compared += len(judged)
                left_out += len(members) - len(judged)
                if best is not None:
                    judged = best.followed_by(judged)
                best = judged.best_first().first(self.settings.listed)
                bar.update(len(members))
        if best is None or not len(best):
            raise no_candidate_left(scored.model)
        return best, compared, left_out


def _cross_validation(scored: ScoredModel, settings: Settings, rng: np.random.Generator) -> PredictionLoss:
    """The mean over folds of the held-out mean of (y - mu)^2. Groups stay whole, and get the mean intercept."""
    design = scored.model.design
    labels = folds_by_group(design, settings, rng)
    training = [usual_model(design.take(labels != fold), settings) for fold in range(settings.kfold)]
    held_out = [design.take(labels == fold) for fold in range(settings.kfold)]

    def loss(fitted: FittedList) -> Floats:
        losses = []
        for model, rows in zip(training, held_out, strict=True):
            coef = fit_each(model, scored.scoring, fitted.candidates.members, coefficients=True).coef
            losses.append(_mean_squared_error(rows, model.family.mean(_link(model, coef, rows))))
        return np.mean(losses, axis=0)

    return loss


def _generalised_cross_validation(model: Model, r_compat: bool, fitted: FittedList) -> Floats:
    """GCV is mean((y - mu)^2) / (1 - p/n)^2. With a random effect, mu includes it and p is the hat matrix's trace."""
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
        if r_compat:
            return _mean_squared_error(design, link) / (1.0 - candidates.rank) ** 2
        error = _mean_squared_error(design, model.family.mean(link))
        return error / (1 - effective_parameters / model.family.sample_size(design)) ** 2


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

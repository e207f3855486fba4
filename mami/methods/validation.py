"""`MS.criterion` with CV or GCV: the candidate that predicts best.

CV  = the mean over folds of the held-out mean of (y - mu)^2
GCV = mean((y - mu)^2) / (1 - p/n)^2
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.checks import choice, whole
from mami.design.matrix import Design, Layout
from mami.methods.candidates import OverCandidates
from mami.methods.criteria import usual_model
from mami.methods.diagnosis import findings_of_selection, no_candidate_left
from mami.methods.method import Estimates, Ranking, Settings, fold_labels
from mami.methods.model import Model, mean_response
from mami.methods.search.runner import Candidates, Scoring, fit_each
from mami.methods.search.size import check_size, seconds_per_fit
from mami.methods.selected import coefficients_of_fit
from mami.numerics.threads import map_on_threads
from mami.progress import progress_bar

_WAYS_OUT = "Limit them with m_lim, fixed or candidate_models, remove variables with screen=, or use criterion='AIC'."
_CELLS = 2_000_000  # fitted values held at once


class Validation(OverCandidates):
    defaults: ClassVar[Mapping[str, Any]] = {"subset": None, "fixed": None, "m_lim": None, "search": None}

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        options = self.options
        self.insisted = options["search"] is not None and bool(choice("search", options["search"], ("exact",)))
        if settings.criterion == "CV":
            whole("kfold", settings.kfold, 2)
            self.r_differences.append("CV compares the outcome with fitted means; R MAMI uses the linear predictor.")
        elif not settings.r_compat:
            self.r_differences.append("GCV divides by (1 - p/n)^2 and uses fitted means; R MAMI divides by (1 - p)^2.")

    def estimate_all(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        shuffle = int(rng.integers(2**63))  # the imputations share their folds
        return map_on_threads(
            lambda one: self.estimate(one, np.random.default_rng(shuffle), replicate), ncores, designs
        )

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        model, constraints = usual_model(design, self.settings), self.constraints
        scoring = Scoring(model.term_of, np.zeros(len(model.term_of) + 1), np.zeros(len(constraints.fixed)))
        folds = self._folds(design, rng) if self.settings.criterion == "CV" else []
        most = constraints.most()
        if not replicate:
            cost = (len(folds) + 1) * (4 * seconds_per_fit(model) + 2e-6) + 5e-9 * design.n
            check_size(most, most, cost, self.insisted, _WAYS_OUT)
        best, count, left_out = None, 0, 0
        with progress_bar(self.count, self.settings.criterion, "models") as bar:
            for members in constraints.candidates(int(np.clip(_CELLS // design.n, 1, 1024))):
                fitted, coef = fit_each(model, scoring, members)
                loss = self._cv(folds, scoring, members) if folds else self._gcv(model, fitted, coef)
                valid = np.isfinite(fitted.log_weight)
                count, left_out = count + int(valid.sum()), left_out + int((~valid).sum())
                fitted = Candidates(
                    members, -np.nan_to_num(loss, nan=np.inf, posinf=np.inf), fitted.loglik, fitted.rank
                )
                fitted = fitted.take(valid) if best is None else best.followed_by(fitted.take(valid))
                best = fitted.best_first().take(slice(self.settings.listed))
                bar.update(len(members))
        if best is None or not len(best):
            raise no_candidate_left(model)
        chosen = model.fit(scoring.wanted(best.members[0]), errors=not replicate)
        parameters, no_weights = best.rank + model.likelihood.extra_parameters, np.full(len(best), np.nan)
        return Estimates(
            selected=coefficients_of_fit(model, chosen),
            selected_columns=chosen.kept,
            n_models=count,
            ranking=Ranking(
                self.layout.term_labels, best.members, best.loglik, parameters, -best.log_weight, no_weights
            ),
            variance_component=model.variance_component(chosen),
            findings=findings_of_selection(model, chosen, left_out),
        )

    def _folds(self, design: Design, rng: np.random.Generator) -> list[tuple[Model, Design]]:
        """Each fold's training model and held-out rows. Groups stay whole."""
        units: Ints = np.arange(design.n) if design.groups is None else design.groups
        shuffler, unit = rng if self.settings.cvr else None, "rows" if design.groups is None else "groups"
        labels = fold_labels(int(units.max()) + 1, self.settings.kfold, shuffler, unit)[units]
        return [
            (usual_model(design.take(labels != fold), self.settings), design.take(labels == fold))
            for fold in range(self.settings.kfold)
        ]

    def _cv(self, folds: list[tuple[Model, Design]], scoring: Scoring, members: Flags) -> Floats:
        losses = []
        for training, held_out in folds:
            link = training.original_coef(fit_each(training, scoring, members)[1]) @ held_out.x + held_out.offset
            losses.append(_squared_error(held_out, mean_response(held_out.family, link)))
        return np.mean(losses, axis=0)

    def _gcv(self, model: Model, fitted: Candidates, coef: Floats) -> Floats:
        design, conditional = model.design, model.likelihood.conditional_fit
        link, used = model.original_coef(coef) @ design.x + design.offset, fitted.rank.astype(float)
        for row in np.flatnonzero(np.isfinite(fitted.log_weight)) if conditional else ():
            kept = model.fit(model.coefficients_of(fitted.members[row]), errors=False).kept
            assert conditional is not None
            effects, trace = conditional(np.flatnonzero(kept), coef[row, kept])
            link[row] += effects
            used[row] = used[row] if self.settings.r_compat else trace
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.settings.r_compat:
                return _squared_error(design, link) / (1 - used) ** 2
            return _squared_error(design, mean_response(design.family, link)) / (1 - used / design.n) ** 2


def _squared_error(design: Design, fitted: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return (design.y - fitted) ** 2 @ design.weights / design.weights.sum()

"""`MS.criterion` with an information criterion: stepwise selection, from the full model, in both directions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Flags
from mami.design.constraints import Constraints
from mami.design.matrix import Design, Layout
from mami.design.subset import hierarchy
from mami.errors import MamiError, warn
from mami.methods.candidates import read_priors
from mami.methods.criteria import ScoredModel, score
from mami.methods.diagnosis import findings_of_selection, no_candidate_left
from mami.methods.method import Estimates, Method, Settings
from mami.methods.model import Model
from mami.methods.search import size
from mami.methods.search.listed import fit_each
from mami.methods.search.records import Candidates
from mami.methods.selected import estimates_of_fit, grouping_differences
from mami.progress import is_worker

_IMPROVEMENT = 5e-8  # in log weight; less is rounding
_WARN_SECONDS = 600


class Stepwise(Method):
    """Stepwise selection: from the full model, the drop or re-entry that most lowers the criterion, until none does."""

    defaults: ClassVar[Mapping[str, Any]] = {"fixed": None, "model_prior": None}
    recodes_candidates = True

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        size.check_width(layout)
        self.constraints = hierarchy(layout, self.options["fixed"])
        self.prior = read_priors(settings, layout, self.constraints)
        self.r_differences += grouping_differences(settings, layout.model)
        if settings.candidate_models != "all":
            self.notes.append("candidate_models has no effect on stepwise selection.")

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        scored = score(design, self.settings, self.prior)
        model = scored.model
        if not replicate:
            self._warn_if_long(model)
        tried = step_down(scored, self.constraints, reentry=True)
        best = model.fit(scored.scoring.wanted(tried.members[0]), errors=not replicate)
        found = estimates_of_fit(scored, best, findings_of_selection(model, best), replicate, self.settings.r_compat)
        return replace(found, n_models=len(tried), ranking=scored.ranking(tried.first(self.settings.listed)))

    def _warn_if_long(self, model: Model) -> None:
        """Up to one step for each free term, and in each step up to as many fits."""
        free = int((~self.constraints.fixed).sum())
        seconds = free**2 / 2 * size.seconds_per_listed_fit(model)
        if seconds > _WARN_SECONDS and model.has_residual_df(model.full) and not is_worker():
            warn(
                f"Stepwise selection among {free:,} terms may take {size.duration_in_words(seconds)} for each data "
                "set. Leave out terms, or name in fixed= those that belong in the model."
            )


def step_down(scored: ScoredModel, constraints: Constraints, reentry: bool) -> Candidates:
    """Take the best single drop or re-entry until none helps. Returns every model tried, the chosen one first."""
    current = _start(scored, constraints)
    tried = current
    seen = {current.members[0].tobytes()}
    every_change = np.eye(len(constraints.fixed), dtype=bool)
    while True:
        members = current.members[0]
        changes = every_change
        if not reentry:
            changes = every_change[members]
        neighbours = members ^ changes
        # A model tried before lost to one that the current model has since beaten.
        unseen = np.array([row.tobytes() not in seen for row in neighbours], dtype=bool)
        neighbours = neighbours[unseen & constraints.admits(neighbours)]
        seen.update(row.tobytes() for row in neighbours)
        fitted = fit_each(scored.model, scored.scoring, neighbours).candidates.best_first()
        tried = tried.followed_by(fitted)
        if not len(fitted) or fitted.log_weight[0] <= current.log_weight[0] + _IMPROVEMENT:
            others = tried.take((tried.members != members).any(axis=1))
            return current.followed_by(others.estimable().best_first())
        current = fitted.first(1)


def estimable_terms(model: Model, constraints: Constraints) -> Flags:
    """The terms of the full model, less those that are wholly aliased in it and those that need them."""
    members = np.isin(np.arange(len(constraints.fixed)), model.term_of[model.full.kept])
    return members & ~constraints.needs[:, ~members].any(axis=1)


def _start(scored: ScoredModel, constraints: Constraints) -> Candidates:
    model = scored.model
    members = estimable_terms(model, constraints)
    start = fit_each(model, scored.scoring, (members | constraints.fixed)[None]).candidates
    if np.isfinite(start.log_weight[0]):
        return start
    if (constraints.fixed & ~members).any() or not np.isfinite(model.full.loglik):
        raise no_candidate_left(model)
    raise MamiError(
        f"Stepwise selection starts from the full model, whose {len(model.term_of):,} coefficients are too many for "
        f"these {model.design.n:,} rows. Leave out terms, or use method='MA.criterion' with m_lim."
    )

"""`MS.criterion` with an information criterion: stepwise selection, from the full model, in both directions."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Flags
from mami.design.constraints import Constraints
from mami.design.matrix import Design, Layout
from mami.design.subset import hierarchy
from mami.errors import MamiError
from mami.methods.criteria import Scored, score
from mami.methods.diagnosis import findings_of_selection, no_candidate_left
from mami.methods.method import Estimates, Method, Settings
from mami.methods.search.runner import Candidates, fit_each
from mami.methods.selected import coefficients_of_fit, full_coefficients, grouping_differences

_IMPROVEMENT = 5e-8  # in log weight; less is rounding


class Stepwise(Method):
    defaults: ClassVar[Mapping[str, Any]] = {"fixed": None}

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        self.constraints = hierarchy(layout, self.options["fixed"])
        self.r_differences += grouping_differences(settings, layout.model)
        if settings.candidate_models != "all":
            self.notes.append("candidate_models has no effect on stepwise selection.")

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        scored = score(design, self.settings)
        model = scored.model
        tried = step_down(scored, self.constraints, reentry=True)
        best = model.fit(scored.scoring.wanted(tried.members[0]), errors=not replicate)
        listed = tried.take(slice(self.settings.listed))
        return Estimates(
            selected=coefficients_of_fit(model, best, naive=self.settings.r_compat),
            full=None if replicate else full_coefficients(model),
            selected_columns=best.kept,
            n_models=len(tried),
            ranking=scored.ranking(listed, np.full(len(listed), np.nan)),
            variance_component=model.variance_component(best),
            overdispersion=scored.overdispersion if self.settings.criterion.startswith("Q") else None,
            findings=findings_of_selection(model, best),
        )


def step_down(scored: Scored, constraints: Constraints, reentry: bool) -> Candidates:
    """Take the best single drop or re-entry until none helps. Returns every model tried, the chosen one first."""
    model, scoring = scored.model, scored.scoring
    current = tried = _start(scored, constraints)
    seen, changes = {current.members[0].tobytes()}, np.eye(len(constraints.fixed), dtype=bool)
    while True:
        members = current.members[0]
        neighbours = members ^ (changes if reentry else changes[members])
        # A model tried before lost to one that the current model has since beaten.
        unseen = np.array([row.tobytes() not in seen for row in neighbours], dtype=bool)
        neighbours = neighbours[unseen & constraints.admits(neighbours)]
        seen.update(row.tobytes() for row in neighbours)
        fitted = fit_each(model, scoring, neighbours)[0].best_first()
        tried = tried.followed_by(fitted)
        if not len(fitted) or fitted.log_weight[0] <= current.log_weight[0] + _IMPROVEMENT:
            others = (tried.members != members).any(axis=1) & np.isfinite(tried.log_weight)
            return current.followed_by(tried.take(others).best_first())
        current = fitted.take(slice(1))


def _start(scored: Scored, constraints: Constraints) -> Candidates:
    """The full model, less the terms that are wholly aliased in it."""
    model = scored.model
    members: Flags = np.isin(np.arange(len(constraints.fixed)), model.term_of[model.full.kept])
    members &= ~constraints.needs[:, ~members].any(axis=1)
    start = fit_each(model, scored.scoring, (members | constraints.fixed)[None])[0]
    if np.isfinite(start.log_weight[0]):
        return start
    if (constraints.fixed & ~members).any():
        raise no_candidate_left(model)
    raise MamiError(
        f"Stepwise selection starts from the full model, whose {len(model.term_of)} coefficients cannot be "
        f"estimated from these {model.design.n} rows. Use screen=, method='LASSO', or 'MA.criterion' with m_lim."
    )

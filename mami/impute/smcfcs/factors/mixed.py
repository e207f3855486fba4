"""The linear model with random slopes or nested groups as a factor.

Its parameters are drawn with the random effects integrated out, and then the effects from their exact normal law.
"""

from dataclasses import replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.gaussian.random_effects import EffectDesign, MixedModel, effect_design
from mami.impute.smcfcs.factors.likelihood import LikelihoodFactor
from mami.impute.smcfcs.state import CandidateValues, State


class MixedFactor(LikelihoodFactor):
    """Each chain has its standardised effects, and the root of their covariance, as `EffectDesign` takes them."""

    _fit: tuple[Floats, Floats, MixedModel] | None = None

    def refit(self, state: State, rng: np.random.Generator) -> None:
        self._state = state
        x, offset = self._chains_design(state)
        models = [self._model_at(*own) for own in zip(self._of_fitted(x), self._of_fitted(offset), strict=True)]
        working, variances, self._roots = map(np.array, zip(*(model.draw(rng) for model in models), strict=True))
        coef = working @ self._to_original.T * np.array([model.scale for model in models])
        coef[:, :1] += np.array([model.centre for model in models])
        self._set_links(state, coef, x, offset)
        self._parameters = list(variances[:, None])
        self._precisions = self._share * self._design.weights / variances[:, None]
        standardised = []
        for chain, root in enumerate(self._roots):
            design = self._effect_design(chain)
            residuals = (self._design.y - self._links[chain]).T
            standardised.append(design.posterior(root, self._precisions[chain], residuals, rng))
            self._links[chain] += design.by_row(root, standardised[-1])
        self._standardised = np.array(standardised)
        self._set_terms(self._row_states(coef))

    def _model_at(self, x: Floats, offset: Floats) -> MixedModel:
        """The last one serves again if the fitted rows are the same, as when only outcomes are missing."""
        near = None
        if self._fit is not None:
            if np.array_equal(x, self._fit[0]) and np.array_equal(offset, self._fit[1]):
                return self._fit[2]
            near = self._fit[2].peak
        model = MixedModel(replace(self._observed, x=x, offset=offset), self._units.apply(x), near)
        self._fit = (x.copy(), offset.copy(), model)
        return model

    def _effect_design(self, chain: int) -> EffectDesign:
        return effect_design(replace(self._design, x=self._state.x[chain, :-1]))

    def _move_effects(self, candidates: CandidateValues, changes: Floats) -> Floats | float:
        """Add to `changes` what the random slopes do, or else move a group's effects with its covariate.

        The effects that belong to the unit alone then take up what their posterior mean would. Returns their density.
        """
        self._shifts = None
        target = candidates.target
        slopes = self._design.specification.slope_columns
        remade = np.flatnonzero(np.isin(candidates.columns, slopes))
        for chain, root in enumerate(self._roots):
            for position in remade:
                codes = self._effect_design(chain).codes[:, target.rows]
                slope = root[1 + slopes.index(candidates.columns[position])] @ self._standardised[chain, codes, 0]
                changes[chain] += slope * candidates.changes[chain, position]
        if len(remade) or not target.covariate.by_group:
            return 0.0
        is_own = np.ones(len(self._roots[0]), dtype=bool)
        if self._design.subgroups is not None:
            is_own[0] = target.covariate.by_outer_group
        self._shifts = np.zeros((*self._standardised.shape[:2], changes.shape[1]))
        for chain, root in enumerate(self._roots * is_own):
            whole = self._effect_design(chain)
            design = EffectDesign(whole.values[:, target.rows], whole.codes[:, target.rows])
            defined = np.where(np.isfinite(changes[chain]), changes[chain], 0.0)
            shifts = design.posterior(root, self._precisions[chain, target.rows], -defined.T)
            self._shifts[chain, : len(shifts)] = shifts
            changes[chain] += design.by_row(root, shifts)
        self._moved, first = np.unique(design.codes[is_own], return_index=True)
        self._unit_of = np.tile(target.unit_of, is_own.sum())[first]
        densities = np.zeros((len(target.units), *changes.shape[:2]))
        moved = (self._standardised + self._shifts)[:, self._moved]
        np.add.at(densities, self._unit_of, -0.5 * moved.swapaxes(0, 1) ** 2)
        return np.moveaxis(densities, 0, -1)

    def _keep_effects(self, candidates: CandidateValues, chosen: Ints) -> None:
        if self._shifts is not None:
            own = chosen[:, self._unit_of, None]
            self._standardised[:, self._moved] += np.take_along_axis(self._shifts[:, self._moved], own, axis=2)

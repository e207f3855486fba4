"""A family's likelihood as a factor, with parameters drawn from their approximate posterior.

The coefficients are normal around the mode. A weak prior keeps that finite under separation and aliasing: a standard
deviation of 5 for the linear predictor in any direction, and as much for the effect of a column of zeros and ones.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.families.family import Capability
from mami.families.rows import RowModel, RowState
from mami.impute.regressions.linear import cross_products, draw_regression
from mami.impute.smcfcs.covariates import LATER_ACCURACY
from mami.impute.smcfcs.effects import RandomEffects
from mami.impute.smcfcs.factors.factor import Factor
from mami.impute.smcfcs.factors.modes import find_modes
from mami.impute.smcfcs.outcome import OutcomeColumn
from mami.impute.smcfcs.state import CandidateValues, State, chosen_of
from mami.methods.working_units import standardise
from mami.numerics.likelihood import Data, Likelihood, Variant

_PRIOR_VARIANCE = 25.0
_LEAST_PRECISION = 1e-3
_CONSTANT_PRECISION = 1e-6
_STEP = 0.01  # of a difference quotient, beside the spread of the linear predictor
_RIDGE = 1e-4  # of least squares, for aliased columns
_FIRST_ACCURACY = 0.03  # the distance from the mode, in standard errors, at which the last Newton step is taken


class LikelihoodFactor(Factor):
    """`design` has every row, and `fitted` are those whose outcome is observed and counts.

    Its last columns are the `columns` of the chains' design; any before them are its own. The missing
    values of an `outcome` are drawn from it.

    A weight that is a precision belongs to its row's density. Any other only weights the fit, scaled to a mean of 1:
    a person who stands for a thousand has no more to say about their own missing value.
    """

    def __init__(
        self,
        design: Design,
        fitted: Ints,
        rows: RowModel,
        columns: Ints,
        chains: int,
        outcome: OutcomeColumn | None = None,
    ) -> None:
        self._outcome = outcome
        self._family = family = design.layout.family
        self._rows = rows
        self._columns = columns
        self._fitted = fitted
        self._design = replace(design, weights=design.weights / design.weights[fitted].mean())
        self._observed = self._design
        if len(fitted) < design.n:
            self._observed = self._design.take(fitted)
        self._are_precisions = family.can(Capability.LEAST_SQUARES) and not design.layout.model.sampling
        # By row: its place among the fitted, and what its weighted log-likelihood is multiplied by.
        self._place = np.zeros(design.n, dtype=np.int64)
        self._place[fitted] = np.arange(len(fitted))
        self._share = np.zeros(design.n)
        self._share[fitted] = 1.0
        if not self._are_precisions:
            self._share[fitted] /= self._observed.weights
        self._working, self._units = standardise(self._observed)
        self._to_original = self._units.to_original()
        self._likelihood: Likelihood | None = None
        self._modes: Floats | None = None
        self._parameters: list[Floats] = []
        self._terms_of_chains = None
        if rows.terms_of_chains is not None:
            self._terms_of_chains = rows.terms_of_chains(self._observed)
        self._effects = None
        if design.groups is not None:
            self._effects = RandomEffects(design.groups, fitted, rows, design.layout.model.frailty, chains)

    def refit(self, state: State, rng: np.random.Generator) -> None:
        x, offset = self._chains_design(state)
        is_conjugate = self._family.can(Capability.LEAST_SQUARES) and self._effects is None
        if is_conjugate:
            coef = self._draw_least_squares(x, offset, rng)
        else:
            likelihoods, coef = self._draw_coefficients(x, offset, rng)
        self._set_links(state, coef, x, offset)
        if self._effects is not None:
            self._draw_effects(self._effects, likelihoods, coef, rng)
        if self._terms_of_chains is not None:
            self._terms = self._terms_of_chains(self._of_fitted(self._links))
            return
        states = self._row_states(coef)
        if not is_conjugate:
            self._parameters = [self._rows.parameters(one, rng) for one in states]
        self._set_terms(states)

    def _set_terms(self, states: list[RowState]) -> None:
        self._constants = [one.constants for one in states]
        self._terms = np.stack([self._rows.terms(*one) for one in zip(states, self._parameters, strict=True)], axis=1)

    def _chains_design(self, state: State) -> tuple[Floats, Floats]:
        """Every chain's x and offset."""
        x = state.x.take(self._columns, axis=1)
        own = self._design.x[: len(self._design.x) - len(self._columns)]
        if len(own):
            x = np.concatenate([np.broadcast_to(own, (len(x), *own.shape)), x], axis=1)
        return x, state.x[:, -1] * self._design.specification.has_offset

    def _set_links(self, state: State, coef: Floats, x: Floats, offset: Floats) -> None:
        """Keep the linear predictors, (chains, links, rows), and their coefficients for the chains' design."""
        by_link = np.array([self._rows.link_coefficients(self._observed, one) for one in coef])
        self._links = by_link @ x + offset[:, None]
        self.coef = np.zeros((*by_link.shape[:2], state.x.shape[1]))
        self.coef[:, :, self._columns] = by_link[:, :, x.shape[1] - len(self._columns) :]
        self.coef[:, :, -1] = self._design.specification.has_offset

    def _row_states(self, coef: Floats) -> list[RowState]:
        constants = np.sort(coef[:, : self._design.specification.constants], axis=1)
        links = self._of_fitted(self._links)
        return [
            RowState(observed=self._observed, link=_plain(link), constants=own)
            for link, own in zip(links, constants, strict=True)
        ]

    def _of_fitted(self, values: Floats) -> Floats:
        if len(self._fitted) == values.shape[-1]:
            return values
        return values.take(self._fitted, axis=-1)

    def _draw_least_squares(self, x: Floats, offset: Floats, rng: np.random.Generator) -> Floats:
        observed = self._observed
        outcome = observed.y - observed.offset
        centre = outcome.mean() * observed.intercept
        scale = outcome.std() or 1.0
        y = (observed.y - self._of_fitted(offset) - centre) / scale
        columns = np.concatenate([self._units.apply(self._of_fitted(x)), y[:, None]], axis=1)
        draw = draw_regression(cross_products(columns, observed.weights), observed.n, rng, _RIDGE)
        self._parameters = list((scale * draw.residual_sd[:, None]) ** 2)
        coef = scale * draw.drawn @ self._to_original.T
        coef[:, :1] += centre
        return coef

    def _draw_coefficients(
        self, x: Floats, offset: Floats, rng: np.random.Generator
    ) -> tuple[list[Likelihood], Floats]:
        """Each chain's likelihood, and its coefficients on the original scale."""
        likelihoods, data = self._likelihoods(self._of_fitted(x), self._of_fitted(offset))
        first = likelihoods[0]
        size = len(first.start)
        find = partial(find_modes, first.evaluate, precision=self._precision, safe=first.start)
        if self._modes is None:
            self._modes = find(data[:1], near=first.start[None], accuracy=_FIRST_ACCURACY).coef.repeat(len(x), axis=0)
        self._modes, values, roots = find(data, near=self._modes, accuracy=LATER_ACCURACY * math.sqrt(size))
        noise = rng.standard_normal((len(x), size))
        if first.quadratic:
            noise *= np.sqrt(np.abs(2 * values) / rng.chisquare(max(self._observed.n - size, 1), len(x)))[:, None]
        elif self._rows.has_dispersion and self._parameters:
            noise *= np.sqrt(np.array(self._parameters)[:, :1])
        working = self._modes + (roots @ noise[:, :, None])[:, :, 0]
        coef = (working.reshape(len(x), -1, x.shape[1]) @ self._to_original.T).reshape(len(x), size)
        scales = np.vstack([one.outcome_scale for one in likelihoods])
        coef *= np.repeat(scales, size // scales.shape[1], axis=1)
        if self._observed.intercept:
            coef[:, :1] += np.vstack([one.outcome_centre for one in likelihoods])
        return likelihoods, coef

    def _likelihoods(self, x: Floats, offset: Floats) -> tuple[list[Likelihood], list[Data]]:
        """Each chain's likelihood and its data. One likelihood serves all, if the family allows."""
        if self._likelihood is None:
            self._likelihood = self._family.likelihood_of(self._observed, self._working, Variant())
            self._precision = self._prior_precision(len(self._likelihood.start) // len(self._working))
            self._order = None
            if self._rows.row_order is not None and self._effects is None:
                self._order = self._rows.row_order(self._observed)
        if self._order is not None and (offset == self._observed.offset).all():
            ordered = self._units.apply(x.take(self._order, axis=2))
            return [self._likelihood] * len(x), [Data(own, *self._likelihood.data[1:]) for own in ordered]
        designs = [replace(self._observed, x=own, offset=shift) for own, shift in zip(x, offset, strict=True)]
        likelihoods = [self._family.likelihood_of(one, self._units.apply(one.x), Variant()) for one in designs]
        return likelihoods, [one.data for one in likelihoods]

    def _prior_precision(self, blocks: int) -> Floats:
        original = self._observed.x
        is_binary = ((original == 0) | (original == 1)).all(axis=1)
        own = is_binary / (_PRIOR_VARIANCE * self._units.scale**2) + _LEAST_PRECISION
        precision = cross_products(self._working) / (self._observed.n * _PRIOR_VARIANCE) + np.diag(own)
        constants = self._design.layout.term_of < 0
        precision[constants] = 0.0
        precision[:, constants] = 0.0
        precision[constants, constants] = _CONSTANT_PRECISION
        if self._family.can(Capability.LEAST_SQUARES):  # nothing separates, and a close fit must not be shrunk
            precision *= _CONSTANT_PRECISION
        if blocks == 1:
            return precision
        return np.kron(np.eye(blocks), precision)

    def _draw_effects(
        self, effects: RandomEffects, likelihoods: list[Likelihood], coef: Floats, rng: np.random.Generator
    ) -> None:
        """Draw each chain's random effects, and add them to its linear predictor."""
        assert self._modes is not None
        for chain, state in enumerate(self._row_states(coef)):
            variance_at = likelihoods[chain].variance_component
            assert variance_at is not None
            variance = variance_at(np.arange(coef.shape[1]), self._modes[chain])
            current = replace(state, link=state.link + self._of_fitted(effects.by_row(chain)))
            if len(self._parameters) == chain:
                self._parameters.append(self._rows.parameters(current, rng))
            effects.draw(chain, self._rows.terms(current, self._parameters[chain]), state.link, variance, rng)
            self._links[chain] += effects.by_row(chain)

    def log_likelihood(self, candidates: CandidateValues) -> Floats:
        target = candidates.target
        changes = candidates.link_changes(self.coef)
        prior = self._move_effects(candidates, changes[:, 0])
        self._proposed = links = self._links.take(target.rows, axis=2)[:, :, None] + changes
        terms = np.repeat(self._terms.take(self._place[target.rows], axis=2)[:, :, None], links.shape[2], axis=2)
        logliks = self._rows.loglik_at(terms.reshape(len(terms), -1), links.swapaxes(0, 1)).reshape(terms.shape[1:])
        share = self._share[target.rows]
        return target.by_unit(np.where(share > 0, logliks * share, 0.0)) + prior

    def _move_effects(self, candidates: CandidateValues, changes: Floats) -> Floats | float:
        """A group's covariate and its random effect explain the same thing, so that neither could move alone.

        Each candidate comes with the effect that makes up for it as far as the group's rows demand. That is added to
        the link's `changes`. Returns the effects' log density.
        """
        target = candidates.target
        effects = self._effects
        self._moved_effects = None
        if effects is None or not target.covariate.by_group:
            return 0.0
        shifts = -effects.shrinkage[:, None, target.units] * target.by_unit(changes) / np.bincount(target.unit_of)
        changes += target.by_row(shifts)
        self._moved_effects = effects.values[:, None, target.units] + shifts
        return effects.log_density(self._moved_effects)

    def keep(self, candidates: CandidateValues, chosen: Ints) -> None:
        target = candidates.target
        self._links[:, :, target.rows] = chosen_of(self._proposed, target.by_row(chosen))
        self._keep_effects(candidates, chosen)

    def _keep_effects(self, candidates: CandidateValues, chosen: Ints) -> None:
        if self._effects is not None and self._moved_effects is not None:
            self._effects.values[:, candidates.target.units] = chosen_of(self._moved_effects[:, None], chosen)[:, 0]

    def row_information(self) -> Floats:
        """Minus the second derivative of each row's log-likelihood by its linear predictors, in the first chain."""
        links = self._of_fitted(self._links[0])
        step = _STEP * (links.std() or 1.0) * np.linspace(1, 0, len(links), endpoint=False)[:, None]
        lower, middle, upper = (self._rows.loglik_at(self._terms[:, 0], links + side * step) for side in (-1, 0, 1))
        information = np.zeros(self._design.n)
        information[self._fitted] = np.maximum(2 * middle - lower - upper, 0.0)
        return information / (information.mean() or 1.0)

    def own_values(self, rng: np.random.Generator) -> dict[str, Floats]:
        if self._outcome is None:
            return {}
        rows = self._outcome.rows
        assert self._rows.draw is not None
        observed = self._design.take(rows)
        weights = np.ones(len(rows))
        if self._are_precisions:
            weights = np.where(observed.weights > 0, observed.weights, 1.0)
        observed = replace(observed, weights=weights)
        outcomes = []
        for link, constants, parameters in zip(self._links, self._constants, self._parameters, strict=True):
            state = RowState(observed=observed, link=_plain(link.take(rows, axis=1)), constants=constants)
            outcomes.append(self._rows.draw(state, parameters, rng))
        return {self._outcome.name: np.array([self._outcome.values(one, rng) for one in outcomes])}


def _plain(links: Floats) -> Floats:
    """One linear predictor is a vector."""
    if len(links) == 1:
        return links[0]
    return links

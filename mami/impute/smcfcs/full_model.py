"""Draws of the full model's parameters, from their approximate posterior given the completed data.

The coefficients are normal around the mode. A weak prior keeps that finite under separation and aliasing: a standard
deviation of 5 for the linear predictor in any direction, and as much for the effect of a column of zeros and ones.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.families.family import Capability
from mami.families.overdispersed import OVERDISPERSED_ROWS
from mami.families.rows import RowState
from mami.impute.smcfcs.effects import RandomEffects
from mami.impute.smcfcs.least_squares import draw_regression, standardised_rows
from mami.methods.working_units import standardise
from mami.numerics.cholesky import solve_upper
from mami.numerics.iteration import COEF, FACTOR, FAILED, maximise, new_work
from mami.numerics.likelihood import Likelihood, Variant
from mami.numerics.prior import with_prior

_PRIOR_VARIANCE = 25.0
_LEAST_PRECISION = 1e-3
_LEAST_SD = 1e-8  # of the residuals, beside the outcome's: what cross-products can resolve
_CONSTANT_PRECISION = 1e-6
# Distances from the mode, in standard errors, at which the last Newton step is taken: the first sweep's, and for each
# coefficient a later one's, which starts from the mode before.
_FIRST_ACCURACY = 0.03
LATER_ACCURACY = 0.7


@dataclass(frozen=True, eq=False, kw_only=True)
class Drawn:
    """One chain's parameters. `link` is every row's linear predictor, and `terms` are those of the fitted rows."""

    coef: Floats
    parameters: Floats
    link: Floats
    terms: Floats


class FullModelDraws:
    """`design` has every row, and `fitted` are those whose outcome is observed and counts.

    A weight that is a precision belongs to its row's density. Any other only weights the fit, scaled to a mean of 1:
    a person who stands for a thousand has no more to say about their own missing value.
    """

    def __init__(self, design: Design, fitted: Ints, overdispersed: bool, chains: int) -> None:
        family = design.layout.family
        self.family = family
        self.rows = family.rows
        if (overdispersed or family.quasi) and family.can(Capability.DISPERSION) and design.groups is None:
            self.rows = OVERDISPERSED_ROWS[family.outcome.kind]
        weights = design.weights / design.weights[fitted].mean()
        self.are_precisions = family.can(Capability.LEAST_SQUARES) and not design.layout.model.sampling
        self.design = replace(design, weights=weights)
        self.fitted = fitted
        self.observed = self.design.take(fitted)
        # By row: its place among the fitted, and what its weighted log-likelihood is multiplied by.
        self.place = np.zeros(design.n, dtype=np.int64)
        self.place[fitted] = np.arange(len(fitted))
        self.share = np.zeros(design.n)
        self.share[fitted] = 1.0
        if not self.are_precisions:
            self.share[fitted] = 1 / weights[fitted]
        x, self._units = standardise(self.observed)
        self._to_original = self._units.to_original()
        self._precision = self._prior_precision(x)
        self._columns = np.arange(len(x))
        self._constants = design.specification.constants
        self._vectors, self._matrices = new_work(len(x))
        self._modes: dict[int, Floats] = {}
        self._parameters: dict[int, Floats] = {}
        self._is_conjugate = family.can(Capability.LEAST_SQUARES) and design.groups is None
        if self._is_conjugate:
            outcome = self.observed.y - self.observed.offset
            self._centres = np.append(self._units.centre, 0.0)
            if design.intercept:
                self._centres[-1] = outcome.mean()
            self._scales = np.append(self._units.scale, outcome.std() or 1.0)
        self.effects = None
        if design.groups is not None:
            self.effects = RandomEffects(design.groups, fitted, self.rows, design.layout.model.frailty, chains)

    def _prior_precision(self, x: Floats) -> Floats:
        original = self.observed.x
        is_binary = ((original == 0) | (original == 1)).all(axis=1)
        own = is_binary / (_PRIOR_VARIANCE * self._units.scale**2) + _LEAST_PRECISION
        precision = x @ x.T / (x.shape[1] * _PRIOR_VARIANCE) + np.diag(own)
        constants = self.design.layout.term_of < 0
        precision[constants] = 0.0
        precision[:, constants] = 0.0
        precision[constants, constants] = _CONSTANT_PRECISION
        if self.family.can(Capability.LEAST_SQUARES):  # nothing separates, and a close fit must not be shrunk
            precision *= _CONSTANT_PRECISION
        return precision

    def draw(self, chain: int, x: Floats, offset: Floats, rng: np.random.Generator) -> Drawn:
        """`x` and `offset` are the chain's own, for every row."""
        if self._is_conjugate:
            return self._draw_conjugate(x, offset, rng)
        observed = replace(self.observed, x=self._of_fitted(x), offset=self._of_fitted(offset))
        likelihood = self.family.likelihood_of(observed, self._units.apply(observed.x), Variant())
        value = self._find_mode(chain, likelihood)
        mode = self._modes[chain]
        shift = rng.standard_normal(len(mode))
        solve_upper(self._matrices[FACTOR], len(mode), shift)
        if likelihood.quadratic:
            shift *= math.sqrt(abs(2 * value) / rng.chisquare(max(observed.n - len(mode), 1)))
        elif self.rows.has_dispersion and chain in self._parameters:
            shift *= math.sqrt(self._parameters[chain][0])
        coef = self._to_original @ (mode + shift) * likelihood.outcome_scale
        if observed.intercept:
            coef[:1] += likelihood.outcome_centre
        link = coef @ x + offset
        constants = np.sort(coef[: self._constants])
        if self.effects is not None:
            assert likelihood.variance_component is not None
            variance = likelihood.variance_component(self._columns, mode)
            state = RowState(
                observed=observed, link=self._of_fitted(link + self.effects.by_row(chain)), constants=constants
            )
            if chain not in self._parameters:
                self._parameters[chain] = self.rows.parameters(state, rng)
            terms = self.rows.terms(state, self._parameters[chain])
            self.effects.draw(chain, terms, self._of_fitted(link), variance, rng)
            link += self.effects.by_row(chain)
        state = RowState(observed=observed, link=self._of_fitted(link), constants=constants)
        parameters = self._parameters[chain] = self.rows.parameters(state, rng)
        return Drawn(coef=coef, parameters=parameters, link=link, terms=self.rows.terms(state, parameters))

    def _draw_conjugate(self, x: Floats, offset: Floats, rng: np.random.Generator) -> Drawn:
        observed = self.observed
        p = len(x)
        design = standardised_rows(x, offset, observed.y, self.fitted, self._centres, self._scales)
        working = rng.standard_normal(p)
        chi_square = rng.chisquare(max(observed.n - p, 1))
        sigma = draw_regression(design, np.arange(p + 1), observed.weights, p, chi_square, working)
        coef = self._to_original @ working * self._scales[-1]
        coef[0] += self._centres[-1]
        link = coef @ x + offset
        parameters = np.array([max(sigma, _LEAST_SD) * self._scales[-1]]) ** 2
        state = RowState(observed=observed, link=self._of_fitted(link), constants=coef[: self._constants])
        return Drawn(coef=coef, parameters=parameters, link=link, terms=self.rows.terms(state, parameters))

    def _of_fitted(self, values: Floats) -> Floats:
        if len(self.fitted) == values.shape[-1]:
            return values
        return values.take(self.fitted, axis=-1)

    def _find_mode(self, chain: int, likelihood: Likelihood) -> float:
        """Returns the value there, and leaves the information's factor in the work space."""
        address, data = with_prior(likelihood, self._precision)
        attempts = [(likelihood.start, _FIRST_ACCURACY)]
        if chain in self._modes:
            attempts.insert(0, (self._modes[chain], LATER_ACCURACY * math.sqrt(len(self._columns))))
        for start, accuracy in attempts:
            self._vectors[COEF] = start
            status, value = maximise(address, data, self._columns, self._vectors, self._matrices, accuracy)
            if status != FAILED:
                self._modes[chain] = self._vectors[COEF].copy()
                return value
        raise MamiError("smcfcs could not fit the full model. Look for extreme values, or simplify the model.")

    def draw_outcomes(self, rows: Ints, drawn: Drawn, rng: np.random.Generator) -> Floats:
        """For rows that are not fitted, at `drawn.link`."""
        assert self.rows.draw is not None
        observed = self.design.take(rows)
        weights = np.ones(len(rows))
        if self.are_precisions:
            weights = np.where(observed.weights > 0, observed.weights, 1.0)
        constants = np.sort(drawn.coef[: self._constants])
        state = RowState(observed=replace(observed, weights=weights), link=drawn.link[rows], constants=constants)
        return self.rows.draw(state, drawn.parameters, rng)

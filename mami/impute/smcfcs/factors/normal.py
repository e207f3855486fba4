"""A multivariate normal regression as a factor, whose responses may be missing."""

from collections.abc import Callable, Mapping

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.regressions.linear import cross_products, draw_regression
from mami.impute.smcfcs.factors.factor import Factor
from mami.impute.smcfcs.scores import NormalScores
from mami.impute.smcfcs.state import CandidateValues, State, chosen_of

_RIDGE = 0.01
_LEAST_SD = 1e-3
_FIRST_ROUNDS = 5

# From the chains' state, about standardised values in a factor's rows: (chains, columns, rows), or one for all chains.
FromState = Callable[[State], Floats]


class NormalFactor(Factor):
    """The regression of `responses` on some `columns` of the chains' design and on `further` predictors, in `rows`.

    The `skewed` covariates enter by their normal scores and those squared too. A row counts with the responses that it
    has. The others are drawn for the fit, and kept in `completed`.
    """

    def __init__(
        self,
        rows: Ints,
        columns: Ints,
        skewed: Mapping[str, NormalScores],
        responses: FromState,
        further: FromState,
        state: State,
    ) -> None:
        self._state = state
        self._skewed = skewed
        self._rows = rows
        self._responses = responses
        self._further = further
        x = state.x[0][columns[:, None], rows]
        varies = np.ptp(x, axis=1) > 0
        self._columns = columns[varies]
        self._centre = x[varies].mean(axis=1, keepdims=True)
        self._scale = x[varies].std(axis=1, keepdims=True)
        self._place = np.full(state.x.shape[2], -1)
        self._place[rows] = np.arange(len(rows))
        self._seen = ~np.isnan(responses(state)[0])
        self._patterns, pattern_of = np.unique(self._seen.T, axis=0, return_inverse=True)
        self._pattern_of = pattern_of.ravel()
        self.completed = np.zeros(0)

    def refit(self, state: State, rng: np.random.Generator) -> None:
        own = (state.x[:, self._columns[:, None], self._rows] - self._centre) / self._scale
        further = self._further(state)
        further = np.broadcast_to(further, (len(own), *further.shape[1:]))
        curves = [scores.curves(state.column(name)[:, self._rows]) for name, scores in self._skewed.items()]
        x = np.concatenate([own, *curves, np.ones((len(own), 1, len(self._rows))), further], axis=1)
        responses = np.broadcast_to(np.nan_to_num(self._responses(state)), (len(own), *self._seen.shape))
        rounds = 1
        if not self.completed.size and not self._seen.all():
            self._draw_parameters(x, np.where(self._seen, responses, rng.standard_normal(responses.shape)), rng)
            rounds = _FIRST_ROUNDS
        for _ in range(rounds):
            self.completed = self._complete(x, responses, rng)
            self._draw_parameters(x, self.completed, rng)
        self._residuals = responses - self._slopes @ x
        self.coef = np.zeros((*responses.shape[:2], state.x.shape[1]))
        self.coef[:, :, self._columns] = self._slopes[:, :, : len(self._columns)] / self._scale[:, 0]

    def _draw_parameters(self, x: Floats, responses: Floats, rng: np.random.Generator) -> None:
        """Each response is regressed on the predictors and on the responses before it."""
        chains, width, count = x.shape
        size = responses.shape[1]
        moments = cross_products(np.concatenate([x, responses], axis=1))
        equations = np.zeros((chains, size, width + size))
        sds = np.empty((chains, 1, size))
        for response in range(size):
            last = width + response
            draw = draw_regression(moments[:, : last + 1, : last + 1], max(count, last + count / 2), rng, _RIDGE)
            equations[:, response, :last] = draw.drawn
            sds[:, 0, response] = np.maximum(draw.residual_sd, _LEAST_SD)
        solution = np.linalg.inv(np.eye(size) - equations[:, :, width:])
        self._slopes = solution @ equations[:, :, :width]
        self._root = solution * sds
        both = self._patterns[:, :, None] & self._patterns[:, None]
        self._precisions = both * np.linalg.inv(np.where(both, cross_products(self._root)[:, None], np.eye(size)))

    def _complete(self, x: Floats, responses: Floats, rng: np.random.Generator) -> Floats:
        """Draw whole rows, and move them to the observed responses along their regression."""
        if self._seen.all():
            return responses
        drawn = self._slopes @ x + self._root @ rng.standard_normal(responses.shape)
        pull = np.einsum("crij,cjr->cir", self._precisions[:, self._pattern_of], responses - drawn)
        return np.where(self._seen, responses, drawn + cross_products(self._root) @ pull)

    def _uses(self, candidates: CandidateValues) -> bool:
        return candidates.target.name in self._skewed or bool(self.coef[:, :, candidates.columns].any())

    def log_likelihood(self, candidates: CandidateValues) -> Floats | float:
        if not self._uses(candidates):
            return 0.0
        target = candidates.target
        places = self._place[target.rows]
        self._proposed = self._residuals.take(places, axis=2)[:, :, None] - candidates.link_changes(self.coef)
        if target.name in self._skewed:
            curves = self._skewed[target.name].curves
            changes = target.by_row(curves(candidates.values) - curves(self._state.current(target)[:, None]))
            first = len(self._columns) + changes.shape[1] * list(self._skewed).index(target.name)
            self._proposed -= np.einsum("cij,cjkr->cikr", self._slopes[:, :, first : first + changes.shape[1]], changes)
        by_row = self._proposed.transpose(0, 3, 2, 1)
        squares = ((by_row @ self._precisions[:, self._pattern_of[places]]) * by_row).sum(axis=3).swapaxes(1, 2)
        return target.by_unit(np.where(places >= 0, -0.5 * squares, 0.0))

    def keep(self, candidates: CandidateValues, chosen: Ints) -> None:
        if self._uses(candidates):
            places = self._place[candidates.target.rows]
            residuals = chosen_of(self._proposed, candidates.target.by_row(chosen))
            self._residuals[:, :, places[places >= 0]] = residuals[:, :, places >= 0]

"""Auxiliary columns as a factor: their normal scores, regressed on the formula's terms and the outcome.

As main effects of the full model they would be incompatible with its products and hazards. A group or person counts
once, by its first row. Its later rows count for the auxiliaries that vary, given their last values.
"""

import numpy as np
from scipy.special import ndtr

from mami.arrays import Floats, Ints
from mami.errors import MamiError
from mami.impute.amelia.scales import draw_nominal
from mami.impute.columns import indicators, observed
from mami.impute.smcfcs.factors.factor import Factor
from mami.impute.smcfcs.factors.normal import NormalFactor
from mami.impute.smcfcs.problem import Problem
from mami.impute.smcfcs.scores import normal_scores, standardised
from mami.impute.smcfcs.state import Candidates, State
from mami.impute.smcfcs.units import Units
from mami.inputs.table import Column


class Auxiliary:
    """One column as `responses`, (responses, rows): its normal scores, or the indicators of its levels."""

    def __init__(self, name: str, column: Column, units: Units) -> None:
        self.name = name
        self.missing = np.flatnonzero(np.isnan(column.values))
        self.varies = units.vary_within(column.values)
        self._known = column.values
        if not self.varies:
            self._known = units.carried(column.values)
        self._observed = np.sort(observed(column))
        if not len(self._observed):
            raise MamiError(f"{name!r} has no observed value.")
        scores = normal_scores(self._observed)
        self._levels = None
        self.responses = np.where(np.isnan(self._known), np.nan, scores(self._known))[None]
        if len(scores.values) == 2 or (len(scores.values) > 2 and column.kind in ("text", "category")):
            self._levels = scores.values
            self.responses = np.array(indicators(self._known, self._levels[1:]))

    def as_predictors(self) -> Floats:
        """Standardised, with the mean where it is missing."""
        means = np.nanmean(self.responses, axis=1, keepdims=True)
        return standardised(np.where(np.isnan(self.responses), means, self.responses))

    def values(self, responses: Floats, rng: np.random.Generator) -> Floats:
        """Observed values for drawn responses, from (chains, responses, rows) to (chains, rows)."""
        if self._levels is not None:
            drawn = self._levels[[draw_nominal(one, rng) for one in responses]]
        else:
            ranks = (ndtr(responses[:, 0]) * len(self._observed)).astype(np.int64)
            drawn = self._observed[np.minimum(ranks, len(self._observed) - 1)]
        return np.where(np.isnan(self._known), drawn, self._known)


class AuxiliaryFactor(Factor):
    """One regression for the first rows, which without groups are all, and one for any later ones."""

    def __init__(self, problem: Problem, state: State) -> None:
        self._units = units = problem.units
        self._auxiliaries = [Auxiliary(one.name, problem.table[one.name], units) for one in problem.plan.auxiliary]
        responses = np.concatenate([one.responses for one in self._auxiliaries])
        self._owner = np.repeat(np.arange(len(self._auxiliaries)), [len(one.responses) for one in self._auxiliaries])
        self._varying = np.flatnonzero([self._auxiliaries[owner].varies for owner in self._owner])
        self._completed = np.repeat(np.nan_to_num(responses)[None], len(state.x), axis=0)
        terms = np.arange(state.x.shape[1])
        firsts = responses[None, :, units.first_rows]
        outcomes = standardised(units.summarised(problem.outcome_columns))[None]
        if units.share_rows:
            outcomes = np.concatenate([outcomes, problem.outcome_columns[None, :, units.first_rows]], axis=1)
        self._regressions = [NormalFactor(units.first_rows, terms, lambda _: firsts, lambda _: outcomes, state)]
        if len(self._varying):
            earlier, later = units.steps
            laters = responses[None, self._varying[:, None], later]
            own_outcomes = np.repeat(problem.outcome_columns[None, :, later], len(state.x), axis=0)

            def history(state: State) -> Floats:
                return np.concatenate([self._completed.take(earlier, axis=2), own_outcomes], axis=1)

            self._regressions.append(NormalFactor(later, terms, lambda _: laters, history, state))

    def refit(self, state: State, rng: np.random.Generator) -> None:
        first, *others = self._regressions
        first.refit(state, rng)
        varying = self._completed[:, self._varying]
        varying[:, :, self._units.first_rows] = first.completed[:, self._varying]
        self._completed = first.completed.take(self._units.groups, axis=2)
        self._completed[:, self._varying] = varying
        for later in others:
            later.refit(state, rng)
            self._completed[:, self._varying[:, None], self._units.steps[1]] = later.completed

    def log_likelihood(self, candidates: Candidates) -> Floats | float:
        return sum(regression.log_likelihood(candidates) for regression in self._regressions)

    def keep(self, candidates: Candidates, chosen: Ints) -> None:
        for regression in self._regressions:
            regression.keep(candidates, chosen)

    def own_values(self, rng: np.random.Generator) -> dict[str, Floats]:
        drawn = {}
        for number, auxiliary in enumerate(self._auxiliaries):
            if len(auxiliary.missing):
                values = auxiliary.values(self._completed[:, self._owner == number], rng)
                if not auxiliary.varies:
                    values = values[:, self._units.first_rows[self._units.groups]]
                drawn[auxiliary.name] = values[:, auxiliary.missing]
        return drawn


def auxiliary_factors(problem: Problem, state: State) -> list[Factor]:
    if not problem.plan.auxiliary:
        return []
    return [AuxiliaryFactor(problem, state)]

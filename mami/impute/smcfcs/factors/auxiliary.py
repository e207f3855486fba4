"""Auxiliary columns as a factor: their normal scores, regressed on the formula's terms and the outcome.

As main effects of the full model they would be incompatible with its products and hazards. A group or person counts
once, by its first row. Its later rows count for the auxiliaries that vary, given their last values.

Missing outcomes must be drawn given the auxiliaries. The full model then has them as terms, and this regression is on
the formula's own terms alone: the same joint model, taken in the other order.
"""

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError
from mami.impute.columns import indicators
from mami.impute.smcfcs.factors.factor import Factor
from mami.impute.smcfcs.factors.normal import NormalFactor
from mami.impute.smcfcs.problem import ImputationProblem
from mami.impute.smcfcs.scores import NormalScores, departures_from_normal, normal_scores, standardised
from mami.impute.smcfcs.state import CandidateValues, State


class Auxiliary:
    """One column as `responses`, (responses, rows): the indicators of its levels, or a number on its best scale."""

    def __init__(self, name: str, problem: ImputationProblem) -> None:
        column = problem.table[name]
        self.name = name
        self.missing = np.flatnonzero(np.isnan(column.values))
        if len(self.missing) == len(column.values):
            raise MamiError(f"{name!r} has no observed value.")
        self.varies = problem.units.vary_within(column.values)
        self._known = column.values
        if not self.varies:
            self._known = problem.units.carried(column.values)
        scores = normal_scores(self._known)
        self._values = scores.values
        self._scaled = None
        is_nominal = len(self._values) > 2 and column.kind in ("text", "category")
        if len(self._values) != 2 and not is_nominal:
            self._scaled = _best_scale(scores, self._known, problem)
        self.responses = self.as_responses(self._known)

    def as_responses(self, values: Floats) -> Floats:
        """From (..., rows) to (..., responses, rows)."""
        if self._scaled is None:
            return np.stack(indicators(values, self._values[1:]), axis=-2)
        return np.where(np.isnan(values), np.nan, np.interp(values, self._values, self._scaled))[..., None, :]

    def as_predictors(self) -> Floats:
        """Standardised, with the mean where it is missing."""
        means = np.nanmean(self.responses, axis=1, keepdims=True)
        return standardised(np.where(np.isnan(self.responses), means, self.responses))

    def values(self, responses: Floats) -> Floats:
        """The observed values nearest to drawn responses, from (chains, responses, rows) to (chains, rows)."""
        if self._scaled is None:
            positions = np.concatenate([1 - responses.sum(axis=1, keepdims=True), responses], axis=1).argmax(axis=1)
        else:
            positions = np.searchsorted((self._scaled[1:] + self._scaled[:-1]) / 2, responses[:, 0])
        return np.where(np.isnan(self._known), self._values[positions], self._known)


def _best_scale(scores: NormalScores, known: Floats, problem: ImputationProblem) -> Floats:
    """The distinct values as normal scores; or as they are, or as logarithms, if that leaves more normal residuals.

    A noisy copy of a skewed covariate is skewed too, and has one variance only on the scale of its noise.
    """
    rows = np.flatnonzero(problem.complete & ~np.isnan(known))
    if not scores.is_skewed or not len(rows):
        return scores.scores
    scales = [scores.scores, standardised(scores.values)]
    if scores.values[0] > 0:
        scales.append(standardised(np.log(scores.values)))
    curves = [one.curves(problem.start[other].values[None])[0] for other, one in _skewed(problem).items()]
    is_own = problem.predictors.reading(problem.plan.auxiliary_terms)
    x = np.vstack([problem.matrix[~is_own], _outcomes(problem), *curves])[:, rows]
    positions = np.searchsorted(scores.values, known[rows])
    return min(scales, key=lambda scale: departures_from_normal(scale[positions], x, len(x) - 1)[0].sum())


def _skewed(problem: ImputationProblem) -> dict[str, NormalScores]:
    return {name: one for name, one in problem.predictors.skewed.items() if name not in problem.plan.auxiliary_terms}


def _outcomes(problem: ImputationProblem) -> Floats:
    """The outcome as predictors; none if it is modelled given the auxiliaries."""
    if problem.plan.auxiliary_terms:
        return problem.outcome_columns[:0]
    return problem.outcome_columns


class AuxiliaryFactor(Factor):
    """One regression for the first rows, which without groups are all, and one for any later ones."""

    def __init__(self, problem: ImputationProblem, state: State) -> None:
        self._units = units = problem.units
        self._are_covariates = bool(problem.plan.auxiliary_terms)
        self._auxiliaries = [Auxiliary(one.name, problem) for one in problem.plan.auxiliary]
        self._owner = np.repeat(np.arange(len(self._auxiliaries)), [len(one.responses) for one in self._auxiliaries])
        self._varying = np.flatnonzero([self._auxiliaries[owner].varies for owner in self._owner])
        self._completed = np.zeros((len(state.x), len(self._owner), problem.design.n))
        excluded = [term for name in problem.plan.auxiliary_terms for term in problem.coding.terms_using(name)]
        terms = np.flatnonzero(np.append(~np.isin(problem.coding.layout.term_of, excluded), True))
        by_row = np.repeat(_outcomes(problem)[None], len(state.x), axis=0)
        by_group = standardised(units.summarised(by_row))
        if units.share_rows:
            by_group = np.concatenate([by_group, by_row[:, :, units.first_rows]], axis=1)
        earlier, later = units.steps

        def firsts(state: State) -> Floats:
            return self._responses(state)[:, :, units.first_rows]

        def laters(state: State) -> Floats:
            return self._responses(state)[:, self._varying[:, None], later]

        def history(state: State) -> Floats:
            return np.concatenate([self._completed[:, :, earlier], by_row[:, :, later]], axis=1)

        self._regressions = [NormalFactor(units.first_rows, terms, _skewed(problem), firsts, lambda _: by_group, state)]
        if len(self._varying):
            self._regressions.append(NormalFactor(later, terms, _skewed(problem), laters, history, state))

    def _responses(self, state: State) -> Floats:
        if self._are_covariates:
            return np.concatenate([one.as_responses(state.column(one.name)) for one in self._auxiliaries], axis=1)
        return np.concatenate([one.responses for one in self._auxiliaries])[None]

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

    def log_likelihood(self, candidates: CandidateValues) -> Floats | float:
        return sum(regression.log_likelihood(candidates) for regression in self._regressions)

    def keep(self, candidates: CandidateValues, chosen: Ints) -> None:
        for regression in self._regressions:
            regression.keep(candidates, chosen)

    def own_values(self, rng: np.random.Generator) -> dict[str, Floats]:
        drawn = {}
        for number, auxiliary in enumerate(self._auxiliaries):
            if len(auxiliary.missing) and not self._are_covariates:
                values = auxiliary.values(self._completed[:, self._owner == number])
                if not auxiliary.varies:
                    values = values[:, self._units.first_rows[self._units.groups]]
                drawn[auxiliary.name] = values[:, auxiliary.missing]
        return drawn


def auxiliary_factors(problem: ImputationProblem, state: State) -> list[Factor]:
    plan = problem.plan
    only_outcomes = plan.auxiliary_terms and all(target.name in plan.auxiliary_terms for target in problem.targets)
    if not plan.auxiliary or only_outcomes:
        return []
    return [AuxiliaryFactor(problem, state)]

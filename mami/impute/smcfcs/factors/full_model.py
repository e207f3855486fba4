"""The first factor: the likelihood of the outcome under the full model, or under each of its parts."""

import numpy as np

from mami.arrays import Floats
from mami.impute.smcfcs.factors.factor import Factor
from mami.impute.smcfcs.factors.likelihood import LikelihoodFactor
from mami.impute.smcfcs.factors.mixed import MixedFactor
from mami.impute.smcfcs.factors.overdispersed import overdispersed
from mami.impute.smcfcs.outcome import OutcomeColumn
from mami.impute.smcfcs.problem import Problem
from mami.impute.smcfcs.state import State


class IncompleteOutcome(LikelihoodFactor):
    """The full model, from which its missing outcomes are drawn too."""

    outcome: OutcomeColumn

    def own_values(self, rng: np.random.Generator) -> dict[str, Floats]:
        outcomes = self.draw_outcomes(self.outcome.rows, rng)
        return {self.outcome.name: np.array([self.outcome.values(one, rng) for one in outcomes])}


class IncompleteMixedOutcome(IncompleteOutcome, MixedFactor):
    """The same, with random slopes or nested groups."""


def full_model_factors(problem: Problem, state: State) -> list[Factor]:
    factors: list[Factor] = []
    for part in problem.parts:
        design, rows = overdispersed(part, problem.plan.overdispersed, problem.complete[problem.fitted])
        arguments = (design, problem.fitted, rows, np.arange(len(design.x)), len(state.x))
        is_mixed = bool(design.specification.slope_labels) or design.subgroups is not None
        if problem.missing_outcome is None:
            factors.append((MixedFactor if is_mixed else LikelihoodFactor)(*arguments))
        else:
            factor = (IncompleteMixedOutcome if is_mixed else IncompleteOutcome)(*arguments)
            factor.outcome = OutcomeColumn(problem.missing_outcome, problem.coding, problem.table, problem.start)
            factors.append(factor)
    return factors

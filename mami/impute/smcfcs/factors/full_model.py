"""The first factor: the likelihood of the outcome under the full model, or under each of its parts."""

import numpy as np

from mami.impute.smcfcs.factors.factor import Factor
from mami.impute.smcfcs.factors.likelihood import LikelihoodFactor
from mami.impute.smcfcs.factors.mixed import MixedFactor
from mami.impute.smcfcs.factors.overdispersed import overdispersed
from mami.impute.smcfcs.outcome import OutcomeColumn
from mami.impute.smcfcs.problem import ImputationProblem
from mami.impute.smcfcs.state import State


def full_model_factors(problem: ImputationProblem, state: State) -> list[Factor]:
    factors: list[Factor] = []
    outcome = None
    if problem.missing_outcome is not None:
        outcome = OutcomeColumn(problem.missing_outcome, problem.coding, problem.table, problem.start)
    for part in problem.parts:
        design, rows = overdispersed(part, problem.plan.overdispersed, problem.complete[problem.fitted])
        is_mixed = bool(design.specification.slope_labels) or design.subgroups is not None
        kind = LikelihoodFactor
        if is_mixed:
            kind = MixedFactor
        factors.append(kind(design, problem.fitted, rows, np.arange(len(design.x)), len(state.x), outcome))
    return factors

"""The start of the chains: each column given the others and the outcome, fitted to where it is observed."""

import numpy as np

from mami.arrays import Floats
from mami.impute.smcfcs.covariates import CovariateModel, Regressors
from mami.impute.smcfcs.factors.auxiliary import Auxiliary
from mami.impute.smcfcs.problem import ImputationProblem
from mami.impute.smcfcs.targets import CovariateTarget

_DRAWS = 2  # in case one is implausible, or leaves a term undefined
_UNITS_A_PRODUCT = 30
_LARGEST_FACTOR = 3.0  # of a product, in standard deviations


def outcomes_and_auxiliaries(problem: ImputationProblem, target: CovariateTarget) -> Floats:
    """As standardised predictors of the target, (columns, rows)."""
    auxiliaries = [Auxiliary(one.name, problem) for one in problem.plan.auxiliary if one.name != target.name]
    return np.vstack([problem.outcome_columns, *(one.as_predictors() for one in auxiliaries)])


def with_products(outcomes: Floats, matrix: Floats, target: CovariateTarget, problem: ImputationProblem) -> Floats:
    """Add the outcome times each covariate that modifies the target's effect, if there are enough observed units.

    `matrix` holds the chains' predictors.
    """
    terms = problem.coding.model.terms
    partners = {name for term in terms if target.name in term.columns for name in term.columns} - {target.name}
    modifiers = matrix[:, problem.predictors.reading(partners) & problem.predictors.is_main]
    own = np.clip(problem.outcome_columns, -_LARGEST_FACTOR, _LARGEST_FACTOR)
    if not 0 < modifiers.shape[1] * len(own) * _UNITS_A_PRODUCT <= len(target.observed_units):
        return outcomes
    products = (modifiers[:, :, None] * own).reshape(len(matrix), -1, matrix.shape[2])
    return np.concatenate([np.broadcast_to(outcomes, (len(matrix), *outcomes.shape)), products], axis=1)


def first_draws(
    target: CovariateTarget, model: CovariateModel, regressors: Regressors, rng: np.random.Generator
) -> list[Floats]:
    """Values for the target's units, each (chains, units)."""
    model.fit(regressors.take(target.observed_units), np.tile(target.donors, (len(regressors.x), 1)), rng)
    x = regressors.x.take(target.units, axis=2)
    return [model.draw(x, rng) for _ in range(_DRAWS)]

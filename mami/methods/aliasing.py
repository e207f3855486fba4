"""Columns that repeat others, and the candidates that are left out because of them."""

import itertools
from dataclasses import replace

import numpy as np

from mami.arrays import Flags, Ints
from mami.design.constraints import Constraints, Rule
from mami.methods.model import Model
from mami.methods.selected import has_residual_df
from mami.numerics.cholesky import ALIASED, find_estimable

_MOST_TABULATED = 12  # terms in linear dependences, every set of which is tried
_LEAST_LOADING = 1e-7  # less is rounding
_ONLY_IF_OUT = np.array([True, False])


def without_aliased_terms(model: Model, unit_of: Ints, constraints: Constraints) -> Constraints | None:
    """The constraints with a rule against candidates that are left out; None if only fitting them all can tell."""
    if not has_residual_df(model, model.full):
        return None
    if model.full.kept.all():
        return constraints
    varying_columns = np.diag(model.problem.gram) > ALIASED
    constant = np.bincount(unit_of + 1, varying_columns)[1:] == 0
    # Whether a term is aliased depends only on the terms that take part in some linear dependence.
    involved = np.unique(unit_of[_in_a_dependence(model)])
    units = [int(unit) for unit in involved if unit >= 0 and not constant[unit]]
    if len(units) > _MOST_TABULATED:
        return None
    rules = [*constraints.rules, _rule_for(model, unit_of, units)]
    rules += [Rule((int(unit),), _ONLY_IF_OUT) for unit in np.flatnonzero(constant)]
    return replace(constraints, rules=tuple(rules))


def _in_a_dependence(model: Model) -> Flags:
    """The aliased columns, and those of which they are combinations."""
    kept = model.full.kept
    gram = model.problem.gram
    loadings = np.linalg.solve(gram[np.ix_(kept, kept)], gram[np.ix_(kept, ~kept)])
    involved = ~kept
    involved[kept] = (np.abs(loadings) > _LEAST_LOADING).any(axis=1)
    return involved


def _rule_for(model: Model, unit_of: Ints, units: list[int]) -> Rule:
    """Allows the sets of `units` in which each keeps a column."""
    gram = model.problem.gram
    kept = np.empty(len(gram), dtype=bool)
    columns = np.empty(len(gram), dtype=np.int64)
    factor = np.empty_like(gram)
    allowed = np.empty((2,) * len(units), dtype=bool)
    for states in itertools.product((0, 1), repeat=len(units)):
        held = list(itertools.compress(units, states))
        find_estimable(gram, np.isin(unit_of, [-1, *held]), len(gram), kept, columns, factor)
        allowed[states] = set(held) <= set(unit_of[kept].tolist())
    return Rule(tuple(units), allowed)

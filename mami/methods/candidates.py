"""The candidates of the methods that compare them all: those that the options allow, less those that are aliased."""

import itertools
import re
from dataclasses import replace

import numpy as np

from mami.arrays import Ints
from mami.design.constraints import Constraints, Rule
from mami.design.matrix import Layout
from mami.design.subset import candidate_constraints
from mami.errors import MamiError
from mami.methods.criteria.priors import ModelPrior, check_g, read_model_prior
from mami.methods.criteria.registry import check_criterion_options
from mami.methods.estimable import in_a_dependence
from mami.methods.method import Method, Settings
from mami.methods.model import Model, estimable_columns
from mami.methods.search.size import check_width, count_candidates
from mami.methods.selected import grouping_differences, has_clusters_as_in_r
from mami.numerics.cholesky import ALIASED

_EMPTY_MODEL = "The Cox model without terms is a candidate; R MAMI leaves it out, which inflates every importance."
_SET_IN_MUMIN = re.compile(r"\bdelta\s*<|\bcumsum\s*\(\s*weight")
_MOST_TABULATED = 12  # terms in linear dependences, every set of which is tried
_ONLY_IF_OUT = np.array([True, False])


class AllCandidatesMethod(Method):
    """Reads `subset`, `fixed`, `m_lim` and `candidate_models` into `constraints`, and counts the candidates."""

    recodes_candidates = True

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        check_width(layout)
        options = self.options
        _refuse_set_as_subset(options["subset"], layout)
        constraints = candidate_constraints(
            layout, settings.candidate_models, options["fixed"], options["m_lim"], options["subset"]
        )
        if callable(options["subset"]) and constraints.rules:  # a table can be saved, and sent to other processes
            options["subset"] = constraints.rules[0]
            self.settings = replace(settings, options={**settings.options, "subset": options["subset"]})
        self.constraints = self._with_fewest_terms(constraints)
        self.prior = read_priors(settings, layout, constraints)
        self.count = count_candidates(self.constraints)
        if self.count.most == 0:
            raise MamiError("No candidate satisfies subset, fixed, m_lim and candidate_models together. Relax one.")
        self.r_differences += grouping_differences(settings, layout.model)

    def _with_fewest_terms(self, constraints: Constraints) -> Constraints:
        """R MAMI leaves out the smallest Cox models."""
        model = self.layout.model
        if self.layout.family.counts_empty_model_in_r:
            return constraints
        if self.settings.r_compat and has_clusters_as_in_r(model):
            return replace(constraints, low=max(constraints.low, 2))  # it counts the cluster as a term
        if self.settings.r_compat or not self.settings.empty_model:
            return replace(constraints, low=max(constraints.low, 1))
        no_terms = np.zeros((1, len(constraints.fixed)), dtype=bool)
        if constraints.admits(no_terms)[0]:
            self.r_differences.append(_EMPTY_MODEL)
        return constraints


def read_priors(settings: Settings, layout: Layout, constraints: Constraints) -> ModelPrior | None:
    """Check `g` and `model_prior` against the criterion, and read the second."""
    check_criterion_options(settings.criterion, settings.options)
    check_g(settings.options.get("g"))
    return read_model_prior(settings.options.get("model_prior"), layout, constraints.fixed)


def _refuse_set_as_subset(subset: object, layout: Layout) -> None:
    """In MuMIn's `model.avg`, `subset` chooses among the fitted models."""
    if (
        isinstance(subset, str)
        and _SET_IN_MUMIN.search(subset)
        and not any(label in subset and "<" in label for label in layout.term_labels)
    ):
        raise MamiError(
            f"subset={subset!r} is a condition on fitted models, and subset takes one on terms. Use delta=2 for the "
            "models within 2 of the best, or confidence_set=0.95 for the fewest that hold 95% of the weight."
        )


def without_aliased_terms(model: Model, unit_of: Ints, constraints: Constraints) -> Constraints | None:
    """The constraints with a rule against candidates that are left out; None if only fitting them all can tell."""
    if not model.has_residual_df(model.full):
        return None
    if model.full.kept.all():
        return constraints
    varying_columns = np.diag(model.problem.gram) > ALIASED
    constant = np.bincount(unit_of + 1, varying_columns)[1:] == 0
    # Whether a term is aliased depends only on the terms that take part in some linear dependence.
    involved = np.unique(unit_of[in_a_dependence(model.problem.gram, model.full.kept)[0]])
    units = [int(unit) for unit in involved if unit >= 0 and not constant[unit]]
    if len(units) > _MOST_TABULATED:
        return None
    rules = [*constraints.rules, _rule_for(model, unit_of, units)]
    rules += [Rule((int(unit),), _ONLY_IF_OUT) for unit in np.flatnonzero(constant)]
    return replace(constraints, rules=tuple(rules))


def _rule_for(model: Model, unit_of: Ints, units: list[int]) -> Rule:
    """Allows the sets of `units` in which each keeps a column."""
    gram = model.problem.gram
    allowed = np.empty((2,) * len(units), dtype=bool)
    for states in itertools.product((0, 1), repeat=len(units)):
        held = list(itertools.compress(units, states))
        kept = estimable_columns(gram, np.isin(unit_of, [-1, *held]))
        allowed[states] = set(held) <= set(unit_of[kept].tolist())
    return Rule(tuple(units), allowed)


def with_fixed(constraints: Constraints, term: int) -> Constraints:
    """The candidates that hold a term."""
    fixed = constraints.fixed | constraints.needs[term]
    fixed[term] = True
    if (fixed & constraints.banned).any():
        return replace(constraints, low=constraints.high + 1)
    return replace(constraints, fixed=fixed)

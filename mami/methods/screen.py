"""`screen=k`: removes about k variables, those that the LASSO path takes in last."""

from dataclasses import dataclass, replace

import numpy as np

from mami.design.expression import Call, Expression, Name, deparse, is_call, names_in
from mami.design.learning import learn_coding
from mami.design.terms import WEIGHT_VECTOR, FullModel, Term
from mami.errors import MamiError, counted, listing
from mami.families.family import Capability
from mami.inputs.table import Table
from mami.methods.path.cross_validation import whole_path
from mami.methods.path.fit import PathFitter
from mami.methods.path.options import PathOptions

_MOST_NAMED = 40
_NUMBERS_IN_R = (
    "screen takes a factor of numbers as dummies, and leaves the weights out; R MAMI takes each as a number."
)
_NAMES_IN_R = "screen matches whole names; R MAMI also drops terms whose text merely contains a removed name."


@dataclass(frozen=True, eq=False)
class Screening:
    """The model that is left, and the removed variables in the order of the data."""

    model: FullModel
    removed: tuple[str, ...]
    notes: tuple[str, ...]
    r_differences: tuple[str, ...]


def screen_variables(model: FullModel, table: Table, k: int, r_compat: bool) -> Screening:
    """Remove the variables that are inactive where the default path has about `k` fewer than at its fullest.

    With a_l variables active at penalty l, that is the first l to minimise |max(a) - k - a_l|. The path is fitted to
    the main effects, without strata or weights. Every term that uses a removed variable goes with it.
    """
    effects = _main_effects(model, table)
    _check(model, k, len(effects))
    as_in_r = {name: [_as_number(variable, table) for variable in variables] for name, variables in effects.items()}
    if model.weights is not None and not model.weights.startswith(WEIGHT_VECTOR):
        as_in_r.setdefault(model.weights, [Name(model.weights)])
    screened = as_in_r if r_compat else effects
    inactive, fullest = _inactive(model, table, screened, k)
    removed = tuple(name for name in table if name in inactive)
    kept = tuple(term for term in model.terms if inactive.isdisjoint(term.columns))
    kept_in_r = _without_lookalikes(kept, removed, table)
    terms = kept_in_r if r_compat else kept
    if not terms:
        raise MamiError(
            f"screen={k} removes every covariate. It counts down from the most that the LASSO path holds, which is "
            f"{fullest} of {len(effects):,} here: to keep about j of them, pass screen={fullest} - j."
        )
    differences = []
    if as_in_r != effects and not r_compat:
        differences.append(_NUMBERS_IN_R)
    if kept_in_r != kept and not r_compat:
        differences.append(_NAMES_IN_R)
    note = f"Screening removed {counted(len(removed), 'variable')}"
    if removed:
        note += f": {listing(removed, _MOST_NAMED)}. The confidence intervals ignore this step"
    return Screening(
        model=replace(model, terms=terms), removed=removed, notes=(f"{note}.",), r_differences=tuple(differences)
    )


def _check(model: FullModel, k: int, covariates: int) -> None:
    if model.group is not None:
        raise MamiError("screen does not go with id, as the LASSO path knows no groups. Use var_remove instead.")
    if not model.family_record.can(Capability.PATH):
        raise MamiError(
            f"screen needs a LASSO path, which {model.family_record.words.regression} lacks. Use var_remove instead."
        )
    if model.outcome_count > 1:
        raise MamiError(f"screen takes one outcome, not {len(model.outcomes)}. Use var_remove instead.")
    if k >= covariates:
        raise MamiError(f"screen={k} must be below the number of covariates, which is {covariates}. Screen fewer.")


def _main_effects(model: FullModel, table: Table) -> dict[str, list[Expression]]:
    """Each variable's own term, or else those that stand for it in a formula, such as log(age) or poly(age, 2).

    A spline counts beside its line too. The strata's own columns are no covariates.
    """
    plain: dict[str, list[Expression]] = {}
    standing_in: dict[str, list[Expression]] = {}
    for term in model.terms:
        variable = term.variables[0]
        if len(term.variables) != 1 or len(term.columns) != 1 or is_call(variable, "I"):
            continue
        [name] = term.columns
        if name in model.strata:
            continue
        if term.has_spline or variable in (Name(name), Call("factor", (Name(name),))):
            plain.setdefault(name, []).append(variable)
        else:
            standing_in.setdefault(name, []).append(variable)
    effects = standing_in | plain
    return {name: effects[name] for name in table if name in effects}


def _as_number(variable: Expression, table: Table) -> Expression:
    """factor(x) as x, if x holds numbers."""
    name = Name(names_in(variable)[0])
    if variable == Call("factor", (name,)) and not table[name.name].is_factor:
        return name
    return variable


def _inactive(model: FullModel, table: Table, effects: dict[str, list[Expression]], k: int) -> tuple[set[str], int]:
    """The variables to remove, and the most that are ever active."""
    terms = tuple(Term((variable,)) for variables in effects.values() for variable in variables)
    main = replace(model, terms=terms, intercept=model.family_record.has_intercept, strata=(), weights=None)
    main = replace(main, robust=False, firth=False, sampling=False, survey_strata=None)
    design = learn_coding(main, [table]).design(table)
    nonzero = whole_path(PathFitter(design, PathOptions()), None).coefs[:, int(main.intercept) :] != 0
    variable_of = np.repeat(np.arange(len(effects)), [len(variables) for variables in effects.values()])
    owners = variable_of[design.layout.term_of[int(main.intercept) :]]
    active = np.logical_or.reduceat(nonzero, np.searchsorted(owners, np.arange(len(effects))), axis=1)
    sizes = active.sum(axis=1)
    chosen = active[np.argmin(np.abs(sizes.max() - k - sizes))]
    return {name for name, stays in zip(effects, chosen, strict=True) if not stays}, int(sizes.max())


def _without_lookalikes(terms: tuple[Term, ...], removed: tuple[str, ...], table: Table) -> tuple[Term, ...]:
    """R MAMI searches the text of its add_ options: `age` takes `stage` from add_factor, which leaves it a number."""

    def is_hit(variable: Expression) -> bool:
        parts: tuple[Expression, ...] = (variable,)
        if isinstance(variable, Call) and variable.function in ("I", "factor"):
            parts = variable.arguments
        return any(name in deparse(part, quoted=False) for part in parts for name in removed)

    kept = []
    for term in terms:
        first = term.variables[0]
        if not any(map(is_hit, term.variables)):
            kept.append(term)
        elif len(term.variables) == 1 and not is_call(first, "I"):
            kept.append(Term((_as_number(first, table),)))
    return tuple(dict.fromkeys(kept))

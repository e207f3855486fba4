"""Whether imputations, from whatever source, suit the model that is fitted to them."""

from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from mami.arrays import Flags
from mami.design.expression import Call, Expression, deparse, names_in
from mami.design.terms import FullModel, Term
from mami.design.transform import Evaluator
from mami.errors import MamiError, counted, listing
from mami.families.registry import FAMILIES
from mami.impute.amelia import notes as amelia_notes
from mami.impute.amelia.settings import modelled_scales, plain_settings
from mami.impute.columns import is_incomplete, missing_count, observed
from mami.impute.informed.curves import curved_use, term_key
from mami.impute.mice import notes as mice_notes
from mami.impute.mice.settings import plan_mice
from mami.inputs.imputations import ImputedData, Recipe
from mami.inputs.table import Table, to_table

_NOTICEABLE_SHARE = 1 / 20
_SAME_COLUMN = 0.99999  # a correlation
_LINEAR_FUNCTIONS = ("(", "I", "scale", "as.numeric", "+", "-")
_SUMMARIES = ("mean", "median", "min", "max", "sd")


def imputation_notes(source: ImputedData, model: FullModel) -> list[str]:
    """None can be given without the data before imputation."""
    if source.original is None:
        return []
    try:
        original = to_table(source.original)
    except MamiError:  # a column that the analysis does not read
        return []
    return [
        *_omitted_term_notes(source, original, model),
        *_other_model_notes(source, model),
        *_identifier_notes(original, model),
        *_new_level_notes(source.imputations[0], original, model),
        *_quirks_of_r_object(source, model),
    ]


def _omitted_term_notes(source: ImputedData, original: Table, model: FullModel) -> list[str]:
    labels = []
    largest = 0.0
    for term in model.terms:
        if not set(term.columns) <= set(original) or _is_main_effect(term, original):
            continue
        share = _imputed_rows([*term.columns, *names_in(*model.outcomes)], original).mean()
        if share > _NOTICEABLE_SHARE and not _was_allowed_for(term, source, original):
            labels.append(":".join(deparse(variable, quoted=False) for variable in term.variables))
            largest = max(largest, share)
    if not labels:
        return []
    return [
        f"Up to {largest:.0%} of the rows of {listing(labels)} were imputed without that interaction or curve, which "
        "biases it, usually towards 0. Impute from the model itself, with smcfcs() or imputer='smcfcs'."
    ]


def _other_model_notes(source: ImputedData, model: FullModel) -> list[str]:
    """smcfcs uses only the columns and family of its own model, which need not be this one."""
    if source._derivation is not None:
        source = source._derivation.source
    if source._recipe is None or "formula" not in source._recipe.settings or source.original is None:
        return []
    original = to_table(source.original)
    read = [name for name in (*names_in(*model.outcomes), *model.predictors) if name in original]
    omitted = [name for name in dict.fromkeys(read) if name not in source._model.variables]
    family = FAMILIES[source._recipe.settings["model"]]
    unlike = []
    if omitted:
        unlike.append(f"without {listing(omitted)}")
    if family.outcome.kind != model.family_record.outcome.kind:
        unlike.append(f"with model={family.name!r}")
    if not unlike or _imputed_rows(read, original).mean() <= _NOTICEABLE_SHARE:
        return []
    return [
        f"The missing values were imputed {' and '.join(unlike)}, which can bias this model's estimates. "
        "Give smcfcs() the formula and model of the analysis, or use imputer='smcfcs'."
    ]


def _imputed_rows(names: Collection[str], original: Table) -> Flags:
    return np.any([np.isnan(original[name].values) for name in names if name in original], axis=0)


def _is_main_effect(term: Term, original: Table) -> bool:
    """Whether a regression on the columns as they are, with categories as dummies, holds the term."""
    if len(term.columns) == 1:
        column = original[term.columns[0]]
        if column.is_factor or np.unique(observed(column)).size <= 2:
            return True
    return len(term.variables) == 1 and _is_linear(term.variables[0])


def _is_linear(expression: Expression) -> bool:
    if not isinstance(expression, Call) or _is_fixed(expression):
        return True
    arguments = expression.arguments
    varying = [argument for argument in arguments if not _is_fixed(argument)]
    if expression.function == "factor":
        return not isinstance(arguments[0], Call)
    if expression.function == "*":
        return len(varying) == 1 and _is_linear(varying[0])
    if expression.function == "/":
        return varying == [arguments[0]] and _is_linear(arguments[0])
    return expression.function in _LINEAR_FUNCTIONS and all(map(_is_linear, varying))


def _is_fixed(expression: Expression) -> bool:
    """Whether it is the same in every row."""
    if isinstance(expression, Call):
        return expression.function in _SUMMARIES or all(map(_is_fixed, expression.arguments))
    return not names_in(expression)


def _was_allowed_for(term: Term, source: ImputedData, original: Table) -> bool:
    if term_key(term) in source._known_terms:
        return True
    use = curved_use(term.variables[0])
    if use is not None and len(term.variables) == 1 and source._recipe is not None:
        rescaled = source._recipe.settings.get(use.scale.role, ())
        if use.name in rescaled:
            return True
    if source._derivation is not None and source._derivation.source.original is not None:
        original = to_table(source._derivation.source.original)  # a column that was derived afterwards took no part
    return _is_a_column(term, original)


def _is_a_column(term: Term, original: Table) -> bool:
    """Whether the data held the term as a column of its own."""
    if not set(term.columns) <= set(original):
        return False
    try:
        values = np.prod([Evaluator(original, {}).numbers(variable) for variable in term.variables], axis=0)
    except MamiError:  # a term of several columns
        return False
    others = pd.DataFrame({name: column.values for name, column in original.items() if name not in term.columns})
    with np.errstate(all="ignore"):
        correlations = [pd.Series(values).corr(other, min_periods=10) for _, other in others.items()]
    return bool((np.abs(correlations) > _SAME_COLUMN).any())


def _identifier_notes(original: Table, model: FullModel) -> list[str]:
    if model.group not in original or not is_incomplete(original[model.group]):
        return []
    rows = counted(missing_count(original[model.group]), "row")
    return [
        f"The group, {model.group!r}, was imputed in {rows}, which puts them into groups that are made up. "
        "Fill it in before imputing, or drop those rows."
    ]


def _new_level_notes(completed: pd.DataFrame, original: Table, model: FullModel) -> list[str]:
    coded = [name for name in model.coded_columns if name in original and not original[name].levels]
    incomplete = [name for name in coded if is_incomplete(original[name])]
    table = to_table(completed.loc[:, [str(label) in incomplete for label in completed.columns]])
    names = [
        name
        for name, column in table.items()
        if not (column.levels or np.isin(observed(column), original[name].values).all())
    ]
    if not names:
        return []
    return [
        f"{listing(names)} is a factor in the model, but was imputed as a number, so each new value is a level. "
        "Impute it as a category: in noms or ords, or after astype('category')."
    ]


def _quirks_of_r_object(source: ImputedData, model: FullModel) -> list[str]:
    """Imputations that were made here carry such notes already."""
    if source._derivation is not None:
        source = source._derivation.source
    recipe = source._recipe
    if recipe is None or source.seed is not None or source.original is None or recipe.imputer not in _QUIRKS:
        return []
    with suppress(MamiError):  # R has run settings that we would refuse
        return _QUIRKS[recipe.imputer](recipe, to_table(source.original), model.columns)
    return []


def _amelia_quirks(recipe: Recipe, original: Table, analysed: Collection[str]) -> list[str]:
    settings = plain_settings(recipe.settings, original)
    scales = {name: scale for name, scale in modelled_scales(settings, original).items() if name in analysed}
    return amelia_notes.quirk_notes(settings, scales, original)


def _mice_quirks(recipe: Recipe, original: Table, analysed: Collection[str]) -> list[str]:
    plan = plan_mice(recipe.settings, original)
    return mice_notes.quirk_notes(plan, {name: column for name, column in original.items() if name in analysed})


_QUIRKS = {"amelia": _amelia_quirks, "mice": _mice_quirks}

"""Whether imputations, from whatever source, suit the model that is fitted to them."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from mami.arrays import Floats, Ints
from mami.design.expression import Call, Expression, Name, deparse, names_in
from mami.design.sample import crossed_codes
from mami.design.terms import FullModel, Term
from mami.design.transform import Evaluator
from mami.errors import MamiError, counted, listing
from mami.families.registry import FAMILIES
from mami.impute.amelia import notes as amelia_notes
from mami.impute.amelia.settings import modelled_scales, plain_settings
from mami.impute.columns import is_constant, is_incomplete, missing_count, missing_rows, observed
from mami.impute.derivation import as_made
from mami.impute.derived import derived_columns, tolerance_of
from mami.impute.informed.curves import curved_use, term_key
from mami.impute.informed.rates import RATE, sizes_of
from mami.impute.interface import COMPATIBLE
from mami.impute.mice import notes as mice_notes
from mami.impute.mice.settings import plan_mice
from mami.inputs.imputations import ImputedData
from mami.inputs.table import Column, Table, row_count, take_rows, to_table

_NOTICEABLE_SHARE = 1 / 20
_LEAST_FOR_A_RANGE = 20  # observed values
_LEAST_DF = 10
_FAR_FOR_ONE = 2.0  # ranges beyond the observed range
_FAR_FOR_MANY = 0.5
_SAME_VALUE = 0.03  # standard deviations
_CLEAR_RATIO = 1.5  # of mean squares
_SLOPE_TAIL = 0.001
_SAME_COLUMN = 0.99999  # a correlation
_LINEAR_FUNCTIONS = ("(", "I", "scale", "as.numeric", "+", "-")
_SUMMARIES = ("mean", "median", "min", "max", "sd")


def imputation_notes(source: ImputedData, model: FullModel, X_org: pd.DataFrame | None = None) -> list[str]:
    """Notes on how the imputations fail the model. With `X_org` alone, only the imputed values can be judged."""
    if source.original is None:
        return far_value_notes(replace(source, original=X_org), model.columns)
    try:
        original = to_table(source.original)
    except MamiError:  # a column that the analysis does not read
        return []
    return [
        *_omitted_term_notes(source, original, model),
        *_rate_notes(source, original, model),
        *_derived_notes(source, original, model),
        *_own_slope_notes(source, original, model),
        *_other_model_notes(source, model),
        *_identifier_notes(original, model),
        *_new_level_notes(source.imputations[0], original, model),
        *_quirks_of_r_object(source, model),
        *far_value_notes(source, model.columns),
    ]


def _omitted_term_notes(source: ImputedData, original: Table, model: FullModel) -> list[str]:
    labels = []
    largest = 0.0
    for term in model.terms:
        if not set(term.columns) <= set(original) or _is_main_effect(term, original):
            continue
        share = missing_rows(original, [*term.columns, *names_in(*model.outcomes)]).mean()
        if share > _NOTICEABLE_SHARE and not _was_allowed_for(term, source, original):
            labels.append(":".join(deparse(variable, quoted=False) for variable in term.variables))
            largest = max(largest, share)
    if not labels:
        return []
    return [
        f"Up to {largest:.0%} of the rows of {listing(labels)} were imputed without that interaction or curve, which "
        "biases it, usually towards 0. Impute from the model itself, with smcfcs() or imputer='smcfcs'."
    ]


def _is_compatible(source: ImputedData) -> bool:
    """Whether the values were drawn from a model like the analysis's."""
    source = as_made(source)
    return COMPATIBLE in source._known_terms or (source._recipe is not None and "formula" in source._recipe.settings)


def _rate_notes(source: ImputedData, original: Table, model: FullModel) -> list[str]:
    names = sizes_of(model)
    if not names or _is_compatible(source) or RATE in source._known_terms:
        return []
    share = np.mean(missing_rows(original, [*names, *model.predictors]))
    if share <= _NOTICEABLE_SHARE or _is_same_size(model, original):
        return []
    return [
        f"{share:.0%} of the rows were imputed as if {names[0]!r} had no {'trials' if model.has_trials else 'offset'}, "
        "which biases the estimates, usually towards 0. Impute from the model itself, with smcfcs() or "
        "imputer='smcfcs'."
    ]


def _is_same_size(model: FullModel, original: Table) -> bool:
    """Whether every row has the same trials and offset, so that a count is as good as its rate."""
    if not set(sizes_of(model)) <= set(original):
        return False
    parts = [*model.offsets, *(model.outcomes if model.has_trials else ())]
    return is_constant(Column(np.sum([Evaluator(original, {}).numbers(part) for part in parts], axis=0)))


def _derived_notes(source: ImputedData, original: Table, model: FullModel) -> list[str]:
    """Where a column equals a function of others in the observed rows, and not in the imputed ones."""
    notes = []
    for name, expression in derived_columns(model, original).items():
        completed = _columns_of(source.imputations[0], [name, *names_in(expression)])
        with np.errstate(all="ignore"):
            distance = np.abs(Evaluator(completed, {}).numbers(expression) - completed[name].values)
        if not (distance <= _SAME_VALUE * completed[name].values.std() + 2 * tolerance_of(completed[name])).all():
            notes.append(
                f"{name!r} equals {deparse(expression)} in every observed row, but was imputed as an unrelated "
                f"column, which can bias its coefficient. Write {deparse(expression)} in the formula in its place, "
                "and use imputer='smcfcs'."
            )
    return notes


def _columns_of(frame: pd.DataFrame, names: Collection[str]) -> Table:
    return to_table(frame.loc[:, [str(label) in names for label in frame.columns]])


def far_value_notes(source: ImputedData, names: Collection[str]) -> list[str]:
    """A note for each of these columns whose imputed values lie far outside its observed range, before any shift.

    Far is over two ranges beyond it for one value, or over half a range for a twentieth of them.
    """
    source = as_made(source)
    if source.original is None or len(source.original) != len(source.imputations[0]):
        return []
    notes = []
    for name, column in _columns_of(source.original, names).items():
        seen = observed(column)
        missing = np.isnan(column.values)
        if column.levels or not missing.any() or seen.size < _LEAST_FOR_A_RANGE or is_constant(column):
            continue
        if any(repr(name) in note and " far " in note for note in source.notes):  # its imputer has said so
            continue
        sets = [_columns_of(frame, [name]).get(name) for frame in source]
        drawn = np.array([one.values[missing] for one in sets if one is not None and not one.levels])
        beyond = np.maximum(drawn - seen.max(), seen.min() - drawn) / np.ptp(seen)
        if (beyond > _FAR_FOR_ONE).any() or np.sum(beyond > _FAR_FOR_MANY) > _NOTICEABLE_SHARE * beyond.size:
            notes.append(
                f"Imputed values of {name!r} run from {np.nanmin(drawn):.4g} to {np.nanmax(drawn):.4g}, far outside "
                f"the observed {seen.min():.4g} to {seen.max():.4g}, so the estimates rest on the imputation model's "
                "extrapolation. See the imputations' plot(); simplify that model, or leave out the rows that are "
                "unlike any with an observed value."
            )
    return notes


def _own_slope_notes(source: ImputedData, original: Table, model: FullModel) -> list[str]:
    """Outcomes that were drawn with no more than a random intercept, although groups have slopes of their own."""
    if model.group is None or model.family_record.outcome.kind != "continuous" or len(model.outcomes) > 1:
        return []
    if not set(model.columns) - {model.weights} <= set(original):
        return []
    if model.random_slopes and _is_compatible(source):
        return []
    if missing_rows(original, names_in(*model.outcomes)).mean() <= _NOTICEABLE_SHARE:
        return []
    complete = take_rows(original, ~missing_rows(original, model.columns))
    if row_count(complete) == 0:
        return []
    numbers = {name: complete[name].values for name in model.predictors if not complete[name].levels}
    outcome = Evaluator(complete, {}).numbers(model.outcomes[0])
    labels = [complete[name].values for name in (model.survey_strata, model.group, model.subgroup) if name is not None]
    differing = differing_slopes(outcome, numbers, crossed_codes(labels))
    if not differing:
        return []
    slope = deparse(Name(differing[0]))
    group = model.subgroup or model.group
    return [
        f"The slopes in {listing(differing)} clearly differ between the groups of {group!r}, but the missing "
        "outcomes were drawn without such slopes, which biases a trend if those who drop out differ. Write "
        f"(1 + {slope} | {deparse(Name(group))}) as the random part, and use imputer='smcfcs'."
    ]


def differing_slopes(outcome: Floats, predictors: Mapping[str, Floats], codes: Ints) -> list[str]:
    """The predictors whose product with the groups passes an F test, given each group's mean and common slopes."""
    sizes = np.bincount(codes)

    def within(values: Floats) -> Floats:
        return values - (np.bincount(codes, values) / sizes)[codes]

    if not predictors or not np.isfinite(outcome).all():
        return []
    centred = np.array([within(values) for values in predictors.values()])
    residuals = within(outcome)
    residuals -= np.linalg.lstsq(centred.T, residuals, rcond=None)[0] @ centred
    found = []
    for name, values in zip(predictors, centred, strict=True):
        squares = np.bincount(codes, values**2)
        varies = squares > _SAME_VALUE**2 * predictors[name].var()
        df = varies.sum() - 1
        df_left = outcome.size - sizes.size - len(predictors) - df
        explained = np.sum(np.bincount(codes, values * residuals)[varies] ** 2 / squares[varies])
        if min(df, df_left) < _LEAST_DF:
            continue
        ratio = explained / df / max((residuals @ residuals - explained) / df_left, np.finfo(float).tiny)
        if ratio > _CLEAR_RATIO and fdtrc(df, df_left, ratio) < _SLOPE_TAIL / len(predictors):
            found.append(name)
    return found


def _other_model_notes(source: ImputedData, model: FullModel) -> list[str]:
    """smcfcs uses only the columns and family of its own model, which need not be this one."""
    source = as_made(source)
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
    if not unlike or missing_rows(original, read).mean() <= _NOTICEABLE_SHARE:
        return []
    return [
        f"The missing values were imputed {' and '.join(unlike)}, which can bias this model's estimates. "
        "Give smcfcs() the formula and model of the analysis, or use imputer='smcfcs'."
    ]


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
    before = as_made(source).original  # a column that was derived afterwards took no part
    return _is_a_column(term, original if before is None else to_table(before))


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
    table = _columns_of(completed, incomplete)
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
    source = as_made(source)
    recipe = source._recipe
    if recipe is None or source.seed is not None or source.original is None:
        return []
    original = to_table(source.original)
    analysed = {name: column for name, column in original.items() if name in model.columns}
    with suppress(MamiError):  # R has run settings that we would refuse
        if recipe.imputer == "mice":
            return mice_notes.quirk_notes(plan_mice(recipe.settings, original), analysed)
        if recipe.imputer == "amelia":
            settings = plain_settings(recipe.settings, original)
            scales = {name: scale for name, scale in modelled_scales(settings, original).items() if name in analysed}
            return amelia_notes.quirk_notes(settings, scales, original)
    return []

"""What is imputed, how, and from which model: settled once, on the original data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mami.arrays import Floats, Ints
from mami.checks import choice
from mami.design.expression import Name, names_in
from mami.design.sample import Sample, groups_of, strata_of, subgroups_of
from mami.design.terms import FullModel, as_variable, ordered_terms
from mami.design.transform import Evaluator
from mami.errors import MamiError, counted, listing
from mami.impute.amelia.scales import Logarithm, Scale
from mami.impute.columns import (
    DATE_ADVICE,
    is_binary,
    is_identifier,
    is_incomplete,
    is_row_number,
    missing_count,
    observed,
    refuse_infinite,
    unused_name,
)
from mami.impute.informed.assembly import refuse_missing_groups
from mami.impute.informed.curves import scales_in
from mami.impute.informed.groups import is_constant_within
from mami.impute.smcfcs.scores import normal_scores
from mami.impute.smcfcs.units import Units, entry_times
from mami.impute.smcfcs.weights import with_weight_scores
from mami.inputs.table import Column, Table, row_count

CovariateMethod = Literal["flexible", "norm", "lognorm", "logreg", "polyreg", "polr"]
_FOR_NUMBERS = ("flexible", "norm", "lognorm")
_FOR_CATEGORIES = ("logreg", "polyreg", "polr")
_FEWEST_OBSERVED = 5
_MOST_LEVELS = 50
_MOST_AUXILIARY_LEVELS = 20
# More or smaller strata than this are groups in the covariate models, and no factor.
_MOST_STRATA = 50
_ROWS_A_STRATUM = 20
_LOGARITHM = Logarithm(shift=0.0, excess=0.0)


@dataclass(frozen=True, kw_only=True)
class Covariate:
    """A column as the covariate models see it.

    Attributes
    ----------
    scale
        That on which a number is nearest to normal. A category has none.
    chosen
        The method that the user asked for.
    simple_method
        A category's method, or a number's short of the flexible one. Empty for a complete column.
    by_group
        It is imputed once a group.
    """

    name: str
    scale: Scale | None
    chosen: str | None = None
    simple_method: str = ""
    by_group: bool = False
    by_outer_group: bool = False  # where groups are nested, `by_group` alone means the inner ones
    is_integer: bool = False

    @property
    def is_category(self) -> bool:
        return self.scale is None


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What holds for the original data and for every resample.

    Attributes
    ----------
    model
        The full model to impute from. It keeps the groups only if they have a random effect.
    added
        The columns that it has beyond the data's, for the original rows.
    auxiliary, auxiliary_terms
        The auxiliary columns. Where outcomes are missing, the model and the `covariates` have them and their scores
        too, and the second field names those.
    grouped_as
        The analysis model, if its `id` repeats.
    entry, follows_people
        When each original row's time at risk starts, and whether an `id`'s rows are one person's periods.
    missing_outcome
        The outcome's column, if it is incomplete.
    """

    model: FullModel
    added: Table
    covariates: tuple[Covariate, ...]
    auxiliary: tuple[Covariate, ...]
    auxiliary_terms: tuple[str, ...]
    grouped_as: FullModel | None
    entry: Floats | None
    follows_people: bool
    missing_outcome: str | None
    overdispersed: bool
    strata_predict: bool
    notes: tuple[str, ...]

    def units(self, table: Table, rows: Ints, outer: bool = False) -> Units:
        """The groups of these original rows: by `id`, or else by strata that are too many for a factor.

        Of nested groups they are the inner ones, unless the `outer` are asked for.
        """
        groups = None
        if self.grouped_as is not None and self.grouped_as.subgroup is not None and not outer:
            groups = subgroups_of(self.grouped_as, table)
        elif self.grouped_as is not None:
            groups = groups_of(self.grouped_as, table)
        elif not self.strata_predict:
            groups = strata_of(self.model, table)
        if groups is None:
            return Units(np.arange(len(rows)))
        if self.entry is None or not self.follows_people:
            return Units(groups)
        return Units(groups, self.entry[rows])


def plan_for(table: Table, model: FullModel, methods: Mapping[str, str]) -> Plan:
    """Check the call, and apply the rules that change the model itself."""
    if model.weights not in table:
        model = replace(model, weights=None, sampling=False)
    _check(table, model, methods)
    missing_outcome = _missing_outcome(table, model)
    outcome = Evaluator(table, {}).column(model.coded_outcome or model.outcomes[0]).values
    events = _events(outcome)
    entry, follows_people = entry_times(Sample(model, table), events)
    codes = groups_of(model, table)
    grouped_as = None
    if codes is not None and codes.max() + 1 < row_count(table):
        grouped_as = model
    strata = strata_of(model, table)
    strata_predict = strata is None or strata.max() < min(_MOST_STRATA, len(strata) / _ROWS_A_STRATUM)
    strata_predict &= not model.has_matched_sets
    if grouped_as is None and not strata_predict:
        codes = strata
    elif grouped_as is None:
        codes = None
    imputing = _imputing_model(model, outcome, grouped_as is not None and not (follows_people and model.robust))
    added: Table = {}
    if missing_outcome is not None:
        imputing, added = _with_auxiliary_terms(imputing, table)
    auxiliary_terms = tuple(name for name in imputing.predictors if name not in model.predictors)
    imputing, of_weights, notes = with_weight_scores(imputing, table, outcome)
    added |= of_weights
    columns = table | added
    scales = scales_in(model, table, any_use=True)
    coded = model.coded_columns

    def covariate(name: str) -> Covariate:
        found = _covariate(name, columns[name], name in coded, methods.get(name), scales, codes)
        if model.subgroup is None:
            return found
        if found.by_group:
            return replace(found, by_outer_group=True)
        return _covariate(name, columns[name], name in coded, methods.get(name), scales, subgroups_of(model, table))

    def covariates(names: Sequence[str]) -> tuple[Covariate, ...]:
        return tuple(map(covariate, names))

    predictors = imputing.predictors
    if events is not None:  # the time at risk of an event is part of the outcome
        in_terms = names_in(*imputing.variables)
        predictors = [name for name in predictors if name in in_terms or is_incomplete(table[name])]
    return Plan(
        model=imputing,
        added=added,
        covariates=covariates(predictors),
        auxiliary=covariates(model.auxiliary),
        auxiliary_terms=auxiliary_terms,
        grouped_as=grouped_as,
        entry=entry,
        follows_people=follows_people,
        missing_outcome=missing_outcome,
        overdispersed=model.robust,
        strata_predict=strata_predict,
        notes=tuple(notes),
    )


def least_whole_number(scale: Scale | None) -> float:
    """A draw must not be rounded to a number that has no logarithm."""
    if isinstance(scale, Logarithm):
        return math.floor(-scale.shift) + 1
    return -math.inf


def check_auxiliary(table: Table, model: FullModel) -> None:
    """Refuse an auxiliary column that is in the model, a date, an identifier, or text with many values."""
    for name in model.auxiliary:
        if name in model.columns:
            raise MamiError(f"auxiliary: {name!r} is a column of the model. Name only further columns.")
        refusal = auxiliary_refusal(table[name])
        if refusal:
            raise MamiError(f"auxiliary: {name!r} {refusal}")


def auxiliary_refusal(column: Column) -> str | None:
    """Why the column cannot be auxiliary, after its name."""
    count = len(np.unique(observed(column)))
    if column.kind == "date":
        return f"holds dates. {DATE_ADVICE}"
    if is_identifier(column) or _counts_rows(column):
        return "looks like an identifier, which predicts nothing. Leave it out."
    if column.kind in ("text", "category") and count > _MOST_AUXILIARY_LEVELS:
        return f"has {count:,} different labels, and at most {_MOST_AUXILIARY_LEVELS} can be used. Merge some of them."
    if np.isinf(column.values).any():
        return "has infinite values. Correct them, or make them missing."
    return None


def _counts_rows(column: Column) -> bool:
    """Whole numbers that are consecutive, or that rise from each row to the next."""
    values = column.values
    return is_row_number(column) or bool((np.diff(values) > 0).all() and (values == np.round(values)).all())


def _check(table: Table, model: FullModel, methods: Mapping[str, str]) -> None:
    if model.form is not None and model.form.repeats:
        raise MamiError("smcfcs takes one outcome. Analyse them one at a time, or use imputer='mice'.")
    refuse_missing_groups(table, model)
    _refuse_missing_roles(table, model)
    refuse_infinite(table, model.columns)
    for name in model.dates:
        if table[name].levels and is_incomplete(table[name]):
            raise MamiError(
                f"smcfcs() cannot impute {name!r}, which holds dates. Compute the age or duration as a column first, "
                "or use mami(..., imputer='smcfcs'), which imputes them as days."
            )
    check_auxiliary(table, model)
    unknown = [name for name in methods if name not in (*model.predictors, *model.auxiliary)]
    if unknown:
        raise MamiError(
            f"method: {listing(unknown)} is no covariate. The outcome is drawn from the model itself; "
            "add any other column to the formula or to auxiliary."
        )


def _refuse_missing_roles(table: Table, model: FullModel) -> None:
    roles = dict.fromkeys(model.strata, "stratum") | {model.weights: "weight", model.survey_strata: "stratum"}
    roles |= {name: "random slope" for one in model.random_slopes if one not in model.terms for name in one.columns}
    form = model.form
    if form is not None and (len(form.roles) > 1 or model.family_record.rows.draw is None):
        for role, outcome in zip(form.roles, model.outcomes, strict=True):
            roles |= dict.fromkeys(names_in(outcome), role.replace("_", "-"))
    for name, role in roles.items():
        if name is not None and is_incomplete(table[name]):
            first = np.flatnonzero(np.isnan(table[name].values))[0] + 1
            raise MamiError(
                f"smcfcs cannot impute the model's {role}, but {name!r} is missing in "
                f"{counted(missing_count(table[name]), 'row')}, first in row {first}. "
                "Fill it in, drop those rows, or use imputer='mice'."
            )


def _missing_outcome(table: Table, model: FullModel) -> str | None:
    names = [name for name in names_in(*model.outcomes) if is_incomplete(table[name])]
    if not names:
        return None
    if len(names) > 1 or names[0] in model.predictors:
        raise MamiError(
            f"smcfcs cannot impute {listing(names)}, since the outcome is computed from it and from other columns. "
            "Model the later measurement with the earlier one as a covariate, or add the outcome as a column."
        )
    _require_observed(names[0], observed(table[names[0]]), "value")
    return names[0]


def _events(outcome: Floats) -> Floats | None:
    """The outcome as 0 and 1, if it takes two values and is complete."""
    if np.isnan(outcome).any() or len(np.unique(outcome)) != 2:
        return None
    return (outcome == outcome.max()).astype(np.float64)


def _with_auxiliary_terms(model: FullModel, table: Table) -> tuple[FullModel, Table]:
    """Missing outcomes are drawn given the auxiliaries too, and their products with the binary covariates.

    Returns the model, and the normal scores of the skewed auxiliaries that it uses.
    """
    added = {}
    for name in model.auxiliary:
        column = table[name]
        scores = normal_scores(column.values)
        if not column.levels and not is_incomplete(column) and scores.is_skewed:
            added[unused_name(f"({name} score)", table)] = Column(scores(column.values))
    auxiliaries = [as_variable(Name(name), table | added, "auxiliary") for name in (*model.auxiliary, *added)]
    products = [term.variables for term in model.terms]
    binary = [
        term.variables
        for term in model.terms
        if len(term.columns) == 1 and len(np.unique(observed(table[term.columns[0]]))) == 2
    ]
    products += [(*by, auxiliary) for by in [(), *binary] for auxiliary in auxiliaries]
    if not auxiliaries:
        return model, added
    return replace(model, terms=ordered_terms(products)), added


def _imputing_model(model: FullModel, outcome: Floats, keeps_groups: bool) -> FullModel:
    """A true likelihood: where the analysis only corrects its errors, the groups get a random effect if they can."""
    family = model.family_record
    if family.for_binary is not None and not model.offsets and np.isin(outcome[~np.isnan(outcome)], (0, 1)).all():
        family = family.for_binary
    model = replace(model, family=family.name, robust=False, firth=False, survey_strata=None)
    grouping = model.grouping
    if not keeps_groups or model.sampling or grouping is None or grouping.effect_name is None:
        return replace(model, group=None, frailty=False, subgroup=None, random_slopes=())
    return model


def _covariate(
    name: str, column: Column, is_coded: bool, method: str | None, scales: Mapping[str, Scale], codes: Ints | None
) -> Covariate:
    is_category = is_coded or column.is_factor or column.kind == "logical" or is_binary(column)
    if method is not None:
        choice(f"method for {name!r}", method, (*_FOR_NUMBERS, *_FOR_CATEGORIES))
    if not is_incomplete(column):
        if is_category:
            return Covariate(name=name, scale=None)
        return Covariate(name=name, scale=Scale())
    values = observed(column)
    by_group = codes is not None and _belongs_to_groups(column, codes)
    if codes is not None and by_group:
        first_rows = np.unique(codes[~np.isnan(column.values)], return_index=True)[1]
        _require_observed(name, values[first_rows], "group")
    else:
        _require_observed(name, values, "value")
    covariate = Covariate(name=name, scale=None, chosen=method, by_group=by_group, is_integer=column.kind == "integer")
    if method is None and is_category:
        method = _category_method(column)
    if method in _FOR_CATEGORIES:
        _check_category(name, values, method)
        return replace(covariate, simple_method=method)
    if is_category:
        raise MamiError(
            f"method: {method!r} is for numbers, but {name!r} holds categories. Use {_category_method(column)!r}."
        )
    scale = _number_scale(name, values, method, scales.get(name))
    if type(scale) is Scale:
        return replace(covariate, scale=scale, simple_method="norm")
    return replace(covariate, scale=scale, simple_method="lognorm")


def _belongs_to_groups(column: Column, codes: Ints) -> bool:
    """A baseline value may also stand in just one row of each group."""
    return bool(np.bincount(codes[~np.isnan(column.values)]).max(initial=0) <= 1) or is_constant_within(column, codes)


def _require_observed(name: str, values: Floats, unit: str) -> None:
    if len(values) < _FEWEST_OBSERVED:
        raise MamiError(
            f"{name!r} has only {counted(len(values), f'observed {unit}')}, and imputing it needs at least "
            f"{_FEWEST_OBSERVED}. Leave it out of the model."
        )
    if np.ptp(values) == 0:
        raise MamiError(f"{name!r} is the same wherever it is observed, so nothing can be learned of it. Leave it out.")


def _category_method(column: Column) -> str:
    if len(np.unique(observed(column))) == 2:
        return "logreg"
    if column.kind == "ordered":
        return "polr"
    return "polyreg"


def _check_category(name: str, values: Floats, method: str) -> None:
    count = len(np.unique(values))
    if method == "logreg" and count != 2:
        raise MamiError(
            f"method: 'logreg' is for two values, but {name!r} has {count:,}. Use 'polyreg', 'polr' or 'norm'."
        )
    if count > _MOST_LEVELS:
        raise MamiError(
            f"{name!r} has {count:,} different values, and {method!r} takes up to {_MOST_LEVELS}. "
            "Merge levels, or for a number use 'norm'."
        )


def _number_scale(name: str, values: Floats, method: str | None, in_formula: Scale | None) -> Scale:
    if method == "norm":
        return Scale()
    if isinstance(in_formula, Logarithm):
        return in_formula
    is_positive = values.min() > 0
    if method == "lognorm" and not is_positive and in_formula is None:
        raise MamiError(f"method: 'lognorm' is for positive numbers, but {name!r} holds {values.min():g}. Use 'norm'.")
    if not is_positive:
        return in_formula or Scale()
    if method == "lognorm" or in_formula is not None or _lognormal_fits_better(values):
        return _LOGARITHM
    return Scale()


def _lognormal_fits_better(values: Floats) -> bool:
    """By the two maximised likelihoods, which have as many parameters."""
    logs = np.log(values)
    return bool(np.log(logs.std()) + logs.mean() < np.log(values.std()))

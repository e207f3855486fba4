"""What is imputed, how, and from which model: settled once, on the original data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mami.arrays import Floats, Ints
from mami.checks import choice
from mami.design.expression import Name, names_in
from mami.design.strata import groups_of, strata_of
from mami.design.terms import FullModel, as_variable, ordered_terms
from mami.design.transform import Evaluator
from mami.errors import MamiError, counted, listing
from mami.impute.amelia.scales import Logarithm, Scale
from mami.impute.columns import is_binary, is_incomplete, missing_count, observed, refuse_infinite
from mami.impute.informed.assembly import refuse_missing_groups
from mami.impute.informed.curves import scales_in
from mami.impute.informed.groups import is_constant_within
from mami.inputs.table import Column, Table, row_count

CovariateMethod = Literal["norm", "lognorm", "logreg", "polyreg", "polr"]
_FOR_NUMBERS = ("norm", "lognorm")
_FOR_CATEGORIES = ("logreg", "polyreg", "polr")
_FEWEST_OBSERVED = 5
_MOST_LEVELS = 50
# More or smaller strata than this are groups in the covariate models, and no factor.
_MOST_STRATA = 50
_ROWS_A_STRATUM = 20
_LOGARITHM = Logarithm(shift=0.0, excess=0.0)


@dataclass(frozen=True, kw_only=True)
class Covariate:
    """A column as the covariate models see it. `method` is None for a complete one.

    A number is normal on its `scale`; a category has none. One that is `by_group` is imputed once a group.
    """

    name: str
    method: str | None
    scale: Scale | None
    by_group: bool = False


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`model` is the full model to impute from, auxiliary columns included.

    `grouped_as` is the analysis model if its `id` repeats: `model` keeps the groups only if they have a random effect.
    `missing_outcome` is the outcome's column if it is incomplete.
    """

    model: FullModel
    covariates: tuple[Covariate, ...]
    grouped_as: FullModel | None
    missing_outcome: str | None
    overdispersed: bool
    strata_predict: bool

    @property
    def methods(self) -> dict[str, str]:
        return {one.name: one.method for one in self.covariates if one.method is not None}

    def group_codes(self, table: Table) -> Ints | None:
        """Each row's group in the covariate models: by `id`, or else by strata that are too many for a factor."""
        if self.grouped_as is not None:
            return groups_of(self.grouped_as, table)
        if self.strata_predict:
            return None
        return strata_of(self.model, table)


def plan_for(table: Table, model: FullModel, methods: Mapping[str, str], auxiliary: Sequence[str]) -> Plan:
    if model.outcome_count > 1:
        raise MamiError("smcfcs takes one outcome. Analyse them one at a time, or use imputer='mice'.")
    if model.weights not in table:
        model = replace(model, weights=None, sampling=False)
    refuse_missing_groups(table, model)
    _refuse_missing_roles(table, model)
    model = _with_auxiliary(table, model, auxiliary)
    refuse_infinite(table, model.columns)
    codes = groups_of(model, table)
    if codes is not None and codes.max() + 1 == row_count(table):
        codes = None
    scales = scales_in(model, table, any_use=True)
    unknown = [name for name in methods if name not in model.predictors]
    if unknown:
        raise MamiError(
            f"method: {listing(unknown)} is no covariate. The outcome is drawn from the model itself; "
            "add any other column to the formula or to auxiliary."
        )
    coded = model.coded_columns
    covariates = [
        _covariate(name, table[name], name in coded, methods.get(name), scales, codes) for name in model.predictors
    ]
    strata = strata_of(model, table)
    grouped_as = None
    if codes is not None:
        grouped_as = model
    return Plan(
        model=_imputing_model(table, model, codes),
        covariates=tuple(covariates),
        grouped_as=grouped_as,
        missing_outcome=_missing_outcome(table, model),
        overdispersed=model.robust,
        strata_predict=strata is None or strata.max() < min(_MOST_STRATA, len(strata) / _ROWS_A_STRATUM),
    )


def _refuse_missing_roles(table: Table, model: FullModel) -> None:
    roles = dict.fromkeys(model.strata, "stratum") | {model.weights: "weight", model.survey_strata: "stratum"}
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


def _with_auxiliary(table: Table, model: FullModel, auxiliary: Sequence[str]) -> FullModel:
    taken = [name for name in auxiliary if name in model.columns]
    if taken:
        raise MamiError(f"auxiliary: {listing(taken)} is in the model already. Name only further columns.")
    products = [term.variables for term in model.terms]
    products += [(as_variable(Name(name), table, "auxiliary"),) for name in auxiliary]
    return replace(model, terms=ordered_terms(products))


def _imputing_model(table: Table, model: FullModel, codes: Ints | None) -> FullModel:
    """A true likelihood: where the analysis only corrects its errors, the groups get a random effect if they can."""
    family = model.family_record
    if family.for_binary is not None and not model.offsets:
        values = observed(Evaluator(table, {}).column(model.outcomes[0]))
        if np.isin(values, (0, 1)).all():
            family = family.for_binary
    model = replace(model, family=family.name, robust=False, firth=False, survey_strata=None)
    grouping = model.grouping
    if codes is None or model.sampling or grouping is None or grouping.effect_name is None:
        return replace(model, group=None, frailty=False)
    return model


def _covariate(
    name: str, column: Column, is_coded: bool, method: str | None, scales: Mapping[str, Scale], codes: Ints | None
) -> Covariate:
    is_category = is_coded or column.is_factor or column.kind == "logical" or is_binary(column)
    if method is not None:
        choice(f"method for {name!r}", method, (*_FOR_NUMBERS, *_FOR_CATEGORIES))
    if not is_incomplete(column):
        if is_category:
            return Covariate(name=name, method=None, scale=None)
        return Covariate(name=name, method=None, scale=scales.get(name, Scale()))
    values = observed(column)
    by_group = codes is not None and _belongs_to_groups(column, codes)
    if codes is not None and by_group:
        first_rows = np.unique(codes[~np.isnan(column.values)], return_index=True)[1]
        _require_observed(name, values[first_rows], "group")
    else:
        _require_observed(name, values, "value")
    if method is None and is_category:
        method = _category_method(column)
    if method in _FOR_CATEGORIES:
        _check_category(name, values, method)
        return Covariate(name=name, method=method, scale=None, by_group=by_group)
    if is_category:
        raise MamiError(
            f"method: {method!r} is for numbers, but {name!r} holds categories. Use {_category_method(column)!r}."
        )
    scale = _number_scale(name, values, method, scales.get(name))
    method = "norm"
    if type(scale) is not Scale:
        method = "lognorm"
    return Covariate(name=name, method=method, scale=scale, by_group=by_group)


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

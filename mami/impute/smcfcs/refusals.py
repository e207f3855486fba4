"""What smcfcs cannot impute, or impute from."""

from collections.abc import Mapping

import numpy as np

from mami.design.expression import names_in
from mami.design.terms import FullModel
from mami.errors import MamiError, counted, listing
from mami.families.family import Family
from mami.families.rows import RowModel
from mami.impute.columns import (
    DATE_ADVICE,
    is_identifier,
    is_incomplete,
    is_row_number,
    missing_count,
    observed,
    refuse_infinite,
)
from mami.impute.informed.assembly import refuse_missing_groups
from mami.impute.smcfcs.methods import require_observed
from mami.inputs.table import Column, Table

_MOST_AUXILIARY_LEVELS = 20


def rows_of(family: Family) -> RowModel:
    """The family's likelihood by row."""
    if family.rows is None:
        raise MamiError(
            "imputer='smcfcs' needs each row's likelihood, which model= a function does not give. Use imputer='mice', "
            "or pass imputations that smcfcs() made from the nearest family."
        )
    return family.rows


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


def check_call(table: Table, model: FullModel, methods: Mapping[str, str]) -> None:
    if model.form is not None and model.form.repeats:
        raise MamiError("smcfcs takes one outcome. Analyse them one at a time, or use imputer='mice'.")
    rows_of(model.family_record)
    refuse_missing_groups(table, model)
    _refuse_missing_roles(table, model)
    refuse_infinite(table, model.columns)
    for name in model.dates:
        if table[name].levels and is_incomplete(table[name]):
            raise MamiError(
                f"smcfcs() cannot impute {name!r}, which holds dates. Compute the age or duration as a column first, "
                "or use mami(..., imputer='smcfcs'), which imputes them as days."
            )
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
    if form is not None and (len(form.roles) > 1 or rows_of(model.family_record).draw is None):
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


def incomplete_outcome(table: Table, model: FullModel) -> str | None:
    names = [name for name in names_in(*model.outcomes) if is_incomplete(table[name])]
    if not names:
        return None
    if len(names) > 1 or names[0] in model.predictors:
        raise MamiError(
            f"smcfcs cannot impute {listing(names)}, since the outcome is computed from it and from other columns. "
            "Model the later measurement with the earlier one as a covariate, or add the outcome as a column."
        )
    require_observed(names[0], observed(table[names[0]]), "value")
    return names[0]

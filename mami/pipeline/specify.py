"""Reads the model from `mami()`'s formula or options."""

from collections.abc import Mapping, Sequence
from typing import Any

from mami.checks import as_list, choice, column_name
from mami.design.formula import model_from_formula
from mami.design.options import Roles, model_from_options
from mami.design.terms import FullModel
from mami.errors import MamiError
from mami.families.registry import FAMILIES
from mami.inputs.table import Table


def specify(
    table: Table, formula: object, family: object, outcome: object, roles: Roles, terms: Mapping[str, Any]
) -> FullModel:
    """`terms` holds the options that shape terms, by name."""
    family = choice("model", family, FAMILIES)
    if formula is None:
        return model_from_options(table, family, outcome, roles, **terms)
    given = [name for name, value in terms.items() if as_list(value)]
    if as_list(outcome) != [1]:
        given.append("outcome")
    if given:
        raise MamiError(
            f"The formula already gives the outcome and the terms. Remove {' and '.join(given)}, or the formula. "
            "In a formula, `- x` leaves x out, and factor(x), I(x^2) and a:b add terms."
        )
    return model_from_formula(formula, table, family, roles)


def one_column(argument: str, value: object, names: Sequence[str]) -> str | None:
    values = as_list(value)
    if not values:
        return None
    if len(values) > 1:
        raise MamiError(f"{argument} takes one column, by name or position, but got {len(values)} values.")
    return column_name(argument, values[0], names)

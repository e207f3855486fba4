"""Reads the model from `mami()`'s formula or options, and screens it."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mami.checks import as_list, choice, column_name, column_names, flag
from mami.design.formula import model_from_formula
from mami.design.options import Roles, model_from_options
from mami.design.terms import FAMILIES, FullModel
from mami.errors import MamiError
from mami.inputs.table import Table
from mami.methods.pairings import uses_criterion


def formula_and_data(X: Any, formula: Any, data: Any) -> tuple[Any, Any]:
    """The first argument is the formula if `data=` is given, and otherwise the data."""
    if data is not None and isinstance(X, str) and formula is None:
        return X, data
    if data is not None and X is not None:
        raise MamiError(
            "The data or the formula is given twice. Write mami(X, formula=...) or mami(formula, data=...)."
        )
    if data is None and X is None:
        raise MamiError("mami() needs data: pass them as X, or as data= beside a formula.")
    if data is None and isinstance(X, str) and "~" in X[1:] and not os.path.splitext(X)[1][1:].isalnum():
        raise MamiError(f"{X!r} looks like a formula. Pass the data beside it: mami(formula, data=...).")
    return formula, X if data is None else data


def specify(
    table: Table,
    carried: Table,
    formula: Any,
    family: Any,
    outcome: Any,
    roles: Mapping[str, Any],
    terms: Mapping[str, Any],
) -> FullModel:
    """`roles` holds id, frailty, weights (by name), add_stratum and offset; `terms` the options that shape terms."""
    names = [name for name in table if name not in carried]
    choice("model", family, FAMILIES)
    named = Roles(
        strata=tuple(column_names("add_stratum", roles["add_stratum"], names)),
        group=_one_column("id", roles["id"], names),
        frailty=flag("frailty", roles["frailty"]),
        weights=roles["weights"],
        offset=_one_column("offset", roles["offset"], names),
    )
    if formula is None:
        return model_from_options(table, family, outcome, named, **terms)
    given = [name for name, value in terms.items() if as_list(value)] + ["outcome"] * (as_list(outcome) != [1])
    if given:
        raise MamiError(
            f"The formula already gives the outcome and the terms. Remove {' and '.join(given)}, or the formula."
        )
    return model_from_formula(formula, table, family, named)


def _one_column(argument: str, value: Any, names: list[str]) -> str | None:
    values = as_list(value)
    if len(values) > 1:
        raise MamiError(f"{argument} takes one column, by name or position, but got {len(values)} values.")
    return column_name(argument, values[0], names) if values else None


def weights_as_in_r(model: FullModel, method: str, r_compat: bool) -> tuple[FullModel, list[str], list[str]]:
    """The model, notes and differences: under a criterion, R MAMI takes weights and ignores them."""
    if model.weights is None or not uses_criterion(method):
        return model, [], []
    if not r_compat:
        return model, [], ["aweights weight the fits; R MAMI ignores them."]
    return replace(model, weights=None), ["r_compat=True ignores aweights, as R MAMI does: no fit is weighted."], []

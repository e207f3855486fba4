"""The column that a question is about, and the values that it is set to."""

from dataclasses import replace
from numbers import Real

import numpy as np

from mami.answers.predictor import value_label
from mami.answers.standardise import with_value
from mami.arrays import Floats
from mami.checks import as_list, number
from mami.design.expression import deparse, names_in
from mami.design.terms import FullModel
from mami.errors import MamiError, listing, suggestion
from mami.inputs.table import Column, level_label
from mami.results.fitted import FittedAnalysis

_MOST_VALUES = 100
_QUARTILES = (0.25, 0.75)


def model_column(model: FullModel, column: object, argument: str) -> str:
    """A column that the predictions depend on. `factor(stage)` also finds `stage`."""
    names = list(dict.fromkeys([*model.predictors, *model.strata]))
    for name in names:
        if isinstance(column, str) and column in (name, f"factor({name})"):
            return name
    raise MamiError(f"{argument}: {column!r} is no covariate of the model. {suggestion(column, names)}")


def is_categorical(fitted: FittedAnalysis, name: str) -> bool:
    column = fitted.tables[0][name]
    return bool(column.levels) or column.kind == "logical" or name in fitted.coding.model.coded_columns


def observed_values(fitted: FittedAnalysis, name: str) -> Floats:
    """Those of the people of all imputations."""
    return np.concatenate([sample.people[name].values for sample in fitted.samples])


def values_to_set(fitted: FittedAnalysis, name: str, values: object) -> dict[str, Column]:
    """The values to set, by label."""
    template = fitted.tables[0][name]
    observed = observed_values(fitted, name)
    if is_categorical(fitted, name):
        codes = _level_codes(fitted, name, np.unique(observed), values)
    elif values is None:
        codes = _usual_numbers(name, observed)
    else:
        codes = [number("values", _as_number(value), -np.inf, np.inf, "()") for value in as_list(values)]
    columns = [replace(template, values=np.array([code])) for code in codes]
    labels = _value_labels(fitted, name, codes)
    chosen = dict(zip(labels, columns, strict=True))
    if len(chosen) < max(2, len(codes)) or len(chosen) > _MOST_VALUES:
        raise MamiError(
            f"values must hold 2 to {_MOST_VALUES} different values of {name!r}, the one to compare with first, "
            f"but holds {listing(labels) or 'none'}."
        )
    for label, value in chosen.items():
        _check_can_be_set(fitted, name, label, value)
    return chosen


def _value_labels(fitted: FittedAnalysis, name: str, codes: list[float]) -> list[str]:
    """Fractions are cut short, where that keeps them apart."""
    exact = [value_label(fitted.tables[0][name], code) for code in codes]
    if is_categorical(fitted, name):
        return exact
    short = [label if code.is_integer() else f"{code:.6g}" for code, label in zip(codes, exact, strict=True)]
    if len(set(short)) < len(set(exact)):
        return exact
    return short


def _check_can_be_set(fitted: FittedAnalysis, name: str, label: str, value: Column) -> None:
    """A logarithm of it may not exist, or a level that `cut()` or `interaction()` makes of it."""
    rows = with_value(fitted.sample.people, name, value)
    try:
        fitted.coding.matrix(rows)
        fitted.coding.offset(rows)
    except MamiError as error:
        cause = str(error).split(". ")[0]
        raise MamiError(f"values: {name} = {label} cannot be set, as {cause}. Choose another value.") from None


def _as_number(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        return float(value)
    return value


def _level_codes(fitted: FittedAnalysis, name: str, seen: Floats, values: object) -> list[float]:
    template = fitted.tables[0][name]
    code_of = {value_label(template, code): float(code) for code in seen}
    if values is None:
        # The model's own order, where relevel() or factor(levels=) has changed the reference.
        for variable in fitted.coding.model.variables:
            order = fitted.coding.levels.get(deparse(variable), [])
            if names_in(variable) == [name] and set(order) == set(code_of):
                return [code_of[label] for label in order]
        return list(code_of.values())
    codes = []
    for value in as_list(values):
        if template.kind == "logical" and isinstance(value, Real) and value in (0, 1):
            value = bool(value)
        label = level_label(value)
        if label not in code_of:
            raise MamiError(f"values: {name!r} has no level {label!r}. Choose from {listing(code_of)}.")
        codes.append(code_of[label])
    return codes


def _usual_numbers(name: str, observed: Floats) -> list[float]:
    """Both values of a binary column, and otherwise the lower and the upper quartile."""
    distinct = np.unique(observed)
    if len(distinct) == 2:
        return distinct.tolist()
    lower, upper = np.quantile(observed, _QUARTILES)
    if lower == upper:
        raise MamiError(f"Both quartiles of {name!r} are {lower:g}. Pass the values to compare, as in values=(0, 1).")
    return [float(lower), float(upper)]


def range_notes(fitted: FittedAnalysis, name: str, chosen: dict[str, Column]) -> list[str]:
    observed = observed_values(fitted, name)
    lowest = observed.min()
    highest = observed.max()
    outside = [label for label, value in chosen.items() if not lowest <= value.values[0] <= highest]
    if not outside:
        return []
    return [
        f"{name} = {', '.join(outside)} lies outside the data, which run from {lowest:g} to {highest:g}. "
        "The effect there rests on the model's form alone."
    ]

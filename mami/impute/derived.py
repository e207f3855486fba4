"""Columns of a model that are a power, product, ratio or logarithm of its other columns, such as a ready-made BMI."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np

from mami.arrays import Flags, Floats
from mami.design.expression import Call, Expression, Name, deparse, names_in, parse
from mami.design.terms import FullModel, Term
from mami.design.transform import Evaluator
from mami.impute.columns import filled, is_incomplete, missing_count, observed
from mami.inputs.imputations import ImputationModel
from mami.inputs.table import Column, Table

_LEAST_ROWS = 10
_SCREENED_ROWS = 12
_MOST_COLUMNS = 60
_ROUNDING = 1e-6  # relative, as after single precision
_MOST_DECIMALS = 6
_COARSEST = 0.03  # a rounding step, in standard deviations, beyond which a near line would pass for a curve
_OF_ONE: dict[str, Callable[..., Floats]] = {
    "{0}^2": np.square,
    "{0}^3": lambda a: a**3,
    "log({0})": np.log,
    "1 / {0}": np.reciprocal,
}
_OF_TWO: dict[str, Callable[..., Floats]] = {
    "{0} * {1}": np.multiply,
    "{0} / {1}": np.divide,
    "{0} / {1}^2": lambda a, b: a / b**2,
}


def derived_columns(model: FullModel, original: Table) -> dict[str, Expression]:
    """Each incomplete predictor that equals such a function of others in every observed row, with its `I()`.

    The function may have a constant factor, and the column may be rounded. No source is itself derived.
    """
    names = [name for name in names_in(*model.variables) if name in original and not original[name].levels]
    if len(names) > _MOST_COLUMNS or not any(is_incomplete(original[name]) for name in names):
        return {}
    found: dict[str, Expression] = {}
    # Of columns that give each other, the derived one is missing most, and usually stands last.
    for name in sorted(names, key=lambda name: (missing_count(original[name]), names.index(name)), reverse=True):
        if not is_incomplete(original[name]) or name in names_in(*found.values()):
            continue
        sources = {other: original[other].values for other in names if other != name and other not in found}
        text = next(_formulas_of(original[name], sources), None)
        if text is not None:
            found[name] = parse(f"I({text})", "formula")
    return found


def _formulas_of(column: Column, sources: Mapping[str, Floats]) -> Iterator[str]:
    values = column.values
    if np.unique(observed(column)).size < _LEAST_ROWS:
        return
    tolerance = tolerance_of(column)
    names = list(sources)
    data = np.array([sources[name] for name in names]).reshape(len(names), values.size)
    places = np.arange(len(names))
    # A few of the best observed rows rule out nearly every choice of sources at once.
    few = np.argsort(np.isnan(data).sum(axis=0) + len(names) * (np.isnan(values) | (values == 0)))[:_SCREENED_ROWS]
    for text, function in (*_OF_ONE.items(), *_OF_TWO.items()):
        choices = places[:, None]
        if text in _OF_TWO:
            pairs = combinations(places, 2) if function is np.multiply else permutations(places, 2)
            choices = np.array(list(pairs), dtype=np.int64).reshape(-1, 2)
        with np.errstate(all="ignore"):
            likely = _fit(values[few], function(*data[:, few][choices.T]), 3 * tolerance[few])[1]
            for choice in choices[likely]:
                made = function(*data[choice])
                factor, fits = _fit(values, made[None], tolerance)
                if fits[0] and np.count_nonzero(np.isfinite(made * values)) >= _LEAST_ROWS:
                    yield _with_factor(float(factor[0]), text.format(*(deparse(Name(names[k])) for k in choice)))


def _fit(values: Floats, made: Floats, tolerance: Floats) -> tuple[Floats, Flags]:
    """For each row of `made`, the factor that takes it nearest to the values, and whether it then meets them all."""
    made = np.where(np.isnan(values), np.nan, made)
    factor = np.nansum(made * values, axis=1) / np.nansum(made**2, axis=1)
    return factor, np.isfinite(factor) & ~(np.abs(values - factor[:, None] * made) > tolerance).any(axis=1)


def _with_factor(factor: float, text: str) -> str:
    power = 10.0 ** round(math.log10(abs(factor)))
    if abs(factor / power - 1) < _COARSEST**2:
        factor = power
    if factor == 1:
        return text
    return f"{factor:.7g} * {text}"


def tolerance_of(column: Column) -> Floats:
    """By row, how far rounding may have moved the value."""
    seen = observed(column)
    steps = [10.0**-decimals for decimals in range(_MOST_DECIMALS) if np.allclose(seen, seen.round(decimals), 1e-12, 0)]
    step = min(next(iter(steps), 0.0), _COARSEST * seen.std())
    return step + _ROUNDING * (np.abs(column.values) + seen.std())


def with_formulas(model: FullModel, derived: Mapping[str, Expression]) -> FullModel:
    """The model with each derived column written out."""

    def written_out(expression: Expression) -> Expression:
        if isinstance(expression, Call):
            return expression.with_each(written_out)
        if isinstance(expression, Name):
            return derived.get(expression.name, expression)
        return expression

    terms = [Term(tuple(map(written_out, term.variables))) for term in model.terms]
    return replace(model, terms=tuple(dict.fromkeys(terms)))


class Remade:
    """Derived columns that the imputer does not see, and that are then computed from what it drew."""

    def __init__(self, derived: Mapping[str, Expression]) -> None:
        self._derived = derived

    def apply(self, table: Table) -> Table:
        return {name: column for name, column in table.items() if name not in self._derived}

    def restore(self, table: Table, completed: Table, rng: np.random.Generator) -> Table:
        remade = {}
        for name, expression in self._derived.items():
            missing = np.isnan(table[name].values)
            remade[name] = filled(table[name], missing, Evaluator(completed, {}).numbers(expression)[missing])
        return remade

    def describe(self, model: ImputationModel) -> ImputationModel:
        passive = {name: f"~{deparse(expression)}" for name, expression in self._derived.items()}
        return ImputationModel((*model.variables, *self._derived), {**model.methods, **passive})

"""A column that the model takes under a logarithm or a root is imputed on that scale."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mami.design.expression import Call, Constant, Expression, Name, deparse
from mami.design.terms import FullModel, Term
from mami.impute.amelia.scales import Logarithm, Scale, SquareRoot
from mami.impute.columns import filled, is_incomplete, observed
from mami.inputs.imputations import ImputationModel
from mami.inputs.table import Column, Table

_SCALE_WORDS = {Logarithm.role: "the logarithm of", SquareRoot.role: "the square root of"}
_LOGARITHMS = ("log", "log2", "log10")


@dataclass(frozen=True)
class ColumnUse:
    """One place where the model reads a column. `function` is "log", of the column plus `shift`, "sqrt" or ""."""

    name: str
    function: str = ""
    shift: float = 0.0

    @property
    def scale(self) -> Scale:
        scales = {"log": Logarithm(shift=self.shift, excess=0.0), "sqrt": SquareRoot(), "": Scale()}
        return scales[self.function]


class Rescaled:
    def __init__(self, scales: Mapping[str, Scale]) -> None:
        self._scales = scales

    def apply(self, table: Table) -> Table:
        return table | {name: Column(scale.forward(table[name].values)) for name, scale in self._scales.items()}

    def restore(self, table: Table, completed: Table, rng: np.random.Generator) -> Table:
        return {name: self._restored(table[name], completed[name], scale) for name, scale in self._scales.items()}

    def describe(self, model: ImputationModel) -> ImputationModel:
        words = {name: f"{_SCALE_WORDS[scale.role]} {name}" for name, scale in self._scales.items()}
        return model._replace(variables=tuple(words.get(name, name) for name in model.variables))

    @staticmethod
    def _restored(column: Column, completed: Column, scale: Scale) -> Column:
        missing = np.isnan(column.values)
        if missing.all() or not is_incomplete(column):
            return column
        drawn = completed.values[missing]
        # A donor's value must come back exactly, not rounded on its way through the logarithm.
        donors = completed.values[~missing]
        order = np.argsort(donors)
        nearest = order[np.minimum(np.searchsorted(donors[order], drawn), order.size - 1)]
        return filled(column, missing, np.where(donors[nearest] == drawn, observed(column)[nearest], scale.back(drawn)))


def scales_in(model: FullModel, table: Table, any_use: bool) -> dict[str, Scale]:
    """The columns that the model uses only on one other scale; with `any_use`, on it at all.

    That is for imputers that draw from a normal, whose values could otherwise have no logarithm.
    """
    variables = [variable for term in model.terms for variable in term.variables]
    uses: dict[str, list[ColumnUse]] = {}
    for expression in (*model.outcomes, *variables, *model.offsets):
        for use in _uses_in(expression):
            uses.setdefault(use.name, []).append(use)
    scales = {}
    for name, found in uses.items():
        curved = [use for use in found if use.function]
        if name not in table or table[name].kind not in ("real", "integer") or not curved:
            continue
        if any_use or len(set(found)) == 1:
            scale = min(curved, key=lambda use: (use.function, use.shift)).scale
            with np.errstate(invalid="ignore"):
                if np.isfinite(scale.forward(observed(table[name]))).all():
                    scales[name] = scale
    return scales


def term_key(term: Term) -> str:
    """The same text for a:b and b:a."""
    return ":".join(sorted(map(deparse, term.variables)))


def curved_use(expression: Expression) -> ColumnUse | None:
    """What log(x), log(x + 1), log1p(x) or sqrt(x) is of; None for any other expression."""
    match expression:
        case Call("I" | "(" | "scale", (inner,)):
            return curved_use(inner)
        case Call("sqrt", (Name(name),)):
            return ColumnUse(name, "sqrt")
        case Call("log1p", (Name(name),)):
            return ColumnUse(name, "log", 1.0)
        case Call(function, (Name(name), *_)) if function in _LOGARITHMS:
            return ColumnUse(name, "log")
        case Call(function, (Call("+", (Name(name), Constant(float(shift)))), *_)) if function in _LOGARITHMS:
            return ColumnUse(name, "log", shift)
        case Call(function, (Call("+", (Constant(float(shift)), Name(name))), *_)) if function in _LOGARITHMS:
            return ColumnUse(name, "log", shift)
    return None


def _uses_in(expression: Expression) -> Iterator[ColumnUse]:
    use = curved_use(expression)
    if use is not None:
        yield use
    elif isinstance(expression, Name):
        yield ColumnUse(expression.name)
    elif isinstance(expression, Call):
        for argument in expression.arguments:
            yield from _uses_in(argument)

"""Computes an expression's columns from a table, with a fixed list of functions."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from mami.arrays import Floats
from mami.design.expression import Call, Constant, Expression, Name, deparse
from mami.errors import MamiError, suggestion
from mami.inputs.table import Column, Table, level_label, row_count

# What scale(), poly() and the summaries took from the training rows, by the text of the call.
Learned = dict[str, list[float]]

_ELEMENTWISE: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs, "ceiling": np.ceil, "cos": np.cos, "exp": np.exp, "floor": np.floor, "log": np.log,
    "log10": np.log10, "log1p": np.log1p, "log2": np.log2, "round": np.round, "sign": np.sign, "sin": np.sin,
    "sqrt": np.sqrt, "tanh": np.tanh, "+": np.positive, "-": np.negative,
}  # fmt: skip
_FOLDED: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "%%": np.mod,
    "%/%": np.floor_divide, "pmin": np.minimum, "pmax": np.maximum, "log": lambda x, base: np.log(x) / np.log(base),
}  # fmt: skip
_TESTS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge,
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or,
}  # fmt: skip
_SUMMARIES: dict[str, Callable[[Floats], Any]] = {
    "mean": np.nanmean, "median": np.nanmedian, "min": np.nanmin, "max": np.nanmax,
    "sd": lambda values: np.nanstd(values, ddof=1),
}  # fmt: skip
_OTHERS = ("I", "as.numeric", "factor", "ifelse", "poly", "scale")
_FUNCTIONS = sorted({name for name in (*_ELEMENTWISE, *_FOLDED, *_SUMMARIES, *_OTHERS) if name[0].isalpha()})


class Evaluator:
    """Evaluates on one table. The first table seen, `copies` imputations stacked, fills `learned` for the rest."""

    def __init__(self, table: Table, learned: Learned, copies: int = 1) -> None:
        self.table, self.learned, self.copies = table, learned, copies

    def column(self, expression: Expression) -> Column:
        """A factor, or numbers: one row of them, or for poly() one row a degree."""
        if isinstance(expression, Name):
            return self.table[expression.name]
        if isinstance(expression, Constant):
            if isinstance(expression.value, str):
                return Column(np.zeros(row_count(self.table)), "text", (expression.value,))
            return Column(np.full(row_count(self.table), float(expression.value)))
        with np.errstate(all="ignore"):  # the caller reports values that are not finite
            return self._call(expression)

    def numbers(self, expression: Expression) -> Floats:
        column = self.column(expression)
        if column.levels or column.values.ndim > 1:
            raise MamiError(
                f"{deparse(expression)} is used as a number, but it holds categories or several columns. "
                "Convert it to numbers in the data, or use it as a term of its own."
            )
        return column.values

    def _call(self, call: Call) -> Column:
        function, arguments = call.function, call.arguments
        if function == "poly" and arguments:
            return self._poly(call)
        match len(arguments) if not call.keywords else None:
            case 1 if function in ("(", "I"):
                return self.column(arguments[0])
            case 1 if function == "factor":
                return as_factor(self.column(arguments[0]))
            case 1 if function == "as.numeric":
                column = self.column(arguments[0])
                return Column(column.values + 1 if column.is_factor else column.values)
            case 1 if function == "!":
                return Column(1 - np.abs(np.sign(self.numbers(arguments[0]))), "logical")
            case 1 if function in _ELEMENTWISE:
                return Column(_ELEMENTWISE[function](self.numbers(arguments[0])))
            case 1 if function in _SUMMARIES or function == "scale":
                return self._summarised(call)
            case 2 if function in _TESTS:
                return self._test(function, *arguments)
            case 3 if function == "ifelse":
                test, yes, no = map(self.numbers, arguments)
                return Column(np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no)))
            case int(count) if count > 2 and function[0] in "&|":
                return self._test(function, Call(function, arguments[:-1]), arguments[-1])
            case int(count) if count > 1 and function in _FOLDED:
                return Column(functools.reduce(_FOLDED[function], map(self.numbers, arguments)))
        advice = "These arguments are not supported." if function in _FUNCTIONS else suggestion(function, _FUNCTIONS)
        raise MamiError(f"{deparse(call)} cannot be computed. {advice} Or add it to the data as a column.")

    def _test(self, function: str, left: Expression, right: Expression) -> Column:
        first, second = self.column(left), self.column(right)
        if first.is_factor and function in ("==", "!=") and isinstance(right, Constant):
            labels, wanted = [level_label(level) for level in first.levels], level_label(right.value)
            key = deparse(Call(function, (left, right)))
            if wanted not in labels and key not in self.learned:  # new data need not hold the level
                raise MamiError(f"{deparse(left)} has no level {wanted!r}. {suggestion(wanted, labels)}")
            self.learned.setdefault(key, [])
            outcome = _TESTS[function](first.values, labels.index(wanted) if wanted in labels else -1)
        else:
            outcome = _TESTS[function](self.numbers(left), self.numbers(right))
        return Column(np.where(np.isnan(first.values) | np.isnan(second.values), np.nan, outcome), "logical")

    def _learn(self, call: Call, compute: Callable[[], Any]) -> list[float]:
        key = deparse(call)
        if key not in self.learned:
            self.learned[key] = [float(value) for value in compute()]
        return self.learned[key]

    def _summarised(self, call: Call) -> Column:
        values = self.numbers(call.arguments[0])
        summaries = ("mean", "sd") if call.function == "scale" else (call.function,)
        known = self._learn(
            call, lambda: [np.mean([*map(_SUMMARIES[name], np.split(values, self.copies))]) for name in summaries]
        )
        return Column((values - known[0]) / known[1] if call.function == "scale" else np.full_like(values, known[0]))

    def _poly(self, call: Call) -> Column:
        """Orthonormal polynomials by the three-term recurrence, or with raw = TRUE the powers."""
        given = {**dict(zip(("degree", "extra"), call.arguments[1:], strict=False)), **dict(call.keywords)}
        options = {name: value.value if isinstance(value, Constant) else None for name, value in given.items()}
        degree, raw = options.pop("degree", 1.0), options.pop("raw", False)
        if options or not isinstance(raw, bool) or not isinstance(degree, float) or degree not in range(1, 21):
            raise MamiError(f"{deparse(call)}: write poly(x, 2) or poly(x, 2, raw = TRUE), with a degree of 1 to 20.")
        values = self.numbers(call.arguments[0])
        if raw:
            return Column(values ** np.arange(1, degree + 1)[:, None])
        known = self._learn(call, lambda: self._recurrence(call, values[~np.isnan(values)], int(degree)))
        basis = [np.zeros_like(values), np.full_like(values, 1 / known[0])]
        for previous, centre, norm in zip(known[0::2], known[1::2], known[2::2], strict=False):
            basis.append(((values - centre) * basis[-1] - previous * basis[-2]) / norm)
        return Column(np.array(basis[2:]))

    def _recurrence(self, call: Call, values: Floats, degree: int) -> list[float]:
        """Norms and centres in turn, scaled so that a column has unit length in one imputation."""
        if len(np.unique(values)) <= degree:
            raise MamiError(f"{deparse(call)} needs more than {degree} distinct values. Lower the degree.")
        known = [np.sqrt(len(values) / self.copies)]
        before, last = np.zeros_like(values), np.full_like(values, 1 / known[0])
        for _ in range(degree):
            centre = values @ last**2 / self.copies
            following = (values - centre) * last - known[-1] * before
            known += [centre, np.sqrt(following @ following / self.copies)]
            before, last = last, following / known[-1]
        return known


def as_factor(column: Column) -> Column:
    """Numbers as a factor whose levels are their sorted values."""
    if column.levels:
        return column
    seen = np.unique(column.values[~np.isnan(column.values)])
    codes = np.where(np.isnan(column.values), np.nan, np.searchsorted(seen, column.values))
    return Column(codes, "category", tuple((seen != 0 if column.kind == "logical" else seen).tolist()))

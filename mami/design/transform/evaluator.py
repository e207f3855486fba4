"""Computes an expression's columns from a table."""

from typing import cast

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.expression import Call, Constant, Expression, Name, deparse, is_call, without_brackets
from mami.design.transform.arguments import Arguments, Basis, Learned
from mami.design.transform.table import TRANSFORMATIONS, transformation_of
from mami.design.transform.vectors import VECTORS
from mami.errors import MamiError
from mami.inputs.dates import days, is_date, is_duration
from mami.inputs.table import Column, Table, row_count

_FUNCTIONS = sorted(name for name in TRANSFORMATIONS if name[0].isalpha())
_SPLINE_ADVICE = "For a smooth curve use ns(x, 3) or rcs(x, 4)."
_FACTOR_ADVICE = 'For another reference level use relevel(factor(x), ref = "b").'
_ADVICE = {
    **dict.fromkeys(("s", "te", "lo", "pspline", "cr", "cc", "fp", "nsk"), _SPLINE_ADVICE),
    **dict.fromkeys(("Treatment", "fct_relevel", "catg"), _FACTOR_ADVICE),
    "lsp": "For a linear spline use bs(x, knots = c(...), degree = 1).",
    "pol": "For a polynomial use poly(x, 2, raw = TRUE).",
    "ln": "The natural logarithm is log().",
    "rep": "A constant needs no rep(): conditional logistic regression is Surv(1, case) with strata().",
    "strat": "Write strata().",
    "tt": "For an effect that changes with time, write x + x:period(180, 360).",
    "is.na": "The model sees no missing values: make the indicator before imputing.",
}


class Evaluator:
    """Evaluates on one table. The first table seen, `copies` imputations stacked, fills `learned` for the rest.

    If `lenient`, a value outside the breaks or the levels gives NaN and no error. If `open_ended`, the outer intervals
    of `cut` take whatever lies beyond them. `previous_rows` is the sample's, where people have several rows.
    """

    def __init__(self, table: Table, learned: Learned, copies: int = 1, lenient: bool = False) -> None:
        self.table = table
        self.learned = learned
        self.copies = copies
        self.lenient = lenient
        self.open_ended = False
        self.previous_rows: Ints | None = None

    def column(self, expression: Expression) -> Column:
        """A factor, numbers, or a `Basis` of several columns."""
        if isinstance(expression, Name):
            return self.table[expression.name]
        if isinstance(expression, Constant):
            return _repeated(expression.value, row_count(self.table))
        if expression.function not in TRANSFORMATIONS:
            raise _unknown_function(expression)
        transformation = TRANSFORMATIONS[expression.function]
        with np.errstate(all="ignore"):  # the caller reports values that are not finite
            return transformation.compute(Arguments(expression, transformation.parameters, self))

    def numbers(self, expression: Expression) -> Floats:
        column = self.column(expression)
        if column.levels and (is_date(column) or is_duration(column)):
            return days(deparse(expression, quoted=False), column)
        if column.levels or isinstance(column, Basis):
            raise MamiError(
                f"{deparse(expression)} is used as a number, but it holds categories or several columns. "
                "Convert it to numbers in the data, or use it as a term of its own."
            )
        return column.values

    def constants(self, expression: Expression) -> list[float | str | bool]:
        """The values of an argument that does not vary by row, such as `c(20, median(age))`."""
        if isinstance(expression, Constant):
            return [expression.value]
        if isinstance(expression, Call) and expression.function in VECTORS:
            vector = VECTORS[expression.function]
            return list(vector.compute(Arguments(expression, vector.parameters, self)))
        if is_call(expression, "/") and _is_vector(expression.operands[0]):  # as in 0:4/4
            operands = [np.array(self.constants(operand), dtype=float) for operand in expression.operands]
            if all(len(divisor) == 1 and divisor[0] != 0 for divisor in operands[1:]):
                return (operands[0] / np.prod(operands[1:])).tolist()
        if _varies(expression):
            raise MamiError(
                f"{deparse(expression)[:200]} stands where constants are needed. Write them out, as in c(20, 40), "
                'with text in "quotes".'
            )
        key = deparse(expression)
        if key not in self.learned:
            self.learned[key] = [float(self.numbers(expression)[0])]
        return list(cast("list[float]", self.learned[key]))


def _repeated(value: float | str | bool, rows: int) -> Column:
    if isinstance(value, str):
        return Column(np.zeros(rows), "text", (value,))
    if isinstance(value, bool):
        return Column(np.full(rows, float(value)), "logical")
    return Column(np.full(rows, value))


def _is_vector(expression: Expression) -> bool:
    return is_call(without_brackets(expression), ":", "seq", "c")


def _varies(expression: Expression) -> bool:
    if not isinstance(expression, Call):
        return isinstance(expression, Name)
    return not transformation_of(expression).is_summary and any(map(_varies, expression.operands))


def _unknown_function(call: Call) -> MamiError:
    """No near name is offered: tan() is not tanh(), and the model would be fitted all the same."""
    if call.function in _ADVICE:
        advice = _ADVICE[call.function]
    elif call.function in VECTORS:
        advice = "Several values can only be knots, breaks or levels, or follow %in%."
    else:
        advice = f"Add it to the data as a column. Formulas know {', '.join(_FUNCTIONS)}."
    return MamiError(f"{deparse(call)[:200]} cannot be computed. {advice}")

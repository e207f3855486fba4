"""A model's columns in elementary terms, which need nothing that was learned from the data.

Knots, centres and breaks become numbers, a level becomes a comparison, and a spline or an orthogonal polynomial becomes
a sum of powers such as pmax(age - 50, 0)^3.
"""

import functools
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import cast

import numpy as np

from mami.arrays import Floats
from mami.design.coding import Coding
from mami.design.expression import Call, Constant, Expression, Name, deparse, is_call, names_in, without_brackets
from mami.design.terms import line_of
from mami.design.transform import Basis, Evaluator
from mami.design.transform.arguments import Arguments
from mami.design.transform.arithmetic import DAYS_IN
from mami.design.transform.factors import as_factor, level_labels
from mami.design.transform.table import transformation_of
from mami.errors import MamiError
from mami.inputs.dates import is_date
from mami.inputs.table import Column, Table

# A weighted sum of products; the empty product is 1.
Sum = dict[tuple[Expression, ...], float]
_DIGITS = 10  # of knots and centres. Breaks keep all theirs, as rows lie on them.
_NEGLIGIBLE = 1e-9
_CUBIC = 3


class _Substituting(Evaluator):
    """Evaluates with given columns in the place of some expressions."""

    def __init__(self, coding: Coding, columns: dict[Expression, Column]) -> None:
        super().__init__({"": next(iter(columns.values()))}, dict(coding.learned), lenient=True)
        self.columns = columns

    def column(self, expression: Expression) -> Column:
        return self.columns.get(expression) or super().column(expression)


class ElementaryTerms:
    """Rewrites the expressions of a coding. `table` is one of the analysed data sets."""

    def __init__(self, coding: Coding, table: Table) -> None:
        self.coding = coding
        self.evaluator = Evaluator(table, dict(coding.learned))

    def columns(self) -> list[Sum]:
        """Each column of the design."""
        coding = self.coding
        columns: list[Sum] = [{(): float(coding.model.intercept)} for _ in coding.constant_labels]
        for term, firsts, cells in zip(coding.model.terms, coding.first_levels, coding.cells, strict=True):
            blocks = [self._block(variable, first) for variable, first in zip(term.variables, firsts, strict=True)]
            for cell in cells:
                columns.append(functools.reduce(_product, (block[at] for block, at in zip(blocks, cell, strict=True))))
        return columns

    def knots(self, spline: Expression) -> list[float]:
        return [_rounded(knot) for knot in self._learned(without_brackets(spline))]

    def number(self, expression: Expression) -> Expression:
        """An expression that gives one number a row, with its arguments by position."""
        if not names_in(expression) or transformation_of(expression).is_summary:
            return constant(self.evaluator.numbers(expression)[0])
        if not isinstance(expression, Call):
            return expression
        arguments = self._arguments(expression)
        function = expression.function
        if function in ("I", "("):
            return bracketed(self.number(arguments["x"]))
        if function in ("scale", "standardize", "center"):
            centre, *spread = map(_rounded, self._learned(expression))
            centred = bracketed(_minus(self.number(arguments["x"]), centre))
            return bracketed(joined("/", [centred, *map(constant, spread)]))
        if function == "difftime":
            days = bracketed(Call("-", (self.number(arguments["time1"]), self.number(arguments["time2"]))))
            units = "".join(arguments.labels("units")) if "units" in arguments else "days"
            return bracketed(Call("/", (days, constant(DAYS_IN[units]))))
        if function == "cut":  # with labels = FALSE
            return self._sum_over_levels(expression, expression)
        factors = [operand for operand in expression.operands if self._holds_categories(operand)]
        if factors:
            return self._sum_over_levels(expression, factors[0])
        if function == "%in%":
            tested = bracketed(self.number(arguments["x"]))
            values = arguments.constant_numbers("table")
            return bracketed(joined("|", [Call("==", (tested, constant(value))) for value in values]))
        if function == "as.numeric":
            return bracketed(self.number(arguments["x"]))
        given = [arguments[name] for name in arguments.parameters if name in arguments]
        return Call({"as.Date": "floor"}.get(function, function), tuple(map(self.number, [*given, *arguments.rest])))

    def has_level(self, factor: Expression, label: str) -> Expression:
        """The condition that the factor has this level."""
        factor = without_brackets(factor)
        if isinstance(factor, Constant):
            return Constant(float(level_labels(as_factor(self.evaluator.column(factor))) == [label]))
        if is_call(factor, "cut"):
            return self._in_intervals(factor, label)
        if not self.evaluator.column(factor).levels:
            value = float({"TRUE": "1", "FALSE": "0"}.get(label, label))
            return bracketed(Call("==", (bracketed(self.number(factor)), constant(value))))
        if not isinstance(factor, Call):
            return bracketed(Call("==", (factor, Constant(label))))
        arguments = self._arguments(factor)
        if factor.function == "ifelse":
            test = bracketed(self.number(arguments["test"]))
            return Call("ifelse", (test, *(self.has_level(arguments[side], label) for side in ("yes", "no"))))
        # Any other factor is a function of the levels of its parts.
        parts = arguments.rest or [arguments["x"]]
        levels = [as_factor(self.evaluator.column(part)).levels for part in parts]
        cells = np.array(list(itertools.product(*(range(len(own)) for own in levels))), dtype=float)
        columns = [Column(codes, "category", own) for codes, own in zip(cells.T, levels, strict=True)]
        found = _Substituting(self.coding, dict(zip(parts, columns, strict=True))).column(factor)
        tests = []
        for row in np.flatnonzero(found.values == level_labels(found).index(label)):
            labels = [level_labels(column)[int(column.values[row])] for column in columns]
            tests.append(bracketed(joined("&", list(map(self.has_level, parts, labels)))))
        return bracketed(joined("|", tests))

    def _arguments(self, call: Call) -> Arguments:
        return Arguments(call, transformation_of(call).parameters, self.evaluator)

    def _learned(self, expression: Expression) -> list[float]:
        return cast("list[float]", self.coding.learned[deparse(expression)])

    def _holds_categories(self, expression: Expression) -> bool:
        if not names_in(expression) or (isinstance(expression, Name) and expression.name in self.coding.model.dates):
            return False
        column = self.evaluator.column(expression)
        return bool(column.levels) and not is_date(column)

    def _sum_over_levels(self, expression: Call, factor: Expression) -> Expression:
        """A number that depends on nothing but one factor's level."""
        column = as_factor(self.evaluator.column(factor))
        if any(names_in(operand) for operand in expression.operands if operand != factor) and factor != expression:
            raise MamiError(f"equation() cannot write out {deparse(expression)}. Add it to the data as a column.")
        values = np.array(column.levels, dtype=float) if factor == expression else None
        if values is None:
            each = Column(np.arange(float(len(column.levels))), column.kind, column.levels)
            values = _Substituting(self.coding, {factor: each}).numbers(expression)
        parts = []
        for label, value in zip(level_labels(column), np.nan_to_num(values), strict=True):
            if value == 1:
                parts.append(self.has_level(factor, label))
            elif value != 0:
                parts.append(Call("*", (constant(value), self.has_level(factor, label))))
        return bracketed(joined("+", parts or [Constant(0.0)]))

    def _in_intervals(self, call: Call, label: str) -> Expression:
        arguments = self._arguments(call)
        breaks = np.array(self._learned(call))
        right = arguments.flag("right", True)
        closed_ends = arguments.flag("include.lowest", False)
        within = breaks[1:] if right else breaks[:-1]
        found = as_factor(_Substituting(self.coding, {arguments["x"]: Column(within)}).column(call))
        value = bracketed(self.number(arguments["x"]))
        tests = []
        for at in np.flatnonzero(found.values == level_labels(found).index(label)):
            above = ">" if right and not (closed_ends and at == 0) else ">="
            below = "<=" if right or (closed_ends and at == len(within) - 1) else "<"
            ends = zip((above, below), breaks[at : at + 2], strict=True)
            sides: list[Expression] = [Call(sign, (value, constant(end))) for sign, end in ends if np.isfinite(end)]
            tests.append(bracketed(joined("&", sides)))
        return bracketed(joined("|", tests))

    def _block(self, variable: Expression, first: int) -> list[Sum]:
        """A variable's columns, one for each level or suffix."""
        if deparse(variable) in self.coding.levels:
            return [{(self.has_level(variable, label),): 1.0} for label in self.coding.endings(variable)]
        if not isinstance(self.evaluator.column(variable), Basis):
            return [{(bracketed(self.number(variable)),): 1.0}]
        if not names_in(variable):  # periods, whose columns hold ones
            return [{(): 1.0} for _ in self.coding.endings(variable)]
        call = cast(Call, without_brackets(variable))
        return self._as_powers(call, beside_line=first == 1 and line_of(call) is not None)

    def _as_powers(self, call: Call, beside_line: bool) -> list[Sum]:
        """The powers span the same functions as the columns, so least squares on a grid finds their exact weights."""
        arguments = self._arguments(call)
        inner = [one for one in (arguments["x"], *arguments.rest) if names_in(one)]
        if line_of(call) is None:
            powers, grid = self._monomials(call, inner)
        else:
            powers, grid = self._truncated_powers(call, inner[0])
        basis = cast(Basis, _Substituting(self.coding, dict(zip(inner, map(Column, grid), strict=True))).column(call))
        columns = basis.values
        if beside_line and basis.curve is not None:
            columns = np.vstack([columns[:1], basis.curve])
        written = [self.number(one) for one in inner]
        at_grid = _Substituting(self.coding, dict(zip(written, map(Column, grid), strict=True)))
        values = np.array([at_grid.numbers(joined("*", [Constant(1.0), *power])) for power in powers])
        sizes = np.abs(values).max(axis=1)
        weights = np.linalg.lstsq((values / sizes[:, None]).T, columns.T, rcond=None)[0].T
        weights[np.abs(weights) < _NEGLIGIBLE * np.abs(columns).max(axis=1, keepdims=True)] = 0.0
        return [dict(zip(powers, row / sizes, strict=True)) for row in weights]

    def _truncated_powers(self, call: Call, inner: Expression) -> tuple[list[tuple[Expression, ...]], Floats]:
        """Natural splines are a line and a cube at each knot. B-splines are a polynomial and a power at the inner."""
        x = self.number(inner)
        knots = self.knots(call)
        degree = self._arguments(call).whole("degree", 1, 100, default=_CUBIC)
        powers: list[tuple[Expression, ...]] = [(), (bracketed(x),)]
        truncated_at = knots
        if call.function == "bs":
            powers += [(_power(_minus(x, knots[0]), power),) for power in range(2, degree + 1)]
            truncated_at = knots[1:-1]
        powers += [(_power(Call("pmax", (_minus(x, knot), Constant(0.0))), degree),) for knot in truncated_at]
        margin = (knots[-1] - knots[0]) / 2
        edges = [knots[0] - margin, *knots, knots[-1] + margin]
        return powers, np.concatenate([np.linspace(*ends, degree + 3) for ends in itertools.pairwise(edges)])[None]

    def _monomials(self, call: Call, inner: Sequence[Expression]) -> tuple[list[tuple[Expression, ...]], Floats]:
        """Powers about a round number near each column's mean, unless the polynomial is raw."""
        suffixes = cast(Basis, self.evaluator.column(call)).suffixes
        observed = [self.evaluator.numbers(one) for one in inner]
        raw = self._arguments(call).flag("raw", False)
        centres = [0.0 if raw else _rounded(values.mean(), 4) for values in observed]
        bases = [_minus(self.number(one), centre) for one, centre in zip(inner, centres, strict=True)]
        powers: list[tuple[Expression, ...]] = [()]
        for suffix in suffixes:
            exponents = zip(bases, map(int, suffix.split(".")), strict=True)
            powers.append(tuple(_power(base, exponent) for base, exponent in exponents if exponent))
        rng = np.random.default_rng(0)
        return powers, np.array([rng.uniform(values.min(), values.max(), 8 * len(powers)) for values in observed])


def constant(value: float) -> Expression:
    """A negative number is bracketed, so that it may stand anywhere."""
    if value < 0:
        return Call("(", (Call("-", (Constant(float(-value)),)),))
    return Constant(float(value))


def bracketed(expression: Expression) -> Expression:
    """Fit to be an operand."""
    if isinstance(expression, Call) and expression.function != "(" and not expression.function[0].isalpha():
        return Call("(", (expression,))
    return expression


def joined(operator: str, operands: Sequence[Expression]) -> Expression:
    if len(operands) == 1:
        return operands[0]
    return Call(operator, tuple(operands))


def _minus(expression: Expression, value: float) -> Expression:
    if value == 0:
        return expression
    return Call("-" if value > 0 else "+", (bracketed(expression), Constant(abs(value))))


def _power(base: Expression, exponent: int) -> Expression:
    if exponent == 1:
        return bracketed(base)
    return Call("^", (bracketed(base), Constant(float(exponent))))


def _product(left: Sum, right: Sum) -> Sum:
    product: Sum = defaultdict(float)
    for (first, weight), (second, factor) in itertools.product(left.items(), right.items()):
        product[(*first, *second)] += weight * factor
    return product


def _rounded(value: float, digits: int = _DIGITS) -> float:
    return float(f"{value:.{digits}g}")

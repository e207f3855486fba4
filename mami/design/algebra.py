"""Expands a formula's right side with formulaic's operators, on placeholders, so that nothing is evaluated.

They are applied one at a time, because formulaic's own parser differs from R's in `%in%`, in precedence and in a
bracketed `- 1`, and its power takes exponential time. The terms come in R's order, which decides how factors are coded.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from mami.design.counting import binomials
from mami.design.expression import Call, Constant, Expression, Name, deparse, is_call
from mami.design.terms import as_variable
from mami.errors import MamiError
from mami.inputs.table import Table

NOTHING = Call("+", ())
_MOST_TERMS = 20_000
_MOST_PRODUCTS = 300_000  # before repeats are dropped
_SPECIALS = ("strata", "cluster", "frailty", "offset", "|", "||", "~")

if TYPE_CHECKING:
    from formulaic.parser.types import Term as Product


def expand(right: Expression, table: Table, dot: Sequence[str]) -> tuple[list[list[Expression]], bool]:
    """The products of variables on a formula's right side, and whether it has an intercept. `.` stands for `dot`."""
    algebra = _Algebra(table, dot)
    products = algebra.terms(right, adding=True)
    variables = list(algebra.positions)
    positions = [sorted(int(factor.expr) for factor in product.factors) for product in products]
    return [[variables[position] for position in row] for row in positions], algebra.intercept


@functools.cache
def _operators() -> dict[str, Callable[..., Iterable[Product]]]:
    from formulaic.parser import DefaultOperatorResolver  # slow to import, and options need no formula

    return {one.symbol: one.to_terms for one in DefaultOperatorResolver().operators if one.arity == 2}


class _Algebra:
    """As in R, the last 0 or 1 decides the intercept, in whatever brackets it stands."""

    def __init__(self, table: Table, dot: Sequence[str]) -> None:
        self.table = table
        self.dot = dot
        self.positions: dict[Expression, int] = {}
        self.intercept = True
        self.products_formed = 0

    def terms(self, node: Expression, adding: bool) -> list[Product]:
        """`adding` is False under a minus sign."""
        if node == Name(".") and "." not in self.table:
            return _distinct(self._variable(Name(name)) for name in self.dot)
        if isinstance(node, Constant):
            if node.value not in (0, 1):
                raise MamiError(
                    f"formula: {deparse(node)} is no term. Put arithmetic in I(), and names in `backticks`."
                )
            self.intercept = bool(node.value) == adding
            return []
        if is_call(node, "+", "("):
            return _distinct(product for part in node.arguments for product in self.terms(part, adding))
        if is_call(node, "-"):
            return self._difference(node, adding)
        if is_call(node, "^", "**"):
            return self._power(node, adding)
        if is_call(node, ":", "*", "/", "%in%"):
            return self._crossed(node, adding)
        _refuse_misplaced(node)
        return [self._variable(node)]

    def _variable(self, node: Expression) -> Product:
        from formulaic.parser.types import Factor, Term

        variable = as_variable(node, self.table, "formula")
        if isinstance(variable, Constant):
            raise MamiError(f"formula: the data have no column {deparse(node)!r}, and a constant is no term.")
        position = self.positions.setdefault(variable, len(self.positions))
        return Term([Factor(str(position))])

    def _difference(self, node: Call, adding: bool) -> list[Product]:
        parts = list(node.arguments)
        kept = []
        if len(parts) > 1:
            kept = self.terms(parts.pop(0), adding)
        for part in parts:
            kept = self._apply("-", kept, self.terms(part, not adding))
        return kept

    def _crossed(self, node: Call, adding: bool) -> list[Product]:
        if node.function == "%in%" and is_call(node.arguments[-1], "c"):
            raise MamiError(f"formula: for a condition write I({deparse(node)[:200]}).")
        operands = [self.terms(part, adding) for part in node.arguments]
        may_be_empty = node.function == ":" and not any(isinstance(part, Constant) for part in node.arguments)
        if not all(operands) and not may_be_empty:
            raise MamiError(
                f"formula: {deparse(node)[:200]} is no term, as one side has no variable. Put arithmetic in I()."
            )
        return functools.reduce(functools.partial(self._apply, node.function), operands)

    def _apply(self, symbol: str, left: list[Product], right: list[Product]) -> list[Product]:
        from formulaic.parser.types import OrderedSet

        if symbol == "%in%":  # R nests each term in all of the right side, and does not add that side
            return self._apply(":", left, [functools.reduce(operator.mul, right)])
        if symbol in (":", "*"):
            self.products_formed += len(left) * len(right)
        if self.products_formed > _MOST_PRODUCTS:
            raise MamiError(
                f"formula: expanding it takes more than {_MOST_PRODUCTS:,} products. Ask for fewer interactions."
            )
        return _distinct(_operators()[symbol](OrderedSet(left), OrderedSet(right)))

    def _power(self, node: Call, adding: bool) -> list[Product]:
        base, exponent = node.arguments
        if not is_call(base, "(") and base != Name("."):
            if node.function == "**":
                return [self._variable(Call("I", (node,)))]
            raise MamiError(
                f"formula: R reads {deparse(node)} as just {deparse(base)}. For the power write I({deparse(node)})."
            )
        order = 0.0
        if isinstance(exponent, Constant) and isinstance(exponent.value, float):
            order = exponent.value
        if order < 1 or not order.is_integer():
            raise MamiError(f"formula: the power in {deparse(node)} must be a whole number. Put arithmetic in I().")
        factors = self.terms(base, adding)
        _refuse_large_power(factors, int(order))
        products = factors
        for _ in range(min(int(order), len(factors) + 1) - 1):
            products = self._apply(":", factors, products)
        return products


def _too_many_terms() -> MamiError:
    return MamiError(f"formula: it expands to more than {_MOST_TERMS:,} terms. Ask for fewer interactions.")


def _refuse_large_power(factors: list[Product], order: int) -> None:
    """Every set of up to `order` main effects is a term, which can be counted without forming it."""
    main_effects = sum(len(product.factors) == 1 for product in factors)
    if sum(binomials(main_effects)[1 : order + 1]) > _MOST_TERMS:
        raise _too_many_terms()


def _distinct(products: Iterable[Product]) -> list[Product]:
    found: dict[Product, None] = {}
    for product in products:
        found[product] = None
        if len(found) > _MOST_TERMS:
            raise _too_many_terms()
    return list(found)


def _refuse_misplaced(node: Expression) -> None:
    if is_call(node, "strata") and len(node.arguments) == 1:
        name = deparse(node.arguments[0])
        raise MamiError(
            f"formula: strata({name}) can only be added with +. "
            f"For an effect of x that differs between the strata, write x*factor({name}) + strata({name})."
        )
    if is_call(node, *_SPECIALS):
        raise MamiError(f"formula: {deparse(node)[:200]} can only be added with +, not used in a product or removed.")
    if isinstance(node, Call) and node.function[0] in "!&<>=%":  # these would swallow the terms after them
        raise MamiError(f"formula: {deparse(node)[:200]} is no term. Put arithmetic and comparisons in I().")

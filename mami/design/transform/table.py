"""The one table of transformations. Nothing that is not listed here can be computed."""

import operator
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats
from mami.design.expression import Call, Expression
from mami.design.transform import arithmetic, factors, logic, period, polynomials, splines
from mami.design.transform.arithmetic import Compute


@dataclass(frozen=True)
class Transformation:
    """A function of R's, with its parameters in R's order.

    Attributes
    ----------
    is_summary
        It gives the same number in every row, and so may stand where a constant is wanted.
    is_spline
        Beside its own column it is only the curved part.
    gives_factor
        Its value is a factor.
    reads_categories
        It takes its columns as categories, whatever they hold.
    stands_alone
        `add_transformation` labels it as written, without I().
    """

    compute: Compute
    parameters: tuple[str, ...] = ("x",)
    is_summary: bool = False
    is_spline: bool = False
    gives_factor: bool = False
    reads_categories: bool = False
    stands_alone: bool = False


def _elementwise(function: Callable[[Floats], Floats]) -> Transformation:
    return Transformation(arithmetic.elementwise(function))


def _operator(compute: Compute) -> Transformation:
    return Transformation(compute, ("...",))


def _summary(statistic: Callable[[Floats], float]) -> Transformation:
    return Transformation(arithmetic.summary(statistic), ("x", "na.rm"), is_summary=True)


def _spline(compute: Compute, *parameters: str) -> Transformation:
    return Transformation(compute, parameters, is_spline=True, stands_alone=True)


def _of_categories(compute: Compute, *parameters: str) -> Transformation:
    return Transformation(compute, parameters, gives_factor=True, reads_categories=True, stands_alone=True)


TRANSFORMATIONS = {
    "(": Transformation(arithmetic.identity),
    "I": Transformation(arithmetic.identity, stands_alone=True),
    # Arithmetic
    "+": _operator(arithmetic.folded(np.add)),
    "-": _operator(arithmetic.minus),
    "*": _operator(arithmetic.folded(np.multiply)),
    "/": _operator(arithmetic.folded(np.divide)),
    "^": _operator(arithmetic.folded(np.power)),
    "%%": _operator(arithmetic.folded(np.mod)),
    "%/%": _operator(arithmetic.folded(np.floor_divide)),
    "pmax": _operator(arithmetic.folded(np.maximum)),
    "pmin": _operator(arithmetic.folded(np.minimum)),
    "abs": _elementwise(np.abs),
    "ceiling": _elementwise(np.ceil),
    "cos": _elementwise(np.cos),
    "exp": _elementwise(np.exp),
    "floor": _elementwise(np.floor),
    "log10": _elementwise(np.log10),
    "log1p": _elementwise(np.log1p),
    "log2": _elementwise(np.log2),
    "sign": _elementwise(np.sign),
    "sin": _elementwise(np.sin),
    "sqrt": _elementwise(np.sqrt),
    "tanh": _elementwise(np.tanh),
    "log": Transformation(arithmetic.log, ("x", "base")),
    "round": Transformation(arithmetic.rounded, ("x", "digits")),
    "as.numeric": Transformation(arithmetic.as_numeric),
    "scale": Transformation(arithmetic.scale, ("x", "center", "scale")),
    "center": Transformation(arithmetic.center),
    "standardize": Transformation(arithmetic.standardize, ("x", "center", "rescale", "ddof")),
    # Dates, as days
    "as.Date": Transformation(arithmetic.as_date),
    "difftime": Transformation(arithmetic.difftime, ("time1", "time2", "units")),
    # Summaries
    "max": _summary(np.max),
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "min": _summary(np.min),
    "sd": _summary(arithmetic.standard_deviation),
    # Logic
    "==": _operator(logic.comparison(operator.eq)),
    "!=": _operator(logic.comparison(operator.ne)),
    "<": _operator(logic.comparison(operator.lt)),
    "<=": _operator(logic.comparison(operator.le)),
    ">": _operator(logic.comparison(operator.gt)),
    ">=": _operator(logic.comparison(operator.ge)),
    "&": _operator(logic.connective(np.logical_and)),
    "&&": _operator(logic.connective(np.logical_and)),
    "|": _operator(logic.connective(np.logical_or)),
    "||": _operator(logic.connective(np.logical_or)),
    "!": Transformation(logic.negation),
    "%in%": Transformation(logic.membership, ("x", "table")),
    "ifelse": Transformation(logic.ifelse, ("test", "yes", "no")),
    # Factors
    "factor": _of_categories(factors.factor, "x", "levels", "labels", "ordered"),
    "ordered": _of_categories(factors.factor, "x", "levels", "labels"),
    "relevel": _of_categories(factors.relevel, "x", "ref"),
    "interaction": _of_categories(factors.interaction, "...", "drop", "sep", "lex.order"),
    "cut": Transformation(
        factors.cut,
        ("x", "breaks", "labels", "include.lowest", "right", "dig.lab", "ordered_result"),
        gives_factor=True,
        stands_alone=True,
    ),
    "period": Transformation(period.period, ("...",), stands_alone=True),
    # Curves
    "poly": Transformation(polynomials.poly, ("x", "...", "degree", "raw")),
    "bs": _spline(splines.bs, "x", "df", "knots", "degree", "intercept", "Boundary.knots"),
    "ns": _spline(splines.ns, "x", "df", "knots", "intercept", "Boundary.knots"),
    "rcs": _spline(splines.rcs, "x", "parms"),
}
_NOT_A_CALL = Transformation(arithmetic.identity)


def transformation_of(expression: Expression) -> Transformation:
    """A column, a constant and an unknown function have none of the properties."""
    if isinstance(expression, Call):
        return TRANSFORMATIONS.get(expression.function, _NOT_A_CALL)
    return _NOT_A_CALL

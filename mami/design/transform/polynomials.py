"""`poly()`: orthonormal polynomials or plain powers, of one column or several."""

import functools
import itertools
import math

import numpy as np

from mami.arrays import Floats
from mami.design.expression import Call, Constant, Expression, deparse, names_in
from mami.design.transform.arguments import Arguments, Basis

_MOST_DEGREE = 20
_MOST_COLUMNS = 1000


def poly(arguments: Arguments) -> Basis:
    """With several columns, every product whose degrees sum to at most `degree`, labelled as in R: `1.0`, `0.1`."""
    variables = [arguments["x"], *arguments.rest]
    if len(variables) > 1 and not names_in(variables[-1]):
        if "degree" in arguments or len(variables) > 2:
            raise arguments.error("write poly(x, 2), poly(x, 2, raw = TRUE) or poly(x, z, degree = 2).")
        arguments.given["degree"] = variables.pop()
    degree = arguments.whole("degree", 1, _MOST_DEGREE, default=1)
    raw = arguments.flag("raw", False)
    if len(variables) == 1:
        suffixes = tuple(str(power) for power in range(1, degree + 1))
        return Basis(_polynomials(arguments, variables[0], degree, raw), suffixes=suffixes)
    if math.comb(len(variables) + degree, degree) > _MOST_COLUMNS:
        raise arguments.error(f"it needs more than {_MOST_COLUMNS:,} columns. Lower the degree.")
    margins = [_margin(arguments, variable, degree, raw) for variable in variables]
    powers = _powers(len(variables), degree)
    products = [
        functools.reduce(np.multiply, (margin[power] for margin, power in zip(margins, row, strict=True)))
        for row in powers
    ]
    return Basis(np.array(products), suffixes=tuple(".".join(map(str, row)) for row in powers))


def _powers(count: int, degree: int) -> list[tuple[int, ...]]:
    """Each product's power of each variable; the first variable varies fastest."""
    powers = []
    for total in range(1, degree + 1):
        for chosen in itertools.combinations_with_replacement(range(count), total):
            powers.append(tuple(chosen.count(variable) for variable in range(count)))
    return sorted(powers, key=lambda row: row[::-1])


def _margin(arguments: Arguments, variable: Expression, degree: int, raw: bool) -> Floats:
    """One variable's polynomials from degree 0, learned under a call of their own."""
    call = Call("poly", (variable, Constant(float(degree))))
    columns = _polynomials(Arguments(call, arguments.parameters, arguments.source), variable, degree, raw)
    return np.vstack([np.ones(columns.shape[1]), columns])


def _polynomials(arguments: Arguments, variable: Expression, degree: int, raw: bool) -> Floats:
    """(degree, rows), by the recurrence p[k+1] = ((x - centre[k]) p[k] - norm[k] p[k-1]) / norm[k+1]."""
    values = arguments.source.numbers(variable)
    if raw:
        return values ** np.arange(1.0, degree + 1)[:, None]
    known = arguments.learn(lambda: _recurrence(arguments, variable, values, degree))
    norms = known[0::2]
    centres = known[1::2]
    basis = [np.zeros_like(values), np.full_like(values, 1 / norms[0])]
    for k, centre in enumerate(centres):
        basis.append(((values - centre) * basis[-1] - norms[k] * basis[-2]) / norms[k + 1])
    return np.array(basis[2:])


def _recurrence(arguments: Arguments, variable: Expression, values: Floats, degree: int) -> list[float]:
    """Norms and centres in turn, scaled so that a column has unit length in one imputation."""
    values = np.concatenate(arguments.observed_by_imputation(values))
    if len(np.unique(values)) <= degree:
        raise arguments.error(f"{deparse(variable)} needs more than {degree} distinct values. Lower the degree.")
    copies = arguments.source.copies
    known = [np.sqrt(len(values) / copies)]
    before = np.zeros_like(values)
    last = np.full_like(values, 1 / known[0])
    for _ in range(degree):
        centre = values @ last**2 / copies
        following = (values - centre) * last - known[-1] * before
        known += [centre, np.sqrt(following @ following / copies)]
        before = last
        last = following / known[-1]
    return known

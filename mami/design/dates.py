"""Dates in formulas. They are read as days, and a term or an outcome may use them only through a difference."""

from mami.design.expression import Constant, Expression, Name, deparse, names_in
from mami.design.terms import FullModel, unwrapped
from mami.errors import MamiError
from mami.inputs.dates import is_date, is_duration
from mami.inputs.table import Table

_KEEP_A_DATE = ("(", "I", "pmin", "pmax", "min", "max", "mean", "median", "ifelse")
_TAKE_DATES = ("as.numeric", "difftime", "==", "!=", "<", "<=", ">", ">=")


def columns_read_as_days(model: FullModel, table: Table) -> list[str]:
    """The dates and durations that the model computes with. What computes a date and leaves it so is refused."""
    names = []
    as_they_are = set()
    for expression in (*model.outcomes, *model.variables, *model.offsets):
        if isinstance(unwrapped(expression), Name):
            as_they_are.update(names_in(expression))
            continue
        if _gives_date(expression, table):
            raise _not_a_number(expression)
        names += [name for name in names_in(expression) if is_date(table[name]) or is_duration(table[name])]
    return [name for name in dict.fromkeys(names) if name not in as_they_are]


def _gives_date(expression: Expression, table: Table) -> bool:
    if isinstance(expression, Constant):
        return False
    if isinstance(expression, Name):
        return is_date(table[expression.name])
    dates = [_gives_date(operand, table) for operand in expression.operands]
    if expression.function == "as.Date":
        return True
    if not any(dates) or expression.function in _TAKE_DATES:
        return False
    if expression.function in _KEEP_A_DATE:
        return True
    left_over = None
    if expression.function == "+":
        left_over = sum(dates)
    if expression.function == "-" and len(dates) > 1:
        left_over = dates[0] - sum(dates[1:])
    if left_over not in (0, 1):
        raise _not_a_number(expression)
    return left_over == 1


def _not_a_number(expression: Expression) -> MamiError:
    return MamiError(
        f"{deparse(expression)[:200]} uses a date as a number. Subtract another date, which gives days, as in "
        'I((entered - born) / 365.25) or I(entered - as.Date("2020-01-01")).'
    )

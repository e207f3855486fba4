"""Comparisons, logic and `ifelse`. Where the answer depends on a missing operand, it is missing."""

import operator
from collections.abc import Callable

import numpy as np

from mami.arrays import Flags, Floats
from mami.design.expression import Constant, Expression, deparse
from mami.design.transform.arguments import Arguments
from mami.design.transform.arithmetic import Compute
from mami.design.transform.factors import as_factor, collation_key, known_positions, level_labels, look_up, positions_in
from mami.errors import MamiError, suggestion
from mami.inputs.dates import is_date, is_duration
from mami.inputs.table import Column


def _logical(truth: Flags | Floats, *operands: Floats) -> Column:
    return Column(np.where(np.isnan(operands).any(axis=0), np.nan, truth), "logical")


def negation(arguments: Arguments) -> Column:
    values = arguments.numbers("x")
    return _logical(values == 0, values)


def connective(function: np.ufunc) -> Compute:
    """A run of & or of |, of any length."""

    def compute(arguments: Arguments) -> Column:
        if len(arguments.rest) < 2:
            raise arguments.error("it needs two conditions.")
        operands = np.array([arguments.source.numbers(part) for part in arguments.rest])
        if_true = function.reduce(operands != 0)
        if_false = function.reduce(np.nan_to_num(operands) != 0)
        return Column(np.where(if_true == if_false, if_true, np.nan), "logical")

    return compute


def comparison(compare: Callable[[Floats, Floats], Flags]) -> Compute:
    def compute(arguments: Arguments) -> Column:
        if len(arguments.rest) != 2:
            raise arguments.error("comparisons do not chain. Join them with &.")
        left, right = map(arguments.single_column, arguments.rest)
        if not left.levels and not right.levels:
            operands = [left.values, right.values]
        elif _are_days(left) and _are_days(right):
            operands = list(map(arguments.source.numbers, arguments.rest))
        elif compare in (operator.eq, operator.ne):
            operands = _on_shared_levels(arguments, as_factor(left), as_factor(right))
        else:
            operands = _on_ordered_levels(arguments, left, right)
        return _logical(compare(*operands), *operands)

    return compute


def _are_days(column: Column) -> bool:
    return not column.levels or is_date(column) or is_duration(column)


def _require_levels(arguments: Arguments, name: Expression, column: Column, wanted: list[str]) -> None:
    """A misspelt level would give a column of zeros. New rows, however, need not hold the level."""
    labels = level_labels(column)
    for label in wanted:
        if label not in labels and not arguments.is_learned():
            raise MamiError(f"{deparse(name)} has no level {label!r}. {suggestion(label, labels)}")


def _on_shared_levels(arguments: Arguments, left: Column, right: Column) -> list[Floats]:
    first, second = arguments.rest
    if isinstance(second, Constant):
        _require_levels(arguments, first, left, level_labels(right))
    elif isinstance(first, Constant):
        _require_levels(arguments, second, right, level_labels(left))
    arguments.learn_labels([])
    labels = [*level_labels(left), *level_labels(right)]
    return [positions_in(left, labels), positions_in(right, labels)]


def _on_ordered_levels(arguments: Arguments, left: Column, right: Column) -> list[Floats]:
    orders = [level_labels(column) for column in (left, right) if column.kind == "ordered"]
    if not orders and not arguments.is_learned():
        raise arguments.error("these categories have no order. Use == or %in%, or make the column an ordered category.")
    labels = arguments.learn_labels(next(iter(orders), []))
    return [known_positions(arguments, as_factor(column), labels) for column in (left, right)]


def membership(arguments: Arguments) -> Column:
    """`x %in% c(...)`."""
    column = arguments.column("x")
    wanted = arguments.source.constants(arguments["table"])
    if not column.levels and not any(isinstance(value, str) for value in wanted):
        return _logical(np.isin(column.values, np.array(wanted, dtype=float)), column.values)
    column = as_factor(column)
    labels = arguments.labels("table")
    _require_levels(arguments, arguments["x"], column, labels)
    arguments.learn_labels([])
    return Column(look_up(column, [label in labels for label in level_labels(column)]), "logical")


def ifelse(arguments: Arguments) -> Column:
    """Numbers, logicals, or text, whose levels are sorted."""
    test = arguments.numbers("test")
    yes = arguments.column("yes")
    no = arguments.column("no")
    if (yes.levels or no.levels) and _are_days(yes) and _are_days(no):
        return Column(_chosen(test, arguments.numbers("yes"), arguments.numbers("no")))
    if yes.levels or no.levels:
        if not (yes.levels and no.levels):
            raise arguments.error("one branch gives numbers and the other categories. Make them alike.")
        labels = sorted({*level_labels(yes), *level_labels(no)}, key=collation_key)
        return Column(_chosen(test, positions_in(yes, labels), positions_in(no, labels)), "text", tuple(labels))
    if yes.kind == no.kind == "logical":
        return Column(_chosen(test, yes.values, no.values), "logical")
    return Column(_chosen(test, yes.values, no.values))


def _chosen(test: Floats, yes: Floats, no: Floats) -> Floats:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))

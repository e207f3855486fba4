"""The terms `x:period(...)` of a model: which are allowed, and when each of their columns acts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from mami.design.expression import Call, Expression, deparse, is_call
from mami.design.terms import FullModel, Term
from mami.design.transform import Evaluator
from mami.design.transform.arguments import Arguments
from mami.design.transform.period import later_periods
from mami.errors import MamiError
from mami.families.family import Capability
from mami.families.registry import families_that_can
from mami.inputs.table import Column

_Item = TypeVar("_Item")
_ALWAYS = (-np.inf, np.inf)
_USAGE = "Write x + x:period(180, 360)."

# For each term and each of its columns, the level or column of each variable that it multiplies.
Cells = Sequence[Sequence[tuple[int, ...]]]


def _periods_in(expression: Expression) -> Iterator[Call]:
    if isinstance(expression, Call):
        if expression.function == "period":
            yield expression
        for operand in expression.operands:
            yield from _periods_in(operand)


def _position(term: Term) -> int | None:
    """That of `period()` among the term's variables."""
    return next((index for index, variable in enumerate(term.variables) if is_call(variable, "period")), None)


def _without(values: tuple[_Item, ...], position: int) -> tuple[_Item, ...]:
    return values[:position] + values[position + 1 :]


def with_periods(model: FullModel) -> FullModel:
    """The checked model, in which the baseline hazard has absorbed each bare `period()`."""
    expressions = [*model.variables, *model.offsets, *model.outcomes]
    periods = list(dict.fromkeys(call for expression in expressions for call in _periods_in(expression)))
    if not periods:
        return model
    if not model.family_record.can(Capability.PERIODS):
        able = " or ".join(map(repr, families_that_can(Capability.PERIODS)))
        raise MamiError(f"period() cuts the follow-up of a hazard model, and needs model={able}, not {model.family!r}.")
    for expression in expressions:
        if any(_periods_in(expression)) and not (is_call(expression, "period") and expression in model.variables):
            raise MamiError(f"{deparse(expression)[:200]}: period() can only be part of an interaction. {_USAGE}")
    bare = tuple(Term((call,)) for call in periods)
    model = replace(model, terms=tuple(term for term in model.terms if term not in bare), absorbed=bare)
    for call in periods:
        if call not in model.variables:
            raise MamiError(f"{deparse(call)} alone is part of the baseline hazard, and has no coefficient. {_USAGE}")
    _check_terms(model)
    return model


def _check_terms(model: FullModel) -> None:
    present = {frozenset(term.variables) for term in model.terms}
    changing = set()
    for term in model.terms:
        position = _position(term)
        if position is None:
            continue
        rest = _without(term.variables, position)
        label = ":".join(map(deparse, term.variables))
        effect = ":".join(map(deparse, rest))
        if _position(Term(rest)) is not None or frozenset(rest) in changing:
            raise MamiError(f"{label} cuts the follow-up of one effect twice. Give all its times in one period().")
        if frozenset(rest) not in present:
            raise MamiError(f"{label} is the change in the effect of {effect}, which is no term. Add {effect}.")
        changing.add(frozenset(rest))


def column_periods(model: FullModel, cells: Cells) -> tuple[tuple[float, float], ...]:
    """For each column, the (after, until] in which it acts; nothing in a model without periods."""
    found = []
    for term, own in zip(model.terms, cells, strict=True):
        position = _position(term)
        if position is None:
            found += [_ALWAYS] * len(own)
            continue
        call = term.variables[position]
        assert isinstance(call, Call)
        later = later_periods(Arguments(call, ("...",), Evaluator({"": Column(np.zeros(1))}, {})))
        found += [later[cell[position]] for cell in own]
    if all(period == _ALWAYS for period in found):
        return ()
    return tuple(found)


def first_period_columns(model: FullModel, cells: Cells) -> dict[int, int]:
    """For each column of a later period, the column whose effect it changes: their sum is that period's own effect.

    A spline's columns may have none, where its straight line is a term of its own.
    """
    columns = [(term.variables, cell) for term, own in zip(model.terms, cells, strict=True) for cell in own]
    index_of = {frozenset(zip(variables, cell, strict=True)): index for index, (variables, cell) in enumerate(columns)}
    found = {}
    for index, (variables, cell) in enumerate(columns):
        position = _position(Term(variables))
        if position is not None and not Term(variables).has_spline:
            rest = frozenset(_without(tuple(zip(variables, cell, strict=True)), position))
            if rest in index_of:
                found[index] = index_of[rest]
    return found

"""Computes the outcome's columns, and asks the family how to code and check them."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from mami.arrays import Floats
from mami.design.expression import Expression, names_in
from mami.design.terms import FullModel
from mami.design.transform import Basis, Evaluator, as_factor
from mami.design.transform.factors import UNKNOWN, labels_of_rows, positions_in, seen_levels
from mami.errors import MamiError, listing
from mami.families.outcome import DistinctValues
from mami.families.registry import FAMILIES
from mami.inputs.table import Column, level_label


@dataclass(frozen=True)
class EventCoding:
    """The labels of a two-valued outcome that is not simply 0 and 1."""

    no_event: str
    event: str


def outcome_name(outcome: Expression) -> str:
    return ", ".join(names_in(outcome))


def learn_outcome_levels(model: FullModel, evaluator: Evaluator) -> tuple[str, ...]:
    """The labels that are coded 0, 1, ...; none if the outcome's numbers are used as they are."""
    outcome = model.coded_outcome
    find_levels = model.family_record.outcome.levels
    if outcome is None or find_levels is None:
        return ()
    column = _one_column(outcome, evaluator)
    levels = seen_levels(as_factor(Column(column.values, levels=column.levels)))
    numbers = [float(level) for level in levels if isinstance(level, Real)]
    rise = len(numbers) == len(levels) and numbers == sorted(numbers)
    seen = DistinctValues(
        name=outcome_name(outcome),
        labels=tuple(map(level_label, levels)),
        is_factor=column.is_factor,
        is_ordered=column.kind == "ordered" or rise,
        cause=model.cause,
        censored=model.censored,
    )
    return find_levels(seen) or ()


def outcome_values(model: FullModel, levels: tuple[str, ...], evaluator: Evaluator) -> Floats:
    """(columns, rows), in the order written."""
    coded = model.family_record.outcome.coded_position(len(model.outcomes))
    rows = []
    for position, outcome in enumerate(model.outcomes):
        column = _one_column(outcome, evaluator)
        if levels and position == coded:
            rows.append(_codes(outcome, column, levels))
        elif column.levels:
            raise _not_numbers(model, outcome, column)
        else:
            rows.append(column.values)
    return np.array(rows)


def _one_column(outcome: Expression, evaluator: Evaluator) -> Column:
    column = evaluator.column(outcome)
    if isinstance(column, Basis):
        raise MamiError(f"The outcome made from {outcome_name(outcome)!r} has several columns. Give one.")
    return column


def _codes(outcome: Expression, column: Column, levels: tuple[str, ...]) -> Floats:
    if column.kind == "logical" and "TRUE" not in levels:
        column = Column(column.values)
    column = as_factor(column)
    codes = positions_in(column, levels)
    unknown = labels_of_rows(column, codes == UNKNOWN)
    if unknown:
        raise MamiError(
            f"The outcome {outcome_name(outcome)!r} has the value {listing(unknown, 3)}, but its levels are "
            f"{listing(levels)}. Recode it; if it was imputed, impute it as a category."
        )
    return codes


def _not_numbers(model: FullModel, outcome: Expression, column: Column) -> MamiError:
    able = [
        f"{name!r} ({family.outcome.kind})"
        for name, family in FAMILIES.items()
        if family.outcome.coded_position(1) == 0 and not family.quasi
    ]
    return MamiError(
        f"The outcome {outcome_name(outcome)!r} holds categories or text ({listing(column.levels, 4)}), but "
        f"model={model.family!r} needs numbers here. Convert it, or for categories use model={' or '.join(able)}."
    )

"""Outcomes: which values each family takes, and which level is the event."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Floats
from mami.design.expression import Expression, names_in
from mami.design.terms import FullModel
from mami.design.transform import Evaluator, as_factor
from mami.errors import MamiError, counted, listing
from mami.inputs.table import level_label


@dataclass(frozen=True)
class EventCoding:
    """The labels of a two-valued outcome that is not simply 0 and 1."""

    no_event: str
    event: str


def learn_event_coding(model: FullModel, evaluator: Evaluator) -> EventCoding | None:
    """As in R, a factor's second level is the event, and so is 2 where Cox events are 1 and 2."""
    if model.family not in ("binomial", "cox"):
        return None
    column = evaluator.column(model.outcomes[-1])
    seen = np.unique(column.values[~np.isnan(column.values)])
    if column.is_factor:
        levels = [level_label(column.levels[int(code)]) for code in seen]
        if len(levels) != 2:
            raise MamiError(
                f"The event {outcome_name(model.outcomes[-1])!r} needs two levels, but has {len(levels)}: "
                f"{listing(levels)}. Recode it as 0 and 1."
            )
        return EventCoding(*levels)
    return EventCoding("1", "2") if model.family == "cox" and seen.tolist() in ([1, 2], [2]) else None


def outcome_name(outcome: Expression) -> str:
    return ", ".join(names_in(outcome))


def outcome_values(model: FullModel, coding: EventCoding | None, evaluator: Evaluator) -> Floats:
    """One row for each outcome; for Cox, time and event."""
    rows = []
    for outcome in model.outcomes:
        column = evaluator.column(outcome)
        if coding is not None and outcome is model.outcomes[-1]:
            column = as_factor(column)
            value = {coding.no_event: 0.0, coding.event: 1.0}
            lookup = np.array([*(value.get(level_label(level), -1.0) for level in column.levels), np.nan])
            rows.append(lookup[np.nan_to_num(column.values, nan=-1).astype(np.int64)])
        elif column.levels:
            raise MamiError(
                f"The outcome {outcome_name(outcome)!r} holds categories or text ({listing(column.levels, 4)}), "
                f"but model={model.family!r} needs numbers here. Convert it, or for two levels use model='binomial'."
            )
        else:
            rows.append(evaluator.numbers(outcome))
    return np.array(rows)


def check_outcome(model: FullModel, values: Floats) -> None:
    """Refuse values that the family cannot have produced, and outcomes that say nothing."""

    def require(index: int, valid: Flags, needs: str, advice: str) -> None:
        if not valid.all():
            examples = listing(map(level_label, np.unique(values[index][~valid])[:3]))
            raise MamiError(
                f"model={model.family!r} needs {needs}, but {outcome_name(model.outcomes[index])!r} has other values "
                f"in {counted(int((~valid).sum()), 'row')}, such as {examples}. {advice}"
            )

    for index, row in enumerate(values):
        require(index, np.isfinite(row), "finite outcomes", "Correct or remove those rows.")
    last = values[-1]
    imputing = "If it was imputed, impute it as a category."
    if model.family == "binomial":
        require(0, (last == 0) | (last == 1), "0 and 1", f"Recode it, or make it a factor of two levels. {imputing}")
    elif model.family == "poisson":
        require(0, (last >= 0) & (last == np.round(last)), "counts", "For a rate, give the count and an offset.")
    elif model.family == "cox":
        require(1, (last == 0) | (last == 1), "events of 0 and 1 (or 1 and 2)", f"Give time first. {imputing}")
        require(0, values[0] >= 0, "times of at least 0", "Correct them; if imputed, use logs= or bounds=.")
    for outcome, row in zip(model.outcomes, values, strict=True):
        if model.family == "cox" and not last.any():
            raise MamiError(f"{outcome_name(model.outcomes[1])!r} has no event. Code events as 1, censoring as 0.")
        if model.family != "cox" and row.min() == row.max() and not (model.family == "poisson" and row[0] > 0):
            raise MamiError(f"The outcome {outcome_name(outcome)!r} is {row[0] + 0:g} in every row. It must vary.")

"""Survival outcomes: right-censored times, times without censoring, and start-stop rows."""

import numpy as np

from mami.arrays import Floats
from mami.errors import MamiError, counted
from mami.families.cox.risk_sets import EVENT, START, TIME, time_tolerance
from mami.families.outcome import IF_IMPUTED, DistinctValues, Form, Outcome, OutcomeColumns, two_levels


def _event_levels(seen: DistinctValues) -> tuple[str, ...] | None:
    """As in R, 2 is the event where the numbers are 1 and 2."""
    if not seen.is_factor and seen.labels in (("1", "2"), ("2",)):
        return ("1", "2")
    return two_levels(seen)


def _arrange(values: Floats) -> Floats:
    """Time, event and any start, in that order."""
    if len(values) == 1:
        return np.array([values[0], np.ones_like(values[0])])
    if len(values) == 3:
        return values[[1, 2, 0]]
    return values


def _check(written: OutcomeColumns) -> None:
    last = len(written.values) - 1
    if last > 0:
        event = written.values[last]
        advice = f"Give the event last. {IF_IMPUTED}"
        written.require(last, (event == 0) | (event == 1), "events of 0 and 1 (or 1 and 2)", advice)
    if last == 2:
        _check_intervals(written)
    else:
        advice = "Correct them; if imputed, use logs= or bounds=."
        written.require(0, written.values[0] >= 0, "times of at least 0", advice)
    if not _arrange(written.values)[EVENT].any():
        raise MamiError(f"{written.names[last]!r} has no event. Code events as 1, censoring as 0.")


def _check_intervals(written: OutcomeColumns) -> None:
    start, stop = _arrange(written.values)[[START, TIME]]
    empty = np.flatnonzero(stop <= start)
    if len(empty):
        first = empty[0]
        raise MamiError(
            f"The stop time {written.names[1]!r} is not after the start {written.names[0]!r} in "
            f"{counted(len(empty), 'row')}, first in row {written.row_numbers[first]} "
            f"({start[first]:g} to {stop[first]:g}). Correct those times, or remove the rows."
        )
    if written.groups is None:
        return
    keys = [start, written.groups]
    if written.strata is not None:  # a person may be at risk of several kinds of event at once, one a stratum
        keys.append(written.strata)
    order = np.lexsort(keys)
    earlier = order[:-1]
    later = order[1:]
    overlapping = start[later] < stop[earlier] - time_tolerance(stop)
    for key in keys[1:]:
        overlapping &= key[later] == key[earlier]
    if overlapping.any():
        first = np.flatnonzero(overlapping)[np.argmin(later[overlapping])]
        one, other = written.row_numbers[[earlier[first], later[first]]]
        raise MamiError(
            f"Rows of one person ({written.group_name!r}) overlap in time, first row {other}, whose "
            f"{written.names[0]!r} ({start[later[first]]:g}) is before the {written.names[1]!r} of row {one} "
            f"({stop[earlier[first]]:g}). Correct the times. If id names clusters of people, add robust=True."
        )


SURVIVAL = Outcome(
    kind="survival",
    forms=(
        Form(("time", "event"), function="Surv"),
        Form(("start", "time", "event"), function="Surv"),
        Form(("time",), function="Surv", only_in_formula=True),
    ),
    check_values=_check,
    coded_role="event",
    levels=_event_levels,
    arrange=_arrange,
)

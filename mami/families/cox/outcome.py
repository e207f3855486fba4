"""Survival outcomes: right-censored times, times without censoring, start-stop rows, and competing causes."""

from dataclasses import replace

import numpy as np

from mami.arrays import Floats
from mami.errors import MamiError, counted, listing
from mami.families.cox.periods import period_label
from mami.families.cox.risk_sets import CAUSE, COMPETING, EVENT, START, TIME, time_tolerance
from mami.families.observations import Observations
from mami.families.outcome import IF_IMPUTED, DistinctValues, Form, Outcome, OutcomeColumns, two_levels

_MOST_CAUSES = 20


def _event_levels(seen: DistinctValues) -> tuple[str, ...] | None:
    """The labels of censoring, of the event, and of any competing causes.

    As in R, 2 is the event where the numbers are 1 and 2.
    """
    if seen.cause is not None:
        return _cause_levels(seen, seen.cause)
    if len(seen.labels) > 2 and _are_codes(seen):
        raise MamiError(
            f"The event {seen.name!r} has {len(seen.labels)} values: {listing(seen.labels)}. If they are competing "
            "risks, name the one to study with cause=, and the one that is censoring with censored=, unless that is "
            "0. model='cox' then gives cause-specific hazards, and model='finegray' subdistribution hazards; to count "
            "a competing event as censored would overstate the risks. For one combined endpoint, recode it as 0 and 1."
        )
    if seen.censored is not None:
        _check_occurs(seen, "censored", seen.censored)
        return two_levels(replace(seen, is_factor=True, labels=tuple(dict.fromkeys([seen.censored, *seen.labels]))))
    if not seen.is_factor and seen.labels in (("1", "2"), ("2",)):
        return ("1", "2")
    return two_levels(seen)


def _are_codes(seen: DistinctValues) -> bool:
    are_whole = seen.is_factor or all(label.lstrip("-").isdigit() for label in seen.labels)
    return are_whole and len(seen.labels) <= _MOST_CAUSES + 1


def _cause_levels(seen: DistinctValues, cause: str) -> tuple[str, ...]:
    if not _are_codes(seen):
        raise MamiError(
            f"The event {seen.name!r} holds {listing(seen.labels, 5)}, which are not the codes of at most "
            f"{_MOST_CAUSES} causes. Give the event last, and merge rare causes. {IF_IMPUTED}"
        )
    if seen.censored is None and seen.is_factor:
        raise MamiError(
            f"The event {seen.name!r} has the levels {listing(seen.labels)}. Name the one that means no event with "
            "censored=; or if nobody is censored, number the causes from 1."
        )
    censored = "0" if seen.censored is None else seen.censored
    if cause == censored:
        raise MamiError(f"cause={cause!r} is the value of {seen.name!r} that means censoring. Name one of the causes.")
    if censored != "0":
        _check_occurs(seen, "censored", censored)
    _check_occurs(seen, "cause", cause)
    return tuple(dict.fromkeys([censored, cause, *seen.labels]))


def _check_occurs(seen: DistinctValues, argument: str, label: str) -> None:
    if label not in seen.labels:
        raise MamiError(
            f"{argument}={label!r} does not occur in {seen.name!r}, whose analysed rows hold {listing(seen.labels)}. "
            "Name one of those."
        )


def as_cause(outcomes: Floats, code: int) -> Floats:
    """The outcomes with this cause as the event, and every other as censoring."""
    recoded = outcomes.copy()
    recoded[EVENT] = outcomes[EVENT] == code
    return recoded


def competing_outcomes(observed: Observations) -> list[Floats]:
    """For each competing cause, the outcomes of its own hazard."""
    codes = range(COMPETING, len(observed.specification.causes) + 1)
    return [as_cause(observed.outcomes, code) for code in codes]


def _arrange(values: Floats) -> Floats:
    """Time, event and any start, in that order."""
    if len(values) == 1:
        return np.array([values[0], np.ones_like(values[0])])
    if len(values) == 3:
        return values[[1, 2, 0]]
    return values


def _check(written: OutcomeColumns) -> None:
    last = len(written.values) - 1
    if last > 0 and not written.levels:
        event = written.values[last]
        advice = f"Give the event last. {IF_IMPUTED}"
        written.require(last, (event == 0) | (event == 1), "events of 0 and 1 (or 1 and 2)", advice)
    if last == 2:
        _check_intervals(written)
    else:
        advice = "Correct them; if imputed, use logs= or bounds=."
        written.require(0, written.values[0] >= 0, "times of at least 0", advice)
    outcomes = _arrange(written.values)
    event_times = outcomes[TIME][outcomes[EVENT] == CAUSE]
    if len(event_times):
        _check_periods(written, event_times)
    elif len(written.levels) > COMPETING:
        raise MamiError(f"{written.names[last]!r} has no event of the cause {written.levels[CAUSE]!r}. Check cause=.")
    else:
        raise MamiError(f"{written.names[last]!r} has no event. Code events as 1, censoring as 0.")


def _check_periods(written: OutcomeColumns, event_times: Floats) -> None:
    later = sorted({period for period in written.periods if period[0] > -np.inf})
    if not later:
        return
    for after, until in [(-np.inf, later[0][0]), *later]:
        if not ((event_times > after) & (event_times <= until)).any():
            time = written.names[max(len(written.names) - 2, 0)]
            raise MamiError(
                f"No event falls into the period {period_label(after, until)} of {time!r}, so it has no hazard ratio. "
                f"The events run from {event_times.min():g} to {event_times.max():g}: move or remove that time in "
                "period()."
            )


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

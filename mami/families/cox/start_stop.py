"""Sums over risk sets that rows also leave: a row is at risk for start < t <= stop.

Subtracting those who have left would lose every digit where their risk dwarfs the others'. So nothing is subtracted.
A row is at risk at a run of event times, a to b. At the level where a and b first fall into different halves of a
block of times, the run is the end of one half and the start of the next. The row is added to those two cells of that
level, and running sums towards the block's middle spread it: n + T log T additions for T times.

The run of a row with an event leaves out its own time, where Efron's rule gives it a share.
"""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.cox.partial import (
    BEFORE,
    CLOSE_RANKS,
    CLOSE_RANKS_AT,
    FIRST_CELL,
    LARGEST_ETA,
    LAST_CELL,
    NEGLIGIBLE,
    ROW_SUMS,
    ROW_SUMS_AT,
    SET_SUMS,
    SET_SUMS_AT,
    SHARE,
    THROUGH,
    TIME_COUNT,
    TIME_NUMBER,
    TOTAL,
    set_sums_at,
)
from mami.families.cox.risk_sets import START, TIME, RiskSets, time_tolerance
from mami.families.observations import Observations
from mami.numerics.compiled import address_of, inner_kernel, kernel
from mami.numerics.likelihood import Data
from mami.numerics.vector import exp_into

_DWARFED = 0.8 * NEGLIGIBLE  # an event this far below its risk set's total may lie below a narrowed gap
_NO_CELL = -1  # the last of data.state, which belongs to no time


def with_entry_times(data: Data, observed: Observations, sets: RiskSets) -> Data:
    """The data with sums that honour each row's start. Its `state` holds the cells by level, then totals by time."""
    ends, time_numbers = np.unique(sets.through, return_inverse=True)
    first, last = _runs(observed, sets, ends)
    levels = max(int(len(ends) - 1).bit_length(), 1)
    width = 2**levels
    level = np.maximum(np.frexp(first ^ last)[1] - 1, 0)
    index = np.zeros((LAST_CELL + 1, len(sets.rows)), dtype=np.int64)
    index[: THROUGH + 1, : len(time_numbers)] = data.index
    index[TIME_NUMBER, : len(time_numbers)] = time_numbers
    index[FIRST_CELL] = np.where(first <= last, level * width + first, _NO_CELL)
    index[LAST_CELL] = np.where(first < last, level * width + last, _NO_CELL)
    settings = data.settings.copy()
    settings[SET_SUMS_AT] = address_of(_risk_set_sums, SET_SUMS, lean=True)
    settings[ROW_SUMS_AT] = address_of(_sums_while_at_risk, ROW_SUMS, lean=True)
    settings[CLOSE_RANKS_AT] = address_of(close_ranks, CLOSE_RANKS)
    settings[TIME_COUNT] = width
    return data._replace(index=index, settings=settings, state=np.zeros((levels + 1) * width + 1))


def _runs(observed: Observations, sets: RiskSets, ends: Ints) -> tuple[Ints, Ints]:
    """Each sorted row's first and last event time, which are numbered by stratum and falling time."""
    rows = sets.rows
    time = observed.outcomes[TIME]
    first = np.searchsorted(ends, np.arange(len(rows))) + sets.is_event
    distinct = np.unique(time[rows[ends]])
    # Each stratum has its own range of keys, so one sorted search serves them all.
    keys_a_stratum = len(distinct) + 1
    stratum_keys = np.repeat(np.arange(len(sets.starts) - 1), np.diff(sets.starts)) * keys_a_stratum
    keys = stratum_keys[ends] - np.searchsorted(distinct, time[rows[ends]])
    passed = np.searchsorted(distinct, observed.outcomes[START, rows] + time_tolerance(time), side="right")
    last = np.searchsorted(keys, stratum_keys - passed, side="right") - 1
    last[sets.starts[:-1]] = -1
    return first, last


@inner_kernel
def _spread(cells: Floats, half: int, inwards: bool) -> None:
    """Running sums within each half block: towards the block's middle, or away from it."""
    for middle in range(half, len(cells), 2 * half):
        left = 0.0
        right = 0.0
        for step in range(half):
            distance = step
            if inwards:
                distance = half - 1 - step
            left += cells[middle - 1 - distance]
            right += cells[middle + distance]
            cells[middle - 1 - distance] = left
            cells[middle + distance] = right


def _risk_set_sums(data: Data, a: Floats, b: Floats, out: Floats) -> None:
    cells = data.state
    width = data.settings[TIME_COUNT]
    levels = len(cells) // width - 1
    by_time = cells[levels * width : -1]
    for cell in range(len(cells)):
        cells[cell] = 0.0
    for i in range(len(data.y)):
        cells[data.index[FIRST_CELL, i]] += a[i] * b[i]
        cells[data.index[LAST_CELL, i]] += a[i] * b[i]
    for level in range(levels):
        row = cells[level * width : (level + 1) * width]
        _spread(row, 1 << level, True)
        for time in range(width):
            by_time[time] += row[time]
    last_time = -1
    tied = 0.0
    for event in range(len(out)):
        time = data.index[TIME_NUMBER, event]
        if time != last_time:
            last_time = time
            tied = 0.0
            for i in range(data.index[BEFORE, event] + 1, data.index[THROUGH, event] + 1):
                tied += a[i] * b[i]
        out[event] = by_time[time] + (1.0 - data.table[SHARE, event]) * tied


def _sums_while_at_risk(data: Data, by_event: Floats, out: Floats) -> None:
    cells = data.state
    width = data.settings[TIME_COUNT]
    levels = len(cells) // width - 1
    by_time = cells[levels * width : -1]
    cells[_NO_CELL] = 0.0
    for time in range(width):
        by_time[time] = 0.0
    for event in range(len(by_event)):
        by_time[data.index[TIME_NUMBER, event]] += by_event[event]
    for level in range(levels):
        row = cells[level * width : (level + 1) * width]
        for time in range(width):
            row[time] = by_time[time]
        _spread(row, 1 << level, False)
    for i in range(len(data.y)):
        out[i] = cells[data.index[FIRST_CELL, i]] + cells[data.index[LAST_CELL, i]]
    event = 0
    while event < len(by_event):
        before = data.index[BEFORE, event]
        tied = data.index[THROUGH, event] - before
        at_own_time = 0.0
        for tie in range(event, event + tied):
            at_own_time += (1.0 - data.table[SHARE, tie]) * by_event[tie]
        for i in range(before + 1, before + tied + 1):
            out[i] += at_own_time
        event += tied


def close_ranks(data: Data, eta: Floats) -> bool:
    """Bring outlying linear predictors within range, by narrowing each wide gap between their values.

    That changes no risk set's likelihood, unless an event lies below such a gap in its own. Returns whether it worked.
    """
    lowest = math.inf
    for i in range(len(eta)):
        if not abs(eta[i]) < math.inf:
            return False
        lowest = min(lowest, eta[i])
    narrowed = np.zeros(len(eta))
    level = -LARGEST_ETA  # where `reached` goes
    reached = lowest
    passed = -math.inf
    while level < LARGEST_ETA:
        within = reached
        beyond = math.inf
        for i in range(len(eta)):
            if eta[i] > reached + NEGLIGIBLE:
                beyond = min(beyond, eta[i])
            elif eta[i] > passed:
                within = max(within, eta[i])
                narrowed[i] = level + (eta[i] - reached)
        if beyond == math.inf:
            return _take_if_unchanged(data, narrowed, eta)
        level += within - reached + min(beyond - within, NEGLIGIBLE)
        passed = within
        reached = beyond
    return False


@kernel
def _take_if_unchanged(data: Data, narrowed: Floats, eta: Floats) -> bool:
    relative = np.zeros(len(eta))
    exp_into(narrowed, relative)
    totals = data.table[TOTAL]
    set_sums_at(data.settings[SET_SUMS_AT], data, relative, data.weights, totals)
    for event in range(len(totals)):
        row = data.index[BEFORE, event] + 1
        if event == 0 or data.index[BEFORE, event] != data.index[BEFORE, event - 1]:
            for i in range(row, data.index[THROUGH, event] + 1):
                if narrowed[i] < math.log(totals[event]) - _DWARFED:
                    return False
    for i in range(len(eta)):
        eta[i] = narrowed[i]
    return True

"""Sorts survival data once, so that every risk set is a run of rows from the start of its stratum."""

import threading
from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.families.cox.periods import period_cuts, split_follow_up
from mami.families.observations import Observations
from mami.numerics.compiled import lean_kernel

# Rows of a design's outcomes. Only start-stop data have the last.
TIME, EVENT, START = range(3)
# Codes of the event: the cause that is studied, and from COMPETING on, the others.
CENSORED, CAUSE, COMPETING = range(3)
# Times this close, as a share of their spread, differ only by rounding and are tied, as in R's survival.
_SAME_TIME = 1.5e-8
_MOST_ROWS_REMEMBERED = 100_000
_latest = threading.local()


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskSets:
    """Rows by stratum and falling time, the events of one time after its censored rows.

    Each stratum opens with a padding row, whose entry in `rows` is -1; rows that end before its first event are left
    out. Event e's risk set is all of its stratum up to row `through[e]`, less the share `share[e]` of the tied events,
    which follow row `before[e]`. That is Efron's rule; Breslow's has shares of 0.

    Each period of follow-up is a stratum of its own, so that one of the observations' `rows` may come several times.
    With `subdistribution`, early rows are kept too, since those with a competing event stay at risk after it.
    """

    rows: Ints
    period: Ints
    is_event: Flags
    starts: Ints
    before: Ints
    through: Ints
    share: Floats
    mean_weight: Floats
    subdistribution: bool

    def sorted(self, values: Floats) -> Floats:
        """Values by row (the last axis) in this order, 0 in the padding."""
        ordered = values.take(self.rows, axis=-1)
        ordered[..., self.starts[:-1]] = 0
        return ordered

    def in_own_period(self, values: Floats) -> Floats:
        """As `sorted`, from values by period and row."""
        return np.where(self.rows < 0, 0.0, values[self.period, self.rows])


def time_tolerance(time: Floats) -> float:
    return _SAME_TIME * float(time.mean() - time.min())


def tied_times(time: Floats) -> Floats:
    """The times, with those that differ only by rounding set to their least."""
    distinct, position = np.unique(time, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > time_tolerance(time)
    return distinct[is_new][np.cumsum(is_new) - 1][position]


def strata_of(observed: Observations) -> Ints:
    if observed.strata is None:
        return np.zeros(observed.n, dtype=np.int64)
    return observed.strata


def risk_sets(observed: Observations, breslow: bool, subdistribution: bool = False) -> RiskSets:
    """Who is at risk at each event of the cause that is studied.

    Imputations mostly share their outcome, so each thread remembers its latest answer. Callers must not change it.
    """
    if observed.n > _MOST_ROWS_REMEMBERED:
        return _sorted_anew(observed, breslow, subdistribution)
    arrays = (observed.outcomes[:START], observed.weights, strata_of(observed))
    key = (breslow, subdistribution, observed.specification.periods, *(array.tobytes() for array in arrays))
    if getattr(_latest, "key", None) != key:
        _latest.sets = _sorted_anew(observed, breslow, subdistribution)
        _latest.key = key
    return _latest.sets


def _sorted_anew(observed: Observations, breslow: bool, subdistribution: bool) -> RiskSets:
    time = observed.outcomes[TIME]
    tolerance = time_tolerance(time)
    event = observed.outcomes[EVENT] == CAUSE
    weights = observed.weights
    strata = strata_of(observed)
    source = np.arange(observed.n)
    period = np.zeros(observed.n, dtype=np.int64)
    cuts = period_cuts(observed.specification)
    if len(cuts):
        stays = subdistribution & (observed.outcomes[EVENT] >= COMPETING)
        source, period, time, event, strata = split_follow_up(tied_times(time), event, strata, cuts, stays)
        weights = weights[source]
    order = np.argsort(-time)
    most_strata = int(strata.max()) + 1
    if most_strata > 1:
        order = order[np.argsort(strata[order], kind="stable")]
    rows = np.empty(len(time) + most_strata, dtype=np.int64)
    starts = np.empty(most_strata + 1, dtype=np.int64)
    index = np.empty((2, np.count_nonzero(event)), dtype=np.int64)
    table = np.empty(index.shape)
    count = _arrange(order, time, event, weights, strata, tolerance, subdistribution, rows, starts, index, table)
    if breslow:
        table[0] = 0.0
    rows = rows[: starts[count]]
    is_row = rows >= 0
    return RiskSets(
        rows=np.where(is_row, source[rows], -1),
        period=period[rows],
        is_event=event[rows] & is_row,
        starts=starts[: count + 1],
        before=index[0],
        through=index[1],
        share=table[0],
        mean_weight=table[1],
        subdistribution=subdistribution,
    )


@lean_kernel
def _arrange(
    order: Ints,
    time: Floats,
    event: Flags,
    weights: Floats,
    strata: Ints,
    tolerance: float,
    keeps_all: bool,
    rows: Ints,
    starts: Ints,
    index: Ints,
    table: Floats,
) -> int:
    """Fill the last four arrays, and count the strata that have events.

    `index` gets `before` and `through`, and `table` the shares and mean weights, both (2, events).
    """
    count = 0
    filled = 0
    needed = 0  # rows up to the latest event placed
    events = 0
    low = 0
    while low < len(order):
        stratum = strata[order[low]]
        if low == 0 or stratum != strata[order[low - 1]]:
            starts[count] = needed
            rows[needed] = -1
            filled = needed + 1
            counted = False
        high = low + 1
        while high < len(order) and strata[order[high]] == stratum:
            if time[order[high - 1]] - time[order[high]] > tolerance:
                break
            high += 1
        for row in order[low:high]:
            if not event[row]:
                rows[filled] = row
                filled += 1
        before = filled - 1
        weight = 0.0
        for row in order[low:high]:
            if event[row]:
                rows[filled] = row
                weight += weights[row]
                filled += 1
        tied = filled - 1 - before
        for tie in range(tied):
            index[0, events] = before
            index[1, events] = filled - 1
            table[0, events] = tie / tied
            table[1, events] = weight / tied
            events += 1
        if tied:
            count += not counted
            counted = True
        if tied or (counted and keeps_all):
            needed = filled
        low = high
    starts[count] = needed
    return count

"""Sorts survival data once, so that every risk set is a run of rows from the start of its stratum."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.observations import Observations
from mami.numerics.compiled import lean_kernel

# Rows of a design's outcomes. Only start-stop data have the last.
TIME, EVENT, START = range(3)
# Times this close, as a share of their spread, differ only by rounding and are tied, as in R's survival.
_SAME_TIME = 1.5e-8


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskSets:
    """Rows by stratum and falling time, the events of one time after its censored rows.

    Each stratum opens with a padding row, whose entry in `rows` is -1; rows that end before its first event are left
    out. Event e's risk set is all of its stratum up to row `through[e]`, less the share `share[e]` of the tied events,
    which follow row `before[e]`. That is Efron's rule; Breslow's has shares of 0.
    """

    rows: Ints
    starts: Ints
    before: Ints
    through: Ints
    share: Floats
    mean_weight: Floats

    def sorted(self, values: Floats) -> Floats:
        """Values by row (the last axis) in this order, 0 in the padding."""
        ordered = values.take(self.rows, axis=-1)
        ordered[..., self.starts[:-1]] = 0
        return ordered


def time_tolerance(time: Floats) -> float:
    return _SAME_TIME * float(time.mean() - time.min())


def strata_of(observed: Observations) -> Ints:
    if observed.strata is None:
        return np.zeros(observed.n, dtype=np.int64)
    return observed.strata


def risk_sets(observed: Observations, breslow: bool) -> RiskSets:
    time = observed.outcomes[TIME]
    event = observed.outcomes[EVENT]
    strata = strata_of(observed)
    order = np.argsort(-time)
    if observed.strata is not None:
        order = order[np.argsort(strata[order], kind="stable")]
    most_strata = int(strata.max()) + 1
    rows = np.empty(observed.n + most_strata, dtype=np.int64)
    starts = np.empty(most_strata + 1, dtype=np.int64)
    index = np.empty((2, int(event.sum())), dtype=np.int64)
    table = np.empty(index.shape)
    count = _arrange(order, time, event, observed.weights, strata, time_tolerance(time), rows, starts, index, table)
    if breslow:
        table[0] = 0.0
    return RiskSets(
        rows=rows[: starts[count]],
        starts=starts[: count + 1],
        before=index[0],
        through=index[1],
        share=table[0],
        mean_weight=table[1],
    )


@lean_kernel
def _arrange(
    order: Ints,
    time: Floats,
    event: Floats,
    weights: Floats,
    strata: Ints,
    tolerance: float,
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
            if event[row] == 0:
                rows[filled] = row
                filled += 1
        before = filled - 1
        weight = 0.0
        for row in order[low:high]:
            if event[row] != 0:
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
            needed = filled
        low = high
    starts[count] = needed
    return count

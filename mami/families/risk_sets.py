"""Sorts survival data once, so that every risk set is a run of rows from the start of its stratum."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.numerics.compiled import lean_kernel

# Times this close, as a share of their spread, differ only by rounding and are tied, as in R's survival.
_SAME_TIME = 1.5e-8


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Rows by stratum and falling time, the events of one time after its censored rows.

    Each stratum opens with a padding row, whose entry in `rows` is -1; rows at risk at no event are left out.
    Event e's risk set is all of its stratum up to row `through[e]`, less the share `share[e]` of the tied events,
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


def risk_sets(design: Design, breslow: bool) -> RiskSets:
    strata = np.zeros(design.n, dtype=np.int64) if design.strata is None else design.strata
    order = np.argsort(-design.y)
    if design.strata is not None:
        order = order[np.argsort(strata[order], kind="stable")]
    events, most_strata = int(design.event.sum()), int(strata.max()) + 1
    rows, starts = np.empty(design.n + most_strata, dtype=np.int64), np.empty(most_strata + 1, dtype=np.int64)
    index, table = np.empty((2, events), dtype=np.int64), np.empty((2, events))
    tolerance = _SAME_TIME * (design.y.mean() - design.y.min())
    count = _arrange(order, design.y, design.event, design.weights, strata, tolerance, rows, starts, index, table)
    if breslow:
        table[0] = 0.0
    return RiskSets(rows[: starts[count]], starts[: count + 1], index[0], index[1], table[0], table[1])


@lean_kernel
def _arrange(
    order: Ints, time: Floats, event: Floats, weights: Floats, strata: Ints, tolerance: float,
    rows: Ints, starts: Ints, index: Ints, table: Floats,
) -> int:  # fmt: skip
    """Fill the last four arrays, and count the strata that have events."""
    count = filled = needed = events = low = 0
    while low < len(order):
        if low == 0 or strata[order[low]] != strata[order[low - 1]]:
            starts[count], rows[needed], filled = needed, -1, needed + 1
            opened = False
        high = low + 1
        while high < len(order) and strata[order[high]] == strata[order[low]]:
            if time[order[high - 1]] - time[order[high]] > tolerance:
                break
            high += 1
        for position in range(low, high):
            if event[order[position]] == 0:
                rows[filled] = order[position]
                filled += 1
        before, weight = filled - 1, 0.0
        for position in range(low, high):
            if event[order[position]] != 0:
                rows[filled] = order[position]
                weight += weights[order[position]]
                filled += 1
        tied = filled - 1 - before
        for tie in range(tied):
            index[0, events], index[1, events] = before, filled - 1
            table[0, events], table[1, events] = tie / tied, weight / tied
            events += 1
        if tied:
            count, opened, needed = count + (not opened), True, filled
        low = high
    starts[count] = needed
    return count

"""Effects that change between periods of follow-up.

A design keeps one row a person, and holds x in each column of `x:period(...)`. Such a column acts only in its period,
so a row has one linear predictor a period. The likelihood is that of R's `survSplit` at the same times.
"""

import itertools

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.families.observations import Specification


def period_cuts(specification: Specification) -> Floats:
    """The rising times at which some effect changes; none without periods."""
    return np.array(sorted({after for after, _ in specification.periods if after > -np.inf}))


def acting_columns(specification: Specification, width: int) -> Flags:
    """(periods, columns): whether a column is part of the linear predictor in a period."""
    if not specification.periods:
        return np.ones((1, width), dtype=bool)
    after, until = np.array(specification.periods).T
    ends = np.append(period_cuts(specification), np.inf)[:, None]
    return (ends > after) & (ends <= until)


def period_label(after: float, until: float) -> str:
    """As "(0,180]" and "(180,Inf)"."""
    low = "0" if after == -np.inf else f"{after:.10g}"
    if until == np.inf:
        return f"({low},Inf)"
    return f"({low},{until:.10g}]"


def period_labels(cuts: Floats) -> tuple[str, ...]:
    return tuple(itertools.starmap(period_label, itertools.pairwise([-np.inf, *cuts, np.inf])))


def split_follow_up(
    time: Floats, event: Flags, strata: Ints, cuts: Floats, stays: Flags
) -> tuple[Ints, Ints, Floats, Flags, Ints]:
    """An episode for each row and each period that it reaches: its row, period, time, event and stratum.

    Each period is a stratum of its own, so that the episodes need no start times. Rows that `stay` reach them all.
    """
    period, row = np.nonzero((time > np.append(-np.inf, cuts)[:, None]) | stays)
    end = np.append(cuts, np.inf)[period]
    time = time[row]
    return row, period, np.minimum(time, end), event[row] & (time <= end), strata[row] * (len(cuts) + 1) + period

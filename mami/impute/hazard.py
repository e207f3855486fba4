"""The Nelson-Aalen estimate of the cumulative hazard: H(t) = Σ over times s ≤ t of events(s) / at risk(s)."""

import numpy as np

from mami.arrays import Floats


def cumulative_hazard(time: Floats, event: Floats, start: Floats | None = None) -> Floats:
    """H(time) for each row, less H(start) if rows enter late. It is estimated from the rows that have an event code."""
    if start is None:
        start = np.full(time.size, -np.inf)
    timed = ~(np.isnan(time) | np.isnan(start))
    known = timed & ~np.isnan(event)
    times, events = np.unique(time[known & (event == 1)], return_counts=True)
    entered = np.searchsorted(np.sort(start[known]), times)
    left = np.searchsorted(np.sort(time[known]), times)
    hazard = np.concatenate([[0.0], np.cumsum(events / np.maximum(entered - left, events))])
    at_end = hazard[np.searchsorted(times, time, side="right")]
    at_start = hazard[np.searchsorted(times, start, side="right")]
    return np.where(timed, at_end - at_start, np.nan)

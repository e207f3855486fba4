"""Dates and durations from the counts of days or seconds that programs store."""

import numpy as np
import pandas as pd

from mami.arrays import Floats

SECONDS_A_DAY = 86400
_MOST_MILLISECONDS = 2.0**62


def to_durations(seconds: Floats) -> pd.Series:
    """To the millisecond, which reaches far beyond the year 9999; pandas' nanoseconds end in 2262."""
    known = np.abs(seconds) < _MOST_MILLISECONDS / 1000
    milliseconds = np.round(np.where(known, seconds, 0) * 1000).astype(np.int64)
    return pd.Series(np.where(known, milliseconds.astype("timedelta64[ms]"), np.timedelta64("NaT")))


def to_dates(seconds: Floats, origin: str) -> pd.Series:
    return pd.Series(np.datetime64(origin, "ms") + to_durations(seconds).to_numpy())

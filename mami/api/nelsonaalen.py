"""`nelsonaalen()`: the column that stands for a survival time when imputing."""

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.checks import accepts_dotted, column_name
from mami.errors import MamiError, counted, listing
from mami.impute.columns import is_incomplete, missing_count
from mami.impute.frames import checked_frame
from mami.impute.hazard import cumulative_hazard
from mami.inputs.table import Column, frame_names, level_label, to_table


@accepts_dotted
def nelsonaalen(data: pd.DataFrame, time: str | int, event: str | int) -> pd.Series:
    """The Nelson-Aalen cumulative hazard at each row's time: H(t) = Σ over s ≤ t of events(s) / at risk(s).

    Covariates of a Cox model are imputed better from this and the event than from the time (White and Royston 2009).
    `mami(imputer=...)` does so by itself.

    Parameters
    ----------
    data
        A data frame.
    time, event
        Columns, by name or by position counted from 1. Events are 1 beside 0, 2 beside 1, True, or a second level.

    Returns
    -------
    pandas.Series
        With the index of `data`.

    Examples
    --------
    >>> import mami
    >>> lung = mami.datasets.lung()
    >>> lung["hazard"] = mami.nelsonaalen(lung, "time", "status")
    """
    frame = checked_frame("data", data)
    names = frame_names(frame)
    time = column_name("time", time, names)
    event = column_name("event", event, names)
    if time == event:
        raise MamiError(f"time and event are both {time!r}. Give two columns.")
    table = to_table(frame.iloc[:, [names.index(time), names.index(event)]])
    for name, column in table.items():
        if is_incomplete(column):
            raise MamiError(
                f"{name!r} is missing in {counted(missing_count(column), 'row')}, but the hazard needs every time and "
                "event. Drop those rows."
            )
    times = table[time].values
    if table[time].levels or not np.isfinite(times).all() or times.min() < 0:
        raise MamiError(f"time: {time!r} must hold finite numbers of at least 0, such as days since the start.")
    return pd.Series(cumulative_hazard(times, _events(event, table[event])), index=frame.index, name="hazard")


def _events(name: str, column: Column) -> Floats:
    codes = np.unique(column.values)
    labels = [level_label(code) for code in codes]
    if column.levels:
        labels = [level_label(column.levels[int(code)]) for code in codes]
    if (column.is_factor and codes.size == 2) or labels in (["0", "1"], ["1", "2"], ["1"], ["2"]):
        return (column.values == codes[-1]).astype(np.float64)
    raise MamiError(
        f"event: {name!r} holds {listing(labels, 4)}. Code events as 1 and censoring as 0, with some events."
    )

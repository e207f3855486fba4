"""Outcomes and covariates that come apart, as vectors and matrices, joined into one table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mami.errors import MamiError, counted, listing
from mami.inputs.sources import one_frame
from mami.inputs.table import Table, frame_names, to_table


@dataclass(frozen=True, eq=False)
class Sample:
    """`table` holds the outcome and the covariates; `given` names the columns that an array of new data stands for."""

    table: Table
    rows: pd.Index
    given: tuple[str, ...]
    outcome: str
    notes: Sequence[str] = ()  # from reading a file


def as_frame(source: Any, argument: str, names: Sequence[str] | None = None) -> pd.DataFrame:
    """A frame as it is; an array with its columns called `names`, or else x1, x2, and so on."""
    if isinstance(source, pd.Series) and isinstance(source.name, str):
        return source.to_frame()
    listed = isinstance(source, list | tuple) and not any(isinstance(item, pd.DataFrame) for item in source)
    if not (listed or isinstance(source, np.ndarray | pd.Series)):
        return one_frame(source, argument)
    try:
        frame = pd.DataFrame(source).infer_objects()
    except (TypeError, ValueError) as error:
        raise MamiError(f"{argument} must be a data frame or a matrix with one row for each case.") from error
    if names is not None and len(names) != frame.shape[1]:
        raise MamiError(
            f"{argument} has {counted(frame.shape[1], 'column')}, but the fitted data had {len(names)}: "
            f"{listing(names)}. Give them all in that order, or a data frame."
        )
    labels = [f"x{j + 1}" for j in range(frame.shape[1])] if names is None else list(names)
    return one_frame(frame.set_axis(labels, axis=1), argument)


def joined(y: Any, x: Any, y_argument: str, x_argument: str) -> Sample:
    """Rows are matched by position."""
    frame = as_frame(x, x_argument)
    if isinstance(y, str) or np.ndim(y) == 0 or np.shape(y)[1:] not in ((), (1,)):
        found = repr(y) if np.ndim(y) == 0 else f"of shape {np.shape(y)}"
        raise MamiError(f"{y_argument} must be the outcome's values, one for each row, but is {found}.")
    outcome = pd.DataFrame(y).infer_objects()
    if len(outcome) != len(frame):
        raise MamiError(
            f"{y_argument} has {counted(len(outcome), 'value')}, but {x_argument} has {counted(len(frame), 'row')}."
        )
    labelled = all(isinstance(part, pd.Series | pd.DataFrame) for part in (y, x))
    if labelled and not outcome.index.equals(frame.index) and set(outcome.index) == set(frame.index):
        raise MamiError(
            f"{y_argument} and {x_argument} have the same row labels in different orders. Sort them alike, "
            f"or pass {y_argument}.to_numpy() to match them by position."
        )
    table, (column,) = to_table(frame), to_table(outcome).values()
    name = outcome.columns[0] if isinstance(outcome.columns[0], str) else "y"
    if name in table and np.array_equal(table[name].values, column.values):
        raise MamiError(f"{x_argument} holds the outcome {name!r} too. Drop that column from it.")
    while name in table:
        name += "'"
    return Sample({name: column} | table, frame.index, tuple(frame_names(frame)), name, frame.attrs.get("notes", ()))

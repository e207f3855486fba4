"""Outcomes and covariates that come apart, as vectors and matrices, joined into one table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mami.errors import MamiError, counted, listing
from mami.inputs.frames import as_pandas
from mami.inputs.sources import one_frame
from mami.inputs.table import Table, frame_names, to_table


@dataclass(frozen=True, eq=False)
class JoinedData:
    """The outcome and the covariates in one table.

    `given` names the columns that an array of new data stands for.
    """

    table: Table
    rows: pd.Index
    given: tuple[str, ...]
    outcome: str
    notes: Sequence[str] = ()  # from reading a file


def as_frame(source: Any, argument: str, names: Sequence[str] | None = None) -> pd.DataFrame:
    """A frame as it is; an array with its columns called `names`, or else x1, x2, and so on."""
    source = as_pandas(source)
    if isinstance(source, pd.Series) and isinstance(source.name, str):
        return source.to_frame()
    if not _is_array(source):
        return one_frame(source, argument)
    try:
        frame = pd.DataFrame(source).infer_objects()
    except (TypeError, ValueError) as error:
        raise MamiError(f"{argument} must be a data frame or a matrix with one row for each case.") from error
    if names is None:
        names = [f"x{position + 1}" for position in range(frame.shape[1])]
    if len(names) != frame.shape[1]:
        raise MamiError(
            f"{argument} has {counted(frame.shape[1], 'column')}, but the fitted data had {len(names)}: "
            f"{listing(names)}. Give them all in that order, or a data frame."
        )
    return one_frame(frame.set_axis(list(names), axis=1), argument)


def _is_array(source: object) -> bool:
    if isinstance(source, list | tuple):
        return not any(isinstance(as_pandas(item), pd.DataFrame) for item in source)
    return isinstance(source, np.ndarray | pd.Series)


def joined(y: Any, x: Any, y_argument: str, x_argument: str) -> JoinedData:
    """Join an outcome and its covariates, matching their rows by position."""
    frame = as_frame(x, x_argument)
    outcome = _outcome_frame(as_pandas(y), y_argument)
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
    table = to_table(frame)
    (column,) = to_table(outcome).values()
    name = outcome.columns[0]
    if not isinstance(name, str):
        name = "y"
    if name in table and np.array_equal(table[name].values, column.values):
        raise MamiError(f"{x_argument} holds the outcome {name!r} too. Drop that column from it.")
    while name in table:
        name += "'"
    return JoinedData(
        table={name: column} | table,
        rows=frame.index,
        given=tuple(frame_names(frame)),
        outcome=name,
        notes=frame.attrs.get("notes", ()),
    )


def _outcome_frame(y: Any, argument: str) -> pd.DataFrame:
    needs = f"{argument} must be the outcome's values, one for each row"
    if isinstance(y, str) or np.ndim(y) == 0:
        raise MamiError(f"{needs}, but is {y!r}.")
    if np.shape(y)[1:] not in ((), (1,)):
        raise MamiError(f"{needs}, but is of shape {np.shape(y)}.")
    return pd.DataFrame(y).infer_objects()

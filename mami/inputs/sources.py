"""Whatever was passed as `X`, as imputations of one shape."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mami.errors import MamiError, counted, listing
from mami.inputs.imputations import Imputations
from mami.inputs.stacked import unstack
from mami.inputs.table import Table, frame_names


def gather(source: Any, argument: str = "X") -> Imputations:
    """A frame, a long frame, a list or dict of frames, one or more paths, or `Imputations` already."""
    if isinstance(source, Mapping):
        source = list(source.values())
    is_list = isinstance(source, list | tuple)
    if _is_path(source) or (is_list and source and all(map(_is_path, source))):
        source, is_list = _read(source), False
    if isinstance(source, pd.DataFrame):
        source = unstack(source) or Imputations([source])
    elif is_list and source and all(isinstance(frame, pd.DataFrame) for frame in source):
        source = Imputations(list(source))
    if not isinstance(source, Imputations):
        kinds = listing(dict.fromkeys(type(item).__name__ for item in source)) if is_list else ""
        found = f"a collection of {kinds or 'nothing'}" if is_list else type(source).__name__
        raise MamiError(
            f"{argument} must be a pandas data frame, a list or dict of them, the result of amelia(), mice() or "
            f"read(), or a path; found {found}. Convert it with pandas.DataFrame()."
        )
    _check_shapes(source.imputations, argument)
    return source


def one_frame(source: Any, argument: str) -> pd.DataFrame:
    data = gather(source, argument)
    if len(data) > 1:
        raise MamiError(f"{argument} must be one table, but holds {counted(len(data), 'imputation')}. Pass one frame.")
    return data.imputations[0]


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _read(paths: Any) -> Imputations:
    from mami.inputs.files import read

    data = read(paths)
    if isinstance(data, pd.DataFrame):
        return Imputations([data], notes=tuple(data.attrs.get("notes", ())))
    return data


def _check_shapes(frames: Sequence[pd.DataFrame], argument: str) -> None:
    first = frames[0]
    if first.empty:
        raise MamiError(f"{argument} is empty: it has {len(first)} rows and {first.shape[1]} columns.")
    names = set(frame_names(first))
    for number, frame in enumerate(frames[1:], start=2):
        if different := names.symmetric_difference(frame_names(frame)):
            raise MamiError(
                f"Imputations 1 and {number} differ in their columns: {listing(sorted(different))} is in only one. "
                "Every imputation must have the same columns."
            )
        if len(frame) != len(first):
            raise MamiError(
                f"Imputation {number} has {counted(len(frame), 'row')}, but imputation 1 has {len(first):,}. "
                "Every imputation must complete the same rows."
            )


def describe_gaps(table: Table, names: Sequence[str]) -> str:
    """Such as "'age' (3), 'wt' (12)"; empty if these columns are complete."""
    counts = {name: int(np.isnan(table[name].values).sum()) for name in names}
    return ", ".join(f"{name!r} ({count:,})" for name, count in counts.items() if count)

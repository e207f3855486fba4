"""Whatever was passed as `X`, as imputations of one shape."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from mami.errors import MamiError, counted, listing
from mami.inputs.files.reader import read_imputed
from mami.inputs.frames import ArrowStream, as_pandas
from mami.inputs.imputations import ImputedData
from mami.inputs.stacked import check_alike, from_frame, from_frames, is_numbered
from mami.inputs.table import Table

OneTable: TypeAlias = pd.DataFrame | ArrowStream | str | os.PathLike[str]
Data: TypeAlias = OneTable | ImputedData | Sequence[OneTable] | Mapping[str, OneTable] | Mapping[int, OneTable]


def gather(source: object, argument: str = "X") -> ImputedData:
    """A frame, a long frame, a list or dict of frames, one or more paths, or `Imputations` already."""
    if isinstance(source, Mapping):
        source = list(source.values())
    data = _as_sets(source, argument)
    first = data.imputations[0]
    if first.empty:
        raise MamiError(f"{argument} is empty: it has {len(first)} rows and {first.shape[1]} columns.")
    check_alike(data.imputations)
    return data


def one_frame(source: object, argument: str) -> pd.DataFrame:
    data = gather(source, argument)
    if len(data) > 1:
        raise MamiError(f"{argument} must be one table, but holds {counted(len(data), 'imputation')}. Pass one frame.")
    return data.imputations[0]


def _as_sets(source: object, argument: str) -> ImputedData:
    if isinstance(source, list | tuple):
        return _from_collection(source, argument)
    if isinstance(source, ImputedData):
        return replace(source, imputations=list(map(as_pandas, source)), original=as_pandas(source.original))
    if _is_path(source):
        return read_imputed(source)
    frame = as_pandas(source)
    if not isinstance(frame, pd.DataFrame):
        raise _no_data(argument, type(source).__name__)
    return from_frame(frame)


def _from_collection(items: Sequence[object], argument: str) -> ImputedData:
    if not items:
        raise _no_data(argument, "a collection of nothing")
    if all(map(_is_path, items)):
        return read_imputed(items)
    frames = [as_pandas(item) for item in items]
    if not all(isinstance(frame, pd.DataFrame) for frame in frames):
        kinds = dict.fromkeys(type(item).__name__ for item in items)
        raise _no_data(argument, f"a collection of {listing(kinds)}")
    if is_numbered(frames):
        return from_frames(frames)
    return ImputedData(frames)


def _no_data(argument: str, found: str) -> MamiError:
    return MamiError(
        f"{argument} must be a data frame (pandas, polars or Arrow), a list or dict of them, the result of amelia(), "
        f"mice() or read(), or a path; found {found}. Convert it with pandas.DataFrame()."
    )


def _is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def describe_missing(table: Table, names: Sequence[str]) -> str:
    """Such as "'age' (3), 'wt' (12)"; empty if these columns are complete."""
    counts = {name: int(np.isnan(table[name].values).sum()) for name in names}
    return ", ".join(f"{name!r} ({count:,})" for name, count in counts.items() if count)

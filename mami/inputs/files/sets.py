"""Completed sets that were stored one by one."""

import pandas as pd

from mami.errors import MamiError, counted, listing
from mami.inputs.imputations import Imputations


def gather_sets(frames: list[pd.DataFrame], labels: list[str], from_zero: bool = False) -> Imputations:
    """Frames of the same rows and columns as imputations. A set numbered 0 that has more gaps is the original."""
    first = frames[0]
    for label, frame in zip(labels, frames, strict=True):
        if odd := set(first.columns) ^ set(frame.columns):
            raise MamiError(
                f"{labels[0]!r} and {label!r} are not completed sets of the same data: only one of them has "
                f"{listing(sorted(odd))}. Give sets with the same columns."
            )
        if len(frame) != len(first):
            raise MamiError(
                f"{labels[0]!r} has {counted(len(first), 'row')} and {label!r} has {len(frame):,}, but completed sets "
                "hold the same rows. Check whether one was cut short or does not belong."
            )
    frames = [frame if frame.columns.equals(first.columns) else frame[first.columns] for frame in frames]
    if from_zero and len(frames) > 1 and all(_gaps(first) > _gaps(frame) for frame in frames[1:]):
        return Imputations(frames[1:], first)
    return Imputations(frames)


def _gaps(frame: pd.DataFrame) -> int:
    return int(frame.isna().to_numpy().sum())

"""Completed sets that were stored one by one, and which of them is the original."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mami.arrays import Flags
from mami.errors import MamiError, counted, listing
from mami.inputs.imputations import ImputedData
from mami.inputs.table import level_label

_LEAST_CODED_CELLS = 3
_USUAL_MISSING_CODE = re.compile(r"-9+|9{3,}|\.?")


def gather_sets(frames: Sequence[pd.DataFrame], labels: Sequence[str], from_zero: bool = False) -> ImputedData:
    """Frames of the same rows and columns as imputations."""
    first = frames[0]
    for label, frame in zip(labels, frames, strict=True):
        odd = set(first.columns) ^ set(frame.columns)
        if odd:
            raise MamiError(
                f"{labels[0]!r} and {label!r} are not completed sets of the same data: only one of them has "
                f"{listing(sorted(odd))}. Give sets with the same columns."
            )
        if len(frame) != len(first):
            raise MamiError(
                f"{labels[0]!r} has {counted(len(first), 'row')} and {label!r} has {len(frame):,}, but completed sets "
                "hold the same rows. Check whether one was cut short or does not belong."
            )
    ordered = [frame[first.columns] for frame in frames]
    if from_zero and len(frames) > 1:
        return counted_from_zero(ordered[0], ordered[1:])
    return ImputedData(ordered)


def counted_from_zero(zero: pd.DataFrame, others: list[pd.DataFrame]) -> ImputedData:
    """Most programs number the original data 0, but mitml and Python's `enumerate` number a completed set so."""
    coded = _missing_codes(zero, others)
    if coded:
        original = zero.assign(**{name: zero[name].mask(cells) for name, cells in coded.items()})
        codes = ", ".join(f"{level_label(zero[name][cells].iloc[0])!r} in {name!r}" for name, cells in coded.items())
        note = f"Set 0 was taken for the original data, with {codes} as missing, since the other sets replace that."
        return ImputedData(others, original, notes=(note,))
    has_more_missing = all(_missing_count(zero) > _missing_count(frame) for frame in others)
    if has_more_missing or all(zero.equals(frame) for frame in others):
        return ImputedData(others, zero)
    return ImputedData([zero, *others])


def _missing_count(frame: pd.DataFrame) -> int:
    return int(frame.isna().to_numpy().sum())


def _missing_codes(zero: pd.DataFrame, others: list[pd.DataFrame]) -> dict[str, Flags]:
    """By column, the cells of set 0 that hold a code for missing: the only value that the other sets replace."""
    coded = {}
    for name, column in zero.items():
        codes, values = pd.factorize(pd.concat([column, *(frame[name] for frame in others)]))
        by_set = codes.reshape(len(others) + 1, len(zero))
        replaced = (by_set[0] >= 0) & (by_set[1:] >= 0).all(axis=0) & (by_set[1:] != by_set[0]).any(axis=0)
        found = np.unique(by_set[0, replaced])
        if len(found) != 1 or (by_set[1:] == found[0]).any():
            continue
        if replaced.sum() >= _LEAST_CODED_CELLS or _USUAL_MISSING_CODE.fullmatch(level_label(values[found[0]])):
            coded[name] = replaced
    return coded

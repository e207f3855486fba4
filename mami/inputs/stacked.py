"""Completed sets that another program wrote into one table or several, and which of them is the original."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats, Ints
from mami.errors import MamiError, counted, listing, warn
from mami.inputs import numbering
from mami.inputs.copies import column_agreements, copy_notes, find_copies, is_measured_anew, mostly_agree
from mami.inputs.imputations import ImputedData
from mami.inputs.numbering import STATA_FLAG, STATA_ROW, STATA_SET, find_column, plain_name, set_numbers
from mami.inputs.table import frame_names, level_label

_STATA_WIDE = re.compile(r"X?_([1-9][0-9]{0,3})_(.+)")

Sets = dict[int, Ints]  # each set's rows in the stacked table, by its number
_LEAST_CODED_CELLS = 3
_USUAL_MISSING_CODE = re.compile(r"-9+|9{3,}|\.?")


def from_frame(frame: pd.DataFrame) -> ImputedData:
    """The completed sets in a table; or the table as one set, with a note if it seems to hold several."""
    found = unstack(frame)
    if found is None:
        found = ImputedData([frame], notes=copy_notes(frame))
    for note in found.notes:
        warn(note)
    return found


def from_frames(frames: Sequence[pd.DataFrame], labels: Sequence[str] = (), from_zero: bool = False) -> ImputedData:
    """Frames of one set each, without the columns that number sets and rows. `labels` name them in messages."""
    labels = labels or [f"set {number}" for number in range(1, len(frames) + 1)]
    columns = [_set_column(frame) for frame in frames]
    if any(columns):
        return _from_numbered_frames(frames, labels, columns)
    if all(STATA_ROW in frame for frame in frames):
        return _from_stata_files(frames, labels)
    return gather_sets(frames, labels, from_zero)


def is_numbered(frames: Sequence[pd.DataFrame]) -> bool:
    """Whether these frames still hold another program's bookkeeping."""
    return any(_set_column(frame) or STATA_ROW in frame for frame in frames)


def unstack(frame: pd.DataFrame) -> ImputedData | None:
    """Split a table in which a column of a known name numbers completed sets; None for any other table.

    The columns that number sets and rows are left out, and `frame` is not changed.
    """
    frame = _with_numbering_as_columns(frame)
    names = frame_names(frame)
    marker = _set_column(frame)
    ambiguous = [name for name in names if numbering.may_number_sets(name)]
    flag = find_column(STATA_FLAG, names)
    if not (marker or ambiguous or flag):
        return None
    frame = numbering.without_row_names(frame.set_axis(names, axis=1).reset_index(drop=True))
    if marker:
        return _split_marked(frame, marker)
    if flag:
        return _split_stata_wide(frame, flag)
    for name in ambiguous:
        found = _split_if_copies(frame, name)
        if found is not None:
            return found
    return None


def _with_numbering_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    levels = [
        name
        for name in frame.index.names
        if name is not None
        and name not in frame.columns
        and (numbering.numbers_sets_or_rows(name) or numbering.may_number_sets(name))
    ]
    if levels:
        return frame.reset_index(levels)
    return frame


def _set_column(frame: pd.DataFrame) -> str | None:
    marked = [name for name in frame_names(frame) if numbering.numbers_sets(name)]
    if len(marked) > 1:
        raise MamiError(f"The columns {listing(marked)} each number the imputations. Keep one of them.")
    return next(iter(marked), None)


def _from_numbered_frames(
    frames: Sequence[pd.DataFrame], labels: Sequence[str], columns: list[str | None]
) -> ImputedData:
    """As `split(long, long$.imp)` and `long.groupby(".imp")` leave them."""
    for label, frame, marker in zip(labels, frames, columns, strict=True):
        if marker and frame[marker].nunique() > 1:
            raise several_sets_error(label, frame[marker].nunique())
    check_alike(frames, labels)
    marker = columns[0]
    stacked = pd.concat(frames, ignore_index=True)
    if stacked[marker].nunique() < len(frames):  # the column does not tell them apart
        stacked[marker] = np.repeat(np.arange(len(frames)) + 1, len(frames[0]))
    stacked = stacked.set_axis(frame_names(stacked), axis=1)
    return _split_marked(numbering.without_row_names(stacked), str(marker))


def several_sets_error(label: str, count: int) -> MamiError:
    return MamiError(
        f"{label} holds {counted(count, 'completed set')} of its own. Give it alone, or give only tables that hold "
        "one set each."
    )


def _from_stata_files(frames: Sequence[pd.DataFrame], labels: Sequence[str]) -> ImputedData:
    """Stata's flongsep style keeps each set in a file of its own, and only the original has the flag."""
    is_original = [STATA_FLAG in frame for frame in frames]
    plain = [frame.sort_values(STATA_ROW).reset_index(drop=True) for frame in frames]
    plain = [frame.drop(columns=[STATA_ROW, STATA_FLAG], errors="ignore") for frame in plain]
    sets = gather_sets(plain, labels).imputations
    if sum(is_original) != 1 or len(sets) == 1:
        return ImputedData(sets)
    original = sets.pop(is_original.index(True))
    return ImputedData(sets, original)


def _rows_by_set(numbers: Floats) -> Sets:
    order = np.argsort(numbers, kind="stable")
    found, starts = np.unique(numbers[order], return_index=True)
    return {int(number): rows for number, rows in zip(found, np.split(order, starts[1:]), strict=False)}


def _take_sets(data: pd.DataFrame, sets: Sets) -> ImputedData:
    frames = [data.take(rows).reset_index(drop=True) for rows in sets.values()]
    if 0 in sets:
        return counted_from_zero(frames[0], frames[1:])
    return ImputedData(frames)


def _split_marked(frame: pd.DataFrame, marker: str) -> ImputedData:
    sets = _marked_sets(frame[marker])
    row_column = numbering.row_column_of(marker, frame)
    flag = find_column(STATA_FLAG, frame)
    is_stata = plain_name(marker) == STATA_SET
    if is_stata and row_column:
        sets = _complete_stata_sets(frame, sets, row_column, flag)
    _require_equal_sizes(sets, marker)
    left_out = [marker, flag]
    if row_column:
        sets = _aligned(sets, frame[row_column])
        # Values that repeat within a set mark groups, such as the visits of one person, and belong to the data.
        if frame[row_column].take(next(iter(sets.values()))).is_unique:
            left_out.append(row_column)
    found = _take_sets(frame.drop(columns=[name for name in left_out if name]), sets)
    if is_stata and 0 in sets and found.original is None:  # Stata never numbers a completed set 0
        return replace(found, imputations=found.imputations[1:], original=found.imputations[0])
    return found


def _marked_sets(column: pd.Series) -> Sets:
    numbers = set_numbers(column)
    wrong = np.flatnonzero(np.isnan(numbers))
    if len(wrong):
        raise MamiError(
            f"Column {column.name!r} numbers the imputations, but row {wrong[0] + 1} holds "
            f"{str(column.iloc[wrong[0]])!r}. Use 1, 2, ... for the completed sets and 0 for the original data."
        )
    sets = _rows_by_set(numbers)
    if not any(sets):
        raise MamiError(
            f"Column {column.name!r} numbers the imputations, but no row belongs to a completed set (1, 2, ...). "
            "Save the data again with their imputations, or drop that column."
        )
    return sets


def _complete_stata_sets(frame: pd.DataFrame, sets: Sets, row_column: str, flag: str | None) -> Sets:
    """Sort each set by its rows' numbers. An mlong set has only the incomplete rows, and takes the rest from set 0."""
    ids = frame[row_column].to_numpy()
    if 0 in sets:
        original = sets[0]
        imputed = {number: rows for number, rows in sets.items() if number}
        if flag:
            is_incomplete = set_numbers(frame[flag])[original] == 1
        else:
            has_missing = frame.take(original).isna().any(axis=1).to_numpy()
            is_incomplete = has_missing & np.isin(ids[original], ids[imputed[min(imputed)]])
        wanted = np.sort(ids[original[is_incomplete]])
        if all(np.array_equal(np.sort(ids[rows]), wanted) for rows in imputed.values()):
            complete = original[~is_incomplete]
            sets = {0: original} | {number: np.concatenate([rows, complete]) for number, rows in imputed.items()}
    return {number: rows[np.argsort(ids[rows], kind="stable")] for number, rows in sets.items()}


def _require_equal_sizes(sets: Sets, marker: str) -> None:
    first = next(iter(sets))
    for number, rows in sets.items():
        if len(rows) != len(sets[first]):
            raise MamiError(
                f"The sets that column {marker!r} numbers differ in size: set {first} has "
                f"{counted(len(sets[first]), 'row')} and set {number} has {len(rows):,}. "
                "Every set must hold the same rows; check whether the data were cut short or filtered."
            )


def _aligned(sets: Sets, ids: pd.Series) -> Sets:
    """Every set's rows in the order of the first set."""
    codes = pd.factorize(ids)[0]
    if codes.max() + 1 == len(codes):  # numbers that run on across the sets say nothing about matching rows
        return sets
    first = next(iter(sets))
    wanted = codes[sets[first]]
    ranks = np.argsort(np.argsort(wanted, kind="stable"))
    aligned = {number: rows[np.argsort(codes[rows], kind="stable")][ranks] for number, rows in sets.items()}
    for number, rows in aligned.items():
        if not np.array_equal(codes[rows], wanted):
            raise MamiError(
                f"Sets {first} and {number} hold different values of {ids.name!r}, which numbers the rows. "
                "Every set must hold the same rows; check whether they were filtered after imputing."
            )
    return aligned


def _split_if_copies(frame: pd.DataFrame, marker: str) -> ImputedData | None:
    numbers = set_numbers(frame[marker])
    if np.isnan(numbers).any():
        return None
    sets = _rows_by_set(numbers)
    if len(sets) < 2 or list(sets) not in (list(range(len(sets))), list(range(1, len(sets) + 1))):
        return None
    data = frame.drop(columns=marker)
    compared = list(sets.values())
    if len({len(rows) for rows in compared}) > 1:
        compared = compared[:2]
    if data.shape[1] == 0 or min(map(len, compared)) < 2:
        return None
    agreements = column_agreements(data, compared)
    if not mostly_agree(agreements):
        return None
    varying = [name for name, agreement in zip(data, agreements, strict=True) if is_measured_anew(agreement)]
    if varying and find_copies(frame) is None:
        warn(
            f"Column {marker!r} was taken as an ordinary variable, since its groups differ in {listing(varying)} in "
            "nearly every row. If it numbers imputations, rename it to '.imp'."
        )
        return None
    _require_equal_sizes(sets, marker)  # copies of unlike size are a stacked table that was cut short
    return _take_sets(data, sets)


def _split_stata_wide(frame: pd.DataFrame, flag: str) -> ImputedData | None:
    """Stata's wide style keeps imputation k of column x in `_k_x`."""
    versions: dict[int, dict[str, str]] = {}
    for name in frame:
        match = _STATA_WIDE.fullmatch(name)
        if match and match[2] in frame:
            versions.setdefault(int(match[1]), {})[match[2]] = name
    if not versions:
        return None
    imputed = [name for version in versions.values() for name in version.values()]
    original = frame.drop(columns=[flag, *imputed])
    completed = [
        pd.DataFrame({name: frame[versions[number].get(name, name)] for name in original})
        for number in sorted(versions)
    ]
    return ImputedData(completed, original)


def check_alike(frames: Sequence[pd.DataFrame], labels: Sequence[str] = ()) -> None:
    """Refuse completed sets that differ in their columns or their number of rows. `labels` name them in messages."""
    labels = [repr(label) for label in labels] or [str(number) for number in range(1, len(frames) + 1)]
    names = set(frame_names(frames[0]))
    for label, frame in zip(labels, frames, strict=True):
        different = names.symmetric_difference(frame_names(frame))
        if different:
            raise MamiError(
                f"Imputations {labels[0]} and {label} differ in their columns: {listing(sorted(different))} is in only "
                "one. Every imputation must have the same columns."
            )
        if len(frame) != len(frames[0]):
            raise MamiError(
                f"Imputation {label} has {counted(len(frame), 'row')}, but imputation {labels[0]} has "
                f"{len(frames[0]):,}. Every imputation must complete the same rows; check whether one was cut short."
            )


def gather_sets(frames: Sequence[pd.DataFrame], labels: Sequence[str], from_zero: bool = False) -> ImputedData:
    """Frames of the same rows and columns as imputations."""
    check_alike(frames, labels)
    ordered = [frame[frames[0].columns] for frame in frames]
    if from_zero and len(frames) > 1:
        return counted_from_zero(ordered[0], ordered[1:])
    return ImputedData(ordered)


def counted_from_zero(zero: pd.DataFrame, others: list[pd.DataFrame]) -> ImputedData:
    """Tell whether set 0 is the original data, as in most programs, or a completed set, as in mitml."""
    coded = _missing_codes(zero, others)
    if coded:
        original = zero.assign(**{name: zero[name].mask(cells) for name, cells in coded.items()})
        codes = ", ".join(f"{level_label(zero[name][cells].iloc[0])!r} in {name!r}" for name, cells in coded.items())
        note = f"Set 0 was taken for the original data, with {codes} as missing, since the other sets replace that."
        return ImputedData(others, original, notes=(note,))
    has_more_missing = all(zero.count().sum() < frame.count().sum() for frame in others)
    if has_more_missing or all(zero.equals(frame) for frame in others):
        return ImputedData(others, zero)
    return ImputedData([zero, *others])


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

"""Completed sets that another program wrote into one table."""

import re

import numpy as np
import pandas as pd

from mami.arrays import Floats, Ints
from mami.errors import MamiError, counted, listing, warn
from mami.inputs.imputations import Imputations
from mami.inputs.table import frame_names, to_table

# By the column that numbers the sets, in lower case: the column that numbers the rows within a set.
# A version 5 transport file cuts SAS's name to eight letters.
_ROW_COLUMNS = {".imp": ".id", "_mi_m": "_mi_id", "imputation_": None, "_imputation_": None, "_imputat": None}
# Ordinary tables use these names too, so they count only where the rows are plainly copies of each other.
_AMBIGUOUS_NAMES = ("imp", "imputation")
_LEAST_AGREEMENT = 0.1
_STATA_FLAG = "_mi_miss"
_STATA_WIDE = re.compile(r"_([1-9][0-9]{0,3})_(.+)")
_ROW_NAMES = ("", "Unnamed: 0")  # R's row names in a CSV file, as pandas.read_csv returns them


def unstack(frame: pd.DataFrame) -> Imputations | None:
    """Split a table that holds several completed sets; None for an ordinary table.

    Set 0 becomes `original`. The columns that number sets and rows are left out, and `frame` is not changed.
    """
    indexed = [name for name in frame.index.names if numbers_sets_or_rows(name) or name in _AMBIGUOUS_NAMES]
    if levels := [name for name in indexed if name not in frame.columns]:
        frame = frame.reset_index(levels)
    names = frame_names(frame)
    marked = [name for name in names if name.lower() in _ROW_COLUMNS]
    ambiguous = [name for name in names if name.lower() in _AMBIGUOUS_NAMES]
    if not (marked or ambiguous or _STATA_FLAG in names):
        return None
    if len(marked) > 1:
        raise MamiError(f"The columns {listing(marked)} each number the imputations. Keep one of them.")
    frame = frame.set_axis(names, axis=1).reset_index(drop=True)
    if names[0] in _ROW_NAMES:
        frame = frame.iloc[:, 1:]
    if marked:
        return _split_marked(frame, marked[0])
    if _STATA_FLAG in names:
        return _split_stata_wide(frame)
    return _split_if_copies(frame, ambiguous[0])


def numbers_sets_or_rows(name: object) -> bool:
    """Whether another program keeps a column of this name for its own bookkeeping."""
    return isinstance(name, str) and name.lower() in (*_ROW_COLUMNS, *_ROW_COLUMNS.values(), _STATA_FLAG)


def _set_numbers(column: pd.Series) -> Floats:
    """Each row's set, or NaN where the value is not a whole number from 0."""
    if not pd.api.types.is_numeric_dtype(column):
        # SPSS labels set 0 "Original data", in the user's language.
        text = column.astype(str)
        column = pd.to_numeric(text.mask(text.str.contains("origin", case=False, na=False), "0"), errors="coerce")
    numbers = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.where((numbers >= 0) & (numbers < 2**31) & (numbers == np.floor(numbers)), numbers, np.nan)


def _rows_by_set(numbers: Floats) -> dict[int, Ints]:
    order = np.argsort(numbers, kind="stable")
    found, starts = np.unique(numbers[order], return_index=True)
    return {int(number): rows for number, rows in zip(found, np.split(order, starts[1:]), strict=False)}


def _take_sets(data: pd.DataFrame, sets: dict[int, Ints]) -> Imputations:
    frames = {number: data.take(rows).reset_index(drop=True) for number, rows in sets.items()}
    original = frames.pop(0, None)
    return Imputations(list(frames.values()), original)


def _split_marked(frame: pd.DataFrame, marker: str) -> Imputations:
    numbers = _set_numbers(frame[marker])
    if len(wrong := np.flatnonzero(np.isnan(numbers))):
        raise MamiError(
            f"Column {marker!r} numbers the imputations, but row {wrong[0] + 1} holds "
            f"{str(frame[marker].iloc[wrong[0]])!r}. Use 1, 2, ... for the completed sets and 0 for the original data."
        )
    sets = _rows_by_set(numbers)
    if not any(sets):
        raise MamiError(
            f"Column {marker!r} numbers the imputations, but no row belongs to a completed set (1, 2, ...). "
            "Save the data again with their imputations, or drop that column."
        )
    row_column = next((name for name in frame if name.lower() == _ROW_COLUMNS[marker.lower()]), None)
    if row_column == "_mi_id":
        sets = _complete_stata_sets(frame, sets, row_column)
    _require_equal_sizes(sets, marker)
    if row_column:
        sets = _aligned(sets, frame[row_column])
    return _take_sets(frame.drop(columns=[marker, row_column, _STATA_FLAG], errors="ignore"), sets)


def _complete_stata_sets(frame: pd.DataFrame, sets: dict[int, Ints], row_column: str) -> dict[int, Ints]:
    """Sort each set by its rows' numbers. An mlong set has only the incomplete rows, and takes the rest from set 0."""
    ids = frame[row_column].to_numpy()
    if 0 in sets:
        original = sets[0]
        if _STATA_FLAG in frame:
            incomplete = original[_set_numbers(frame[_STATA_FLAG])[original] == 1]
        else:
            first = ids[sets[min(number for number in sets if number)]]
            incomplete = original[np.isin(ids[original], first) & frame.take(original).isna().any(axis=1).to_numpy()]
        wanted = np.sort(ids[incomplete])
        if all(np.array_equal(np.sort(ids[rows]), wanted) for number, rows in sets.items() if number):
            complete = np.setdiff1d(original, incomplete)
            sets = {number: np.concatenate([rows, complete]) if number else rows for number, rows in sets.items()}
    return {number: rows[np.argsort(ids[rows], kind="stable")] for number, rows in sets.items()}


def _require_equal_sizes(sets: dict[int, Ints], marker: str) -> None:
    first = next(iter(sets))
    for number, rows in sets.items():
        if len(rows) != len(sets[first]):
            raise MamiError(
                f"The sets that column {marker!r} numbers differ in size: set {first} has "
                f"{counted(len(sets[first]), 'row')} and set {number} has {len(rows):,}. "
                "Every set must hold the same rows; check whether the data were cut short or filtered."
            )


def _aligned(sets: dict[int, Ints], ids: pd.Series) -> dict[int, Ints]:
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


def _split_if_copies(frame: pd.DataFrame, marker: str) -> Imputations | None:
    numbers = _set_numbers(frame[marker])
    if np.isnan(numbers).any():
        return None
    sets = _rows_by_set(numbers)
    if len(sets) < 2 or list(sets) not in (list(range(len(sets))), list(range(1, len(sets) + 1))):
        return None
    data = frame.drop(columns=marker)
    sizes = {len(rows) for rows in sets.values()}
    first, *others = sets.values()
    if data.shape[1] == 0 or len(first) < 2 or (len(sizes) > 1 and len(others[0]) < 2):
        return None
    table = to_table(data)
    cells = np.column_stack([column.values for column in table.values()])
    compared = others if len(sizes) == 1 else others[:1]
    agreed, possible = np.sum([_agreement(cells[first], cells[rows]) for rows in compared], axis=0)
    if agreed.sum() <= possible.sum() / 2:
        return None
    # Repeated measurements also agree in most cells, but hardly at all in what was measured.
    if varying := [name for name, low in zip(table, agreed < _LEAST_AGREEMENT * possible, strict=True) if low]:
        warn(
            f"Column {marker!r} was taken as an ordinary variable, since its groups differ in {listing(varying)} in "
            "nearly every row. If it numbers imputations, rename it to '.imp'."
        )
        return None
    _require_equal_sizes(sets, marker)  # copies of unlike size are a stacked table that was cut short
    if 0 in sets and np.isnan(cells[first]).sum() <= np.isnan(cells[others[0]]).sum():
        sets = {number + 1: rows for number, rows in sets.items()}  # completed sets, counted from 0
    return _take_sets(data, sets)


def _agreement(first: Floats, second: Floats) -> Floats:
    """For each column, the cells that agree beyond chance, and how many could.

    Their ratio is Cohen's kappa. A plain count would not do, since columns of rare events agree in any two groups.
    """
    rows = min(len(first), len(second))
    counts = np.zeros((2, first.shape[1]))
    for place, (left, right) in enumerate(zip(first[:rows].T, second[:rows].T, strict=True)):
        both = ~np.isnan(left) & ~np.isnan(right)
        left, right, ordered = left[both], right[both], np.sort(right[both])
        matches = np.searchsorted(ordered, left, "right") - np.searchsorted(ordered, left, "left")
        by_chance = matches.sum() / max(len(left), 1)
        counts[:, place] = (left == right).sum() - by_chance, len(left) - by_chance
    return counts


def _split_stata_wide(frame: pd.DataFrame) -> Imputations | None:
    """Stata's wide style keeps imputation k of column x in `_k_x`."""
    versions: dict[int, dict[str, str]] = {}
    for name in frame:
        if (match := _STATA_WIDE.fullmatch(name)) and match[2] in frame:
            versions.setdefault(int(match[1]), {})[match[2]] = name
    if not versions:
        return None
    imputed = [name for version in versions.values() for name in version.values()]
    original = frame.drop(columns=[_STATA_FLAG, *imputed])
    completed = [
        pd.DataFrame({name: frame[versions[number].get(name, name)] for name in original})
        for number in sorted(versions)
    ]
    return Imputations(completed, original)

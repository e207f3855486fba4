"""Telling stacked imputations from repeated visits by their content.

Imputations agree exactly wherever a value was observed, and are fresh draws wherever it was missing. Visits agree in
what was fixed at the start, but what is measured changes in nearly every row, or a little at a time.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from mami.arrays import Flags, Ints

_LIKE_SETS = re.compile(r"[._]*(m|mi|mj|set|draw|copy|data[._ ]?set|.*imput.*|imp)([._ ]?(id|no|nr|num|number))?[._]*")
_LIKE_VISITS = re.compile(
    r"visit|wave|time|period|occasion|session|round|cycle|follow|day|week|month|year|date|rater|eye|side|^[tv]$"
    r"|type|event|cause|endpoint|transition"
)

_LEAST_ROWS = 8  # in one set
_MOST_SETS = 1000
_COMPARED_SETS = 6
_COMPARED_ROWS = 5000
_COMPARED_COLUMNS = 60
_ENDS = 5
_MOST_CODED_ROWS = 50_000
_PROBED_ROWS = 100
_PROBED_KAPPA = 0.25

_LEAST_OVERALL_KAPPA = 0.5
_MEASURED_KAPPA = 0.1  # below this, a column was measured anew
_IMPUTED_KAPPA = 0.65  # of a coarse column with up to a third imputed
_LEAST_OBSERVED_ROWS = 5
_FINE_CHANCE = 0.15  # two values of a fine column seldom agree by chance
_MOST_AGREEING_DRAWS = 0.35
_LEAST_CONTINUOUS_VALUES = 20
_DISTINCT_SHARE = 0.7
_DRIFT_Z = 3.0


@dataclass(frozen=True)
class Copies:
    """`count` completed sets in one table, which `column` numbers if any does."""

    count: int
    column: str | None


@dataclass(frozen=True)
class Agreement:
    """Cells that agree beyond chance, and how many could. Their ratio is Cohen's kappa, (p_o - p_e) / (1 - p_e).

    A plain count would not do, since columns of rare events agree in any two groups.
    """

    agreed: float
    possible: float

    def reaches(self, kappa: float) -> bool:
        return self.agreed >= kappa * self.possible


def find_copies(frame: pd.DataFrame) -> Copies | None:
    """The completed sets that an apparently ordinary table holds."""
    if len(frame) < 2 * _LEAST_ROWS or frame.shape[1] < 2:
        return None
    data = frame
    if frame.shape[1] > _COMPARED_COLUMNS:
        data = frame.iloc[:, _compared_columns(frame)]
    codes = _Codes(data)
    for place, name in enumerate(map(str, data.columns)):
        sets = _groups(name, codes, place)
        if not sets:
            continue
        others = np.arange(data.shape[1]) != place
        if codes.whole is not None:
            sets = _matched(codes.whole[others], sets)
        if _start_alike(codes.cells(sets[-2:], _PROBED_ROWS)) and _are_copies(codes.cells(sets)[others], name):
            return Copies(count=len(sets), column=name)
    for sets in _blocks(len(data)):
        if _start_alike(codes.cells(sets[:2], _PROBED_ROWS)) and _are_copies(codes.cells(sets), None):
            return Copies(count=len(sets), column=None)
    return None


def copy_notes(frame: pd.DataFrame) -> tuple[str, ...]:
    """A note on an apparently ordinary table that holds several completed sets."""
    copies = find_copies(frame)
    if copies is None:
        return ()
    if copies.column is None:
        found = f"The rows look like {copies.count} imputations of the same data, one below the other"
        remedy = f"add a column '.imp' that numbers them from 1 to {copies.count}"
    else:
        found = f"Column {copies.column!r} seems to number {copies.count} imputations of the same rows"
        remedy = "rename the column to '.imp', with the numbers 1, 2, ... and 0 for any original data"
    return (
        f"{found}, but they were taken as one data set, which counts each row {copies.count} times and makes "
        f"confidence intervals too narrow. To split them, {remedy}, or pass a list of data frames.",
    )


def column_agreements(data: pd.DataFrame, sets: list[Ints]) -> list[Agreement]:
    """How far each column agrees between the first set and the others, row by row."""
    return [_agreement(column) for column in _Codes(data).cells(sets)]


def mostly_agree(agreements: list[Agreement]) -> bool:
    agreed = sum(agreement.agreed for agreement in agreements)
    return agreed > _LEAST_OVERALL_KAPPA * sum(agreement.possible for agreement in agreements)


def is_measured_anew(agreement: Agreement) -> bool:
    return not agreement.reaches(_MEASURED_KAPPA)


def _compared_columns(frame: pd.DataFrame) -> list[int]:
    """An even choice of a wide table's columns, with those at its ends and those named like a set's number."""
    width = frame.shape[1]
    places = {*range(0, width, -(-width // _COMPARED_COLUMNS)), *range(width)[:_ENDS], *range(width)[-_ENDS:]}
    places |= {place for place, name in enumerate(frame.columns) if _LIKE_SETS.fullmatch(str(name).lower())}
    return sorted(places)


def _factorized(column: ExtensionArray) -> Ints:
    """Equal values get equal codes, and a missing value gets -1."""
    try:
        return column.factorize()[0]
    except TypeError:  # lists, which no analysis can use
        return np.zeros(len(column), np.int64)


class _Codes:
    """A table's values as codes. A table of a usual size is coded once, and of a large one only what is looked at."""

    def __init__(self, data: pd.DataFrame) -> None:
        self.columns = [column.array for _, column in data.items()]
        self.whole = None
        if len(data) <= _MOST_CODED_ROWS:
            self.whole = np.array(list(map(_factorized, self.columns)))

    def column(self, place: int, most_rows: int | None = None) -> Ints:
        if self.whole is None:
            return _factorized(self.columns[place][:most_rows])
        return self.whole[place, :most_rows]

    def cells(self, sets: list[Ints], most_rows: int = _COMPARED_ROWS) -> Ints:
        """(columns, sets, rows): the first rows of the first sets and of the last, side by side."""
        if len(sets) > _COMPARED_SETS:
            sets = [*sets[: _COMPARED_SETS - 1], sets[-1]]
        count = min(most_rows, *map(len, sets))
        rows = np.array([rows[:count] for rows in sets])
        if self.whole is None:
            parts = [_factorized(column.take(rows.ravel())) for column in self.columns]
            return np.reshape(parts, (-1, *rows.shape))
        return self.whole[:, rows]


def _matched(codes: Ints, sets: list[Ints]) -> list[Ints]:
    """The sets with like rows in like places: by an identifier, or else by the columns that no set changes."""
    first = codes[:, sets[-2]]
    second = codes[:, sets[-1]]
    ordered = np.sort(first, axis=1)
    if len({len(rows) for rows in sets}) == 1:
        unchanged = (ordered == np.sort(second, axis=1)).all(axis=1)
        if (first[unchanged] == second[unchanged]).all():
            return sets
        return [rows[np.lexsort(codes[unchanged][:, rows])] for rows in sets]
    for key in codes[(np.diff(ordered, axis=1) > 0).all(axis=1)]:
        present = np.bincount(np.concatenate([np.unique(key[rows]) for rows in sets]) + 1) == len(sets)
        kept = [rows[present[key[rows] + 1]] for rows in sets]
        if 2 * len(kept[0]) > len(sets[0]):
            return [rows[np.argsort(key[rows], kind="stable")] for rows in kept]
    return sets


def _groups(name: str, table: _Codes, place: int) -> list[Ints]:
    """The rows of each value, if the column could number sets; they may differ in size only if all else fits."""
    if table.whole is None and not _starts_regularly(table.column(place, 2 * _MOST_SETS)):
        return []
    codes = table.column(place)
    if codes.min() < 0:
        return []
    sizes = np.bincount(codes)
    if not 2 <= len(sizes) <= _MOST_SETS or sizes.min() < _LEAST_ROWS:
        return []
    if 2 * sizes.min() < sizes.max():
        return []
    if sizes.min() < sizes.max() and not (_is_in_blocks(codes) or _LIKE_SETS.fullmatch(name.lower())):
        return []
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])


def _starts_regularly(codes: Ints) -> bool:
    """Whether a large table's first rows are sorted by set or by person, which spares coding the whole column."""
    if codes.min() < 0 or codes.max() >= _MOST_SETS:
        return False
    return _is_in_blocks(codes) or bool(np.ptp(np.bincount(codes)) <= 1)


def _is_in_blocks(codes: Ints) -> bool:
    return bool((codes[1:] >= codes[:-1]).all())


def _blocks(rows: int) -> Iterator[list[Ints]]:
    """Ways to cut a table into equal parts, the most parts first."""
    positions = np.arange(rows)
    for count in range(min(_MOST_SETS, rows // _LEAST_ROWS), 1, -1):
        if rows % count == 0:
            yield list(positions.reshape(count, -1))


def _start_alike(pair: Ints) -> bool:
    """A quick look at two sets, which rules most tables out: whether they agree more than with their rows shifted."""
    first = pair[:, 0]
    second = pair[:, 1]
    rows = first.shape[1]
    by_chance = np.count_nonzero(first == second[:, np.arange(rows) - rows // 2])
    observed = np.count_nonzero(np.minimum(first, second) >= 0)
    return bool(np.count_nonzero(first == second) - by_chance > _PROBED_KAPPA * (observed - by_chance))


def _are_copies(cells: Ints, name: str | None) -> bool:
    """Whether the sets are imputations of one table. `cells` is (columns, sets, rows), and `name` numbers the sets."""
    columns = [column for column in cells if not _is_constant_in_sets(column)]
    agreements = [_agreement(column) for column in columns]
    if not mostly_agree(agreements):
        return False
    changing = [column for column in columns if _differing_rows(column).any()]
    if any(map(_drifts, changing)):
        return False
    like_sets = name is not None and _LIKE_SETS.fullmatch(name.lower()) is not None
    like_visits = name is not None and _LIKE_VISITS.search(name.lower()) is not None
    measured = sum(map(is_measured_anew, agreements))
    imputed = sum(map(_holds_draws, changing))
    is_pair = cells.shape[1] == 2
    if measured:
        # A score that was computed in each set also differs in every row.
        return imputed > 0 and not like_visits and (like_sets or not is_pair)
    if like_sets:
        return True
    if is_pair:  # matched pairs agree in what they were matched on, and often in the rest, but not to the last digit
        return not like_visits and any(_holds_draws(column) and _is_continuous(column) for column in changing)
    if imputed:
        return True
    # Only coarse columns differ, as a lasting yes or no would between visits.
    if name is None or like_visits or not changing or not _tell_rows_apart(columns):
        return False
    return all(agreement.reaches(_IMPUTED_KAPPA) for agreement in agreements)


def _tell_rows_apart(columns: list[Ints]) -> bool:
    """Whether the rows of a set are mostly distinct, as people are and the cells of a design are not."""
    fixed = np.array([column[-1] for column in columns if not _differing_rows(column).any()])
    if len(fixed) > 1 and len(np.unique(fixed.T, axis=0)) == math.prod(len(np.unique(column)) for column in fixed):
        return False  # every combination occurs
    rows = np.array([column[-1] for column in columns]).T
    return 2 * len(np.unique(rows, axis=0)) > len(rows)


def _is_constant_in_sets(column: Ints) -> bool:
    return bool((column == column[:, :1]).all())


def _chance(left: Ints, right: Ints) -> float:
    """The probability that two values, one drawn from each, are equal."""
    if not len(left):
        return 1.0
    ordered = np.sort(right)
    matches = np.searchsorted(ordered, left, "right") - np.searchsorted(ordered, left, "left")
    return float(matches.sum() / (len(left) * len(right)))


def _agreement(column: Ints) -> Agreement:
    others = column[1:].ravel()
    first = np.tile(column[0], len(column) - 1)
    both = (first >= 0) & (others >= 0)
    by_chance = both.sum() * _chance(first[both], others[both])
    return Agreement(agreed=(first == others)[both].sum() - by_chance, possible=both.sum() - by_chance)


def _differing_rows(column: Ints) -> Flags:
    return (column != column[0]).any(axis=0)


def _is_continuous(column: Ints) -> bool:
    """Whether the values that all sets share are many, and seldom repeat."""
    shared = column[0, ~_differing_rows(column)]
    return len(np.unique(shared)) >= max(_LEAST_CONTINUOUS_VALUES, _DISTINCT_SHARE * len(shared))


def _holds_draws(column: Ints) -> bool:
    """Whether many-valued cells are either the same in every set, or seldom the same in any two."""
    differs = _differing_rows(column)
    observed = column[0, ~differs & (column[0] >= 0)]
    if len(observed) < max(_LEAST_OBSERVED_ROWS, _MEASURED_KAPPA * column.shape[1]):
        return False
    if len(np.unique(observed)) < _LEAST_OBSERVED_ROWS or _chance(column.ravel(), column.ravel()) >= _FINE_CHANCE:
        return False
    if len(column) == 2:
        return len(observed) > differs.sum()
    draws = column[:, differs]
    agreeing = (draws[1:] == draws[:-1]).mean()
    # Small changes leave many rows alike in two sets, and few alike in all.
    return bool(agreeing < min(_MOST_AGREEING_DRAWS, 2 * len(observed) / column.shape[1]))


def _drifts(column: Ints) -> bool:
    """Whether neighbouring sets agree more than distant ones, as visits do and imputations cannot."""
    completed = column[(column < 0).sum(axis=1) == (column[-1] < 0).sum()]
    if len(completed) < 3:
        return False
    far = completed[0] == completed[-1]
    near = completed[1:] == completed[:-1]
    share = np.vstack([near, far]).mean(axis=0)
    variance = (share * (1 - share)).sum() * ((len(near) + 1) / len(near)) ** 2
    return bool((near.mean(axis=0) - far).sum() > _DRIFT_Z * np.sqrt(variance))

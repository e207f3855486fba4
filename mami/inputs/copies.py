"""Telling stacked imputations from repeated visits by their content.

Imputations agree exactly wherever a value was observed, and are fresh draws wherever it was missing. Visits agree in
what was fixed at the start, but what is measured changes in nearly every row, or a little at a time.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mami.arrays import Ints

_LIKE_SETS = re.compile(r"[._]*(m|mi|mj|set|draw|copy|data[._ ]?set|.*imput.*|imp)([._ ]?(id|no|nr|num|number))?[._]*")
_LIKE_VISITS = re.compile(
    r"visit|wave|time|period|occasion|session|round|cycle|follow|day|week|month|year|date|rater|eye|side|^[tv]$"
)

_LEAST_ROWS = 8  # in one set
_MOST_SETS = 1000
_COMPARED_SETS = 6
_COMPARED_ROWS = 5000
_COMPARED_COLUMNS = 200
_MOST_SORTED_ROWS = 50_000
_PROBED_ROWS = 50

_LEAST_OVERALL_KAPPA = 0.5
_MEASURED_KAPPA = 0.1  # below this, a column was measured anew
_IMPUTED_KAPPA = 0.65  # of a coarse column with up to a third imputed
_LEAST_OBSERVED_ROWS = 5
_FINE_CHANCE = 0.15  # two values of a fine column seldom agree by chance
_MOST_AGREEING_DRAWS = 0.35
_DRIFT_Z = 3.0


@dataclass(frozen=True)
class Copies:
    """`count` completed sets in one table, which `column` numbers if any does."""

    count: int
    column: str | None

    def note(self) -> str:
        if self.column is None:
            found = f"The rows look like {self.count} imputations of the same data, one below the other"
            remedy = f"add a column '.imp' that numbers them from 1 to {self.count}"
        else:
            found = f"Column {self.column!r} seems to number {self.count} imputations of the same rows"
            remedy = "rename the column to '.imp', with the numbers 1, 2, ... and 0 for any original data"
        return (
            f"{found}, but they were taken as one data set, which counts each row {self.count} times and makes "
            f"confidence intervals too narrow. To split them, {remedy}, or pass a list of data frames."
        )


@dataclass(frozen=True)
class Agreement:
    """Cells that agree beyond chance, and how many could. Their ratio is Cohen's kappa.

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
    data = _compared_columns(frame)
    coded = _Codes(data)
    for place, (name, column) in enumerate(frame.items()):
        sets = _groups(str(name), column)
        others = data.columns != place
        if sets and _are_copies(coded.side_by_side(sets, others), str(name)):
            return Copies(count=len(sets), column=str(name))
    for sets in _blocks(data):
        if _are_copies(_cells(data, sets), None):
            return Copies(count=len(sets), column=None)
    return None


def column_agreements(data: pd.DataFrame, sets: list[Ints]) -> list[Agreement]:
    """How far each column agrees between the first set and the others, row by row."""
    return [_agreement(column) for column in _cells(data, sets)]


def mostly_agree(agreements: list[Agreement]) -> bool:
    agreed = sum(agreement.agreed for agreement in agreements)
    return agreed > _LEAST_OVERALL_KAPPA * sum(agreement.possible for agreement in agreements)


def is_measured_anew(agreement: Agreement) -> bool:
    return not agreement.reaches(_MEASURED_KAPPA)


def _compared_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """An even choice of the columns, named by their positions."""
    places = np.unique(np.linspace(0, frame.shape[1] - 1, _COMPARED_COLUMNS).astype(int))
    numbered = frame.set_axis(range(frame.shape[1]), axis=1)
    if len(places) == frame.shape[1]:
        return numbered
    return numbered.iloc[:, places]


def _factorized(column: pd.Series) -> Ints:
    """Equal values get equal codes, and a missing value gets -1."""
    try:
        return pd.factorize(column)[0]
    except TypeError:  # lists, which no analysis can use
        return np.zeros(len(column), np.int64)


def _coded(data: pd.DataFrame) -> Ints:
    return np.array([_factorized(column) for _, column in data.items()])


def _compared_rows(sets: list[Ints]) -> Ints:
    """(sets, rows): the first rows of the first sets, and of the last."""
    if len(sets) > _COMPARED_SETS:
        sets = [*sets[: _COMPARED_SETS - 1], sets[-1]]
    count = min(_COMPARED_ROWS, *map(len, sets))
    return np.array([rows[:count] for rows in sets])


def _cells(data: pd.DataFrame, sets: list[Ints]) -> Ints:
    """(columns, sets, rows): codes of the values, with the sets side by side."""
    rows = _compared_rows(sets)
    return _coded(data.take(rows.ravel())).reshape(data.shape[1], *rows.shape)


class _Codes:
    """A table's values as codes, made once and only if some column could number sets."""

    def __init__(self, data: pd.DataFrame) -> None:
        self.data = data
        self.codes: Ints | None = None

    def side_by_side(self, sets: list[Ints], columns: np.ndarray) -> Ints:
        """As `_cells`, but in a table of a usual size the rows are first matched, in case they were sorted."""
        if len(self.data) > _MOST_SORTED_ROWS:
            return _cells(self.data, sets)[columns]
        if self.codes is None:
            self.codes = _coded(self.data)
        codes = self.codes[columns]
        return codes[:, _compared_rows(_matched(codes, sets))]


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


def _groups(name: str, column: pd.Series) -> list[Ints]:
    """The rows of each value, if the column could number sets; they may differ in size only if all else fits."""
    probe = _factorized(column.iloc[: 2 * _MOST_SETS])
    if (probe < 0).any() or not 0 <= probe.max() < min(_MOST_SETS, len(column) // _LEAST_ROWS):
        return []
    codes = _factorized(column)
    if (codes < 0).any():
        return []
    sizes = np.bincount(codes)
    if not 2 <= len(sizes) <= _MOST_SETS or sizes.min() < _LEAST_ROWS:
        return []
    if sizes.min() < sizes.max():
        in_blocks = (np.diff(codes) >= 0).all()
        if 2 * sizes.min() < sizes.max() or not (in_blocks or _LIKE_SETS.fullmatch(name.lower())):
            return []
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])


def _blocks(data: pd.DataFrame) -> Iterator[list[Ints]]:
    """Ways to cut the table into equal parts that start alike, the most parts first."""
    for count in range(min(_MOST_SETS, len(data) // _LEAST_ROWS), 1, -1):
        size, rest = divmod(len(data), count)
        if rest == 0 and _start_alike(data, size):
            yield list(np.arange(len(data)).reshape(count, size))


def _start_alike(data: pd.DataFrame, size: int) -> bool:
    rows = min(size, _PROBED_ROWS)
    first = data.iloc[:rows].to_numpy(dtype=object, na_value=None)
    second = data.iloc[size : size + rows].to_numpy(dtype=object, na_value=None)
    try:
        return bool((first == second).mean() > _LEAST_OVERALL_KAPPA)
    except (TypeError, ValueError):  # arrays in cells
        return False


def _are_copies(cells: Ints, name: str | None) -> bool:
    """`cells` is (columns, sets, rows), and `name` the column that numbers the sets."""
    columns = [column for column in cells if not _is_bookkeeping(column)]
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
    if imputed:
        return not (is_pair and like_visits)
    # Only coarse columns differ, as a lasting yes or no would between visits.
    if name is None or like_visits or not changing or not _tell_rows_apart(columns):
        return False
    return all(agreement.reaches(_IMPUTED_KAPPA) for agreement in agreements)


def _tell_rows_apart(columns: list[Ints]) -> bool:
    """Whether the rows of a set are mostly distinct, as people are and the cells of a design are not."""
    rows = np.array([column[-1] for column in columns]).T
    return 2 * len(np.unique(rows, axis=0)) > len(rows)


def _is_bookkeeping(column: Ints) -> bool:
    """Whether the column is constant in each set, as the set's number is."""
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


def _differing_rows(column: Ints) -> np.ndarray:
    return (column != column[0]).any(axis=0)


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

"""Last rows that are no patients, but the mean, the sum or another summary of the rows above.

A row matches a statistic in a column if it equals it to the digits shown. The evidence is the chance that a patient's
row would match as well: the product, over the columns, of the share of the rows above that do.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats

MOST_SUMMARY_ROWS = 12

_LABEL = re.compile(
    r"(grand |sub|overall |column )?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|summary|means?|averages?|avg|"
    r"mittelwert|mw|moyenne|media|gemiddelde|median[ea]?|s\.?d|std?\.? ?dev|std|standard (deviation|error)|sem?|"
    r"var(iance)?|min(imum)?|max(imum)?|range|iqr|q[13]|n|count|anzahl|missing)\b\W*(\W\w{1,3}\W*)?|"
    r"(25|50|75) ?%",
    re.IGNORECASE,
)
_LEAST_ROWS_ABOVE = 3
_MANY_ROWS = 10_000
_THINNED_ROWS = 2000
_BETWEEN_QUARTILES = ((0, 0.2), (0.3, 0.45), (0.55, 0.7), (0.8, 1))
_SLACK = 0.05  # among so many, a few last rows move no statistic by this share of the SD or of itself
_MANY_VALUES = 10
_MOST_DECIMALS = 10
_RARE = 3e-4  # the chance below which rows are reported
_UNUSUAL = 0.02  # enough for a labelled row, or for one that stands above other summaries
_SHOWN_SHARE = 1e-5  # a spreadsheet's general format keeps about six digits

# Functions of a column's observed values, sorted.
_STATISTICS: dict[str, Callable[[Floats], float]] = {
    "totals": np.sum,
    "mean": np.mean,
    "median": lambda ordered: _quantile(ordered, 0.5),
    "SD": lambda ordered: float(ordered.std(ddof=1)),
    "minimum": lambda ordered: ordered[0],
    "maximum": lambda ordered: ordered[-1],
    "count": len,
    "lower quartile": lambda ordered: _quantile(ordered, 0.25),
    "upper quartile": lambda ordered: _quantile(ordered, 0.75),
}
_ALL_STATISTICS = (*_STATISTICS, "population SD", "variance", "standard error")


@dataclass(frozen=True)
class SummaryRows:
    """The last `count` rows. They are `certain` if each is labelled or matches in two columns of many values."""

    count: int
    statistics: tuple[str, ...]
    certain: bool

    @property
    def description(self) -> str:
        *others, last = self.statistics
        if others:
            return f"the {', '.join(others)} and {last} of the rows above"
        return f"the {last} of the rows above"


@dataclass(frozen=True)
class _Match:
    statistic: str | None
    chance: float
    certain: bool


def is_summary_label(text: str) -> bool:
    return _LABEL.fullmatch(text.strip()) is not None


def labelled_rows(columns: Iterable[tuple[np.ndarray, Sequence[object]]]) -> list[bool]:
    """For each of the last rows, whether it has a word such as "Mean" that no other row has in that column.

    A column is each row's position in its levels, and those.
    """
    labelled = [False] * MOST_SUMMARY_ROWS
    for codes, levels in columns:
        for row, code in enumerate(codes[::-1][:MOST_SUMMARY_ROWS], start=1):
            if code >= 0 and is_summary_label(str(levels[int(code)])) and np.count_nonzero(codes == code) == 1:
                labelled[-row] = True
    return labelled


def find_summary_rows(columns: Sequence[Floats], labelled: Sequence[bool]) -> SummaryRows | None:
    """The last rows of numeric `columns` that summarise the rows above. `labelled` is from `labelled_rows`."""
    if not columns:
        return None
    rows = len(columns[0])
    most = min(MOST_SUMMARY_ROWS, rows - _LEAST_ROWS_ABOVE)
    if rows > _MANY_ROWS and not labelled[-1] and any(map(_ends_with_patient, columns)):
        return None
    # A value with many digits rules out every statistic at once, which spares looking at the other columns.
    candidates = [_Column(values, most) for values in sorted(columns, key=lambda values: _tolerance(values[-1]))]
    best = None
    least_chance = math.inf
    for count in range(1, most + 1):
        matches = _match_rows(candidates, count, labelled)
        if not matches:
            continue
        chance = math.prod(match.chance for match in matches)
        enough = _UNUSUAL if any(labelled[-count:]) else _RARE
        if chance < enough and chance <= least_chance:
            least_chance = chance
            statistics = tuple(dict.fromkeys(match.statistic for match in matches if match.statistic))
            best = SummaryRows(count, statistics, certain=all(match.certain for match in matches))
    return best


def _ends_with_patient(values: Floats) -> bool:
    """A quick look at a long column, without sorting it: whether its last value is far from every statistic."""
    value = values[-1]
    top = _observed(values[:-MOST_SUMMARY_ROWS]) if np.isfinite(value) else values[:0]
    if len(top) < _MANY_ROWS / 2:
        return False
    tolerance = _tolerance(value)
    thinned = top[:: len(top) // _THINNED_ROWS]
    if not any(low + tolerance < value < high - tolerance for low, high in np.quantile(thinned, _BETWEEN_QUARTILES)):
        return False
    sd = top.std()
    moments = np.array([top.sum(), len(top), top.mean(), sd, sd**2, sd / math.sqrt(len(top))])
    return bool((np.abs(moments - value) > tolerance + _SLACK * (sd + abs(value))).all())


def _match_rows(columns: list["_Column"], count: int, labelled: Sequence[bool]) -> list[_Match]:
    """Each of the last `count` rows with its statistic; empty if any is a patient's."""
    matches = []
    for row in range(-count, 0):
        match = _match_row(columns, count, row, labelled[row])
        if match is None or (row == -count and not labelled[row] and match.chance >= _UNUSUAL):
            return []
        matches.append(match)
    return matches


def _match_row(columns: list["_Column"], count: int, row: int, is_labelled: bool) -> _Match | None:
    """Without a label, one statistic must hold in every column. A labelled row may mix them, or hold others."""
    chances: dict[str, list[tuple[float, bool]]] = {name: [] for name in _ALL_STATISTICS}
    compared = 0
    for column in columns:
        if not column.can_judge(count, row):
            continue
        compared += 1
        matched = column.matching(count, row)
        if not is_labelled:
            chances = {name: found for name, found in chances.items() if name in matched}
        if not chances:
            return None
        for name in matched.intersection(chances):
            chances[name].append((column.chance(count, row), column.has_many_values(count)))
    statistic = min(chances, key=lambda name: math.prod(chance for chance, _ in chances[name]))
    found = chances[statistic]
    chance = math.prod(chance for chance, _ in found)
    if not found or (2 * len(found) < compared and chance >= _RARE):
        return _Match(None, 1.0, certain=True)  # an empty row, or a labelled one of another statistic
    return _Match(statistic, chance, certain=is_labelled or sum(many for _, many in found) > 1)


class _Column:
    """A numeric column, whose statistics above its last `count` rows are computed when they are first needed."""

    def __init__(self, values: Floats, most: int) -> None:
        self.values = values
        self.most = most
        self.top: Floats | None = None
        self.count = 0
        self.ordered = np.empty(0)
        self.statistics: dict[str, float] = {}

    def above(self, count: int) -> Floats:
        """The observed values above the last `count` rows, sorted."""
        if self.top is None:
            self.top = np.sort(_observed(self.values[: -self.most]))
        if count != self.count:
            more = np.sort(_observed(self.values[-self.most : -count]))
            self.ordered = np.insert(self.top, np.searchsorted(self.top, more), more)
            self.count = count
            self.statistics = {}
        return self.ordered

    def can_judge(self, count: int, row: int) -> bool:
        """Not without a value, nor by a record number that was carried on."""
        last = self.values[-count - _LEAST_ROWS_ABOVE :]
        is_carried_on = (np.diff(last) == 1).all() and (np.diff(self.values) == 1).all()
        return bool(np.isfinite(self.values[row]) and not is_carried_on and len(self.above(count)) > 1)

    def matching(self, count: int, row: int) -> set[str]:
        ordered = self.above(count)
        if not self.statistics:
            with np.errstate(all="ignore"):
                found = {name: np.float64(statistic(ordered)) for name, statistic in _STATISTICS.items()}
                found["population SD"] = found["SD"] * math.sqrt(1 - 1 / len(ordered))
                found["variance"] = found["SD"] ** 2
                found["standard error"] = found["SD"] / math.sqrt(len(ordered))
            self.statistics = {name: float(value) for name, value in found.items()}
        value = float(self.values[row])
        tolerance = _tolerance(value)
        return {name for name, statistic in self.statistics.items() if abs(statistic - value) <= tolerance}

    def chance(self, count: int, row: int) -> float:
        """The chance that a patient's value would be this close to the statistic."""
        ordered = self.above(count)
        value = float(self.values[row])
        tolerance = _tolerance(value)
        recent = self.values[-count - _MANY_VALUES : -count]
        if value in recent[-1:] or not self.statistics["SD"] > 0:  # in sorted or grouped rows, a value repeats
            return 1.0
        near = np.searchsorted(ordered, value + tolerance, "right") - np.searchsorted(ordered, value - tolerance)
        if near and not (value != round(value) and (ordered == np.round(ordered)).all()):
            return float(near / len(ordered))
        chance = min(1.0, 2 * tolerance / self.statistics["SD"])
        if not ordered[0] <= value <= ordered[-1] or tolerance < min(map(_tolerance, _observed(recent)), default=0):
            chance /= len(ordered)
        return chance

    def has_many_values(self, count: int) -> bool:
        ordered = self.above(count)
        return bool(np.count_nonzero(np.diff(ordered)) >= min(_MANY_VALUES, len(ordered) / 2))


def _observed(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def _quantile(ordered: Floats, share: float) -> float:
    place, fraction = divmod(share * (len(ordered) - 1), 1)
    return float(ordered[int(place)] * (1 - fraction) + ordered[int(place) + 1] * fraction)


def _tolerance(value: float) -> float:
    """Half a unit of the last digit shown."""
    value = float(value)
    if not math.isfinite(value):
        return math.inf
    decimals = next((digits for digits in range(_MOST_DECIMALS) if round(value, digits) == value), _MOST_DECIMALS)
    return max(0.5001 * 10.0**-decimals, _SHOWN_SHARE * abs(value))

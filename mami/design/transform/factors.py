"""Transformations that make factors: `factor`, `relevel`, `cut` and `interaction`."""

import itertools
import unicodedata
from collections.abc import Sequence

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.expression import deparse
from mami.design.transform.arguments import Arguments
from mami.errors import listing, suggestion
from mami.inputs.table import Column, Kind, level_label

UNKNOWN = -1
_MOST_INTERVALS = 1000
_LABEL_DIGITS = 3
_MOST_LABEL_DIGITS = 15
_RANGE_MARGIN = 0.001  # cut(x, n) moves its outer breaks out by this share of the range
# Unicode's default order of the ASCII signs, all of which come before digits and letters.
_SIGNS = {sign: rank - 100 for rank, sign in enumerate(" _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$")}


def collation_key(text: str) -> tuple[list[int], str, str]:
    """R's order in an English locale: by letter, then by accent, then lower case first."""
    decomposed = unicodedata.normalize("NFD", text)
    letters = [sign for sign in decomposed.casefold() if not unicodedata.combining(sign)]
    return [_SIGNS.get(sign, ord(sign)) for sign in letters], decomposed.casefold(), decomposed.swapcase()


def as_factor(column: Column) -> Column:
    """Numbers as a factor whose levels are their sorted values."""
    if column.levels:
        return column
    missing = np.isnan(column.values)
    seen = np.unique(column.values[~missing])
    codes = np.where(missing, np.nan, np.searchsorted(seen, column.values))
    if column.kind == "logical":
        seen = seen != 0
    return Column(codes, "category", tuple(seen.tolist()))


def level_labels(column: Column) -> list[str]:
    return [level_label(level) for level in column.levels]


def seen_levels(column: Column) -> list[object]:
    """The levels that some row has."""
    return [column.levels[int(code)] for code in np.unique(column.values[~np.isnan(column.values)])]


def look_up(column: Column, by_level: Sequence[float]) -> Floats:
    """For each row of a factor, the value of its level; NaN where it is missing."""
    codes = np.where(np.isnan(column.values), -1, column.values).astype(np.int64)
    return np.array([*by_level, np.nan], dtype=float)[codes]


def positions_in(column: Column, labels: Sequence[str]) -> Floats:
    """Where each row's level stands among `labels`, or UNKNOWN."""
    position = {label: index for index, label in enumerate(labels)}
    return look_up(column, [position.get(label, UNKNOWN) for label in level_labels(column)])


def labels_of_rows(column: Column, rows: np.ndarray) -> list[str]:
    return [level_label(column.levels[int(code)]) for code in np.unique(column.values[rows])]


def known_positions(arguments: Arguments, column: Column, labels: Sequence[str]) -> Floats:
    """R would make a level that is not listed a missing value, and drop its rows."""
    positions = positions_in(column, labels)
    unknown = positions == UNKNOWN
    if arguments.source.lenient:
        positions[unknown] = np.nan
    elif unknown.any():
        raise arguments.error(
            f"the level {listing(labels_of_rows(column, unknown))} ({arguments.describe_rows(unknown)}) is not among "
            f"{listing(labels)}. List every level, or recode those rows."
        )
    return positions


def _factor_kind(is_ordered: bool) -> Kind:
    if is_ordered:
        return "ordered"
    return "category"


def _relabelled(arguments: Arguments, codes: Floats, labels: list[str], kind: Kind) -> Column:
    """The factor under its `labels` argument, if it has one. Levels that share a label merge."""
    column = Column(codes, kind, tuple(labels))
    if "labels" not in arguments:
        return column
    given = arguments.labels("labels")
    if len(given) != len(labels):
        raise arguments.error(f"there are {len(labels)} levels but {len(given)} labels. Give one label a level.")
    merged = tuple(dict.fromkeys(given))
    return Column(look_up(column, [merged.index(label) for label in given]), kind, merged)


def factor(arguments: Arguments) -> Column:
    column = as_factor(arguments.column("x"))
    is_ordered = arguments.flag("ordered", arguments.call.function == "ordered" or column.kind == "ordered")
    kind = _factor_kind(is_ordered)
    if "levels" in arguments:
        levels = arguments.labels("levels")
        if len(set(levels)) < len(levels):
            raise arguments.error("a level is listed twice. List each once.")
    elif "labels" in arguments:
        levels = arguments.learn_labels(map(level_label, seen_levels(column)))
    else:
        return Column(column.values, kind, column.levels)
    return _relabelled(arguments, known_positions(arguments, column, levels), levels, kind)


def relevel(arguments: Arguments) -> Column:
    """As in R, a `ref` in quotes is a level, and a number is a position."""
    column = arguments.column("x")
    if not arguments.is_learned():
        arguments.learn_labels([_reference(arguments, column)])
    column = as_factor(column)
    first = arguments.learn_labels([])
    labels = list(dict.fromkeys([*first, *level_labels(column)]))
    return Column(positions_in(column, labels), "category", tuple(labels))


def _reference(arguments: Arguments, column: Column) -> str:
    name = deparse(arguments["x"])
    if not column.levels:
        raise arguments.error(f"{name} is not a factor. Write factor({name}).")
    given = arguments.source.constants(arguments["ref"])
    if len(given) != 1:
        raise arguments.error('ref must be one level, as in ref = "3".')
    labels = level_labels(column)
    reference = level_label(given[0])
    if isinstance(given[0], float):
        if given[0] not in range(1, len(labels) + 1):
            raise arguments.error(f'a number is a position, from 1 to {len(labels)}. Quote a level: "{reference}".')
        at_position = labels[int(given[0]) - 1]
        if reference in labels and reference != at_position:
            raise arguments.error(
                f"R reads ref = {reference} as a position, which is the level {at_position!r}. "
                f'Put the level that you mean in quotes: ref = "{reference}".'
            )
        reference = at_position
    seen = [level_label(level) for level in seen_levels(column)]
    if reference not in seen:
        raise arguments.error(f"no row of {name} has the level {reference!r}. {suggestion(reference, seen)}")
    return reference


def cut(arguments: Arguments) -> Column:
    values = arguments.numbers("x")
    breaks = np.array(arguments.learn(lambda: _breaks(arguments, values)))
    right = arguments.flag("right", True)
    closed_ends = arguments.flag("include.lowest", False)
    intervals = _intervals(values, breaks, right, closed_ends)
    if arguments.source.open_ended:
        intervals = np.clip(intervals, 0, len(breaks) - 2)
    missing = np.isnan(values)
    outside = ~missing & ((intervals < 0) | (intervals >= len(breaks) - 1))
    digits = arguments.whole("dig.lab", 1, _MOST_LABEL_DIGITS, default=_LABEL_DIGITS)
    labels = _interval_labels(breaks, right, closed_ends, digits)
    if outside.any() and not arguments.source.lenient:
        raise arguments.error(
            f"{deparse(arguments['x'])} lies outside the intervals {labels[0]} to {labels[-1]} in "
            f"{arguments.describe_rows(outside)}, with values such as {values[outside][0]:g}. "
            "Let the breaks run from -Inf to Inf, or add include.lowest = TRUE for a value on the outer break."
        )
    codes = np.where(missing | outside, np.nan, intervals)
    if arguments.is_flag("labels") and not arguments.flag("labels", False):
        return Column(codes + 1)
    return _relabelled(arguments, codes, labels, _factor_kind(arguments.flag("ordered_result", False)))


def _breaks(arguments: Arguments, values: Floats) -> Floats:
    breaks = np.sort(arguments.constant_numbers("breaks"))
    if len(breaks) < 2:
        count = arguments.whole("breaks", 2, _MOST_INTERVALS)
        observed = np.concatenate(arguments.observed_by_imputation(values))
        breaks = np.linspace(observed.min(), observed.max(), count + 1)
        margin = _RANGE_MARGIN * np.ptp(observed)
        breaks[0] -= margin
        breaks[-1] += margin
    if len(np.unique(breaks)) < len(breaks):
        raise arguments.error(f"the breaks ({listing(map(level_label, breaks))}) repeat. Give different ones.")
    return breaks


def _intervals(values: Floats, breaks: Floats, right: bool, closed_ends: bool) -> Ints:
    if right:
        intervals = np.searchsorted(breaks, values, side="left") - 1
    else:
        intervals = np.searchsorted(breaks, values, side="right") - 1
    if closed_ends:
        intervals[values == breaks[0]] = 0
        intervals[values == breaks[-1]] = len(breaks) - 2
    return intervals


def _interval_labels(breaks: Floats, right: bool, closed_ends: bool, least_digits: int) -> list[str]:
    """As in R, with as many digits as tell the breaks apart."""
    for digits in range(least_digits, _MOST_LABEL_DIGITS + 1):
        texts = [f"{value + 0.0:.{digits}g}".replace("inf", "Inf") for value in breaks]
        if len(set(texts)) == len(texts):
            break
    if texts[0] == "-Inf" and texts[-1] == "Inf":
        texts[-1] = " Inf"  # R pads it to the width of the other
    if right:
        labels = [f"({low},{high}]" for low, high in itertools.pairwise(texts)]
    else:
        labels = [f"[{low},{high})" for low, high in itertools.pairwise(texts)]
    if closed_ends:
        labels[0] = "[" + labels[0][1:]
        labels[-1] = labels[-1][:-1] + "]"
    return labels


def interaction(arguments: Arguments) -> Column:
    """One level for each combination that occurs. The first factor varies fastest, unless `lex.order`."""
    columns = [as_factor(arguments.single_column(part)) for part in arguments.rest]
    if not columns:
        raise arguments.error("it needs factors, as in interaction(a, b).")
    separator = "."
    if "sep" in arguments:
        separator = "".join(arguments.labels("sep"))
    slowest_first = slice(None, None, -1)
    if arguments.flag("lex.order", False):
        slowest_first = slice(None)
    parts = np.column_stack([column.values for column in columns])
    complete = ~np.isnan(parts).any(axis=1)
    combinations, found = np.unique(parts[complete][:, slowest_first], axis=0, return_inverse=True)
    codes = np.full(len(parts), np.nan)
    codes[complete] = found.ravel()
    labels = [
        separator.join(level_label(column.levels[int(code)]) for column, code in zip(columns, row, strict=True))
        for row in combinations[:, slowest_first]
    ]
    return Column(codes, "category", tuple(labels))

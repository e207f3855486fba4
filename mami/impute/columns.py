"""What the imputers ask of a column, and how they fill one."""

from collections.abc import Collection, Sequence

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.transform.factors import as_factor, level_labels, look_up
from mami.errors import MamiError, listing
from mami.inputs.table import Column, Table, level_label

UNKNOWN = -np.inf  # stands for a value that a column cannot hold
DATE_ADVICE = "To use a date, turn it into a number, such as days since the start: (column - column.min()).dt.days."


def refuse_infinite(table: Table, names: Sequence[str]) -> None:
    infinite = [name for name in names if np.isinf(table[name].values).any()]
    if infinite:
        raise MamiError(f"There are infinite values in {listing(infinite)}. Correct them, or make them missing.")


def observed(column: Column) -> Floats:
    return column.values[~np.isnan(column.values)]


def missing_count(column: Column) -> int:
    return int(np.count_nonzero(np.isnan(column.values)))


def is_incomplete(column: Column) -> bool:
    return bool(np.isnan(column.values).any())


def missing_rows(table: Table, names: Collection[str]) -> Flags:
    """Flags the rows that lack any of these columns."""
    return np.any([np.isnan(table[name].values) for name in names if name in table], axis=0)


def is_constant(column: Column) -> bool:
    """Whether there are under two different observed values."""
    values = observed(column)
    return values.size == 0 or bool(values.min() == values.max())


def is_identifier(column: Column) -> bool:
    """Labels, over half of which are distinct."""
    values = observed(column)
    return column.kind in ("text", "category") and np.unique(values).size > max(values.size / 2, 2)


def is_row_number(column: Column) -> bool:
    """Consecutive whole numbers, in any order."""
    return not column.levels and bool((np.diff(np.sort(column.values)) == 1).all())


def is_binary(column: Column) -> bool:
    """Two whole numbers and nothing else, such as 0 and 1."""
    values = np.unique(observed(column))
    return not column.levels and values.size == 2 and bool((values == np.round(values)).all())


def indicators(values: Floats, levels: Floats) -> list[Floats]:
    """A 0/1 column for each of the levels, missing where the value is."""
    missing = np.isnan(values)
    return [np.where(missing, np.nan, values == level) for level in levels]


def filled(column: Column, cells: Flags | Ints, values: Floats | Flags) -> Column:
    """The column with values put into its missing cells. Integers become real if those values are not whole."""
    complete = column.values.copy()
    complete[cells] = values
    if column.kind == "integer" and (complete[cells] % 1 > 0).any():
        return Column(complete)
    return Column(complete, column.kind, column.levels)


def unused_name(wanted: str, taken: Collection[str]) -> str:
    """A name for a column that an imputer adds."""
    while wanted in taken:
        wanted += "'"
    return wanted


def shown(column: Column, row: int) -> str:
    """One value, for a message."""
    value = column.values[row]
    if column.levels:
        return repr(level_label(column.levels[int(value)]))
    return f"{value:.8g}"


def values_like(column: Column, template: Column) -> Floats:
    """The column's values in the template's codes, or `UNKNOWN`."""
    if column.levels == template.levels:
        return column.values
    factor = as_factor(column)
    if not template.levels:
        return look_up(factor, [_as_number(level) for level in factor.levels])
    position = {label: code for code, label in enumerate(level_labels(template))}
    return look_up(factor, [position.get(label, UNKNOWN) for label in level_labels(factor)])


def _as_number(level: object) -> float:
    try:
        return float(level)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return UNKNOWN

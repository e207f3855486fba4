"""Holds the data before imputation against the imputed sets, so that a resample sees what the estimate saw."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from mami.arrays import Flags, Floats
from mami.design.transform import as_factor
from mami.errors import MamiError
from mami.inputs.table import Column, Table, level_label

_ROUNDING = 1e-6  # a trip through single precision or a text file, relative to a value and its column's spread
_SHIFT_TAIL = 1e-5
_LEAST_SHIFT = 0.1  # in standard deviations of the column
_CLEARLY = 0.05  # likewise
_MANY_ROWS = 0.05
_UNKNOWN = -np.inf


def coded_like(table: Table, templates: Table) -> Table:
    """The templates' columns with their kinds and levels, as when categories were reordered after imputing."""
    coded = {}
    for name, template in templates.items():
        column = table[name]
        if column.levels != template.levels:
            column = Column(_values_like(column, template), template.kind, template.levels)
            if (column.values == _UNKNOWN).any():
                raise MamiError(f"The imputer gave {name!r} a value that the imputed data do not have.")
        coded[name] = column
    return coded


def _values_like(column: Column, template: Column) -> Floats:
    if column.levels == template.levels:
        return column.values
    factor = as_factor(column)
    if template.levels:
        position = {level_label(level): code for code, level in enumerate(template.levels)}
        values = [position.get(level_label(level), _UNKNOWN) for level in factor.levels]
    else:
        values = [_as_number(level) for level in factor.levels]
    codes = np.nan_to_num(factor.values, nan=-1).astype(np.int64)
    return np.array([*values, np.nan], dtype=np.float64)[codes]


def _as_number(level: object) -> float:
    try:
        return float(level)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return _UNKNOWN


def differing_rows(before: Column, after: Column) -> Flags:
    """The rows that `before` holds and in which `after` has another value."""
    values = _values_like(before, after)
    if after.levels or after.kind == before.kind == "integer":
        same = values == after.values
    else:
        same = np.isclose(values, after.values, rtol=_ROUNDING, atol=_ROUNDING * _spread(after.values))
    return ~np.isnan(before.values) & ~same


def is_misplaced(expected: Column, found: Column) -> bool:
    """Whether many rows differ clearly. Repeating rows moves their quantiles and standard deviation a little."""
    distance = np.abs(_values_like(found, expected) - expected.values)
    return bool(np.mean(~(distance <= _CLEARLY * _spread(expected.values))) > _MANY_ROWS)


def is_reordered(before: Column, after: Column) -> bool:
    """Whether `after` holds every observed value of `before` as often, in whatever rows."""
    wanted, counts = np.unique(_values_like(before, after)[~np.isnan(before.values)], return_counts=True)
    held = np.sort(after.values)
    return bool((np.searchsorted(held, wanted, "right") - np.searchsorted(held, wanted, "left") >= counts).all())


def has_other_than_donors(before: Column, sets: Sequence[Column]) -> bool:
    """Whether an imputed number is no observed one, which predictive mean matching cannot have drawn."""
    missing = np.isnan(before.values)
    if before.levels or sets[0].levels or missing.all():
        return False
    donors = np.unique(before.values[~missing])
    drawn = np.concatenate([column.values[missing] for column in sets])
    above = np.minimum(np.searchsorted(donors, drawn), len(donors) - 1)
    distance = np.minimum(np.abs(drawn - donors[above]), np.abs(drawn - donors[np.maximum(above - 1, 0)]))
    return bool((distance > _ROUNDING * (np.abs(drawn) + _spread(donors))).any())


def shifted_means(missing: Flags, sets: Sequence[Column], again: Sequence[Column]) -> tuple[float, float] | None:
    """The mean imputed value in the sets and in new imputations, if a t test over imputations tells them apart."""
    given = np.array([column.values[missing].mean() for column in sets])
    new = np.array([_values_like(column, sets[0])[missing].mean() for column in again])
    if not np.isfinite(new).all():
        return None
    df = len(given) + len(new) - 2
    variance = (len(given) * given.var() + len(new) * new.var()) / df
    # With a few imputed categories, all the new imputations can agree by chance.
    spread = _spread(sets[0].values)
    variance = max(variance, (_LEAST_SHIFT * spread) ** 2 / missing.sum())
    noise = -stdtrit(df, _SHIFT_TAIL / 2) * np.sqrt(variance * (1 / len(given) + 1 / len(new)))
    if abs(given.mean() - new.mean()) <= max(noise, _LEAST_SHIFT * spread, _few_cells(missing, sets[0])):
        return None
    return float(given.mean()), float(new.mean())


def _few_cells(missing: Flags, column: Column) -> float:
    """How far two cells can move the mean. Categories and donors are far from normal, so that is no evidence."""
    return 2 * float(np.ptp(column.values[~missing])) / int(missing.sum())


def _spread(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return 0.0
    return float(finite.std())

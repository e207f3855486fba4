"""Refuses imputed sets that were edited in a way that a resample cannot repeat."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mami.arrays import Flags, Floats
from mami.bootstrap.resample import DerivingImputer, Resampler
from mami.bootstrap.units import Units
from mami.errors import MamiError, counted, listing
from mami.impute.columns import shown, values_like
from mami.inputs.table import Column, Table, row_count, take_rows

_ROUNDING = 1e-6  # a trip through single precision or a text file, relative to a value and its column's spread
_SHIFT_TAIL = 1e-5
_LEAST_SHIFT = 0.1  # in standard deviations of the column
_CLEARLY = 0.05  # likewise
_MANY_ROWS = 0.05
_TRIAL_IMPUTATIONS = 10
_TRIAL_SEED = 0  # whether data are refused does not depend on the call's seed
_EDIT_FIRST = "Make the change with transform(), before imputing, or in the formula, as in I(x / 10)."


def check_observed_cells(original: Table, source: str, tables: list[Table], names: list[str]) -> None:
    """`source` is what the user knows the `original` as."""
    for number, table in enumerate(tables, start=1):
        edited = [name for name in names if differing_rows(original[name], table[name]).any()]
        if not edited:
            continue
        name = edited[0]
        rows = np.flatnonzero(differing_rows(original[name], table[name]))
        advice = f"The bootstrap cannot repeat a change that was made after imputing. {_EDIT_FIRST}"
        if all(_is_reordered(original[other], table[other]) for other in edited):
            advice = "The rows seem to be in another order. Put them into the same one, or sort before imputing."
        raise MamiError(
            f"Observed values of {listing(edited)} differ between {source} and imputation {number}: {name!r} in "
            f"{counted(len(rows), 'row')}, first in row {rows[0] + 1} ({shown(original[name], rows[0])} against "
            f"{shown(table[name], rows[0])}). {advice}"
        )


def check_steps(imputer: DerivingImputer, units: Units, sets: list[pd.DataFrame], tables: list[Table]) -> None:
    """The steps must turn the `sets` into the `tables` again, also with the units in another order and groups twice."""
    again = [imputer.derive(one, imputer.original) for one in sets]
    for name in imputer.names:
        if name not in again[0] or not is_among([table[name] for table in tables], [one[name] for one in again]):
            raise MamiError(
                f"{name!r} is not what transform() and shift() give when they are repeated, as the bootstrap must "
                "repeat them. Make every change through them, with a function that draws no random numbers."
            )
    drawn = np.random.default_rng(_TRIAL_SEED).permutation(len(units.sizes))
    if units.sizes.max() > 1:
        drawn = np.tile(drawn, 2)
    rows = units.resample_of(drawn).rows
    advice = (
        "It must work from each row's own values in the frame that it is given, not from an outside array, the index "
        "or earlier rows. Add such a column to the data before imputing."
    )
    try:
        found = imputer.derive(*(one.iloc[rows].reset_index(drop=True) for one in (sets[0], imputer.original)))
    except Exception as error:  # the user's function may raise anything
        raise MamiError(f"The function given to transform() fails on a resample ({error}). {advice}") from error
    expected = take_rows(again[0], rows)
    misplaced = [name for name in expected if name not in found or _is_misplaced(expected[name], found[name])]
    if misplaced:
        raise MamiError(
            f"In a resample, transform() would give {listing(misplaced)} the values of other rows. {advice}"
        )


def is_among(columns: list[Column], known: list[Column]) -> bool:
    return all(any(not differing_rows(one, column).any() for one in known) for column in columns)


def unlike_new_imputations(resampler: Resampler, tables: list[Table], names: list[str]) -> dict[str, str]:
    """For each column whose imputed values differ from those of new imputations, words that say how."""
    assert resampler.imputer is not None
    rows = np.arange(row_count(resampler.original))
    rng = np.random.default_rng(_TRIAL_SEED)
    again: list[Table] = []
    try:
        while len(again) < _TRIAL_IMPUTATIONS:
            again += resampler.imputer(resampler.original, rows, resampler.m, rng)
    except MamiError:  # the replicates will count such failures, with their cause
        return {}

    unlike = {}
    for name in names:
        missing = np.isnan(resampler.original[name].values)
        means = _shifted_means(missing, [table[name] for table in tables], [table[name] for table in again])
        if means is not None and tables[0][name].levels:
            unlike[name] = "fall into other categories than imputing anew gives"
        elif means is not None:
            unlike[name] = f"have the mean {means[0]:.4g}, but imputing anew gives {means[1]:.4g}"
    return unlike


def differing_rows(before: Column, after: Column) -> Flags:
    """The rows that `before` holds and in which `after` has another value."""
    values = values_like(before, after)
    if after.levels or after.kind == before.kind == "integer":
        same = values == after.values
    else:
        same = np.isclose(values, after.values, rtol=_ROUNDING, atol=_ROUNDING * _spread(after.values))
    return ~np.isnan(before.values) & ~same


def _is_misplaced(expected: Column, found: Column) -> bool:
    """Whether many rows differ clearly. Repeating rows moves their quantiles and standard deviation a little."""
    distance = np.abs(values_like(found, expected) - expected.values)
    return bool(np.mean(~(distance <= _CLEARLY * _spread(expected.values))) > _MANY_ROWS)


def _is_reordered(before: Column, after: Column) -> bool:
    """Whether `after` holds every observed value of `before` as often, in whatever rows."""
    wanted, counts = np.unique(values_like(before, after)[~np.isnan(before.values)], return_counts=True)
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


def _shifted_means(missing: Flags, sets: Sequence[Column], again: Sequence[Column]) -> tuple[float, float] | None:
    """The mean imputed value in the sets and in new imputations, if a t test over imputations tells them apart."""
    given = np.array([column.values[missing].mean() for column in sets])
    new = np.array([values_like(column, sets[0])[missing].mean() for column in again])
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

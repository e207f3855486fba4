"""Weights of rows, given as a column or as a vector.

Under `fweights` each row is repeated as often as it is counted, so that all that follows sees one row a person.
"""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats, Ints
from mami.checks import column_name
from mami.design.columns import check_weights
from mami.design.matrix import codes_by_appearance
from mami.design.sample import Sample, crossed_codes, strata_of
from mami.design.terms import WEIGHT_VECTOR, FullModel
from mami.errors import MamiError, counted, listing
from mami.inputs.frames import as_pandas
from mami.inputs.table import Column, take_rows, to_table
from mami.methods.pairings import uses_criterion
from mami.pipeline.completion import CompletedData
from mami.pipeline.request import Request

MOST_VALUES = 100_000_000  # people times columns times imputations
_SETTINGS_BY_ROW = ("priors", "overimp", "where", "ignore")


def names_a_column(weights: object) -> bool:
    return isinstance(weights, str | Real)


def weight_vector(argument: str, weights: Any, index: pd.Index) -> Floats:
    """One number a row. A series with the data's row labels is matched by them."""
    if isinstance(weights, pd.Series) and _has_same_labels(weights.index, index):
        weights = weights.reindex(index)
    try:
        values = pd.Series(as_pandas(weights)).to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    except (TypeError, ValueError) as error:
        raise MamiError(f"{argument} must be a column's name or position, or one number for each row.") from error
    if len(values) != len(index):
        raise MamiError(f"{argument} has {counted(len(values), 'value')}, but the data have {len(index):,} rows.")
    return values


def _has_same_labels(own: pd.Index, wanted: pd.Index) -> bool:
    return own.is_unique and wanted.is_unique and len(own) == len(wanted) and bool(wanted.isin(own).all())


def with_weights(data: CompletedData, argument: str, weights: object) -> tuple[CompletedData, str | None]:
    """The data and the name of the weights' column; a vector becomes one."""
    if weights is None:
        return data, None
    if names_a_column(weights):
        name = column_name(argument, weights, data.names)
    else:
        name = WEIGHT_VECTOR
        while name in data.tables[0]:
            name += "'"
        carried = {name: Column(weight_vector(argument, weights, data.row_labels))}
        data = replace(data, tables=[table | carried for table in data.tables], carried=data.carried | carried)
    for table in data.tables:  # before imputing, since a missing weight is an error and must not be filled in
        check_weights(argument, name, without_outsiders(table[name], data))
    return data, name


def without_outsiders(weights: Column, data: CompletedData) -> Column:
    """The weights, with 1 for any that is missing in a row outside `where`."""
    return replace(weights, values=np.where(np.isnan(weights.values) & ~data.inside, 1.0, weights.values))


def weights_as_in_r(
    data: CompletedData, model: FullModel, method: str, r_compat: bool
) -> tuple[CompletedData, FullModel]:
    """Under a criterion, R MAMI takes `aweights` and ignores them."""
    if model.weights is None or model.sampling or not uses_criterion(method):
        return data, model
    if not r_compat:
        return data.noting(r_differences=["aweights weight the fits; R MAMI ignores them."]), model
    note = "r_compat=True ignores aweights, as R MAMI does: no fit is weighted."
    return data.noting([note]), replace(model, weights=None)


@dataclass(frozen=True, eq=False)
class Frequencies:
    """How many people each row stands for. `column` is None for a vector."""

    column: str | None
    counts: Floats

    @property
    def name(self) -> str:
        return self.column or WEIGHT_VECTOR

    @property
    def columns(self) -> tuple[str, ...]:
        if self.column is None:
            return ()
        return (self.column,)


def frequencies_of(data: CompletedData, fweights: object) -> Frequencies | None:
    if fweights is None:
        return None
    if names_a_column(fweights):
        name = column_name("fweights", fweights, data.names)
        columns = [without_outsiders(table[name], data) for table in data.tables]
        frequencies = Frequencies(name, columns[0].values)
    else:
        columns = [without_outsiders(Column(weight_vector("fweights", fweights, data.row_labels)), data)]
        frequencies = Frequencies(None, columns[0].values)
    check_weights("fweights", frequencies.name, columns[0])
    counts = frequencies.counts
    fractions = np.flatnonzero(counts != np.round(counts))
    if len(fractions):
        raise MamiError(
            f"fweights count people, but {frequencies.name!r} is no whole number in {counted(len(fractions), 'row')}, "
            f"first in row {fractions[0] + 1} ({counts[fractions[0]]}). Pass sampling or inverse-probability weights "
            "as sweights=, and precisions as aweights=."
        )
    if not all(np.array_equal(column.values, counts) for column in columns):
        raise MamiError(f"fweights: {frequencies.name!r} differs between the imputations. Counts cannot be imputed.")
    return frequencies


def one_row_a_person(
    data: CompletedData, request: Request, frequencies: Frequencies, model: FullModel
) -> CompletedData:
    """The data with their rows repeated. Copies keep their row's label, group and stratum.

    But where `id` ties start-stop rows to one person, each copy of those rows is a person with an `id` of its own.
    """
    _check_size(data, request, frequencies)
    if data.original is not None and len(data.original) != len(frequencies.counts):
        raise MamiError(
            f"{'X' if data.X_org is None else 'X_org'} has {counted(len(data.original), 'row')} before imputation, but "
            f"fweights counts {len(frequencies.counts):,}. Pass the same rows as they were before imputation."
        )
    # One row a person would have no such column to impute from; the settings of earlier imputations may name it.
    dropped = frequencies.column
    if dropped in model.columns or (data.source._recipe is not None and request.imputer is None):
        dropped = None
    notes = _notes_on_shared_imputations(data, frequencies, model)
    notes += _notes_on_counted_sets(data, frequencies, model)
    if request.boot and request.imputer is None:
        _refuse_settings_by_row(data)
    counts = frequencies.counts.astype(np.int64)
    rows = np.repeat(np.arange(len(counts)), counts)
    changed: dict[str, Ints | None] = {}
    if dropped is not None:
        changed[dropped] = None
    if _id_names_people(data, counts, model):
        assert model.group is not None
        copy = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
        changed[model.group] = codes_by_appearance(crossed_codes([data.tables[0][model.group].values[rows], copy])) + 1
    return data.take(rows, changed).noting(notes)


def _id_names_people(data: CompletedData, counts: Ints, model: FullModel) -> bool:
    if model.outcome_in_role("start") is None or model.group is None or model.group in model.predictors:
        return False
    table = take_rows(data.tables[0], data.inside & (counts > 0))
    return not np.isnan(table[model.group].values).any() and not Sample(model, table).has_unlinked_periods


def _check_size(data: CompletedData, request: Request, frequencies: Frequencies) -> None:
    people = frequencies.counts.sum()
    sets = max(len(data.tables), request.imputation_count)
    columns = len(data.tables[0])
    if people * columns * sets > MOST_VALUES:
        raise MamiError(
            f"fweights count {people:,.0f} people. With {counted(columns, 'column')} and {counted(sets, 'data set')} "
            f"that is over the limit of {MOST_VALUES:,} values. Drop unused columns, or model the totals: "
            "cbind(events, non_events), or counts with an offset. If these are sampling weights, use sweights=."
        )


def _notes_on_shared_imputations(data: CompletedData, frequencies: Frequencies, model: FullModel) -> list[str]:
    """A row that was imputed before it was repeated gives all its people one value."""
    several = (frequencies.counts > 1) & data.inside
    before = {} if data.original is None else to_table(data.original)
    shared = []
    for name in model.columns:
        values = np.array([table[name].values[several] for table in data.tables])
        imputed = values.min(axis=0) < values.max(axis=0)
        if name in before and len(before[name].values) == len(several):
            imputed |= np.isnan(before[name].values[several]) & ~np.isnan(values[0])
        if imputed.any():
            shared.append(name)
    if not shared:
        return []
    return [
        f"{listing(shared)} was imputed once for all the people that fweights counts in a row, which is not as for "
        "one row a person: estimates may be biased and noisier. Pass the incomplete data with imputer= and fweights=."
    ]


def _notes_on_counted_sets(data: CompletedData, frequencies: Frequencies, model: FullModel) -> list[str]:
    """A table of kinds of pairs, as for McNemar's test, would become a few large sets."""
    sets = strata_of(model, data.tables[0])
    if sets is None or not model.has_matched_sets or frequencies.counts.max() <= 1:
        return []
    if crossed_codes([sets, frequencies.counts]).max() > sets.max():
        return []
    return [
        f"fweights count the people within each set, but {frequencies.name!r} is the same throughout each. If it "
        "counts whole sets, give it as aweights."
    ]


def _refuse_settings_by_row(data: CompletedData) -> None:
    recipe = data.source._recipe
    by_row = [name for name in _SETTINGS_BY_ROW if recipe is not None and recipe.settings.get(name) is not None]
    if by_row:
        raise MamiError(
            f"The bootstrap cannot impute again with {listing(by_row)}, which names rows that fweights repeats. "
            "Repeat the rows before imputing, or pass imputer=."
        )

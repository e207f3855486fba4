"""Weights of rows, given as a column or as a vector."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.checks import column_name
from mami.design.columns import check_weights
from mami.design.terms import WEIGHT_VECTOR, FullModel
from mami.errors import MamiError, counted
from mami.inputs.frames import as_pandas
from mami.inputs.table import Column
from mami.methods.pairings import uses_criterion
from mami.pipeline.completion import CompletedData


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

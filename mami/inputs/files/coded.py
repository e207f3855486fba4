"""The caller's missing codes and factors, applied to a column that a program stored with its type."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from mami.inputs.files.labels import apply_labels, to_factor
from mami.inputs.files.options import Options


def typed_column(
    column: pd.Series, labels: Mapping[Any, str], is_factor: bool, options: Options, notes: list[str]
) -> pd.Series:
    """`labels` are the column's value labels, by code."""
    name = str(column.name)
    codes: list[str | float] = [*options.na_values, *options.na_numbers]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories([level for level in column.cat.categories if level in codes])
    if codes and not pd.api.types.is_bool_dtype(column):
        column = _without(column, codes)
    labels = {code: label for code, label in labels.items() if code not in codes}
    if is_factor:
        return to_factor(column, labels)
    return apply_labels(name, column, labels, notes)


def _without(column: pd.Series, codes: list[str | float]) -> pd.Series:
    if pd.api.types.is_numeric_dtype(column):
        return column.mask(column.isin([code for code in codes if not isinstance(code, str)]))
    return column.mask(column.astype(object).isin(codes))

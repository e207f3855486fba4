"""A user's function as an imputer."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats, Ints
from mami.errors import MamiError, counted, listing
from mami.impute.columns import UNKNOWN, filled, is_incomplete, shown, values_like
from mami.impute.frames import resampled_frame
from mami.impute.interface import Completion, Imputer, copies
from mami.inputs.imputations import ImputedData
from mami.inputs.table import Column, Table, frame_names, row_count, to_table

# Rounding on a trip through other units is forgiven; the observed values are taken from the original.
_ROUNDING = 1e-12
_EQUAL = "The imputer gave equal imputations, so the confidence intervals ignore that some values are imputed."


class FunctionImputer(Imputer):
    """Calls `function(frame, m, rng)` on a copy with the original types, and checks its answer."""

    def __init__(self, original: pd.DataFrame, function: Callable[..., Any]) -> None:
        self._original = original
        self._table = to_table(original)
        self._function = function

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        if not any(map(is_incomplete, table.values())):
            return Completion(copies(table, m))
        frame = resampled_frame(self._original, self._table, table, rows)
        try:
            answer = self._function(frame, m, rng)
        except Exception as error:
            raise foreign_failure(error) from error
        if not isinstance(answer, list | tuple | ImputedData):
            raise MamiError(f"The imputer must return a list of data frames, not a {type(answer).__name__}.")
        if len(answer) != m:
            raise MamiError(f"The imputer returned {counted(len(answer), 'data frame')}, but m={m}.")
        tables = [_checked_answer(table, completed) for completed in answer]
        if diagnose and m > 1 and all(_are_equal(other, tables[0]) for other in tables[1:]):
            return Completion(tables, (_EQUAL,))
        if diagnose and isinstance(answer, ImputedData):
            self.known_terms = answer._known_terms
        return Completion(tables)


def foreign_failure(error: Exception) -> MamiError:
    return MamiError(f"The imputer failed with {type(error).__name__}: {error}")


def _are_equal(first: Table, second: Table) -> bool:
    return all(np.array_equal(column.values, second[name].values, equal_nan=True) for name, column in first.items())


def _checked_answer(table: Table, frame: object) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise MamiError(f"The imputer must return data frames, not a {type(frame).__name__}.")
    if len(frame) != row_count(table):
        raise MamiError(f"The imputer returned {counted(len(frame), 'row')} for {row_count(table):,}.")
    unlike = set(frame_names(frame)) ^ set(table)
    if unlike:
        raise MamiError(f"The imputer must keep the columns, but added or dropped {listing(sorted(unlike))}.")
    answer = to_table(frame)
    return {name: _checked_column(name, column, answer[name]) for name, column in table.items()}


def _checked_column(name: str, column: Column, answer: Column) -> Column:
    values = _in_codes_of(name, column, answer)
    missing = np.isnan(column.values)
    slack = 0.0
    if not column.levels:
        slack = _ROUNDING * np.abs(column.values).max(initial=0.0, where=np.isfinite(column.values))
    if not np.allclose(values[~missing], column.values[~missing], rtol=0.0, atol=slack):
        raise MamiError(f"The imputer changed observed values of {name!r}. It must keep them, and the rows' order.")
    if np.isinf(values[missing]).any():
        raise MamiError(f"The imputer put infinite values into {name!r}.")
    if column.kind == "logical" and not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise MamiError(f"The imputer put values other than True and False into {name!r}.")
    return filled(column, missing, values[missing])


def _in_codes_of(name: str, column: Column, answer: Column) -> Floats:
    values = values_like(answer, column)
    unknown = (values == UNKNOWN) & np.isfinite(answer.values)
    if unknown.any() and column.kind != "date":  # no model takes a date, so a new one may stay missing
        raise MamiError(
            f"The imputer put {shown(answer, int(unknown.argmax()))} into {name!r}, which cannot hold that value."
        )
    return np.where(unknown, np.nan, values)

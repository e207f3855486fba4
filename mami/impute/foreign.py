"""Imputers that the user brings: a scikit-learn estimator or a function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats, Ints
from mami.errors import MamiError, counted, import_extra, listing
from mami.impute.amelia.scales import draw_nominal
from mami.impute.frames import filled, has_gaps, observed, refuse_infinite
from mami.impute.roles import choose_roles
from mami.inputs.imputations import ImputedData
from mami.inputs.table import Column, Table, frame_names, level_label, row_count, to_table


@dataclass(frozen=True)
class _Encoded:
    """A table as numbers: a category has an indicator for each of its `levels` but the first."""

    matrix: Floats  # (rows, columns)
    spans: dict[str, slice]
    levels: dict[str, Floats]


class SklearnImputer:
    """Each imputation is a clone with its own seed. Categories are drawn from imputed indicators, as in Amelia."""

    def __init__(self, original: Table, estimator: Any) -> None:
        roles = choose_roles(original)
        self.notes = roles.notes
        self._estimator = estimator
        self._names = [name for name in original if name not in roles.idvars]
        self._categories = {*roles.noms, *roles.ords}
        refuse_infinite(original, self._names)
        if any(has_gaps(original[name]) for name in self._names):
            self._refuse_without_draws(self._encode(original).matrix)

    def __call__(self, table: Table, rows: Ints, m: int, rng: np.random.Generator) -> list[Table]:
        incomplete = [name for name in self._names if has_gaps(table[name])]
        if not incomplete:
            return [dict(table) for _ in range(m)]
        encoded = self._encode(table)
        completed = [dict(table) for _ in range(m)]
        for complete in completed:
            answer = self._transform(encoded.matrix, rng)
            for name in incomplete:
                gaps = np.isnan(table[name].values)
                drawn = answer[gaps, encoded.spans[name]].T
                if name in encoded.levels:
                    values = encoded.levels[name][draw_nominal(drawn, rng) if len(drawn) else 0]
                    complete[name] = filled(table[name], gaps, values)
                else:
                    complete[name] = filled(Column(table[name].values), gaps, drawn[0])
        return completed

    def _encode(self, table: Table) -> _Encoded:
        columns: list[Floats] = []
        spans, levels = {}, {}
        for name in self._names:
            values, first = table[name].values, len(columns)
            if np.isnan(values).all():
                raise MamiError(f"{name!r} has no observed value.")
            if name in self._categories:
                levels[name] = np.unique(observed(table[name]))
                columns += [np.where(np.isnan(values), np.nan, values == level) for level in levels[name][1:]]
            else:
                columns.append(values)
            spans[name] = slice(first, len(columns))
        return _Encoded(np.array(columns).T, spans, levels)

    def _transform(self, matrix: Floats, rng: np.random.Generator) -> Floats:
        clone = import_extra("sklearn.base", "sklearn", "A scikit-learn imputer").clone
        try:
            estimator = clone(self._estimator)
            seeded = [key for key in estimator.get_params() if key.rpartition("__")[2] == "random_state"]
            estimator.set_params(**{key: int(rng.integers(2**32)) for key in seeded})
            answer = np.asarray(estimator.fit_transform(matrix.copy()), dtype=np.float64)
        except Exception as error:
            raise _failure(error) from error
        if answer.shape != matrix.shape or not np.isfinite(answer).all():
            raise MamiError("The imputer must return the columns that it is given, with every gap filled.")
        seen = ~np.isnan(matrix)
        if (np.abs(answer - matrix) > 1e-6 * np.nanmax(np.abs(matrix), axis=0))[seen].any():
            raise MamiError("The imputer changed observed values. If it scales the data, it must scale them back.")
        return answer

    def _refuse_without_draws(self, matrix: Floats) -> None:
        rng = np.random.default_rng(0)
        first = self._transform(matrix, rng)
        # Two draws from a few values can agree by chance.
        if not any((np.abs(self._transform(matrix, rng) - first) > 1e-6 * first.std(axis=0)).any() for _ in range(3)):
            raise MamiError(
                f"imputer: this {type(self._estimator).__name__} draws nothing, so all imputations would be equal and "
                "the limits too narrow. Use IterativeImputer(sample_posterior=True), 'mice' or 'amelia'."
            )


class FunctionImputer:
    """Calls `function(frame, m, rng)` on a copy with the original types, and checks its answer."""

    notes: tuple[str, ...] = ()

    def __init__(self, original: pd.DataFrame, function: Callable[..., Any]) -> None:
        self._original, self._table, self._function = original, to_table(original), function

    def __call__(self, table: Table, rows: Ints, m: int, rng: np.random.Generator) -> list[Table]:
        if not any(map(has_gaps, table.values())):
            return [dict(table) for _ in range(m)]
        frame = self._frame(table, rows)
        try:
            answer = self._function(frame, m, rng)
        except Exception as error:
            raise _failure(error) from error
        if not isinstance(answer, list | tuple | ImputedData):
            raise MamiError(f"The imputer must return a list of data frames, not a {type(answer).__name__}.")
        if len(answer) != m:
            raise MamiError(f"The imputer returned {counted(len(answer), 'data frame')}, but m={m}.")
        return [_checked_answer(table, complete) for complete in answer]

    def _frame(self, table: Table, rows: Ints) -> pd.DataFrame:
        frame = self._original.iloc[rows].copy()
        if not np.array_equal(rows, np.arange(len(self._original))):
            frame = frame.reset_index(drop=True)
        for position, (name, column) in enumerate(table.items()):
            values = self._table[name].values
            if not np.array_equal(column.values, values[rows], equal_nan=True):  # groups that were given new labels
                order = np.argsort(values)
                holders = order[np.searchsorted(values[order], column.values)]
                frame.isetitem(position, self._original.iloc[holders, position].set_axis(frame.index))
        return frame


def _failure(error: Exception) -> MamiError:
    return MamiError(f"The imputer failed with {type(error).__name__}: {error}")


def _checked_answer(table: Table, frame: object) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise MamiError(f"The imputer must return data frames, not a {type(frame).__name__}.")
    if len(frame) != row_count(table):
        raise MamiError(f"The imputer returned {counted(len(frame), 'row')} for {row_count(table):,}.")
    if unlike := set(frame_names(frame)) ^ set(table):
        raise MamiError(f"The imputer must keep the columns, but added or dropped {listing(sorted(unlike))}.")
    answer, complete = to_table(frame), {}
    for name, column in table.items():
        values, gaps = _in_codes_of(name, column, answer[name]), np.isnan(column.values)
        # Rounding on a trip through other units is forgiven; the observed values are taken from the original.
        slack = (
            0.0
            if column.levels
            else 1e-12 * np.abs(observed(column)).max(initial=0.0, where=np.isfinite(observed(column)))
        )
        if not np.allclose(values[~gaps], column.values[~gaps], rtol=0.0, atol=slack):
            raise MamiError(f"The imputer changed observed values of {name!r}. It must keep them, and the rows' order.")
        if np.isinf(values[gaps]).any():
            raise MamiError(f"The imputer put infinite values into {name!r}.")
        if column.kind == "logical" and not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise MamiError(f"The imputer put values other than True and False into {name!r}.")
        complete[name] = filled(column, gaps, values[gaps])
    return complete


def _in_codes_of(name: str, column: Column, answer: Column) -> Floats:
    if not (column.levels or answer.levels):
        return answer.values
    seen = ~np.isnan(answer.values)
    distinct, which = np.unique(answer.values[seen], return_inverse=True)
    labels = [answer.levels[int(code)] for code in distinct] if answer.levels else distinct.tolist()
    if column.levels:
        code_of = {level: float(code) for code, level in enumerate(column.levels)}
    else:
        code_of = {label: float(label) for label in labels if isinstance(label, int | float)}
    unknown = [label for label in labels if label not in code_of]
    if unknown and column.kind != "date":  # no model takes a date, so a new one may stay a gap
        raise MamiError(f"The imputer put {level_label(unknown[0])!r} into {name!r}, which cannot hold that value.")
    values = np.full(seen.size, np.nan)
    values[seen] = np.array([code_of.get(label, np.nan) for label in labels])[which]
    return values

"""From the data as given to the complete tables that are analysed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mami.arrays import Flags
from mami.design.terms import FullModel
from mami.errors import MamiError
from mami.impute.imputers import impute
from mami.impute.suitability import imputation_notes
from mami.inputs.imputations import ImputedData
from mami.inputs.sources import describe_missing
from mami.inputs.table import Table, take_rows, to_tables
from mami.pipeline.request import DEFAULT_M

_COMPLETE_CASES = "Complete cases keep rows whose only missing values are in removed variables; R MAMI drops them."


@dataclass(frozen=True, eq=False)
class CompletedData:
    """`carried` holds a vector of weights, which is in every table but is no column of the user's data."""

    source: ImputedData
    tables: list[Table]
    row_labels: pd.Index
    carried: Table = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    r_differences: tuple[str, ...] = ()
    imputed_by: str | None = None

    @property
    def names(self) -> list[str]:
        """The user's columns."""
        return [name for name in self.tables[0] if name not in self.carried]

    def noting(self, notes: Sequence[str] = (), r_differences: Sequence[str] = ()) -> "CompletedData":
        return replace(self, notes=(*self.notes, *notes), r_differences=(*self.r_differences, *r_differences))


def imputer_name(imputer: object) -> str | None:
    if imputer is None or isinstance(imputer, str):
        return imputer
    return getattr(imputer, "__name__", type(imputer).__name__)


def as_given(source: ImputedData, missing_data: str) -> CompletedData:
    notes = source.notes
    if missing_data == "CC" and source.original is not None:
        source = ImputedData([source.original])
        notes = (*notes, "missing_data='CC' uses the data before imputation.")
    if missing_data == "none" and len(source) > 1:
        raise MamiError(
            f"missing_data='none' takes one data set, but X holds {len(source)}. Use missing_data='imputed'."
        )
    return CompletedData(
        source=source,
        tables=to_tables(source.imputations),
        row_labels=source.imputations[0].index,
        notes=notes,
        r_differences=source.r_differences,
        imputed_by=source._recipe.imputer if source._recipe else None,
    )


def completed(
    data: CompletedData, model: FullModel, missing_data: str, imputer: object, m: int | None, seed: int, r_compat: bool
) -> CompletedData:
    """Drop or impute what is missing in the model's columns, or else refuse it."""
    if missing_data == "CC":
        return _complete_cases(data, model, r_compat)
    not_imputed = len(data.tables) == 1 and data.source.original is None
    missing = describe_missing(data.tables[0], model.columns)
    if not_imputed and missing:
        if imputer is None:
            raise MamiError(
                f"The data have missing values in the model's columns: {missing}. Impute them from this model with "
                "imputer='smcfcs' (or use 'mice' or 'amelia'), pass imputed data, or use the complete cases with "
                "missing_data='CC'."
            )
        made = impute(data.source.imputations[0], imputer, m or DEFAULT_M, seed, model, r_compat, data.carried)
        tables = [table | data.carried for table in to_tables(made.imputations)]
        data = replace(data, source=made, tables=tables, imputed_by=imputer_name(imputer))
        data = data.noting(made.notes, made.r_differences)
    _refuse_incomplete(data, model)
    return data.noting(imputation_notes(data.source, model))


def _refuse_incomplete(data: CompletedData, model: FullModel) -> None:
    for number, table in enumerate(data.tables, start=1):
        missing = describe_missing(table, model.columns)
        if missing:
            causes = "".join(f" {note}" for note in data.source.notes)
            raise MamiError(
                f"Imputation {number} still has missing values in the model's columns: {missing}. "
                f"Impute those too, leave the columns out of the model, or drop the rows before imputing.{causes}"
            )


def _complete_rows(tables: list[Table], names: list[str]) -> Flags:
    return ~np.any([np.isnan(table[name].values) for table in tables for name in names], axis=0)


def _complete_cases(data: CompletedData, model: FullModel, r_compat: bool) -> CompletedData:
    every_column = list(data.tables[0])
    needed = every_column if r_compat else model.columns
    rows = _complete_rows(data.tables, needed)
    if not rows.any():
        missing = describe_missing(data.tables[0], needed)
        raise MamiError(f"No row is complete; values are missing in {missing}. Remove columns, or impute them.")
    if not rows.all():
        data = data.noting([f"Complete cases: {rows.sum():,} of {len(rows):,} rows ({rows.mean():.1%}) are used."])
        data = data.noting(_lost_unit_notes(data.tables[0], model, rows))
    if (rows != _complete_rows(data.tables, every_column)).any():
        data = data.noting(r_differences=[_COMPLETE_CASES])
    return replace(
        data,
        tables=[take_rows(table, rows) for table in data.tables],
        row_labels=data.row_labels[rows],
        carried=take_rows(data.carried, rows),
    )


def _lost_unit_notes(table: Table, model: FullModel, kept: Flags) -> list[str]:
    """In a survey's variance, a sampled unit without a complete row should still count, with a score of 0."""
    if model.survey_strata is None or model.group is None:
        return []
    units = np.column_stack([table[model.survey_strata].values, table[model.group].values])
    known = ~np.isnan(units).any(axis=1)
    sampled = len(np.unique(units[known], axis=0))
    lost = sampled - len(np.unique(units[kept], axis=0))
    if not lost:
        return []
    return [
        f"Complete cases leave no row in {lost:,} of the survey's {sampled:,} units of {model.group!r}. Standard "
        "errors count only those that are left, unlike a domain analysis, and may be too small. Impute with imputer=."
    ]

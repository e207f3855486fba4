"""From the data as given to the complete tables that are analysed: the rows that count, imputed."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mami.arrays import Flags, Ints
from mami.design.condition import rows_where
from mami.design.expression import names_in
from mami.design.sample import has_weight
from mami.design.terms import FullModel
from mami.errors import MamiError, listing
from mami.impute.imputers import impute
from mami.impute.suitability import imputation_notes
from mami.inputs.dates import days
from mami.inputs.imputations import ImputedData
from mami.inputs.sources import describe_missing, one_frame
from mami.inputs.suspects import suspect_notes
from mami.inputs.table import Table, take_rows, to_table, to_tables
from mami.pipeline.request import DEFAULT_M

_COMPLETE_CASES = "Complete cases keep rows whose only missing values are in removed variables; R MAMI drops them."
_Changes = dict[str, Ints | None]  # by column, its new values; or None to drop it
_ROW_NUMBER = re.compile(r"(?:(?<=in row )|(?<=first row )|(?<=of row )|(?<=but row ))\d+")


@dataclass(frozen=True, eq=False)
class CompletedData:
    """The data on their way to the analysis. Whatever runs over rows has been cut alike.

    Attributes
    ----------
    given_rows
        Each row's position in the user's data.
    inside
        Flags the rows that meet `where`.
    X_org
        The argument of that name.
    carried
        A vector of weights, which is in every table but is no column of the user's data.
    left_out
        How many rows went, by the reason: "where", "weight" or "incomplete".
    everyone, counts
        If any went: the data before that, and flags for the rows of those that count.
    with_incomplete
        The model's columns before the complete cases were chosen.
    """

    source: ImputedData
    tables: list[Table]
    row_labels: pd.Index
    given_rows: Ints
    inside: Flags
    X_org: pd.DataFrame | None = None
    carried: Table = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    r_differences: tuple[str, ...] = ()
    imputed_by: str | None = None
    left_out: dict[str, int] = field(default_factory=dict)
    everyone: "CompletedData | None" = None
    counts: Flags | None = None
    with_incomplete: Table | None = None

    @property
    def original(self) -> pd.DataFrame | None:
        """The data before imputation, if they are known."""
        if self.X_org is None:
            return self.source.original
        return self.X_org

    @property
    def is_imputed(self) -> bool:
        return len(self.tables) > 1 or self.original is not None

    @property
    def names(self) -> list[str]:
        """The user's columns."""
        return [name for name in self.tables[0] if name not in self.carried]

    def noting(self, notes: Sequence[str] = (), r_differences: Sequence[str] = ()) -> "CompletedData":
        return replace(self, notes=(*self.notes, *notes), r_differences=(*self.r_differences, *r_differences))

    def take(self, rows: Ints, changed: _Changes | None = None) -> "CompletedData":
        """Some rows, or repeated ones, as if the user had passed only those."""
        count = len(self.row_labels)
        source = _take_sets(self.source, count, rows, changed)
        carried = take_rows(self.carried, rows)
        return replace(
            self,
            source=source,
            tables=[table | carried for table in to_tables(source.imputations)],
            row_labels=self.row_labels[rows],
            given_rows=self.given_rows[rows],
            inside=self.inside[rows],
            X_org=_take_frame(self.X_org, count, rows, changed),
            carried=carried,
        )

    @contextmanager
    def numbering_rows_as_given(self) -> Iterator[None]:
        """Within this, an error that points to one of these rows gives its number in the user's data."""

        def as_given(match: re.Match[str]) -> str:
            position = int(match[0]) - 1
            if position >= len(self.given_rows):
                return match[0]
            return str(self.given_rows[position] + 1)

        try:
            yield
        except MamiError as error:
            error.args = (_ROW_NUMBER.sub(as_given, str(error)),)
            raise


def _take_sets(source: ImputedData, count: int, rows: Ints, changed: _Changes | None) -> ImputedData:
    derivation = source._derivation
    if derivation is not None:
        derivation = replace(derivation, source=_take_sets(derivation.source, count, rows, changed))
    return replace(
        source,
        imputations=[_take_frame(frame, count, rows, changed) for frame in source],
        original=_take_frame(source.original, count, rows, changed),
        _derivation=derivation,
    )


def _take_frame(frame: pd.DataFrame | None, count: int, rows: Ints, changed: _Changes | None) -> pd.DataFrame | None:
    """A frame with other rows stays as it is, for whatever needs it to refuse."""
    if frame is None or len(frame) != count:
        return frame
    taken = frame.iloc[rows].copy()
    for label in frame.columns:
        if changed and str(label) in changed and changed[str(label)] is None:
            del taken[label]
        elif changed and str(label) in changed:
            taken[label] = changed[str(label)]
    return taken


def imputer_name(imputer: object) -> str | None:
    if imputer is None or isinstance(imputer, str):
        return imputer
    return getattr(imputer, "__name__", type(imputer).__name__)


def as_given(source: ImputedData, missing_data: str, X_org: object = None, where: object = None) -> CompletedData:
    notes = source.notes
    if missing_data == "CC" and source.original is not None:
        source = ImputedData([source.original])
        notes = (*notes, "missing_data='CC' uses the data before imputation.")
    if missing_data == "none" and len(source) > 1:
        raise MamiError(
            f"missing_data='none' takes one data set, but X holds {len(source)}. Use missing_data='imputed'."
        )
    labels = source.imputations[0].index
    data = CompletedData(
        source=source,
        tables=to_tables(source.imputations),
        row_labels=labels,
        given_rows=np.arange(len(labels)),
        inside=np.ones(len(labels), dtype=bool),
        X_org=None if X_org is None else one_frame(X_org, "X_org"),
        notes=notes,
        r_differences=source.r_differences,
        imputed_by=source._recipe.imputer if source._recipe else None,
    )
    if where is None:
        return data
    original = None if data.original is None else to_table(data.original)
    return replace(data, inside=rows_where(where, data.tables, original))


def completed(
    data: CompletedData, model: FullModel, missing_data: str, imputer: object, m: int | None, seed: int, r_compat: bool
) -> CompletedData:
    """Keep the rows that count, and drop or impute what is missing in the model's columns, or else refuse it."""
    data = _rows_that_count(data, model)
    suspects = _suspect_notes(data, model)
    data = data.noting(suspects)
    if missing_data == "CC":
        return _complete_cases(data, model, r_compat)
    not_imputed = len(data.tables) == 1 and data.source.original is None
    missing = describe_missing(data.tables[0], model.columns)
    if not_imputed and missing:
        if imputer is None:
            raise MamiError(
                f"The data have missing values in the model's columns: {missing}. Impute them from this model with "
                "imputer='smcfcs' (or use 'mice' or 'amelia'), pass imputed data, or use the complete cases with "
                f"missing_data='CC'. {' '.join(suspects)}".rstrip()
            )
        with data.numbering_rows_as_given():
            frame = _with_days(data.source.imputations[0], data.tables[0], model)
            made = impute(frame, imputer, m or DEFAULT_M, seed, model, r_compat, data.carried)
        tables = [table | data.carried for table in to_tables(made.imputations)]
        data = replace(data, source=made, tables=tables, imputed_by=imputer_name(imputer))
        data = data.noting(made.notes, made.r_differences)
    _refuse_incomplete(data, model)
    return data.noting(imputation_notes(data.source, model, data.X_org))


def _suspect_notes(data: CompletedData, model: FullModel) -> list[str]:
    """Rows of means, codes for missing and record numbers are looked for in the data before imputation."""
    everyone = data.everyone or data
    table = {name: everyone.tables[0][name] for name in everyone.names}
    if everyone.original is not None and len(everyone.original) == len(everyone.row_labels):
        with suppress(MamiError):  # a column that the analysis does not read
            table |= to_table(everyone.original)
    return suspect_notes(table, [*names_in(*model.outcomes), *model.predictors], data.counts)


def _with_days(frame: pd.DataFrame, table: Table, model: FullModel) -> pd.DataFrame:
    """The frame with the dates that the model computes with as days, which an imputer can use and fill."""
    if not model.dates:
        return frame
    frame = frame.copy()
    for label in frame.columns:
        if str(label) in model.dates:
            frame[label] = days(str(label), table[str(label)])
    return frame


def _rows_that_count(data: CompletedData, model: FullModel) -> CompletedData:
    weighted = np.any([has_weight(model, table) for table in data.tables], axis=0)
    if not (weighted & data.inside).any():
        raise MamiError(
            f"No row has both a positive weight and an observation of {listing(names_in(*model.outcomes))}."
        )
    weighted = weighted[data.inside]
    return _keeping(_keeping(data, data.inside, "where"), weighted, "weight")


def _keeping(data: CompletedData, kept: Flags, reason: str) -> CompletedData:
    if kept.all():
        return data
    counts = kept
    if data.counts is not None:
        counts = data.counts.copy()
        counts[data.counts] = kept
    return replace(
        data.take(np.flatnonzero(kept)),
        left_out=data.left_out | {reason: int((~kept).sum())},
        everyone=data.everyone or data,
        counts=counts,
    )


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
    if (rows != _complete_rows(data.tables, every_column)).any():
        data = data.noting(r_differences=[_COMPLETE_CASES])
    return replace(_keeping(data, rows, "incomplete"), with_incomplete=data.tables[0])

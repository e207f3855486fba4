"""From the data as given to the complete tables that are analysed, and to what a bootstrap resamples."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Flags
from mami.checks import column_name
from mami.design.terms import WEIGHT_VECTOR, FullModel
from mami.errors import MamiError, counted, listing
from mami.inference.analysis import Analysis
from mami.inference.bootstrap import Resampling
from mami.inputs.imputations import Imputations
from mami.inputs.sources import describe_gaps, one_frame
from mami.inputs.table import Column, Table, frame_names, row_count, take_rows, to_table, to_tables


@dataclass(frozen=True, eq=False)
class Completed:
    """`carried` holds a vector of weights, which is in every table but is no column of the user's data."""

    source: Imputations
    tables: list[Table]
    row_labels: pd.Index
    carried: Table = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    r_differences: tuple[str, ...] = ()
    imputed_by: str | None = None


def imputer_name(imputer: Any) -> str | None:
    if imputer is None or isinstance(imputer, str):
        return imputer
    return getattr(imputer, "__name__", type(imputer).__name__)


def as_given(source: Imputations, missing_data: str) -> Completed:
    notes = source.notes
    if missing_data == "CC" and source.original is not None:
        source, notes = Imputations([source.original]), (*notes, "missing_data='CC' uses the data before imputation.")
    if missing_data == "none" and len(source) > 1:
        raise MamiError(
            f"missing_data='none' takes one data set, but X holds {len(source)}. Use missing_data='imputed'."
        )
    tables, maker = to_tables(source.imputations), source._recipe.imputer if source._recipe else None
    return Completed(source, tables, source.imputations[0].index, notes=notes, imputed_by=maker)


def with_weights(data: Completed, aweights: Any) -> tuple[Completed, str | None]:
    """The name of the weights' column; a vector becomes one."""
    names = list(data.tables[0])
    if aweights is None or isinstance(aweights, str | Real):
        return data, None if aweights is None else column_name("aweights", aweights, names)
    index = data.row_labels
    if isinstance(aweights, pd.Series) and index.is_unique and aweights.index.is_unique:
        aweights = (
            aweights.reindex(index) if index.isin(aweights.index).all() and len(aweights) == len(index) else aweights
        )
    try:
        values = pd.Series(aweights).to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    except (TypeError, ValueError) as error:
        raise MamiError("aweights must be a column's name or position, or one number for each row.") from error
    if len(values) != len(index):
        raise MamiError(f"aweights has {counted(len(values), 'value')}, but the data have {len(index):,} rows.")
    name = WEIGHT_VECTOR + "'" * max((len(other) for other in names if other.startswith(WEIGHT_VECTOR)), default=0)
    carried = {name: Column(values)}
    return replace(data, tables=[table | carried for table in data.tables], carried=carried), name


def completed(
    data: Completed, model: FullModel, missing_data: str, imputer: Any, m: int | None, seed: int, r_compat: bool
) -> Completed:
    """Drop or impute what is missing in the model's columns, or else refuse it."""
    if model.weights is not None and missing_data == "CC" and describe_gaps(data.tables[0], [model.weights]):
        raise MamiError(f"aweights is missing in some rows: {describe_gaps(data.tables[0], [model.weights])}.")
    if missing_data == "CC":
        return _complete_cases(data, model, r_compat)
    single = len(data.tables) == 1 and data.source.original is None
    if imputer is not None and single and describe_gaps(data.tables[0], model.columns):
        from mami.impute.imputers import impute

        made = impute(_with_categories(data.source.imputations[0], model, imputer), imputer, m or 5, seed)
        tables = [table | data.carried for table in to_tables(made.imputations)]
        notes, single = (*data.notes, *made.notes), False
        data = replace(data, source=made, tables=tables, notes=notes, imputed_by=imputer_name(imputer))
    for number, table in enumerate(data.tables, start=1):
        if gaps := describe_gaps(table, model.columns):
            causes = "".join(f" {note}" for note in data.source.notes)
            raise MamiError(
                f"The data have missing values in the model's columns: {gaps}. Impute them with imputer='amelia' or "
                "'mice', pass imputed data, or use the complete cases with missing_data='CC'."
                if single
                else f"Imputation {number} still has missing values in the model's columns: {gaps}. "
                f"Impute those too, remove the columns with var_remove, or drop the rows.{causes}"
            )
    return data


def _with_categories(frame: pd.DataFrame, model: FullModel, imputer: Any) -> pd.DataFrame:
    """An imputer that makes its own choices must know which numbers are codes, or it would draw values between them."""
    if not (isinstance(imputer, str) or hasattr(imputer, "fit_transform")):
        return frame
    coded = model.coded_columns
    numeric = [
        label for label, column in frame.items() if str(label) in coded and pd.api.types.is_numeric_dtype(column)
    ]
    return frame.astype(dict.fromkeys(numeric, "category"))


def _complete_rows(tables: list[Table], names: list[str]) -> Flags:
    return ~np.any([np.isnan(table[name].values) for table in tables for name in names], axis=0)


def _complete_cases(data: Completed, model: FullModel, r_compat: bool) -> Completed:
    in_model, in_data = (_complete_rows(data.tables, names) for names in (model.columns, list(data.tables[0])))
    rows = in_data if r_compat else in_model
    if not rows.any():
        gaps = describe_gaps(data.tables[0], list(data.tables[0]) if r_compat else model.columns)
        raise MamiError(f"No row is complete; values are missing in {gaps}. Remove columns, or impute them.")
    note = f"Complete cases: {rows.sum():,} of {len(rows):,} rows ({rows.mean():.1%}) are used."
    difference = "Complete cases keep rows whose only gaps are in removed variables; R MAMI drops them."
    return replace(
        data,
        tables=[take_rows(table, rows) for table in data.tables],
        row_labels=data.row_labels[rows],
        carried=take_rows(data.carried, rows),
        notes=data.notes if rows.all() else (*data.notes, note),
        r_differences=(difference,) if (rows != in_data).any() else (),
    )


def resampling(
    data: Completed, analysis: Analysis, silent: Flags, X_org: Any, imputer: Any, m: int | None
) -> Resampling:
    """What the bootstrap draws from, and how it imputes again."""
    model = analysis.coding.model
    columns = [name for name in model.columns if name not in data.carried]
    original = data.source.original if X_org is None else one_frame(X_org, "X_org")
    recipe = data.source._recipe if imputer is None else imputer
    if original is None and len(data.tables) > 1:
        raise MamiError(
            "inference='+boot' imputes every resample anew, but X does not hold the data before imputation. "
            f"Pass them as X_org={', and imputer=' * (recipe is None)}; or pass what amelia(), mice() or read() gave."
        )
    if original is not None:
        _check_original(original, data, columns)
        original = _with_categories(original, model, recipe)
    table = data.tables[0] if original is None else to_table(original)
    if not describe_gaps(table, columns):
        return Resampling(analysis, {name: table[name] for name in columns}, silent, carried=data.carried)
    if recipe is None:
        raise MamiError(
            "inference='+boot' imputes every resample anew, but X does not say how it was imputed. "
            "Pass imputer='amelia', 'mice', a scikit-learn imputer or a function."
        )
    if model.group is not None and (gaps := describe_gaps(table, [model.group])):
        raise MamiError(f"The bootstrap resamples whole groups, but id is missing before imputation: {gaps}.")
    from mami.impute.imputers import prepare_imputer

    return Resampling(analysis, table, silent, prepare_imputer(recipe, original), m or len(data.tables), data.carried)


def _check_original(original: pd.DataFrame, data: Completed, columns: list[str]) -> None:
    if absent := [name for name in columns if name not in frame_names(original)]:
        raise MamiError(
            f"X_org lacks the model's column {listing(absent)}. Pass the data as they were before imputation."
        )
    if len(original) != row_count(data.tables[0]):
        raise MamiError(
            f"X_org has {counted(len(original), 'row')}, but the imputed data have {row_count(data.tables[0]):,}. "
            "Pass the same rows as they were before imputation."
        )

"""The data of an external validation, as completed samples with the model's columns."""

import numpy as np

from mami.design.coding import Coding
from mami.design.expression import Name, names_in
from mami.design.sample import Sample, crossed_codes, has_weight
from mami.design.terms import FullModel
from mami.errors import MamiError, counted, listing
from mami.families.outcome import DistinctValues
from mami.impute.imputers import impute
from mami.inputs.sources import describe_missing, gather
from mami.inputs.table import Column, Table, row_count, take_rows, to_frame, to_tables
from mami.pipeline.weights import MOST_VALUES
from mami.results.fitted import FittedAnalysis

_IMPUTATIONS = 20


def new_samples(fitted: FittedAnalysis, newdata: object) -> tuple[list[Sample], bool, list[str]]:
    """The samples, whether their predictors had to be imputed, and notes."""
    model = fitted.coding.model
    tables = to_tables(gather(newdata, "newdata").imputations)
    outcomes = names_in(*model.outcomes)
    absent = [name for name in outcomes if name not in tables[0]]
    if absent:
        raise MamiError(
            f"newdata lack the outcome {listing(absent)}, which the predictions are held against. "
            "Add it; or for the predictions alone, use predict()."
        )
    needed = list(dict.fromkeys([*outcomes, *model.predictors, *model.strata]))
    absent = [name for name in needed if name not in tables[0]]
    if absent:
        raise MamiError(f"newdata lack the column {listing(absent)}. Add it.")

    notes = []
    if model.weights is not None and model.weights not in tables[0]:
        notes.append(f"newdata lack the weights {model.weights!r}, so their rows count equally.")
    count = row_count(tables[0])
    stand_ins = {name: Column(np.ones(count)) for name in model.columns}
    if model.group is not None:
        stand_ins[model.group] = Column(np.arange(count, dtype=np.float64))
    tables = _one_row_a_person(model, [stand_ins | table for table in tables], fitted.setup.get("fweights"))
    tables = [_with_events_as_fitted(fitted.coding, take_rows(table, has_weight(model, table))) for table in tables]
    imputable = [name for name in model.predictors if name not in outcomes]
    imputed = len(tables) == 1 and bool(describe_missing(tables[0], imputable))
    if imputed:
        notes.append(_imputation_note(tables[0], imputable))
        tables = _with_imputed_predictors(fitted, tables[0], imputable)
    for table in tables:
        missing = describe_missing(table, model.columns)
        if missing:
            raise MamiError(
                f"newdata have missing values in {missing}. Pass their imputations, as from mice(), "
                "or only the complete rows."
            )
    return [Sample(model, table) for table in tables], imputed, notes


def _one_row_a_person(model: FullModel, tables: list[Table], counted_by: str | None) -> list[Table]:
    if counted_by not in tables[0]:
        return tables
    column = tables[0][counted_by]
    counts = column.values
    if column.levels or not ((counts >= 0) & (counts == np.round(counts))).all():
        raise MamiError(f"newdata: {counted_by!r} counts people, so it must hold whole numbers of 0 or more.")
    if not 0 < counts.sum() * len(tables[0]) * len(tables) <= MOST_VALUES:
        raise MamiError(f"newdata: {counted_by!r} counts {counts.sum():,.0f} people. Pass fewer, but at least two.")
    rows = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    ids = {}
    if model.group is not None and Sample(model, tables[0]).has_several_rows_a_person:  # each copy is a person
        copy = np.arange(len(rows)) - np.searchsorted(rows, rows)
        ids[model.group] = Column(crossed_codes([tables[0][model.group].values[rows], copy]).astype(np.float64))
    return [take_rows(table, rows) | ids for table in tables]


def _with_events_as_fitted(coding: Coding, table: Table) -> Table:
    """Where a family takes events as 1 and 2 as well as 0 and 1, new data may have the other coding."""
    event = coding.model.coded_outcome
    levels_of = coding.model.family_record.outcome.levels
    if not isinstance(event, Name) or levels_of is None or coding.ordered_levels or table[event.name].levels:
        return table
    if levels_of(DistinctValues(name=event.name, labels=("1", "2"), is_factor=False, is_ordered=False)) is None:
        return table
    lowest = {(): 0, ("0", "1"): 0, ("1", "2"): 1}.get(coding.outcome_levels)
    values = table[event.name].values
    if lowest is None or set(values.tolist()) != {1 - lowest, 2 - lowest}:
        return table
    return table | {event.name: Column(values + 2 * lowest - 1)}


def _imputation_note(table: Table, predictors: list[str]) -> str:
    incomplete = int(np.isnan([table[name].values for name in predictors]).any(axis=0).sum())
    return (
        f"newdata have missing values in {describe_missing(table, predictors)}. These {counted(incomplete, 'row')} "
        f"were imputed {_IMPUTATIONS} times from the other predictors and without the outcome, which is unknown when a "
        "model is used. For the performance where every predictor is measured, pass imputations that used the outcome."
    )


def _with_imputed_predictors(fitted: FittedAnalysis, table: Table, predictors: list[str]) -> list[Table]:
    """By mice, whose matching draws only values that occur, and so only levels that the model knows."""
    empty = [name for name in predictors if np.isnan(table[name].values).all()]
    if empty:
        raise MamiError(f"newdata have no value at all of {listing(empty)}, so it cannot be imputed. Fill it in.")
    try:
        imputed = impute(to_frame({name: table[name] for name in predictors}), "mice", _IMPUTATIONS, fitted.setup.seed)
    except MamiError as error:
        raise MamiError(f"newdata: {error}") from None
    return [table | completed for completed in to_tables(imputed.imputations)]

"""The record of a call that a result keeps: its arguments, who was analysed, and what was imputed."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mami.arrays import Flags
from mami.design.matrix import Design
from mami.design.sample import Sample, has_weight
from mami.design.terms import FullModel
from mami.design.transform.factors import UNKNOWN, as_factor, level_labels, positions_in
from mami.impute.imputers import describe
from mami.inputs.table import Column, Table, row_count, take_rows, to_table
from mami.methods.criteria import criterion_named
from mami.methods.method import Settings
from mami.methods.pairings import uses_criterion
from mami.pipeline.completion import CompletedData, imputer_name
from mami.pipeline.request import DEFAULT_B, DEFAULT_KFOLD, Request
from mami.pipeline.weights import Frequencies
from mami.results.fitted import FittedAnalysis, ImputationSummary, Setup


def setup_of(
    request: Request,
    settings: Settings,
    data: CompletedData,
    designs: Sequence[Design],
    frequencies: Frequencies | None,
) -> Setup:
    first = designs[0]
    model = first.layout.model
    entries: dict[str, Any] = {
        "formula": model.formula(),
        "model": model.family,
        "aweights": None if model.sampling else model.weights,
        "missing_data": request.missing_data,
        "method": request.method,
        "criterion": settings.criterion if uses_criterion(request.method) else None,
        "kfold": settings.kfold,
        "cvr": settings.cvr,
        "candidate_models": settings.candidate_models,
        "screen": request.screen,
        "inference": request.inference,
        "B": settings.B,
        "CI": request.CI,
        "df": request.df,
        "report_exp": request.report_exp,
        "r_compat": request.r_compat,
        "seed": request.seed,
        "imputer": imputer_name(request.imputer) or data.imputed_by,
        "m": request.m,
        "imputed_by": data.imputed_by,
        "n": first.n,
        "M": len(designs),
        "events": model.family_record.events(first),
        "groups": None if first.groups is None else int(first.groups.max()) + 1,
    }
    entries |= _further_options(model, frequencies)
    entries |= _who_is_analysed(Sample(model, data.tables[0]), request, data)
    for name, value in settings.options.items():
        entries[name] = "<function>" if callable(value) else value
    return Setup(entries)


def _further_options(model: FullModel, frequencies: Frequencies | None) -> dict[str, Any]:
    """Only those that are set, so that a call without them reads alike in results of every version."""
    options: dict[str, Any] = {}
    if frequencies is not None:
        options["fweights"] = frequencies.name
    if model.sampling:
        options["sweights"] = model.weights
    if model.survey_strata is not None:
        options["survey_strata"] = model.survey_strata
    if model.auxiliary:
        options["auxiliary"] = model.auxiliary
    if model.cause is not None:
        options["cause"] = model.cause
    if model.censored is not None:
        options["censored"] = model.censored
    if model.robust:
        options["robust"] = True
    if model.firth:
        options["firth"] = True
    if model.ties != "efron":
        options["ties"] = model.ties
    return options


def _who_is_analysed(sample: Sample, request: Request, data: CompletedData) -> dict[str, Any]:
    """Only what the count of rows does not say."""
    entries: dict[str, Any] = {}
    if request.where is not None:
        entries["where"] = request.where
    if data.left_out:
        entries["left_out"] = data.left_out
    if sample.size != len(sample.rows):
        entries["people"] = sample.size
    return entries


def unused_arguments(setup: Setup) -> list[str]:
    """A note for each argument that was set and changes nothing."""
    uses_folds = setup.method in ("LASSO", "LAE")
    if setup.criterion is not None:
        uses_folds = criterion_named(setup.criterion).uses_folds
    uses_resamples = setup.inference == "+boot" or setup.method == "LASSO"
    notes = []
    if setup.kfold != DEFAULT_KFOLD and not uses_folds:
        notes.append("kfold has no effect on this method.")
    if setup.cvr and not uses_folds:
        notes.append("cvr has no effect on this method.")
    if setup.candidate_models != "all" and not setup.criterion:
        notes.append("candidate_models has no effect on this method.")
    if setup.B != DEFAULT_B and not uses_resamples:
        notes.append("B has no effect without inference='+boot'.")
    if setup.m not in (None, setup.M):
        notes.append("m applies only to the bootstrap: X is complete or imputed already.")
    return notes


def with_provenance(fitted: FittedAnalysis, data: CompletedData) -> FittedAnalysis:
    """The analysis with what was missing in the rows that count and how it was imputed, for the report."""
    if data.with_incomplete is not None:
        names = [name for name in fitted.tables[0] if name not in data.carried]
        return replace(fitted, original={name: data.with_incomplete[name] for name in names})
    described = describe(data.source)
    imputation = ImputationSummary(
        variables=tuple(described.variables),
        methods=dict(described.methods),
        changed=data.source._derivation is not None,
    )
    return replace(fitted, original=_before_imputing(fitted, data), imputation=imputation)


def _before_imputing(fitted: FittedAnalysis, data: CompletedData) -> Table | None:
    """The analysed values, blanked where they were imputed. None if the original is unknown or does not match."""
    frame = data.original
    first = fitted.tables[0]
    if frame is None or len(frame) != row_count(first):
        return None
    given = to_table(frame.loc[:, [str(label) in first for label in frame.columns]])
    table = {}
    for name, column in first.items():
        missing = np.zeros(len(frame), dtype=bool)
        if name in given:
            missing = np.isnan(given[name].values)
        differs = np.ptp([one[name].values for one in fitted.tables], axis=0) > 0
        derived = name not in given or data.source._derivation is not None
        if (differs & ~missing).any() and not derived:
            return None
        table[name] = replace(column, values=np.where(missing | differs, np.nan, column.values))
    return table


def with_weightless_rows(fitted: FittedAnalysis, data: CompletedData) -> FittedAnalysis:
    """The analysis with its rows of weight 0 among those that `predict()` gives, as in R.

    One that cannot be coded, such as a row with a level or a stratum that nobody analysed has, is all missing.
    """
    if "weight" not in data.left_out or data.everyone is None or data.counts is None:
        return fitted
    everyone = data.everyone
    model = fitted.coding.model
    weightless = everyone.inside & ~np.any([has_weight(model, table) for table in everyone.tables], axis=0)
    listed = np.flatnonzero(data.counts | weightless)
    tables = []
    for given, analysed in zip(itertools.cycle(everyone.tables), fitted.tables):
        table = {name: _among_everyone(analysed[name], given[name], data.counts) for name in model.columns}
        table = take_rows(table, listed)
        lost = fitted.coding.cannot_code(table)
        for name in model.strata:
            lost |= ~np.isin(table[name].values, analysed[name].values)
        tables.append({name: replace(one, values=np.where(lost, np.nan, one.values)) for name, one in table.items()})
    return replace(fitted, predicted_rows=(tables, everyone.row_labels[listed]))


def _among_everyone(analysed: Column, given: Column, counts: Flags) -> Column:
    """The analysed column, imputed values and all, with the other rows' values put between in its coding."""
    values = given.values.copy()
    if analysed.levels:
        values = positions_in(as_factor(given), level_labels(analysed))
        values[values == UNKNOWN] = np.nan
    elif given.levels:
        values[:] = np.nan
    values[counts] = analysed.values
    return replace(analysed, values=values)

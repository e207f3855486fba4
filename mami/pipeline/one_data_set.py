"""The averages that take one data set and pool nothing: the steps of `lae()`, `mma()`, `jma()` and `mopt()`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from mami.design.coding import Coding
from mami.design.expression import names_in
from mami.design.learning import learn_coding
from mami.design.matrix import Design
from mami.design.terms import FullModel
from mami.errors import MamiError, listing
from mami.families.family import Capability
from mami.inference.doubts import overdispersion
from mami.inference.notes import merge_findings
from mami.inputs.arrays import JoinedData
from mami.inputs.copies import find_copies
from mami.inputs.sources import describe_missing
from mami.inputs.table import Table, take_rows
from mami.methods.lae import Lae, PathAverage
from mami.methods.method import Coefficients, Settings
from mami.methods.model import Model
from mami.methods.mopt import PatternAverage, average_patterns
from mami.methods.optimal.average import (
    DIVISOR_IN_R,
    OptimalAverage,
    Scheme,
    average,
    buckland_errors,
    by_terms,
    check_candidates,
)
from mami.methods.optimal.method import resampled_averages
from mami.methods.pairings import find_pairing
from mami.methods.selected import coefficients_of_fit
from mami.numerics.resampling import Draws, percentile_type, size_notes
from mami.numerics.threads import one_blas_thread

_LEVEL = 0.95
_PERCENTILES_IN_R = "Percentiles lie at position (bsa + 1)p; R MAMI's, at 1 + (bsa - 1)p, give too narrow an interval."
_OVERDISPERSED = (
    "The counts are overdispersed, so the column '(G)LM se' is too small. The errors of LAE and the LASSO come from "
    "resamples, and allow for it. For the unpenalised fit, use mami(model='negbin')."
)


@dataclass(frozen=True, eq=False)
class CodedData:
    """One data set as it was analysed. The steps of the analysis add to its `notes`."""

    coding: Coding
    design: Design
    rows: pd.Index
    notes: list[str]


@dataclass(frozen=True, eq=False)
class LaeFit:
    """LASSO averaging, beside the unpenalised fit."""

    data: CodedData
    average: PathAverage
    unpenalised: Coefficients
    kfold: int
    seed: int
    r_differences: Sequence[str]


@dataclass(frozen=True, eq=False)
class OptimalFit:
    """A Mallows or jackknife average. `table` has `Estimate`, and any `Std.Error` and interval."""

    data: CodedData
    given: Sequence[str]
    scheme: Scheme
    average: OptimalAverage
    table: pd.DataFrame
    resamples: int
    seed: int
    r_differences: Sequence[str]


def data_of(frame: pd.DataFrame, table: Table, outcome: str = "") -> JoinedData:
    return JoinedData(table, frame.index, tuple(table), outcome, frame.attrs.get("notes", ()))


def fit_lae(model: FullModel, given: JoinedData, settings: Settings, seed: int, errors: bool = False) -> LaeFit:
    """Average the LASSO's path, with standard errors from resamples if `errors` are wanted."""
    data = _complete(model, given, "LAE")
    method = Lae(settings, data.coding.layout)
    with one_blas_thread():
        [found] = method.averages([data.design], np.random.default_rng(seed), errors)
        unpenalised = _unpenalised(data.design)
    if errors:
        data.notes.extend(method.notes)
    data.notes.extend(merge_findings([found.findings]))
    absent = list(compress(data.coding.layout.labels, np.isnan(unpenalised.estimate)))
    if absent:
        data.notes.append(
            f"The unpenalised fit has no estimate for {listing(absent)}, through aliasing, separation or too few rows. "
            "LAE and the LASSO need none."
        )
    elif overdispersion([data.design], [unpenalised]):
        data.notes.append(_OVERDISPERSED)
    return LaeFit(data, found, unpenalised, settings.kfold, seed, method.differences(found.findings, boot=False))


def fit_optimal(
    model: FullModel, given: JoinedData, scheme: Scheme, seed: int, resamples: int = 0, r_compat: bool = False
) -> OptimalFit:
    """Average linear models with Mallows' or the jackknife's weights, with errors from `resamples` if there are any."""
    data = _complete(model, given, scheme.method)
    layout = data.coding.layout
    check_candidates(layout, scheme, data.design.n, resamples)
    with one_blas_thread():
        found = average(data.design, scheme)
        table = pd.DataFrame({"Estimate": found.estimate}, list(layout.labels))
        findings = found.findings
        if resamples:
            estimates, lost = resampled_averages(data.design, scheme, found, resamples, np.random.default_rng(seed))
            lower, upper, _, error = Draws(np.arange(resamples) + 1, estimates, percentile_type(r_compat)).summary(
                _LEVEL
            )
            table = table.assign(**{"Std.Error": error, "Lower CI": lower, "Upper CI": upper})
            findings += lost
        elif scheme.candidates == "terms":
            table["Std.Error"] = buckland_errors(found, layout)
    data.notes.extend([*merge_findings([findings]), *size_notes(resamples, _LEVEL, "bsa")])
    differences = scheme.r_differences(findings)
    if scheme == by_terms(r_compat=False):
        differences.insert(0, DIVISOR_IN_R)
    if resamples and not r_compat:
        differences.append(_PERCENTILES_IN_R)
    return OptimalFit(data, given.given, scheme, found, table, resamples, seed, differences)


def fit_patterns(model: FullModel, given: JoinedData, fill: str, penalty: float) -> tuple[CodedData, PatternAverage]:
    """Average over the missingness patterns of the rows that have an outcome."""
    outcome = names_in(*model.outcomes)
    rows = ~np.any([np.isnan(given.table[name].values) for name in outcome], axis=0)
    if not rows.any():
        raise MamiError(f"The outcome {listing(outcome)} is missing in every row.")
    table = take_rows({name: given.table[name] for name in model.columns}, rows)
    empty = [name for name, column in table.items() if column.levels and np.isnan(column.values).all()]
    if empty:
        raise MamiError(f"The factor {listing(empty)} is missing in every row that has an outcome. Remove it.")
    coding = learn_coding(model, [table])
    coding.matrix_with_missing(table)
    design = coding.design(table, incomplete=True)
    with one_blas_thread():
        found = average_patterns(design, fill == "mean", penalty)
    notes = [*given.notes, *_stacked_notes(table, "Pass the data as they were before imputing.")]
    if not rows.all():
        notes.append(f"Rows without an outcome are left out: {(~rows).sum():,} of {len(rows):,}.")
    return CodedData(coding, design, given.rows[rows], [*notes, *coding.notes, *found.notes]), found


def _complete(model: FullModel, given: JoinedData, method: str) -> CodedData:
    """Code data that must have no missing value, for the method of `mami()` that could impute them."""
    find_pairing(method, "AIC", model)
    missing = describe_missing(given.table, model.columns)
    if missing:
        raise MamiError(
            f"The model's columns have missing values: {missing}. Drop those rows, or impute them and use "
            f"mami(method={method!r})."
        )
    coding = learn_coding(model, [given.table])
    stacked = _stacked_notes(given.table, f"Pass the imputations as a list to mami(method={method!r}).")
    return CodedData(coding, coding.design(given.table), given.rows, [*given.notes, *stacked, *coding.notes])


def _stacked_notes(table: Table, way_out: str) -> list[str]:
    """The table must hold the outcome: the covariates of a planned experiment repeat without being copies."""
    copies = find_copies(pd.DataFrame({name: column.values for name, column in table.items()}))
    if copies is None:
        return []
    return [
        f"The rows look like {copies.count} imputations of the same data, so that each is counted {copies.count} times "
        f"and the fit looks far more certain than it is. {way_out}"
    ]


def _unpenalised(design: Design) -> Coefficients:
    """The ordinary fit, with NaN for what it cannot estimate."""
    if len(design.x) > design.n:
        return Coefficients(np.full(len(design.x), np.nan))
    model = Model(design)
    fit = model.full
    exists = fit.kept & ~fit.diverging
    exists[0] &= not fit.diverging.any()  # on the original scale the intercept follows any slope that diverges
    with np.errstate(invalid="ignore"):
        found = coefficients_of_fit(model, fit)
    estimate = np.where(exists, found.estimate, np.nan)
    exact_fit = design.layout.family.can(Capability.LEAST_SQUARES) and fit.rank == design.n
    if found.variance is None or exact_fit:
        return Coefficients(estimate)
    return Coefficients(estimate, np.where(exists, found.variance, np.nan))

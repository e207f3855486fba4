"""`mma()` and `jma()`: Mallows and jackknife averaging of linear models, on one complete data set."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mami.api.one_data_set import pooling_advice, stacked_notes
from mami.api.optimal_result import JmaResult, MmaResult, OptimalFit
from mami.checks import accepts_dotted, choice, column_name, column_names, flag, resolve_seed
from mami.design.coding import learn_coding
from mami.design.expression import names_in
from mami.design.formula import model_from_formula
from mami.design.options import model_from_options
from mami.design.terms import FullModel
from mami.errors import MamiError, listing, warn
from mami.inference.notes import merge_findings
from mami.inputs.arrays import JoinedData, joined
from mami.inputs.sources import OneTable, describe_missing, one_frame
from mami.inputs.table import to_table
from mami.methods.jma import by_columns, resample_count, wants_resamples
from mami.methods.mma import DIVISOR_IN_R, buckland_errors, by_terms
from mami.methods.optimal.average import Scheme, average, check_candidates
from mami.methods.optimal.resamples import resample
from mami.methods.pairings import find_pairing
from mami.numerics.resampling import Draws, percentile_type, size_notes
from mami.numerics.threads import one_blas_thread

_LEVEL = 0.95
_PERCENTILES_IN_R = "Percentiles lie at position (bsa + 1)p; R MAMI's, at 1 + (bsa - 1)p, give too narrow an interval."


@accepts_dotted
def mma(
    X: OneTable,
    formula: str,
    ycol: str | int | None = None,
    variance: Literal["BA", "boot"] = "BA",
    bsa: int = 200,
    r_compat: bool = False,
    *,
    seed: int | None = None,
) -> MmaResult:
    """Mallows model averaging over nested terms (Hansen 2007).

    The candidates are the intercept, then the first 1, 2, ... terms; a factor enters whole. With residuals e_m, K_m
    coefficients and the full model's error variance s^2, the weights minimise
    ``|sum w_m e_m|^2 + 2 s^2 sum w_m K_m`` over ``w >= 0, sum(w) = 1``.

    Parameters
    ----------
    X
        A data frame without missing values in the model's columns, or a path.
    formula
        The full model in R's notation. Main effects enter as written, then interactions.
    ycol
        The outcome's name or position from 1. The formula gives it already, so it must agree.
    variance
        "BA" for Buckland's ``sum w_m sqrt(se_m^2 + (b_m - b)^2)``, or "boot" for resampled errors and intervals.
    bsa
        Resamples of the rows, for "boot".
    r_compat
        Divide by n - K - 1 in s^2, as R MAMI does, in place of n - K, and take its percentiles.
    seed
        Fixes the resamples. Without it, the one drawn is printed with the result.

    Returns
    -------
    MmaResult
        `coefficients`, `averaging_weights`, `predict()` and `plot()`.

    Examples
    --------
    >>> import mami
    >>> fit = mami.mma(mami.datasets.prostate(), "lpsa ~ .")
    >>> fit.averaging_weights.idxmax()
    'svi'
    """
    resamples = resample_count(bsa, wanted=choice("variance", variance, ("BA", "boot")) == "boot")
    r_compat = flag("r_compat", r_compat)
    frame = one_frame(X, "X")
    table = to_table(frame)
    model = model_from_formula(formula, table, "gaussian")
    find_pairing("MMA", "AIC", model)
    outcome = names_in(*model.outcomes)
    if ycol is not None:
        name = column_name("ycol", ycol, list(table))
        if name not in outcome:
            raise MamiError(f"ycol is {name!r}, but the formula's outcome is {listing(outcome)}. Remove ycol.")
    sample = JoinedData(
        table=table,
        rows=frame.index,
        given=tuple(table),
        outcome=", ".join(outcome),
        notes=frame.attrs.get("notes", ()),
    )
    return MmaResult(fit_optimal(model, sample, by_terms(r_compat), resamples=resamples, seed=seed, r_compat=r_compat))


@accepts_dotted
def jma(
    y: ArrayLike,
    x: OneTable | ArrayLike,
    ma_method: Literal["JMA", "MMA"] = "JMA",
    model_subset: Literal["nested", "all"] = "nested",
    factor_variables: str | int | Sequence[str | int] | None = None,
    pd: bool = True,
    calc_var: Literal["none", "boot"] = "none",
    bsa: int = 100,
    r_compat: bool = False,
    *,
    seed: int | None = None,
) -> JmaResult:
    """Jackknife (Hansen and Racine 2012) or Mallows model averaging over design columns.

    With residuals e_m and leverages h_m, the jackknife weights minimise the leave-one-out error
    ``|sum w_m e_m / (1 - h_m)|^2`` over ``w >= 0, sum(w) = 1``. Every candidate has the intercept, and a factor's
    dummies enter one by one.

    Parameters
    ----------
    y
        The outcome: a vector or series, with one value for each row of `x`.
    x
        The covariates, without an intercept: a data frame, or an array whose columns are then called x1, x2, ...
    ma_method
        "JMA", or "MMA" for the criterion of `mma()`.
    model_subset
        "nested" for the first 0, 1, 2, ... columns, or "all" for every subset of at most 20 columns.
    factor_variables
        Numeric columns to treat as factors, by name or position from 1.
    pd
        Raise each of the result's `notes` as a `MamiWarning`.
    calc_var
        "none", or "boot" for bootstrap errors and 95% intervals.
    bsa
        Resamples of the rows, for "boot".
    r_compat
        Take the resamples' percentiles as R MAMI does.
    seed
        Fixes the resamples. Without it, the one drawn is printed with the result.

    Returns
    -------
    JmaResult
        `betahat`, `se`, `lci`, `uci`, `weight`, `models`, `yhat`, `ehat`, `y`, `x`, `predict()` and `plot()`.

    Examples
    --------
    >>> import mami
    >>> prostate = mami.datasets.prostate()
    >>> fit = mami.jma(prostate["lpsa"], prostate.drop(columns="lpsa"))
    >>> round(float(fit.betahat["lcavol"]), 3)
    0.595
    """
    scheme = by_columns(choice("ma_method", ma_method, ("JMA", "MMA")) == "JMA", model_subset)
    resamples = resample_count(bsa, wants_resamples(calc_var))
    warns = flag("pd", pd)
    r_compat = flag("r_compat", r_compat)
    sample = joined(y, x, "y", "x")
    factors = column_names("factor_variables", factor_variables, sample.given)
    model = model_from_options(sample.table, "gaussian", sample.outcome, add_factor=factors)
    return JmaResult(fit_optimal(model, sample, scheme, resamples=resamples, seed=seed, r_compat=r_compat, warns=warns))


def fit_optimal(
    model: FullModel,
    sample: JoinedData,
    scheme: Scheme,
    *,
    resamples: int = 0,
    seed: int | None = None,
    r_compat: bool = False,
    warns: bool = True,
) -> OptimalFit:
    """What `mma()`, `jma()` and the super learner's wrappers share."""
    seed = resolve_seed(seed)
    _check_complete(model, sample, scheme)
    coding = learn_coding(model, [sample.table])
    design = coding.design(sample.table)
    check_candidates(coding.layout, scheme, design.n, resamples)
    with one_blas_thread():
        found = average(design, scheme)
        table = pd.DataFrame({"Estimate": found.estimate}, list(coding.layout.labels))
        findings = found.findings
        if resamples:
            drawn = resample(design, scheme, found, resamples, np.random.default_rng(seed))
            draws = Draws(np.arange(resamples) + 1, drawn.estimates, percentile_type(r_compat))
            lower, upper, _, error = draws.summary(_LEVEL)
            table["Std.Error"] = error
            table["Lower CI"] = lower
            table["Upper CI"] = upper
            findings += drawn.findings
        elif scheme.candidates == "terms":
            table["Std.Error"] = buckland_errors(found, coding.layout)

    notes = [*sample.notes, *stacked_notes(sample.table, pooling_advice(scheme.method)), *coding.notes]
    notes += [*merge_findings([findings]), *size_notes(resamples, _LEVEL, "bsa")]
    if warns:
        for note in notes:
            warn(note)
    differences = scheme.r_differences(findings)
    if scheme == by_terms(r_compat=False):
        differences.insert(0, DIVISOR_IN_R)
    if resamples and not r_compat:
        differences.append(_PERCENTILES_IN_R)
    return OptimalFit(
        coding=coding,
        design=design,
        rows=sample.rows,
        given=sample.given,
        scheme=scheme,
        table=table,
        numbers=found.numbers,
        weights=found.weights,
        n_models=found.n_models,
        resamples=resamples,
        seed=seed,
        notes=notes,
        r_differences=differences,
    )


def _check_complete(model: FullModel, sample: JoinedData, scheme: Scheme) -> None:
    missing = describe_missing(sample.table, model.columns)
    if not missing:
        return
    raise MamiError(
        f"The data have missing values in the model's columns: {missing}. Drop those rows, or impute them and use "
        f"mami(method={scheme.method!r})."
    )

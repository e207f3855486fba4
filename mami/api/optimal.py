"""`mma()` and `jma()`: Mallows and jackknife averaging of linear models, on one complete data set."""

from typing import Any

import numpy as np
import pandas as pd

from mami.api.optimal_result import JmaResult, MmaResult, OptimalFit
from mami.checks import accepts_dotted, choice, column_name, column_names, flag, resolve_seed, whole
from mami.design.coding import learn_coding
from mami.design.expression import names_in
from mami.design.formula import model_from_formula
from mami.design.options import model_from_options
from mami.design.terms import FullModel
from mami.errors import MamiError, listing, warn
from mami.inference.analysis import one_blas_thread
from mami.inference.notes import merge_findings
from mami.inputs.arrays import Sample, joined
from mami.inputs.sources import describe_gaps, one_frame
from mami.inputs.table import to_table
from mami.methods.jma import by_columns, resample_count
from mami.methods.mma import DIVISOR_IN_R, buckland_errors, by_terms
from mami.methods.optimal.average import Scheme, average, check_candidates, resample
from mami.methods.pairings import find_pairing


@accepts_dotted
def mma(
    X: Any,
    formula: str,
    ycol: Any = None,
    variance: str = "BA",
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
        A data frame without gaps in the model's columns, or a path.
    formula
        The full model in R's notation. Main effects enter as written, then interactions.
    ycol
        The outcome's name or position from 1. The formula gives it already, so it must agree.
    variance
        "BA" for Buckland's ``sum w_m sqrt(se_m^2 + (b_m - b)^2)``, or "boot" for bootstrap errors and 95% limits.
    bsa
        Resamples of the rows, for "boot".
    r_compat
        Divide by n - K - 1 in s^2, as R MAMI does, in place of n - K.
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
    boot = choice("variance", variance, ("BA", "boot")) == "boot"
    resamples, scheme = whole("bsa", bsa, 2 * boot) * boot, by_terms(flag("r_compat", r_compat))
    frame = one_frame(X, "X")
    table = to_table(frame)
    model = model_from_formula(formula, table, "gaussian")
    find_pairing("MMA", "AIC", model)
    outcome = names_in(*model.outcomes)
    if ycol is not None and (name := column_name("ycol", ycol, list(table))) not in outcome:
        raise MamiError(f"ycol is {name!r}, but the formula's outcome is {listing(outcome)}. Remove ycol.")
    sample = Sample(table, frame.index, tuple(table), ", ".join(outcome), frame.attrs.get("notes", ()))
    return MmaResult(fit_optimal(model, sample, scheme, resamples=resamples, seed=seed))


@accepts_dotted
def jma(
    y: Any,
    x: Any,
    ma_method: str = "JMA",
    model_subset: str = "nested",
    factor_variables: Any = None,
    pd: bool = True,
    calc_var: str = "none",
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
        "none", or "boot" for bootstrap errors and 95% limits.
    bsa
        Resamples of the rows, for "boot".
    r_compat
        Changes nothing: where this function departs from R MAMI's, R's numbers are rounding error or all 0.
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
    resamples, warns = resample_count(calc_var, bsa), flag("pd", pd)
    flag("r_compat", r_compat)
    sample = joined(y, x, "y", "x")
    factors = column_names("factor_variables", factor_variables, sample.given)
    model = model_from_options(sample.table, "gaussian", sample.outcome, add_factor=factors)
    return JmaResult(fit_optimal(model, sample, scheme, resamples=resamples, seed=seed, warns=warns))


def fit_optimal(
    model: FullModel, sample: Sample, scheme: Scheme, *, resamples: int = 0, seed: int | None = None, warns: bool = True
) -> OptimalFit:
    """What `mma()`, `jma()` and the super learner's wrappers share."""
    table, seed = sample.table, resolve_seed(seed)
    if gaps := describe_gaps(table, model.columns):
        raise MamiError(
            f"The data have missing values in the model's columns: {gaps}. Drop those rows, or impute them and use "
            f"mami(method={'JMA' if scheme.jackknife else 'MMA'!r})."
        )
    coding = learn_coding(model, [table])
    design, layout = coding.design(table), coding.layout
    check_candidates(layout, scheme, design.n, resamples)
    with one_blas_thread():
        found = average(design, scheme)
        columns, findings = {"Estimate": found.estimate}, found.findings
        if resamples:
            draws = resample(design, scheme, found, resamples, np.random.default_rng(seed))
            lower, upper = np.quantile(draws.estimates, [0.025, 0.975], axis=0)
            columns |= {"Std.Error": draws.estimates.std(axis=0, ddof=1), "Lower CI": lower, "Upper CI": upper}
            findings += draws.findings
        elif scheme.candidates == "terms":
            columns["Std.Error"] = buckland_errors(found, layout)
    notes = [*sample.notes, *coding.notes, *merge_findings([findings])]
    for note in notes if warns else ():
        warn(note)
    differences = [DIVISOR_IN_R] * (scheme == by_terms(r_compat=False)) + scheme.r_differences(findings)
    return OptimalFit(
        coding, design, sample.rows, sample.given, scheme, pd.DataFrame(columns, list(layout.labels)),
        found.numbers, found.weights, found.n_models, resamples, seed, notes, differences,
    )  # fmt: skip

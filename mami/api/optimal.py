"""`mma()` and `jma()`: Mallows and jackknife averaging of linear models, on one complete data set."""

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from mami.api.optimal_result import JmaResult, MmaResult
from mami.checks import accepts_dotted, choice, column_name, column_names, flag, resolve_seed
from mami.design.expression import names_in
from mami.design.formula import model_from_formula
from mami.design.options import model_from_options
from mami.errors import MamiError, listing, warn
from mami.inputs.arrays import joined
from mami.inputs.sources import OneTable, one_frame
from mami.inputs.table import to_table
from mami.methods.optimal.average import by_terms
from mami.methods.optimal.method import by_columns, resample_count, wants_resamples
from mami.pipeline.one_data_set import data_of, fit_optimal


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
    outcome = names_in(*model.outcomes)
    if ycol is not None:
        name = column_name("ycol", ycol, list(table))
        if name not in outcome:
            raise MamiError(f"ycol is {name!r}, but the formula's outcome is {listing(outcome)}. Remove ycol.")
    result = MmaResult(
        fit_optimal(model, data_of(frame, table), by_terms(r_compat), resolve_seed(seed), resamples, r_compat)
    )
    for note in result.notes:
        warn(note)
    return result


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
    result = JmaResult(fit_optimal(model, sample, scheme, resolve_seed(seed), resamples, r_compat))
    if warns:
        for note in result.notes:
            warn(note)
    return result

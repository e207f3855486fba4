"""The selected model as a statsmodels or lifelines fit, with the standard errors of our own table."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mami.answers.hazard import analysed_rows, strata_of
from mami.arrays import Flags, Floats, Ints
from mami.checks import whole
from mami.design.matrix import Design
from mami.errors import MamiError, listing, warn
from mami.families.refitting import no_such_model
from mami.inputs.table import Table, to_table
from mami.results.fitted import FittedAnalysis

_SAME_ERRORS = 1e-4  # relative; closer than this, the other package's errors are left alone
_SAME_ESTIMATES = 0.01  # in standard errors


def refit(fitted: FittedAnalysis, imputation: int) -> Any:
    index = _imputation_index(fitted, imputation)
    columns = _selected_columns(fitted, index)
    design = fitted.coding.design(fitted.tables[index])
    x = _selected_frame(fitted, design.x, columns)
    assert fitted.family.refit is not None
    other = fitted.family.refit(design, x, fitted.procedure)
    own = fitted.estimates[index].selected
    assert own is not None and own.covariance is not None
    covariance = own.covariance[np.ix_(columns, columns)]
    _adopt_covariance(other, covariance)
    _warn_of_differences(other, list(x), own.estimate[columns], np.sqrt(np.diag(covariance)))
    return other


def refit_data(fitted: FittedAnalysis, imputation: int, newdata: pd.DataFrame | None) -> pd.DataFrame:
    """The frame that the refitted model takes, for the analysed rows or for new ones."""
    index = _imputation_index(fitted, imputation)
    columns = _selected_columns(fitted, index)
    coding = fitted.coding
    design = coding.design(fitted.tables[index])
    x = _selected_frame(fitted, design.x, columns)
    frame, roles = fitted.family.refit_frame(design, x, fitted.procedure)
    if newdata is None:
        return frame
    table = to_table(newdata)
    x = _selected_frame(fitted, coding.matrix(table, incomplete=True), columns).set_axis(newdata.index)
    if "strata" in roles:
        x[roles["strata"]] = _stratum_codes(design, fitted.tables[index], table)
    return x


def _imputation_index(fitted: FittedAnalysis, imputation: int) -> int:
    number = whole("imputation, counted from 1,", imputation, 1)
    if number > fitted.setup.M:
        raise MamiError(f"imputation={imputation}, but they run from 1 to {fitted.setup.M}.")
    return number - 1


def _selected_columns(fitted: FittedAnalysis, index: int) -> Flags:
    if fitted.family.refit is None:
        raise no_such_model(fitted.words.regression)
    if fitted.coding.layout.outcome_count > 1:
        raise no_such_model("a regression of several outcomes with diagnostics")
    columns = fitted.estimates[index].selected_columns
    if columns is None:
        raise MamiError(
            f"refit() needs an ordinary selected model, which this {fitted.setup.method} result does not have."
        )
    if not columns.any():
        raise MamiError(
            f"The model selected in imputation {index + 1} has no coefficient, so there is nothing to refit."
        )
    return columns


def _selected_frame(fitted: FittedAnalysis, x: Floats, columns: Flags) -> pd.DataFrame:
    return pd.DataFrame(x[columns].T, columns=np.array(fitted.coding.layout.labels)[columns])


def _is_lifelines(other: Any) -> bool:
    return hasattr(other, "standard_errors_")


def _estimates_and_errors(other: Any, count: int) -> tuple[Floats, Floats]:
    """A mixed model lists its variance after the `count` coefficients."""
    if _is_lifelines(other):
        return np.asarray(other.params_), np.asarray(other.standard_errors_)
    errors = np.sqrt(np.diag(other.cov_params())[:count])
    return np.asarray(other.params)[:count], errors


def _adopt_covariance(other: Any, covariance: Floats) -> None:
    """The other packages know no shared dispersion, and their sandwiches for Cox models ignore ties."""
    count = len(covariance)
    errors = np.sqrt(np.diag(covariance))
    if np.allclose(_estimates_and_errors(other, count)[1], errors, rtol=_SAME_ERRORS, atol=0):
        return
    if _is_lifelines(other):
        # As in its own robust fits, `variance_matrix_` stays model-based, for the scaled residuals.
        fitter = getattr(other, "_model", other)
        fitter.standard_errors_.iloc[:] = errors
        half_width = ndtri(1 - fitter.alpha / 2) * errors
        fitter.confidence_intervals_.iloc[:, 0] = fitter.params_ - half_width
        fitter.confidence_intervals_.iloc[:, 1] = fitter.params_ + half_width
        return
    whole_matrix = np.array(other.cov_params())
    whole_matrix[:count, count:] = 0.0
    whole_matrix[count:, :count] = 0.0
    whole_matrix[:count, :count] = covariance
    results = getattr(other, "_results", other)
    results.cov_params_default = whole_matrix  # where statsmodels keeps its own robust covariances
    results.cov_type = "as in mami"
    for derived in ("bse", "bse_fe", "standard_errors", "tvalues", "pvalues"):
        getattr(results, "_cache", {}).pop(derived, None)


def _warn_of_differences(other: Any, labels: list[str], estimate: Floats, error: Floats) -> None:
    other_estimate, other_error = _estimates_and_errors(other, len(labels))
    same_estimate = np.isclose(other_estimate, estimate, rtol=1e-6, atol=_SAME_ESTIMATES * error)
    same_error = np.isclose(other_error, error, rtol=10 * _SAME_ERRORS, atol=0)
    differing = np.array(labels)[~(same_estimate & same_error)]
    if differing.size:
        warn(
            f"refit() gives other numbers for {listing(differing)} than the selected model has, as happens under "
            "separation or when the other package does not converge. Report those of coefficients_s."
        )


def _stratum_codes(design: Design, analysed: Table, new: Table) -> Ints:
    """The code that each new row's stratum has in the fitted design."""
    model = design.layout.model
    absent = [name for name in model.strata if name not in new]
    if absent:
        raise MamiError(f"newdata lack the column {listing(absent)}, which names each row's stratum. Add it.")
    assert design.strata is not None
    known = dict(zip(strata_of(model, analysed)[analysed_rows(model, analysed)], design.strata, strict=True))
    strata = strata_of(model, new)
    unknown = [stratum for stratum in dict.fromkeys(strata) if stratum not in known]
    if unknown:
        raise MamiError(f"newdata: the fitted data have no stratum {listing(unknown)}. Recode or remove those rows.")
    return np.array([known[stratum] for stratum in strata], dtype=np.int64)

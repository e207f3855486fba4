"""The selected model as a statsmodels or lifelines fit, with the standard errors of our own table."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mami.answers.predictor import Strata, stratum_codes
from mami.arrays import Flags, Floats, Ints
from mami.checks import whole
from mami.errors import MamiError, counted, listing, warn
from mami.families.refitting import no_such_model
from mami.families.registry import FAMILIES
from mami.inputs.table import to_table
from mami.results.fitted import FittedAnalysis

_OFFSET = "(offset)"
_SAME_ERRORS = 1e-4  # relative; closer than this, the other package's errors are left alone
_SAME_ESTIMATES = 0.01  # in standard errors


def refit(fitted: FittedAnalysis, imputation: int) -> Any:
    index, columns = _selected_columns(fitted, imputation)
    design = fitted.coding.design(fitted.tables[index])
    x = _selected_frame(fitted, design.x, columns)
    assert fitted.family.refit is not None
    other = fitted.family.refit(design, x, fitted.procedure)
    own = fitted.estimates[index].selected
    assert own is not None and own.covariance is not None
    estimate, jacobian = fitted.family.refit_parameters(design, own.estimate[columns])
    covariance = jacobian @ own.covariance[np.ix_(columns, columns)] @ jacobian.T
    _adopt_covariance(other, covariance)
    _warn_of_differences(other, estimate, np.sqrt(np.diag(covariance)))
    if fitted.coding.model.offsets:
        takes_offset = "offset" in inspect.signature(other.model.predict).parameters
        for method in ("predict", "get_prediction"):
            if hasattr(other, method):
                setattr(other, method, partial(_with_offset, getattr(other, method), design.offset, takes_offset))
    return other


def _with_offset(method: Callable[..., Any], own: Floats, takes_offset: bool, exog: Any = None, **options: Any) -> Any:
    """statsmodels' prediction, with the offset of `refit_data()`. Alone it would take 0 for that of new rows."""
    offset = options.pop("offset", own if exog is None else None)
    if isinstance(exog, pd.DataFrame) and _OFFSET in exog:
        offset = exog[_OFFSET].to_numpy() if offset is None else offset
        exog = exog.drop(columns=_OFFSET)
    if offset is None:
        raise MamiError("This model has an offset. Predict for the rows that refit_data() gives, or pass offset=.")
    if takes_offset:
        return method(exog=exog, offset=offset, **options)
    predicted = method(exog=exog, **options)  # a linear model, which was fitted to the outcome less the offset
    if not hasattr(predicted, "predicted"):
        return predicted + offset
    predicted.predicted = predicted.predicted + offset
    return predicted


def refit_data(fitted: FittedAnalysis, imputation: int, newdata: pd.DataFrame | None) -> pd.DataFrame:
    """The frame that the refitted model takes, for the analysed rows or for new ones."""
    index, columns = _selected_columns(fitted, imputation)
    coding = fitted.coding
    design = coding.design(fitted.tables[index])
    x = _selected_frame(fitted, design.x, columns)
    frame, roles = fitted.family.refit_frame(design, x, fitted.procedure)
    offset = design.offset
    if newdata is not None:
        table = to_table(newdata)
        x = _selected_frame(fitted, coding.matrix(table, incomplete=True), columns).set_axis(newdata.index)
        frame = x[[label for label in x if label in frame]].copy()
        offset = coding.offset(table, incomplete=True)
        if "strata" in roles:
            frame[roles["strata"]] = _known_strata(
                Strata.of(coding.model, table), stratum_codes(design, fitted.samples[index])
            )
    return frame.assign(**{_OFFSET: offset}) if coding.model.offsets else frame


def _selected_columns(fitted: FittedAnalysis, imputation: int) -> tuple[int, Flags]:
    """The imputation's position, and the columns of the model that it selected."""
    number = whole("imputation, counted from 1,", imputation, 1)
    if number > fitted.setup.M:
        raise MamiError(f"imputation={imputation}, but they run from 1 to {fitted.setup.M}.")
    if fitted.family.name not in FAMILIES:
        raise MamiError("With a function as model= there is no refit(). Call your function on the selected columns.")
    if fitted.family.refit is None:
        raise no_such_model(fitted.words.regression)
    columns = fitted.estimates[number - 1].selected_columns
    if columns is None:
        raise MamiError(
            f"refit() needs an ordinary selected model, which this {fitted.setup.method} result does not have."
        )
    if not columns.any():
        raise MamiError(f"The model selected in imputation {number} has no coefficient, so there is nothing to refit.")
    return number - 1, columns


def _selected_frame(fitted: FittedAnalysis, x: Floats, columns: Flags) -> pd.DataFrame:
    """The design columns that any block of the coefficients keeps."""
    kept = columns.reshape(-1, len(x)).any(axis=0)
    return pd.DataFrame(x[kept].T, columns=np.array(fitted.coding.layout.labels)[kept])


def _is_lifelines(other: Any) -> bool:
    return hasattr(other, "standard_errors_")


def _estimates_and_errors(other: Any, count: int) -> tuple[Floats, Floats]:
    """A mixed model lists its variance after the `count` coefficients."""
    if _is_lifelines(other):
        return np.asarray(other.params_), np.asarray(other.standard_errors_)
    errors = np.sqrt(np.diag(other.cov_params())[:count])
    return np.ravel(other.params, order="F")[:count], errors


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


def _warn_of_differences(other: Any, estimate: Floats, error: Floats) -> None:
    other_estimate, other_error = _estimates_and_errors(other, len(estimate))
    same_estimate = np.isclose(other_estimate, estimate, rtol=1e-6, atol=_SAME_ESTIMATES * error)
    same_error = np.isclose(other_error, error, rtol=10 * _SAME_ERRORS, atol=0)
    differing = int((~(same_estimate & same_error)).sum())
    if differing:
        warn(
            f"refit() gives other numbers for {counted(differing, 'coefficient')} than the selected model has, as "
            "happens under separation or when the other package does not converge. Report those of coefficients_s."
        )


def _known_strata(strata: Strata, codes: dict[str, int]) -> Ints:
    unknown = [name for name in strata.names if name not in codes]
    if unknown:
        raise MamiError(f"newdata: the fitted data have no stratum {listing(unknown)}. Recode or remove those rows.")
    return strata.coded(codes)

"""The selected model as a statsmodels or lifelines fit, with the standard errors of our own table."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mami.arrays import Flags, Floats, Ints
from mami.checks import whole
from mami.design.coding import Coding
from mami.design.expression import deparse
from mami.design.matrix import Design
from mami.errors import MamiError, import_extra, listing, warn
from mami.inputs.table import Table, level_label, take_rows, to_frame, to_table
from mami.results.evidence import Evidence

_SAME_ERRORS = 1e-4  # relative; closer than this, the other package's errors are left alone
_SAME_ESTIMATES = 0.01  # in standard errors


def refit(evidence: Evidence, imputation: int) -> Any:
    index = _imputation_index(evidence, imputation)
    columns = _selected_columns(evidence, index)
    design = evidence.coding.design(evidence.tables[index])
    if design.layout.outcome_count > 1:
        raise _no_such_model("a regression of several outcomes with diagnostics")
    x = _selected_frame(evidence, design.x, columns)
    if design.family == "cox":
        other = _cox(design, x, breslow=evidence.setup.criterion == "BIC+")
    else:
        other = _regression(design, x, reml=evidence.setup.r_compat)
    own = evidence.estimates[index].selected
    assert own is not None and own.covariance is not None
    covariance = own.covariance[np.ix_(columns, columns)]
    _adopt_covariance(other, covariance)
    _warn_of_differences(other, list(x), own.estimate[columns], np.sqrt(np.diag(covariance)))
    return other


def refit_data(evidence: Evidence, imputation: int, newdata: pd.DataFrame | None) -> pd.DataFrame:
    """The frame that the refitted model takes, for the analysed rows or for new ones."""
    index = _imputation_index(evidence, imputation)
    columns = _selected_columns(evidence, index)
    coding = evidence.coding
    design = coding.design(evidence.tables[index])
    if design.layout.outcome_count > 1:
        raise _no_such_model("a regression of several outcomes with diagnostics")
    by_lifelines = design.family == "cox" and evidence.setup.criterion != "BIC+" and not coding.model.offsets
    if newdata is None:
        x = _selected_frame(evidence, design.x, columns)
        return _lifelines_frame(design, x)[0] if by_lifelines else x
    table = to_table(newdata)
    x = _selected_frame(evidence, coding.matrix(table, True), columns).set_axis(newdata.index)
    if by_lifelines and coding.model.strata:
        name = _lifelines_frame(design, _selected_frame(evidence, design.x, columns))[1]["strata"]
        x[name] = stratum_codes(coding, evidence.tables[index], table)
    return x


def _imputation_index(evidence: Evidence, imputation: int) -> int:
    number = whole("imputation, counted from 1,", imputation, 1)
    if number > evidence.setup.M:
        raise MamiError(f"imputation={imputation}, but they run from 1 to {evidence.setup.M}.")
    return number - 1


def _selected_columns(evidence: Evidence, index: int) -> Flags:
    columns = evidence.estimates[index].selected_columns
    if columns is None:
        raise MamiError(
            f"refit() needs an ordinary selected model, which this {evidence.setup.method} result does not have."
        )
    if not columns.any():
        raise MamiError(
            f"The model selected in imputation {index + 1} has no coefficient, so there is nothing to refit."
        )
    return columns


def _selected_frame(evidence: Evidence, x: Floats, columns: Flags) -> pd.DataFrame:
    return pd.DataFrame(x[columns].T, columns=np.array(evidence.coding.layout.labels)[columns])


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


def _no_such_model(model: str) -> MamiError:
    return MamiError(f"Neither statsmodels nor lifelines has {model}, so refit() cannot return this one.")


def _regression(design: Design, x: pd.DataFrame, reml: bool) -> Any:
    weighted = design.layout.model.weights is not None
    if design.groups is not None and (design.family != "gaussian" or weighted):
        raise _no_such_model(f"a {'weighted ' * weighted}{design.family} random-intercept model by maximum likelihood")
    sm = import_extra("statsmodels.api", "statsmodels", "refit()")
    y = pd.Series(design.y, name=deparse(design.layout.model.outcomes[0], quoted=False))
    if design.groups is not None:
        return sm.MixedLM(y - design.offset, x, design.groups).fit(reml=reml)
    if design.family == "gaussian":
        return (sm.WLS(y - design.offset, x, design.weights) if weighted else sm.OLS(y - design.offset, x)).fit()
    family = sm.families.Binomial() if design.family == "binomial" else sm.families.Poisson()
    return sm.GLM(y, x, family, offset=design.offset, freq_weights=design.weights if weighted else None).fit()


def _cox(design: Design, x: pd.DataFrame, breslow: bool) -> Any:
    """lifelines where it has the model: it lacks offsets and Breslow's ties, and statsmodels lacks weights."""
    model = design.layout.model
    if model.frailty:
        raise _no_such_model("a Cox model with a shared frailty")
    if breslow or model.offsets:
        if model.weights is not None:
            raise _no_such_model("a weighted Cox model with an offset or Breslow's ties")
        sm = import_extra("statsmodels.api", "statsmodels", "refit()")
        ties = "breslow" if breslow else "efron"
        return sm.PHReg(design.y, x, design.event, strata=design.strata, offset=design.offset, ties=ties).fit(
            design.groups
        )
    lifelines = import_extra("lifelines", "lifelines", "refit() of a Cox model")
    frame, roles = _lifelines_frame(design, x)
    robust = design.groups is not None or bool((design.weights % 1).any())
    return lifelines.CoxPHFitter().fit(frame, robust=robust, **roles)


def _lifelines_frame(design: Design, x: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """The data, and the arguments that name its columns' roles."""
    model = design.layout.model
    frame = x.copy()
    roles = {}
    for role, name, values in (
        ("duration_col", deparse(model.outcomes[0], quoted=False), design.y),
        ("event_col", deparse(model.outcomes[1], quoted=False), design.event),
        ("weights_col", model.weights, design.weights),
        ("strata", ", ".join(model.strata), design.strata),
        ("cluster_col", model.group, design.groups),
    ):
        if name:
            roles[role] = f"{name} ({role})" if name in frame else name
            frame[roles[role]] = values
    return frame, roles


def stratum_codes(coding: Coding, fitted: Table, new: Table) -> Ints:
    """The code that each new row's stratum has in the fitted design."""
    model = coding.model
    absent = [name for name in model.strata if name not in new]
    if absent:
        raise MamiError(f"newdata lack the column {listing(absent)}, which names each row's stratum. Add it.")
    if model.weights is not None:
        fitted = take_rows(fitted, fitted[model.weights].values > 0)
    codes = coding.design(fitted).strata
    assert codes is not None
    known = dict(zip(_stratum_labels(fitted, model.strata), codes, strict=True))
    labels = _stratum_labels(new, model.strata)
    unknown = [", ".join(label) for label in dict.fromkeys(labels) if label not in known]
    if unknown:
        raise MamiError(f"newdata: the fitted data have no stratum {listing(unknown)}. Recode or remove those rows.")
    return np.array([known[label] for label in labels], dtype=np.int64)


def _stratum_labels(table: Table, names: tuple[str, ...]) -> list[tuple[str, ...]]:
    frame = to_frame({name: table[name] for name in names})
    return [tuple(map(level_label, row)) for row in frame.itertuples(index=False)]

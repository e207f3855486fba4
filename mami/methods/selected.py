"""A fit or an average as a method's answer, on the original scale."""

from collections.abc import Callable, Sequence

import numpy as np

from mami.arrays import Floats
from mami.design.terms import FullModel
from mami.methods.criteria import ScoredModel
from mami.methods.diagnosis import with_comparison_findings
from mami.methods.method import Coefficients, Estimates, Finding, Settings
from mami.methods.model import Fit, Model
from mami.methods.search.records import Average
from mami.methods.search.scoring import Scoring

_LIGHT = 0.01  # an importance
_CONDITIONAL_ERROR = 1e-6  # the most that may have been skipped, as a share of a term's own weight


def coefficients(model: Model, coef: Floats, covariance: Floats | None, df: float = np.inf) -> Coefficients:
    """Map estimates and their covariance from working units to the original scale."""
    estimate = model.original_coef(coef)
    if covariance is None:
        return Coefficients(estimate)
    original = model.original_covariance(covariance)
    return Coefficients(estimate=estimate, variance=np.maximum(np.diag(original), 0.0), covariance=original, df=df)


def conditional_average(
    model: Model, scoring: Scoring, average: Average, holding: Callable[[int], Average] | None, is_set: bool
) -> Coefficients | None:
    """Average each coefficient over only the models that hold it.

    With h their weight, and b and V the usual average and its variance, that is b/h, with the variance
    V/h - (1 - h) (b/h)^2. Light models are skipped or fitted roughly, so a light unit needs the average of the models
    that are `holding` it; without that function the answer is None. A unit that no model of a set holds gets NaN.
    """
    estimate, variance = _over_holders(model, average)
    light = average.held < max(_LIGHT, average.skipped_weight / _CONDITIONAL_ERROR)
    if is_set:
        light &= average.held > 0
    for unit in np.unique(scoring.unit_of[light & (scoring.unit_of >= 0)]).tolist():
        if holding is None:
            return None
        own = scoring.unit_of == unit
        estimate[own], variance[own] = _over_holders(model, holding(unit))[:, own]
    return Coefficients(estimate, variance, inestimable=np.isnan(estimate))


def _over_holders(model: Model, average: Average) -> Floats:
    usual = coefficients(model, average.mean, average.covariance)
    assert usual.variance is not None
    held = np.where(average.held > 0, average.held, np.nan)
    estimate = usual.estimate / held
    return np.array([estimate, np.maximum(usual.variance / held - (1 - held) * estimate**2, 0.0)])


def coefficients_of_fit(model: Model, fit: Fit, naive: bool = False) -> Coefficients:
    """One fit on the original scale. `naive` sets a sandwich aside, as R MAMI's selection table does."""
    covariance = fit.covariance
    if naive and covariance is not None and has_clusters_as_in_r(model.design.layout.model):
        covariance = model.model_based_covariance(fit.wanted)
    return coefficients(model, fit.coef, covariance, model.residual_df(fit))


def full_coefficients(model: Model) -> Coefficients | None:
    """The full model on the original scale; None if it has no residual degrees of freedom."""
    if not model.has_residual_df(model.full):
        return None
    return coefficients_of_fit(model, model.full)


def grouping_differences(settings: Settings, model: FullModel) -> list[str]:
    """The ways in which `id` departs from R MAMI."""
    grouping = model.grouping
    if settings.r_compat or model.robust or grouping is None or grouping.r_difference is None:
        return []
    return [grouping.r_difference]


def has_clusters_as_in_r(model: FullModel) -> bool:
    """Whether `id` alone means sandwich errors, in a family that R MAMI has."""
    grouping = model.grouping
    return (
        grouping is not None and grouping.kind == "cluster" and not model.robust and grouping.r_difference is not None
    )


def estimates_of_fit(
    scored: ScoredModel, fit: Fit, findings: Sequence[Finding], replicate: bool, naive: bool = False
) -> Estimates:
    """Report `fit` as the selected model, beside the full one. `naive` sets its sandwich aside, as R MAMI does."""
    model = scored.model
    selected = coefficients_of_fit(model, fit, naive)
    if replicate:
        return Estimates(selected=selected, selected_columns=fit.kept, findings=tuple(findings))
    return Estimates(
        selected=selected,
        selected_columns=fit.kept,
        full=full_coefficients(model),
        variance_component=model.variance_component(fit),
        overdispersion=scored.overdispersion,
        design_effect=scored.design_effect,
        parameters=model.parameters(fit),
        procedure=model.procedure,
        full_procedure=model.procedure,
        findings=with_comparison_findings(model, findings),
    )

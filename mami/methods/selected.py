"""One ordinary fit as a method's answer."""

from collections.abc import Sequence

import numpy as np

from mami.arrays import Floats
from mami.design.terms import FullModel
from mami.methods.criteria import ScoredModel
from mami.methods.diagnosis import with_comparison_findings
from mami.methods.method import Coefficients, Estimates, Finding, Settings
from mami.methods.model import Fit, Model


def coefficients(model: Model, coef: Floats, covariance: Floats | None, df: float = np.inf) -> Coefficients:
    """Map estimates and their covariance from working units to the original scale."""
    estimate = model.original_coef(coef)
    if covariance is None:
        return Coefficients(estimate)
    original = model.original_covariance(covariance)
    return Coefficients(estimate=estimate, variance=np.maximum(np.diag(original), 0.0), covariance=original, df=df)


def coefficients_of_fit(model: Model, fit: Fit, naive: bool = False) -> Coefficients:
    """One fit on the original scale. `naive` sets a sandwich aside, as R MAMI's selection table does."""
    covariance = fit.covariance
    specification = model.design.layout.model
    r_has_sandwich = model.likelihood.robust and not specification.frailty and not specification.robust
    if naive and covariance is not None and r_has_sandwich:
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
    """Whether `id` alone means sandwich errors."""
    return model.grouping is not None and model.grouping.kind == "cluster" and not model.robust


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

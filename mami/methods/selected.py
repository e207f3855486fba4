"""One ordinary fit as a method's answer."""

import numpy as np

from mami.arrays import Floats
from mami.design.terms import FullModel
from mami.methods.method import Coefficients, Settings
from mami.methods.model import Fit, Model

_NO_REML = "Linear mixed models are fitted by maximum likelihood; R MAMI's REML cannot compare fixed effects."
_CLUSTERED_COX = "With id, the selected Cox model has robust errors and one-term candidates count; R MAMI has neither."


def coefficients(model: Model, coef: Floats, covariance: Floats | None, df: float = np.inf) -> Coefficients:
    """From working units to the original scale."""
    estimate = model.original_coef(coef)
    if covariance is None:
        return Coefficients(estimate)
    original = model.original_covariance(covariance)
    return Coefficients(estimate=estimate, variance=np.maximum(np.diag(original), 0.0), covariance=original, df=df)


def coefficients_of_fit(model: Model, fit: Fit, naive: bool = False) -> Coefficients:
    """`naive` sets a sandwich aside, as R MAMI's selection table does."""
    covariance = fit.covariance
    if naive and covariance is not None and model.likelihood.robust and not model.design.layout.model.frailty:
        covariance = model.model_based_covariance(fit.wanted)
    return coefficients(model, fit.coef, covariance, residual_df(model, fit))


def residual_df(model: Model, fit: Fit) -> float:
    """Of one data set's t intervals; infinite except in plain generalised linear models."""
    design = model.design
    if design.family == "cox" or design.groups is not None:
        return np.inf
    return design.n - fit.rank / design.layout.outcome_count


def has_residual_df(model: Model, fit: Fit) -> bool:
    return fit.rank < model.problem.most_rank


def full_coefficients(model: Model) -> Coefficients | None:
    """None if the full model has no residual degrees of freedom."""
    if not has_residual_df(model, model.full):
        return None
    return coefficients_of_fit(model, model.full)


def has_clustered_cox_errors(model: FullModel) -> bool:
    return model.family == "cox" and model.group is not None and not model.frailty


def grouping_differences(settings: Settings, model: FullModel) -> list[str]:
    """How `id` departs from R MAMI."""
    if settings.r_compat or model.group is None:
        return []
    if has_clustered_cox_errors(model):
        return [_CLUSTERED_COX]
    if model.family == "gaussian":
        return [_NO_REML]
    return []

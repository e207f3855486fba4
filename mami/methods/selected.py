"""One ordinary fit as a method's answer."""

import numpy as np

from mami.arrays import Floats
from mami.design.terms import FullModel
from mami.methods.method import Coefficients, Settings
from mami.methods.model import Fit, Model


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
    specification = model.design.layout.model
    r_has_sandwich = model.likelihood.robust and not specification.frailty and not specification.robust
    if naive and covariance is not None and r_has_sandwich:
        covariance = model.model_based_covariance(fit.wanted)
    return coefficients(model, fit.coef, covariance, residual_df(model, fit))


def residual_df(model: Model, fit: Fit) -> float:
    """Of one data set's t intervals; infinite except in plain generalised linear models."""
    return model.family.residual_df(model.design, fit.rank / model.design.layout.outcome_count)


def has_residual_df(model: Model, fit: Fit) -> bool:
    return fit.rank < model.problem.most_rank


def full_coefficients(model: Model) -> Coefficients | None:
    """None if the full model has no residual degrees of freedom."""
    if not has_residual_df(model, model.full):
        return None
    return coefficients_of_fit(model, model.full)


def grouping_differences(settings: Settings, model: FullModel) -> list[str]:
    """How `id` departs from R MAMI."""
    grouping = model.grouping
    if settings.r_compat or model.robust or grouping is None or grouping.r_difference is None:
        return []
    return [grouping.r_difference]


def has_clusters_as_in_r(model: FullModel) -> bool:
    """Whether `id` alone means sandwich errors."""
    return model.grouping is not None and model.grouping.kind == "cluster" and not model.robust

"""One ordinary fit as a method's answer."""

import numpy as np

from mami.arrays import Floats
from mami.design.terms import FullModel
from mami.methods.method import Coefficients, Settings
from mami.methods.model import Fit, Model

_GROUPING_DIFFERENCES = {
    "gaussian": "Linear mixed models are fitted by maximum likelihood; R MAMI's REML cannot compare fixed effects.",
    "cox": "With id, the selected Cox model has robust errors and one-term candidates count; R MAMI has neither.",
}


def coefficients(model: Model, coef: Floats, covariance: Floats | None, df: float = np.inf) -> Coefficients:
    """From working units to the original scale."""
    if covariance is None:
        return Coefficients(model.original_coef(coef))
    original = model.original_covariance(covariance)
    return Coefficients(model.original_coef(coef), np.maximum(np.diag(original), 0.0), original, df)


def coefficients_of_fit(model: Model, fit: Fit, naive: bool = False) -> Coefficients:
    """Plain generalised linear models get t limits. `naive` sets a sandwich aside, as R MAMI's selection table does."""
    design, covariance = model.design, fit.covariance
    if naive and covariance is not None and model.likelihood.robust and not design.layout.model.frailty:
        covariance = model.model_based_covariance(fit.wanted)
    plain = design.family != "cox" and design.groups is None
    return coefficients(
        model, fit.coef, covariance, design.n - fit.rank / design.layout.outcome_count if plain else np.inf
    )


def full_coefficients(model: Model) -> Coefficients | None:
    """None if the full model has no residual degrees of freedom."""
    return coefficients_of_fit(model, model.full) if model.full.rank < model.problem.most_rank else None


def grouping_differences(settings: Settings, model: FullModel) -> list[str]:
    """How `id` departs from R MAMI."""
    if settings.r_compat or model.group is None or model.frailty or model.family not in _GROUPING_DIFFERENCES:
        return []
    return [_GROUPING_DIFFERENCES[model.family]]

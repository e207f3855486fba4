"""One row of the logistic log-likelihood, for every loop that sums it."""

from mami.numerics.compiled import inner_kernel


@inner_kernel
def logistic_loglik(y: float, link: float, log1p_lesser_odds: float) -> float:
    """y link - log(1 + e^link), given log(1 + e^-|link|), which cannot overflow."""
    if link > 0:
        y -= 1.0
    return link * y - log1p_lesser_odds

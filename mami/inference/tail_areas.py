"""Model-averaged tail-area intervals (Turek and Fletcher 2012; Fletcher and Turek 2012; Uvarov 2019).

A_m(v) is model m's confidence that a coefficient exceeds v. With a = (1 - level)/2, the lower limit solves
sum w_m A_m(v) = 1 - a and the upper one sum w_m A_m(v) = a, over the candidates that hold the coefficient.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, softmax, stdtr

from mami.arrays import Flags, Floats
from mami.errors import MamiError, listing
from mami.methods.diagnosis import terms_of
from mami.methods.model import Fit, Model
from mami.methods.profile import Profile
from mami.numerics.newton import CONVERGED
from mami.progress import progress_bar

KINDS = ("Wald", "PL", "Score", "Wald-PL", "Wald-S")
_NEGLIGIBLE = 1e-12
_DOUBLINGS = 24
_UNBOUNDED = 1e5  # times the variance that the design alone would give: the likelihood is flat


@dataclass(frozen=True, eq=False)
class Candidate:
    """One fit in one imputation, on the original scale.

    A coefficient that separation drives away has an infinite `estimate`, and an `error` that only sets a step size.
    """

    model: Model
    fit: Fit
    log_weight: float
    estimate: Floats
    error: Floats


def candidate(model: Model, wanted: Flags, log_weight: float) -> Candidate:
    fit = model.fit(wanted)
    assert fit.covariance is not None
    estimate, variance = model.original_coef(fit.coef), np.diag(model.original_covariance(fit.covariance))
    if fit.status != CONVERGED:
        kept, plain = np.ix_(fit.kept, fit.kept), np.zeros_like(fit.covariance)
        plain[kept] = np.linalg.inv(model.problem.gram[kept]) / model.likelihood.size
        usual = np.diag(model.original_covariance(plain))
        away = fit.kept & ~(np.abs(variance) <= _UNBOUNDED * usual)
        estimate, variance = (
            np.where(away, np.copysign(np.inf, estimate), estimate),
            np.where(away, 9 * usual, variance),
        )
    return Candidate(model, fit, log_weight, estimate, np.sqrt(np.abs(variance)))


def intervals(by_imputation: Sequence[Sequence[Candidate]], width: int, kind: str, level: float) -> Floats:
    """Rows of estimate, lower and upper limit; NaN for a coefficient that no candidate holds."""
    everyone = [one for candidates in by_imputation for one in candidates]
    unsound = [one for one in everyone if one.fit.status != CONVERGED]
    if unsound and kind.startswith("Wald"):
        terms = dict.fromkeys(term for one in unsound for term in terms_of(one.model, one.fit.diverging))
        raise MamiError(
            f"cim={kind!r} needs finite estimates, but the data are separated in {listing(terms)}. "
            "Use cim='PL' or 'Score', merge thin levels, or remove the term."
        )
    table = np.full((width, 3), np.nan)
    with progress_bar(width, "Intervals", "coefficients") as bar:
        for j in range(width):
            holding = [own for own in ([one for one in each if one.fit.kept[j]] for each in by_imputation) if own]
            if holding:
                weights = np.concatenate([softmax([one.log_weight for one in own]) for own in holding]) / len(holding)
                holders = [one for own in holding for one in own]
                holders = [one for one, weight in zip(holders, weights, strict=True) if weight > _NEGLIGIBLE]
                table[j] = _interval(holders, weights[weights > _NEGLIGIBLE], j, kind, (1 - level) / 2)
            bar.update()
    return table


def _interval(holders: list[Candidate], weights: Floats, j: int, kind: str, tail: float) -> tuple[float, float, float]:
    estimates, errors = np.array([(one.estimate[j], one.error[j]) for one in holders]).T
    design = holders[0].model.design
    df = np.array([np.inf if design.family == "cox" else one.model.design.n - one.fit.rank for one in holders])
    # In a linear model the other kinds are monotone in t, whose law is exact.
    kind = "Wald" if design.family == "gaussian" else kind
    if not errors.all():
        raise MamiError("A candidate fits exactly, so there is no interval. Remove what defines the outcome.")
    roots = [] if kind == "Wald" else [_signed_root(one, j, kind.endswith("PL")) for one in holders]
    finite, z = np.where(np.isfinite(estimates), estimates, 0.0), -float(ndtri(tail))
    limits = []
    for side in (-1, 1):
        scales = errors
        if kind.startswith("Wald-"):
            own = [
                _crossing(lambda v, root=root: root(v) + side * z, b + side * z * se, se)  # type: ignore[misc]  # noqa: B023
                for root, b, se in zip(roots, estimates, errors, strict=True)
            ]
            scales = side * (np.array(own) - estimates) / z

        def excess(value: float, scales: Floats = scales, target: float = 0.5 - side * (0.5 - tail)) -> float:
            if kind.startswith("Wald"):
                return float(weights @ stdtr(df, (estimates - value) / scales)) - target
            return float(weights @ ndtr([root(value) for root in roots])) - target

        # Far out, the tail area of a model that runs off to that side tends to one half.
        never_crosses = weights[estimates == side * np.inf].sum() / 2 >= tail
        start, step = float(weights @ (finite + side * z * errors)), float(weights @ errors)
        limits.append(side * math.inf if never_crosses else _crossing(excess, start, step))
    with np.errstate(invalid="ignore"):
        return float(weights @ estimates), limits[0], limits[1]


def _signed_root(one: Candidate, j: int, likelihood_ratio: bool) -> Callable[[float], float]:
    """A statistic that is standard normal at the true value, and falls as the value grows."""
    profile, estimate = Profile(one.model, one.fit, j), float(one.estimate[j])

    def root(value: float) -> float:
        held = profile.at(value)
        if math.isnan(held.drop):  # so far out that the likelihood cannot be computed
            return 0.0 if estimate == math.copysign(math.inf, value) else math.copysign(40.0, estimate - value)
        return math.copysign(math.sqrt(2 * held.drop), estimate - value) if likelihood_ratio else held.score

    return root


def _crossing(falling: Callable[[float], float], start: float, error: float) -> float:
    """Where a falling function passes 0, to a millionth of `error`; infinite if it never does."""
    known = {start: falling(start)}
    side, near = math.copysign(1.0, known[start]), start
    for doubling in range(_DOUBLINGS):
        far = start + side * error * 2.0 ** (doubling - 2)
        known[far] = falling(far)
        if side * known[far] <= 0:
            return brentq(lambda v: known[v] if v in known else falling(v), near, far, xtol=1e-6 * error)
        near = far
    return side * math.inf

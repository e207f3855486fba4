"""Model-averaged tail-area intervals (Turek and Fletcher 2012; Fletcher and Turek 2012; Uvarov 2019).

A_m(v) is model m's confidence that a coefficient exceeds v. With a = (1 - level)/2, the interval's lower end solves
sum w_m A_m(v) = 1 - a and its upper end sum w_m A_m(v) = a, over the candidates that hold the coefficient.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri, softmax, stdtr

from mami.arrays import Flags, Floats
from mami.errors import MamiError, listing
from mami.methods.diagnosis import terms_of
from mami.methods.model import Fit, Model
from mami.numerics.constrained import Constrained
from mami.numerics.iteration import CONVERGED
from mami.progress import progress_bar

TailArea = Literal["Wald", "PL", "Score", "Wald-PL", "Wald-S"]
KINDS = get_args(TailArea)
_WALD_KINDS = ("Wald", "Wald-PL", "Wald-S")
_LIKELIHOOD_RATIO_KINDS = ("PL", "Wald-PL")
_LOWER = -1
_UPPER = 1
_NEGLIGIBLE_WEIGHT = 1e-12
_DOUBLINGS = 24  # of the step that brackets a root
_FIRST_STEP = 0.25  # in standard errors, as is the next
_ROOT_TOLERANCE = 1e-6
_UNBOUNDED = 1e5  # times the variance that the design alone would give: the likelihood is flat
_STEP_VARIANCE = 9  # times the same: what stands in for the variance of such a coefficient
_FAR_TAIL = 40.0  # a normal deviate whose tail area is 0 in floating point
_HALVINGS = 8  # of the way from the last value, when a jump is too long for Newton's method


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
    """Fit one candidate, and mark the estimates that separation drives away."""
    fit = model.fit(wanted)
    assert fit.covariance is not None
    estimate = model.original_coef(fit.coef)
    variance = np.diag(model.original_covariance(fit.covariance))
    if fit.status != CONVERGED:
        usual = _variance_from_design(model, fit)
        runs_away = fit.kept & ~(np.abs(variance) <= _UNBOUNDED * usual)
        estimate = np.where(runs_away, np.copysign(np.inf, estimate), estimate)
        variance = np.where(runs_away, _STEP_VARIANCE * usual, variance)
    return Candidate(model=model, fit=fit, log_weight=log_weight, estimate=estimate, error=np.sqrt(np.abs(variance)))


def _variance_from_design(model: Model, fit: Fit) -> Floats:
    """The variances if every row gave one unit of information."""
    kept = np.ix_(fit.kept, fit.kept)
    covariance = np.zeros_like(model.problem.gram)
    covariance[kept] = np.linalg.inv(model.problem.gram[kept]) / model.likelihood.size
    return np.diag(model.original_covariance(covariance))


def intervals(by_imputation: Sequence[Sequence[Candidate]], width: int, kind: TailArea, level: float) -> Floats:
    """Rows of estimate, lower end and upper end; NaN for a coefficient that no candidate holds."""
    unsound = [one for candidates in by_imputation for one in candidates if one.fit.status != CONVERGED]
    if unsound and kind in _WALD_KINDS:
        terms = dict.fromkeys(term for one in unsound for term in terms_of(one.model, one.fit.diverging))
        raise MamiError(
            f"cim={kind!r} needs finite estimates, but the data are separated in {listing(terms)}. "
            "Use cim='PL' or 'Score', or merge thin levels."
        )
    table = np.full((width, 3), np.nan)
    with progress_bar(width, "Intervals", "coefficients") as bar:
        for coefficient in range(width):
            holders, weights = _holders(by_imputation, coefficient)
            if holders:
                mixture = _Mixture(holders, weights, coefficient, kind, (1 - level) / 2)
                table[coefficient] = (mixture.estimate(), mixture.end(_LOWER), mixture.end(_UPPER))
            bar.update()
    return table


def _holders(by_imputation: Sequence[Sequence[Candidate]], coefficient: int) -> tuple[list[Candidate], Floats]:
    """The candidates that hold a coefficient, with weights that give each imputation an equal share."""
    holding = [[one for one in candidates if one.fit.kept[coefficient]] for candidates in by_imputation]
    holding = [candidates for candidates in holding if candidates]
    holders = []
    weights = []
    for candidates in holding:
        shares = softmax([one.log_weight for one in candidates]) / len(holding)
        for one, share in zip(candidates, shares, strict=True):
            if share > _NEGLIGIBLE_WEIGHT:
                holders.append(one)
                weights.append(share)
    return holders, np.array(weights)


class _SignedRoot:
    """A statistic that is standard normal at the coefficient's true value, and falls as the value grows."""

    def __init__(self, one: Candidate, coefficient: int, likelihood_ratio: bool) -> None:
        self.profile = Profile(one.model, one.fit, coefficient)
        self.estimate = float(one.estimate[coefficient])
        self.error = float(one.error[coefficient])
        self.likelihood_ratio = likelihood_ratio

    def __call__(self, value: float) -> float:
        held = self.profile.at(value)
        if math.isnan(held.drop):  # so far out that the likelihood cannot be computed
            if self.estimate == math.copysign(math.inf, value):
                return 0.0
            return math.copysign(_FAR_TAIL, self.estimate - value)
        if self.likelihood_ratio:
            return math.copysign(math.sqrt(2 * held.drop), self.estimate - value)
        return held.score

    def implied_error(self, deviate: float) -> float:
        """The standard error with which a Wald interval would end where this one does, at that normal deviate."""
        end = _crossing(lambda value: self(value) + deviate, self.estimate + deviate * self.error, self.error)
        return (end - self.estimate) / deviate


class _Mixture:
    """The weighted tail areas of one coefficient."""

    def __init__(self, holders: list[Candidate], weights: Floats, coefficient: int, kind: TailArea, tail: float):
        self.weights = weights
        self.tail = tail
        self.estimates = np.array([one.estimate[coefficient] for one in holders])
        self.errors = np.array([one.error[coefficient] for one in holders])
        self.df = np.array([one.model.residual_df(one.fit) for one in holders])
        if not self.errors.all():
            raise MamiError("A candidate fits exactly, so there is no interval. Remove what defines the outcome.")
        if holders[0].model.likelihood.quadratic:  # the other kinds are monotone in t, whose law is exact
            kind = "Wald"
        self.uses_t = kind in _WALD_KINDS
        self.roots = []
        if kind != "Wald":
            self.roots = [_SignedRoot(one, coefficient, kind in _LIKELIHOOD_RATIO_KINDS) for one in holders]

    def estimate(self) -> float:
        with np.errstate(invalid="ignore"):
            return float(self.weights @ self.estimates)

    def end(self, side: int) -> float:
        # Far out, the tail area of a model that runs off to that side tends to one half.
        """The value at which the weighted tail area on this side equals `tail`."""
        if self.weights[self.estimates == side * np.inf].sum() / 2 >= self.tail:
            return side * math.inf
        deviate = -side * float(ndtri(self.tail))
        target = self.tail
        if side == _LOWER:
            target = 1 - self.tail
        errors = self.errors
        if self.uses_t and self.roots:
            errors = np.array([root.implied_error(deviate) for root in self.roots])
        finite_estimates = np.where(np.isfinite(self.estimates), self.estimates, 0.0)
        start = float(self.weights @ (finite_estimates + deviate * self.errors))
        return _crossing(lambda value: self._area(value, errors) - target, start, float(self.weights @ self.errors))

    def _area(self, value: float, errors: Floats) -> float:
        if self.uses_t:
            return float(self.weights @ stdtr(self.df, (self.estimates - value) / errors))
        return float(self.weights @ ndtr([root(value) for root in self.roots]))


def _crossing(falling: Callable[[float], float], start: float, error: float) -> float:
    """Where a falling function passes 0, to a small share of `error`; infinite if it never does."""
    known: dict[float, float] = {}

    def remembered(value: float) -> float:
        """A profile starts from its last fit, so a second call at a bracket's end could give the other sign."""
        if value not in known:
            known[value] = falling(value)
        return known[value]

    side = math.copysign(1.0, remembered(start))
    near = start
    for doubling in range(_DOUBLINGS):
        far = start + side * error * _FIRST_STEP * 2**doubling
        if side * remembered(far) <= 0:
            return brentq(remembered, near, far, xtol=_ROOT_TOLERANCE * error)
        near = far
    return side * math.inf


@dataclass(frozen=True)
class ConstrainedFit:
    """The fit with one coefficient held at a value.

    `drop` is the fall in log-likelihood; `score` is U_j sqrt((I^-1)_jj) at the constrained fit.
    """

    drop: float
    score: float


class Profile:
    """One coefficient of one fit, on the original scale. Each call starts from the one before."""

    def __init__(self, model: Model, fit: Fit, coefficient: int) -> None:
        problem = model.problem
        columns = np.flatnonzero(fit.kept)
        kept = np.ix_(columns, columns)
        self.most = fit.loglik - problem.constant
        # The intercept is a combination of working coefficients, so every coefficient is treated as one.
        self.contrast = model.to_original[coefficient, columns]
        self.constrained = Constrained(problem.address, problem.data, columns, self.contrast)
        if fit.status == CONVERGED and fit.covariance is not None:
            self.coef = fit.coef[columns]
            lever = fit.covariance[kept] @ self.contrast
        else:
            self.coef = problem.start[columns]
            lever = np.linalg.solve(problem.gram[kept], self.contrast)
        self.direction: Floats = lever / (self.contrast @ lever)

    def at(self, value: float, halvings: int = _HALVINGS) -> ConstrainedFit:
        last = float(self.contrast @ self.coef)
        peak = self.constrained.maximum(self.coef + (value - last) * self.direction)
        if peak is not None:
            self.coef = peak.coef
            self.direction = peak.direction
            return ConstrainedFit(drop=max(self.most - peak.value, 0.0), score=peak.score)
        if halvings == 0 or math.isnan(self.at((last + value) / 2, halvings - 1).drop):
            return ConstrainedFit(drop=math.nan, score=math.nan)
        return self.at(value, halvings - 1)

"""Tests of several coefficients at once, and of a model's terms, pooled over M imputations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from mami.arrays import Flags, Floats
from mami.design.constraints import Constraints
from mami.design.matrix import Design
from mami.design.subset import hierarchy
from mami.errors import listing
from mami.methods.criteria import ScoredModel, score
from mami.methods.function_model import FunctionModel
from mami.methods.method import Coefficients, Settings
from mami.methods.model import Fit
from mami.methods.search.size import check_width
from mami.methods.selected import coefficients_of_fit
from mami.numerics.iteration import CONVERGED

_FEW = 4  # k (M - 1) up to here needs other degrees of freedom
_CHI_SQUARE_DF = 1e10  # from here on, k F follows chi-square to working precision
_SINGULAR = 1e-12  # an eigenvalue of a correlation matrix
BY_LIKELIHOOD_RATIO = (
    "Separation leaves the Wald test of {names} without meaning, so likelihood ratios are pooled instead (D2)."
)


@dataclass(frozen=True)
class FTest:
    """A statistic that follows F on `df1` and `df2` degrees of freedom."""

    statistic: float
    df1: int
    df2: float

    @property
    def p(self) -> float:
        if self.df2 > _CHI_SQUARE_DF:
            return float(chdtrc(self.df1, self.df1 * self.statistic))
        return float(fdtrc(self.df1, self.df2, self.statistic))


NO_TEST = FTest(statistic=math.nan, df1=0, df2=math.nan)


def pooled_wald(estimates: Floats, covariances: Floats, complete_df: float | None = None) -> FTest:
    """D1 of Li, Raghunathan and Rubin (1991), from estimates (M, k) and their covariances (M, k, k).

    With b the mean estimate, W the mean covariance and B the covariance of the estimates:

        r = (1 + 1/M) trace(B W^-1) / k,    D1 = b' W^-1 b / (k (1 + r))

    One coefficient takes Rubin's degrees of freedom, so that its test agrees with its confidence interval.
    There is no test if W is singular, as a sandwich over fewer clusters than k is.
    """
    m, k = estimates.shape
    within = covariances.mean(axis=0)
    scale = np.sqrt(np.diag(within))
    if not (np.isfinite(within).all() and (scale > 0).all()):
        return FTest(statistic=math.nan, df1=k, df2=math.nan)
    eigenvalues, eigenvectors = np.linalg.eigh(within / np.outer(scale, scale))
    if eigenvalues[0] < _SINGULAR:
        return FTest(statistic=math.nan, df1=k, df2=math.nan)
    whitened = (estimates / scale) @ eigenvectors / np.sqrt(eigenvalues)  # W becomes the identity
    wald = float(np.sum(whitened.mean(axis=0) ** 2))
    if m == 1:
        return FTest(statistic=wald / k, df1=k, df2=complete_df or math.inf)
    # Shifted by the first estimate, so that identical imputations give exactly r = 0.
    increase = (1 + 1 / m) * float((whitened - whitened[0]).var(axis=0, ddof=1).sum()) / k
    df2 = _large_sample_df(k, m, increase)
    if complete_df is not None:
        df2 = _small_sample_df(k, m, increase, complete_df)
    return FTest(statistic=wald / (k * (1 + increase)), df1=k, df2=df2)


def _large_sample_df(k: int, m: int, increase: float) -> float:
    if increase < 1 / _CHI_SQUARE_DF:
        return math.inf
    t = k * (m - 1)
    if t > _FEW and k > 1:
        return 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2
    return t * (1 + 1 / k) * (1 + 1 / increase) ** 2 / 2


def _small_sample_df(k: int, m: int, increase: float, complete_df: float) -> float:
    """Reiter (2007). His expansion needs k (M - 1) > 4 and enough complete-data degrees of freedom.

    Without those, the two figures are combined as Barnard and Rubin (1999) do, which is exactly theirs for k = 1.
    """
    t = k * (m - 1)
    adjusted = (complete_df + 1) / (complete_df + 3) * complete_df
    if t > _FEW and k > 1:
        a = increase * t / (t - 2)
        c1 = adjusted - 2 * (1 + a)
        c2 = adjusted - 4 * (1 + a)
        if c2 > 0:
            correction = (
                c1 / ((1 + a) ** 2 * c2)
                + 8 * c1 / ((1 + a) * c2**2)
                + 4 / ((1 + a) * c2)
                + 4 / (c2 * c1)
                + 16 * c1 / c2**3
                + 8 / c2**2
            )
            return 4 + 1 / (1 / c2 + a**2 * correction / (t - 4))
    return 1 / (1 / _large_sample_df(k, m, increase) + (1 + increase) / adjusted)


def pooled_chi_squares(statistics: Floats, k: int) -> FTest:
    """D2 of Li, Meng, Raghunathan and Rubin (1991), from M statistics d on k degrees of freedom.

    r = (1 + 1/M) var(sqrt d),    D2 = (mean(d)/k - r (M + 1)/(M - 1)) / (1 + r)
    """
    m = len(statistics)
    mean = float(statistics.mean())
    if np.ptp(statistics) == 0:
        return FTest(statistic=mean / k, df1=k, df2=math.inf)
    increase = (1 + 1 / m) * float(np.sqrt(statistics).var(ddof=1))
    statistic = (mean / k - increase * (m + 1) / (m - 1)) / (1 + increase)
    return FTest(statistic=max(statistic, 0.0), df1=k, df2=k ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2)


@dataclass(frozen=True)
class TermTest:
    """The pooled test of one term. `separated` says that separation ruled the Wald test out."""

    result: FTest
    separated: bool = False


class PooledModel:
    """One set of terms, fitted in every imputation. `complete_df` asks for small-sample degrees of freedom.

    Where a term has just entered, `before` is the model without it.
    """

    def __init__(
        self,
        scored: Sequence[ScoredModel],
        members: Flags,
        complete_df: float | None,
        before: "PooledModel | None" = None,
    ) -> None:
        self.before = before
        self.scored = scored
        self.members = members
        self.complete_df = complete_df
        self.fits: list[Fit] = []
        self.coefficients: list[Coefficients] = []
        for one in scored:
            fit = one.model.fit(one.model.coefficients_of(members))
            one.model.require_estimable(fit)
            self.fits.append(fit)
            self.coefficients.append(coefficients_of_fit(one.model, fit))

    def test(self, term: int, constraints: Constraints) -> TermTest:
        """Test a term together with those that need it, in the imputations that estimate the most of them."""
        dropped = constraints.needs[:, term].copy()
        dropped[term] = True
        columns = np.append(dropped, False)[self.scored[0].model.term_of]
        tested = max((fit.kept & columns for fit in self.fits), key=np.count_nonzero)
        if not tested.any():
            return TermTest(NO_TEST)
        usable = [number for number, fit in enumerate(self.fits) if fit.kept[tested].all()]
        if any(_runs_away(self.fits[number], tested) for number in usable):
            return TermTest(self._likelihood_ratio_test(usable, dropped), separated=True)
        # Without the term an aliased or spare column may step in, so that the smaller model is not these coefficients
        # at 0. Their Wald test would then depend on the order of the levels.
        first = self.fits[usable[0]]
        if first.has_aliased_column and first.rank - self._without(usable[0], dropped).rank < tested.sum():
            return TermTest(self._likelihood_ratio_test(usable, dropped))

        parts = [self.coefficients[number] for number in usable]
        block = np.ix_(tested, tested)
        estimates = np.array([part.estimate[tested] for part in parts])
        covariances = np.array([part.covariance[block] for part in parts if part.covariance is not None])
        complete_df = self.complete_df
        if complete_df is None and len(parts) == 1 and (self._estimates_dispersion() or tested.sum() == 1):
            complete_df = parts[0].df
        return TermTest(pooled_wald(estimates, covariances, complete_df))

    def _estimates_dispersion(self) -> bool:
        """Then one data set's Wald statistic follows F, not chi-square."""
        first = self.scored[0]
        return first.overdispersion is not None or first.model.family.estimates_dispersion

    def _without(self, number: int, dropped: Flags) -> Fit:
        """A term that is wholly aliased counts as absent, and does not step in, unless it was there first."""
        if self.before is not None:
            return self.before.fits[number]
        model = self.scored[number].model
        estimated = np.isin(np.arange(len(dropped)), model.term_of[self.fits[number].kept])
        return model.fit(model.coefficients_of(estimated & ~dropped), errors=False)

    def _likelihood_ratio_test(self, usable: list[int], dropped: Flags) -> FTest:
        statistics = []
        df = 0
        for number in usable:
            larger = self.fits[number]
            smaller = self._without(number, dropped)
            deviance = 2 * max(larger.loglik - smaller.loglik, 0.0)
            statistics.append(deviance / (self.scored[number].design_effect or 1.0))
            df = max(df, larger.rank - smaller.rank)
        if df == 0:
            return NO_TEST
        return pooled_chi_squares(np.array(statistics), df)


def _runs_away(fit: Fit, tested: Flags) -> bool:
    return fit.status != CONVERGED and bool(fit.diverging[tested].any())


def full_model_tests(
    designs: Sequence[Design], settings: Settings, complete_df: float | None, saved: Sequence[Coefficients] = ()
) -> tuple[dict[str, FTest], list[str]]:
    """Test each term of the full model together with the terms that contain it. Returns the tests and their notes.

    `complete_df` asks for Reiter's degrees of freedom. The `saved` full fits spare asking a user's function again.
    """
    layout = designs[0].layout
    check_width(layout)
    constraints = hierarchy(layout)
    scored = [score(design, settings) for design in designs]
    for one, known in zip(scored, saved, strict=False):
        if isinstance(one.model, FunctionModel):
            one.model.remember_full(known)
    full = PooledModel(scored, np.ones(len(layout.term_labels), dtype=bool), complete_df)
    tests = {label: full.test(term, constraints) for term, label in enumerate(layout.term_labels)}

    notes = []
    separated = [label for label, test in tests.items() if test.separated]
    if separated:
        notes.append(BY_LIKELIHOOD_RATIO.format(names=listing(separated)))
    untested = [label for label, test in tests.items() if math.isnan(test.result.p)]
    if untested:
        notes.append(
            f"There is no test of {listing(untested)}: the columns are aliased, or their covariance is singular, "
            "as with too few clusters."
        )
    return {label: test.result for label, test in tests.items()}, notes

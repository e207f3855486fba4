"""Tests of a model's terms over all imputations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags
from mami.design.constraints import Constraints
from mami.errors import MamiError
from mami.families.family import Capability
from mami.methods.criteria import Scored
from mami.methods.method import Coefficients
from mami.methods.model import Fit
from mami.methods.pooled_statistics import NO_TEST, FTest, pooled_chi_squares, pooled_wald
from mami.methods.selected import coefficients_of_fit, has_residual_df
from mami.numerics.iteration import CONVERGED

BY_LIKELIHOOD_RATIO = (
    "Separation leaves the Wald test of {names} without meaning, so likelihood ratios are pooled instead (D2)."
)


@dataclass(frozen=True)
class TermTest:
    """`separated` says that separation ruled the Wald test out."""

    result: FTest
    separated: bool = False


class PooledModel:
    """One set of terms, fitted in every imputation. `complete_df` asks for small-sample degrees of freedom."""

    def __init__(self, scored: Sequence[Scored], members: Flags, complete_df: float | None) -> None:
        self.scored = scored
        self.members = members
        self.complete_df = complete_df
        self.fits: list[Fit] = []
        self.coefficients: list[Coefficients] = []
        for one in scored:
            fit = one.model.fit(one.model.coefficients_of(members))
            check_residual_df(one, fit)
            self.fits.append(fit)
            self.coefficients.append(coefficients_of_fit(one.model, fit))

    def test(self, term: int, constraints: Constraints) -> TermTest:
        """Of a term together with those that need it, in the imputations that estimate the most of them."""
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
        has_aliased = (first.kept != first.wanted).any()
        if has_aliased and first.rank - self._without(usable[0], dropped).rank < tested.sum():
            return TermTest(self._likelihood_ratio_test(usable, dropped))

        parts = [self.coefficients[number] for number in usable]
        block = np.ix_(tested, tested)
        estimates = np.array([part.estimate[tested] for part in parts])
        covariances = np.array([part.covariance[block] for part in parts if part.covariance is not None])
        complete_df = self.complete_df
        if complete_df is None and len(parts) == 1 and self._estimates_dispersion():
            complete_df = parts[0].df
        return TermTest(pooled_wald(estimates, covariances, complete_df))

    def _estimates_dispersion(self) -> bool:
        """Then one data set's Wald statistic follows F, not chi-square."""
        first = self.scored[0]
        return first.overdispersion is not None or first.model.family.can(Capability.LEAST_SQUARES)

    def _without(self, number: int, dropped: Flags) -> Fit:
        """A term that is wholly aliased counts as absent, and does not step in."""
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
            statistics.append(deviance / self.scored[number].scoring.design_effect)
            df = max(df, larger.rank - smaller.rank)
        if df == 0:
            return NO_TEST
        return pooled_chi_squares(np.array(statistics), df)


def _runs_away(fit: Fit, tested: Flags) -> bool:
    return fit.status != CONVERGED and bool(fit.diverging[tested].any())


def check_residual_df(scored: Scored, fit: Fit) -> None:
    model = scored.model
    if not has_residual_df(model, fit):
        raise MamiError(
            f"This needs the full model, whose {len(model.term_of):,} coefficients are too many for these "
            f"{model.design.n:,} rows. Leave out terms."
        )
    if not np.isfinite(fit.loglik):
        raise MamiError(
            "The full model's likelihood is not finite. "
            "Check that an offset is on the log scale, and that the outcome varies within groups."
        )

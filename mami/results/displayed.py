"""One estimator's numbers as tables and plots show them, with what is absent, not estimable or unbounded."""

from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Flags, Floats
from mami.families.links import exponential
from mami.inference.pooling import Pooled
from mami.numerics.resampling import Draws
from mami.results import frames
from mami.results.fitted import FULL, UNADJUSTED, FittedAnalysis

# A coefficient is huge if it moves the linear predictor by this much over its column's spread: a ratio of 3,000.
_HUGE_EFFECT = 8.0
# A replicate that separated lies at least this many times as far out as the ordinary confidence interval.
_BEYOND_ORDINARY = 2.0
# All that version 0.1.0 kept of unstable replicates is a note with these words.
_UNSTABLE_REPLICATES = "separation or a failed fit"


@dataclass(frozen=True, eq=False, kw_only=True)
class DisplayedEstimates:
    """One estimator's coefficients, with flags for those that a table must not print as plain numbers.

    Attributes
    ----------
    link : (coefficients, 3)
        The estimate and its confidence interval; NaN where a fit without selection could not estimate it.
    unbounded : (coefficients, 3)
        Flags the values that only record where a fit without a finite maximum stopped.
    absent
        Flags what was never selected.
    p_value
        Only fits without selection have them.
    """

    name: str
    link: Floats
    unbounded: Flags
    absent: Flags
    bootstrap: bool = False
    p_value: Floats | None = None

    @property
    def has_limits(self) -> bool:
        return bool((self.link[:, 1] < self.link[:, 2]).any())

    @property
    def bounded(self) -> Floats:
        """`link`, with infinities where it is unbounded."""
        return np.where(self.unbounded, np.copysign(np.inf, self.link), self.link)

    def times(self, steps: Floats) -> "DisplayedEstimates":
        """For a step in each column of the design. A step down swaps the ends of an interval."""
        steps = np.resize(steps, len(self.link))
        order = np.where(steps[:, None] < 0, [0, 2, 1], [0, 1, 2])
        return replace(
            self,
            link=np.take_along_axis(self.link * steps[:, None], order, axis=1),
            unbounded=np.take_along_axis(self.unbounded, order, axis=1),
        )


def on_scale(link: Floats, ratio: bool) -> Floats:
    return exponential(link) if ratio else link


def shown(
    fitted: FittedAnalysis, name: str, bootstrap: bool = True, pooled: Pooled | None = None
) -> DisplayedEstimates:
    """One estimator's numbers, or `pooled` in their place, with the `bootstrap`'s intervals where there are any."""
    if pooled is None:
        pooled = fitted.unadjusted if name == UNADJUSTED else fitted.estimators[name].pooled
    link = np.column_stack([pooled.estimate, pooled.lower, pooled.upper])
    absent = np.zeros(len(link), dtype=bool)
    p_value = None
    if name in (UNADJUSTED, FULL):
        p_value = pooled.p_value
        link[(pooled.estimate == 0) & (pooled.error == 0)] = np.nan
    else:
        absent = frames.never_selected(fitted, name)
    unbounded = _is_huge(fitted, link)
    if unbounded.any():  # only then is it worth fitting the full model again
        unbounded &= fitted.diverging[:, None]
        unbounded[:, 0] &= unbounded[:, 1:].any(axis=1)
    estimator = fitted.estimator(name)
    draws = None
    if bootstrap and estimator is not None:
        draws = estimator.draws
    if draws is not None:
        ordinary_reach = np.fmax.reduce(np.abs(link), axis=1, keepdims=True)
        separated = unbounded.any(axis=1, keepdims=True)
        link[:, 1:] = draws.summary(fitted.setup.CI)[:2].T
        strayed = (np.abs(link) > _BEYOND_ORDINARY * ordinary_reach) & _was_unstable(fitted, draws)[:, None]
        unbounded[:, 1:] = (_is_huge(fitted, link) & (separated | strayed))[:, 1:]
    return DisplayedEstimates(
        name=name, link=link, unbounded=unbounded, absent=absent, bootstrap=draws is not None, p_value=p_value
    )


def _was_unstable(fitted: FittedAnalysis, draws: Draws) -> Flags:
    """Flags the coefficients of the terms that separated in some replicate, and with any of them the intercept."""
    layout = fitted.coding.layout
    if draws.unstable_terms is None:
        noted = any(_UNSTABLE_REPLICATES in note for note in fitted.notes)
        return np.full(len(layout.coefficient_terms), noted)
    by_term = [label in draws.unstable_terms for label in layout.term_labels]
    return np.array([*by_term, bool(draws.unstable_terms)])[layout.coefficient_terms]


def _is_huge(fitted: FittedAnalysis, link: Floats) -> Flags:
    """Only on the scale of a log ratio can a size be judged without units."""
    if fitted.words.ratio is None:
        return np.zeros(link.shape, dtype=bool)
    return np.abs(link) * fitted.column_spreads[:, None] > _HUGE_EFFECT

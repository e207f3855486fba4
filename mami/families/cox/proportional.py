"""Whether hazards are proportional, in one data set: Grambsch and Therneau's (1994) test, and Schoenfeld's residuals.

The test is that of R's `survival::cox.zph`: the score test for adding x g(t), where g(t) = 1 - S(t-) is centred over
the events. The score and the information are sums over the events, so those of x g(t) are the partial likelihood's own,
with each event's weight multiplied by g or by its square.
"""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.families.cox.life_table import life_table
from mami.families.cox.partial import MEANS, THROUGH, WEIGHT
from mami.families.cox.risk_sets import CAUSE, EVENT, TIME, risk_sets, tied_times
from mami.families.observations import Observations
from mami.numerics.likelihood import INFORMATION, MEAT, Likelihood, evaluated

_SINGULAR = 1e-9  # an eigenvalue of the information that is left, against that of x g(t) alone


def share_with_event(observed: Observations, times: Floats) -> Floats:
    """1 - S(t-), where S is the Kaplan-Meier curve of the cause that is studied. As in R, all rows count alike."""
    outcomes = observed.outcomes.copy()
    outcomes[TIME] = tied_times(outcomes[TIME])
    outcomes[EVENT] = outcomes[EVENT] == CAUSE
    table = life_table(outcomes, np.ones(observed.n))
    return 1 - table.survival()[np.searchsorted(table.times, times)]


def event_times(observed: Observations) -> Floats:
    """In the order in which the likelihood has the events."""
    sets = risk_sets(observed, breslow=True)
    return tied_times(observed.outcomes[TIME])[sets.rows[sets.is_event]]


@dataclass(frozen=True, eq=False)
class TimeTrend:
    """The score for x g(t) and its information, both given x. `own_information` is that of x g(t) alone.

    Under `robust=True`, `meat` is the sandwich's estimate of the latter.
    """

    score: Floats
    information: Floats
    own_information: Floats
    meat: Floats | None

    def chi_square(self, tested: Flags) -> tuple[float, int]:
        """U' I^-1 U for some of the columns, and its degrees of freedom.

        Robust errors divide it by the design effect (Rao and Scott's first-order correction).
        """
        block = np.ix_(tested, tested)
        own = self.own_information[block]
        sizes = np.sqrt(np.maximum(np.diag(own), np.finfo(float).tiny))
        eigenvalues, vectors = np.linalg.eigh(self.information[block] / np.outer(sizes, sizes))
        kept = eigenvalues > _SINGULAR
        statistic = float(np.sum(((self.score[tested] / sizes) @ vectors)[kept] ** 2 / eigenvalues[kept]))
        if self.meat is not None and kept.any():
            statistic /= np.trace(np.linalg.pinv(own) @ self.meat[block]) / len(own)
        return statistic, int(kept.sum())


def time_trend(observed: Observations, likelihood: Likelihood, columns: Ints, coef: Floats) -> TimeTrend:
    """At the fit with these columns and these coefficients of theirs, in the likelihood's working units."""
    data = likelihood.data
    trend = share_with_event(observed, event_times(observed))
    trend -= np.average(trend, weights=data.table[WEIGHT])

    def weighted(factors: Floats, order: int = INFORMATION) -> tuple[Floats, Floats]:
        y = data.y.copy()
        y[y > 0] *= factors
        table = data.table.copy()
        table[WEIGHT] *= factors
        return evaluated(likelihood.evaluate, data._replace(y=y, table=table), columns, coef, order)[1:]

    score, information = weighted(np.ones_like(trend))
    trend_score, between = weighted(trend)
    own = weighted(trend**2)[1]
    regression = between @ np.linalg.pinv(information, hermitian=True)
    return TimeTrend(
        score=trend_score - regression @ score,
        information=own - regression @ between,
        own_information=own,
        meat=weighted(trend, MEAT)[1] if observed.specification.robust else None,
    )


def scaled_schoenfeld(likelihood: Likelihood, columns: Ints, coef: Floats) -> tuple[Floats, Floats]:
    """b + d I^-1 (x - the mean of x in the risk set) for each of the d events, (events, columns); and d I^-1.

    The first has the coefficient at that time as its mean, and about the second as its covariance.
    """
    data = likelihood.data
    information = evaluated(likelihood.evaluate, data, columns, coef, INFORMATION)[2]
    means = data.table[MEANS + columns]
    _, first, tie, tied = np.unique(data.index[THROUGH, : means.shape[1]], True, True, True)
    residuals = data.x[columns][:, data.y > 0] - (np.add.reduceat(means, first, axis=1) / tied)[:, tie]
    covariance = data.y.sum() * np.linalg.pinv(information, hermitian=True)
    return coef + residuals.T @ covariance, covariance

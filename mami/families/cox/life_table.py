"""Estimates without covariates: the numbers at risk, the observed risk, and the chance of being uncensored."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.cox.risk_sets import CAUSE, CENSORED, EVENT, START, TIME


@dataclass(frozen=True, eq=False)
class LifeTable:
    """The weight at risk and with each kind of ending, at each distinct time. `step` is each row's among those times.

    `events` are those of the cause that is studied, and `failures` those of any cause.
    """

    times: Floats
    step: Ints
    at_risk: Floats
    events: Floats
    failures: Floats
    censored: Floats

    def survival(self) -> Floats:
        """Kaplan and Meier's chance of no event of any cause, just before each time and after the last."""
        return _product_limit(self.failures, self.at_risk)

    def incidence(self) -> Floats:
        """Aalen and Johansen's risk, the sum of S(t-) events / at risk, just before each time and after the last.

        If nothing competes, it is 1 - S.
        """
        return np.append(0.0, np.cumsum(self.survival()[:-1] * self.events / self.at_risk))

    def uncensored(self, events_first: bool) -> Floats:
        """G, the chance of being uncensored, just before each time and after the last.

        With `events_first`, those who have an event at a time are not at risk of being censored at it.
        """
        return _product_limit(self.censored, self.at_risk - events_first * self.failures)


def _product_limit(lost: Floats, exposed: Floats) -> Floats:
    shares = np.divide(lost, exposed, out=np.zeros_like(exposed), where=lost > 0)
    return np.append(1.0, np.cumprod(np.maximum(1 - shares, 0.0)))


def life_table(outcomes: Floats, weights: Floats) -> LifeTable:
    """`outcomes` are those of a design, with any start times."""
    times, step = np.unique(outcomes[TIME], return_inverse=True)
    event = outcomes[EVENT]
    return LifeTable(
        times=times,
        step=step,
        at_risk=weight_at_risk(outcomes, weights, times),
        events=np.bincount(step, weights * (event == CAUSE)).astype(np.float64),
        failures=np.bincount(step, weights * (event != CENSORED)).astype(np.float64),
        censored=np.bincount(step, weights * (event == CENSORED)).astype(np.float64),
    )


def weight_at_risk(outcomes: Floats, weights: Floats, times: Floats) -> Floats:
    """At each of these rising times, the weight of the rows with start < time <= stop."""

    def reaching(values: Floats) -> Floats:
        passed = np.bincount(np.searchsorted(times, values, side="right"), weights, len(times) + 1)
        return np.cumsum(passed[:0:-1], dtype=np.float64)[::-1]

    if len(outcomes) > START:
        return reaching(outcomes[TIME]) - reaching(outcomes[START])
    return reaching(outcomes[TIME])


def observed_risk(outcomes: Floats, weights: Floats, time: float) -> tuple[float, Floats]:
    """Aalen and Johansen's risk F by a time, and each row's influence w dF/dw, for rows followed from the outset.

    Without weights the squared influences add up to Greenwood's variance.
    """
    table = life_table(outcomes, weights)
    reached = table.times <= time
    incidence = table.incidence()
    risk = incidence[reached.sum()]
    left = table.at_risk - table.failures
    by_event = reached * table.survival()[:-1] / table.at_risk
    by_failure = np.divide(incidence[1:] - risk, left, out=np.zeros_like(left), where=reached & (left > 0))
    expected = np.cumsum((by_event * table.events + by_failure * table.failures) / table.at_risk)
    own = by_event[table.step] * (outcomes[EVENT] == CAUSE) + by_failure[table.step] * (outcomes[EVENT] != CENSORED)
    return min(float(risk), 1.0), weights * (own - expected[table.step])


def censoring_weights(outcomes: Floats, weights: Floats, time: float) -> Floats:
    """Inverse probabilities of being seen with or without an event by `time` (Graf et al. 1999).

    An event by then counts 1/G(T-), a row followed beyond it 1/G(time), and one censored before not at all. At the
    very end of follow-up, those who are censored there count as followed beyond it.
    """
    table = life_table(outcomes, weights)
    uncensored = table.uncensored(events_first=True)
    beyond = min(int(np.searchsorted(table.times, time, side="right")), len(table.times) - 1)
    known = (outcomes[EVENT] != CENSORED) | (table.step >= beyond)
    return known / uncensored[np.minimum(table.step, beyond)]

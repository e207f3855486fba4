"""Kaplan-Meier estimates for judging a predicted risk by one time."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The weight at risk, with an event and censored at each distinct time. `step` is each row's among those times."""

    times: Floats
    step: Ints
    at_risk: Floats
    events: Floats
    censored: Floats

    def observed_risk(self, time: float) -> tuple[float, float]:
        """1 - S(time), and Greenwood's variance of it."""
        reached = self.times <= time
        events = self.events[reached]
        at_risk = self.at_risk[reached]
        survival = float(np.prod(np.maximum(1 - events / at_risk, 0.0)))
        if survival == 0:
            return 1.0, 0.0
        return 1 - survival, survival**2 * float(np.sum(events / (at_risk * (at_risk - events))))

    def uncensored(self) -> Floats:
        """G, the chance of being uncensored, just before each distinct time and after the last. Events come first."""
        exposed = self.at_risk - self.events
        lost = np.divide(self.censored, exposed, out=np.zeros_like(exposed), where=self.censored > 0)
        return np.concatenate([[1.0], np.cumprod(1 - lost)])


def follow_up(stop: Floats, event: Flags, weights: Floats) -> FollowUp:
    times, step = np.unique(stop, return_inverse=True)
    events = np.bincount(step, weights * event).astype(np.float64)
    censored = np.bincount(step, weights * ~event).astype(np.float64)
    at_risk = np.cumsum((events + censored)[::-1])[::-1]
    return FollowUp(times=times, step=step, at_risk=at_risk, events=events, censored=censored)


def censored_brier(risk: Floats, stop: Floats, event: Flags, weights: Floats, time: float) -> float:
    """The mean of (1[event by time] - risk)^2 with inverse probabilities of censoring (Graf et al. 1999).

    An event by `time` counts 1/G(T-), a row followed beyond it 1/G(time), and one censored before not at all.
    """
    table = follow_up(stop, event, weights)
    uncensored = table.uncensored()
    failed = event & (stop <= time)
    beyond = stop > time
    total = weights[failed] @ ((1 - risk[failed]) ** 2 / uncensored[table.step[failed]])
    if beyond.any():
        total += weights[beyond] @ risk[beyond] ** 2 / uncensored[np.searchsorted(table.times, time, side="right")]
    return float(total / weights.sum())

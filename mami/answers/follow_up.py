"""How long people were followed."""

from dataclasses import dataclass

import numpy as np

from mami.design.matrix import Design
from mami.design.sample import Sample
from mami.families.cox.life_table import life_table
from mami.families.cox.risk_sets import CENSORED, EVENT, START, TIME
from mami.families.family import Capability
from mami.results.fitted import FittedAnalysis

_ROUNDING = 1e-10


@dataclass(frozen=True)
class FollowUp:
    """Means over the imputations, of people as counted and not weighted.

    `median` is that of the reverse Kaplan-Meier curve, in which censoring is the event (Schemper and Smith 1996). It
    is NaN if that curve stays above a half, and for start-stop rows that no `id` ties to people.
    """

    median: float
    person_time: float


def follow_up(fitted: FittedAnalysis) -> FollowUp | None:
    """None unless the outcome is a time to an event."""
    if not fitted.family.can(Capability.HAZARD):
        return None
    designs = fitted.designs()
    medians = [_median(design, sample) for design, sample in zip(designs, fitted.samples, strict=True)]
    totals = [design.outcomes[TIME].sum() - design.outcomes[START:].sum() for design in designs]
    return FollowUp(median=float(np.mean(medians)), person_time=float(np.mean(totals)))


def _median(design: Design, sample: Sample) -> float:
    """Where the curve is a half exactly, the middle of that stretch, as in R."""
    if sample.has_unlinked_periods:
        return np.nan
    outcomes = design.outcomes.copy()
    outcomes[EVENT] = outcomes[EVENT] == CENSORED
    outcomes[EVENT, sample.previous[sample.previous >= 0]] = 0.0  # the end of a row that another follows
    table = life_table(outcomes, np.ones(design.n))
    followed = table.survival()[1:]
    reached = table.times[followed <= 0.5 + _ROUNDING]
    if not len(reached):
        return np.nan
    below = np.append(table.times[followed < 0.5 - _ROUNDING], table.times[-1])
    return float(reached[0] + below[0]) / 2

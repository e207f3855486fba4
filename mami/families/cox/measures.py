"""How well a hazard model predicts: Harrell's C and the slope, and at a time, O/E and Brier's score."""

import numpy as np

from mami.arrays import Floats
from mami.errors import MamiError
from mami.families.cox.life_table import censoring_weights, observed_risk
from mami.families.cox.risk_sets import EVENT, START, TIME
from mami.families.links import LOG, LOGIT
from mami.families.measures import Comparison, Judged, Measure, harrell_c, mean_of, slope
from mami.families.observations import Observations

_FEWEST_AT_RISK = 10


def of_ranking(judged: Judged) -> list[Measure]:
    """The measures that need no baseline hazard: C within the strata, and the calibration slope."""
    observed = judged.observed
    outcomes = observed.outcomes
    start = outcomes[START] if len(outcomes) > START else None
    score = judged.links[0] + observed.offset
    return [
        harrell_c(judged, score, outcomes[TIME], outcomes[EVENT] == 1, start, observed.strata),
        slope(judged, judged.links[0]),
    ]


def of_risks(judged: Judged) -> list[Measure]:
    """C and the slope, then the observed over the mean predicted risk, and the mean squared error of the risks."""
    [compared] = compare_risks(judged)
    risk, shares, observed, influence = _beside_observed(judged)
    expected = shares @ risk
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = observed / expected
        variance = judged.variance((influence - ratio * shares * (risk - expected)) / expected)
    return [
        *of_ranking(judged),
        Measure("O/E", float(ratio), variance, LOG),
        mean_of(judged, "Brier", (compared.observed - risk) ** 2, compared.weights, LOGIT),
    ]


def compare_risks(judged: Judged) -> list[Comparison]:
    """Each row's risk beside whether it had the event by the time, weighted for censoring."""
    assert judged.time is not None
    outcomes = judged.observed.outcomes
    risk, shares, _, influence = _beside_observed(judged)
    known = shares > 0
    weights = known * judged.weights
    weights[known] *= censoring_weights(outcomes[:, known], shares[known], judged.time)
    failed = (outcomes[EVENT] == 1) & (outcomes[TIME] <= judged.time)
    variance = float(influence @ influence)
    return [Comparison(predicted=risk, observed=1.0 * failed, weights=weights, is_share=True, variance=variance)]


def _beside_observed(judged: Judged) -> tuple[Floats, Floats, float, Floats]:
    """The rows' risks and shares, the observed risk, and their influences on it.

    A row without a risk has no share: a resample may lack its stratum.
    """
    assert judged.time is not None
    known = ~np.isnan(judged.predicted[0])
    shares = known * judged.weights / judged.weights[known].sum()
    influence = np.zeros(len(known))
    observed, influence[known] = observed_risk(judged.observed.outcomes[:, known], shares[known], judged.time)
    return np.nan_to_num(judged.predicted[0]), shares, observed, influence


def check_judged(observed: Observations, time: float | None) -> list[str]:
    """Refuse data that do not show who had the event by `time` and who did not; note those that barely do."""
    assert time is not None
    if len(observed.outcomes) > START:
        raise MamiError(
            "time asks for each person's risk from the start of follow-up, but start-stop rows are not people who "
            "were followed from there. validate() without time gives C and the slope."
        )
    stop, event = observed.outcomes
    beyond = int(((stop > time) | ((stop == time) & (event == 0))).sum())
    if time > stop.max():
        raise MamiError(
            f"time={time:g} is past the last follow-up of the data that are judged, which is at {stop.max():g}. "
            "Give an earlier time."
        )
    first_event = stop[event == 1].min()
    if time < first_event:
        raise MamiError(f"time={time:g} is before the first event, which is at {first_event:g}. Give a later time.")
    if beyond < _FEWEST_AT_RISK:
        return [
            f"Only {beyond} are followed beyond time={time:g}, so O/E and Brier are unstable. Give an earlier time."
        ]
    return []

"""How well a hazard model predicts: Harrell's C and the slope, and at a time, O/E and Brier's score."""

import numpy as np

from mami.arrays import Flags, Floats
from mami.errors import MamiError
from mami.families.cox.life_table import censoring_weights, observed_risk
from mami.families.cox.likelihood import sorted_data
from mami.families.cox.partial import evaluate
from mami.families.cox.periods import period_cuts, split_follow_up
from mami.families.cox.risk import largest_by
from mami.families.cox.risk_sets import (
    CAUSE,
    CENSORED,
    COMPETING,
    EVENT,
    START,
    TIME,
    risk_sets,
    strata_of,
    time_tolerance,
)
from mami.families.links import LOG, LOGIT
from mami.families.measures import Comparison, Judged, Measure, mean_of, slope
from mami.families.observations import Observations
from mami.numerics.compiled import address_of
from mami.numerics.concordance import concordance
from mami.numerics.iteration import COEF, CONVERGED, maximise, new_work
from mami.numerics.likelihood import EVALUATE, INFORMATION, evaluated

_FEWEST_AT_RISK = 10
_ACCURACY = 1e-6  # of the slope, in standard errors


def of_ranking(judged: Judged, subdistribution: bool = False) -> list[Measure]:
    """The measures that need no baseline hazard: C within the strata, and the calibration slope."""
    return [_concordance(judged, judged.links + judged.observed.offset), _slope(judged, subdistribution)]


def _concordance(judged: Judged, scores: Floats) -> Measure:
    """Harrell's C, in which someone with a competing event never has the event (Wolbers et al. 2009).

    `scores` are (periods, rows), and those of the event's period are compared; or else one for all periods.
    """
    observed = judged.observed
    outcomes = observed.outcomes
    stop = np.where(outcomes[EVENT] >= COMPETING, np.inf, outcomes[TIME])
    cuts = period_cuts(observed.specification)[: len(scores) - 1]
    known = ~np.isnan(scores[0])
    row, period, stop, event, strata = split_follow_up(
        stop, outcomes[EVENT] == CAUSE, strata_of(observed), cuts, np.zeros(observed.n, dtype=bool)
    )
    start = None
    weights = (known * judged.weights)[row]
    if len(outcomes) > START:
        start = np.minimum(outcomes[START, row], stop)
    value, influence = concordance(np.nan_to_num(scores[period, row]), stop, event, weights, start, strata)
    return Measure("C", value, judged.variance(np.bincount(row, influence, observed.n).astype(np.float64)), LOGIT)


def _slope(judged: Judged, subdistribution: bool) -> Measure:
    """With periods, the one covariate is each period's own linear predictor."""
    observed = judged.observed
    if len(judged.links) == 1:
        return slope(judged, judged.links[0])
    sets = risk_sets(observed, subdistribution or observed.specification.ties == "breslow", subdistribution)
    links = sets.in_own_period(judged.links - judged.links.mean(axis=1, keepdims=True))
    data = sorted_data(observed, observed.x[:0], sets)
    data = data._replace(x=links[None], table=np.vstack([data.table, data.table[:1]]))
    vectors, matrices = new_work(1)
    status, _ = maximise(address_of(evaluate, EVALUATE), data, np.arange(1), vectors, matrices, _ACCURACY)
    if status != CONVERGED or not links.any():
        return Measure("Slope", np.nan)
    information = evaluated(evaluate, data, np.arange(1), vectors[COEF], INFORMATION)[2]
    return Measure("Slope", float(vectors[COEF, 0]), float(observed.weights.mean() / information[0, 0]))


def of_risks(judged: Judged, subdistribution: bool = False) -> list[Measure]:
    """C and the slope, then the observed over the mean predicted risk, and the mean squared error of the risks.

    Under cause-specific hazards C ranks by the cumulative incidence, which depends on every cause's coefficients.
    """
    scores = judged.links + judged.observed.offset
    if len(judged.observed.specification.causes) > 1 and not subdistribution:
        scores = judged.predicted
    risk, shares, observed, influence = _beside_observed(judged)
    compared = _comparison(judged, risk, shares, influence)
    expected = shares @ risk
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = observed / expected
        variance = judged.variance((influence - ratio * shares * (risk - expected)) / expected)
    return [
        _concordance(judged, scores),
        _slope(judged, subdistribution),
        Measure("O/E", float(ratio), variance, LOG),
        mean_of(judged, "Brier", (compared.observed - risk) ** 2, compared.weights, LOGIT),
    ]


def compare_risks(judged: Judged) -> list[Comparison]:
    """Each row's risk beside whether it had the event by the time, weighted for censoring."""
    risk, shares, _, influence = _beside_observed(judged)
    return [_comparison(judged, risk, shares, influence)]


def _comparison(judged: Judged, risk: Floats, shares: Floats, influence: Floats) -> Comparison:
    assert judged.time is not None
    outcomes = judged.observed.outcomes[:START]
    known = shares > 0
    weights = known * judged.weights
    weights[known] *= censoring_weights(outcomes[:, known], shares[known], judged.time)
    failed = (outcomes[EVENT] == CAUSE) & (outcomes[TIME] <= judged.time)
    variance = float(influence @ influence)
    return Comparison(predicted=risk, observed=1.0 * failed, weights=weights, is_share=True, variance=variance)


def _beside_observed(judged: Judged) -> tuple[Floats, Floats, float, Floats]:
    """The rows' risks and shares, the observed risk, and their influences on it.

    A person's last row has the whole share. A row without a risk has none: a resample may lack its stratum.
    """
    assert judged.time is not None
    known = ~np.isnan(judged.predicted[0]) & _last_rows(judged.observed)
    shares = known * judged.weights / judged.weights[known].sum()
    influence = np.zeros(len(known))
    observed, influence[known] = observed_risk(judged.observed.outcomes[:START, known], shares[known], judged.time)
    return np.nan_to_num(judged.predicted[0]), shares, observed, influence


def _last_rows(observed: Observations) -> Flags:
    """Flags each person's last row, whose time and event are those of the whole follow-up."""
    if len(observed.outcomes) <= START or observed.groups is None:
        return np.ones(observed.n, dtype=bool)
    stop = observed.outcomes[TIME]
    return stop == largest_by(stop, observed.groups)[observed.groups]


def _are_followed_from_outset(observed: Observations) -> bool:
    """Whether everyone's rows run without a gap from the first entry to one ending."""
    if len(observed.outcomes) <= START:
        return True
    stop, event, start = observed.outcomes
    people = np.arange(observed.n) if observed.groups is None else observed.groups
    order = np.lexsort((start, people))
    is_first = np.diff(people[order], prepend=-1) > 0
    due = np.where(is_first, start.min(), np.roll(stop[order], 1))
    joined = np.abs(start[order] - due) <= time_tolerance(stop)
    return bool(joined.all() and (event[~_last_rows(observed)] == CENSORED).all())


def note_other_causes(observed: Observations, time: float | None) -> list[str]:
    """Without a time, one cause's linear predictor stands in for its cumulative incidence."""
    if len(observed.specification.causes) < 2:
        return []
    return [
        "Without time=, C ranks people by the hazard of this cause alone, though their chance of the event depends on "
        "the competing hazards too. Give time= to judge the cumulative incidence."
    ]


def check_judged(observed: Observations, time: float | None) -> list[str]:
    """Refuse data that do not show who had the event by `time` and who did not; note those that barely do."""
    assert time is not None
    if not _are_followed_from_outset(observed):
        raise MamiError(
            "time asks for each person's risk from the start of follow-up, but these start-stop rows are not people "
            "who were followed from there to one ending. Name the people with id; with late entry, gaps or recurrent "
            "events, validate() without time gives C and the slope."
        )
    stop, event = observed.outcomes[:START, _last_rows(observed)]
    beyond = int(((stop > time) | ((stop == time) & (event == CENSORED))).sum())
    if time > stop.max():
        raise MamiError(
            f"time={time:g} is past the last follow-up of the data that are judged, which is at {stop.max():g}. "
            "Give an earlier time."
        )
    first_event = stop[event == CAUSE].min()
    if time < first_event:
        raise MamiError(f"time={time:g} is before the first event, which is at {first_event:g}. Give a later time.")
    if beyond < _FEWEST_AT_RISK:
        return [
            f"Only {beyond} are followed beyond time={time:g}, so O/E and Brier are unstable. Give an earlier time."
        ]
    return []

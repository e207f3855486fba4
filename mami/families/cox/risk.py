"""A Cox model's baseline hazard at given coefficients, and the risk by a time, as R's `survival::survfit` has them."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.cox.likelihood import sorted_data
from mami.families.cox.partial import MEANS, TOTAL, evaluate
from mami.families.cox.risk_sets import EVENT, START, TIME, risk_sets, strata_of
from mami.families.observations import Observations
from mami.families.prediction import Predicted, Predictor, Rows
from mami.numerics.likelihood import INFORMATION, evaluated

_LOWEST_LINK = -300.0  # below the largest, so that the square of a risk set's sum stays positive


@dataclass(frozen=True, eq=False)
class CoxRisk(Predictor):
    """Predicts log H, where H = exp(x'b) L is the cumulative hazard and 1 - exp(-H) the risk.

    L, C and M are the sums of `hazard`, `variance` and `moment` up to the time. The gradient of log H in b is
    x - M / L, and C / L^2 is the variance that log H would have if b were known (Tsiatis 1981).
    """

    coefficients: Floats
    bounds: Ints
    times: Floats
    hazard: Floats
    variance: Floats
    moment: Floats
    origin: Floats
    follow_up: Floats
    remarks: tuple[str, ...]

    def predict(self, rows: Rows, times: Floats, errors: bool) -> Predicted:
        link = rows.x @ self.coefficients + rows.offset
        value = np.full((len(times), len(link)), np.nan)
        jacobian = np.zeros((len(times), *rows.x.shape)) if errors else None
        noise = np.zeros((*value.shape, len(self.origin))) if errors else None
        for stratum in np.unique(rows.strata[rows.strata >= 0]):
            own = rows.strata == stratum
            steps = slice(*self.bounds[stratum : stratum + 2])
            ends = np.searchsorted(self.times[steps], times, side="right")
            hazard = sums_up_to(self.hazard[steps], ends)[:, None]
            with np.errstate(divide="ignore"):
                value[:, own] = link[own] - self.origin[stratum] + np.log(hazard)
            if jacobian is not None and noise is not None:
                hazard[hazard == 0] = 1.0
                jacobian[:, own] = rows.x[own] - (sums_up_to(self.moment[steps], ends) / hazard)[:, None]
                noise[:, own, stratum] = np.sqrt(sums_up_to(self.variance[steps], ends))[:, None] / hazard
        return Predicted(value, jacobian, noise)

    def steps(self, stratum: int) -> Floats:
        if not 0 <= stratum < len(self.follow_up) or np.isinf(self.follow_up[stratum, 0]):
            return np.zeros(0)
        entry, last = self.follow_up[stratum]
        return np.concatenate([[entry], self.times[slice(*self.bounds[stratum : stratum + 2])], [last]])

    def notes(self) -> list[str]:
        return list(self.remarks)


def sums_up_to(steps: Floats, ends: Ints) -> Floats:
    """The sum of the first `ends` steps, along the first axis."""
    return np.concatenate([np.zeros((1, *steps.shape[1:])), np.cumsum(steps, axis=0)])[ends]


def cox_risk(observed: Observations, coefficients: Floats) -> CoxRisk:
    """Estimate the baseline hazard: each event adds v / D, with variance v / D^2.

    D is its risk set's total of w exp(x'b), less Efron's share of the tied events, whose mean weight is v.
    """
    sets = risk_sets(observed, observed.specification.ties == "breslow")
    strata = strata_of(observed)
    link = coefficients @ observed.x + observed.offset
    origin = _largest_by(strata, link)
    data = sorted_data(observed, observed.x, sets)
    data = data._replace(offset=sets.sorted(np.maximum(link - origin[strata], _LOWEST_LINK)))
    evaluated(evaluate, data, np.arange(len(coefficients)), np.zeros(len(coefficients)), INFORMATION)
    events = sets.rows[data.y > 0]
    events = events[np.lexsort((events, sets.through))]
    hazard = sets.mean_weight / data.table[TOTAL]
    variance = hazard / data.table[TOTAL]
    if observed.specification.sampling:
        variance *= observed.weights[events]  # a sampled event is one event, however many it stands for
    time = observed.outcomes[TIME]
    order = np.lexsort((time[events], strata[events]))
    start = observed.outcomes[START] if len(observed.outcomes) > START else np.zeros(observed.n)
    return CoxRisk(
        coefficients=coefficients,
        bounds=np.searchsorted(strata[events[order]], np.arange(len(origin) + 1)),
        times=time[events[order]],
        hazard=hazard[order],
        variance=variance[order],
        moment=(hazard * data.table[MEANS:]).T[order],
        origin=origin,
        follow_up=np.column_stack([-_largest_by(strata, -start), _largest_by(strata, time)]),
        remarks=tuple(_risk_notes(observed)),
    )


def _largest_by(codes: Ints, values: Floats) -> Floats:
    largest = np.full(codes.max() + 1, -np.inf)
    np.maximum.at(largest, codes, values)
    return largest


def _risk_notes(observed: Observations) -> list[str]:
    """What start-stop rows and clusters make of a risk."""
    notes = []
    if len(observed.outcomes) > START:
        notes.append(
            "With start-stop data, the risk is that of someone who is followed from time "
            f"{observed.outcomes[START].min():g} with the covariates held fixed. It is no prognosis if a covariate "
            "changes with the disease, or if events recur."
        )
    if observed.groups is not None and np.bincount(observed.groups, observed.outcomes[EVENT] > 0).max() > 1:
        notes.append(
            f"The error of the baseline hazard does not allow for the clusters of {observed.specification.group_name!r}"
            ", so a risk's confidence interval is too narrow if they differ. The bootstrap of effect(B=) draws whole "
            "clusters."
        )
    return notes

"""A hazard model's baseline at given coefficients, and the risk by a time, as R's `survival::survfit` has them."""

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.families.cox.likelihood import sorted_data
from mami.families.cox.outcome import competing_outcomes
from mami.families.cox.partial import MEANS, TOTAL, evaluate
from mami.families.cox.periods import acting_columns, period_cuts
from mami.families.cox.risk_sets import CENSORED, EVENT, START, TIME, risk_sets, strata_of, tied_times
from mami.families.observations import Observations
from mami.families.prediction import Predicted, Predictor, Rows
from mami.numerics.likelihood import INFORMATION, evaluated

_LOWEST_LINK = -300.0  # below the largest, so that the square of a risk set's sum stays positive
_STEPS_A_BLOCK = 10


@dataclass(frozen=True, eq=False)
class RelativeHazard(Predictor):
    """Predicts x'b + offset in each period, from the columns that act in it."""

    coefficients: Floats
    acting: Flags

    def predict(self, rows: Rows, times: Floats, errors: bool) -> Predicted:
        value = (self.coefficients * self.acting) @ rows.x.T + rows.offset
        if not errors:
            return Predicted(value)
        return Predicted(value, rows.x * self.acting[:, None])


def relative_hazard(observed: Observations, coefficients: Floats) -> RelativeHazard:
    return RelativeHazard(coefficients, acting_columns(observed.specification, len(coefficients)))


@dataclass(frozen=True, eq=False)
class Baseline(Predictor):
    """The steps of each cause's baseline hazard, by stratum and rising time. The cause that is studied comes first.

    Attributes
    ----------
    coefficients : (causes, columns)
    acting : (periods, columns)
    bounds : (strata + 1,)
        Where each stratum's steps begin.
    times, period : (steps,)
    hazard, variance : (causes, steps)
        For a row whose linear predictor is `origin`, (causes, periods, strata).
    moment : (causes, steps, columns)
        Minus the step's gradient in the coefficients: the step times the mean of x in its risk set.
    follow_up : (strata, 2)
        The first entry and the last follow-up.
    """

    coefficients: Floats
    acting: Flags
    bounds: Ints
    times: Floats
    period: Ints
    hazard: Floats
    variance: Floats
    moment: Floats
    origin: Floats
    follow_up: Floats
    remarks: tuple[str, ...]

    @classmethod
    def estimate(cls, observed: Observations, coefficients: Floats, subdistribution: bool = False) -> Self:
        """Each event adds v / D, with variance v / D^2 (Tsiatis 1981).

        D is its risk set's total of w exp(x'b), less Efron's share of the tied events, whose mean weight is v.
        `coefficients` are those of each cause in turn.
        """
        causes = [observed.outcomes]
        if not subdistribution:
            causes += competing_outcomes(observed)
        by_cause = coefficients.reshape(len(causes), len(observed.x))
        acting = acting_columns(observed.specification, len(observed.x))
        strata = strata_of(observed)
        distinct, rank = np.unique(tied_times(observed.outcomes[TIME]), return_inverse=True)
        keys = strata * len(distinct) + rank
        links = (by_cause[:, None] * acting) @ observed.x + observed.offset
        origin = np.apply_along_axis(largest_by, -1, links, strata)
        found = [
            _event_steps(replace(cast(Any, observed), outcomes=outcomes), link, subdistribution)
            for outcomes, link in zip(causes, links - origin[..., strata], strict=True)
        ]
        steps = np.unique(np.concatenate([keys[rows] for rows, _ in found]))
        sums = np.zeros((len(causes), len(steps), 2 + len(observed.x)))
        for total, (rows, values) in zip(sums, found, strict=True):
            step = np.searchsorted(steps, keys[rows])
            for column, by_event in enumerate(values):
                total[:, column] = np.bincount(step, by_event, len(steps))
        times = distinct[steps % len(distinct)]
        start = observed.outcomes[START] if len(observed.outcomes) > START else np.zeros(observed.n)
        return cls(
            coefficients=by_cause,
            acting=acting,
            bounds=np.searchsorted(steps // len(distinct), np.arange(strata.max() + 2)),
            times=times,
            period=np.searchsorted(period_cuts(observed.specification), times),
            hazard=sums[..., 0].copy(),
            variance=sums[..., 1].copy(),
            moment=sums[..., 2:].copy(),
            origin=origin,
            follow_up=np.column_stack([-largest_by(-start, strata), largest_by(observed.outcomes[TIME], strata)]),
            remarks=tuple(_risk_notes(observed)),
        )

    def steps_of(self, stratum: int) -> slice:
        return slice(self.bounds[stratum], self.bounds[stratum + 1])

    def ends(self, stratum: int, times: Floats) -> Ints:
        """How many of the stratum's steps each time has reached."""
        return np.searchsorted(self.times[self.steps_of(stratum)], times, side="right")

    def links(self, rows: Rows, stratum: int) -> Floats:
        """(causes, periods, rows): the linear predictors of rows of this stratum, against its `origin`."""
        return (self.coefficients[:, None] * self.acting) @ rows.x.T + rows.offset - self.origin[..., stratum, None]

    def steps(self, stratum: int) -> Floats:
        if not 0 <= stratum < len(self.follow_up) or np.isinf(self.follow_up[stratum, 0]):
            return np.zeros(0)
        entry, last = self.follow_up[stratum]
        return np.concatenate([[entry], self.times[self.steps_of(stratum)], [last]])

    def notes(self) -> list[str]:
        return list(self.remarks)

    def without_patients(self) -> Self:
        """With the risk sets' means of x averaged over blocks of steps, so that nobody's values can be solved for.

        Risks stay exact, and their limits nearly so. A stratum with too few steps takes the mean of all strata.
        """
        moment = np.zeros_like(self.moment)
        stratum = np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))
        for cause, period in np.ndindex(len(self.hazard), len(self.acting)):
            steps = np.flatnonzero((self.hazard[cause] > 0) & (self.period == period))
            if not len(steps):
                continue
            overall = np.mean(self.moment[cause, steps] / self.hazard[cause, steps, None], axis=0)
            for own in np.split(steps, np.flatnonzero(np.diff(stratum[steps])) + 1):
                for block in np.array_split(own, max(len(own) // _STEPS_A_BLOCK, 1)):
                    hazard = self.hazard[cause, block]
                    mean = self.moment[cause, block].sum(axis=0) / hazard.sum()
                    moment[cause, block] = np.outer(hazard, mean if len(block) >= _STEPS_A_BLOCK else overall)
        return replace(self, moment=moment)


@dataclass(frozen=True, eq=False)
class CoxRisk(Baseline):
    """Predicts log H for one cause, where H = exp(x'b) L is the cumulative hazard and 1 - exp(-H) the risk.

    L, C and M are the sums of `hazard`, `variance` and `moment` up to the time. The gradient of log H in b is
    x - M / L, and C / L^2 is the variance that log H would have if b were known. Periods add up, each with its own x.
    """

    def predict(self, rows: Rows, times: Floats, errors: bool) -> Predicted:
        value = np.full((len(times), len(rows.x)), np.nan)
        jacobian = np.zeros((len(times), *rows.x.shape)) if errors else None
        noise = np.zeros((*value.shape, len(self.follow_up), len(self.acting))) if errors else None
        for stratum in np.unique(rows.strata[rows.strata >= 0]):
            own = np.flatnonzero(rows.strata == stratum)
            hazard = self._sums(self.hazard, stratum, times)
            with np.errstate(divide="ignore", invalid="ignore"):
                by_period = self.links(rows.take(own), stratum)[0] + np.log(hazard)[..., None]
                total = np.logaddexp.reduce(by_period, axis=1)
                value[:, own] = total
                if jacobian is None or noise is None:
                    continue
                shares = np.nan_to_num(np.exp(by_period - total[:, None])).transpose(0, 2, 1)  # (times, rows, periods)
            hazard[hazard == 0] = 1.0
            means = self._sums(self.moment, stratum, times) / hazard[..., None]
            jacobian[:, own] = (shares @ self.acting) * rows.x[own] - shares @ means
            noise[:, own, stratum] = shares * (np.sqrt(self._sums(self.variance, stratum, times)) / hazard)[:, None]
        if noise is None:
            return Predicted(value)
        return Predicted(value, jacobian, noise.reshape(*value.shape, self.origin.size))

    def is_additive(self) -> bool:
        return len(self.acting) == 1

    def _sums(self, values: Floats, stratum: int, times: Floats) -> Floats:
        """(times, periods, ...): the sum of a stratum's steps in each period, up to each time."""
        steps = self.steps_of(stratum)
        return sums_by_period(values[0, steps], self.period[steps], len(self.acting), self.ends(stratum, times))


def sums_by_period(values: Floats, period: Ints, periods: int, ends: Ints) -> Floats:
    """(ends, periods, ...): the sums of the first `ends` values along the first axis, in each of the rising periods."""
    sums = np.zeros((len(ends), periods, *values.shape[1:]))
    bounds = np.searchsorted(period, np.arange(periods + 1))
    for index in range(periods):
        low, high = bounds[index : index + 2]
        reached = (ends > low) & (high > low)
        sums[reached, index] = np.cumsum(values[low:high], axis=0)[np.minimum(ends[reached], high) - low - 1]
    return sums


def _event_steps(observed: Observations, links: Floats, subdistribution: bool) -> tuple[Ints, Floats]:
    """Each event's row; and what it adds to the hazard, to its variance and to its moments, (2 + columns, events)."""
    sets = risk_sets(observed, subdistribution or observed.specification.ties == "breslow", subdistribution)
    data = sorted_data(observed, observed.x, sets)
    data = data._replace(offset=sets.in_own_period(np.maximum(links, _LOWEST_LINK)))
    evaluated(evaluate, data, np.arange(len(data.x)), np.zeros(len(data.x)), INFORMATION)
    events = sets.rows[sets.is_event]
    events = events[np.lexsort((events, sets.through))]
    hazard = sets.mean_weight / data.table[TOTAL]
    variance = hazard / data.table[TOTAL]
    if observed.specification.sampling:
        variance *= observed.weights[events]  # a sampled event is one event, however many it stands for
    return events, np.vstack([hazard, variance, hazard * data.table[MEANS:]])


def largest_by(values: Floats, codes: Ints) -> Floats:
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
    if observed.groups is not None and np.bincount(observed.groups, observed.outcomes[EVENT] != CENSORED).max() > 1:
        name = observed.specification.group_name
        notes.append(
            f"The error of the baseline hazard does not allow for the clusters of {name!r}, so a risk's confidence "
            "interval is too narrow if they differ. The bootstrap of effect(B=) draws whole clusters."
        )
    return notes

"""The cumulative incidence from the hazards of all causes, and the restricted mean time without the event.

With h_k the step of cause k's hazard for a row, h their sum and H the sum of all earlier steps,

    F(t) = sum over times s <= t of exp(-H) (1 - exp(-h)) h_1 / h.

Its derivative by h_k(s) is W_k(s) - F(t), where W_k(s) is F(s) plus the derivative of the term at s. So one pass over
the steps gives the delta method for every time.
"""

import math
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.cox.risk import Baseline, CoxRisk, sums_by_period
from mami.families.links import CLOGLOG, Link
from mami.families.observations import Observations
from mami.families.prediction import Predicted, Rows
from mami.numerics.compiled import inner_kernel, kernel

_CELLS = 500_000  # rows times steps that are worked on at once
_LARGEST_LINK = 300.0  # against the origin; the event is certain long before
_SMALL_STEP = 0.03  # below it, (1 - exp(-h)) / h takes its series
_BELOW_ONE = 1 - np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Incidence(Baseline):
    """Predicts log(-log(1 - F)), which is log H if nothing competes."""

    def predict(self, rows: Rows, times: Floats, errors: bool) -> Predicted:
        risk = np.full((len(times), len(rows.x)), np.nan)
        jacobian = np.zeros((*risk.shape, self.coefficients.size))
        variance = np.zeros(risk.shape)
        for stratum, block in self._blocks(rows):
            found = self._linearised(rows.take(block), None, stratum, times, errors)
            risk[:, block] = found.value
            if found.jacobian is not None and found.noise is not None:
                jacobian[:, block] = found.jacobian
                variance[:, block] = (found.noise**2).sum(axis=-1)
        value = CLOGLOG.function(np.minimum(risk, _BELOW_ONE))
        if not errors:
            return Predicted(value)
        slope = np.where(risk > 0, CLOGLOG.slope(value), 1.0)[..., None]
        return Predicted(value, jacobian / slope, np.sqrt(variance)[..., None] / slope)

    def average(self, rows: Rows, shares: Floats, times: Floats, errors: bool, scale: Link) -> Predicted:
        """Each step of each cause is a source of noise, which all rows of its stratum share."""
        value = np.full(len(times), np.nan if (rows.strata < 0).any() else 0.0)
        jacobian = np.zeros((len(times), self.coefficients.size))
        noise = np.zeros((len(times), *self.hazard.shape))
        for stratum, block in self._blocks(rows):
            found = self._linearised(rows.take(block), shares[block], stratum, times, errors)
            value += found.value[:, 0]
            if found.jacobian is not None and found.noise is not None:
                jacobian += found.jacobian[:, 0]
                by_cause = found.noise.reshape(len(times), len(self.hazard), -1)
                noise[..., self.bounds[stratum] : self.bounds[stratum] + by_cause.shape[-1]] += by_cause
        if not errors:
            return Predicted(value)
        return Predicted(value, jacobian, noise.reshape(len(times), -1))

    def _blocks(self, rows: Rows) -> list[tuple[int, Ints]]:
        blocks = []
        for stratum in np.unique(rows.strata[rows.strata >= 0]):
            own = np.flatnonzero(rows.strata == stratum)
            cells = len(own) * (self.bounds[stratum + 1] - self.bounds[stratum])
            blocks += [(stratum, block) for block in np.array_split(own, min(cells // _CELLS + 1, len(own)))]
        return blocks

    def _linearised(self, rows: Rows, shares: Floats | None, stratum: int, times: Floats, errors: bool) -> Predicted:
        """For rows of one stratum, by time: each row's own, or with `shares` their weighted sum as one row."""

        def combined(by_row: Floats) -> Floats:
            if shares is None:
                return by_row
            return (np.moveaxis(by_row, 0, -1) @ shares)[None]

        ends = self.ends(stratum, times)
        steps = slice(self.bounds[stratum], self.bounds[stratum] + ends.max())
        period = self.period[steps]
        hazard = np.ascontiguousarray(self.hazard[:, steps])
        relative = np.exp(np.minimum(self.links(rows, stratum), _LARGEST_LINK))
        curves = np.empty((len(period) + 1, len(rows.x)))
        slopes = np.empty((len(hazard) if errors else 0, len(period), len(rows.x)))
        _walk(relative, hazard, period, curves, slopes)
        slopes -= curves[-1]  # so that a huge relative hazard meets an exact 0, once its row has failed for certain
        relative = relative.transpose(2, 0, 1)
        slopes = slopes.transpose(2, 0, 1)
        value, later = self._summary(curves.T, slopes, self.times[steps], times, ends)
        value = combined(value).T
        if not errors:
            return Predicted(value)

        # A row's derivative by the baseline's step is its relative hazard times slopes + later.
        periods = len(self.acting)
        own = np.zeros((*relative.shape, len(times)))  # by the row's own linear predictors
        direct = np.empty((value.shape[1], *hazard.shape))
        bounds = np.searchsorted(period, np.arange(periods + 1))
        for cause, index in np.ndindex(relative.shape[1:]):
            within = slice(bounds[index], bounds[index + 1])
            weighted = slopes[:, cause, within] * relative[:, cause, index, None]
            direct[:, cause, within] = combined(weighted)
            own[:, cause, index] = _sums_up_to(weighted, hazard[cause, within], ends - within.start)
        indirect = relative[..., None] * later[:, None, None]
        own += indirect * sums_by_period(hazard.T, period, periods, ends).transpose(2, 1, 0)
        indirect = combined(indirect)
        jacobian = np.empty((*value.shape, self.coefficients.size))
        noise = np.zeros((*value.shape, *hazard.shape))
        for index, end in enumerate(ends):
            noise[index, ..., :end] = direct[..., :end] + indirect[..., index][..., period[:end]]
            through_rows = combined((own[..., index] @ self.acting) * rows.x[:, None])
            through_steps = (noise[index].transpose(1, 0, 2) @ self.moment[:, steps]).transpose(1, 0, 2)
            jacobian[index] = (through_rows - through_steps).reshape(jacobian.shape[1:])
        noise *= np.sqrt(self.variance[:, steps])
        return Predicted(value, jacobian, noise.reshape(*value.shape, hazard.size))

    def _summary(self, curves: Floats, slopes: Floats, at: Floats, times: Floats, ends: Ints) -> tuple[Floats, Floats]:
        """What is predicted, and the part of its derivative by h_k(s) that is not in `slopes`; both (rows, times)."""
        return curves[:, ends], curves[:, -1:] - curves[:, ends]


@dataclass(frozen=True, eq=False)
class RestrictedMean(Incidence):
    """Averages the time without the event up to t, which is the area under 1 - F from time 0."""

    def average(self, rows: Rows, shares: Floats, times: Floats, errors: bool, scale: Link) -> Predicted:
        each = [Incidence.average(self, rows, shares, time, errors, scale) for time in times[:, None]]
        value = times * shares.sum() - np.concatenate([one.value for one in each])
        if not errors:
            return Predicted(value)
        jacobian = np.concatenate([one.jacobian for one in each])
        return Predicted(value, -jacobian, -np.concatenate([one.noise for one in each]))

    def _summary(self, curves: Floats, slopes: Floats, at: Floats, times: Floats, ends: Ints) -> tuple[Floats, Floats]:
        """The area under F, up to one time. Its derivative integrates that of F from s on, all of it in `slopes`."""
        at = np.maximum(at, 0.0)
        widths = np.diff(at, append=times[0])
        if slopes.size:
            rise = (curves[:, -1:] - curves[:, 1:]) * widths
            slopes *= times[0] - at
            slopes += np.cumsum(rise[:, ::-1], axis=1)[:, None, ::-1]
        return (curves[:, 1:] @ widths + curves[:, 0])[:, None], np.zeros((len(curves), 1))


def cumulative_incidence(observed: Observations, coefficients: Floats) -> Baseline:
    """The predictor of a Cox model's risks, which has a closed form if nothing competes."""
    if len(observed.specification.causes) > 1:
        return Incidence.estimate(observed, coefficients)
    return CoxRisk.estimate(observed, coefficients)


def _sums_up_to(values: Floats, weights: Floats, ends: Ints) -> Floats:
    """(rows, ends): the weighted sum of each row's first `ends` values."""
    return values @ (weights[:, None] * (np.arange(len(weights))[:, None] < ends))


@kernel
def _walk(relative: Floats, hazard: Floats, period: Ints, curves: Floats, slopes: Floats) -> None:
    """Fill `curves` with F before the first step and after each; and `slopes`, unless it is empty, with W.

    `relative` is (causes, periods, rows), `hazard` (causes, steps), `curves` (steps + 1, rows) and `slopes` (causes,
    steps, rows). The rows come last, so that the loops over them vectorise.
    """
    causes, steps = hazard.shape
    rows = curves.shape[1]
    survival = np.ones(rows)
    total = np.empty(rows)
    share = np.empty(rows)
    change = np.empty(rows)
    left = np.empty(rows)
    for i in range(rows):
        curves[0, i] = 0.0 * relative[0, 0, i]  # NaN for an incomplete row
    for step in range(steps):
        total[:] = 0.0
        for cause in range(causes):
            each = relative[cause, period[step]]
            size = hazard[cause, step]
            for i in range(rows):
                total[i] += each[i] * size
        _within_step(total, left, share, change)
        own = relative[0, period[step]]
        size = hazard[0, step]
        before = curves[step]
        after = curves[step + 1]
        for i in range(rows):
            after[i] = before[i] + survival[i] * share[i] * own[i] * size
        for cause in range(len(slopes)):
            out = slopes[cause, step]
            is_own = 1.0 * (cause == 0)
            for i in range(rows):
                out[i] = after[i] + survival[i] * (own[i] * size * change[i] + is_own * share[i])
        for i in range(rows):
            survival[i] *= left[i]


@inner_kernel
def _within_step(total: Floats, left: Floats, share: Floats, change: Floats) -> None:
    """exp(-h), the share (1 - exp(-h)) / h, and the latter's derivative. Most steps are small enough for the series."""
    large = 0
    for i in range(len(total)):
        h = total[i]
        share[i] = 1 - h * (1 / 2 - h * (1 / 6 - h * (1 / 24 - h * (1 / 120 - h * (1 / 720 - h * (1 / 5040))))))
        change[i] = -1 / 2 + h * (1 / 3 - h * (1 / 8 - h * (1 / 30 - h * (1 / 144 - h * (1 / 840)))))
        left[i] = 1 - share[i] * h
        large += h > _SMALL_STEP
    if not large:
        return
    for i in range(len(total)):
        if total[i] > _SMALL_STEP:
            left[i] = math.exp(-total[i])
            share[i] = (1 - left[i]) / total[i]
            change[i] = (left[i] - share[i]) / total[i]

"""A Cox model's cumulative hazard at given coefficients, and its variance, as R's `survival::survfit` has them.

With r = w exp(x'b), let S0 and S1 be the sums of r and r x over those at risk at an event time, and E0 and E1 those
over its d events, whose mean weight is v. For k = 0, ..., d - 1 and D = S0 - (k/d) E0 (Efron; Breslow has k = 0),

    L(t) = sum v / D,    C(t) = sum v / D^2,    M(t) = sum v (S1 - (k/d) E1) / D^2,

summed over the event times up to t. A row x has H = exp(x'b) L. The gradient of log H in b is x - M / L, and
C / L^2 is the variance that log H would have if b were known (Tsiatis 1981).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mami.arrays import Floats
from mami.design.matrix import Design
from mami.design.terms import FullModel
from mami.families.cox.risk_sets import EVENT, START, TIME
from mami.inputs.table import Column, Table, level_label, row_count

Strata = NDArray[np.str_]

UNKNOWN_STRATUM = "?"
_LOWEST_LINK = -300.0  # below the largest, so that the square of a risk set's sum stays positive


@dataclass(frozen=True, eq=False)
class StratumHazard:
    """L, C and M from each event time on, for a row whose linear predictor is `origin`. All start with a 0."""

    times: Floats
    hazard: Floats
    variance: Floats
    moment: Floats
    origin: float
    first_entry: float
    last_follow_up: float


@dataclass(frozen=True, eq=False)
class LogHazards:
    """log H of some rows at one time: -inf before their stratum's first event, NaN where a row is incomplete.

    `gradient` is (rows, coefficients). Rows of one stratum share the error whose variance is `baseline_variance`.
    """

    value: Floats
    gradient: Floats
    baseline_variance: Floats

    def variance(self, covariance: Floats) -> Floats:
        return self.baseline_variance + np.maximum(((self.gradient @ covariance) * self.gradient).sum(axis=1), 0.0)


@dataclass(frozen=True, eq=False)
class Baseline:
    """The hazard of each stratum, by the names that `strata_of` gives."""

    coefficients: Floats
    strata: dict[str, StratumHazard]

    def log_hazards(self, x: Floats, offset: Floats, strata: Strata, time: float) -> LogHazards:
        """`x` is (rows, coefficients). The hazard stays level past a stratum's last event; an unknown one gives NaN."""
        value = x @ self.coefficients + offset
        gradient = x.copy()
        baseline_variance = np.zeros(len(x))
        for name, rows in rows_by_stratum(strata).items():
            stratum = self.strata.get(name)
            if stratum is None:
                value[rows] = np.nan
                continue
            step = np.searchsorted(stratum.times, time, side="right")
            hazard = stratum.hazard[step]
            if hazard == 0:
                value[rows] -= np.inf
                continue
            value[rows] += np.log(hazard) - stratum.origin
            gradient[rows] -= stratum.moment[step] / hazard
            baseline_variance[rows] = stratum.variance[step] / hazard / hazard
        return LogHazards(value=value, gradient=gradient, baseline_variance=baseline_variance)

    def risk(self, x: Floats, offset: Floats, strata: Strata, time: float) -> Floats:
        return risk_of(self.log_hazards(x, offset, strata, time).value)


def risk_of(log_hazard: Floats) -> Floats:
    """1 - exp(-H)."""
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(log_hazard))


def strata_of(model: FullModel, table: Table) -> Strata:
    """Each row's stratum in words, such as "sex = 1, site = A"; "" without strata, and "?" where a value is missing."""
    names = np.full(row_count(table), "")
    missing = np.zeros(len(names), dtype=bool)
    separator = ""
    for name in model.strata:
        column = table[name]
        missing |= np.isnan(column.values)
        values, codes = np.unique(np.nan_to_num(column.values), return_inverse=True)
        labels = np.array([f"{separator}{name} = {value_label(column, value)}" for value in values])
        names = np.char.add(names, labels[codes])
        separator = ", "
    return np.where(missing, UNKNOWN_STRATUM, names)


def value_label(column: Column, value: float) -> str:
    """One of a column's values as its user knows it."""
    if column.levels:
        return level_label(column.levels[int(value)])
    if column.kind == "logical":
        return level_label(bool(value))
    return level_label(float(value))


def rows_by_stratum(strata: Strata) -> dict[str, NDArray[np.intp]]:
    order = np.argsort(strata, kind="stable")
    names, starts = np.unique(strata[order], return_index=True)
    return dict(zip(names.tolist(), np.split(order, starts[1:]), strict=False))


def analysed_rows(model: FullModel, table: Table) -> NDArray[np.bool_]:
    """Flags the rows of a table that its design holds."""
    if model.weights is None:
        return np.ones(row_count(table), dtype=bool)
    return table[model.weights].values > 0


def baseline_of(design: Design, table: Table, coefficients: Floats) -> Baseline:
    """`design` is that of `table`."""
    model = design.layout.model
    by_stratum = rows_by_stratum(strata_of(model, table)[analysed_rows(model, table)])
    strata = {name: _stratum_hazard(design.take(rows), coefficients) for name, rows in by_stratum.items()}
    return Baseline(coefficients=coefficients, strata=strata)


def _stratum_hazard(design: Design, coefficients: Floats) -> StratumHazard:
    model = design.layout.model
    stop = design.outcomes[TIME]
    start = design.outcomes[START] if len(design.outcomes) > START else None
    events = design.outcomes[EVENT] > 0
    link = coefficients @ design.x + design.offset
    origin = float(link.max())
    relative = design.weights * np.exp(np.maximum(link - origin, _LOWEST_LINK))
    scores = relative[:, None] * np.column_stack([np.ones(design.n), design.x.T])  # r, then r x

    # From here on there is one row for each event, in the order of time.
    order = np.flatnonzero(events)[np.argsort(stop[events], kind="stable")]
    times, firsts, tie, tied = np.unique(stop[order], return_index=True, return_inverse=True, return_counts=True)
    at_risk = _sums_from(times, stop, scores)
    if start is not None:
        at_risk -= _sums_from(times, start, scores)
    failing = np.add.reduceat(scores[order], firsts)
    gone = (np.arange(len(order)) - firsts[tie]) / tied[tie]
    if model.ties == "breslow":
        gone[:] = 0.0
    sums = at_risk[tie] - gone[:, None] * failing[tie]
    mean_weight = (np.bincount(tie, design.weights[order]) / tied)[tie]
    increments = mean_weight / sums[:, 0]
    variances = increments / sums[:, 0]
    if model.sampling:
        variances *= design.weights[order]  # a sampled event is one event, however many it stands for

    def cumulated(steps: Floats) -> Floats:
        totals = np.cumsum(steps, axis=0)[firsts + tied - 1]
        return np.concatenate([np.zeros((1, *steps.shape[1:])), totals])

    return StratumHazard(
        times=times,
        hazard=cumulated(increments),
        variance=cumulated(variances),
        moment=cumulated(increments[:, None] * sums[:, 1:] / sums[:, :1]),
        origin=origin,
        first_entry=0.0 if start is None else float(start.min()),
        last_follow_up=float(stop.max()),
    )


def _sums_from(times: Floats, values: Floats, scores: Floats) -> Floats:
    """For each time, the sum of the scores of the rows whose value is that time or later."""
    order = np.argsort(values, kind="stable")
    sums = np.zeros((len(values) + 1, scores.shape[1]))
    sums[:-1] = np.cumsum(scores[order[::-1]], axis=0)[::-1]
    return sums[np.searchsorted(values[order], times, side="left")]

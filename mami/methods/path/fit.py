"""One path: from some rows of a design to working units, through the solver, and back."""

import math
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.families.risk_sets import risk_sets
from mami.methods.path.options import PathOptions
from mami.methods.path.quadratic import minimiser_address, new_work
from mami.methods.path.solver import NO_ROOM, SOLVED, Ending, Task, Trace, follow
from mami.numerics.compiled import address_of, lean_kernel
from mami.numerics.likelihood import EVALUATE, Data, Variant
from mami.progress import check_cancelled

_ENDINGS = {
    "gaussian": Ending(0.999, 1, 0.0, 1e-5),
    "binomial": Ending(0.999, 1, 1e-5, 0.0),
    "poisson": Ending(0.999, 4, 0.0, 1e-4),
    "cox": Ending(0.99, 4, 0.0, 1e-3),
}
_USUAL = Variant()
_EXACT = 1e-9  # the last step on the standardised scale; the error that it leaves is smaller still
_ROUGH = 0.02  # the same in standard errors, for resamples
_FEW_COLUMNS = 40  # no working set pays below this
_FIRST_ROOM = 300


@dataclass(frozen=True, eq=False)
class Path:
    """`coefs` is (penalties, design columns) on the original scale.

    If a penalty cannot be solved, a path of its own ends before it, and given penalties keep the best point found.
    `limit` is then the penalty at and below which the path cannot be relied on.
    """

    penalties: Floats
    coefs: Floats
    limit: float = -math.inf


@dataclass(frozen=True, eq=False)
class _Working:
    """A likelihood in working units. Working penalty = penalty / `unit`, and slopes are divided by `spread`."""

    data: Data
    start: float
    unit: float
    centre: float = 0.0
    spread: float = 1.0
    saturated: float = 0.0


class PathFitter:
    """Fits paths to subsets and resamples of one design, each given as a count for every row."""

    def __init__(self, design: Design, options: PathOptions, rough: bool = False) -> None:
        self.design, self.options, self._rough = design, options, rough
        self._family = import_module(f"mami.families.{design.family}")
        self._addresses = address_of(self._family.evaluate, EVALUATE), minimiser_address()
        self._first_slope = int(design.intercept)
        self._factors = np.zeros(len(design.x))
        self._factors[self._first_slope :] = options.penalty_factor or 1.0
        free = self._factors == 0
        narrow = (
            len(free) <= _FEW_COLUMNS or options.alpha == 0 or (design.family == "gaussian" and len(free) <= design.n)
        )
        self._columns = np.argsort(~free, kind="stable")
        self._size = len(free) if narrow else max(int(free.sum()), 1)
        self._room = min(len(free), max(self._size, _FIRST_ROOM))
        entry = np.divide(1 / max(options.alpha, 1e-3), self._factors, out=np.zeros(len(free)), where=~free)
        self._rates = options.alpha * self._factors, (1 - options.alpha) * self._factors, entry

    @cached_property
    def last_event_time(self) -> Ints:
        """For Cox, the last event time at which each row is at risk, counted backwards from 0.

        The highest number is kept for rows that leave before the first event.
        """
        sets = risk_sets(self.design, breslow=True)
        ends = np.unique(sets.through)
        times = np.full(self.design.n, len(ends))
        times[sets.rows[1:]] = np.searchsorted(ends, np.arange(1, len(sets.rows)))
        return times

    def fit(self, counts: Ints | None = None, penalties: Floats | None = None) -> Path | None:
        """The rows' own path, or that on given penalties. None if they have no event, or nothing but events."""
        check_cancelled()
        design = self.design
        counts = np.ones(design.n, dtype=np.int64) if counts is None else counts
        rows, drawn = counts.nonzero()[0], int(counts.sum())
        weights = (design.weights * counts)[rows]
        weights /= weights.sum()
        x, (centre, scale) = np.empty((len(design.x), len(rows))), np.empty((2, len(design.x)))
        _standardise(design.x, rows, weights, self._first_slope, x, centre, scale)
        working = self._working(rows, x, weights)
        if working is None:
            return None
        l1, l2, entry = self._rates
        if not self.options.standardize:
            l1, l2, entry = l1 / scale, l2 / scale**2, entry * scale
        tolerance = _ROUGH / math.sqrt(drawn * max(working.unit / working.spread, 1.0)) if self._rough else _EXACT
        task = Task(*self._addresses, design.family == "gaussian", working.saturated, l1, l2, entry, tolerance)
        path = self._follow(task, working, drawn, penalties)
        coefs = path.coefs * (working.spread / scale)
        if design.intercept:
            coefs[:, 0] += working.centre - coefs @ centre
        return Path(path.penalties, coefs, path.limit)

    def _follow(self, task: Task, working: _Working, drawn: int, penalties: Floats | None) -> Path:
        """The path with its coefficients still in working units."""
        given, total, ending = penalties is not None, len(self._columns), _ENDINGS[self.design.family]
        while True:
            work = new_work(self._columns.copy(), self._room)
            work.base[0] = working.start
            if penalties is None:
                values = self.options.shares(drawn, total - self._first_slope)
            else:
                values = penalties / working.unit
            coefs, explained = np.zeros((len(values), total)), np.empty(len(values))
            count, status = follow(task, working.data, work, self._size, ending, Trace(given, values, coefs, explained))
            if status != NO_ROOM:
                break
            self._room = min(2 * self._room, total)
        if penalties is None:
            values = values[: max(count, 1)] * working.unit
            return Path(values, coefs[: len(values)], -math.inf if status == SOLVED else values[-1])
        if status == SOLVED:
            return Path(penalties, coefs)
        coefs[count:] = coefs[count]
        return Path(penalties, coefs, penalties[count])

    def _working(self, rows: Ints, x: Floats, weights: Floats) -> _Working | None:
        """`weights` sum to 1; divided by the null model's curvature, they make every tolerance free of units."""
        design, family = self.design, self.design.family
        outcomes, offset = design.outcomes.take(rows, axis=1), design.offset[rows]
        if family == "gaussian":
            return _least_squares(x, outcomes[0] - offset, weights)
        mean = float(outcomes[-1] @ weights)
        if mean == 0 or (family == "binomial" and outcomes[0].all()):
            return None
        unit = mean * (1 - mean) if family == "binomial" else mean
        part = Design(design.layout, x, outcomes, weights / unit, offset)
        if family == "cox":
            events = np.bincount(self.last_event_time[rows], part.event * part.weights)
            events = events[events > 0]
            data = self._family.sorted_data(part, x, breslow=True)
            return _Working(data, 0.0, unit, saturated=-float(events @ np.log(events)))
        null = self._family.likelihood(part, x[:1], _USUAL)  # the intercept alone spares the cross-products
        return _Working(null.data._replace(x=x), null.start[0], unit)


def _least_squares(x: Floats, y: Floats, weights: Floats) -> _Working:
    centre = float(y[0] + (y - y[0]) @ weights)
    root_weights = np.sqrt(weights)
    y = (y - centre) * root_weights
    spread = math.sqrt(y @ y) or 1.0
    x *= root_weights
    data = Data(x, y / spread, np.ones(len(y)), np.zeros(len(y)), np.empty((1, len(y))))
    return _Working(data, 0.0, spread, centre, spread)


@lean_kernel
def _standardise(
    x: Floats, rows: Ints, weights: Floats, first_slope: int, out: Floats, centre: Floats, scale: Floats
) -> None:
    """Gather the rows, with a weighted mean of 0 and variance of 1. A constant column becomes 0, with a scale of 1."""
    for j in range(len(x)):
        source, column = x[j], out[j]
        origin = source[rows[0]] if j >= first_slope else 0.0  # so that a constant column cancels exactly
        for i in range(len(rows)):
            column[i] = source[rows[i]] - origin
        centre[j], scale[j] = 0.0, 1.0
        if j < first_slope:
            continue
        mean = variance = 0.0
        for i in range(len(rows)):
            mean += weights[i] * column[i]
        for i in range(len(rows)):
            variance += weights[i] * (column[i] - mean) ** 2
        centre[j], inverse = origin + mean, 0.0
        if math.sqrt(variance) > 1e-14 * abs(centre[j]):
            scale[j] = math.sqrt(variance)
            inverse = 1.0 / scale[j]
        for i in range(len(rows)):
            column[i] = (column[i] - mean) * inverse

"""The margin of the flexible covariate model: the rising function g in x = g(z).

The observed values are binned once. Each sweep gives the thresholds of z between the bins. Within a bin, every value
owns an interval of z in proportion to its normal scores; in an open tail, z is linear in the value's `depth`.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from mami.arrays import Flags, Floats, Ints
from mami.impute.smcfcs.scores import FEW_VALUES, NormalScores

_SMALLEST_BIN = 5
_FREQUENT_SHARE = 0.05
_TAIL_SIZE = 0.25  # times the root of the number of values
_QUANTILES = 0.35 * np.r_[-12, 12, -11:12]  # the outer ones first, so that no other displaces them
_REACH = 2  # observed ranges
_DEEPEST = 20.0
_WILD_DEPTH = 8  # times the median depth
_BEYOND = 1e3  # stands for an infinite z


@dataclass(frozen=True, kw_only=True)
class Support:
    """The plausible values of a number: between `low` and `high`, and perhaps `whole`."""

    low: float = -math.inf
    high: float = math.inf
    whole: bool = False


def support_of(values: Floats) -> Support:
    """Up to two ranges beyond the sorted observed `values`, but never across 0."""
    reach = _REACH * (values[-1] - values[0])
    low = values[0] - reach
    high = values[-1] + reach
    if values[0] >= 0:
        low = max(low, 0.0)
    if values[-1] <= 0:
        high = min(high, 0.0)
    return Support(low=low, high=high, whole=bool((values == np.round(values)).all()))


@dataclass(frozen=True, kw_only=True)
class Tail:
    """An open end, from the `edge` of the outer bin to a `wall` that is never reached.

    `side` is -1 or 1. A value's depth is the log odds of its place between the opposite extreme, `origin`, and the
    wall, less that of the edge.
    """

    side: int
    edge: float
    wall: float
    origin: float
    whole: bool
    wild: float = math.inf
    mean_depth: float = 0.0

    def depth(self, values: Floats) -> Floats:
        """A wild value counts as less deep, so that it does not stretch the whole tail."""
        odds = (values - self.origin) / (self.wall - values)
        return np.minimum(np.log(np.maximum(odds / self._odds_of_edge, 1.0)), self.wild)

    def value(self, depth: Floats) -> Floats:
        odds = self._odds_of_edge * np.exp(np.minimum(depth, _DEEPEST))
        values = self.wall + (self.origin - self.wall) / (1 + odds)
        if not self.whole:
            return values
        return self.side * np.minimum(self.side * np.round(values), math.ceil(self.side * self.wall) - 1)

    @property
    def _odds_of_edge(self) -> float:
        return (self.edge - self.origin) / (self.wall - self.edge)


class Margin:
    """What the observed values fix. A value is known by its position among the distinct `values`."""

    def __init__(self, observed: NormalScores) -> None:
        self.values = observed.values
        self.scores = observed.scores
        self._midpoints = (self.values[1:] + self.values[:-1]) / 2
        ranks = np.concatenate([[0], np.cumsum(observed.counts)])
        frequent = _frequent(observed.counts)
        cuts = _cuts(ranks, frequent)
        self.bin_count = len(cuts) - 1
        self.bin_of: Ints = np.searchsorted(cuts, np.arange(len(self.values)), "right") - 1
        quantiles = ndtri((ranks + 0.5) / (ranks[-1] + 1))
        self._left = np.append(self.bin_of, self.bin_count - 1)
        self._share = (quantiles - quantiles[cuts[self._left]]) / np.diff(quantiles[cuts])[self._left]
        support = support_of(self.values)
        self.tails = []
        for side, end, cut, wall in ((-1, 0, cuts[1], support.low), (1, -1, cuts[-2], support.high)):
            if not frequent[end] and self.values[end] != wall:
                origin = self.values[-1 - end]
                shape = {"edge": self._midpoints[cut - 1], "wall": wall, "origin": origin, "whole": support.whole}
                depths = Tail(side=side, **shape).depth(self.values[self.bin_of == self.bin_of[end]])
                wild = _WILD_DEPTH * float(np.median(depths))
                self.tails.append(Tail(side=side, wild=wild, mean_depth=np.minimum(depths, wild).mean(), **shape))

    def positions(self, values: Floats) -> Ints:
        """Of the nearest observed values."""
        return np.searchsorted(self._midpoints, values)

    def intervals(self, knots: Floats) -> Floats:
        """The ends of each value's interval of z, (chains, values + 1), from the bins' ends."""
        lower = knots[:, self._left]
        ends = lower + self._share * (knots[:, self._left + 1] - lower)
        ends[:, 0] = -_BEYOND
        ends[:, -1] = _BEYOND
        return ends


def _frequent(counts: Floats) -> Flags:
    """The values that are a bin by themselves. An end, such as 0 pack-years, needs fewer ties."""
    frequent = counts >= max(_SMALLEST_BIN, _FREQUENT_SHARE * counts.sum())
    frequent[[0, -1]] |= counts[[0, -1]] >= _SMALLEST_BIN
    return frequent | (len(counts) <= FEW_VALUES)


def _cuts(ranks: Floats, frequent: Flags) -> Ints:
    """The position of each bin's first value, and the end. `ranks` count the observations below each position."""
    count = ranks[-1]
    alone = np.flatnonzero(frequent)
    cuts = sorted({0, len(frequent), *alone, *(alone + 1)})
    tail = max(_SMALLEST_BIN, _TAIL_SIZE * math.sqrt(count))
    for wanted in np.clip(count * ndtr(_QUANTILES), tail, count - tail):
        nearest = int(np.argmin(np.abs(ranks - wanted)))
        if np.abs(ranks[cuts] - ranks[nearest]).min() >= _SMALLEST_BIN:
            cuts.append(nearest)
    if len(cuts) == 2:
        cuts.append(len(frequent) // 2)
    return np.sort(cuts)

"""R MAMI's rough screen before Occam's window, which only `r_compat=True` uses."""

import heapq
import math

import numpy as np

from mami.arrays import Flags, Floats
from mami.design.constraints import Constraints
from mami.methods.model import Model
from mami.methods.search.runner import Scoring
from mami.progress import check_cancelled


def passed_by_r(model: Model, scoring: Scoring, constraints: Constraints, nbest: int, width: float) -> Flags:
    """The subsets that R goes on to fit. It judges by Wald statistics, and charges any unit one parameter."""
    full, count = model.full, len(scoring.prior)
    assert full.covariance is not None
    # Each unit's columns become one, their part of the linear predictor: the refit has slopes of 1.
    collapse = (scoring.unit_of == np.arange(-model.design.intercept, count)[:, None]) * np.where(
        full.coef, full.coef, 1
    )
    collapsed = np.linalg.inv(collapse @ np.linalg.inv(full.covariance) @ collapse.T)[-count:, -count:]
    slopes = (np.bincount(scoring.unit_of + 1, full.coef != 0)[1:] > 0) / np.sqrt(np.diag(collapsed))
    correlation = collapsed / np.sqrt(np.outer(np.diag(collapsed), np.diag(collapsed)))
    floor = 0.0 if model.design.family == "cox" else float(slopes @ np.linalg.solve(correlation, slopes)) / 1000
    charge = 2 * scoring.charge[1] - 2 * scoring.prior
    found = _Leaps(charge, floor, nbest, 2 * width, constraints).run(slopes, correlation)
    members = np.array([[unit not in dropped for unit in range(count)] for _, dropped in found], dtype=bool)
    rough = np.maximum([statistic for statistic, _ in found], floor) + members @ charge
    rough[~constraints.admits(members)] = np.inf
    if not np.isfinite(rough).any():  # nothing that R kept has the forced units
        return ~constraints.banned[None]
    return members[rough - rough.min() < 2 * width]


class _Leaps:
    """For each size, the `nbest` subsets of lowest Wald statistic for the units dropped, by branch and bound."""

    def __init__(self, charge: Floats, floor: float, nbest: int, width: float, constraints: Constraints) -> None:
        self.floor, self.nbest, self.count = floor, nbest, len(charge)
        self.heaps: list[list[tuple[float, tuple[int, ...]]]] = [[] for _ in range(self.count + 1)]
        # Where the rough score depends on the size alone, what cannot pass it need not be listed either.
        even = np.ptp(charge) == 0 and not (constraints.fixed | constraints.banned).any()
        self.charges = (self.count - np.arange(self.count + 1)) * charge[0]
        self.width, self.lowest = width if even else math.inf, math.inf
        self.worst = np.full(self.count + 1, math.inf)

    def run(self, slopes: Floats, covariance: Floats) -> list[tuple[float, tuple[int, ...]]]:
        self._visit((), 0.0, np.arange(self.count), slopes, covariance)
        return [(-negated, dropped) for heap in self.heaps for negated, dropped in heap]

    def _visit(
        self, dropped: tuple[int, ...], statistic: float, units: np.ndarray, slopes: Floats, covariance: Floats
    ) -> None:
        check_cancelled()
        size = len(dropped)
        heap = self.heaps[size]
        (heapq.heappush if len(heap) < self.nbest else heapq.heappushpop)(heap, (-statistic, dropped))
        self.worst[size] = -heap[0][0] if len(heap) == self.nbest else math.inf
        self.lowest = min(self.lowest, max(statistic, self.floor) + self.charges[size])
        losses = slopes**2 / np.diag(covariance)
        order = np.argsort(-losses, kind="stable")
        # Each child may go on to drop only weaker units; the small branches come first and tighten the bounds.
        for place in reversed(range(len(order))):
            unit, rest, child = order[place], order[place + 1 :], statistic + losses[order[place]]
            sizes = slice(size + 1, size + 2 + len(rest))
            if (child < np.minimum(self.worst[sizes], self.lowest + self.width - self.charges[sizes])).any():
                ratio = covariance[rest, unit] / covariance[unit, unit]
                swept = covariance[rest][:, rest] - np.outer(ratio, covariance[unit, rest])
                self._visit((*dropped, units[unit]), child, units[rest], slopes[rest] - ratio * slopes[unit], swept)

"""What only `r_compat=True` uses of Occam's window: R MAMI's rough screen, and its strata as a hidden factor."""

import heapq
import math
from dataclasses import replace
from typing import Any

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.constraints import Constraints
from mami.design.expression import Call, Name
from mami.design.matrix import Design
from mami.design.terms import Term
from mami.families.family import Capability
from mami.methods.method import Coefficients
from mami.methods.model import Model
from mami.methods.search.scoring import Scoring
from mami.progress import check_cancelled

FEWEST_SCREENED = 3  # units
_FLOOR_SHARE = 1e-3  # of the empty model's Wald statistic, below which R tells none apart


def passed_by_r(model: Model, scoring: Scoring, constraints: Constraints, nbest: int, width: float) -> Flags:
    """The subsets that R goes on to fit. It judges by Wald statistics, and counts any unit as one parameter.

    `width` is on the scale of the log weight.
    """
    slopes, correlation = _one_slope_a_unit(model, scoring)
    floor = 0.0
    if not model.family.can(Capability.HAZARD):
        floor = _FLOOR_SHARE * float(slopes @ np.linalg.solve(correlation, slopes))
    penalty = 2 * (scoring.penalty[1] - scoring.log_prior)
    found = _LeapsAndBounds(penalty, floor, nbest, 2 * width, constraints).run(slopes, correlation)

    members = np.ones((len(found), scoring.unit_count), dtype=bool)
    for row, (_, dropped) in zip(members, found, strict=True):
        row[list(dropped)] = False
    rough_score = np.maximum([statistic for statistic, _ in found], floor) + members @ penalty
    rough_score[~constraints.admits(members)] = np.inf
    if not np.isfinite(rough_score).any():  # nothing that R kept has the forced units
        return ~constraints.banned[None]
    return members[rough_score - rough_score.min() < 2 * width]


def _one_slope_a_unit(model: Model, scoring: Scoring) -> tuple[Floats, Floats]:
    """Each unit's columns become one, their part of the linear predictor, whose slope in a refit is 1.

    Returns those slopes over their standard errors, and their correlations.
    """
    full = model.full
    assert full.covariance is not None
    count = scoring.unit_count
    units = np.unique(scoring.unit_of)  # the intercept first, if there is one
    collapse = (scoring.unit_of == units[:, None]) * np.where(full.coef != 0, full.coef, 1.0)
    information = collapse @ np.linalg.inv(full.covariance) @ collapse.T
    covariance = np.linalg.inv(information)[-count:, -count:]
    errors = np.sqrt(np.diag(covariance))
    has_slope = scoring.sum_by_unit(full.coef != 0) > 0
    return has_slope / errors, covariance / np.outer(errors, errors)


class _LeapsAndBounds:
    """For each size, the `nbest` subsets of lowest Wald statistic for the units dropped, by branch and bound."""

    def __init__(self, penalty: Floats, floor: float, nbest: int, width: float, constraints: Constraints) -> None:
        self.floor = floor
        self.nbest = nbest
        self.count = len(penalty)
        # By the number of units dropped: heaps of (-statistic, dropped), the statistic to beat, and the penalty.
        self.heaps: list[list[tuple[float, tuple[int, ...]]]] = [[] for _ in range(self.count + 1)]
        self.worst = np.full(self.count + 1, math.inf)
        self.penalties = (self.count - np.arange(self.count + 1)) * penalty[0]
        self.lowest_score = math.inf
        # Where the rough score depends on the size alone, what cannot pass it need not be listed either.
        self.width = math.inf
        if np.ptp(penalty) == 0 and not (constraints.fixed | constraints.banned).any():
            self.width = width

    def run(self, slopes: Floats, covariance: Floats) -> list[tuple[float, tuple[int, ...]]]:
        """Pairs of a statistic and the units dropped."""
        self._visit((), 0.0, np.arange(self.count), slopes, covariance)
        return [(-negated, dropped) for heap in self.heaps for negated, dropped in heap]

    def _record(self, dropped: tuple[int, ...], statistic: float) -> None:
        size = len(dropped)
        heap = self.heaps[size]
        heapq.heappush(heap, (-statistic, dropped))
        if len(heap) > self.nbest:
            heapq.heappop(heap)
        if len(heap) == self.nbest:
            self.worst[size] = -heap[0][0]
        self.lowest_score = min(self.lowest_score, max(statistic, self.floor) + self.penalties[size])

    def _visit(self, dropped: tuple[int, ...], statistic: float, units: Ints, slopes: Floats, cov: Floats) -> None:
        check_cancelled()
        self._record(dropped, statistic)
        losses = slopes**2 / np.diag(cov)
        order = np.argsort(-losses, kind="stable")
        # Each child may go on to drop only weaker units; the small branches come first and tighten the bounds.
        for place in reversed(range(len(order))):
            unit = order[place]
            weaker = order[place + 1 :]
            child_statistic = statistic + losses[unit]
            sizes = slice(len(dropped) + 1, len(dropped) + 2 + len(weaker))
            to_beat = np.minimum(self.worst[sizes], self.lowest_score + self.width - self.penalties[sizes])
            if (child_statistic < to_beat).any():
                ratio = cov[weaker, unit] / cov[unit, unit]
                swept_slopes = slopes[weaker] - ratio * slopes[unit]
                swept_cov = cov[weaker][:, weaker] - np.outer(ratio, cov[unit, weaker])
                self._visit((*dropped, units[unit]), child_statistic, units[weaker], swept_slopes, swept_cov)


def strata_as_factor(design: Design) -> tuple[Design, Flags]:
    """The design with one more term, before the interactions; and which of its columns are the user's own."""
    assert design.strata is not None
    levels = np.unique(design.strata)[1:]
    if not len(levels):
        return replace(design, strata=None), np.ones(len(design.x), dtype=bool)
    layout = design.layout
    model = layout.model
    term = sum(len(one.variables) == 1 for one in model.terms)
    column = int((layout.term_of < term).sum())
    label = f"strata({', '.join(model.strata)})"
    factor = Term((Call("factor", (Name(label),)),))
    later_terms_moved = layout.term_of + (layout.term_of >= term)
    wider = replace(
        layout,
        model=replace(model, terms=(*model.terms[:term], factor, *model.terms[term:]), strata=()),
        labels=(*layout.labels[:column], *(f"{label}{level + 1}" for level in levels), *layout.labels[column:]),
        term_labels=(*layout.term_labels[:term], label, *layout.term_labels[term:]),
        term_of=np.insert(later_terms_moved, column, np.full(len(levels), term)),
    )
    x = np.insert(design.x, column, design.strata == levels[:, None], axis=0)
    return replace(design, layout=wider, x=np.ascontiguousarray(x), strata=None), wider.term_of != term


def only_shown(found: Coefficients, shown: Flags) -> Coefficients:
    """Without the coefficients of the hidden factor."""
    arrays = {name: value for name, value in vars(found).items() if isinstance(value, np.ndarray)}
    cut: dict[str, Any] = {name: value[np.ix_(*[shown] * value.ndim)] for name, value in arrays.items()}
    return replace(found, **cut)

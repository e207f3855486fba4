"""One path: from some rows of a design, through the solver, and back to the original scale."""

import math
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.methods.path.options import PathOptions
from mami.methods.path.quadratic import QuadraticState, minimiser_address, new_work
from mami.methods.path.solver import NO_ROOM, PAUSED, SIZE, STEP, UNSETTLED, Ending, PathArrays, PathProblem, follow
from mami.methods.path.working import WorkingProblem, working_problem
from mami.progress import check_cancelled

_EXACT = 1e-9  # the last step on the standardised scale; the error that it leaves is smaller still
_ROUGH = 0.02  # the same in standard errors, for resamples
_LEAST_ALPHA = 1e-3  # for the first penalty, which for ridge would be infinite
_FEW_COLUMNS = 40  # no working set pays below this
_EVERY_PENALTY = 2**62
_FIRST_ROOM = 300
# A long least-squares path takes in most columns, and all their cross-products at once are cheapest.
_LONG_PATH = 20
_COLUMNS_A_ROW = 3
_MOST_AT_ONCE = 3000


@dataclass(frozen=True, eq=False)
class PenaltyPath:
    """The elastic net's fits at falling penalties.

    `coefs` is (penalties, design columns) on the original scale.

    If a penalty cannot be solved, a path of its own ends before it, and given penalties keep the best point found.
    `limit` is then the penalty at and below which the path cannot be relied on.
    """

    penalties: Floats
    coefs: Floats
    working: WorkingProblem
    limit: float = -math.inf


class PathFitter:
    """Fits paths to subsets and resamples of one design, each given as a count for every row."""

    def __init__(self, design: Design, options: PathOptions, rough: bool = False, copies: int = 1) -> None:
        self.design = design
        self.options = options
        self.rough = rough
        self.copies = copies  # of each row, in stacked imputations
        self._factors = np.zeros(len(design.x))
        self._factors[int(design.intercept) :] = options.penalty_factor or 1.0
        free = self._factors == 0
        self._free_count = int(free.sum())
        self._columns = np.argsort(~free, kind="stable")
        self._entry = np.zeros(len(free))
        self._entry[~free] = 1 / max(options.alpha, _LEAST_ALPHA) / self._factors[~free]
        self.room = _FIRST_ROOM
        ending = design.layout.family.path_ending
        assert ending is not None
        self.ending = Ending(most=ending.most, lag=ending.lag, gain=ending.gain, share=ending.share)

    def fit(self, counts: Ints | None = None, penalties: Floats | None = None) -> PenaltyPath | None:
        """The rows' own path, or that on given penalties. None if they have no event, or nothing but events."""
        follower = self.start(counts, penalties)
        if follower is None:
            return None
        return follower.advance()

    def start(self, counts: Ints | None = None, penalties: Floats | None = None) -> "PathFollower | None":
        """Set up the rows' path, as `fit` does, without solving any penalty yet."""
        check_cancelled()
        if counts is None:
            counts = np.ones(self.design.n, dtype=np.int64)
        working = working_problem(self.design, counts)
        if working is None:
            return None
        return PathFollower(self, working, penalties)

    @property
    def is_wide(self) -> bool:
        return len(self._columns) > _FEW_COLUMNS

    def fresh_state(self, working: WorkingProblem, penalties: Floats | None) -> tuple[PathArrays, QuadraticState]:
        """The solver's arrays at the start of a path."""
        total = len(self._columns)
        if penalties is None:
            steps = self.options.shares(working.drawn // self.copies, total - self.design.intercept)
        else:
            steps = penalties / working.unit
        path = PathArrays(
            given=penalties is not None,
            penalties=steps,
            coefs=np.zeros((len(steps), total)),
            explained=np.empty(len(steps)),
            place=np.zeros(5),
        )
        size = self._first_size(working, len(steps))
        path.place[SIZE] = size
        work = new_work(self._columns.copy(), room=min(total, max(size, self.room)))
        work.base[:] = working.start[self._columns]
        return path, work

    def problem(self, working: WorkingProblem) -> PathProblem:
        """The likelihood, the penalty's factors and the tolerance, as the solver takes them."""
        l1 = self.options.alpha * self._factors
        l2 = (1 - self.options.alpha) * self._factors
        entry = self._entry
        if not self.options.standardize:
            l1 = l1 / working.scale
            l2 = l2 / working.scale**2
            entry = entry * working.scale
        tolerance = _EXACT
        if self.rough:
            tolerance = _ROUGH / math.sqrt(working.drawn * max(working.unit / working.outcome_scale, 1.0))
        return PathProblem(
            address=working.address,
            minimiser=minimiser_address(),
            quadratic=working.quadratic,
            saturated=working.saturated,
            l1=l1,
            l2=l2,
            entry=entry,
            tolerance=tolerance,
        )

    def _first_size(self, working: WorkingProblem, penalty_count: int) -> int:
        """The first working set: every column, or those without a penalty."""
        total = len(self._columns)
        if not self.is_wide or self.options.alpha == 0:
            return total
        affordable = total <= min(_COLUMNS_A_ROW * working.drawn, _MOST_AT_ONCE)
        if working.quadratic and penalty_count >= _LONG_PATH and affordable:
            return total
        return max(self._free_count, 1)


class PathFollower:
    """One path, solved only as far as it has been asked for."""

    def __init__(self, fitter: PathFitter, working: WorkingProblem, penalties: Floats | None) -> None:
        self._fitter = fitter
        self._working = working
        self._given = penalties
        self._problem = fitter.problem(working)
        self._arrays, self._work = fitter.fresh_state(working, penalties)
        self._status = PAUSED

    @property
    def has_ended(self) -> bool:
        return self._status != PAUSED

    def advance(self, count: int = _EVERY_PENALTY, least: float = -math.inf) -> PenaltyPath:
        """The path as far as `count` penalties, or as far as the first that is at most `least`."""
        fitter = self._fitter
        working = self._working
        while self._status in (PAUSED, NO_ROOM):
            self._status = follow(
                self._problem, working.data, self._work, fitter.ending, self._arrays, count, least / working.unit
            )
            if self._status != NO_ROOM:
                break
            fitter.room = 2 * len(self._work.hessian)  # the working set has outgrown it, and the path starts anew
            self._arrays, self._work = fitter.fresh_state(working, self._given)

        solved = int(self._arrays.place[STEP])
        if self._given is None:
            penalties = self._arrays.penalties[: max(solved, 1)] * working.unit
        elif self._status == UNSETTLED:
            penalties = self._given
        else:
            penalties = self._given[:solved]
        coefs = self._arrays.coefs[: len(penalties)]
        if self._status != UNSETTLED:
            return PenaltyPath(penalties, working.original(coefs), working)
        last = min(solved, len(penalties) - 1)
        coefs[last:] = coefs[last]
        return PenaltyPath(penalties, working.original(coefs), working, limit=penalties[last])

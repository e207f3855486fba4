"""Runs the compiled walk in slices, so that it can show progress and be interrupted."""

import math
import time

import numpy as np

from mami.arrays import Floats
from mami.design.constraints import Constraints
from mami.errors import MamiError, warn
from mami.methods.model import Model
from mami.methods.search import tally as entries
from mami.methods.search.arguments import average_from, search_settings, tree_of
from mami.methods.search.records import Average, Candidates, CandidateSample, SearchRequest
from mami.methods.search.scoring import Scoring
from mami.methods.search.size import SLICE_SECONDS, check_search_memory, seconds_per_fit
from mami.methods.search.tally import Tally, empty_tally
from mami.methods.search.tree import IN, OUT, UNDECIDED, cursor_at_root, walk
from mami.methods.search.warm import await_search
from mami.numerics.newton import FULL, Fits, empty_fits
from mami.progress import is_worker, progress_bar

_PATIENCE_SECONDS = 10
_MOST_LISTED = 2_000_000
_STEPS_PER_FIT = 2
_FEWEST_STEPS = 4
_SLOTTED = Fits._fields.index("columns")  # the fields from here on are work space


def search(model: Model, scoring: Scoring, constraints: Constraints, request: SearchRequest) -> Average:
    """Walk the tree of candidates."""
    p = len(scoring.unit_of)
    q = scoring.unit_count
    if constraints.test is not None:
        raise MamiError(f"subset: a function cannot be tried on every set of {q} terms. Write the condition as text.")
    check_search_memory(q, p)
    goal = search_settings(scoring, request, model.likelihood.nested)
    tree = tree_of(model, scoring, constraints, request)
    fits = _slots_below_full(model, q + 2)
    states = np.full(q, UNDECIDED, dtype=np.int64)
    states[constraints.banned] = OUT
    states[constraints.fixed] = IN
    cursor = cursor_at_root(states, p)
    tally = empty_tally(goal, request.keep)
    tally.totals[entries.SAMPLE_PHASE] = request.sample_phase
    listed = _Listed(tally, request)

    await_search()
    steps = max(_FEWEST_STEPS, int(_STEPS_PER_FIT * SLICE_SECONDS / seconds_per_fit(model)))
    deadline = None
    done = False
    with progress_bar(None, "Searching", "models") as bar:
        while not done:
            before = int(tally.counts[entries.CANDIDATES])
            done = walk(model.problem, fits, tree, goal, tally, cursor, steps)
            listed.collect()
            bar.update(int(tally.counts[entries.CANDIDATES]) - before)
            if deadline is None:  # only now, as the first slice may have compiled
                deadline = time.thread_time() + _PATIENCE_SECONDS
            if not done and time.thread_time() > deadline and not is_worker():
                deadline = math.inf
                _warn_of_long_search(q)
    log_weights = np.concatenate(listed.log_weights) if request.lists_all else None
    return average_from(tally, listed.best.best_first(), listed.sample(), log_weights)


def _warn_of_long_search(term_count: int) -> None:
    """A forecast can be wrong, so a long search speaks up in any case."""
    warn(
        f"The search over the candidate models of {term_count} terms is still running. If it takes too long, stop it, "
        "and name in fixed= the terms that belong in every model, or leave some out."
    )


def _slots_below_full(model: Model, count: int) -> Fits:
    fits = empty_fits(count, len(model.term_of), model.likelihood.robust)
    for own, full in zip(fits[:_SLOTTED], model.fits, strict=False):
        own[FULL] = full[FULL]
    return fits


class _Listed:
    """Empties the kernel's short list into the best candidates so far and the sample."""

    def __init__(self, tally: Tally, request: SearchRequest) -> None:
        self.tally = tally
        self.request = request
        self.log_weights: list[Floats] = []
        self.best = self._rows(0)
        self.drawn: list[CandidateSample] = []

    def _rows(self, count: int) -> Candidates:
        values = self.tally.listed_values[:count]
        return Candidates(
            members=self.tally.listed_members[:count],
            log_weight=values[:, entries.LOG_WEIGHT],
            loglik=values[:, entries.LOGLIK],
            rank=values[:, entries.RANK].astype(np.int64),
        )

    def collect(self) -> None:
        count = int(self.tally.counts[entries.LISTED])
        self.tally.counts[entries.LISTED] = 0
        fresh = self._rows(count)
        if self.request.lists_all:
            self.log_weights.append(fresh.log_weight.copy())
        best = self.best.followed_by(fresh) if len(self.best) else fresh
        self.best = best.take(best.log_weight >= self.tally.top[-1] - self.request.window)
        if len(self.best) > _MOST_LISTED:
            raise MamiError(f"More than {_MOST_LISTED:,} models would have to be listed. Lower OR, or top.")
        if not self.request.sample_size:
            return
        probability = self.tally.listed_values[:count, entries.PROBABILITY]
        drawn = np.flatnonzero(probability)
        if len(drawn):
            self.drawn.append(CandidateSample(fresh.take(drawn), probability[drawn]))

    def sample(self) -> CandidateSample | None:
        if not self.drawn:
            return None
        first, *rest = (part.candidates for part in self.drawn)
        return CandidateSample(first.followed_by(*rest), np.concatenate([part.probability for part in self.drawn]))

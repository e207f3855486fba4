"""The bounded search: a depth-first walk that decides one term a level, strongest first.

Where terms I are in and terms U undecided, no candidate below has a likelihood above that of the model with both.
Their summed weight is therefore at most exp(l(I + U) - charge(I)) times the product over U of (1 + exp(-charge(t))),
and a branch is skipped while the skipped bounds stay under `tol` of the weight found.
"""

import math
from typing import NamedTuple

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.methods.search.tally import (
    FOUND,
    LISTED,
    LOOSE,
    REFERENCE,
    SKIPPED,
    SKIPS,
    Goal,
    Tally,
    add_candidate,
    is_left_out,
    settle,
)
from mami.numerics.compiled import inner_kernel, lean_kernel
from mami.numerics.newton import FAILED, Fits, Problem, loglik_of, refine, start_fit

OUT, IN, OPEN = range(3)
# Columns of Path.levels.
_SLOT, _TERM, _FIRST, _VISITS = range(4)


class Tree(NamedTuple):
    """Constraints as arrays, and what each term costs at the least."""

    needs: Ints  # (pairs, 2): the first term needs the second
    low: int
    high: int
    rule_terms: Ints  # (rules, most terms), padded with -1
    rule_starts: Ints
    rule_tables: Flags
    base_width: int  # columns that are in every model
    width: Ints  # by term, the columns that no aliasing can take away
    gain: Floats  # by term, the most that it adds to the log weight beyond the likelihood
    summed_gain: Floats  # log(1 + exp(gain))
    curvature: Floats  # least squares only: dropping columns costs at least the sum of curvature b^2


class Path(NamedTuple):
    """The walk's place, kept outside the kernel so that it can pause for Ctrl-C."""

    depth: Ints
    states: Ints  # (levels, terms)
    levels: Ints
    members: Flags  # work space, as are the next two
    wanted: Flags
    strength: Floats


def start_path(states: Ints, p: int) -> Path:
    q = len(states)
    levels = np.zeros((q + 2, 4), dtype=np.int64)
    levels[0, _TERM] = -1  # the root only applies the constraints
    path = np.tile(states, (q + 2, 1))
    return Path(np.zeros(1, dtype=np.int64), path, levels, np.empty(q, bool), np.empty(p, bool), np.empty(q))


@lean_kernel
def walk(problem: Problem, fits: Fits, tree: Tree, goal: Goal, tally: Tally, path: Path, steps: int) -> bool:
    """Go on from the full fit in slot FULL for some steps, or until the list is full. Returns whether it is done."""
    depth, levels, q = path.depth[0], path.levels, len(goal.prior)
    while depth >= 0 and steps > 0 and tally.counts[LISTED] < len(tally.listed_values):
        term, visits, slot = levels[depth, _TERM], levels[depth, _VISITS], levels[depth, _SLOT]
        if visits == (1 if term < 0 else 2):
            depth -= 1
            continue
        levels[depth, _VISITS] += 1
        steps -= 1
        state = path.states[depth + 1]
        for other in range(q):
            state[other] = path.states[depth, other]
        if term >= 0:
            state[term] = levels[depth, _FIRST] ^ visits
        if not _propagate(tree, state):
            continue
        undecided, prior, smaller = 0, 0.0, False
        for other in range(q):
            path.members[other] = state[other] != OUT
            undecided += state[other] == OPEN
            prior += goal.prior[other] * (state[other] == IN)
            smaller |= state[other] == OUT and (depth == 0 or path.states[depth, other] != OUT)
        bounded = goal.tol > 0.0
        if bounded and (smaller or undecided) and _skip(problem, fits, slot, tree, goal, tally, state, prior):
            continue
        if smaller:
            for j in range(len(path.wanted)):
                path.wanted[j] = goal.term_of[j] < 0 or path.members[goal.term_of[j]]
            start_fit(problem, fits, slot + 1, path.wanted, slot)
            slot += 1
            if bounded and undecided:
                refine(problem, fits, slot, LOOSE, False)
                if _skip(problem, fits, slot, tree, goal, tally, state, prior):
                    continue
        if undecided:
            depth += 1
            levels[depth, _SLOT], levels[depth, _VISITS] = slot, 0
            _choose(problem, fits, slot, tree, goal, state, path.strength, levels[depth])
        elif not is_left_out(problem, fits, slot, goal.term_of, path.members):
            log_weight = settle(problem, fits, slot, goal, tally, prior)
            add_candidate(problem, fits, slot, goal, tally, path.members, log_weight)
    path.depth[0] = depth
    return depth < 0


@inner_kernel
def _propagate(tree: Tree, state: Ints) -> bool:
    """Decide what follows from the constraints; returns whether a candidate may be left. `needs` is transitive."""
    for pair in range(len(tree.needs)):
        holder, needed = tree.needs[pair, 0], tree.needs[pair, 1]
        if state[holder] == IN:
            if state[needed] == OUT:
                return False
            state[needed] = IN
        elif state[needed] == OUT:
            state[holder] = OUT
    inside = undecided = 0
    for term in range(len(state)):
        inside, undecided = inside + (state[term] == IN), undecided + (state[term] == OPEN)
    if inside > tree.high or inside + undecided < tree.low:
        return False
    for term in range(len(state) if inside == tree.high else 0):
        state[term] = state[term] == IN
    for rule in range(len(tree.rule_starts)):
        decided = free = undecided = 0
        for term in tree.rule_terms[rule]:
            if term >= 0:
                decided, free = 2 * decided + (state[term] == IN), 2 * free + (state[term] == OPEN)
                undecided += state[term] == OPEN
        completion = free
        while undecided <= 6 and not tree.rule_tables[tree.rule_starts[rule] + decided + completion]:
            if completion == 0:
                return False
            completion = (completion - 1) & free
    return True


@inner_kernel
def _skip(
    problem: Problem, fits: Fits, slot: int, tree: Tree, goal: Goal, tally: Tally, state: Ints, prior: float
) -> bool:
    """Whether a branch can go unfitted, given a fit that holds all of it; if so, its bound is added to the tally."""
    if fits.status[slot] >= FAILED:
        return False
    width, best, summed = tree.base_width, 0.0, 0.0
    for term in range(len(state)):
        width += tree.width[term] * (state[term] == IN)
        best += max(tree.gain[term], 0.0) * (state[term] == OPEN)
        summed += tree.summed_gain[term] * (state[term] == OPEN)
    # A fit stopped early already includes its predicted remaining gain; twice as much again is allowed for.
    value = fits.value[slot] + fits.distance[slot] ** 2
    base = loglik_of(problem, value) - goal.charge[width] + prior
    if len(tree.curvature):
        best = _best_with_losses(fits.coef[slot], tree, goal.term_of, state)
    if not base + best < tally.top[-1] - goal.window:
        return False
    if goal.tol == math.inf:
        return True
    totals = tally.totals
    bound = math.exp(base + summed - totals[REFERENCE])
    # Each skip may take only a shrinking part of what is left, or the first few would leave nothing for the rest.
    if not bound * (8 + tally.counts[SKIPS] / 2) <= goal.tol * totals[FOUND] - totals[SKIPPED]:
        return False
    totals[SKIPPED] += bound
    tally.counts[SKIPS] += 1
    return True


@inner_kernel
def _best_with_losses(coef: Floats, tree: Tree, term_of: Ints, state: Ints) -> float:
    """An undecided term costs either its charge or the loss of dropping it. A term's columns are adjacent."""
    best = loss = 0.0
    for j in range(len(coef)):
        term = term_of[j]
        if term >= 0 and state[term] != IN:
            loss += tree.curvature[j] * coef[j] ** 2
            if j + 1 == len(coef) or term_of[j + 1] != term:
                best += max(tree.gain[term], -loss) if state[term] == OPEN else -loss
                loss = 0.0
    return best


@inner_kernel
def _choose(
    problem: Problem, fits: Fits, slot: int, tree: Tree, goal: Goal, state: Ints, strength: Floats, level: Ints
) -> None:
    """Pick the undecided term with the largest Wald statistic, and its likelier branch. This affects only speed."""
    scale = 0.5 / (problem.dispersion if problem.dispersion else 1.0)
    if problem.quadratic and not problem.dispersion:
        scale = -0.25 * problem.most_rank / fits.value[slot]
    for term in range(len(state)):
        strength[term] = tree.gain[term]
    for j in range(len(goal.term_of) if fits.status[slot] < FAILED else 0):
        if goal.term_of[j] >= 0 and state[goal.term_of[j]] == OPEN and fits.kept[slot, j]:
            strength[goal.term_of[j]] += scale * fits.coef[slot, j] ** 2 / fits.inverse[slot, j, j]
    strongest = -1
    for term in range(len(state)):
        if state[term] == OPEN and (strongest < 0 or strength[term] > strength[strongest]):
            strongest = term
    level[_TERM], level[_FIRST] = strongest, strength[strongest] > 0.0

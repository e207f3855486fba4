"""The bounded search: a depth-first walk that decides one term a level, strongest first.

Where terms I are in and terms U undecided, no candidate below has a likelihood above that of the model with both.
Their summed weight is therefore at most

    exp(score(l(I + U)) - penalty(I)) times the product over t in U of (1 + exp(-penalty(t))),

and a branch is skipped while the skipped bounds stay under `tol` of the weight found.
Shapes use p for the coefficients and q for the terms.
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
    SearchSettings,
    Tally,
    add_candidate,
    is_left_out,
    log_weight_of,
    settle,
)
from mami.numerics.compiled import inner_kernel, lean_kernel
from mami.numerics.newton import FAILED, Fits, Problem, loglik_of, refine, start_fit

# The states of a term. OUT and IN are 0 and 1, so that `^ 1` turns one into the other.
OUT, IN, UNDECIDED = range(3)
# Columns of Cursor.levels: the slot of the fit with all that is not OUT, the term that is being decided,
# the state that it gets first, and how many of its two branches have been entered.
_SLOT, _TERM, _FIRST_STATE, _VISITS = range(4)
_ROOT = -1  # in place of a term: the root decides nothing, and only applies the constraints
_MOST_LOOKAHEAD = 6  # a rule is tried on every completion of at most so many undecided terms
_FIRST_SKIP_PARTS = 8  # the first skip may use up one part in so many of the tolerance


class Tree(NamedTuple):
    """Constraints as arrays, and what each term costs at the least."""

    needs: Ints  # (pairs, 2): the first term needs the second; transitive
    low: int  # the fewest terms
    high: int  # the most
    rule_terms: Ints  # (rules, most terms), padded with -1
    rule_starts: Ints  # (rules,): where each rule's truth table begins
    rule_tables: Flags
    base_width: int  # columns that are in every model
    width: Ints  # (q,): the columns that no aliasing can take away
    gain: Floats  # (q,): the most that a term adds to the log weight beyond the likelihood
    summed_gain: Floats  # (q,): log(1 + exp(gain))
    # (q + 1, q + 1), by the terms that are in and undecided: the most that a prior on the size adds to the log of the
    # summed weights, and to the best log weight.
    summed_size_gain: Floats
    size_gain: Floats
    curvature: Floats  # (p,) for least squares, else empty: dropping columns costs at least the sum of curvature b^2


class Cursor(NamedTuple):
    """The walk's place, kept outside the kernel so that it can pause for Ctrl-C."""

    depth: Ints  # (1,)
    states: Ints  # (q + 2, q)
    levels: Ints  # (q + 2, 4)
    members: Flags  # (q,): work space, as are the next two
    wanted: Flags  # (p,)
    strength: Floats  # (q,)


def cursor_at_root(states: Ints, p: int) -> Cursor:
    q = len(states)
    levels = np.zeros((q + 2, _VISITS + 1), dtype=np.int64)
    levels[0, _TERM] = _ROOT
    return Cursor(
        depth=np.zeros(1, dtype=np.int64),
        states=states[None].repeat(q + 2, axis=0),
        levels=levels,
        members=np.empty(q, dtype=bool),
        wanted=np.empty(p, dtype=bool),
        strength=np.empty(q),
    )


@lean_kernel
def walk(
    problem: Problem, fits: Fits, tree: Tree, goal: SearchSettings, tally: Tally, cursor: Cursor, steps: int
) -> bool:
    """Go on from the full fit in slot FULL for some steps, or until the list is full. Returns whether it is done."""
    depth = cursor.depth[0]
    levels = cursor.levels
    q = len(goal.log_prior)
    bounded = goal.bounded
    while depth >= 0 and steps > 0 and tally.counts[LISTED] < len(tally.listed_values):
        term = levels[depth, _TERM]
        visits = levels[depth, _VISITS]
        slot = levels[depth, _SLOT]
        if visits == 2 or (term == _ROOT and visits == 1):
            depth -= 1
            continue
        levels[depth, _VISITS] += 1
        steps -= 1

        # Enter the next branch.
        state = cursor.states[depth + 1]
        for other in range(q):
            state[other] = cursor.states[depth, other]
        if term != _ROOT:
            state[term] = levels[depth, _FIRST_STATE] ^ visits
        if not _propagate(tree, state):
            continue
        inside = 0
        undecided = 0
        log_prior = 0.0
        needs_own_fit = False
        for other in range(q):
            cursor.members[other] = state[other] != OUT
            inside += state[other] == IN
            undecided += state[other] == UNDECIDED
            log_prior += goal.log_prior[other] * (state[other] == IN)
            was_in_fit = depth == 0 or cursor.states[depth, other] != OUT
            needs_own_fit |= state[other] == OUT and was_in_fit

        # The parent's fit bounds the branch for nothing, and its own fit bounds it more tightly.
        saves_work = needs_own_fit or undecided > 0
        if bounded and saves_work and _skip(problem, fits, slot, tree, goal, tally, state, log_prior):
            continue
        if needs_own_fit:
            for j in range(len(cursor.wanted)):
                cursor.wanted[j] = goal.term_of[j] < 0 or cursor.members[goal.term_of[j]]
            start_fit(problem, fits, slot + 1, cursor.wanted, slot)
            slot += 1
            if bounded and undecided > 0:
                refine(problem, fits, slot, LOOSE, False)
                if _skip(problem, fits, slot, tree, goal, tally, state, log_prior):
                    continue

        if undecided > 0:
            depth += 1
            levels[depth, _SLOT] = slot
            levels[depth, _VISITS] = 0
            _choose(problem, fits, slot, tree, goal, state, cursor.strength, levels[depth])
        elif not is_left_out(problem, fits, slot, goal.term_of, cursor.members):
            log_weight = settle(problem, fits, slot, goal, tally, log_prior + tree.size_gain[inside, 0])
            add_candidate(problem, fits, slot, goal, tally, cursor.members, log_weight)
    cursor.depth[0] = depth
    return depth < 0


@inner_kernel
def _propagate(tree: Tree, state: Ints) -> bool:
    """Decide in `state`, (q,), what follows from the constraints; returns whether a candidate may be left."""
    for pair in range(len(tree.needs)):
        holder = tree.needs[pair, 0]
        needed = tree.needs[pair, 1]
        if state[holder] == IN:
            if state[needed] == OUT:
                return False
            state[needed] = IN
        elif state[needed] == OUT:
            state[holder] = OUT

    inside = 0
    undecided = 0
    for term in range(len(state)):
        inside += state[term] == IN
        undecided += state[term] == UNDECIDED
    if inside > tree.high or inside + undecided < tree.low:
        return False
    if inside == tree.high:
        for term in range(len(state)):
            if state[term] == UNDECIDED:
                state[term] = OUT

    # A truth table is indexed by one bit for each of the rule's terms.
    for rule in range(len(tree.rule_starts)):
        bits_in = 0
        bits_undecided = 0
        undecided = 0
        for term in tree.rule_terms[rule]:
            if term >= 0:
                bits_in = 2 * bits_in + (state[term] == IN)
                bits_undecided = 2 * bits_undecided + (state[term] == UNDECIDED)
                undecided += state[term] == UNDECIDED
        if undecided > _MOST_LOOKAHEAD:
            continue
        completion = bits_undecided
        while not tree.rule_tables[tree.rule_starts[rule] + bits_in + completion]:
            if completion == 0:
                return False
            completion = (completion - 1) & bits_undecided  # the next smaller subset of those bits
    return True


@inner_kernel
def _skip(
    problem: Problem,
    fits: Fits,
    slot: int,
    tree: Tree,
    goal: SearchSettings,
    tally: Tally,
    state: Ints,
    log_prior: float,
) -> bool:
    """Whether a branch can go unfitted, given a fit that holds all of it; if so, its bound is added to the tally."""
    if fits.status[slot] >= FAILED:
        return False
    width = tree.base_width
    inside = 0
    undecided = 0
    best_gain = 0.0
    summed_gain = 0.0
    for term in range(len(state)):
        inside += state[term] == IN
        undecided += state[term] == UNDECIDED
        width += tree.width[term] * (state[term] == IN)
        best_gain += max(tree.gain[term], 0.0) * (state[term] == UNDECIDED)
        summed_gain += tree.summed_gain[term] * (state[term] == UNDECIDED)
    # A fit stopped early already includes its predicted remaining gain; twice as much again is allowed for.
    loglik = loglik_of(problem, fits.value[slot] + fits.distance[slot] ** 2)
    base = log_weight_of(goal, loglik, width, log_prior)
    best_gain += tree.size_gain[inside, undecided]
    if len(tree.curvature):
        best_gain = _best_gain_with_losses(fits.coef[slot], tree, goal.term_of, state)
    if base + best_gain < goal.floor:
        return True
    if not base + best_gain < tally.top[-1] - goal.window:  # it may hold one of the best
        return False
    if goal.tol == math.inf:
        return True
    totals = tally.totals
    bound = math.exp(base + summed_gain + tree.summed_size_gain[inside, undecided] - totals[REFERENCE])
    # Each skip may take only a shrinking part of what is left, or the first few would leave nothing for the rest.
    parts = _FIRST_SKIP_PARTS + tally.counts[SKIPS] / 2
    if not bound * parts <= goal.tol * totals[FOUND] - totals[SKIPPED]:
        return False
    totals[SKIPPED] += bound
    tally.counts[SKIPS] += 1
    return True


@inner_kernel
def _best_gain_with_losses(coef: Floats, tree: Tree, term_of: Ints, state: Ints) -> float:
    """The sum of max(gain, -loss) over undecided terms, less the losses of those that are out.

    A term's loss is the sum of curvature b^2 over its columns, which are adjacent.
    """
    best = 0.0
    loss = 0.0
    for j in range(len(coef)):
        term = term_of[j]
        if term < 0 or state[term] == IN:
            continue
        loss += tree.curvature[j] * coef[j] ** 2
        if j + 1 == len(coef) or term_of[j + 1] != term:
            if state[term] == UNDECIDED:
                best += max(tree.gain[term], -loss)
            else:
                best -= loss
            loss = 0.0
    return best


@inner_kernel
def _choose(
    problem: Problem,
    fits: Fits,
    slot: int,
    tree: Tree,
    goal: SearchSettings,
    state: Ints,
    strength: Floats,
    level: Ints,
) -> None:
    """Write to `level` the undecided term of largest gain + Wald/2, and its likelier state. This affects only speed."""
    scale = 0.5 / goal.design_effect
    if problem.dispersion:
        scale /= problem.dispersion
    elif problem.quadratic:
        scale /= -2.0 * fits.value[slot] / problem.most_rank  # RSS / n
    for term in range(len(state)):
        strength[term] = tree.gain[term]
    if fits.status[slot] < FAILED:
        for j in range(len(goal.term_of)):
            term = goal.term_of[j]
            if term >= 0 and state[term] == UNDECIDED and fits.kept[slot, j]:
                strength[term] += scale * fits.coef[slot, j] ** 2 / fits.inverse[slot, j, j]
    strongest = -1
    for term in range(len(state)):
        if state[term] == UNDECIDED and (strongest < 0 or strength[term] > strength[strongest]):
            strongest = term
    level[_TERM] = strongest
    level[_FIRST_STATE] = strength[strongest] > 0.0

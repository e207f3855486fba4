"""MC3 (Madigan and York 1995): Markov chains over the candidates, for more terms than the tree can finish.

A candidate is an integer here, its key, with bit t set if it holds term t.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from mami.arrays import Flags, Floats
from mami.design.constraints import Constraints
from mami.errors import MamiError
from mami.methods.model import Model
from mami.methods.search.records import Candidates
from mami.methods.search.scoring import Scoring
from mami.methods.search.tally import is_left_out
from mami.numerics.newton import FULL, OTHER, fit_columns
from mami.progress import progress_bar

_BURN_IN = 0.1
_BLOCK = 250  # steps whose random numbers are drawn together
# Shares of the proposals; the rest add or drop one term.
_SWAP = 0.2
_JUMP = 0.05
_START_ATTEMPTS = 5000


@dataclass(frozen=True, eq=False)
class ModelChains:
    """The models visited after burn-in. `disagreement` is the most that an importance differs between two chains."""

    visited: Candidates
    visits: Floats
    log_total: float
    disagreement: float


class _Score(NamedTuple):
    log_weight: float
    loglik: float
    rank: int


_NO_CANDIDATE = _Score(log_weight=-math.inf, loglik=math.nan, rank=0)


def _key_of(terms: Iterable[int]) -> int:
    return sum(1 << int(term) for term in terms)


class _ModelSpace:
    """Scores candidates by key, fitting each once."""

    def __init__(self, model: Model, scoring: Scoring, constraints: Constraints) -> None:
        self.model = model
        self.scoring = scoring
        self.constraints = constraints
        self.free: list[int] = np.flatnonzero(~constraints.fixed & ~constraints.banned).tolist()
        self.only_size_matters = not (constraints.needs.any() or constraints.rules or constraints.test)
        self.known: dict[int, _Score] = {}

    def members(self, keys: list[int]) -> Flags:
        count = self.scoring.unit_count
        width = count // 8 + 1
        packed = np.frombuffer(b"".join(key.to_bytes(width, "little") for key in keys), np.uint8)
        return np.unpackbits(packed.reshape(-1, width), axis=1, count=count, bitorder="little").view(bool)

    def log_weight(self, key: int) -> float:
        if key not in self.known:
            if not self.constraints.low <= key.bit_count() <= self.constraints.high:
                return -math.inf
            self.known[key] = self._fit(self.members([key])[0])
        return self.known[key].log_weight

    def _fit(self, members: Flags) -> _Score:
        if not (self.only_size_matters or self.constraints.admits(members[None])[0]):
            return _NO_CANDIDATE
        problem = self.model.problem
        fits = self.model.fits
        scoring = self.scoring
        loglik = fit_columns(problem, fits, OTHER, scoring.wanted(members), FULL, False)
        if math.isnan(loglik):
            return _NO_CANDIDATE
        rank = int(fits.rank[OTHER])
        doubtful = fits.aliased[OTHER] or rank >= problem.most_rank  # spares most calls of the kernel
        if doubtful and is_left_out(problem, fits, OTHER, scoring.unit_of, members):
            return _NO_CANDIDATE
        return _Score(log_weight=float(scoring.log_weights(members, loglik, rank)), loglik=loglik, rank=rank)

    def random_start(self, rng: np.random.Generator) -> int:
        """Chains start far apart, so that their agreement means something. Later attempts try smaller models."""
        constraints = self.constraints
        for attempt in range(1, _START_ATTEMPTS + 1):
            largest = min(constraints.high, constraints.low + _START_ATTEMPTS // attempt)
            size = rng.integers(constraints.low, largest + 1)
            members = constraints.fixed.copy()
            lacking = max(size - members.sum(), 0)
            members[rng.permutation(self.free)[:lacking].astype(int)] = True
            members |= constraints.needs[members].any(axis=0)
            key = _key_of(np.flatnonzero(members))
            if self.log_weight(key) > -math.inf:
                return key
        raise MamiError("search='sample' found no candidate to start from. Relax subset, fixed or m_lim.")


def sample(
    model: Model, scoring: Scoring, constraints: Constraints, chains: int, iterations: int, rng: np.random.Generator
) -> ModelChains:
    """Run the chains; the share of visits estimates each candidate's weight."""
    space = _ModelSpace(model, scoring, constraints)
    blocks = math.ceil(iterations / _BLOCK)
    visits_by_chain: list[Counter[int]] = [Counter() for _ in range(chains)]
    with progress_bar(chains * blocks * _BLOCK, "Sampling", "models") as bar:
        for visits in visits_by_chain:
            key = space.random_start(rng)
            for block in range(blocks):
                keys = _advance(space, key, rng)
                key = keys[-1]
                if block >= int(_BURN_IN * blocks):
                    visits.update(keys)
                bar.update(_BLOCK)

    importance = [
        np.average(space.members(list(visits)), axis=0, weights=list(visits.values())) for visits in visits_by_chain
    ]
    all_visits = sum(visits_by_chain, Counter[int]())
    log_weight, loglik, rank = np.array([space.known[key] for key in all_visits]).T
    members = space.members(list(all_visits))
    return ModelChains(
        visited=Candidates(members=members, log_weight=log_weight, loglik=loglik, rank=rank.astype(np.int64)),
        visits=np.array(list(all_visits.values()), dtype=float),
        log_total=_log_total(space, visits_by_chain[0], all_visits),
        disagreement=float(np.ptp(importance, axis=0).max()),
    )


def _log_total(space: _ModelSpace, first: Counter[int], all_visits: Counter[int]) -> float:
    """The other chains' share of visits to the first one's models says how much of the weight those hold."""
    recaptured = sum(all_visits[key] - visits for key, visits in first.items())
    if not recaptured:
        return math.nan
    share = recaptured / (all_visits.total() - first.total())
    log_first = logsumexp([space.known[key].log_weight for key in first])
    log_visited = logsumexp([space.known[key].log_weight for key in all_visits])
    return float(max(log_first - math.log(share), log_visited))


def _advance(space: _ModelSpace, key: int, rng: np.random.Generator) -> list[int]:
    """One block of Metropolis steps. Every proposal is symmetric, so its probability cancels."""
    free = space.free
    if not free:
        return [key] * _BLOCK
    current = space.log_weight(key)
    draws = rng.random((_BLOCK, 3)).tolist()
    log_uniforms = (-rng.standard_exponential(_BLOCK)).tolist()
    keys = []
    for (kind, first_draw, second_draw), log_uniform in zip(draws, log_uniforms, strict=True):
        flips = 1 << free[int(first_draw * len(free))]
        if kind < _SWAP:
            flips = _swap(free, key, first_draw, second_draw)
        elif kind < _SWAP + _JUMP:
            flips = _jump(space, second_draw, rng) or flips
        proposed = space.log_weight(key ^ flips)
        if proposed - current > log_uniform:
            key ^= flips
            current = proposed
        keys.append(key)
    return keys


def _swap(free: list[int], key: int, first_draw: float, second_draw: float) -> int:
    """The bits of one term to drop and one to add."""
    inside = [term for term in free if key >> term & 1]
    outside = [term for term in free if not key >> term & 1]
    if not inside or not outside:
        return 0
    dropped = inside[int(first_draw * len(inside))]
    added = outside[int(second_draw * len(outside))]
    return 1 << dropped | 1 << added


def _jump(space: _ModelSpace, draw: float, rng: np.random.Generator) -> int:
    """The bits of several terms: those that a rule ties together may have no path of single moves."""
    rules = space.constraints.rules
    pool = space.free
    if rules:
        rule = rules[int(draw * len(rules))]
        pool = [term for term in rule.terms if term in space.free]
    if not pool:
        return 0
    count = min(len(pool), 1 + rng.geometric(0.5))
    return _key_of(rng.choice(pool, count, replace=False))

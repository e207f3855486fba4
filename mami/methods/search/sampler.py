"""MC3 (Madigan and York 1995): Markov chains over the candidates, for more terms than the tree can finish."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from mami.arrays import Flags, Floats
from mami.design.constraints import Constraints
from mami.errors import MamiError
from mami.methods.model import Model
from mami.methods.search.runner import Candidates, Scoring
from mami.methods.search.tally import is_left_out
from mami.numerics.newton import FULL, OTHER, fit_columns
from mami.progress import progress_bar

_BURN_IN = 0.1
_BLOCK = 250
_SWAP, _JUMP = 0.2, 0.05  # shares of the proposals; the rest add or drop one term


@dataclass(frozen=True, eq=False)
class Chains:
    """The models visited after burn-in. `disagreement` is the widest gap in an importance between two chains."""

    visited: Candidates
    visits: Floats
    log_total: float
    disagreement: float


class _Space:
    """Candidates as integers, bit t for term t. Each is fitted once."""

    def __init__(self, model: Model, scoring: Scoring, constraints: Constraints) -> None:
        self.model, self.scoring, self.constraints = model, scoring, constraints
        self.count = len(scoring.prior)
        self.free = np.flatnonzero(~constraints.fixed & ~constraints.banned).tolist()
        self.plain = not (constraints.needs.any() or constraints.rules or constraints.test)
        self.known: dict[int, tuple[float, float, int]] = {}

    def members(self, keys: list[int]) -> Flags:
        width = self.count // 8 + 1
        packed = np.frombuffer(b"".join(key.to_bytes(width, "little") for key in keys), np.uint8).reshape(-1, width)
        return np.unpackbits(packed, axis=1, count=self.count, bitorder="little").view(bool)

    def log_weight(self, key: int) -> float:
        if key not in self.known:
            if not self.constraints.low <= key.bit_count() <= self.constraints.high:
                return -math.inf
            self.known[key] = self._fit(self.members([key]))
        return self.known[key][0]

    def _fit(self, members: Flags) -> tuple[float, float, int]:
        model, scoring = self.model, self.scoring
        if not (self.plain or self.constraints.admits(members)[0]):
            return -math.inf, math.nan, 0
        loglik = fit_columns(model.problem, model.fits, OTHER, scoring.wanted(members[0]), FULL, False)
        rank = int(model.fits.rank[OTHER])
        doubtful = model.fits.aliased[OTHER] or rank >= model.problem.most_rank
        if math.isnan(loglik) or (
            doubtful and is_left_out(model.problem, model.fits, OTHER, scoring.unit_of, members[0])
        ):
            return -math.inf, loglik, rank
        return loglik - float(scoring.charge[rank]), loglik, rank

    def random_start(self, rng: np.random.Generator) -> int:
        """Chains start far apart, so that their agreement means something."""
        constraints = self.constraints
        for attempt in range(5000):
            members = constraints.fixed.copy()
            size = rng.integers(constraints.low, min(constraints.high, constraints.low + 5000 // (attempt + 1)) + 1)
            members[rng.permutation(self.free)[: max(size - members.sum(), 0)].astype(int)] = True
            members |= constraints.needs[members].any(axis=0)
            key = sum(1 << int(term) for term in np.flatnonzero(members))
            if self.log_weight(key) > -math.inf:
                return key
        raise MamiError("search='sample' found no candidate to start from. Relax subset, fixed or m_lim.")


def sample(
    model: Model,
    scoring: Scoring,
    constraints: Constraints,
    chains: int,
    iterations: int | None,
    rng: np.random.Generator,
) -> Chains:
    """Run the chains; the share of visits estimates each candidate's weight."""
    space = _Space(model, scoring, constraints)
    blocks = math.ceil((iterations or 100_000) / _BLOCK)
    counters: list[Counter[int]] = [Counter() for _ in range(chains)]
    with progress_bar(chains * blocks * _BLOCK, "Sampling", "models") as bar:
        for counter in counters:
            key = space.random_start(rng)
            for block in range(blocks):
                keys = _advance(space, key, rng)
                key = keys[-1]
                counter.update(keys if block >= int(_BURN_IN * blocks) else ())
                bar.update(_BLOCK)
    importance = [np.average(space.members(list(one)), axis=0, weights=list(one.values())) for one in counters]
    total = sum(counters, Counter[int]())
    log_weight, loglik, rank = np.array([space.known[key] for key in total]).T
    visited = Candidates(space.members(list(total)), log_weight, loglik, rank.astype(np.int64))
    # The other chains' share of visits to the first one's models says how much of the weight those hold.
    covered = sum(total[key] - visits for key, visits in counters[0].items()) / (total.total() - counters[0].total())
    log_first = logsumexp([space.known[key][0] for key in counters[0]])
    log_total = max(log_first - math.log(covered), logsumexp(log_weight)) if covered else math.nan
    return Chains(visited, np.array([*total.values()], float), log_total, float(np.ptp(importance, axis=0).max()))


def _advance(space: _Space, key: int, rng: np.random.Generator) -> list[int]:
    """One block of Metropolis steps. Every proposal is symmetric, so its probability cancels."""
    if not space.free:
        return [key] * _BLOCK
    current, keys, free = space.log_weight(key), [], space.free
    draws = rng.random((_BLOCK, 3)).tolist()
    for (kind, pick, other), threshold in zip(draws, (-rng.standard_exponential(_BLOCK)).tolist(), strict=True):
        flips = 1 << free[int(pick * len(free))]
        if kind < _SWAP:
            inside = [term for term in free if key >> term & 1]
            outside = [term for term in free if not key >> term & 1]
            swappable = inside and outside
            flips = 1 << inside[int(pick * len(inside))] | 1 << outside[int(other * len(outside))] if swappable else 0
        elif kind < _SWAP + _JUMP:
            flips = _jump(space, flips, other, rng)
        proposed = space.log_weight(key ^ flips)
        if proposed - current > threshold:
            key, current = key ^ flips, proposed
        keys.append(key)
    return keys


def _jump(space: _Space, flips: int, draw: float, rng: np.random.Generator) -> int:
    """Flip several terms at once: terms that a rule ties together may have no path of single moves."""
    rules = space.constraints.rules
    pool = rules[int(draw * len(rules))].terms if rules else space.free
    pool = [term for term in pool if term in space.free] if rules else pool
    extra = rng.choice(pool, min(len(pool), 1 + rng.geometric(0.5)), replace=False) if len(pool) else ()
    return sum(1 << int(term) for term in extra) or flips

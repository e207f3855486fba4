"""What is asked of a search, and what it returns."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Candidates:
    """Fitted candidates. `members` is (candidates, units); one that is left out has the log weight minus infinity."""

    members: Flags
    log_weight: Floats
    loglik: Floats
    rank: Ints

    def __len__(self) -> int:
        return len(self.members)

    def take(self, rows: Ints | Flags | slice) -> "Candidates":
        return Candidates(self.members[rows], self.log_weight[rows], self.loglik[rows], self.rank[rows])

    def first(self, count: int) -> "Candidates":
        return self.take(slice(count))

    def best_first(self) -> "Candidates":
        return self.take(np.argsort(-self.log_weight, kind="stable"))

    def estimable(self) -> "Candidates":
        return self.take(np.isfinite(self.log_weight))

    def followed_by(self, *others: "Candidates") -> "Candidates":
        columns = zip(*(vars(part).values() for part in (self, *others)), strict=True)
        return Candidates(*map(np.concatenate, columns))


@dataclass(frozen=True, eq=False)
class CandidateSample:
    """Candidates drawn in proportion to their weights, each with the probability that it was drawn."""

    candidates: Candidates
    probability: Floats


@dataclass(frozen=True, eq=False)
class Average:
    """Weighted moments in working units. Each weight is a share of the total found.

    `importance` is by unit, and `held` is the weight of the candidates that estimate each coefficient.
    `log_weights` are those of all fitted candidates, if they were asked for. `separated` and `failed` flag the
    coefficients that ran away in such fits.
    """

    mean: Floats
    covariance: Floats
    buckland_error: Floats
    importance: Floats
    held: Floats
    log_total: float
    skipped_weight: float
    separated_weight: float
    failed_weight: float
    aliased_weight: float
    separated: Flags
    failed: Flags
    failures: int
    count: int
    best: Candidates
    sample: CandidateSample | None = None
    log_weights: Floats | None = None

    @property
    def best_weights(self) -> Floats:
        return np.exp(self.best.log_weight - self.log_total)


@dataclass(frozen=True, eq=False)
class SearchRequest:
    """What a search is to deliver.

    Attributes
    ----------
    tol
        The share of the weight that may be skipped. If it is infinite, only the best are wanted, and no moments.
    errors
        Whether the covariance is wanted.
    keep, window
        The `keep` best are listed, and all whose log weight is within `window` of the last of those.
    floor
        Candidates of a lower log weight are no part of the average.
    lists_all
        Whether the log weight of every fitted candidate is wanted.
    contrasts, contrast_means
        Combinations of the coefficients whose Buckland errors are wanted, and their averages from a first pass.
    sample_size
        A candidate with the share r of the weight is drawn with a probability of at least min(1, r `sample_size`).
    sample_phase
        The random start, in [0, 1), of that systematic sample.
    """

    tol: float
    errors: bool
    keep: int = 1
    window: float = 0.0
    floor: float = -math.inf
    lists_all: bool = False
    contrasts: Floats | None = None
    contrast_means: Floats | None = None
    sample_size: float = 0.0
    sample_phase: float = 0.0

    def around(self, mean: Floats, contrasts: Floats) -> "SearchRequest":
        return replace(self, contrasts=np.ascontiguousarray(contrasts), contrast_means=contrasts @ mean)


def best_within(window: float) -> SearchRequest:
    """Just the best candidate and those whose log weight is within `window` of it."""
    return SearchRequest(tol=math.inf, errors=False, window=window)

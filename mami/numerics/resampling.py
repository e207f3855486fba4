"""The one resampling loop, and the percentiles of its replicates.

A resample is the data that were drawn. A replicate is their analysis.
"""

import math
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError

R = TypeVar("R")
T = TypeVar("T")
# (what computes the replicate of an index, the indices) -> each index with its replicate, in any order
Workers = Callable[[Callable[[int], Any], Sequence[int]], Generator[tuple[int, Any], None, None]]

# Hyndman and Fan's (1996) numbers for the rules that place a percentile.
AT_B_PLUS_ONE = 6  # (B + 1) p
AS_IN_R = 7  # 1 + (B - 1) p
_LONGEST_CAUSE = 200
_MOST_CAUSES = 5


@dataclass(frozen=True)
class Failure:
    """Stands in the place of a replicate that broke down."""

    cause: str


@dataclass(frozen=True, eq=False)
class Replicates(Generic[T]):
    """The replicates that succeeded, their numbers from 1, and how many failed for each cause."""

    values: list[T]
    numbers: Ints
    failures: Counter[str]

    @property
    def count(self) -> int:
        return len(self.values) + self.failures.total()

    def causes(self) -> str:
        causes = [f"{cause} ({count})" for cause, count in self.failures.most_common(_MOST_CAUSES)]
        if len(self.failures) > _MOST_CAUSES:
            causes.append(f"and {len(self.failures) - _MOST_CAUSES} other causes")
        return "; ".join(causes)

    def failure_notes(self, noun: str = "bootstrap replicates") -> list[str]:
        if not self.failures:
            return []
        return [f"{self.failures.total()} of {self.count} {noun} failed and are left out: {self.causes()}."]


@dataclass(frozen=True, eq=False)
class Job(Generic[R, T]):
    """Computes the replicate of an index, here or in another process."""

    draw: Callable[[int], R]
    analyse: Callable[[R], T]
    tolerated: type[Exception]

    def __call__(self, index: int) -> T | Failure:
        try:
            return self.analyse(self.draw(index))
        except self.tolerated as error:
            cause = str(error)
            if not isinstance(error, MamiError):
                cause = f"{type(error).__name__}: {cause}"
            # The advice after the first sentence is for a call, not a resample.
            return Failure(cause.split(". ")[0].rstrip(".: ")[:_LONGEST_CAUSE])


def in_turn(job: Callable[[int], T], indices: Sequence[int]) -> Generator[tuple[int, T], None, None]:
    for index in indices:
        yield index, job(index)


def run_replicates(
    draw: Callable[[int], R],
    analyse: Callable[[R], T],
    count: int,
    tick: Callable[[], object],
    *,
    tolerated: type[Exception] = MamiError,
    workers: Workers = in_turn,
    finished: Mapping[int, T] | None = None,
) -> Replicates[T]:
    """Draw `count` resamples and analyse each, calling `tick` after each one.

    A replicate that raises a `tolerated` error is left out, and counted under the error's first sentence. Those that
    are `finished` already, by their index from 0, are taken as they are.
    """
    found: dict[int, T | Failure] = dict(finished or {})
    wanted = [index for index in range(count) if index not in found]
    with closing(workers(Job(draw, analyse, tolerated), wanted)) as arriving:
        for index, replicate in arriving:
            found[index] = replicate
            tick()
    ordered = [found[index] for index in range(count)]
    return Replicates(
        values=[one for one in ordered if not isinstance(one, Failure)],
        numbers=np.flatnonzero([not isinstance(one, Failure) for one in ordered]) + 1,
        failures=Counter(one.cause for one in ordered if isinstance(one, Failure)),
    )


def random_rows(n: int, rng: np.random.Generator) -> Callable[[int], Ints]:
    """The `draw` of an ordinary bootstrap: n of n rows with replacement, from one stream."""
    return lambda _: rng.integers(n, size=n)


@dataclass(frozen=True, eq=False)
class Draws:
    """One estimator's replicates, (replicates, coefficients), numbered from 1; NaN where one was not estimable.

    `selected_terms` is the mean of the replicates' own, where those are known. `unstable_terms` names the terms
    that separated or failed in some replicate; None where that is not known.
    """

    numbers: Ints
    values: Floats
    percentile_type: int = AS_IN_R  # what a result that was saved without this field had
    selected_terms: Floats | None = None
    unstable_terms: tuple[str, ...] | None = None

    def summary(self, level: float) -> Floats:
        """Rows: lower and upper percentile, mean, standard deviation."""
        tails = [(1 - level) / 2, (1 + level) / 2]
        method: Any = {AS_IN_R: "linear", AT_B_PLUS_ONE: "weibull"}[self.percentile_type]
        summary = np.full((4, self.values.shape[1]), np.nan)
        for column, values in enumerate(self.values.T):
            seen = values[~np.isnan(values)]
            if len(seen) > 0:
                summary[:2, column] = np.quantile(seen, tails, method=method)
                summary[2, column] = seen.mean()
            if len(seen) > 1:
                summary[3, column] = seen.std(ddof=1)
        return summary


def percentile_type(r_compat: bool) -> int:
    if r_compat:
        return AS_IN_R
    return AT_B_PLUS_ONE


def size_notes(count: int, level: float, argument: str = "B") -> list[str]:
    """Say if `count` replicates are too few: the lower percentile, at (B + 1)(1 - level)/2, must reach the first."""
    needed = math.ceil(round(2 / (1 - level), 9)) - 1
    if count >= needed or count == 0:
        return []
    return [
        f"The range of {count} bootstrap replicates is only a {(count - 1) / (count + 1):.1%} confidence interval. "
        f"A level of {100 * level:.6g}% needs {argument}={needed} at least; "
        f"for a paper, use {max(needed, 200)} or more."
    ]

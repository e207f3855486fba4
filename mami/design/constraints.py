"""Which sets of terms are candidates, and how many there are."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags
from mami.design.counting import Rule, as_bits, binomials, count_by_size, lowest_bit

__all__ = ["Constraints", "Rule", "unconstrained"]


@dataclass(frozen=True, eq=False)
class Constraints:
    """`needs[a, b]` if term a needs term b; `test` is a caller's function on too many terms to tabulate."""

    needs: Flags
    fixed: Flags
    banned: Flags
    low: int
    high: int
    rules: tuple[Rule, ...] = ()
    test: Callable[[Flags], bool] | None = None

    def admits(self, members: Flags) -> Flags:
        """For each row of (sets, terms), whether it is a candidate."""
        size = members.sum(axis=1)
        admitted = (self.low <= size) & (size <= self.high)
        admitted &= members[:, self.fixed].all(axis=1) & ~members[:, self.banned].any(axis=1)
        holders, needed = np.nonzero(self.needs)
        admitted &= (members[:, holders] <= members[:, needed]).all(axis=1)
        for rule in self.rules:
            admitted &= rule.allowed[tuple(members[:, rule.terms].T.astype(np.intp))]
        if self.test is not None:
            admitted[admitted] = [self.test(row) for row in members[admitted]]
        return admitted

    def most(self) -> int:
        """A quick upper bound on the count: what the sizes alone allow."""
        free = int((~self.fixed & ~self.banned).sum())
        held = int(self.fixed.sum())
        return sum(binomials(free)[max(self.low - held, 0) : max(self.high - held + 1, 0)])

    def _decided(self) -> tuple[Flags, Flags]:
        """The terms that are in every candidate, and those that are in none."""
        return self.fixed | self.needs[self.fixed].any(axis=0), self.banned | self.needs[:, self.banned].any(axis=1)

    def candidates(self, chunk: int = 1024) -> Iterator[Flags]:
        """Every candidate, smallest first, some at a time."""
        held, barred = self._decided()
        free = np.flatnonzero(~held & ~barred)
        needs = self.needs[np.ix_(free, free)]
        held_count = int(held.sum())
        for size in range(max(self.low - held_count, 0), min(self.high - held_count, len(free)) + 1):
            sets = _closed_sets(needs, size)
            while True:
                chosen = list(itertools.islice(sets, chunk))
                if not chosen:
                    break
                members = np.tile(held, (len(chosen), 1))
                positions = np.array(chosen, dtype=np.intp).reshape(len(chosen), size)
                np.put_along_axis(members, free[positions], True, axis=1)
                yield members[self.admits(members)]

    def count(self) -> int | None:
        """The number of candidates, without listing them; None if the constraints are too entangled for that."""
        if self.test is not None:
            return None
        by_size = count_by_size(self.needs, self.rules, self.fixed, self.banned, self.high)
        if by_size is None:
            return None
        return sum(by_size[self.low :])


def unconstrained(count: int) -> Constraints:
    none = np.zeros(count, dtype=bool)
    return Constraints(needs=np.zeros((count, count), dtype=bool), fixed=none, banned=none, low=0, high=count)


def _closed_sets(needs: Flags, size: int) -> Iterator[tuple[int, ...]]:
    """The combinations of `size` terms, in their usual order, less those in which a term lacks an earlier one."""
    count = len(needs)
    if size == 0 or not needs.any():
        yield from itertools.combinations(range(count), size)
        return
    # Sets of terms are the bits of an integer. To pass a term over bars all that need it.
    barred_with = [as_bits(needs[:, term]) | 1 << term for term in range(count)]
    pending: list[tuple[tuple[int, ...], int]] = [((), (1 << count) - 1)]
    while pending:
        chosen, available = pending.pop()
        if len(chosen) == size:
            yield chosen
        elif len(chosen) + available.bit_count() >= size:
            term = lowest_bit(available)
            pending.append((chosen, available & ~barred_with[term]))
            pending.append(((*chosen, term), available & ~(1 << term)))

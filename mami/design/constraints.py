"""Which sets of terms are candidates, and how many there are."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags

_COUNTING_STEPS = 20_000


@dataclass(frozen=True, eq=False)
class Rule:
    """A truth table on some terms: axis i of `allowed` says whether `terms[i]` is out (0) or in (1)."""

    terms: tuple[int, ...]
    allowed: Flags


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

    def _free_sizes(self) -> tuple[list[int], range]:
        free, held = np.flatnonzero(~self.fixed & ~self.banned).tolist(), int(self.fixed.sum())
        return free, range(max(self.low - held, 0), min(self.high - held, len(free)) + 1)

    def most(self) -> int:
        """A quick upper bound on the count: what the sizes alone allow."""
        free, sizes = self._free_sizes()
        return sum(_binomials(len(free))[sizes.start : max(sizes.stop, 0)])

    def candidates(self, chunk: int = 1024) -> Iterator[Flags]:
        """Every candidate, smallest first, some at a time."""
        free, sizes = self._free_sizes()
        for size in sizes:
            combinations = itertools.combinations(free, size)
            while chosen := list(itertools.islice(combinations, chunk)):
                members = np.tile(self.fixed, (len(chosen), 1))
                np.put_along_axis(members, np.array(chosen, dtype=np.intp).reshape(len(chosen), size), True, axis=1)
                yield members[self.admits(members)]

    def count(self) -> int | None:
        """The number of candidates, without listing them; None if the constraints are too entangled for that."""
        if self.test is not None:
            return None
        implication = np.array([[True, True], [False, True]])
        rules = [Rule((int(a), int(b)), implication) for a, b in np.argwhere(self.needs)]
        rules += [Rule((int(term),), np.array([False, True])) for term in np.flatnonzero(self.fixed)]
        rules += [Rule((int(term),), np.array([True, False])) for term in np.flatnonzero(self.banned)]
        try:
            by_size = _count_by_size([*rules, *self.rules], set(range(len(self.fixed))), iter(range(_COUNTING_STEPS)))
        except StopIteration:
            return None
        return int(sum(by_size[self.low : self.high + 1]))


def unconstrained(count: int) -> Constraints:
    none = np.zeros(count, dtype=bool)
    return Constraints(np.zeros((count, count), dtype=bool), none, none, 0, count)


def _binomials(count: int) -> list[int]:
    """The number of subsets of each size. `math.comb` for each would take minutes on thousands of terms."""
    return list(itertools.accumulate(range(count), lambda ways, size: ways * (count - size) // (size + 1), initial=1))


def _count_by_size(rules: Sequence[Rule], terms: set[int], steps: Iterator[int]) -> np.ndarray:
    """Python integers by number of terms. Unrelated groups of terms multiply, as polynomials."""
    next(steps)
    if not all(rule.allowed.any() for rule in rules):
        return np.zeros(len(terms) + 1, dtype=object)
    groups = _related_groups([rule for rule in rules if not rule.allowed.all()])
    free = len(terms) - sum(len(related) for related, _ in groups)
    counts = np.array(_binomials(free), dtype=object)
    for related, own in groups:
        if len(related) <= max(12, *(len(rule.terms) for rule in own)):
            part = _count_table(own, sorted(related))
        else:
            hub = Counter(term for rule in own for term in rule.terms).most_common(1)[0][0]
            without, holding = [_count_by_size(_given(own, hub, state), related - {hub}, steps) for state in (0, 1)]
            part = np.append(without, 0) + np.append(0, holding)
        counts = np.convolve(counts, part)
    return counts


def _related_groups(rules: Sequence[Rule]) -> list[tuple[set[int], list[Rule]]]:
    groups: list[tuple[set[int], list[Rule]]] = []
    for rule in rules:
        touched = [group for group in groups if not group[0].isdisjoint(rule.terms)]
        groups = [group for group in groups if group[0].isdisjoint(rule.terms)]
        related = set(rule.terms).union(*(terms for terms, _ in touched))
        groups.append((related, [rule, *(other for _, own in touched for other in own)]))
    return groups


def _given(rules: Sequence[Rule], term: int, state: int) -> list[Rule]:
    return [
        Rule(tuple(t for t in rule.terms if t != term), np.asarray(rule.allowed.take(state, rule.terms.index(term))))
        if term in rule.terms
        else rule
        for rule in rules
    ]


def _count_table(rules: Sequence[Rule], terms: list[int]) -> np.ndarray:
    states = dict(zip(terms, np.indices((2,) * len(terms), dtype=np.int8, sparse=True), strict=True))
    allowed = np.ones((2,) * len(terms), dtype=bool)
    for rule in rules:
        allowed &= rule.allowed[tuple(states[term] for term in rule.terms)]
    return np.bincount(np.asarray(sum(states.values()))[allowed], minlength=len(terms) + 1).astype(object)

"""Counts the candidates without listing them.

Counts are polynomials: entry k is the number of sets of k terms. Unrelated groups of terms multiply, and a related
group is split on its best connected term. A set of terms is the bits of an integer.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags

_MOST_WORK = 300_000  # terms looked at, which takes a fraction of a second
_MOST_DEPTH = 200
_WORK_PER_RULE = 10
_SMALL_TABLE = 12  # terms


@dataclass(frozen=True, eq=False)
class Rule:
    """A truth table on some terms: axis i of `allowed` says whether `terms[i]` is out (0) or in (1)."""

    terms: tuple[int, ...]
    allowed: Flags


def as_bits(flags: Flags) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def lowest_bit(bits: int) -> int:
    return (bits & -bits).bit_length() - 1


def _positions(bits: int) -> Iterator[int]:
    while bits:
        yield lowest_bit(bits)
        bits &= bits - 1


def _closure(start: int, neighbours: Callable[[int], int], within: int) -> int:
    """All that can be reached from `start`, step by step."""
    found = start
    unvisited = start
    while unvisited:
        reached = neighbours(lowest_bit(unvisited)) & within & ~found
        found |= reached
        unvisited = (unvisited & (unvisited - 1)) | reached
    return found


def binomials(count: int) -> list[int]:
    """The number of subsets of each size. `math.comb` for each would take minutes on thousands of terms."""
    return list(itertools.accumulate(range(count), lambda ways, size: ways * (count - size) // (size + 1), initial=1))


def count_by_size(needs: Flags, rules: Sequence[Rule], held: Flags, barred: Flags, high: int) -> list[int] | None:
    """The number of candidates of 0, 1, ..., at most `high` terms; None if that would take long."""
    counter = _Counter(needs)
    try:
        return counter.given(as_bits(held), as_bits(barred), (1 << len(needs)) - 1, rules, high, 0)
    except _TooEntangled:
        return None


class _TooEntangled(Exception):
    pass


class _Counter:
    def __init__(self, needs: Flags) -> None:
        self.needs = needs
        self.below = [0] * len(needs)  # by term, those that it needs
        self.above = [0] * len(needs)  # and those that need it
        for term in np.flatnonzero(needs.any(axis=1)):
            self.below[term] = as_bits(needs[term])
        for term in np.flatnonzero(needs.any(axis=0)):
            self.above[term] = as_bits(needs[:, term])
        self.related = [below | above for below, above in zip(self.below, self.above, strict=True)]
        self.work = -len(needs)  # one look at each term is free

    def given(self, held: int, barred: int, terms: int, rules: Sequence[Rule], high: int, depth: int) -> list[int]:
        """The counts over `terms`, once some of them are decided."""
        held = _closure(held, self.below.__getitem__, terms)
        barred = _closure(barred, self.above.__getitem__, terms)
        size = held.bit_count()
        rules = [_reduced(rule, held, barred) for rule in rules]
        if held & barred or size > high or not all(rule.allowed.any() for rule in rules):
            return [0]
        rules = [rule for rule in rules if not rule.allowed.all()]
        undecided = terms & ~held & ~barred
        self.work += undecided.bit_count() + _WORK_PER_RULE * len(rules)
        if self.work > _MOST_WORK or depth > _MOST_DEPTH:
            raise _TooEntangled
        room = high - size
        counts = [1]
        lone = 0
        for group in self._groups(undecided, rules):
            own = [rule for rule in rules if group >> rule.terms[0] & 1]
            if group.bit_count() == 1 and not own:
                lone += 1
            else:
                counts = self._product(counts, self._of_group(group, own, room, depth), room)
        return [0] * size + self._product(counts, binomials(lone), room)

    def _groups(self, terms: int, rules: Sequence[Rule]) -> Iterator[int]:
        """The sets of terms that are tied together by a need or a rule."""
        ruled: dict[int, int] = {}
        for rule in rules:
            together = sum(1 << term for term in rule.terms)
            for term in rule.terms:
                ruled[term] = ruled.get(term, 0) | together
        while terms:
            group = _closure(terms & -terms, lambda term: self.related[term] | ruled.get(term, 0), terms)
            yield group
            terms &= ~group

    def _of_group(self, group: int, rules: list[Rule], high: int, depth: int) -> list[int]:
        terms = list(_positions(group))
        if rules and len(terms) <= max(_SMALL_TABLE, *(len(rule.terms) for rule in rules)):
            return self._by_table(terms, rules)

        def connections(term: int) -> int:
            related = self.related[term] & group
            return related.bit_count() + sum(term in rule.terms for rule in rules)

        hub = max(terms, key=connections)
        without = self.given(0, 1 << hub, group, rules, high, depth + 1)
        holding = self.given(1 << hub, 0, group, rules, high, depth + 1)
        return [sum(pair) for pair in itertools.zip_longest(without, holding, fillvalue=0)]

    def _by_table(self, terms: list[int], rules: list[Rule]) -> list[int]:
        shape = (2,) * len(terms)
        states = dict(zip(terms, np.indices(shape, dtype=np.int8, sparse=True), strict=True))
        allowed = np.ones(shape, dtype=bool)
        for rule in rules:
            allowed &= rule.allowed[tuple(states[term] for term in rule.terms)]
        for holder, needed in np.argwhere(self.needs[np.ix_(terms, terms)]):
            allowed &= states[terms[holder]] <= states[terms[needed]]
        self.work += _WORK_PER_RULE * (len(terms) + len(rules))
        return [int(count) for count in np.bincount(np.asarray(sum(states.values()))[allowed], minlength=1)]

    def _product(self, first: list[int], second: list[int], high: int) -> list[int]:
        self.work += min(len(first), len(second))
        product = np.convolve(np.array(first, dtype=object), np.array(second[: high + 1], dtype=object))
        return list(product[: high + 1])


def _reduced(rule: Rule, held: int, barred: int) -> Rule:
    """The rule on the terms that are still undecided."""
    index: list[int | slice] = []
    undecided = []
    for term in rule.terms:
        if (held | barred) >> term & 1:
            index.append(held >> term & 1)
        else:
            index.append(slice(None))
            undecided.append(term)
    return Rule(tuple(undecided), np.asarray(rule.allowed[tuple(index)]))

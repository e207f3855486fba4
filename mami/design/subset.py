"""Reads `subset`, `fixed`, `m_lim` and `candidate_models` into constraints."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mami.arrays import Flags
from mami.checks import as_list, whole
from mami.design.constraints import Constraints, Rule, unconstrained
from mami.design.expression import Call, Constant, Expression, deparse, is_call, parse
from mami.design.matrix import Layout
from mami.design.terms import Term, find_expression, find_term
from mami.errors import MamiError

RESTRICTIONS = {"all": None, "restricted": 2, "very restricted": 4}
_MOST_TABULATED = 22
_CONNECTIVES: dict[str, Callable[[Flags, Flags], Flags]] = {
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
    "xor": np.logical_xor,
}


def hierarchy(layout: Layout, fixed: object = None) -> Constraints:
    """A term needs the terms that it contains, and the `fixed` terms are in every model."""
    terms = layout.model.terms
    needs = _containment(terms)
    # To fix a term that the strata absorb asks for what is so already.
    named = (*terms, *layout.model.absorbed)
    held = np.zeros(len(named), dtype=bool)
    held[[find_term(name, named, layout.term_labels, "fixed") for name in as_list(fixed)]] = True
    held = held[: len(terms)] | np.array(layout.model.held_terms, dtype=bool)
    return replace(unconstrained(len(terms)), needs=needs, fixed=held | needs[held].any(axis=0))


def _containment(terms: Sequence[Term]) -> Flags:
    """`Term.contains` for every pair, without comparing every pair."""
    holders: dict[Expression, set[int]] = defaultdict(set)
    for index, term in enumerate(terms):
        for part in term.parts:
            holders[part].add(index)
    sizes = np.array([len(term.parts) for term in terms])
    needs = np.zeros((len(terms), len(terms)), dtype=bool)
    for index, term in enumerate(terms):
        sharing = np.fromiter(set.intersection(*(holders[part] for part in term.parts)), dtype=np.intp)
        needs[sharing[sizes[sharing] > sizes[index]], index] = True
    return needs


def candidate_constraints(
    layout: Layout, candidate_models: str, fixed: object, m_lim: object, subset: object
) -> Constraints:
    low, high = _size_range(m_lim, len(layout.term_labels))
    divisor = RESTRICTIONS[candidate_models]
    if divisor is not None:
        slopes = int(((layout.term_of >= 0) & ~layout.spare).sum())
        high = min(high, round(slopes / divisor))
    constraints = replace(hierarchy(layout, fixed), low=low, high=high)
    if callable(subset):
        return _with_function(constraints, _TermTest(subset, layout))
    if isinstance(subset, Rule):  # a function, as a saved result holds it
        return replace(constraints, rules=(subset,))
    if subset is not None:
        parts = _conditions(parse(subset, "subset"))
        return replace(constraints, rules=tuple(_tabulate(part, layout) for part in parts))
    return constraints


def _size_bound(value: object, default: int) -> int:
    if value is None or (isinstance(value, float) and not np.isfinite(value)):
        return default
    return whole("m_lim", value)


def _size_range(m_lim: object, count: int) -> tuple[int, int]:
    if m_lim is None:
        return 0, count
    bounds = as_list(m_lim)
    if len(bounds) != 2:
        raise MamiError(f"m_lim must be a pair (fewest, most) of numbers of terms, not {m_lim!r}.")
    low = _size_bound(bounds[0], 0)
    high = _size_bound(bounds[1], count)
    if low > min(high, count):
        raise MamiError(f"m_lim={m_lim!r} leaves no candidate: the model has {count} terms. Give (fewest, most).")
    return low, min(high, count)


def _conditions(node: Expression) -> Iterator[Expression]:
    """The parts that must all hold; each is tabulated on its own few terms."""
    if isinstance(node, Call) and node.function in ("&", "&&", "("):
        for part in node.arguments:
            yield from _conditions(part)
    elif isinstance(node, Call) and node.function == "dc" and len(node.arguments) > 2:
        yield from (Call("dc", pair, node.keywords) for pair in itertools.pairwise(node.arguments))
    else:
        yield node


def _tabulate(condition: Expression, layout: Layout) -> Rule:
    axes: dict[int, int] = {}

    def state_of(node: Expression) -> Flags:
        term = find_expression(node, layout.model.terms, layout.term_labels, "subset")
        if len(axes) == _MOST_TABULATED and term not in axes:
            raise MamiError(
                f"subset: one condition names more than {_MOST_TABULATED} terms. Split it into parts joined by &&."
            )
        axis = axes.setdefault(term, len(axes))  # counted from the last
        return np.array([False, True]).reshape((2,) + (1,) * axis)

    allowed = _truth(condition, state_of)
    return Rule(tuple(reversed(axes)), np.broadcast_to(allowed, (2,) * len(axes)).copy())


def _truth(node: Expression, state_of: Callable[[Expression], Flags]) -> Flags:
    if isinstance(node, Constant) and isinstance(node.value, bool):
        return np.array(node.value)
    if isinstance(node, Constant) or is_call(node, "~", "+", "-", "*", "==", "!=", "<", ">", "<=", ">="):
        raise MamiError(
            f"subset: {deparse(node)[:200]} is no condition on terms. "
            "Use term names with !, &&, ||, xor() and dc(), or pass a function."
        )
    if not isinstance(node, Call) or node.function not in (*_CONNECTIVES, "(", "!", "dc"):
        return state_of(node)
    if node.keywords or not node.arguments or (node.function == "xor" and len(node.arguments) != 2):
        raise MamiError(f"subset: {deparse(node)[:200]} has the wrong arguments. Write xor(a, b) or dc(a, b, ...).")
    parts = [_truth(part, state_of) for part in node.arguments]
    if node.function == "dc":
        always = np.ones_like(parts[0])
        steps = (earlier | ~later for earlier, later in itertools.pairwise(parts))
        return functools.reduce(np.logical_and, steps, always)
    if node.function in _CONNECTIVES:
        return functools.reduce(_CONNECTIVES[node.function], parts)
    if node.function == "!":
        return ~parts[0]
    return parts[0]


def _with_function(constraints: Constraints, test: Callable[[Flags], bool]) -> Constraints:
    count = len(constraints.fixed)
    if count > _MOST_TABULATED:
        return replace(constraints, test=test)
    allowed = np.zeros((2,) * count, dtype=bool)
    for members in constraints.candidates():
        allowed[tuple(members.T.astype(np.intp))] = [test(row) for row in members]
    return replace(constraints, rules=(Rule(tuple(range(count)), allowed),))


class _TermTest:
    """The caller's `subset` function, called with a set of term labels."""

    def __init__(self, function: Callable[[set[str]], object], layout: Layout) -> None:
        self.function = function
        self.layout = layout
        self.found: dict[object, str] = {}

    def label(self, name: object) -> str:
        if name not in self.found:
            labels = self.layout.term_labels
            self.found[name] = labels[find_term(name, self.layout.model.terms, labels, "subset")]
        return self.found[name]

    def __call__(self, members: Flags) -> bool:
        terms = _Terms(itertools.compress(self.layout.term_labels, members.tolist()))
        terms.label = self.label
        return bool(self.function(terms))


class _Terms(set[str]):
    """A set in which `stage` also finds `factor(stage)`, and a misspelt term is an error and not merely absent."""

    label: Callable[[object], str]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(self.label(name))


def _on_labels(operation: Callable[[Any, Any], Any]) -> Callable[[_Terms, Any], Any]:
    return lambda terms, names: operation(terms, {terms.label(name) for name in names})


_SET_OPERATIONS = ("__and__", "__rand__", "__sub__", "__rsub__", "__le__", "__lt__", "__ge__", "__gt__", "__eq__")
for _name in (*_SET_OPERATIONS, "__ne__", "intersection", "difference", "isdisjoint", "issubset", "issuperset"):
    setattr(_Terms, _name, _on_labels(getattr(set, _name)))

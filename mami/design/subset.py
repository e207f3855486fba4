"""Reads `subset`, `fixed`, `m_lim` and `candidate_models` into constraints."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mami.arrays import Flags
from mami.checks import as_list, whole
from mami.design.constraints import Constraints, Rule, unconstrained
from mami.design.expression import Call, Constant, Expression, deparse, is_call, parse
from mami.design.matrix import Layout
from mami.design.terms import find_expression, find_term
from mami.errors import MamiError

RESTRICTIONS = {"all": None, "restricted": 2, "very restricted": 4}
_MOST_TABULATED = 22
_CONNECTIVES: dict[str, Callable[[Any, Any], Any]] = {
    "&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or, "xor": np.logical_xor,
}  # fmt: skip


def hierarchy(layout: Layout, fixed: Any = None) -> Constraints:
    """An interaction needs the terms that it contains, and the `fixed` terms are in every model."""
    terms = layout.model.terms
    needs = np.zeros((len(terms), len(terms)), dtype=bool)
    for index, term in enumerate(terms):
        if len(term.variables) > 1:
            needs[index] = [term.contains(other) for other in terms]
    held = np.zeros(len(terms), dtype=bool)
    held[[find_term(name, terms, layout.term_labels, "fixed") for name in as_list(fixed)]] = True
    return replace(unconstrained(len(terms)), needs=needs, fixed=held | needs[held].any(axis=0))


def candidate_constraints(layout: Layout, candidate_models: str, fixed: Any, m_lim: Any, subset: Any) -> Constraints:
    constraints = hierarchy(layout, fixed)
    low, high = _size_limits(m_lim, len(layout.term_labels))
    if divisor := RESTRICTIONS[candidate_models]:
        high = min(high, round(int((layout.term_of >= 0).sum()) / divisor))
    constraints = replace(constraints, low=max(low, int(layout.model.family == "cox")), high=high)
    if callable(subset):
        return _with_function(constraints, _TermTest(subset, layout))
    if isinstance(subset, Rule):  # a function, as a saved result holds it
        return replace(constraints, rules=(subset,))
    if subset is not None:
        parts = _conditions(parse(subset, "subset"))
        return replace(constraints, rules=tuple(_tabulate(part, layout) for part in parts))
    return constraints


def _size_limits(m_lim: Any, count: int) -> tuple[int, int]:
    limits = as_list(m_lim) if m_lim is not None else [None, None]
    if len(limits) != 2:
        raise MamiError(f"m_lim must be a pair (fewest, most) of numbers of terms, not {m_lim!r}.")
    low, high = (
        default if limit is None or (isinstance(limit, float) and not np.isfinite(limit)) else whole("m_lim", limit)
        for limit, default in zip(limits, (0, count), strict=True)
    )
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
        return np.array([False, True]).reshape((2,) + (1,) * axes.setdefault(term, len(axes)))

    allowed = _truth(condition, state_of)
    return Rule(tuple(reversed(axes)), np.broadcast_to(allowed, (2,) * len(axes)).copy())


def _truth(node: Expression, state_of: Callable[[Expression], Flags]) -> Any:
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
        return functools.reduce(np.logical_and, (a | ~b for a, b in itertools.pairwise(parts)), parts[0] | True)
    if node.function in _CONNECTIVES:
        return functools.reduce(_CONNECTIVES[node.function], parts)
    return ~parts[0] if node.function == "!" else parts[0]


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

    def __init__(self, function: Callable[[set[str]], Any], layout: Layout) -> None:
        self.function, self.layout = function, layout
        self.found: dict[Any, str] = {}

    def label(self, name: Any) -> str:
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

    label: Callable[[Any], str]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(self.label(name))


def _on_labels(operation: Callable[[Any, Any], Any]) -> Callable[[_Terms, Any], Any]:
    return lambda terms, names: operation(terms, {terms.label(name) for name in names})


_SET_OPERATIONS = ("__and__", "__rand__", "__sub__", "__rsub__", "__le__", "__lt__", "__ge__", "__gt__", "__eq__")
for _name in (*_SET_OPERATIONS, "__ne__", "intersection", "difference", "isdisjoint", "issubset", "issuperset"):
    setattr(_Terms, _name, _on_labels(getattr(set, _name)))

"""Random effects as a formula or the options give them: one grouping column with slopes, or two nested ones."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mami.checks import as_list, column_name
from mami.design.algebra import expand
from mami.design.expression import Call, Expression, Name, deparse, is_call, names_in, without_brackets
from mami.design.terms import Term, as_variable, ordered_terms
from mami.design.transform.factors import as_factor, labels_of_rows
from mami.errors import MamiError, listing
from mami.inputs.table import Table

_SUPPORTED = "One grouping column can have slopes, (1 + time | id), or two can be nested, (1 | school/class)."


class RandomPart(NamedTuple):
    """The groups' column, any column of groups nested in them, and the variables of each random slope."""

    group: str | None = None
    subgroup: str | None = None
    random_slopes: tuple[tuple[Expression, ...], ...] = ()


def from_formula(bars: Sequence[Call], table: Table) -> RandomPart:
    """Read a formula's parts of the form `(terms | groups)`, as lme4 does."""
    written = " + ".join(f"({deparse(bar)[:200]})" for bar in bars)
    slopes: list[tuple[Expression, ...]] = []
    levels = []
    for bar in bars:
        products, intercept = expand(bar.arguments[0], table, dot=[])
        if bar.function != "|" or not intercept:
            raise MamiError(
                f"formula: {written} is not supported: random slopes come with a random intercept, and may be "
                f"correlated with it. {_SUPPORTED} For 'a or b' write I(a | b)."
            )
        slopes += map(tuple, products)
        for grouping in bar.arguments[1:]:
            levels += _levels(grouping, table, written)
    levels = sorted(dict.fromkeys(levels), key=len)
    names = list(dict.fromkeys(name for level in levels for name in level))
    if len(levels[0]) > 1 or len(names) > 2 or len(levels) != len(names) or (slopes and len(bars) + len(names) > 2):
        raise MamiError(f"formula: {written} is not supported. {_SUPPORTED}")
    if len(levels) == 2 and len(levels[1]) == 1:
        names = _outer_first(names, table)
    group, subgroup, *_ = *names, None
    return RandomPart(group, subgroup, tuple(slopes))


def _levels(grouping: Expression, table: Table, written: str) -> list[tuple[str, ...]]:
    """The columns that make each level of groups: `a/b` stands for a and a:b."""
    grouping = without_brackets(grouping)
    if is_call(grouping, "factor", "as.factor", "C") and len(grouping.operands) == 1:
        grouping = grouping.operands[0]
    if isinstance(grouping, Name):
        return [(column_name("formula", grouping.name, list(table)),)]
    if not is_call(grouping, "/", ":"):
        raise MamiError(f"formula: the groups of {written} must be plain columns. For 'a or b' write I(a | b).")
    names = [name for part in grouping.arguments for name in _levels(part, table, written)[-1]]
    if grouping.function == ":":
        return [tuple(sorted(names))]
    return [tuple(sorted(names[: count + 1])) for count in range(len(names))]


def _outer_first(names: list[str], table: Table) -> list[str]:
    """Two grouping columns that were written apart. Each group of one must lie within a group of the other."""
    values = np.array([table[name].values for name in names])
    pairs = np.unique(values[:, ~np.isnan(values).any(axis=0)], axis=1)
    counts = [len(np.unique(codes)) for codes in pairs]
    inner = int(counts[1] >= counts[0])
    outer_name, inner_name = names[1 - inner], names[inner]
    if counts[inner] < pairs.shape[1]:
        codes, repeats = np.unique(pairs[inner], return_counts=True)
        shared = labels_of_rows(as_factor(table[inner_name]), np.isin(values[inner], codes[repeats > 1]))
        raise MamiError(
            f"formula: {inner_name!r} = {listing(shared, 3)} lies in more than one {outer_name!r}, so these groups are "
            f"crossed, which is not supported. If the labels only recur, write (1 | {outer_name}/{inner_name}); "
            f"otherwise correct them, or make factor({outer_name}) a fixed term."
        )
    return [outer_name, inner_name]


def from_options(id: object, random_slopes: object, table: Table) -> RandomPart:
    """`id` is one column, or the outer and the inner one, as a pair or as "school/class"."""
    names = list(table)
    levels = as_list(id)
    if isinstance(id, str) and id not in table:
        levels = list(id.split("/"))
    columns = list(dict.fromkeys(column_name("id", level, names) for level in levels))
    if len(columns) > 2:
        raise MamiError(f"id takes one column, or two nested ones with the outer first, but got {len(columns)}.")
    slopes = [Name(column_name("random_slopes", slope, names)) for slope in as_list(random_slopes)]
    if slopes and len(columns) != 1:
        raise MamiError(
            "random_slopes needs id=, the one column that names the groups. In a formula, write (1 + time | id)."
        )
    group, subgroup, *_ = *columns, None, None
    return RandomPart(group, subgroup, tuple((as_variable(slope, table, "random_slopes"),) for slope in slopes))


def terms_and_slopes(
    products: Iterable[Sequence[Expression]], slopes: Sequence[Sequence[Expression]]
) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """The model's terms, and those of its random slopes.

    A slope joins the terms, as it would otherwise have a mean of 0; but not where a term such as factor(time) is made
    from its columns.
    """
    products = list(products)
    columns = [set(names_in(*product)) for product in products]
    terms = ordered_terms([*products, *(slope for slope in slopes if set(names_in(*slope)) not in columns)])
    by_variables = {frozenset(term.variables): term for term in terms}
    return terms, tuple(dict.fromkeys(by_variables.get(frozenset(slope), Term(tuple(slope))) for slope in slopes))

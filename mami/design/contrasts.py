"""Where a factor leaves out its reference level, and where a spline leaves out its straight line.

R decides this anew for each model. A factor in a term is coded by contrasts if an earlier term holds the rest of that
term, and otherwise has all its levels. Without an intercept, the first factor has all its levels in any case.

So in `f:x + g:x` the factor g has contrasts, but in the candidate `g:x` it has all its levels. A term that some
candidate codes more widely than the full model does gets spare columns after its own. They are aliased wherever
they are not wanted, and so every candidate spans what it spans in R.

Each function gives, for each term and variable, the first of the variable's columns that the term uses: 0 or 1.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from mami.design.expression import Expression, deparse
from mami.design.terms import FullModel, Term, spellings_of_line
from mami.errors import MamiError

Firsts = list[list[int]]
Variables = frozenset[Expression]


def in_full_model(model: FullModel, factors: Collection[Expression]) -> Firsts:
    """As R codes the full model."""
    has_constant = model.has_constant
    terms = _with_absorbed(model)
    present = {frozenset(term.variables) for term in terms}
    holders: dict[Expression, list[Variables]] = defaultdict(list)
    firsts = {}
    for term in terms:
        variables = frozenset(term.variables)
        row = []
        for variable in term.variables:
            rest = variables - {variable}
            if variable not in factors:
                row.append(int(_is_beside_its_line(variable, rest, present)))
            elif not has_constant:
                row.append(0)
                has_constant = True
            else:
                row.append(int(not rest or rest in present or any(_terms_holding(rest, holders))))
        firsts[term] = row
        for variable in variables:
            holders[variable].append(variables)
    return [firsts[term] for term in model.terms]


def in_smallest_candidates(model: FullModel, factors: Collection[Expression]) -> Firsts:
    """The widest coding: that of each term in the candidate that holds only the term and those that it needs."""
    present = {frozenset(term.variables) for term in _with_absorbed(model)}
    if model.has_constant:
        present.add(frozenset())
    firsts = in_full_model(model, factors)
    for term, row in zip(model.terms, firsts, strict=True):
        for index, variable in enumerate(term.variables):
            if variable in factors and frozenset(term.variables) - {variable} not in present:
                row[index] = 0
    return firsts


def in_first_release(model: FullModel, factors: Collection[Expression]) -> Firsts:
    """The rule of version 0.1.0, which its saved results keep: contrasts only if the rest is itself a term."""
    has_constant = model.has_constant
    present = {frozenset(term.variables) for term in model.terms}
    firsts = []
    for term in model.terms:
        row = []
        for variable in term.variables:
            rest = frozenset(term.variables) - {variable}
            if rest:
                row.append(int(variable in factors and rest in present))
            else:
                row.append(int(variable in factors and has_constant))
        firsts.append(row)
        if len(term.variables) == 1 and term.variables[0] in factors:
            has_constant = True
    return firsts


def refuse_lost_levels(model: FullModel, factors: Collection[Expression]) -> None:
    """R's rule takes `x:z` to hold `x`, so in `x:z + x:f` the first level of f gets no slope at all.

    Such a model changes with the order of the levels, and does not contain its own candidate `x:f`.
    """
    has_constant = model.has_constant
    terms = _with_absorbed(model)
    present = {frozenset(term.variables) for term in terms}
    holders: dict[Expression, list[Variables]] = defaultdict(list)
    for term in terms:
        variables = frozenset(term.variables)
        for factor in term.variables:
            rest = variables - {factor}
            if factor not in factors:
                continue
            has_all_levels = not has_constant
            has_constant = True
            if has_all_levels or not rest or rest in present:
                continue
            for earlier in _terms_holding(rest, holders):
                if not _supplies(earlier, rest, present, factors):
                    raise _lost_level(term, factor, next(one for one in terms if frozenset(one.variables) == earlier))
        for variable in variables:
            holders[variable].append(variables)


def _supplies(earlier: Variables, rest: Variables, present: set[Variables], factors: Collection[Expression]) -> bool:
    """Whether a term, or one that it needs, spans `rest`: it must hold no further number."""
    return any(rest < one <= earlier and all(extra in factors for extra in one - rest) for one in (earlier, *present))


def _lost_level(term: Term, factor: Expression, earlier: Term) -> MamiError:
    rest = _text([variable for variable in term.variables if variable != factor])
    return MamiError(
        f"formula: after {_text(earlier.variables)}, R gives {_text(term.variables)} no column for the first level "
        f"of {deparse(factor)}, so the fit would depend on the order of the levels. Add the term {rest}."
    )


def _text(variables: Sequence[Expression]) -> str:
    return ":".join(map(deparse, variables))


def _with_absorbed(model: FullModel) -> list[Term]:
    return sorted([*model.absorbed, *model.terms], key=lambda term: len(term.variables))


def _terms_holding(rest: Variables, holders: dict[Expression, list[Variables]]) -> Iterator[Variables]:
    fewest = min((holders[variable] for variable in rest), key=len)
    return (variables for variables in fewest if rest <= variables)


def _is_beside_its_line(variable: Expression, rest: Variables, present: set[Variables]) -> bool:
    return any(line not in rest and rest | {line} in present for line in spellings_of_line(variable))

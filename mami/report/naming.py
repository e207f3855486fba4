"""Readable names for terms and coefficients: `factor(stage)3` becomes level 3 under the heading "stage"."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mami.design.coding import Coding
from mami.design.expression import Call, Expression, deparse, is_call
from mami.design.terms import INTERCEPT
from mami.errors import MamiError, suggestion
from mami.results.evidence import Evidence

_TIMES = " \N{MULTIPLICATION SIGN} "


@dataclass(frozen=True)
class NamedTerm:
    """`label` is R's. `levels` names each of `columns`, and is empty for a term that needs no heading."""

    label: str
    name: str
    columns: tuple[int, ...]
    levels: tuple[str, ...] = ()
    reference: str | None = None


@dataclass(frozen=True)
class Names:
    """`flat` turns R's label of any term or coefficient into a name that stands alone."""

    terms: list[NamedTerm]
    outcomes: list[str]
    flat: dict[str, str]


def one_line(text: object) -> str:
    """Line breaks would split a table's row, and Word and Excel files cannot hold control characters."""
    spaced = re.sub(r"[\t-\r\x85\u2028\u2029]+", " ", str(text))
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "\N{REPLACEMENT CHARACTER}", spaced)


class _Labels:
    """The user's names. It remembers what was looked up, so that a misspelt key can be refused."""

    def __init__(self, given: Any) -> None:
        if not isinstance(given, Mapping) or not all(isinstance(text, str) for pair in given.items() for text in pair):
            raise MamiError(f"labels must map names to text, such as {{'age': 'Age (years)'}}, not {given!r}.")
        self.given, self.known = given, dict[str, None]()

    def get(self, *keys: str, default: str) -> str:
        self.known |= dict.fromkeys(keys)
        return one_line(next((self.given[key] for key in keys if key in self.given), default))

    def variable(self, variable: Expression) -> str:
        wrapped = isinstance(variable, Call) and is_call(variable, "factor", "I") and variable.arguments
        bare = deparse(wrapped[0] if wrapped else variable, quoted=False)
        return self.get(deparse(variable, quoted=False), bare, default=bare)

    def refuse_unknown(self, *unshown: str) -> None:
        for key in self.given:
            if key not in self.known and key not in unshown:
                raise MamiError(f"labels: the model has no {key!r}. {suggestion(key, self.known)}")


def names_of(evidence: Evidence, labels: Any) -> Names:
    """`labels` may rename columns, terms, coefficients and factor levels (`factor(stage)1`), the reference included."""
    coding, given = evidence.coding, _Labels({} if labels is None else labels)
    terms = [NamedTerm(INTERCEPT, given.get(INTERCEPT, default="Intercept"), (0,))] if coding.model.intercept else []
    terms += [_named_term(coding, index, given) for index in range(len(coding.model.terms))]
    outcomes = [given.variable(outcome) for outcome in coding.model.outcomes]
    given.refuse_unknown(*coding.model.columns, *evidence.screened)
    flat = {term.label: term.name for term in terms}
    for term in terms:
        names = [f"{term.name}: {level}" for level in term.levels] or [term.name]
        flat |= {coding.layout.labels[column]: name for column, name in zip(term.columns, names, strict=True)}
    return Names(terms, outcomes, flat)


def _named_term(coding: Coding, index: int, given: _Labels) -> NamedTerm:
    layout, variables = coding.layout, coding.model.terms[index].variables
    label, columns = layout.term_labels[index], tuple(np.flatnonzero(layout.term_of == index).tolist())
    names, endings, reference = [given.variable(variable) for variable in variables], [], None
    for variable, first in zip(variables, coding.first_levels[index], strict=True):
        stem, text = deparse(variable, quoted=False), deparse(variable)
        levels = coding.levels.get(text) or coding.suffixes[text]
        named = [given.get(stem + level, default=level) if level else "" for level in levels]
        endings.append(named[first:])
        reference = named[0] if first and len(variables) == 1 else None
    if len(columns) == 1 and reference is None:
        parts = [f"{name} ({own[0]})" if own[0] else name for name, own in zip(names, endings, strict=True)]
        return NamedTerm(label, given.get(label, layout.labels[columns[0]], default=_TIMES.join(parts)), columns)
    # The first variable varies fastest, as in the layout.
    crossed = (_TIMES.join(filter(None, reversed(one))) for one in itertools.product(*reversed(endings)))
    levels = [given.get(layout.labels[column], default=level) for column, level in zip(columns, crossed, strict=True)]
    return NamedTerm(label, given.get(label, default=_TIMES.join(names)), columns, tuple(levels), reference)

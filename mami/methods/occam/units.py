"""The units of Occam's window, which enter or leave a model as one, and their prior probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.checks import as_list, number
from mami.design.matrix import Layout
from mami.design.terms import find_term
from mami.errors import MamiError, listing

EVEN_ODDS = 0.5
_MOST_LISTED = 40


@dataclass(frozen=True, eq=False)
class WindowUnits:
    """What enters or leaves a model as one, and each column's unit. `of_column` is -1 for the intercept."""

    labels: tuple[str, ...]
    of_column: Ints


def units_of(layout: Layout, whole_factors: bool) -> WindowUnits:
    """Divide the columns into units.

    With `whole_factors`, a factor or an interaction of factors is one unit, as a spline always is.
    """
    labels: list[str] = []
    of_column = np.full(len(layout.term_of), -1, dtype=np.int64)
    for column in np.flatnonzero(layout.term_of >= 0):
        term = layout.term_of[column]
        label = layout.labels[column]
        if layout.model.terms[term].has_spline or (whole_factors and layout.model.terms[term].is_categorical):
            label = layout.term_labels[term]
        if not labels or labels[-1] != label:
            labels.append(label)
        of_column[column] = len(labels) - 1
    return WindowUnits(labels=tuple(labels), of_column=of_column)


def lines_needed(layout: Layout, units: WindowUnits) -> Flags:
    """Which unit needs which, as (units, units): a spline needs its own line, and an interaction nothing."""
    terms = layout.model.terms
    needs = np.zeros((len(units.labels), len(units.labels)), dtype=bool)
    for index, term in enumerate(terms):
        if not term.has_spline:
            continue
        lines = [
            position
            for position, other in enumerate(terms)
            if term.contains(other) and not set(other.variables) <= set(term.variables)
        ]
        needs[np.ix_(units.of_column[layout.term_of == index], units.of_column[np.isin(layout.term_of, lines)])] = True
    return needs


def prior_inclusion(layout: Layout, units: WindowUnits, prior_param: object, fixed: object) -> Floats:
    """Each unit's prior probability; 1 for the fixed ones."""
    count = len(units.labels)
    prior = np.full(count, EVEN_ODDS)
    if isinstance(prior_param, Mapping):
        for name, value in prior_param.items():
            prior[_units_named(name, layout, units, "prior_param")] = number("prior_param", value, 0, 1)
    else:
        values = as_list(prior_param)
        if len(values) not in (1, count):
            raise MamiError(
                f"prior_param has {len(values)} values. Give one, or one for each of the {count} units: "
                f"{listing(units.labels, _MOST_LISTED)}."
            )
        prior[:] = [number("prior_param", value, 0, 1) for value in values]
    for name in as_list(fixed):
        prior[_units_named(name, layout, units, "fixed")] = 1.0
    return prior


def _units_named(name: object, layout: Layout, units: WindowUnits, argument: str) -> Ints:
    """A unit by its label, or all the units of a term."""
    if name in units.labels:
        return np.array([units.labels.index(name)])
    term = find_term(name, layout.model.terms, layout.term_labels, argument)
    return units.of_column[layout.term_of == term]

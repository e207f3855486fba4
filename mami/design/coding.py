"""Turns tables into designs, with levels and transformations that are learned once."""

import functools
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mami.arrays import Flags, Floats
from mami.design.expression import Expression, deparse
from mami.design.matrix import Design, Layout, codes_by_appearance
from mami.design.outcome import EventCoding, check_outcome, learn_event_coding, outcome_name, outcome_values
from mami.design.terms import INTERCEPT, FullModel, Term
from mami.design.transform import Evaluator, Learned, as_factor
from mami.errors import MamiError, counted, listing, suggestion
from mami.inputs.quality import MOST_CODES, check_factor, refuse_dates
from mami.inputs.table import Column, Table, level_label, row_count

_MAX_COLUMNS = 20_000


@dataclass(frozen=True, eq=False)
class Coding:
    """How a model's variables become columns.

    `levels` holds each factor's levels and `suffixes` each number's column endings, both by the variable's text.
    """

    model: FullModel
    levels: dict[str, list[str]]
    suffixes: dict[str, list[str]]
    learned: Learned
    event: EventCoding | None
    notes: tuple[str, ...] = ()

    @cached_property
    def _texts(self) -> dict[Expression, str]:
        return {variable: deparse(variable) for term in self.model.terms for variable in term.variables}

    @cached_property
    def first_levels(self) -> list[list[int]]:
        """For each term and variable, 1 where a reference level is left out.

        As in R, a factor keeps all its levels where the rest of its term is not in the model.
        """
        present = {frozenset(term.variables) for term in self.model.terms}
        has_constant = self.model.intercept or self.model.family == "cox"
        first_levels = []
        for term in self.model.terms:
            firsts = []
            for variable in term.variables:
                levels, rest = self.levels.get(self._texts[variable], []), frozenset(term.variables) - {variable}
                firsts.append(int(len(levels) > 1 and (rest in present if rest else has_constant)))
                has_constant = has_constant or (bool(levels) and not rest)
            first_levels.append(firsts)
        return first_levels

    @cached_property
    def layout(self) -> Layout:
        names = [self._labels(term, firsts, False) for term, firsts in self._terms_with_firsts()]
        # Names come back as they are; backticks appear only where two labels would otherwise be equal.
        counts = Counter([INTERCEPT, *(label for labels in names for label in set(labels))])
        names = [
            self._labels(term, firsts, True) if any(counts[label] > 1 for label in labels) else labels
            for labels, (term, firsts) in zip(names, self._terms_with_firsts(), strict=True)
        ]
        columns = [(INTERCEPT, -1)] * self.model.intercept
        columns += [(label, index) for index, labels in enumerate(names) for label in labels[1:]]
        return Layout(
            self.model,
            tuple(label for label, _ in columns),
            tuple(labels[0] for labels in names),
            np.array([term for _, term in columns], dtype=np.int64),
        )

    def _terms_with_firsts(self) -> list[tuple[Term, list[int]]]:
        return list(zip(self.model.terms, self.first_levels, strict=True))

    def _labels(self, term: Term, firsts: list[int], quoted: bool) -> list[str]:
        """The term's label, then those of its columns; the first variable varies fastest."""
        stems = [deparse(variable, quoted) for variable in term.variables]
        endings = [
            (self.levels.get(self._texts[variable]) or self.suffixes[self._texts[variable]])[first:]
            for variable, first in zip(term.variables, firsts, strict=True)
        ]
        if np.prod([float(len(ending)) for ending in endings]) > _MAX_COLUMNS:
            raise MamiError(f"{':'.join(stems)} needs more than {_MAX_COLUMNS:,} columns. Merge levels, or remove it.")
        combinations = (reversed(combination) for combination in itertools.product(*reversed(endings)))
        return [":".join(stems), *(":".join(map(str.__add__, stems, combination)) for combination in combinations)]

    def matrix(self, table: Table, gaps: bool = False) -> Floats:
        """The design matrix, (columns, rows). With `gaps`, a missing value gives NaN and no error."""
        if absent := [name for name in self.model.predictors if name not in table]:
            raise MamiError(f"The new data lack the column {listing(absent)}. {suggestion(absent[0], table)}")
        evaluator = Evaluator(table, self.learned)
        blocks = {variable: self._block(variable, evaluator, gaps) for variable in self._texts}
        columns = [np.ones((int(self.model.intercept), row_count(table)))]
        for term, firsts in self._terms_with_firsts():
            parts = [blocks[variable][first:] for variable, first in zip(term.variables, firsts, strict=True)]
            columns.append(functools.reduce(lambda a, b: (b[:, None] * a).reshape(len(a) * len(b), -1), parts))
        return np.concatenate(columns)

    def _block(self, variable: Expression, evaluator: Evaluator, gaps: bool) -> Floats:
        text, column = self._texts[variable], evaluator.column(variable)
        if text in self.levels:
            return _indicators(text, as_factor(column), self.levels[text], gaps)
        if column.levels:
            raise MamiError(f"{text} holds {listing(column.levels, 3)}, but it was a number when fitted. Give numbers.")
        _check_finite(text, column.values, gaps)
        return np.atleast_2d(column.values)

    def offset(self, table: Table, gaps: bool = False) -> Floats:
        evaluator = Evaluator(table, self.learned)
        total = sum(map(evaluator.numbers, self.model.offsets), np.zeros(row_count(table)))
        _check_finite("The offset", total, gaps)
        return total

    def design(self, table: Table, gaps: bool = False) -> Design:
        """The arrays of one data set. With `gaps`, covariates may be missing."""
        model = self.model
        design = Design(
            self.layout,
            self.matrix(table, gaps),
            outcome_values(model, self.event, Evaluator(table, self.learned)),
            np.ones(row_count(table)) if model.weights is None else _weights(model.weights, table[model.weights]),
            self.offset(table),
            _crossed_codes([table[name].values for name in model.strata]) if model.strata else None,
            None if model.group is None else codes_by_appearance(table[model.group].values),
        )
        if not design.weights.all():
            design = design.take(design.weights > 0)
        check_outcome(model, design.outcomes)
        return design

    def inestimable(self, design: Design) -> Flags:
        """Coefficients on which these rows are silent: a constant column, or a factor's reference level is absent."""
        layout, terms = self.layout, self.model.terms
        silent = (design.x.min(axis=1) == design.x.max(axis=1)) & (layout.term_of >= 0)
        for index, (term, firsts) in enumerate(self._terms_with_firsts()):
            if firsts == [1] and design.x[layout.term_of == index].any(axis=0).all():
                # The reference defines the intercept, and the main effects of what the factor interacts with.
                holding = [other for other in terms if term.variables[0] in other.variables]
                moved = [i for i, other in enumerate(terms) if any(h == other or h.contains(other) for h in holding)]
                silent |= np.isin(layout.term_of, [-1, *moved])
        return np.tile(silent, layout.outcome_count)


def learn_coding(model: FullModel, tables: Sequence[Table], known: Learned | None = None) -> Coding:
    """Check the model's columns, and fix their levels and transformations from all imputations together."""
    notes = _check_columns(model, tables[0])
    stacked = {
        name: Column(np.concatenate([table[name].values for table in tables]), first.kind, first.levels)
        for name in model.columns
        for first in [tables[0][name]]
    }
    evaluator = Evaluator(stacked, dict(known or {}), len(tables))
    levels, suffixes = {}, {}
    for variable in dict.fromkeys(variable for term in model.terms for variable in term.variables):
        text, column = deparse(variable), evaluator.column(variable)
        if column.levels:
            seen = [column.levels[int(code)] for code in np.unique(column.values[~np.isnan(column.values)])]
            levels[text] = [level_label(level) for level in seen]
            if repeated := [label for label, count in Counter(levels[text]).items() if count > 1]:
                raise MamiError(f"{text} has two different levels that print as {listing(repeated)}. Give it one type.")
            notes += _measurement_notes(text, seen)
        else:
            suffixes[text] = [""] if column.values.ndim == 1 else [str(i + 1) for i in range(len(column.values))]
    event = learn_event_coding(model, evaluator)
    outcome_values(model, event, evaluator)
    for offset in model.offsets:
        evaluator.numbers(offset)
    if event is not None and (event.no_event, event.event) != ("0", "1"):
        name = outcome_name(model.outcomes[-1])
        notes.append(f"The event is {name} = {event.event!r}, against {event.no_event!r}.")
    return Coding(model, levels, suffixes, evaluator.learned, event, tuple(notes))


def _measurement_notes(text: str, levels: list[Any]) -> list[str]:
    """A coded factor that was imputed as a number gains a level for every gap."""
    fractions = [level for level in levels if isinstance(level, float) and not level.is_integer()]
    if len(fractions) <= MOST_CODES:
        return []
    return [
        f"{text} has {len(levels):,} levels, such as {fractions[0]:.6g}. If it was imputed as a number, impute it "
        "again as a category (noms= or ords= in amelia); if it is a measurement, do not make it a factor."
    ]


def _check_columns(model: FullModel, table: Table) -> list[str]:
    notes = []
    for name in model.columns:
        if name not in (*model.strata, model.group) or name in model.predictors:
            if table[name].kind == "date":
                refuse_dates(name, table[name])
            if table[name].is_factor:
                notes += check_factor(name, table[name])
    return notes


def _indicators(text: str, column: Column, levels: list[str], gaps: bool) -> Floats:
    position = {label: index for index, label in enumerate(levels)}
    missing = np.isnan(column.values)
    own_codes = np.where(missing, -1, column.values).astype(np.int64)
    codes = np.array([*(position.get(level_label(level), -1) for level in column.levels), 0])[own_codes]
    if codes.min(initial=0) < 0:
        unseen = [level_label(column.levels[code]) for code in np.unique(own_codes[codes < 0])]
        raise MamiError(
            f"{text} has the level {listing(unseen)}, which the fitted data do not have. "
            f"Its levels are {listing(levels)}; recode or remove those rows."
        )
    block = (codes == np.arange(len(levels))[:, None]).astype(np.float64)
    if missing.any():
        _check_finite(text, column.values, gaps)
        block[:, missing] = np.nan
    return block


def _check_finite(text: str, values: Floats, gaps: bool) -> None:
    bad = np.isinf(values) if gaps else ~np.isfinite(values)
    if bad.any():
        rows = np.flatnonzero(np.atleast_2d(bad).any(axis=0))
        raise MamiError(
            f"{text} is missing or infinite in {counted(len(rows), 'row')}, first in row {rows[0] + 1}. "
            "Correct those values, or choose a transformation that is defined for them."
        )


def _weights(name: str, column: Column) -> Floats:
    bad = ~(np.isfinite(column.values) & (column.values >= 0))
    if column.levels or not column.values.any():
        raise MamiError(f"aweights: {name!r} must hold numbers, some of them positive.")
    if bad.any():
        first = np.flatnonzero(bad)[0]
        raise MamiError(
            f"aweights: {name!r} is negative, missing or infinite in {counted(int(bad.sum()), 'row')}, first in row "
            f"{first + 1} ({column.values[first]:g}). Give every row a weight of 0 or more."
        )
    return column.values


def _crossed_codes(columns: list[Floats]) -> np.ndarray:
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for values in columns:
        codes = np.unique(codes * len(values) + np.unique(values, return_inverse=True)[1], return_inverse=True)[1]
    return codes

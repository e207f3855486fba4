"""Turns tables into designs, with levels and transformations that are learned once."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mami.arrays import Flags, Floats
from mami.design import contrasts
from mami.design.columns import check_finite, check_weights, indicators
from mami.design.expression import Expression, deparse, names_in
from mami.design.matrix import Design, Layout
from mami.design.outcome import EventCoding, outcome_name, outcome_values
from mami.design.periods import column_periods
from mami.design.sample import (
    SampledUnits,
    count_sampled_units,
    groups_of,
    has_weight,
    strata_of,
    subgroups_of,
    survey_strata_of,
    units_in_own_stratum,
)
from mami.design.terms import INTERCEPT, FullModel, line_of
from mami.design.transform import Basis, Evaluator, Learned
from mami.errors import MamiError, counted, listing, suggestion
from mami.families.outcome import OutcomeColumns
from mami.inputs.table import Column, Table, row_count

_MOST_COLUMNS = 20_000  # of one term


@dataclass(frozen=True, eq=False)
class Coding:
    """How a model's variables become columns.

    Attributes
    ----------
    levels, suffixes
        Each factor's levels and each number's column endings, by the variable's text.
    event, ordered_levels
        The outcome's labels, if it has two; or if it is ordinal or nominal, or censoring and then the causes.
    rule
        "full model" codes the terms as R codes the full model, and "candidates" adds the spare columns that R's coding
        of smaller candidates needs. Results of version 0.1.0 were saved without a rule, and keep their own.
    sampled_units
        A survey's, so that any part of the rows is a domain analysis. Earlier results count them in their own rows.
    """

    model: FullModel
    levels: dict[str, list[str]]
    suffixes: dict[str, list[str]]
    learned: Learned
    event: EventCoding | None
    notes: tuple[str, ...] = ()
    rule: Literal["0.1.0", "full model", "candidates"] = "0.1.0"
    ordered_levels: tuple[str, ...] = ()
    sampled_units: SampledUnits | None = None

    @property
    def outcome_levels(self) -> tuple[str, ...]:
        """The labels that are coded 0, 1, ...; none if the outcome's numbers are used as they are."""
        if self.event is None:
            return self.ordered_levels
        return (self.event.no_event, self.event.event)

    @property
    def constant_labels(self) -> list[str]:
        """The coefficients that are in every model: the intercept, or the thresholds."""
        if self.model.intercept:
            return [INTERCEPT]
        if self.model.family_record.constant != "thresholds":
            return []
        return [f"{low}|{high}" for low, high in itertools.pairwise(self.ordered_levels)]

    @cached_property
    def _texts(self) -> dict[Expression, str]:
        return {variable: deparse(variable) for variable in self.model.variables}

    @cached_property
    def _factors(self) -> set[Expression]:
        """A factor of one level has no contrasts, and is coded like a constant number."""
        return {variable for variable, text in self._texts.items() if len(self.levels.get(text, ())) > 1}

    @cached_property
    def first_levels(self) -> contrasts.Firsts:
        """For each term and variable, 1 where the full model leaves out a reference level or a spline's line."""
        if self.rule == "0.1.0":
            return contrasts.in_first_release(self.model, self._factors)
        return contrasts.in_full_model(self.model, self._factors)

    @cached_property
    def cells(self) -> list[list[tuple[int, ...]]]:
        """For each term and each of its columns, the level or column of each variable that it multiplies.

        The first variable varies fastest, and spare columns come last.
        """
        cells = [self._cells(index, firsts) for index, firsts in enumerate(self.first_levels)]
        if self.rule == "candidates":
            widest = contrasts.in_smallest_candidates(self.model, self._factors)
            for index, firsts in enumerate(widest):
                cells[index] = list(dict.fromkeys([*cells[index], *self._cells(index, firsts)]))
        return cells

    def endings(self, variable: Expression) -> list[str]:
        """What follows the variable's name in the label of each of its columns."""
        text = self._texts[variable]
        return self.levels.get(text) or self.suffixes[text]

    def _cells(self, index: int, firsts: list[int]) -> list[tuple[int, ...]]:
        variables = self.model.terms[index].variables
        ranges = [range(first, len(self.endings(one))) for one, first in zip(variables, firsts, strict=True)]
        count = math.prod(map(len, ranges))
        if not 0 < count <= _MOST_COLUMNS:
            label = ":".join(deparse(variable, quoted=False) for variable in variables)
            if count == 0:
                raise MamiError(f"{label} is only a straight line, which the model has already. Give it more knots.")
            raise MamiError(f"{label} needs more than {_MOST_COLUMNS:,} columns. Merge levels, or remove it.")
        return [cell[::-1] for cell in itertools.product(*reversed(ranges))]

    def _labels(self, index: int, quoted: bool) -> tuple[str, list[str]]:
        """A term's label, and those of its columns."""
        stems = []
        names = []
        for variable in self.model.terms[index].variables:
            stem = deparse(variable, quoted)
            stems.append(stem)
            names.append([stem + ending for ending in self.endings(variable)])
        columns = [":".join(own[level] for own, level in zip(names, cell, strict=True)) for cell in self.cells[index]]
        return ":".join(stems), columns

    @cached_property
    def layout(self) -> Layout:
        """Names come back as they are; backticks appear only where two labels would otherwise be equal."""
        indices = range(len(self.model.terms))
        names = [self._labels(index, quoted=False) for index in indices]
        plain = [{term_label, *column_labels} for term_label, column_labels in names]
        uses = Counter([INTERCEPT, *self.constant_labels, *itertools.chain.from_iterable(plain)])
        labels = self.constant_labels
        term_of = [-1] * len(labels)
        term_labels = []
        spare = []
        for index in indices:
            term_label, column_labels = names[index]
            if any(uses[label] > 1 for label in plain[index]):
                term_label, column_labels = self._labels(index, quoted=True)
            term_labels.append(term_label)
            for label, cell in zip(column_labels, self.cells[index], strict=True):
                if any(level < first for level, first in zip(cell, self.first_levels[index], strict=True)):
                    spare.append(len(labels))
                labels.append(label)
                term_of.append(index)
        return Layout(
            model=self.model,
            labels=tuple(labels),
            term_labels=tuple(term_labels),
            term_of=np.array(term_of, dtype=np.int64),
            spare_columns=tuple(spare),
            outcome_levels=self.outcome_levels,
            periods=column_periods(self.model, self.cells),
        )

    def for_candidates(self) -> "Coding":
        """The coding for a method that fits subsets of the terms, each of which must be the model that it is in R."""
        if not self._factors or contrasts.in_smallest_candidates(self.model, self._factors) == self.first_levels:
            return self
        coding = replace(self, rule="candidates")
        layout = coding.layout
        terms = listing(layout.term_labels[term] for term in np.unique(layout.term_of[layout.spare]))
        note = (
            f"As in R, {terms} has a reference level in the full model but none in some smaller candidates, so its "
            "coefficients do not mean the same in all of them. Predictions and importance are sound. For coefficients "
            "that can be averaged, add the intercept or the main effects that the formula leaves out."
        )
        return replace(coding, notes=(*self.notes, note))

    def _evaluator(self, table: Table, lenient: bool = False) -> Evaluator:
        """What new rows would teach is thrown away with the copy."""
        return Evaluator(table, dict(self.learned), lenient=lenient)

    def matrix(self, table: Table, incomplete: bool = False) -> Floats:
        """The design matrix, (columns, rows). If `incomplete`, a missing value gives NaN and no error."""
        absent = [name for name in self.model.predictors if name not in table]
        if absent:
            raise MamiError(f"The new data lack the column {listing(absent)}. {suggestion(absent[0], table)}")
        columns = self.columns_of_terms(table, range(len(self.model.terms)), incomplete)
        # Thresholds are no part of the linear predictor, and so their columns hold zeros.
        constants = np.full((len(self.constant_labels), row_count(table)), float(self.model.intercept))
        return np.concatenate([constants, *columns])

    def cannot_code(self, table: Table) -> Flags:
        """Flags the rows with a value that is missing, an unknown level, or outside a transformation's domain."""
        columns = self.columns_of_terms(table, range(len(self.model.terms)), lenient=True)
        return ~np.isfinite(np.vstack([self.offset(table, lenient=True), *columns])).all(axis=0)

    def terms_using(self, name: str) -> list[int]:
        """The terms that read this column of the data."""
        return [index for index, term in enumerate(self.model.terms) if name in term.columns]

    def columns_of_terms(
        self, table: Table, terms: Sequence[int], incomplete: bool = False, lenient: bool = False
    ) -> list[Floats]:
        """For each of these terms, its (columns, rows). The table needs only the columns that they read.

        If `lenient`, no value is refused: a row that cannot be coded, as an imputer may propose, is NaN or infinite.
        """
        evaluator = self._evaluator(table, lenient)
        blocks: dict[tuple[Expression, bool], Floats] = {}
        columns = []
        for index in terms:
            product = None
            for variable, first, levels in self._recipes[index]:
                key = (variable, first == 1 and variable in self._splines)
                if key not in blocks:
                    blocks[key] = self._block(*key, evaluator, incomplete)
                if product is None:
                    product = blocks[key][levels]
                else:
                    with np.errstate(invalid="ignore", over="ignore"):
                        product *= blocks[key][levels]
            assert product is not None
            columns.append(product)
        return columns

    @cached_property
    def _splines(self) -> set[Expression]:
        return {variable for variable in self._texts if line_of(variable) is not None}

    @cached_property
    def _recipes(self) -> list[list[tuple[Expression, int, np.ndarray]]]:
        """For each term and variable: its first column, and the row of its block that each of the term's takes."""
        return [
            list(zip(term.variables, firsts, np.array(cells).T, strict=True))
            for term, firsts, cells in zip(self.model.terms, self.first_levels, self.cells, strict=True)
        ]

    def _block(self, variable: Expression, beside_line: bool, evaluator: Evaluator, incomplete: bool) -> Floats:
        """All of a variable's columns: one for each level or suffix."""
        text = self._texts[variable]
        column = evaluator.column(variable)
        if text in self.levels:
            return indicators(text, column, self.levels[text], incomplete, evaluator.lenient)
        if column.levels:
            raise MamiError(f"{text} holds {listing(column.levels, 3)}, but it was a number when fitted. Give numbers.")
        if not evaluator.lenient:
            check_finite(text, column.values, incomplete)
        if beside_line and isinstance(column, Basis) and column.curve is not None:
            return np.vstack([column.values[:1], column.curve])  # the first row only keeps the place of the line
        return np.atleast_2d(column.values)

    def matrix_with_missing(self, table: Table) -> Floats:
        """NaN only where a value is missing: log(-1) must not be filled in as if it were."""
        x = self.matrix(table, incomplete=True)
        for index, term in enumerate(self.model.terms):
            missing = np.any([np.isnan(table[name].values) for name in term.columns], axis=0)
            undefined = np.isnan(x[self.layout.term_of == index]).any(axis=0) & ~missing
            if undefined.any():
                raise MamiError(
                    f"{self.layout.term_labels[index]} is undefined in {counted(int(undefined.sum()), 'row')} where "
                    "nothing is missing. Correct those values, or choose a transformation that is defined for them."
                )
        return x

    def offset(self, table: Table, incomplete: bool = False, lenient: bool = False) -> Floats:
        evaluator = self._evaluator(table, lenient)
        total = sum(map(evaluator.numbers, self.model.offsets), np.zeros(row_count(table)))
        if not lenient:
            written = " + ".join(map(deparse, self.model.offsets))
            check_finite(f"The offset {written}", total, incomplete)
        return total

    def further_slopes(self, table: Table) -> Floats | None:
        """(slopes, rows): the values of the random slopes that are no terms."""
        slopes = self.layout.further_slopes
        if not slopes:
            return None
        evaluator = self._evaluator(table)
        values = np.array([math.prod(map(evaluator.numbers, slope.variables)) for slope in slopes])
        check_finite("A random slope", values, False)
        return values

    def designs(self, tables: Sequence[Table]) -> Iterator[Design]:
        """Those of one data set's imputations. Where only covariates differ, all else is shared with the first."""
        first = self.design(tables[0])
        yield first
        names = self.model.columns
        beside_terms = self.model.columns_beside_terms
        for table in tables[1:]:
            differing = {name for name in names if not _is_same(table[name], tables[0][name])}
            if first.n < row_count(table) or not differing.isdisjoint(beside_terms):
                yield self.design(table)
                continue
            terms = [index for index, term in enumerate(self.model.terms) if not differing.isdisjoint(term.columns)]
            x = first.x.copy()
            for index, columns in zip(terms, self.columns_of_terms(table, terms), strict=True):
                x[self.layout.term_of == index] = columns
            yield replace(first, x=x)

    def design(self, table: Table, incomplete: bool = False) -> Design:
        """The arrays of one data set. If `incomplete`, covariates may be missing."""
        model = self.model
        weights = np.ones(row_count(table))
        if model.weights is not None:
            weights = check_weights(model.weights_argument, model.weights, table[model.weights])
        if model.sampling:
            weights = weights / weights[weights > 0].mean()
        design = Design(
            layout=self.layout,
            x=self.matrix(table, incomplete),
            outcomes=outcome_values(model, self.outcome_levels, self._evaluator(table)),
            weights=weights,
            offset=self.offset(table),
            strata=strata_of(model, table),
            groups=groups_of(model, table),
            subgroups=subgroups_of(model, table),
            further_slopes=self.further_slopes(table),
            survey_strata=survey_strata_of(model, table),
        )
        if model.is_survey:
            sampled = self.sampled_units or count_sampled_units(model, table)
            design = replace(design, sampled_units=units_in_own_stratum(model, table, sampled))
        outcome = model.family_record.outcome
        rows = np.flatnonzero(has_weight(model, table))
        if not len(rows):
            raise MamiError(
                f"No row has both a positive weight and an observation of {listing(names_in(*model.outcomes))}."
            )
        if len(rows) < design.n:
            design = design.take(rows)
        people = design.groups
        if model.robust or model.frailty:  # these groups may be clusters of people
            people = None
        written = OutcomeColumns(
            family=model.family,
            names=tuple(map(outcome_name, model.outcomes)),
            values=design.outcomes,
            row_numbers=rows + 1,
            groups=people,
            group_name=model.group,
            strata=design.strata,
            levels=self.outcome_levels,
            periods=self.layout.periods,
        )
        outcome.check(written)
        return replace(design, outcomes=outcome.arrange(design.outcomes))


class ResampleCoding(Coding):
    """A resample's imputations may pass the extremes from which `cut` took its outer breaks."""

    def _evaluator(self, table: Table, lenient: bool = False) -> Evaluator:
        evaluator = super()._evaluator(table, lenient)
        evaluator.open_ended = True
        return evaluator


def _is_same(column: Column, other: Column) -> bool:
    same_values = column.values is other.values or np.array_equal(column.values, other.values)
    return same_values and column.levels == other.levels

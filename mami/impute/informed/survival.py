"""Each cause's cumulative hazard in place of a survival time (White and Royston 2009)."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.expression import Constant, Expression, Name, names_in
from mami.design.sample import Sample, crossed_codes
from mami.design.terms import FullModel
from mami.design.transform import Evaluator
from mami.design.transform.factors import look_up
from mami.impute.columns import filled, indicators, is_constant, is_incomplete, observed, unused_name
from mami.impute.hazard import cumulative_hazard
from mami.impute.mice.matching import matched_donors
from mami.inputs.imputations import ImputationModel
from mami.inputs.table import Column, Table, level_label, row_count

# In smaller strata, as in matched sets, the hazard is mostly the row's own rank, and the pooled one serves better.
_LEAST_STRATUM = 20


def survival_outcome(model: FullModel) -> dict[str, Expression]:
    """The outcome by role; empty if it is no survival time."""
    if model.family_record.outcome.kind != "survival" or model.form is None:
        return {}
    every_row_an_event: dict[str, Expression] = {"event": Constant(1.0)}
    return every_row_an_event | dict(zip(model.form.roles, model.outcomes, strict=True))


def _causes_in(model: FullModel, event: Column) -> Floats:
    """The codes that are events."""
    codes = np.unique(observed(event))
    if model.cause is None and model.censored is None:
        return np.array([codes.max(initial=-np.inf)])
    labels = [level_label(event.levels[int(code)] if event.levels else code) for code in codes]
    return codes[np.array(labels) != (model.censored or "0")]


class HazardForTime:
    """A missing time is that of a row whose hazard is nearest the imputed one. `added` are the new columns."""

    def __init__(self, model: FullModel, outcome: Mapping[str, Expression], original: Table) -> None:
        self._outcome = outcome
        times = names_in(*(expression for role, expression in outcome.items() if role != "event"))
        others = {*model.predictors, *names_in(outcome["event"]), *model.strata}
        self._replaced = [name for name in times if name not in others]
        event = Evaluator(original, {}).column(outcome["event"])
        self._causes = _causes_in(model, event)
        suffixes = [""] if len(self._causes) == 1 else [f" ({number + 1})" for number in range(len(self._causes))]
        self._hazards = [unused_name(f"cumulative hazard of {', '.join(times)}{end}", original) for end in suffixes]
        self._events = []
        is_summed = Sample(model, original).has_several_rows_a_person
        if (is_summed or not isinstance(outcome["event"], Name)) and not (is_incomplete(event) or is_constant(event)):
            self._events = [unused_name(f"event{end}", original) for end in suffixes]
        if is_summed and self._events:
            self._replaced += [name for name in names_in(outcome["event"]) if name not in model.predictors]
        self._category = None  # a column of numbers that stand for causes
        if len(self._causes) > 1 and isinstance(outcome["event"], Name) and not event.levels and not self._events:
            self._category = outcome["event"].name
            self._codes = np.unique(observed(event))
        self.added = [*self._hazards, *self._events]
        self._strata = [name for name in model.strata if not is_incomplete(original[name])]
        if row_count(original) < _LEAST_STRATUM * (self._stratum_codes(original).max() + 1):
            self._strata = []

    @staticmethod
    def suits(outcome: Mapping[str, Expression], original: Table) -> bool:
        """A missing time can be found again from its hazard only if it is one column."""
        times = names_in(*(expression for role, expression in outcome.items() if role != "event"))
        return len(times) == 1 or not any(is_incomplete(original[name]) for name in times)

    def apply(self, table: Table) -> Table:
        evaluator = Evaluator(table, {})
        time = evaluator.numbers(self._outcome["time"])
        codes = evaluator.column(self._outcome["event"]).values
        events = indicators(codes, self._causes)
        start = np.full(time.size, -np.inf)
        if "start" in self._outcome:
            start = evaluator.numbers(self._outcome["start"])
        hazards = np.empty((len(events), time.size))
        for rows in self._rows_by_stratum(table):
            hazards[:, rows] = [cumulative_hazard(time[rows], event[rows], start[rows]) for event in events]
        recoded = {name: column for name, column in table.items() if name not in self._replaced}
        if self._category is not None:
            places = np.where(np.isnan(codes), np.nan, self._codes.searchsorted(codes))
            recoded[self._category] = Column(places, "category", tuple(self._codes))
        return recoded | dict(zip(self.added, map(Column, [*hazards, *events]), strict=False))

    def restore(self, table: Table, completed: Table, rng: np.random.Generator) -> Table:
        incomplete = [name for name in self._replaced if is_incomplete(table[name])]
        hazard = np.sum([completed[name].values for name in self._hazards], axis=0)
        restored = {name: self._matched(table, table[name], hazard, rng) for name in incomplete}
        if self._category is not None:
            codes = look_up(completed[self._category], self._codes.tolist())
            restored[self._category] = replace(table[self._category], values=codes)
        return restored

    def describe(self, model: ImputationModel) -> ImputationModel:
        of_each = " of each cause" if len(self._hazards) > 1 else ""
        words = dict.fromkeys(self._hazards, f"the Nelson-Aalen cumulative hazard{of_each}")
        words |= dict.fromkeys(self._events, "the event")
        methods = {name: method for name, method in model.methods.items() if name not in self._hazards}
        if self._hazards[0] in model.methods:
            methods |= dict.fromkeys(self._replaced, "pmm")
        return ImputationModel(tuple(dict.fromkeys(words.get(name, name) for name in model.variables)), methods)

    def _matched(self, table: Table, column: Column, hazard: Floats, rng: np.random.Generator) -> Column:
        missing = np.isnan(column.values)
        for rows in self._rows_by_stratum(table):
            takers = rows[missing[rows] & ~np.isnan(hazard[rows])]
            donors = rows[~missing[rows]]
            if takers.size and donors.size:
                chosen = donors[matched_donors(hazard[donors], hazard[takers], 1, rng)]
                column = filled(column, takers, column.values[chosen])
        return column

    def _stratum_codes(self, table: Table) -> Ints:
        if not self._strata:
            return np.zeros(row_count(table), dtype=np.int64)
        return crossed_codes([table[name].values for name in self._strata])

    def _rows_by_stratum(self, table: Table) -> Iterator[Ints]:
        codes = self._stratum_codes(table)
        for code in range(codes.max() + 1):
            yield np.flatnonzero(codes == code)

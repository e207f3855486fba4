"""The cumulative hazard in place of a survival time (White and Royston 2009)."""

from collections.abc import Iterator, Mapping

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.expression import Expression, Name, names_in
from mami.design.terms import FullModel
from mami.design.transform import Evaluator
from mami.impute.columns import filled, is_constant, is_incomplete, observed, unused_name
from mami.impute.hazard import cumulative_hazard
from mami.impute.mice.matching import matched_donors
from mami.inputs.imputations import ImputationModel
from mami.inputs.table import Column, Table, row_count

# In smaller strata, as in matched sets, the hazard is mostly the row's own rank, and the pooled one serves better.
_LEAST_STRATUM = 20


class HazardForTime:
    """A missing time is that of a row whose hazard is nearest the imputed one. `added` are the new columns."""

    def __init__(self, model: FullModel, outcome: Mapping[str, Expression], original: Table) -> None:
        self._outcome = outcome
        times = names_in(*(expression for role, expression in outcome.items() if role != "event"))
        others = {*model.predictors, *names_in(outcome["event"]), *model.strata}
        self._replaced = [name for name in times if name not in others]
        event = Evaluator(original, {}).column(outcome["event"])
        self._event_code = observed(event).max(initial=-np.inf)
        self._hazard_name = unused_name(f"cumulative hazard of {', '.join(times)}", original)
        self._event_name = None
        if not (isinstance(outcome["event"], Name) or is_incomplete(event) or is_constant(event)):
            self._event_name = unused_name("event", original)
        self.added = [name for name in (self._hazard_name, self._event_name) if name is not None]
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
        event = np.where(np.isnan(codes), np.nan, codes == self._event_code)
        start = np.full(time.size, -np.inf)
        if "start" in self._outcome:
            start = evaluator.numbers(self._outcome["start"])
        hazard = np.empty(time.size)
        for rows in self._rows_by_stratum(table):
            hazard[rows] = cumulative_hazard(time[rows], event[rows], start[rows])
        recoded = {name: column for name, column in table.items() if name not in self._replaced}
        recoded[self._hazard_name] = Column(hazard)
        if self._event_name is not None:
            recoded[self._event_name] = Column(event)
        return recoded

    def restore(self, table: Table, completed: Table, rng: np.random.Generator) -> Table:
        incomplete = [name for name in self._replaced if is_incomplete(table[name])]
        hazard = completed[self._hazard_name].values
        return {name: self._matched(table, table[name], hazard, rng) for name in incomplete}

    def describe(self, model: ImputationModel) -> ImputationModel:
        words = {self._hazard_name: "the Nelson-Aalen cumulative hazard", self._event_name: "the event"}
        methods = {name: method for name, method in model.methods.items() if name != self._hazard_name}
        if self._hazard_name in model.methods:
            methods |= dict.fromkeys(self._replaced, "pmm")
        return ImputationModel(tuple(words.get(name, name) for name in model.variables), methods)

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
        return np.unique([table[name].values for name in self._strata], axis=1, return_inverse=True)[1].ravel()

    def _rows_by_stratum(self, table: Table) -> Iterator[Ints]:
        codes = self._stratum_codes(table)
        for code in range(codes.max() + 1):
            yield np.flatnonzero(codes == code)

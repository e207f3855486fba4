"""The chains of mice on one table."""

import numpy as np

from mami.arrays import Floats
from mami.impute.columns import filled
from mami.impute.mice.design import build_design
from mami.impute.mice.methods import METHODS, ChainState, Target
from mami.impute.mice.passive import dependants
from mami.impute.mice.settings import MicePlan
from mami.impute.regressions.predictors import select_predictors
from mami.impute.trace import TraceRecorder
from mami.inputs.table import Column, Table


class ChainSampler:
    """`dropped` has, by target, the design's columns that a fit left out; `saturated` the targets with too many."""

    def __init__(self, table: Table, plan: MicePlan, rng: np.random.Generator) -> None:
        self.design = build_design(table, plan)
        self.state = ChainState(design=self.design.start.copy(), rng=rng, donors=plan.donors, r_compat=plan.r_compat)
        self.dropped: dict[str, set[int]] = {}
        self.saturated: dict[str, None] = {}
        self._table = table
        self._plan = plan
        targets = self.design.targets
        self._values = {name: table[name].values.copy() for name in targets}
        self._passive = {name: formula for name, formula in plan.passive.items() if name in targets}
        self._visits = [targets[name] for name in plan.visits if name in targets]
        # R computes a passive column only at its own visit. We do so whenever one of its inputs changes.
        self._dependants: dict[str, list[str]] = {}
        if not plan.r_compat:
            self._visits = [target for target in self._visits if target.name not in self._passive]
            self._dependants = {name: dependants(name, self._passive) for name in targets}

    def chain(self, recorder: TraceRecorder | None) -> Table:
        """The table after the last sweep of a new chain."""
        targets = self.design.targets
        for name, target in targets.items():
            if name not in self._passive:
                self._write(
                    target, target.values[self.state.rng.integers(target.values.size, size=target.missing.size)]
                )
        for name in self._passive:
            self._compute(name)
        for _ in range(self._plan.maxit):
            for target in (*self.design.together, *self._visits):
                self._visit(target)
            if recorder is not None:
                recorder.add_sweep({name: self._imputed(name) for name in targets})
        return self._table | {name: self._completed(name) for name in targets}

    def _visit(self, target: Target) -> None:
        if target.name in self._passive:
            self._compute(target.name)
            return
        self._write(target, self._draw(target))
        for name in self._dependants.get(target.name, ()):
            self._compute(name)

    def _draw(self, target: Target) -> Floats:
        state = self.state
        if target.is_constant:
            return np.full(target.missing.size, target.values[0])
        predictors = select_predictors(state.design, target.columns, target.weights, self.design.floors, state.r_compat)
        if predictors.saturated:
            self.saturated[target.name] = None
        elif predictors.columns.size < target.columns.size - 1:
            dropped = set(target.columns[:-1].tolist()) - set(predictors.columns.tolist())
            self.dropped.setdefault(target.name, set()).update(dropped)
        return METHODS[self._plan.methods[target.name]].draw(target, predictors, state)

    def _compute(self, name: str) -> None:
        current = dict(self._table)
        for other, values in self._values.items():
            current[other] = Column(values, current[other].kind, current[other].levels)
        target = self.design.targets[name]
        self._write(target, self._passive[name].compute(current, target.missing))

    def _write(self, target: Target, values: Floats) -> None:
        self._values[target.name][target.missing] = values
        target.encoding.write(self.state.design, target.missing, values)

    def _imputed(self, name: str) -> Floats:
        return self._values[name][self.design.targets[name].missing]

    def _completed(self, name: str) -> Column:
        column = self._table[name]
        if name not in self._passive and METHODS[self._plan.methods[name]].gives_fractions:
            column = Column(column.values)
        return filled(column, self.design.targets[name].missing, self._imputed(name))

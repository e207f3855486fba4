"""mice with its settings checked, ready to impute the data or any resample of them."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from mami.arrays import Ints
from mami.impute.columns import is_incomplete
from mami.impute.interface import Completion, Imputer, copies
from mami.impute.mice import notes
from mami.impute.mice.sampler import ChainSampler
from mami.impute.mice.settings import plan_mice
from mami.impute.trace import TraceRecorder, unsettled_notes
from mami.inputs.imputations import ImputationModel
from mami.inputs.table import Table


class MiceImputer(Imputer):
    """The original data decide which columns take part, so every resample has the same model.

    The notes do not speak of the `unnamed` columns, which are not the user's.
    """

    def __init__(self, original: Table, keywords: Mapping[str, Any], unnamed: Collection[str] = ()) -> None:
        self.plan = plan_mice(keywords, original)
        self.recipe = self.plan.recipe(list(original))
        used = {name for target, predictors in self.plan.predictors.items() for name in (target, *predictors)}
        self.model = ImputationModel(tuple(name for name in original if name in used), self.plan.methods)
        self.inputs = frozenset(name for formula in self.plan.passive.values() for name in formula.inputs)
        self._unnamed = unnamed

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        plan = self.plan
        if not any(is_incomplete(table[name]) for name in plan.methods):
            return Completion(
                copies(table, m), (*notes.plan_notes(plan, self._unnamed), *notes.still_missing_notes(table))
            )
        sampler = ChainSampler(table, plan, rng)
        if not diagnose:
            return Completion([sampler.chain(None) for _ in range(m)])
        recorder = TraceRecorder()
        tables = [sampler.chain(recorder) for _ in range(m)]
        trace = recorder.trace(chains=m)
        return Completion(
            tables=tables,
            notes=(
                *notes.plan_notes(plan, self._unnamed),
                *notes.quirk_notes(plan, table),
                *notes.sampler_notes(sampler, self._unnamed),
                *unsettled_notes(trace, "maxit"),
                *notes.still_missing_notes(tables[0]),
            ),
            r_differences=notes.differences(plan, sampler),
            trace=trace,
        )

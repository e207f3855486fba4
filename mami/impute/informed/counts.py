"""A normal draw is no count. Such columns are drawn once more, by predictive mean matching."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mami.arrays import Ints
from mami.impute.columns import is_incomplete
from mami.impute.interface import Completion, Imputer
from mami.impute.mice.imputer import MiceImputer
from mami.inputs.table import Table


class MatchingImputer(Imputer):
    """Redraws the columns in `names`, given the `predictors` as `inner` has completed them."""

    def __init__(self, inner: Imputer, original: Table, names: Sequence[str], predictors: Sequence[str]) -> None:
        self._inner = inner
        self._names = names
        self.model = inner.model._replace(methods={**inner.model.methods, **dict.fromkeys(names, "pmm")})
        methods = dict.fromkeys(original, "") | dict.fromkeys(names, "pmm")
        settings = {"method": methods, "predictorMatrix": dict.fromkeys(original, predictors), "maxit": 1}
        self._matcher = MiceImputer(original, settings)

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        completion = self._inner.run(table, rows, m, rng, diagnose)
        again = {name: table[name] for name in self._names if is_incomplete(table[name])}
        tables = [self._matcher(completed | again, rows, 1, rng)[0] for completed in completion.tables]
        return replace(completion, tables=tables)

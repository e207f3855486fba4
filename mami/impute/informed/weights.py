"""Weights that were given as a vector reach an imputer as their column would."""

from dataclasses import replace

import numpy as np

from mami.arrays import Ints
from mami.impute.interface import Completion, Imputer
from mami.inputs.table import Table, take_rows


class WithWeights(Imputer):
    """`inner` was prepared on the original data and the `weights`, which are no column of them."""

    def __init__(self, inner: Imputer, weights: Table) -> None:
        self.model = inner.model
        self.known_terms = inner.known_terms
        self._inner = inner
        self._weights = weights

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        completion = self._inner.run(table | take_rows(self._weights, rows), rows, m, rng, diagnose)
        return replace(completion, tables=[{name: one[name] for name in table} for one in completion.tables])

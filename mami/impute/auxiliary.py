"""Keeps a column outside the model from failing a bootstrap replicate."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mami.arrays import Ints
from mami.errors import MamiError
from mami.impute.columns import is_incomplete, missing_count, observed
from mami.impute.interface import Completion, Imputer
from mami.inputs.table import Column, Table, row_count


class AuxiliaryGuard(Imputer):
    """A resample may hold too little of an auxiliary column to impute it. It is then imputed without that column."""

    def __init__(self, inner: Imputer, original: Table, analysed: Collection[str]) -> None:
        self._inner = inner
        needed = {*analysed, *inner.inputs}
        auxiliary = [name for name in original if name not in needed and is_incomplete(original[name])]
        # Every imputer passes over a column that a resample has made constant.
        self._constants = {name: observed(original[name])[0] for name in auxiliary if observed(original[name]).size}

    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        missing = {name: missing_count(table[name]) for name in self._constants}
        sparsest_first = sorted((name for name in missing if missing[name]), key=missing.__getitem__, reverse=True)
        empty = sum(count == row_count(table) for count in missing.values())
        errors = []
        for count in range(empty, len(sparsest_first) + 1):
            try:
                return self._without(sparsest_first[:count], table, rows, m, rng, diagnose)
            except MamiError as error:
                errors.append(error)
        raise errors[-1]

    def _without(
        self, names: Sequence[str], table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool
    ) -> Completion:
        constant = {
            name: Column(np.full(rows.size, self._constants[name]), table[name].kind, table[name].levels)
            for name in names
        }
        completion = self._inner.run(table | constant, rows, m, rng, diagnose)
        untouched = {name: table[name] for name in names}
        return replace(completion, tables=[completed | untouched for completed in completion.tables])

"""The frozen specification of an analysis, and the one function that runs it on completed data."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mami.design.coding import Coding
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.inference.competing import with_competing_causes
from mami.inputs.table import Table
from mami.methods.method import Estimates, Method


@dataclass(frozen=True, eq=False)
class Analysis:
    coding: Coding
    method: Method
    seed: int

    def stream(self, replicate: int | None = None) -> np.random.Generator:
        """One random stream for the point estimate and one for each replicate, whoever runs it."""
        key = (0,) if replicate is None else (1, replicate)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def run(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        """The point estimate and every bootstrap replicate come from here."""
        _keep_freed_memory()
        estimates = self.method.estimate_all(designs, rng, replicate, ncores)
        return with_competing_causes(self.method, designs, estimates, rng, replicate, ncores)


def designs_of(coding: Coding, tables: Sequence[Table]) -> list[Design]:
    """Every imputation's design; an error names the imputation."""
    designs: list[Design] = []
    try:
        designs.extend(coding.designs(tables))
    except MamiError as error:
        if len(tables) == 1:
            raise
        raise MamiError(f"In imputation {len(designs) + 1}: {error}") from None
    return designs


@functools.cache
def _keep_freed_memory() -> None:
    """glibc returns freed memory to the system above twice the largest block yet freed (see mallopt(3)).

    Without this untouched block, each replicate faults its pages in anew, which slows two threads by a tenth.
    """
    np.empty(30 * 2**20, dtype=np.uint8)

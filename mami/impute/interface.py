"""What every imputer is: prepared once on the original data, then run on them or on any resample."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mami.arrays import Ints
from mami.inputs.imputations import ImputationModel, Recipe, Trace
from mami.inputs.table import Table

COMPATIBLE = "(model)"  # among the known terms of an imputer that draws from the analysis model itself


@dataclass(frozen=True, eq=False)
class Completion:
    """The completed tables of one run, with what their user should know."""

    tables: list[Table]
    notes: tuple[str, ...] = ()
    r_differences: tuple[str, ...] = ()
    trace: Trace | None = None


class Imputer(ABC):
    """It can be pickled, and called from several threads at once. A breakdown raises `MamiError`.

    Attributes
    ----------
    recipe
        The settings that prepare it again, if they are plain data.
    model
        What it imputes from and how, for reports.
    known_terms
        The analysis model's products and curves that it allows for, as `informed.curves.term_key` writes them.
    inputs
        The columns from which it computes others.
    """

    recipe: Recipe | None = None
    model: ImputationModel = ImputationModel()
    known_terms: frozenset[str] = frozenset()
    inputs: frozenset[str] = frozenset()

    @abstractmethod
    def run(self, table: Table, rows: Ints, m: int, rng: np.random.Generator, diagnose: bool) -> Completion:
        """Complete `table`, which holds the `rows` of the original data, m times.

        The results have its columns, kinds and codes, except that integers may become real, and they share its
        complete columns. Without `diagnose` only the tables are wanted; they must not depend on it.
        """

    def __call__(self, table: Table, rows: Ints, m: int, rng: np.random.Generator) -> list[Table]:
        return self.run(table, rows, m, rng, diagnose=False).tables


def copies(table: Table, m: int) -> list[Table]:
    """The imputations of a table in which nothing is to be imputed."""
    return [dict(table) for _ in range(m)]

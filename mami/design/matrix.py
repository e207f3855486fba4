"""One data set as the arrays that the methods work on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.terms import FullModel


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns of the design matrix, which every imputation, resample and prediction shares.

    `term_of` gives each column's position in `model.terms`; the intercept comes first and has -1.
    `spare_columns` are aliased in the full model by design: only candidates that lack some other term use them.
    """

    model: FullModel
    labels: tuple[str, ...]
    term_labels: tuple[str, ...]
    term_of: Ints
    spare_columns: tuple[int, ...] = ()

    @cached_property
    def spare(self) -> Flags:
        """`spare_columns`, as a flag for each column."""
        return np.isin(np.arange(len(self.labels)), self.spare_columns)

    @property
    def outcome_count(self) -> int:
        return len(self.model.outcomes) if self.model.family == "gaussian" else 1

    @cached_property
    def coefficient_terms(self) -> Ints:
        """The term of each coefficient. Several outcomes repeat the columns, one outcome after another."""
        return np.tile(self.term_of, self.outcome_count)


@dataclass(frozen=True, eq=False)
class Design:
    """The rows of positive weight of one complete data set, on their original scale.

    Attributes
    ----------
    x : (columns, rows)
        One contiguous array a column, the intercept's ones first if there is one.
    outcomes : (outcomes, rows)
        For Cox, time and event (0 or 1).
    weights, offset : (rows,)
        Ones and zeros where the model has none.
    strata, groups : (rows,) or None
        Codes from 0; groups are numbered in order of first appearance.
    """

    layout: Layout
    x: Floats
    outcomes: Floats
    weights: Floats
    offset: Floats
    strata: Ints | None = None
    groups: Ints | None = None

    @property
    def family(self) -> str:
        return self.layout.model.family

    @property
    def intercept(self) -> bool:
        return self.layout.model.intercept

    @property
    def y(self) -> Floats:
        """The outcome; for Cox, the time."""
        return self.outcomes[0]

    @property
    def event(self) -> Floats:
        return self.outcomes[1]

    @property
    def n(self) -> int:
        return self.x.shape[1]

    def take(self, rows: Ints | Flags) -> "Design":
        """Some of the rows, or a resample of them."""
        index = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(
            self,
            x=self.x.take(index, axis=1),
            outcomes=self.outcomes.take(index, axis=1),
            weights=self.weights[index],
            offset=self.offset[index],
            strata=None if self.strata is None else self.strata[index],
            groups=None if self.groups is None else codes_by_appearance(self.groups[index]),
        )


def codes_by_appearance(values: Floats | Ints) -> Ints:
    _, first, codes = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes]

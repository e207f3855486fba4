"""What a method of mice is given when it redraws one column."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.regressions.encoding import Encoding


@dataclass(frozen=True)
class Target:
    """A variable to impute: the rows that its model is fitted on, and those that it fills."""

    name: str
    encoding: Encoding
    columns: Ints  # of the design: the intercept, the predictors and the variable itself
    fitted: Ints
    weights: Floats  # 1 on the fitted rows, else 0
    values: Floats  # on the fitted rows
    missing: Ints
    known: Ints  # the rows in which all predictors have a value

    @cached_property
    def is_constant(self) -> bool:
        return bool(self.values.min() == self.values.max())

    @cached_property
    def levels(self) -> Floats:
        return np.unique(self.values)

    @cached_property
    def classes(self) -> Ints:
        """The values as positions in `levels`."""
        return self.levels.searchsorted(self.values)


@dataclass(frozen=True)
class ChainState:
    """What the visits of one run share."""

    design: Floats  # with the latest draws
    rng: np.random.Generator
    donors: int
    r_compat: bool
    starts: dict[tuple[str, str, bytes], Floats] = field(default_factory=dict)  # each model's last fit
    not_ordinal: set[str] = field(default_factory=set)  # the columns for which "polr" did not converge

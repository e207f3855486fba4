"""A family's outcome: its named roles, how they are written and coded, and which values they take."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.errors import MamiError, counted, listing

OutcomeKind = Literal["continuous", "binary", "count", "ordered", "nominal", "survival"]
IF_IMPUTED = "If it was imputed, impute it as a category."
_EXAMPLES = 3


@dataclass(frozen=True)
class Form:
    """One way to give the outcome: a column for each role, in a formula inside `function()`.

    If it `repeats`, it takes two or more columns in its one role, and each has coefficients of its own.
    """

    roles: tuple[str, ...]
    function: str | None = None
    repeats: bool = False
    only_in_formula: bool = False

    def takes(self, count: int) -> bool:
        if self.repeats:
            return count > 1
        return count == len(self.roles)

    def __str__(self) -> str:
        if self.function is None:
            return f"one {self.roles[0]}"
        if self.repeats:
            return f"{self.function}() of several {self.roles[0]}s"
        return f"{self.function}({', '.join(self.roles)})"


@dataclass(frozen=True, kw_only=True)
class DistinctValues:
    """The distinct values of a column as they print, in order, with the call's `cause=` and `censored=`."""

    name: str
    labels: tuple[str, ...]
    is_factor: bool
    is_ordered: bool
    cause: str | None = None
    censored: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class OutcomeColumns:
    """The outcome's columns in the order of their form, (columns, rows), with any levels coded from 0.

    `row_numbers` count from 1 in the user's data. `groups` are the codes of `id` where that names persons.
    """

    family: str
    names: tuple[str, ...]
    values: Floats
    row_numbers: Ints
    groups: Ints | None = None
    group_name: str | None = None
    strata: Ints | None = None
    levels: tuple[str, ...] = ()
    periods: tuple[tuple[float, float], ...] = ()

    def require(self, index: int, valid: Flags, needs: str, advice: str) -> None:
        """Refuse a column unless all its values are valid."""
        if valid.all():
            return
        examples = listing(f"{value + 0:.15g}" for value in np.unique(self.values[index][~valid])[:_EXAMPLES])
        raise MamiError(
            f"model={self.family!r} needs {needs}, but {self.names[index]!r} has other values "
            f"in {counted(int((~valid).sum()), 'row')}, such as {examples}, "
            f"first in row {self.row_numbers[~valid][0]}. {advice}"
        )

    def require_counts(self, index: int, advice: str) -> None:
        values = self.values[index]
        self.require(index, (values >= 0) & (values == np.round(values)), "counts", advice)

    def require_variation(self, index: int) -> None:
        values = self.values[index]
        if values.min() == values.max():
            raise MamiError(f"The outcome {self.names[index]!r} is {values[0] + 0:g} in every row. It must vary.")


def _as_written(values: Floats) -> Floats:
    return values


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What a family takes as its outcome.

    Attributes
    ----------
    forms
        The first is the usual one.
    check_values
        Refuses finite values that the family cannot have produced, and outcomes that say nothing.
    coded_role
        The role that may hold categories.
    levels
        For that role: the labels that are coded 0, 1, ..., or None if its numbers are to be used as they are.
    arrange
        From the columns as written, (columns, rows), to a design's `outcomes`.
    by_level
        Each level but the first has coefficients of its own.
    """

    kind: OutcomeKind
    forms: tuple[Form, ...]
    check_values: Callable[[OutcomeColumns], None]
    coded_role: str | None = None
    levels: Callable[[DistinctValues], tuple[str, ...] | None] | None = None
    arrange: Callable[[Floats], Floats] = _as_written
    by_level: bool = False

    def form(self, count: int) -> Form | None:
        """The form with this many columns."""
        return next((form for form in self.forms if form.takes(count)), None)

    def coded_position(self, count: int) -> int | None:
        """Which of this many columns may hold categories."""
        form = self.form(count)
        if form is None or self.coded_role not in form.roles:
            return None
        return form.roles.index(self.coded_role)

    def check(self, written: OutcomeColumns) -> None:
        for index, values in enumerate(written.values):
            written.require(index, np.isfinite(values), "finite outcomes", "Correct or remove those rows.")
        self.check_values(written)


def two_levels(seen: DistinctValues) -> tuple[str, ...] | None:
    """As in R, a factor's second level is the event."""
    if not seen.is_factor:
        return None
    if len(seen.labels) != 2:
        raise MamiError(
            f"The event {seen.name!r} needs two levels, but has {len(seen.labels)}: {listing(seen.labels)}. "
            "Recode it as 0 and 1. For more levels use model='ordinal' or 'multinomial'; for competing events, cause=."
        )
    return seen.labels


def _check_counts(written: OutcomeColumns) -> None:
    written.require_counts(0, "For a rate, give the count and an offset. If it was imputed, use imputer='mice'.")
    if not written.values.any():
        written.require_variation(0)


COUNTS = Outcome(kind="count", forms=(Form(("count",)),), check_values=_check_counts)

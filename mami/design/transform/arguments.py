"""What a transformation is given, and what it may return."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.design.expression import Call, Constant, Expression, deparse
from mami.errors import MamiError, counted
from mami.inputs.table import Column, level_label

# What transformations took from the training rows (centres, knots, orders of levels), by the text of the call.
Learned = dict[str, list[float] | list[str]]


@dataclass(frozen=True, eq=False)
class Basis(Column):
    """Several columns that make one variable: `values` is (columns, rows), and `suffixes` end their labels.

    A spline also has `curve`, one column fewer, which together with the straight line spans the same functions.
    """

    suffixes: tuple[str, ...] = ()
    curve: Floats | None = None


class Context(Protocol):
    """The evaluator, as a transformation sees it."""

    learned: Learned
    copies: int
    lenient: bool
    open_ended: bool
    previous_rows: Ints | None

    def column(self, expression: Expression) -> Column: ...

    def numbers(self, expression: Expression) -> Floats: ...

    def constants(self, expression: Expression) -> list[float | str | bool]: ...


class Arguments:
    """A call's arguments, matched to its parameters as in R: by name, then by position.

    The parameter "..." takes the remaining positional arguments, which are kept in `rest`.
    """

    def __init__(self, call: Call, parameters: Sequence[str], source: Context) -> None:
        self.call = call
        self.source = source
        self.parameters = parameters
        self.given = dict(call.keywords)
        if len(self.given) < len(call.keywords):
            raise self.error("an argument is given twice. Give it once.")
        for name in self.given:
            if name not in parameters:
                raise self.error(f"the argument {name!r} is not supported. {self._usage()}")
        self.rest = list(call.arguments)
        for name in parameters:
            if name == "...":
                return
            if self.rest and name not in self.given:
                self.given[name] = self.rest.pop(0)
        if self.rest:
            raise self.error(f"it has too many arguments. {self._usage()}")

    def __contains__(self, name: str) -> bool:
        return name in self.given

    def __getitem__(self, name: str) -> Expression:
        if name not in self.given:
            raise self.error(f"the argument {name!r} is missing. {self._usage()}")
        return self.given[name]

    def _usage(self) -> str:
        return f"Write {self.call.function}({', '.join(self.parameters)})."

    def error(self, problem: str) -> MamiError:
        return MamiError(f"{deparse(self.call)[:200]} cannot be computed: {problem}")

    def column(self, name: str) -> Column:
        """One column, of numbers or categories."""
        return self.single_column(self[name])

    def single_column(self, expression: Expression) -> Column:
        column = self.source.column(expression)
        if isinstance(column, Basis):
            raise self.error(f"{deparse(expression)} has several columns. Use it as a term of its own.")
        return column

    def numbers(self, name: str) -> Floats:
        return self.source.numbers(self[name])

    def constant_numbers(self, name: str) -> Floats:
        """An argument such as `c(20, 40)`."""
        values = self.source.constants(self[name])
        if not all(isinstance(value, float) and not np.isnan(value) for value in values):
            raise self.error(f"{name} must hold numbers, as in c(20, 40).")
        return np.array(values, dtype=float)

    def labels(self, name: str) -> list[str]:
        """An argument that names levels, as R prints them."""
        return [level_label(value) for value in self.source.constants(self[name])]

    def whole(self, name: str, least: int, most: int, default: int | None = None) -> int:
        if default is not None and name not in self:
            return default
        values = self.source.constants(self[name])
        if len(values) != 1 or not isinstance(values[0], float) or values[0] not in range(least, most + 1):
            raise self.error(f"{name} must be a whole number from {least} to {most}.")
        return int(values[0])

    def is_flag(self, name: str) -> bool:
        value = self.given.get(name)
        return isinstance(value, Constant) and isinstance(value.value, bool)

    def flag(self, name: str, default: bool) -> bool:
        if name not in self:
            return default
        if not self.is_flag(name):
            raise self.error(f"{name} must be TRUE or FALSE.")
        return self[name] == Constant(True)

    def is_learned(self) -> bool:
        """Whether these are new rows or a resample, which need not hold every level."""
        return deparse(self.call) in self.source.learned

    def learn(self, compute: Callable[[], Iterable[float]]) -> list[float]:
        """Numbers that the training rows fix for all later ones."""
        key = deparse(self.call)
        if key not in self.source.learned:
            self.source.learned[key] = [float(value) for value in compute()]
        return cast("list[float]", self.source.learned[key])

    def learn_labels(self, labels: Iterable[str]) -> list[str]:
        """The levels of the training rows, in their order."""
        return cast("list[str]", self.source.learned.setdefault(deparse(self.call), list(labels)))

    def observed_by_imputation(self, values: Floats) -> list[Floats]:
        """The values from which knots, centres and quantiles are found. The training rows stack the imputations.

        A person's value counts once for as long as it stays the same, so that splitting follow-up changes nothing.
        """
        parts = np.split(values, self.source.copies)
        previous = self.source.previous_rows
        if previous is not None:
            parts = [part[(previous < 0) | (part != part[previous])] for part in parts]
        parts = [part[~np.isnan(part)] for part in parts]
        if not all(len(part) and np.isfinite(part).all() for part in parts):
            raise self.error("its values are infinite, or all missing. Correct them.")
        return parts

    def describe_rows(self, rows: Flags) -> str:
        in_any_imputation = np.flatnonzero(rows.reshape(self.source.copies, -1).any(axis=0))
        return f"{counted(len(in_any_imputation), 'row')}, first in row {in_any_imputation[0] + 1}"

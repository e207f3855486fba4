"""The scales on which Amelia models a variable, each with its way back from a normal draw."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.columns import indicators

_LARGEST_EXPONENT = 700.0
Interval = tuple[float, float]
UNBOUNDED: Interval = (-math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Scale:
    """A variable as it is. `role` is the argument of `amelia` that asks for the scale."""

    role: ClassVar[str] = ""
    is_continuous: ClassVar[bool] = True

    def forward(self, x: Any) -> Any:
        """Values on the working scale; infinite at the ends of the support."""
        return x

    def back(self, y: Floats) -> Floats:
        return y

    def slope(self, x: float) -> float:
        """The derivative of `forward`, inside the support."""
        return 1.0

    def support(self) -> Interval:
        """The values that a draw can reach."""
        return UNBOUNDED

    def present(self, values: Floats) -> Floats:
        """The levels that occur among these values, if the scale has levels."""
        return np.empty(0)

    def encode(self, values: Floats, present: Floats) -> list[Floats]:
        """The variable's columns in the working matrix."""
        return [self.forward(values)]

    def decode(self, drawn: Floats, present: Floats, bound: Interval, rng: np.random.Generator) -> Floats:
        """The imputed values, from normal draws of those columns: (columns, cells)."""
        values = self.back(drawn[0])
        if bound == UNBOUNDED:
            return values
        return np.clip(values, *bound)


@dataclass(frozen=True, eq=False)
class Logarithm(Scale):
    """ln(x + shift). R leaves an `excess` of 1 on the way back."""

    role: ClassVar[str] = "logs"
    shift: float
    excess: float

    def forward(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(x + self.shift)

    def back(self, y: Floats) -> Floats:
        return np.exp(np.minimum(y, _LARGEST_EXPONENT)) - (self.shift - self.excess)

    def slope(self, x: float) -> float:
        return 1 / (x + self.shift)

    def support(self) -> Interval:
        return 0.0 - self.shift, math.inf


class SquareRoot(Scale):
    role: ClassVar[str] = "sqrts"

    def forward(self, x: Any) -> Any:
        return np.sqrt(x)

    def back(self, y: Floats) -> Floats:
        return y * y

    def slope(self, x: float) -> float:
        return 0.5 / math.sqrt(x)

    def support(self) -> Interval:
        return 0.0, math.inf


class Logit(Scale):
    role: ClassVar[str] = "lgstc"

    def forward(self, x: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(x) - np.log1p(-x)

    def back(self, y: Floats) -> Floats:
        return np.exp(-np.logaddexp(0.0, -y))

    def slope(self, x: float) -> float:
        return 1 / (x * (1 - x))

    def support(self) -> Interval:
        return 0.0, 1.0


@dataclass(frozen=True, eq=False)
class Nominal(Scale):
    """An indicator for each of the `values` but the first; they are in order of first appearance."""

    role: ClassVar[str] = "noms"
    is_continuous: ClassVar[bool] = False
    values: Floats

    def present(self, values: Floats) -> Floats:
        return np.array([value for value in self.values if (values == value).any()])

    def encode(self, values: Floats, present: Floats) -> list[Floats]:
        return indicators(values, present[1:])

    def decode(self, drawn: Floats, present: Floats, bound: Interval, rng: np.random.Generator) -> Floats:
        return present[draw_nominal(drawn, rng)]


@dataclass(frozen=True, eq=False)
class Ordinal(Scale):
    """The sorted observed `values`, modelled at their `steps`. With `any_step`, as in R, others can be drawn too."""

    role: ClassVar[str] = "ords"
    is_continuous: ClassVar[bool] = False
    values: Floats
    steps: Floats
    any_step: bool

    def forward(self, x: Any) -> Any:
        beyond = x - np.clip(x, self.values[0], self.values[-1])
        return np.interp(x, self.values, self.steps) + beyond

    def present(self, values: Floats) -> Floats:
        return np.unique(values[~np.isnan(values)])

    def decode(self, drawn: Floats, present: Floats, bound: Interval, rng: np.random.Generator) -> Floats:
        lowest, highest = self.forward(present[[0, -1]])
        share = np.clip((drawn[0] - lowest) / max(highest - lowest, 1.0), 0.0, 1.0)
        steps = lowest + rng.binomial(int(highest - lowest), share)
        if self.any_step:
            return steps
        allowed = present[(present >= bound[0]) & (present <= bound[1])]
        if allowed.size == 0:
            return np.clip(np.full(steps.size, present[0]), *bound)
        places = np.interp(steps, self.forward(allowed), np.arange(allowed.size))
        if (places % 1 > 0).any():  # between two observed values, choose one so that the mean is kept
            places += rng.random(places.size)
        return allowed[np.minimum(places.astype(np.int64), allowed.size - 1)]


def draw_nominal(drawn: Floats, rng: np.random.Generator) -> Ints:
    """One level for each cell of the drawn indicators (levels - 1, cells); level 0 is the one without an indicator."""
    if len(drawn) == 0:
        return np.zeros(drawn.shape[1], dtype=np.int64)
    cumulative = np.cumsum(np.clip(drawn, 0.0, 1.0), axis=0)
    uniform = rng.random(drawn.shape[1]) * np.maximum(cumulative[-1], 1.0)
    return (np.count_nonzero(cumulative <= uniform, axis=0) + 1) % (len(drawn) + 1)

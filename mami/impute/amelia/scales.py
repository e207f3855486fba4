"""The scales on which Amelia models a variable, and the ways back from a normal draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mami.arrays import Floats, Ints


@dataclass(frozen=True)
class Scale:
    """`role` is the argument of `amelia` that names the variable, or "" for none.

    `floor` is the least that a logged variable can be. `values` are a nominal one's, in order of first appearance.
    """

    role: str = ""
    floor: float = 0.0
    values: tuple[float, ...] = ()

    def forward(self, x: Floats) -> Floats:
        """Data on the working scale."""
        return np.log1p(x - self.floor) if self.role == "logs" else self.target(x)

    def back(self, y: Floats) -> Floats:
        """Draws on the variable's own scale. As in R, the 1 added before the logarithm stays on."""
        if self.role == "logs":
            return np.exp(np.minimum(y, 700.0)) + self.floor
        if self.role == "lgstc":
            return np.exp(-np.logaddexp(0.0, -y))
        return y * y if self.role == "sqrts" else y

    def support(self) -> tuple[float, float]:
        """The values that `back` can reach."""
        known = {"logs": (self.floor, np.inf), "sqrts": (0.0, np.inf), "lgstc": (0.0, 1.0)}
        return known.get(self.role, (-np.inf, np.inf))

    def target(self, x: Any) -> Any:
        """The draw that `back` turns into x; infinite at the ends of the support."""
        with np.errstate(divide="ignore"):
            if self.role == "logs":
                return np.log(x - self.floor)
            if self.role == "lgstc":
                return np.log(x) - np.log1p(-x)
        return np.sqrt(x) if self.role == "sqrts" else x

    def stretch(self, x: float) -> float:
        """The derivative of `target`, inside the support."""
        if self.role == "logs":
            return 1 / (x - self.floor)
        if self.role == "lgstc":
            return 1 / (x * (1 - x))
        return 0.5 / float(np.sqrt(x)) if self.role == "sqrts" else 1.0


def draw_nominal(indicators: Floats, rng: np.random.Generator) -> Ints:
    """One level for each column of drawn `indicators` (levels - 1, cells); level 0 is the one without an indicator."""
    cumulative = np.cumsum(np.clip(indicators, 0.0, 1.0), axis=0)
    uniform = rng.random(indicators.shape[1]) * np.maximum(cumulative[-1], 1.0)
    return (np.count_nonzero(cumulative <= uniform, axis=0) + 1) % (len(indicators) + 1)


def draw_ordinal(y: Floats, lowest: float, highest: float, rng: np.random.Generator) -> Floats:
    """A binomial count over the observed range, whose mean is the normal draw."""
    share = np.clip((y - lowest) / max(highest - lowest, 1.0), 0.0, 1.0)
    return lowest + rng.binomial(int(highest - lowest), share).astype(np.float64)

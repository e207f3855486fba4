"""Arguments that hold several constants, such as knots and levels: `c()`, `1:3`, `seq()`, `quantile()`, `range()`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mami.design.transform.arguments import Arguments

Constants = Sequence[float | str | bool]
_MOST_VALUES = 10_000
_ROUNDING = 1e-10  # lets seq(0, 1, 0.1) reach 1


@dataclass(frozen=True)
class Vector:
    compute: Callable[[Arguments], Constants]
    parameters: tuple[str, ...]


def _combined(arguments: Arguments) -> Constants:
    return [value for part in arguments.rest for value in arguments.source.constants(part)]


def _number(arguments: Arguments, name: str) -> float:
    values = arguments.constant_numbers(name)
    if len(values) != 1 or not np.isfinite(values[0]):
        raise arguments.error(f"{name} must be one finite number.")
    return float(values[0])


def _sequence(arguments: Arguments) -> Constants:
    start = _number(arguments, "from")
    end = _number(arguments, "to")
    step = float(np.copysign(1.0, end - start))
    if "by" in arguments:
        step = _number(arguments, "by")
    if step == 0 or not 0 <= (end - start) / step < _MOST_VALUES:
        raise arguments.error(f"it must reach its end in fewer than {_MOST_VALUES:,} steps.")
    return [start + step * index for index in range(int((end - start) / step + _ROUNDING) + 1)]


def _quantiles(arguments: Arguments) -> Constants:
    """The mean over the imputations; but the extremes are those of all, so that they can be outer breaks."""
    shares = np.linspace(0, 1, 5)
    if "probs" in arguments:
        shares = arguments.constant_numbers("probs")
    if ((shares < 0) | (shares > 1)).any():
        raise arguments.error("probs must lie between 0 and 1.")

    def compute() -> list[float]:
        parts = arguments.observed_by_imputation(arguments.numbers("x"))
        found = np.array([np.quantile(part, shares) for part in parts])
        # Rounding in the mean of equal numbers must not move a break past the rows that lie on it.
        means = np.clip(found.mean(axis=0), found.min(axis=0), found.max(axis=0))
        return list(np.select([shares == 0, shares == 1], [found.min(axis=0), found.max(axis=0)], means))

    return arguments.learn(compute)


def _range(arguments: Arguments) -> Constants:
    def compute() -> list[float]:
        observed = np.concatenate(arguments.observed_by_imputation(arguments.numbers("x")))
        return [observed.min(), observed.max()]

    return arguments.learn(compute)


VECTORS = {
    "(": Vector(_combined, ("...",)),
    ":": Vector(_sequence, ("from", "to")),
    "c": Vector(_combined, ("...",)),
    "quantile": Vector(_quantiles, ("x", "probs", "na.rm")),
    "range": Vector(_range, ("x", "na.rm")),
    "seq": Vector(_sequence, ("from", "to", "by")),
}

"""A set of the best models (Burnham and Anderson 2002), as the log weight that its members must reach."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mami.arrays import Floats
from mami.checks import number
from mami.errors import MamiError

_TIED = 1e-9  # log weights this close are equal but for rounding
_LEAST_REACH = 1e-6  # the best candidate stays in, although two walks fit it to different last digits


@dataclass(frozen=True)
class ModelSet:
    """The candidates whose criterion is less than `delta` above the best, or the fewest with the weight `level`."""

    delta: float | None = None
    level: float | None = None

    def floor(self, log_weights: Floats, shares: Floats) -> float:
        """A log weight between the set's lightest candidate and the next. Tied candidates enter together.

        `shares` are those of the whole weight. For `delta`, the best candidate alone will do.
        """
        if self.level is None:
            assert self.delta is not None
            return log_weights.max(initial=-math.inf) - max(self.delta / 2 - _TIED, _LEAST_REACH)
        order = np.argsort(-log_weights)
        count = np.searchsorted(np.cumsum(shares[order]), self.level) + 1
        ranked = log_weights[order]
        if count >= len(ranked):
            return -math.inf
        lightest = ranked[count - 1]
        following = ranked[ranked < lightest - _TIED].max(initial=-math.inf)
        return float(lightest + max(following, lightest - 1)) / 2


def model_set(options: Mapping[str, Any]) -> ModelSet | None:
    """Read `delta` and `confidence_set`; None if all candidates are averaged."""
    delta = options["delta"]
    level = options["confidence_set"]
    if delta is not None and level is not None:
        raise MamiError(
            "delta and confidence_set each define the set of models. Keep one: delta=2 for those within 2 of the "
            "best, or confidence_set=0.95 for the fewest that hold 95% of the weight."
        )
    if delta is not None and number("delta", delta, 0, math.inf, "(]") < math.inf:
        return ModelSet(delta=float(delta))
    if level is not None and number("confidence_set", level, 0, 1, "(]") < 1:
        return ModelSet(level=float(level))
    return None

"""A smooth calibration curve: the local linear regression of the observed on the predicted (Cleveland 1979)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.families.measures import Comparison
from mami.inference.pooling import Rules, pool_values

_POINTS = 60
_SPAN = (
    2 / 3
)  # the share of the rows that a line rests on; past so many rows it falls as n^(-1/5), and its bias with it
_ROWS_OF_SPAN = 300
_ENDS = (0.01, 0.99)  # beyond these quantiles a few rows would draw the curve
_FEWEST_VALUES = 11


def smooth_calibration(compared: Sequence[Comparison], people: Sequence[Floats], level: float) -> pd.DataFrame:
    """The curve of each imputation, pooled point by point; empty if the predictions take only a few values.

    `people` has how many each row stands for.
    """
    stacked = np.concatenate([one.predicted for one in compared])
    lowest, highest = np.quantile(stacked, _ENDS)
    grid = np.linspace(lowest, highest, _POINTS * (len(np.unique(stacked)) >= _FEWEST_VALUES))
    fits = [[_local_line(one, counts, point) for point in grid] for one, counts in zip(compared, people, strict=True)]
    values, variances = np.reshape(fits, (len(compared), len(grid), 2)).transpose(2, 0, 1)
    pooled = pool_values(values, variances, ~np.isnan(values), Rules(level))
    if compared[0].is_share:
        pooled = pooled.through(lambda share: np.clip(share, 0, 1))
    return pd.DataFrame(
        {"Predicted": grid, "Observed": pooled.estimate, "Lower CI": pooled.lower, "Upper CI": pooled.upper}
    )


def _local_line(compared: Comparison, people: Floats, point: float) -> tuple[float, float]:
    """The value at this point of the line with tricube weights on the nearest rows, and its sandwich variance."""
    distance = compared.predicted - point
    reach = np.quantile(np.abs(distance), _SPAN * min(1.0, _ROWS_OF_SPAN / len(distance)) ** 0.2)
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = compared.weights * np.maximum(1 - np.abs(distance / reach) ** 3, 0) ** 3
        weights /= weights.sum()
        centred = distance - weights @ distance
        by_slope = weights * centred / (weights @ centred**2)
        by_value = weights - (weights @ distance) * by_slope
    value = by_value @ compared.observed
    squares = (compared.observed - value - (by_slope @ compared.observed) * distance) ** 2
    if compared.is_share:  # the trials of one row scatter around its share
        squares += compared.observed * (1 - compared.observed)
    return float(value), float(by_value**2 @ (squares / people))

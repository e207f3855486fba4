"""The search for a random effect's variance, and sums over groups."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError
from mami.families.observations import Observations
from mami.numerics.compiled import inner_kernel

MOST_STEPS = 200
UNKNOWN = -1.0  # the lower end of a bracket that has none yet
# All relative to the variance plus the sampling variance of a group's effect.
_ACCURACY = 1e-10
_BLIND_STEP_UP = 9.0
_LONGEST_STEP_UP = 99.0
_LONGEST_STEP_DOWN = 0.75  # short steps down do not leap over a peak
_TINY = 1e-300


def groups_of(observed: Observations) -> Ints:
    """Each row's group. One group is refused."""
    assert observed.groups is not None
    if not observed.groups.any():
        raise MamiError(
            f"id: the rows to be fitted all have the same {observed.specification.group_name!r}, and a variance "
            "between groups needs at least two. Leave out id, or name the column that holds the groups."
        )
    return observed.groups


def refuse_single_rows(observed: Observations) -> None:
    if groups_of(observed).max() + 1 == observed.n:
        raise MamiError(
            f"id: each of the {observed.n:,} rows to be fitted has its own {observed.specification.group_name!r}, "
            "so variation between groups cannot be told from that within them. "
            "Leave out id, or name a column whose values repeat."
        )


def group_totals(values: Floats, groups: Ints) -> Floats:
    """(columns, rows) summed to (columns, groups)."""
    count = int(groups.max()) + 1
    return np.array([np.bincount(groups, row, count) for row in values], dtype=float).reshape(len(values), count)


def hat_trace(x: Floats, weights: Floats, groups: Ints, variance: float) -> float:
    """The trace of the matrix that takes the (working) outcome to the fit with its predicted random intercepts."""
    sizes = np.bincount(groups, weights)
    totals = group_totals(x * weights, groups)
    spread = 1 + variance * sizes
    centred = x - (totals * (variance / spread))[:, groups]
    within = (centred * weights) @ centred.T
    information = within + (totals * (variance / spread**2)) @ totals.T
    scale = np.sqrt(np.maximum(np.diag(information), _TINY))
    scales = np.outer(scale, scale)
    fixed = np.sum(np.linalg.pinv(information / scales, hermitian=True) * within / scales)
    return float(np.sum(1 - 1 / spread) + fixed)


@inner_kernel
def next_variance(
    variance: float, slope: float, curvature: float, error: float, low: float, high: float
) -> tuple[float, float, float]:
    """One safeguarded step to a maximum over variances >= 0: the next one, the same at the end, and the new bracket.

    `error` is the sampling variance of a typical group's effect. For equal normal groups, the slope times
    (variance + error)^2 is linear in the variance, so that is what Newton's method is applied to.
    """
    if slope > 0.0:
        low = variance
    else:
        high = variance
    total = variance + error
    bend = curvature + 2.0 * slope / total
    if bend < 0.0:
        step = -slope / bend
    elif slope > 0.0:
        step = _BLIND_STEP_UP * total
    else:
        step = -total
    accuracy = _ACCURACY * total
    if high == 0.0 or abs(step) <= accuracy or high - max(low, 0.0) <= accuracy:
        if low < 0.0 and variance <= accuracy:
            variance = 0.0
        return variance, low, high
    step = min(max(step, -_LONGEST_STEP_DOWN * total), _LONGEST_STEP_UP * total)
    proposal = max(variance + step, 0.0)
    if not low < proposal < high:
        proposal = math.sqrt((max(low, 0.0) + error) * (high + error)) - error
    return proposal, low, high

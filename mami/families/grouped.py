"""What the families with a random effect share: the search for its variance, and sums over groups."""

import math

import numba
import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.numerics.compiled import inner_kernel
from mami.numerics.likelihood import EVALUATE

# Types for the large kernels, which are called by address so that each is compiled only once.
DATA, COLUMNS, VECTOR, COUNT, _, MATRIX = EVALUATE.args
NUMBER = numba.float64

MOST_STEPS = 200
UNKNOWN = -1.0  # the lower end of a bracket that has none yet
_ACCURACY = 1e-10


def groups_of(design: Design) -> Ints:
    """Each row's group. One group is refused."""
    assert design.groups is not None
    if not design.groups.any():
        raise MamiError(
            f"id: the rows to be fitted all have the same {design.layout.model.group!r}, and a variance between "
            "groups needs at least two. Leave out id, or name the column that holds the groups."
        )
    return design.groups


def refuse_single_rows(design: Design) -> None:
    if groups_of(design).max() + 1 == design.n:
        raise MamiError(
            f"id: each of the {design.n:,} rows to be fitted has its own {design.layout.model.group!r}, so variation "
            "between groups cannot be told from that within them. Leave out id, or name a column whose values repeat."
        )


def group_totals(values: Floats, groups: Ints) -> Floats:
    """(columns, rows) summed to (columns, groups)."""
    count = int(groups.max()) + 1
    return np.array([np.bincount(groups, row, count) for row in values], dtype=float).reshape(len(values), count)


def hat_trace(x: Floats, weights: Floats, groups: Ints, variance: float) -> float:
    """The trace of the matrix that takes the (working) outcome to the fit with its predicted random intercepts."""
    sizes, totals = np.bincount(groups, weights), group_totals(x * weights, groups)
    spread = 1 + variance * sizes
    centred = x - (totals * (variance / spread))[:, groups]
    within = (centred * weights) @ centred.T
    information = within + (totals * (variance / spread**2)) @ totals.T
    scale = np.sqrt(np.maximum(np.diag(information), 1e-300))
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
    step = -slope / bend if bend < 0.0 else 9.0 * total if slope > 0.0 else -total
    if high == 0.0 or abs(step) <= _ACCURACY * total or high - max(low, 0.0) <= _ACCURACY * total:
        return 0.0 if low < 0.0 and variance <= _ACCURACY * total else variance, low, high
    # Short steps down do not leap over a peak.
    proposal = max(variance + min(max(step, -0.75 * total), 99.0 * total), 0.0)
    if not low < proposal < high:
        proposal = math.sqrt((max(low, 0.0) + error) * (high + error)) - error
    return proposal, low, high


@inner_kernel
def factorise(matrix: Floats, size: int, factor: Floats) -> bool:
    """Whether the leading block is positive definite; if so, `factor` gets L and D of its form L D L'."""
    for j in range(size):
        for a in range(j + 1):
            value = matrix[j, a]
            for b in range(a):
                value -= factor[j, b] * factor[a, b] * factor[b, b]
            factor[j, a] = value / factor[a, a] if a < j else value
        if not factor[j, j] > 1e-14 * abs(matrix[j, j]):
            return False
    return True

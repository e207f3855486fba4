"""The course of a chained imputer's chains, and whether they have settled."""

from collections.abc import Mapping

import numpy as np
from scipy.special import fdtrc

from mami.arrays import Floats
from mami.errors import listing
from mami.inputs.imputations import Trace

# A few short chains give a noisy R-hat, so a note needs both a large value and strong evidence.
_STUCK_R_HAT = 2.5
_CHANCE = 1e-6
_DRIFT_CHANCE = 1e-4
_LEAST_DRIFT = 2.0  # over the sweeps that count, in standard deviations of one sweep's mean
_LEAST_SWEEPS = 3


class TraceRecorder:
    """Give it every sweep of the first chain, then every sweep of the second, and so on."""

    def __init__(self) -> None:
        self._columns: tuple[str, ...] = ()
        self._means: list[list[float]] = []
        self._sds: list[list[float]] = []

    def add_sweep(self, imputed: Mapping[str, Floats]) -> None:
        """`imputed` holds the values in each column's missing cells."""
        self._columns = tuple(imputed)
        self._means.append([values.mean() for values in imputed.values()])
        self._sds.append([values.std(ddof=min(values.size - 1, 1)) for values in imputed.values()])

    def trace(self, chains: int) -> Trace | None:
        if not self._columns:
            return None
        shape = (len(self._columns), chains, -1)
        return Trace(
            columns=self._columns,
            means=np.transpose(self._means).reshape(shape),
            sds=np.transpose(self._sds).reshape(shape),
        )


def r_hat(course: Floats) -> float:
    """Gelman and Rubin's ratio for the second half of (chains, sweeps); near 1 if the chains have mixed.

    It is NaN without two chains, two sweeps in that half, or any variation.
    """
    half = _second_half(course)
    chains, sweeps = half.shape
    if chains < 2 or sweeps < 2 or np.ptp(half) == 0:
        return float("nan")
    within = half.var(axis=1, ddof=1).mean()
    between = half.mean(axis=1).var(ddof=1)
    with np.errstate(divide="ignore"):
        return float(np.sqrt((sweeps - 1) / sweeps + between / within))


def unsettled_notes(trace: Trace | None, argument: str) -> list[str]:
    """`argument` is the one that sets the number of sweeps."""
    if trace is None:
        return []
    names = [
        name
        for name, means, sds in zip(trace.columns, trace.means, trace.sds, strict=True)
        if sds.any() and (_sticks(means) or _drifts(means) or _drifts(sds))
    ]
    if not names:
        return []
    return [
        f"The chains of {listing(names)} stick or have not settled, so those imputations still depend on their start. "
        f"Raise {argument}, look at plot(kind='trace'), and leave out columns that are computed from others."
    ]


def _second_half(course: Floats) -> Floats:
    return course[:, course.shape[1] // 2 :]


def _sticks(course: Floats) -> bool:
    """Whether the chains stay apart, by an analysis of variance."""
    chains, sweeps = _second_half(course).shape
    ratio = r_hat(course)
    if sweeps < _LEAST_SWEEPS or not ratio > _STUCK_R_HAT:
        return False
    statistic = sweeps * ratio**2 - (sweeps - 1)
    return bool(fdtrc(chains - 1, chains * (sweeps - 1), statistic) < _CHANCE)


def _drifts(course: Floats) -> bool:
    """Whether the chains still move together in one direction, by a common slope."""
    half = _second_half(course)
    chains, sweeps = half.shape
    if chains < 2 or sweeps < _LEAST_SWEEPS:
        return False
    steps = np.arange(sweeps) - (sweeps - 1) / 2
    slope = (half @ steps).mean() / (steps @ steps)
    residuals = half - half.mean(axis=1, keepdims=True) - slope * steps
    df = chains * (sweeps - 1) - 1
    noise = np.sum(residuals**2) / df
    if not (noise > 0 and abs(slope) * (sweeps - 1) > _LEAST_DRIFT * np.sqrt(noise)):
        return False
    return bool(fdtrc(1, df, chains * (steps @ steps) * slope**2 / noise) < _DRIFT_CHANCE)

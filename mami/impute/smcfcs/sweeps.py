"""How many sweeps the data need. A chain forgets its start at about the rate of the missing information."""

import math

import numpy as np

from mami.arrays import Floats, Ints

FEWEST_SWEEPS = 10
MOST_SWEEPS = 50
_SHORTFALL = 0.03
_LITTLE = 1 / 8  # a share for which one sweep leaves a shortfall of under 5%, in the worst direction
_RENEWED = 0.7  # the share of the values that a sweep draws afresh
_DRIFT = 4.0  # standard errors, were the sweeps independent
_FEWEST_UNITS = 5
_RIDGE = 1e-6
_HIGHEST_SHARE = 1 - 1e-6


def missing_information(x: Floats, missing: Ints) -> float:
    """The largest share of information that lies in the `missing` units: the top eigenvalue of (X'X)^-1 X_mis'X_mis.

    `x` is (columns, units). A direction that rests on a few units, such as a rare level, is passed over.
    """
    whitened = np.linalg.solve(np.linalg.cholesky(x @ x.T + _RIDGE * np.eye(len(x))), x[:, missing])
    shares, directions = np.linalg.eigh(whitened @ whitened.T)
    is_broad = shares**2 > _FEWEST_UNITS * ((directions.T @ whitened) ** 4).sum(axis=1)
    return min(float(shares[is_broad].max(initial=len(missing) / x.shape[1])), _HIGHEST_SHARE)


def sweeps_needed(share: float, rows: int) -> int:
    """ln(n) / 2(1 - share), after which the start's error is about 1 / sqrt(n) of what it was."""
    return math.ceil(math.log(rows) / (2 * (1 - share)))


def sweeps_for(share: float, rows: int) -> int:
    return min(max(sweeps_needed(share, rows), FEWEST_SWEEPS), MOST_SWEEPS)


def resample_sweeps(share: float) -> int:
    """From the original data's state, k sweeps leave the bootstrap's spread too small by about share x rate^k."""
    if share < _LITTLE:
        return 1
    rate = 1 - _RENEWED * (1 - share)
    needed = math.ceil(math.log(_SHORTFALL / share) / math.log(rate))
    return min(needed, MOST_SWEEPS)


def drifts(course: Floats) -> bool:
    """Whether the last third of a `course`, (sweeps, chains, ...), differs from the third before it beyond chance."""
    length = len(course) // 3
    before = course[-2 * length : -length]
    last = course[-length:]
    variance = (before.var(axis=0, ddof=1) + last.var(axis=0, ddof=1)).mean(axis=0) / (length * course.shape[1])
    return bool(((last - before).mean(axis=(0, 1)) ** 2 > _DRIFT**2 * variance).any())

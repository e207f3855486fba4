"""The posterior modes of all chains' coefficients, by Newton steps that they take together.

From the last sweep's modes one step usually does, so a compiled solver would cost more to compile than it saves.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mami.arrays import Floats
from mami.errors import MamiError
from mami.numerics.likelihood import INFORMATION, Data, evaluated

_MOST_STEPS = 200
_ROUNDING = 1e-8  # a relative fall in the posterior that is no overshoot
_LEAST_INFORMATION = 1e-12


class Modes(NamedTuple):
    """By chain: the coefficients, the log posterior there, and the symmetric root of its inverse information."""

    coef: Floats
    values: Floats
    roots: Floats


def find_modes(
    evaluate: Callable[..., float], data: Sequence[Data], precision: Floats, near: Floats, safe: Floats, accuracy: float
) -> Modes:
    """Maximise l(b) - b'Pb / 2 from `near`, (chains, coefficients). Where l is undefined there, retreat to `safe`.

    The last step is taken from within `accuracy` standard errors.
    """
    columns = np.arange(len(precision))
    coef = near.copy()
    step = near - safe
    best = np.full(len(near), -np.inf)
    for _ in range(_MOST_STEPS):
        found = [evaluated(evaluate, own, columns, at, INFORMATION) for own, at in zip(data, coef, strict=True)]
        values, gradients, information = map(np.array, zip(*found, strict=True))
        pull = coef @ precision
        values -= (pull * coef).sum(axis=1) / 2
        is_lost = ~(np.isfinite(values + information.sum(axis=(1, 2))) & (values >= best - _ROUNDING * (1 + abs(best))))
        if is_lost.any():
            step[is_lost] /= 2
            coef[is_lost] -= step[is_lost]
            continue
        best = values
        sizes, directions = np.linalg.eigh(information + precision)
        roots = directions / np.sqrt(np.abs(sizes) + _LEAST_INFORMATION)[:, None] @ directions.swapaxes(1, 2)
        whitened = roots @ (gradients - pull)[:, :, None]
        step = (roots @ whitened)[:, :, 0]
        coef += step
        gains = (whitened**2).sum(axis=(1, 2))
        if gains.max() <= accuracy**2:
            return Modes(coef=coef, values=values + gains / 2, roots=roots)
    raise MamiError("smcfcs could not fit the full model. Look for extreme values, or simplify the model.")

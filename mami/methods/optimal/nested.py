"""Every nested least squares fit, from one QR factorisation."""

import numpy as np
from scipy.linalg import lapack, qr

from mami.arrays import Flags, Floats, Ints
from mami.design.matrix import Design
from mami.methods.model import estimable_columns

LEAST_SLACK = 1e-8  # a leverage this close to 1 counts as 1: the jackknife would divide rounding noise by noise
_CONSTANT = 1e-14  # a spread below this share of the mean is its rounding


class NestedFits:
    """The fits on the first 1, 2, ... estimable columns, which `sizes` below count; the first is the intercept.

    Attributes
    ----------
    x, y
        In working units: the slopes' columns centred and scaled, the outcome less the offset and centred.
    kept
        The columns that are no combination of earlier ones.
    aliased
        The other columns, up to the point where the rows run out.
    """

    def __init__(self, design: Design) -> None:
        self.n = design.n
        self.x, self._centre, self._scale = _standardised(design.x)
        outcome = design.y - design.offset
        self._outcome_centre = outcome.mean()
        self.y: Floats = outcome - self._outcome_centre
        self.kept = estimable_columns(self.x @ self.x.T / self.n, np.ones(len(self.x), dtype=bool), self.n)
        self.rank = int(self.kept.sum())
        self.aliased = ~self.kept & (np.cumsum(self.kept) < self.n)
        basis, self._triangle = qr(self.x[self.kept].T, mode="economic", check_finite=False)
        self._basis = basis.T
        self._effects = self._basis @ self.y
        rest = self.y - self._effects @ self._basis
        self._effects_and_rest = np.append(self._effects, np.sqrt(rest @ rest))

    def residual_sums(self, sizes: Ints) -> Floats:
        return np.cumsum(self._effects_and_rest[::-1] ** 2)[::-1][sizes]

    def rotated_residuals(self, sizes: Ints) -> Floats:
        """Short vectors with the cross-products of the residuals themselves, as (candidates, rank + 1)."""
        return self._effects_and_rest * (np.arange(self.rank + 1) >= sizes[:, None])

    def jackknife_residuals(self, sizes: Ints) -> Floats:
        """The leave-one-out residuals e / (1 - h), as (candidates, rows).

        They end before the first candidate with a leverage of 1, as leverages only grow.
        """
        slack = 1 - np.cumsum(self._basis**2, axis=0)[sizes - 1]
        count = np.count_nonzero(slack.min(axis=1) > LEAST_SLACK)
        fitted = np.cumsum(self._basis * self._effects[:, None], axis=0)[sizes[:count] - 1]
        return (self.y - fitted) / slack[:count]

    def levered_rows(self) -> Flags:
        """Those of leverage 1 in the largest fit."""
        return 1 - np.sum(self._basis**2, axis=0) <= LEAST_SLACK

    def coefficients(self, sizes: Ints) -> Floats:
        """The estimates on the original scale, as (candidates, columns)."""
        return self.original(np.cumsum(self._directions() * self._effects[:, None], axis=0)[sizes - 1])

    def variances(self, sizes: Ints) -> Floats:
        """Each candidate's own squared standard errors, in the same shape."""
        unscaled = np.cumsum(self._unstandardised(self._directions()) ** 2, axis=0)[sizes - 1]
        return unscaled * (self.residual_sums(sizes) / (self.n - sizes))[:, None]

    def original(self, working: Floats) -> Floats:
        """Rows of working coefficients on the original scale."""
        coefficients = self._unstandardised(working)
        coefficients[:, 0] += self._outcome_centre
        return coefficients

    def _directions(self) -> Floats:
        """The coefficients that make each vector of the basis."""
        directions = np.zeros((self.rank, len(self.kept)))
        directions[:, self.kept] = lapack.dtrtri(self._triangle)[0].T
        return directions

    def _unstandardised(self, working: Floats) -> Floats:
        coefficients = working / self._scale
        coefficients[:, 0] -= coefficients @ self._centre
        return coefficients


def _standardised(x: Floats) -> tuple[Floats, Floats, Floats]:
    centre = np.append(0.0, x[1:].mean(axis=1))
    centred = x - centre[:, None]
    # A second pass removes the rounding of a huge mean, so that the columns are orthogonal to the intercept.
    centred[1:] -= centred[1:].mean(axis=1, keepdims=True)
    spread = np.sqrt(np.mean(centred**2, axis=1))
    scale = np.where(spread > _CONSTANT * np.abs(centre), spread, np.inf)
    return centred / scale[:, None], centre, scale

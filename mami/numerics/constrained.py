"""A likelihood's maximum over the coefficients b that keep one contrast c'b as it is.

With u = c/|c| and P = I - u u', Newton's method is given the gradient P g and the information P I P + u u', so that
no step leaves the constraint.
"""

import math
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.numerics.cholesky import invert
from mami.numerics.compiled import address_of, lean_kernel
from mami.numerics.iteration import COEF, EXACT, FACTOR, FAILED, INVERSE, SCORE, STEP, maximise, new_work
from mami.numerics.likelihood import EVALUATE, INFORMATION, Data, evaluate_at, unwrapped, wrapped
from mami.numerics.vector import dot


@dataclass(frozen=True, eq=False, kw_only=True)
class Peak:
    """The maximum under the constraint.

    `direction` is the change in `coef` per unit of the contrast, and `score` the contrast's score statistic.
    """

    coef: Floats
    value: float
    direction: Floats
    score: float


class Constrained:
    """A likelihood that is maximised with one contrast of its coefficients held fixed."""

    def __init__(self, address: int, data: Data, columns: Ints, contrast: Floats) -> None:
        self._address = address
        self._data = data
        self._columns = columns
        self._contrast = contrast
        self._wrapped = wrapped(data, [address], contrast / np.linalg.norm(contrast))
        self._vectors, self._matrices = new_work(len(columns))

    def maximum(self, start: Floats) -> Peak | None:
        """The constrained maximum; None if it is not reached from this start."""
        vectors = self._vectors
        vectors[COEF] = start
        address = address_of(_projected, EVALUATE, lean=True)
        status, value = maximise(address, self._wrapped, self._columns, vectors, self._matrices, EXACT)
        if status == FAILED:
            return None
        score = _score(self._address, self._data, self._columns, self._contrast, vectors, self._matrices)
        if not math.isfinite(score):
            return None
        return Peak(coef=vectors[COEF].copy(), value=value, direction=vectors[STEP].copy(), score=score)


def _projected(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    k = len(columns)
    unit = data.state[:k]
    value = evaluate_at(data.settings[0], unwrapped(data, 1, k), columns, coef, order, gradient, matrix)
    along = dot(unit, gradient)
    for a in range(k):
        gradient[a] -= along * unit[a]
    if order != INFORMATION:
        return value
    for a in range(k):
        along = dot(unit, matrix[a])
        for b in range(k):
            matrix[a, b] -= along * unit[b]
    for b in range(k):
        along = 0.0
        for a in range(k):
            along += unit[a] * matrix[a, b]
        for a in range(k):
            matrix[a, b] += unit[a] * (unit[b] - along)
    return value


@lean_kernel
def _score(address: int, data: Data, columns: Ints, contrast: Floats, vectors: Floats, matrices: Floats) -> float:
    """c'I^-1 g / sqrt(c'I^-1 c) at vectors[COEF]. vectors[STEP] gets I^-1 c / (c'I^-1 c)."""
    k = len(columns)
    direction = vectors[STEP]
    evaluate_at(address, data, columns, vectors[COEF], INFORMATION, vectors[SCORE], matrices[FACTOR])
    invert(matrices[FACTOR], k, matrices[INVERSE])
    for a in range(k):
        direction[a] = dot(matrices[INVERSE, a], contrast)
    variance = dot(direction, contrast)
    score = dot(direction, vectors[SCORE]) / math.sqrt(variance)
    for a in range(k):
        direction[a] /= variance
    return score

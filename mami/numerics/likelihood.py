"""What a family provides: a log-likelihood with two derivatives, over any subset of the columns.

A family module has a function `likelihood(design, x, variant) -> Likelihood`, where `x` is the design matrix
standardised, and a plain function

    evaluate(data, columns, coef, order, gradient, matrix) -> float

which is compiled on first use. `coef`, `gradient` and `matrix` are compact: entry i belongs to `columns[i]`. Any other
parameter, such as a variance, is maximised out inside. `order` says how much to compute; see the constants below.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

from mami.arrays import Floats, Ints
from mami.numerics.compiled import caller

GRADIENT = 1  # the value and `gradient`
INFORMATION = 2  # also minus the second derivative, both triangles of matrix[:k, :k]
MEAT = 3  # as INFORMATION, but `matrix` gets the middle of the sandwich; only asked of a robust likelihood

_NO_INTEGERS = np.zeros(0, dtype=np.int64)


class Data(NamedTuple):
    """A family's arrays, all C-contiguous. Their types are fixed, so that one compiled search serves every family."""

    x: Floats  # (columns, rows)
    y: Floats
    weights: Floats
    offset: Floats
    work: Floats  # 2-d, the family's own
    groups: Ints = _NO_INTEGERS
    starts: Ints = _NO_INTEGERS
    index: Ints = _NO_INTEGERS.reshape(0, 0)  # type: ignore[assignment]  # 2-d, the family's own
    table: Floats = np.zeros((0, 0))  # 2-d, the family's own


@dataclass(frozen=True)
class Variant:
    """Departures from a family's usual fit, which a method or `r_compat` asks for."""

    breslow: bool = False
    reml: bool = False


@dataclass(frozen=True, eq=False)
class Likelihood:
    """One data set's likelihood, in working units: columns standardised, a gaussian outcome too.

    Attributes
    ----------
    start
        Coefficients to start from when no other fit is at hand.
    gram
        Cross-products on the scale of a correlation matrix; they decide which columns are aliased.
    constant
        Added to the value of `evaluate`, it gives the log-likelihood as R reports it.
    size
        The n of BIC.
    extra_parameters
        What K counts beyond the coefficients.
    quadratic
        `evaluate` returns -RSS/2, so that dropping a column needs no iteration.
    robust
        Errors come from the sandwich.
    nested
        Dropping a column never raises the likelihood, which the bounded search relies on.
    outcome_centre, outcome_scale
        Working outcome = (outcome - centre) / scale, for each outcome.
    inflation
        By rank, a factor on the inverse information.
    variance_component
        The variance of the random effect at (columns, compact coefficients), in original units.
    conditional_fit
        At the same arguments: each design row's predicted random effect on the link scale, and the hat matrix's trace.
    """

    evaluate: Callable[..., float]
    data: Data
    start: Floats
    gram: Floats
    constant: float
    size: int
    extra_parameters: int = 0
    quadratic: bool = False
    robust: bool = False
    nested: bool = True
    outcome_centre: Floats | float = 0.0
    outcome_scale: Floats | float = 1.0
    inflation: Floats | None = None
    variance_component: Callable[[Ints, Floats], float] | None = None
    conditional_fit: Callable[[Ints, Floats], tuple[Floats, float]] | None = None


_VECTOR, _MATRIX = numba.float64[::1], numba.float64[:, ::1]
_DATA = numba.typeof(Data(np.zeros((1, 1)), np.zeros(1), np.zeros(1), np.zeros(1), np.zeros((1, 1))))
EVALUATE = numba.float64(_DATA, numba.int64[::1], _VECTOR, numba.int64, _VECTOR, _MATRIX)
evaluate_at = caller(EVALUATE)  # in a kernel: evaluate_at(address, data, columns, ...)

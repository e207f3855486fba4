"""What the solvers maximise: a log-likelihood with two derivatives, over any subset of the columns.

It is a plain function, compiled on first use:

    evaluate(data, columns, coef, order, gradient, matrix) -> float

`coef`, `gradient` and `matrix` are compact: entry i belongs to `columns[i]`. Any other parameter, such as a variance,
is maximised out inside. `order` says how much must be computed; see the constants below.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numba
import numpy as np

from mami.arrays import Floats, Ints
from mami.numerics.compiled import address_of, caller, lean_kernel, view_kernel

VALUE = 0  # the value; `gradient` may be written to all the same
GRADIENT = 1  # also `gradient`
INFORMATION = 2  # also minus the second derivative, both triangles of matrix[:k, :k]
MEAT = 3  # as INFORMATION, but `matrix` gets the middle of the sandwich; only asked of a robust likelihood

_NO_INTEGERS = np.zeros(0, dtype=np.int64)


class Data(NamedTuple):
    """A likelihood's arrays, all C-contiguous. Their types are fixed, so that one compiled search serves them all."""

    x: Floats  # (columns, rows)
    y: Floats
    weights: Floats
    offset: Floats
    work: Floats  # 2-d; this and the rest are the likelihood's own
    groups: Ints = _NO_INTEGERS
    starts: Ints = _NO_INTEGERS
    index: Ints = np.zeros((0, 0), dtype=np.int64)  # type: ignore[assignment]
    table: Floats = np.zeros((0, 0))
    settings: Ints = _NO_INTEGERS  # counts, switches and addresses
    state: Floats = np.zeros(0)  # what one evaluation leaves for the next


@dataclass(frozen=True)
class Variant:
    """Departures from a family's usual fit, which a method or `r_compat` asks for."""

    breslow: bool = False
    reml: bool = False


@dataclass(frozen=True)
class Procedure:
    """What a fit did, for those who report it or repeat it with another program."""

    estimation: Literal["maximum likelihood", "restricted maximum likelihood", "the Laplace approximation"] = (
        "maximum likelihood"
    )
    ties: Literal["Efron", "Breslow"] | None = None
    sandwich: bool = False
    firth: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood:
    """One data set's likelihood, in working units: columns standardised, a gaussian outcome too.

    Attributes
    ----------
    start
        Coefficients to start from when no other fit is at hand.
    gram
        Computes cross-products on the scale of a correlation matrix; they decide which columns are aliased.
    constant
        Added to the value of `evaluate`, it gives the log-likelihood as R reports it.
    size
        The n of BIC.
    trials
        How many observations the rows stand for, where each is several.
    extra_parameters
        What K counts beyond the coefficients.
    saturated
        Computes the value of `evaluate` at a perfect fit.
    quadratic
        `evaluate` returns -RSS/2, so that dropping a column needs no iteration.
    robust
        Errors come from the sandwich.
    nested
        Dropping a column never raises the likelihood, which the bounded search relies on.
    weight_unit
        The size of a typical row's term, if under 1: tiny weights must not pass for convergence.
    outcome_centre, outcome_scale
        Working outcome = (outcome - centre) / scale, for each outcome.
    inflation
        By rank, a factor on the inverse information.
    penalised
        As `evaluate`, on the same data, for what the reported coefficients maximise, where that is not the likelihood.
    parameters
        The family's further parameters by name, at (columns, compact coefficients).
    variance_component
        At the same arguments: the variance of the random effect, in original units.
    conditional_fit
        At the same arguments: each design row's predicted random effect on the link scale, and the hat matrix's trace.
    """

    evaluate: Callable[..., float]
    data: Data
    start: Floats
    gram: Callable[[], Floats]
    constant: float
    size: int
    procedure: Procedure = Procedure()
    trials: int | None = None
    extra_parameters: int = 0
    saturated: Callable[[], float] = float
    quadratic: bool = False
    robust: bool = False
    nested: bool = True
    weight_unit: float = 1.0
    outcome_centre: Floats | float = 0.0
    outcome_scale: Floats | float = 1.0
    inflation: Floats | None = None
    penalised: Callable[..., float] | None = None
    parameters: Callable[[Ints, Floats], dict[str, float]] | None = None
    variance_component: Callable[[Ints, Floats], float] | None = None
    conditional_fit: Callable[[Ints, Floats], tuple[Floats, float]] | None = None


EXAMPLE_DATA = Data(np.zeros((1, 1)), np.zeros(1), np.zeros(1), np.zeros(1), np.zeros((1, 1)))
# numba's types, for the signatures of kernels that are called by address.
DATA = numba.typeof(EXAMPLE_DATA)
NUMBER = numba.float64
COUNT = numba.int64
COLUMNS = COUNT[::1]
VECTOR = NUMBER[::1]
MATRIX = NUMBER[:, ::1]
EVALUATE = NUMBER(DATA, COLUMNS, VECTOR, COUNT, VECTOR, MATRIX)
evaluate_at = caller(EVALUATE)  # in a kernel: evaluate_at(address, data, columns, ...)


@lean_kernel
def evaluate_once(
    address: int, data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats
) -> float:
    return evaluate_at(address, data, columns, coef, order, gradient, matrix)


def evaluated(
    evaluate: Callable[..., float], data: Data, columns: Ints, coef: Floats, order: int = GRADIENT
) -> tuple[float, Floats, Floats]:
    """From Python: the value, the gradient and the matrix, as far as `order` asks for them."""
    gradient = np.empty(len(columns))
    matrix = np.empty((len(columns), len(columns)))
    value = evaluate_once(address_of(evaluate, EVALUATE), data, columns, coef, order, gradient, matrix)
    return value, gradient, matrix


def wrapped(data: Data, settings: list[int] | Ints, state: Floats) -> Data:
    """The data of a likelihood that calls another: its own settings and state go before the other's."""
    return data._replace(
        settings=np.concatenate([np.asarray(settings, dtype=np.int64), data.settings]),
        state=np.concatenate([state, data.state]),
    )


@view_kernel
def unwrapped(data: Data, setting_count: int, state_count: int) -> Data:
    """The inverse of `wrapped`, in a kernel."""
    return Data(
        data.x,
        data.y,
        data.weights,
        data.offset,
        data.work,
        data.groups,
        data.starts,
        data.index,
        data.table,
        data.settings[setting_count:],
        data.state[state_count:],
    )

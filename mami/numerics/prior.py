"""A likelihood times a normal prior around 0: l - b'Pb/2."""

from mami.arrays import Floats, Ints
from mami.numerics.compiled import address_of
from mami.numerics.likelihood import EVALUATE, INFORMATION, Data, Likelihood, evaluate_at, unwrapped, wrapped
from mami.numerics.vector import dot


def with_prior(likelihood: Likelihood, precision: Floats) -> tuple[int, Data]:
    """The address and data to maximise over all columns. `precision` is P, (columns, columns)."""
    data = wrapped(likelihood.data, [address_of(likelihood.evaluate, EVALUATE)], precision.ravel())
    return address_of(_evaluate, EVALUATE, lean=True), data


def _evaluate(data: Data, columns: Ints, coef: Floats, order: int, gradient: Floats, matrix: Floats) -> float:
    k = len(columns)
    value = evaluate_at(data.settings[0], unwrapped(data, 1, k * k), columns, coef, order, gradient, matrix)
    for a in range(k):
        precision = data.state[a * k : (a + 1) * k]
        pull = dot(precision, coef)
        value -= 0.5 * pull * coef[a]
        gradient[a] -= pull
        if order == INFORMATION:
            for b in range(k):
                matrix[a, b] += precision[b]
    return value

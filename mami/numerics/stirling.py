"""The log-gamma terms of a likelihood with a gamma frailty, stable as its variance goes to 0."""

import math

from mami.numerics.compiled import inner_kernel

_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)  # of 1/x, 1/x^3, ...
_EXACT_FROM = 10.0  # from here on the series is exact to rounding


@inner_kernel
def gamma_terms(variance: float, events: float) -> tuple[float, float, float]:
    """R(x) - log(1 + t d) / 2 at x = 1/t + d, with its first two derivatives by the variance t.

    R(x) = log Gamma(x) - (x - 1/2) log x + x - log(2 pi) / 2. Log-gammas would cancel at small t.
    """
    shape = 1.0 / variance
    x = shape + events
    lift = events
    value = by_x = twice_by_x = 0.0
    while x < _EXACT_FROM:
        log_ratio = math.log1p(1.0 / x)
        product = x * (x + 1.0)
        value += (x + 0.5) * log_ratio - 1.0
        by_x += log_ratio - (x + 0.5) / product
        twice_by_x += 0.5 / product**2
        x += 1.0
        lift += 1.0
    # The series is differentiated by 1/x = t / (1 + t lift).
    first = second = 0.0
    power = 1.0
    exponent = 1.0
    for coefficient in _SERIES:
        value += coefficient * power / x
        first += coefficient * power * exponent
        second += coefficient * power * exponent * (exponent - 1.0) * x
        power /= x * x
        exponent += 2.0
    shrinkage = 1.0 / (1.0 + variance * lift)
    share = events / (1.0 + variance * events)
    slope = first * shrinkage**2 - by_x * shape**2
    curvature = (second * shrinkage - 2.0 * lift * first) * shrinkage**3 + (twice_by_x * shape + 2.0 * by_x) * shape**3
    return value - 0.5 * math.log1p(variance * events), slope - 0.5 * share, curvature + 0.5 * share**2

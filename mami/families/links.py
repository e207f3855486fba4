"""Link functions: the scales on which predictions are linear, are pooled, and get their limits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from mami.arrays import Floats


@dataclass(frozen=True)
class Link:
    """A rising function g of the mean, its inverse h, and the `slope` h' at a value of g.

    `name` completes "on the ... scale". `written` is h in the formula's notation, with {} for its argument.
    """

    name: str
    function: Callable[[Floats], Floats]
    inverse: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    written: str = "{}"


def exponential(link: Floats) -> Floats:
    """The inverse of the log link, and its own derivative. Callers deal with what is infinite."""
    with np.errstate(over="ignore"):
        return np.exp(link)


def _logarithm(mean: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(mean)


def _logistic_slope(link: Floats) -> Floats:
    return expit(link) * expit(-link)


def _log_hazard(risk: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(-np.log1p(-risk))


def _risk(log_hazard: Floats) -> Floats:
    return -np.expm1(-exponential(log_hazard))


def _risk_slope(log_hazard: Floats) -> Floats:
    finite = np.minimum(log_hazard, np.finfo(float).max)
    return exponential(finite - exponential(finite))


IDENTITY = Link("outcome's", np.asarray, np.asarray, np.ones_like)
LOG = Link("log", _logarithm, exponential, exponential, "exp({})")
LOGIT = Link("logit", logit, expit, _logistic_slope, "1/(1 + exp(-{}))")
CLOGLOG = Link("complementary log-log", _log_hazard, _risk, _risk_slope, "1 - exp(-exp({}))")

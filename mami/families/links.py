"""Inverse links that several families share."""

import numpy as np

from mami.arrays import Floats


def exponential(link: Floats) -> Floats:
    """The inverse of the log link, and its own derivative. Callers deal with what is infinite."""
    with np.errstate(over="ignore"):
        return np.exp(link)

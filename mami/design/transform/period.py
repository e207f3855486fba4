"""`period(180, 360)`: the later periods of follow-up, in each of which an effect has a further coefficient."""

import itertools

import numpy as np

from mami.design.expression import Constant, names_in
from mami.design.transform.arguments import Arguments, Basis
from mami.families.cox.periods import period_label

_MOST_CUTS = 50


def later_periods(arguments: Arguments) -> list[tuple[float, float]]:
    """The (after, until] of each period but the first."""
    advice = "Give rising times in the units of the outcome, as in x + x:period(180, 360)."
    if names_in(*arguments.rest):
        raise arguments.error(f"it takes no columns. {advice}")
    values = [value for argument in arguments.rest for value in arguments.source.constants(argument)]
    cuts = [value for value in values if isinstance(value, float) and np.isfinite(value)]
    if not 0 < len(cuts) == len(values) <= _MOST_CUTS or (np.diff(cuts) <= 0).any():
        raise arguments.error(f"it needs 1 to {_MOST_CUTS} finite times. {advice}")
    return list(itertools.pairwise([*cuts, np.inf]))


def period(arguments: Arguments) -> Basis:
    """Ones, since every row keeps its own values in all periods. The family knows when each column acts."""
    periods = later_periods(arguments)
    ones = arguments.source.numbers(Constant(1.0))
    return Basis(np.tile(ones, (len(periods), 1)), suffixes=tuple(itertools.starmap(period_label, periods)))

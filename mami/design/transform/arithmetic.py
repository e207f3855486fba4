"""Transformations that give one number a row: arithmetic, functions and summaries."""

import functools
from collections.abc import Callable

import numpy as np

from mami.arrays import Floats
from mami.design.transform.arguments import Arguments
from mami.design.transform.factors import known_positions, level_labels
from mami.errors import listing
from mami.inputs.dates import is_date
from mami.inputs.table import Column

Compute = Callable[[Arguments], Column]
_MOST_DIGITS = 15
DAYS_IN = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1.0, "weeks": 7.0}


def identity(arguments: Arguments) -> Column:
    return arguments.source.column(arguments["x"])


def elementwise(function: Callable[[Floats], Floats]) -> Compute:
    return lambda arguments: Column(function(arguments.numbers("x")))


def folded(function: Callable[[Floats, Floats], Floats]) -> Compute:
    """An operator, applied from left to right to a run of operands."""

    def compute(arguments: Arguments) -> Column:
        if not arguments.rest:
            raise arguments.error("it needs arguments.")
        return Column(functools.reduce(function, map(arguments.source.numbers, arguments.rest)))

    return compute


def minus(arguments: Arguments) -> Column:
    if len(arguments.rest) == 1:
        return Column(-arguments.source.numbers(arguments.rest[0]))
    return folded(np.subtract)(arguments)


def log(arguments: Arguments) -> Column:
    natural = np.log(arguments.numbers("x"))
    if "base" in arguments:
        return Column(natural / np.log(arguments.numbers("base")))
    return Column(natural)


def rounded(arguments: Arguments) -> Column:
    """As in R, to the nearer of the two candidates as they are stored, and to the even one in a tie."""
    values = arguments.numbers("x")
    unit = 10.0 ** arguments.whole("digits", -_MOST_DIGITS, _MOST_DIGITS, default=0)
    steps = np.floor(values * unit)
    down = steps / unit
    up = np.ceil(values * unit) / unit
    goes_down = (values - down < up - values) | ((values - down == up - values) & (steps % 2 == 0))
    return Column(np.where(goes_down, down, up))


def as_numeric(arguments: Arguments) -> Column:
    """A factor gives the positions of its levels in the training rows, counted from 1."""
    column = arguments.column("x")
    if not column.is_factor or is_date(column):
        return Column(arguments.numbers("x"))
    return Column(known_positions(arguments, column, arguments.learn_labels(level_labels(column))) + 1)


def standard_deviation(values: Floats, ddof: int = 1) -> float:
    return float(np.std(values, ddof=ddof))


def _mean_over_imputations(arguments: Arguments, values: Floats, statistic: Callable[[Floats], float]) -> float:
    return float(np.mean([statistic(part) for part in arguments.observed_by_imputation(values)]))


def summary(statistic: Callable[[Floats], float]) -> Compute:
    """One number from the training rows, repeated in every row. Missing values are passed over."""

    def compute(arguments: Arguments) -> Column:
        if len(arguments.call.arguments) > 1:
            raise arguments.error("it summarises one column. For the larger or smaller of two, use pmax() or pmin().")
        values = arguments.numbers("x")
        known = arguments.learn(lambda: [_mean_over_imputations(arguments, values, statistic)])
        return Column(np.full_like(values, known[0]))

    return compute


def scale(arguments: Arguments) -> Column:
    values = arguments.numbers("x")
    centre, spread = arguments.learn(lambda: _centre_and_spread(arguments, values))
    return Column((values - centre) / spread)


def center(arguments: Arguments) -> Column:
    values = arguments.numbers("x")
    return Column(values - arguments.learn(lambda: [_mean_over_imputations(arguments, values, np.mean)])[0])


def standardize(arguments: Arguments) -> Column:
    """As in patsy and formulaic, the sum of squares about the centre is divided by n - ddof, which is n by default."""
    values = arguments.numbers("x")
    ddof = arguments.whole("ddof", 0, 1, default=0)
    centre, spread = arguments.learn(lambda: _centre_and_spread(arguments, values, "rescale", ddof))
    return Column((values - centre) / spread)


def as_date(arguments: Arguments) -> Column:
    return Column(np.floor(arguments.numbers("x")))


def difftime(arguments: Arguments) -> Column:
    """In days, unless `units` says otherwise."""
    units = "days"
    if "units" in arguments:
        units = "".join(arguments.labels("units"))
    if units not in DAYS_IN:
        raise arguments.error(f"units must be one of {listing(DAYS_IN)}. For years, divide days by 365.25.")
    return Column((arguments.numbers("time1") - arguments.numbers("time2")) / DAYS_IN[units])


def _centre_and_spread(
    arguments: Arguments, values: Floats, scale: str = "scale", ddof: int = 1
) -> tuple[float, float]:
    """As in R, the spread is the root mean square about the centre, whichever that is."""
    centre = _given_number(arguments, "center", if_false=0.0)
    spread = _given_number(arguments, scale, if_false=1.0)
    if centre is None:
        centre = _mean_over_imputations(arguments, values, np.mean)
        statistic = functools.partial(standard_deviation, ddof=ddof)
    else:
        statistic = functools.partial(_root_mean_square, centre=centre, ddof=ddof)
    if spread is None:
        spread = _mean_over_imputations(arguments, values, statistic)
    if not (np.isfinite(spread) and spread != 0):
        raise arguments.error(f"it would divide by {spread:g}. Remove a column that does not vary, or give a scale.")
    return centre, spread


def _root_mean_square(values: Floats, centre: float, ddof: int) -> float:
    return float(np.sqrt(np.sum((values - centre) ** 2) / (len(values) - ddof)))


def _given_number(arguments: Arguments, name: str, if_false: float) -> float | None:
    """None where the data are to supply it."""
    if name not in arguments or arguments.is_flag(name):
        if arguments.flag(name, True):
            return None
        return if_false
    values = arguments.constant_numbers(name)
    if len(values) != 1:
        raise arguments.error(f"{name} must be TRUE, FALSE or one number.")
    return float(values[0])

"""Numbers as a journal prints them: few decimals, but enough to show what an interval says."""

import math
from collections.abc import Sequence
from typing import NamedTuple

MINUS = "\N{MINUS SIGN}"
_MOST_DECIMALS = 8  # a smaller coefficient gets an exponent


class Interval(NamedTuple):
    estimate: float
    lower: float = math.nan
    upper: float = math.nan

    @property
    def has_limits(self) -> bool:
        return not (math.isnan(self.lower) or math.isnan(self.upper))


def decimals_for(row: Sequence[Interval], ratio: bool, least: int | None = None) -> int:
    """A row's decimals: at least `least`, and more until limits differ from each other and from no effect.

    Without `least` it is 2, or fewer for coefficients in the tens and hundreds.
    """
    telling = [one for one in row if _reach(one, ratio) > 0]
    telling = [one for one in telling if one.has_limits] or telling
    if least is None:
        reach = 0.0 if ratio else min((_reach(one, ratio) for one in telling), default=0.0)
        least = 2 - (reach >= 10) - (reach >= 100)
    decimals = max([least, *(_needed(one, ratio) for one in telling)])
    # An interval that just excludes no effect must not seem to touch it.
    ends = [one.lower for one in telling if one.lower > ratio] + [one.upper for one in telling if one.upper < ratio]
    clear = (more for more in range(decimals, decimals + 4) if all(round(end, more) != ratio for end in ends))
    return next(clear, decimals)


def _reach(interval: Interval, ratio: bool) -> float:
    return max((abs(value - ratio) for value in interval if math.isfinite(value)), default=0.0)


def _needed(interval: Interval, ratio: bool) -> int:
    """A coefficient shows two digits of its size; a ratio one of its distance from 1, and two of its own."""
    units = [_reach(interval, ratio) / (1 if ratio else 10), (interval.upper - interval.lower) / 1.5]
    units += [0.005] if ratio and _reach(interval, ratio) < 0.1 else []  # as for a year of age: 1.024
    units += [interval.estimate / 10] if ratio and interval.estimate >= 1e-3 else []
    return min(max(math.ceil(-math.log10(unit)) for unit in [1, *units] if 0 < unit < math.inf), _MOST_DECIMALS)


def rounded(value: float, decimals: int, ratio: bool = False) -> str:
    """With a true minus sign; an exponent for the huge, and for the tiny that would otherwise be lost."""
    if math.isinf(value):
        return f"{MINUS * (value < 0)}∞"
    size = abs(value)
    lost = size < 0.5 * 10.0**-decimals if ratio else size < 1e-4 and decimals >= _MOST_DECIMALS
    if ratio and lost and size >= 1e-4:
        return f"{value:.1g}"
    if size >= 1e6 or (lost and size > 0):
        digits = 1 if ratio else 2
        mantissa, exponent = f"{value:.{digits}e}".split("e")
        return f"{mantissa}e{int(exponent)}".replace("-", MINUS)
    return f"{value:z.{0 if ratio and size >= 1000 else decimals}f}".replace("-", MINUS)


def interval_text(interval: Interval, decimals: int, ratio: bool) -> str:
    """'0.998 (0.997, 0.999)', or the estimate alone where there are no limits."""
    estimate, lower, upper = (rounded(value, decimals, ratio) for value in interval)
    return f"{estimate} ({lower}, {upper})" if interval.has_limits else estimate


def p_value_text(p: float) -> str:
    """Three decimals below 0.1, and never a value just under 0.05 as 0.050."""
    if p < 0.001 or p > 0.99:
        return "<0.001" if p < 0.001 else ">0.99"
    return f"{min(p, 0.0499):.4f}" if 0.0495 <= p < 0.05 else f"{p:.{3 if p < 0.0995 else 2}f}"


def share_text(share: float) -> str:
    """A percentage that reads 0% or 100% only if it is."""
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"

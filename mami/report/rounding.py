"""Numbers as a journal prints them: few decimals, but enough to show what an interval says."""

import math
from typing import NamedTuple

MINUS = "\N{MINUS SIGN}"
_MOST_DECIMALS = 7


class Interval(NamedTuple):
    estimate: float
    lower: float = math.nan
    upper: float = math.nan

    @property
    def has_limits(self) -> bool:
        return not (math.isnan(self.lower) or math.isnan(self.upper))


def decimals_for(interval: Interval, ratio: bool, least: int = 2) -> int:
    """At least `least` decimals; more until the numbers differ from each other and from no effect."""
    null, values = float(ratio), [value for value in interval if math.isfinite(value)]
    reach = max((abs(value - null) for value in values), default=0.0)
    # A coefficient shows two digits of its size; a ratio one of its distance from 1, and two of its own.
    sizes = [reach, interval.estimate / 10] if ratio else [reach / 10]
    sizes += [(interval.upper - interval.lower) / 1.999] if interval.has_limits else []
    needed = [math.ceil(-math.log10(size)) for size in sizes if 0 < size < math.inf]
    decimals = max([least, *(min(count, _MOST_DECIMALS + 1) for count in needed)])
    # An interval that just excludes no effect must not seem to touch it.
    nearest = interval.lower if interval.lower > null else interval.upper if interval.upper < null else None
    for extra in range(3) if nearest is not None else ():
        if nearest is not None and round(nearest, decimals + extra) != null:
            return decimals + extra
    return decimals


def rounded(value: float, decimals: int, ratio: bool = False) -> str:
    """With a true minus sign; an exponent for the huge, and for the tiny that would otherwise be lost."""
    if math.isinf(value):
        return f"{MINUS * (value < 0)}∞"
    size = abs(value)
    lost = size < 0.5 * 10.0**-decimals if ratio else size < 1e-4 and decimals > _MOST_DECIMALS
    if ratio and lost and size >= 1e-4:
        return f"{value:.1g}"
    if size >= 1e6 or (lost and size > 0):
        digits = 1 if ratio else 2
        mantissa, exponent = f"{value:.{digits}e}".split("e")
        return f"{mantissa}e{int(exponent)}".replace("-", MINUS)
    return f"{value:z.{decimals}f}".replace("-", MINUS)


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

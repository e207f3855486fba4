"""Numbers as a journal prints them: few decimals, but enough to show what an interval says."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

MINUS = "\N{MINUS SIGN}"
INFINITY = "\N{INFINITY}"
_USUAL_DECIMALS = 2
_MOST_DECIMALS = 8  # a smaller coefficient gets an exponent
_MOST_EXTRA_DECIMALS = 3  # to tell an end of an interval from no effect
_SMALLEST_PLAIN = 1e-4
_LARGEST_PLAIN = 1e6
_WHOLE_RATIO = 1000  # from here a ratio has no decimals
_NEAR_ONE = 0.1  # such a ratio gets three decimals, as 1.024 for a year of age
_SMALL_RATIO = 1e-3  # down to here a ratio shows two digits of its own
_LEAST_SHARE = 0.0005  # less would print as 0.0%


class Interval(NamedTuple):
    """An estimate with its confidence limits, which are NaN if it has none."""

    estimate: float
    lower: float = math.nan
    upper: float = math.nan

    @property
    def has_limits(self) -> bool:
        return not (math.isnan(self.lower) or math.isnan(self.upper))


def no_effect(ratio: bool) -> float:
    return 1.0 if ratio else 0.0


def decimals_for(row: Sequence[Interval], ratio: bool, least: int | None = None) -> int:
    """A row's decimals: at least `least`, and more until the ends differ from each other and from no effect.

    Without `least` it is 2, or fewer for coefficients in the tens and hundreds.
    """
    null = no_effect(ratio)
    telling = [one for one in row if _reach(one, null) > 0]
    telling = [one for one in telling if one.has_limits] or telling
    if least is None:
        least = _least_decimals(telling, ratio)
    decimals = max([least, *(_needed(one, ratio) for one in telling)])
    # An interval that just excludes no effect must not seem to touch it.
    ends = [one.lower for one in telling if one.lower > null] + [one.upper for one in telling if one.upper < null]
    for more in range(decimals, decimals + _MOST_EXTRA_DECIMALS + 1):
        if all(round(end, more) != null for end in ends):
            return more
    return decimals


def _least_decimals(row: Sequence[Interval], ratio: bool) -> int:
    reach = min((_reach(one, 0.0) for one in row), default=0.0)
    if ratio or reach < 10:
        return _USUAL_DECIMALS
    if reach < 100:
        return 1
    return 0


def _reach(interval: Interval, null: float) -> float:
    return max((abs(value - null) for value in interval if math.isfinite(value)), default=0.0)


def _needed(interval: Interval, ratio: bool) -> int:
    """A coefficient shows two digits of its size; a ratio one of its distance from 1, and two of its own."""
    reach = _reach(interval, no_effect(ratio))
    units = [1.0, (interval.upper - interval.lower) / 1.5]
    if ratio:
        units.append(reach)
        if reach < _NEAR_ONE:
            units.append(0.005)
        if interval.estimate >= _SMALL_RATIO:
            units.append(interval.estimate / 10)
    else:
        units.append(reach / 10)
    decimals = max(math.ceil(-math.log10(unit)) for unit in units if 0 < unit < math.inf)
    return min(decimals, _MOST_DECIMALS)


def rounded(value: float, decimals: int, ratio: bool = False) -> str:
    """Round a number for print, with a true minus sign, and an exponent if it is huge or would be lost."""
    size = abs(value)
    text = f"{value:z.{decimals}f}".replace("inf", INFINITY)
    if ratio and size < math.inf:
        text = _rounded_ratio(size, decimals)
    elif (0 < size < _SMALLEST_PLAIN and decimals >= _MOST_DECIMALS) or _LARGEST_PLAIN <= size < math.inf:
        text = _with_exponent(value, 2)
    return text.replace("-", MINUS)


def _rounded_ratio(value: float, decimals: int) -> str:
    if value == 0:
        return "0"
    lost = value < 0.5 * 10.0**-decimals
    if lost and value >= _SMALLEST_PLAIN:
        return f"{value:.1g}"
    if lost or value >= _LARGEST_PLAIN:
        return _with_exponent(value, 1)
    if value >= _WHOLE_RATIO:
        return f"{value:.0f}"
    return f"{value:.{decimals}f}"


def _with_exponent(value: float, decimals: int) -> str:
    mantissa, exponent = f"{value:.{decimals}e}".split("e")
    return f"{mantissa}e{int(exponent)}"


def interval_text(interval: Interval, decimals: int, ratio: bool) -> str:
    """'0.998 (0.997, 0.999)', or the estimate alone where there is no interval."""
    estimate, lower, upper = (rounded(value, decimals, ratio) for value in interval)
    if interval.has_limits:
        return f"{estimate} ({lower}, {upper})"
    return estimate


def significant(values: Sequence[float], digits: int = 3) -> list[str]:
    """Numbers with the same decimals, at which the largest shows this many digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
    decimals = 0
    if largest > 0:
        decimals = digits - 1 - math.floor(math.log10(largest))
    return [rounded(value, min(max(decimals, 0), _MOST_DECIMALS)) for value in values]


def short_number(value: float) -> str:
    """A value of a covariate, such as a quartile: four digits, or all those before the point."""
    if abs(value) >= 1000:
        return f"{value:.10g}" if value % 1 == 0 else f"{value:.1f}"
    return f"{value:.4g}"


def p_value_text(p: float) -> str:
    """Three decimals below 0.1, and never a value just under 0.05 as 0.050."""
    if math.isnan(p):
        return ""
    if p < 0.001:
        return "<0.001"
    if p > 0.99:
        return ">0.99"
    if 0.0495 <= p < 0.05:
        return f"{min(p, 0.0499):.4f}"
    if p < 0.0995:
        return f"{p:.3f}"
    return f"{p:.2f}"


def share_text(share: float) -> str:
    """A percentage that reads 0% or 100% only if it is."""
    if 0 < share < 0.01:
        return "<1%"
    if 0.99 < share < 1:
        return ">99%"
    return f"{share:.0%}"


def count_text(count: float, share: float = math.nan) -> str:
    """'1,204 (12.5)', with the share in percent. A mean over imputations that is no whole number keeps a decimal."""
    text = f"{count:,.1f}".removesuffix(".0")
    if count > 0 and text == "0":
        text = "<0.1"
    if math.isnan(share):
        return text
    return f"{text} (<0.1)" if 0 < share < _LEAST_SHARE else f"{text} ({100 * share:.1f})"


def figure_text(value: float) -> str:
    """A figure in a sentence: three digits, or all those before the point, with commas between the thousands."""
    if math.isfinite(value) and abs(value) >= _WHOLE_RATIO:
        return f"{value:,.0f}".replace("-", MINUS)
    return significant([value])[0]


def with_short_fractions(label: str) -> str:
    """The label, with any long fraction in it, as quartiles have, cut short."""
    return re.sub(r"(?<![\d.])\d+\.\d{5,}\b", lambda match: short_number(float(match[0])), label)

"""What all plots share: making a figure, colours, and drawing users' text as text.

matplotlib is slow to load, so every module here imports it only when it draws.
"""

import functools
import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from mami.report.text.naming import one_line
from mami.report.text.rounding import MINUS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

    from mami.arrays import Floats

# From Okabe and Ito's palette, which readers with a colour vision deficiency can tell apart.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
PURPLE = "#cc79a7"
ORANGE = "#e69f00"
SKY = "#56b4e9"
COLORS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
INK = "#222222"
GREY = "#767676"
PALE = "#f1f1f1"
BAND_OPACITY = 0.18

_INCHES_PER_CHARACTER_AND_POINT = 0.0085
_AXIS_LABEL_WIDTH = 48
_REMARK_CHARACTERS_AN_INCH = 15
_REMARK_LINE_INCHES = 0.15
_LEAST_SPAN_FOR_DECADES = 3  # of the ratios on an axis; under it, ticks are evenly spaced numbers
_MULTIPLES_BY_DECADES = ((1, (1, 1.5, 2, 3, 5, 7)), (3, (1, 2, 5)), (math.inf, (1,)))
_NEARLY_LINEAR = 0.35  # so near 1, a tick's mirror image is as far below as it is above

_off_screen = ContextVar("off_screen", default=False)


def new_figure(width: float, height: float) -> "Figure":
    """A figure of this size in inches, which `plt.show()` shows and a notebook shows once."""
    if _off_screen.get():
        from matplotlib.figure import Figure

        return Figure(figsize=(width, height), layout="constrained")
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(width, height), layout="constrained")
    vars(figure)["_repr_html_"] = functools.partial(_shown_once, figure)
    return figure


def _shown_once(figure: "Figure") -> str | None:
    """A notebook shows a cell's value, and then every open figure. Closing this one now spares the second copy."""
    import matplotlib
    import matplotlib.pyplot as plt

    if "inline" in matplotlib.get_backend():
        plt.close(figure)
    return type(figure)._repr_html_(figure)


@contextmanager
def off_screen() -> Iterator[None]:
    """Figures made inside are for a file: pyplot never learns of them, so nothing shows or needs closing."""
    token = _off_screen.set(True)
    try:
        yield
    finally:
        _off_screen.reset(token)


def literal(*texts: str) -> dict[str, Any]:
    """Keywords under which matplotlib draws these texts as written, with installed fonts for other scripts."""
    import matplotlib
    from matplotlib import font_manager

    families = [*matplotlib.rcParams["font.family"]]
    foreign = frozenset(ord(letter) for text in texts for letter in text if not letter.isascii())
    if foreign:
        families += _fallback_fonts(font_manager.findfont(font_manager.FontProperties()), foreign)
    return {"parse_math": False, "usetex": False, "fontfamily": families}


@functools.lru_cache(maxsize=256)
def _fallback_fonts(usual: str, letters: frozenset[int]) -> list[str]:
    from matplotlib import font_manager

    lacking = letters - _letters_of(usual)
    names = []
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        if not lacking:
            break
        # The Last Resort font claims every letter, and draws boxes.
        if font.style != "normal" or "lastresort" in font.name.replace(" ", "").lower():
            continue
        found = lacking & _letters_of(font.fname)
        if found:
            lacking -= found
            names.append(font.name)
    return names


@functools.lru_cache(maxsize=64)
def _letters_of(font_file: str) -> frozenset[int]:
    from matplotlib import font_manager

    with suppress(OSError, RuntimeError):  # matplotlib's list can outlive a font
        return frozenset(font_manager.get_font(font_file).get_charmap())
    return frozenset()


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """A name on a few short lines. One that is too long loses its middle, as names often differ at the end."""
    text = one_line(text)
    if len(text) > width * lines:
        half = (width * lines - 1) // 2
        text = f"{text[:half]}…{text[-half:]}"
    pieces = textwrap.wrap(text, width)
    if len(pieces) > lines:
        pieces = [text[start : start + width] for start in range(0, len(text), width)]
    return "\n".join(pieces)


def text_width(texts: list[str]) -> float:
    """About how many inches the longest line takes at the usual size."""
    import matplotlib

    longest = max((len(line) for text in texts for line in text.split("\n")), default=0)
    return longest * _INCHES_PER_CHARACTER_AND_POINT * float(matplotlib.rcParams["font.size"])


def label_rows(axes: "Axes", labels: list[str]) -> None:
    """Name the rows 0, 1, ... from the top down."""
    axes.set_yticks(range(len(labels)), labels, **literal(*labels))
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)


def add_legend(figure: "Figure", handles: "list[Artist]", labels: list[str], columns: int) -> None:
    """A legend above the panels."""
    legend = figure.legend(handles, [""] * len(handles), loc="outside upper center", ncols=columns, frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **literal(label))


def open_axes(figure: "Figure", *place: Any, **shared: Any) -> "Axes":
    """Axes without the frame's top and right sides. The arguments are those of `add_subplot`."""
    axes = figure.add_subplot(*place, **shared)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def add_remark(figure: "Figure", remark: str) -> None:
    """Small print under the panels, for which the figure grows."""
    if not remark:
        return
    width, height = figure.get_size_inches()
    unbroken = one_line(remark).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    lines = textwrap.wrap(unbroken, int(_REMARK_CHARACTERS_AN_INCH * width), break_on_hyphens=False)
    figure.set_size_inches(width, height + _REMARK_LINE_INCHES * len(lines))
    figure.supxlabel("\n".join(lines), fontsize="small", color=GREY, **literal(remark))


def scale_axis(axes: "Axes", which: str, low: float, high: float, ratio: bool) -> None:
    """Give the axis "x" or "y" round ticks. That of a ratio is logarithmic, with a tick on either side of 1."""
    ticks = _round_ticks(low, high, ratio)
    axis = getattr(axes, f"{which}axis")
    if ratio:
        axes.set(**{f"{which}scale": "log"})
        axis.set_ticks([], minor=True)
        others = [tick for tick in ticks if not math.isclose(tick, 1)]
        if others and low < 1 < high and not min(others) < 1 < max(others):
            nearest = min(others, key=lambda tick: abs(math.log(tick)))
            ticks.append(2 - nearest if abs(nearest - 1) < _NEARLY_LINEAR else float(f"{1 / nearest:.1g}"))
    axis.set_ticks(ticks, [_tick_text(tick) for tick in ticks])
    axes.set(**{f"{which}lim": (min([low, *ticks]), max([high, *ticks]))})


def _tick_text(value: float) -> str:
    digits = 12 if abs(value - 1) <= 0.1 else 6  # ratios near 1 differ in their last digits
    return f"{value:z.{digits}g}".replace("-", MINUS)


def _round_ticks(low: float, high: float, logarithmic: bool) -> list[float]:
    """Round numbers, few enough not to collide."""
    from matplotlib.ticker import MaxNLocator

    if logarithmic and high / low >= _LEAST_SPAN_FOR_DECADES:
        decades = math.log10(high / low)
        multiples = next(multiples for most, multiples in _MULTIPLES_BY_DECADES if decades < most)
        step = math.ceil(decades / 5)
        ticks = [multiple * 10.0 ** (power * step) for power in range(-6, 7) for multiple in multiples]
    else:
        ticks = list(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    return [tick for tick in ticks if low <= tick <= high]


def name_axis(axis: "Axis", label: str) -> None:
    axis.set_label_text(wrapped(label, _AXIS_LABEL_WIDTH), **literal(label))


def add_band(axes: "Axes", x: "pd.Series | Floats", limits: "pd.DataFrame", color: str, **style: Any) -> None:
    """Shade from `Lower CI` to `Upper CI`."""
    axes.fill_between(x, limits["Lower CI"], limits["Upper CI"], color=color, alpha=BAND_OPACITY, linewidth=0, **style)

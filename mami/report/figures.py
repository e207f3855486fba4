"""What all plots share: making a figure, colours, and drawing users' text as text."""

import functools
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from mami.report.naming import one_line

# From Okabe and Ito's palette, which readers with a colour vision deficiency can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
COLORS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
INK, GREY, PALE = "#222222", "#767676", "#f1f1f1"

_off_screen = ContextVar("off_screen", default=False)


class _ShownOnce(Figure):
    def _repr_html_(self) -> Any:
        # A notebook shows a cell's value, and then every open figure. Closing this one now spares the second copy.
        if "inline" in mpl.get_backend():
            import matplotlib.pyplot as plt

            plt.close(self)
        return super()._repr_html_()


def new_figure(width: float, height: float) -> Figure:
    """A figure of this size in inches, which `plt.show()` shows and a notebook shows once."""
    if _off_screen.get():
        return Figure(figsize=(width, height), layout="constrained")
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)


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
    families = [*mpl.rcParams["font.family"]]
    if foreign := frozenset(ord(letter) for text in texts for letter in text if not letter.isascii()):
        families += _fallback_fonts(font_manager.findfont(font_manager.FontProperties()), foreign)
    return {"parse_math": False, "usetex": False, "fontfamily": families}


@functools.lru_cache(maxsize=256)
def _fallback_fonts(usual: str, letters: frozenset[int]) -> list[str]:
    missing, names = letters - _letters_of(usual), list[str]()
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        # The Last Resort font claims every letter, and draws boxes.
        usable = missing and font.style == "normal" and "lastresort" not in font.name.replace(" ", "").lower()
        if usable and (found := missing & _letters_of(font.fname)):
            missing, names = missing - found, [*names, font.name]
    return names


@functools.lru_cache(maxsize=64)
def _letters_of(font_file: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):  # matplotlib's list can outlive a font
        return frozenset(font_manager.get_font(font_file).get_charmap())
    return frozenset()


def wrapped(text: str, width: int, lines: int = 2) -> str:
    """A name on a few short lines. One that is too long loses its middle, as names often differ at the end."""
    text = one_line(text)
    if len(text) > width * lines:
        half = (width * lines - 1) // 2
        text = f"{text[:half]}…{text[-half:]}"
    at_spaces = textwrap.wrap(text, width)
    pieces = at_spaces if len(at_spaces) <= lines else [text[i : i + width] for i in range(0, len(text), width)]
    return "\n".join(pieces)


def text_width(texts: list[str]) -> float:
    """About how many inches the longest line takes at the usual size."""
    longest = max((len(line) for text in texts for line in text.split("\n")), default=0)
    return longest * 0.0085 * float(mpl.rcParams["font.size"])


def add_legend(figure: Figure, handles: list[Artist], labels: list[str], columns: int) -> None:
    """A legend above the panels."""
    legend = figure.legend(handles, [""] * len(handles), loc="outside upper center", ncols=columns, frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **literal(label))

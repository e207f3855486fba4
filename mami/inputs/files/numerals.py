"""Numbers as people write them, read under each decimal mark. Python's `float` rounds them correctly."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from mami.arrays import Flags, Floats

_PLAIN = re.compile(r"[-+.0-9eE]*")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_FULL_WIDTH = re.compile(r"[\uff0b-\uff19\xa0\u2009\u202f]")  # and narrow or no-break spaces
_GROUPED = r"[1-9][0-9]{{0,2}}(?P<group>[{other} '\u2019])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
        rf"|{_GROUPED.format(other=other)}(?:[{mark}][0-9]*)?)"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Numerals:
    """Values under the decimal marks "." and ",", NaN where a value is no number under that mark."""

    by_mark: dict[str, Floats]
    is_gap: Flags

    @property
    def likelier_mark(self) -> str:
        return min(".,", key=lambda mark: int(np.isnan(self.by_mark[mark]).sum()))

    def fits(self, mark: str) -> bool:
        return bool((self.is_gap | ~np.isnan(self.by_mark[mark])).all())

    @property
    def proven_mark(self) -> str | None:
        """The only mark under which every value is a number."""
        fitting = [mark for mark in ".," if self.fits(mark)]
        return fitting[0] if len(fitting) == 1 else None

    @property
    def doubtful(self) -> int | None:
        """The first value that is one number under one mark and another under the other, such as 1,234."""
        differs = (self.by_mark["."] < self.by_mark[","]) | (self.by_mark["."] > self.by_mark[","])
        return int(np.argmax(differs)) if differs.any() else None


def parse_numerals(values: list[Any], labels: list[str], is_gap: Flags) -> Numerals:
    """`values` are cells as stored, and `labels` their text. A sheet's own numbers are taken as they are."""
    point, comma = np.full((2, len(values)), np.nan)
    stored = np.array([type(value) in (int, float) for value in values]) & ~is_gap
    point[stored] = comma[stored] = [values[place] for place in np.flatnonzero(stored)]
    places = np.flatnonzero(~stored & ~is_gap)
    texts = [labels[place] for place in places.tolist()]
    plain = _plain_numbers(texts)
    if plain is not None:
        point[places] = plain
        # With a decimal comma, a point can only stand before a group of three digits.
        comma[places] = [
            number if "." not in text else _parse(text, ",") if text[-4:-3] == "." else np.nan
            for text, number in zip(texts, plain, strict=True)
        ]
    else:
        texts = [text if text.isascii() else _ascii_forms(text) for text in texts]
        point[places] = [_parse(text, ".") for text in texts]
        comma[places] = [_parse(text, ",") for text in texts]
        if not (np.isnan(point) & np.isnan(comma)).all():  # among words alone, "inf" is a word too
            for place, text in zip(places, texts, strict=True):
                if _INFINITY.fullmatch(text):
                    point[place] = comma[place] = float(text)
    return Numerals({".": point, ",": comma}, is_gap)


def _plain_numbers(texts: list[str]) -> list[float] | None:
    """The quick way, for a column as programs write it."""
    try:
        return list(map(float, texts)) if _PLAIN.fullmatch("".join(texts)) else None
    except ValueError:
        return None


def _ascii_forms(text: str) -> str:
    text = text.replace("\N{MINUS SIGN}", "-")
    return _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)


def _parse(text: str, mark: str) -> float:
    match = _PATTERNS[mark].fullmatch(text)
    if match is None:
        return np.nan
    return float((text.replace(match["group"], "") if match["group"] else text).replace(",", "."))

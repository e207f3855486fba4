"""Numbers as people write them, read under each decimal mark. Python's `float` rounds them correctly."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, SupportsInt

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats

EXACT_WHOLE = 2**53  # from here on, a float cannot hold every whole number
MARKS = (".", ",")

_PLAIN = re.compile(r"[-+.0-9eE]*")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_LIKE_NUMBER = re.compile(r"[-+]?(?:[0-9., '\u2019]+(?:e[-+]?[0-9]+)?|inf(?:inity)?)", re.IGNORECASE)
_FULL_WIDTH = re.compile(r"[\uff0b-\uff19\xa0\u2009\u202f]")  # and narrow or no-break spaces


def _number_pattern(mark: str, grouping: str) -> re.Pattern[str]:
    plain = rf"(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    grouped = rf"[1-9][0-9]{{0,2}}(?P<group>[{grouping} '\u2019])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*"
    return re.compile(rf"[-+]?(?:{plain}|{grouped}(?:[{mark}][0-9]*)?)")


_PATTERNS = {".": _number_pattern(".", grouping=","), ",": _number_pattern(",", grouping=".")}


@dataclass(frozen=True)
class Numerals:
    """Values under the decimal marks "." and ",", NaN where a value is no number under that mark."""

    by_mark: dict[str, Floats]
    is_missing: Flags

    @property
    def likelier_mark(self) -> str:
        return min(MARKS, key=lambda mark: int(np.isnan(self.by_mark[mark]).sum()))

    def fits(self, mark: str) -> bool:
        return bool((self.is_missing | ~np.isnan(self.by_mark[mark])).all())

    @property
    def proven_mark(self) -> str | None:
        """The only mark under which every value is a number."""
        fitting = [mark for mark in MARKS if self.fits(mark)]
        if len(fitting) == 1:
            return fitting[0]
        return None

    @property
    def doubtful(self) -> int | None:
        """The first value that is one number under one mark and another under the other, such as 1,234."""
        differs = (self.by_mark["."] < self.by_mark[","]) | (self.by_mark["."] > self.by_mark[","])
        if differs.any():
            return int(np.argmax(differs))
        return None


def parse_numerals(values: list[Any], labels: list[str], is_missing: Flags) -> Numerals:
    """`values` are cells as stored, and `labels` their text. A sheet's own numbers are taken as they are."""
    point = np.full(len(values), np.nan)
    stored = np.array([type(value) in (int, float) for value in values]) & ~is_missing
    point[stored] = [values[place] for place in np.flatnonzero(stored)]
    comma = point.copy()
    places = np.flatnonzero(~stored & ~is_missing)
    texts = [labels[place] for place in places.tolist()]
    plain = _plain_numbers(texts)
    if plain is not None:
        point[places] = plain
        comma[places] = list(map(_plain_under_comma, texts, plain))
    else:
        if not "".join(texts).isascii():
            texts = list(map(_ascii_forms, texts))
        could_be = np.fromiter(map(bool, map(_LIKE_NUMBER.fullmatch, texts)), bool, len(texts))
        places = places[could_be]
        texts = list(compress(texts, could_be))
        point[places] = [_parse(text, ".") for text in texts]
        comma[places] = [_parse(text, ",") for text in texts]
        if not (np.isnan(point) & np.isnan(comma)).all():  # among words alone, "inf" is a word too
            for place, text in zip(places, texts, strict=True):
                if _INFINITY.fullmatch(text):
                    point[place] = float(text)
                    comma[place] = float(text)
    return Numerals(by_mark={".": point, ",": comma}, is_missing=is_missing)


def whole_numbers(values: Sequence[SupportsInt | str | None]) -> pd.Series:
    """Whole numbers with every digit, however long they are. None is missing."""
    exact = [None if value is None else int(value) for value in values]
    try:
        column = pd.Series(pd.array(exact, dtype="Int64"))
    except (OverflowError, TypeError):
        return pd.Series(exact, dtype=object)
    if column.hasnans:
        return column
    return column.astype(np.int64)


def _plain_numbers(texts: list[str]) -> list[float] | None:
    """The quick way, for a column as programs write it."""
    if not _PLAIN.fullmatch("".join(texts)):
        return None
    try:
        return list(map(float, texts))
    except ValueError:
        return None


def _plain_under_comma(text: str, number: float) -> float:
    """With a decimal comma, a point can only stand before a group of three digits."""
    if "." not in text:
        return number
    if text[-4:-3] == ".":
        return _parse(text, ",")
    return np.nan


def _ascii_forms(text: str) -> str:
    text = text.replace("\N{MINUS SIGN}", "-")
    return _FULL_WIDTH.sub(lambda match: unicodedata.normalize("NFKC", match[0]), text)


def _parse(text: str, mark: str) -> float:
    match = _PATTERNS[mark].fullmatch(text)
    if match is None:
        return np.nan
    if match["group"]:
        text = text.replace(match["group"], "")
    return float(text.replace(",", "."))

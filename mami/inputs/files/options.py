"""What the caller says about a file where the file itself is ambiguous."""

import codecs
from collections.abc import Collection
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from mami.checks import as_list, choice, whole
from mami.errors import MamiError, listing
from mami.inputs.table import level_label

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}  # hard to type in a shell


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read`, checked."""

    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header: int | None = None
    na_values: tuple[str, ...] = ()
    factors: tuple[Any, ...] = ()
    sheet: str | int | None = None
    object: str | None = None

    @property
    def na_numbers(self) -> list[float]:
        """The `na_values` that are numbers, so that -99 matches -99.0 too."""
        numbers = []
        for value in self.na_values:
            try:
                numbers.append(float(value.replace(",", ".")))
            except ValueError:
                continue
        return numbers

    def allow_only(self, usable: Collection[str], kind: str) -> None:
        """Refuse options that would have no effect on this `kind` of file."""
        for option in fields(self):
            if option.name not in usable and getattr(self, option.name) != option.default:
                others = listing(usable) or "no options"
                raise MamiError(f"The option {option.name} does not apply to {kind}. It takes {others}.")


def checked_options(**given: Any) -> Options:
    sep = given["sep"]
    if isinstance(sep, str):
        sep = _SEPARATOR_NAMES.get(sep, sep)
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise MamiError(f"sep must be one character, such as ';', or 'tab' or 'space', not {sep!r}.")
    na_values = as_list(given["na_values"])
    if isinstance(given["na_values"], dict) or not all(isinstance(value, str | Real) for value in na_values):
        raise MamiError(f"na_values must be a word or a number, or a list of them, not {given['na_values']!r}.")
    if not isinstance(given["object"], str | None):
        raise MamiError(f"object must be the name of an R object, not {given['object']!r}.")
    decimal = given["decimal"]
    if decimal is not None:
        decimal = choice("decimal", decimal, (".", ","))
    header = given["header"]
    if header is not None:
        header = whole("header, a row counted from 1,", header, 1)
    sheet = given["sheet"]
    if not isinstance(sheet, str | None):
        sheet = whole("sheet, if not a name,", sheet, 1)
    return Options(
        encoding=_known_encoding(given["encoding"]),
        sep=sep,
        decimal=decimal,
        header=header,
        na_values=tuple(level_label(value).strip() for value in na_values),
        factors=tuple(as_list(given["factors"])),
        sheet=sheet,
        object=given["object"],
    )


def _known_encoding(encoding: Any) -> str | None:
    if encoding is None:
        return None
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError) as error:
        raise MamiError(f"encoding={encoding!r} is not known. Give a name such as 'utf-8' or 'cp1252'.") from error
    return codecs.lookup(encoding).name

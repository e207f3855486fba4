"""What the caller says about a file where the file itself is ambiguous."""

import codecs
import datetime
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from mami.checks import as_list, choice, whole
from mami.errors import MamiError
from mami.inputs.files.missing_codes import MissingCodes

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}  # hard to type in a shell
_ALWAYS_USABLE = ("na_values", "factors", "date_format", "notes_on_text")


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read`, checked."""

    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    header: int | None = None
    na_values: MissingCodes = field(default_factory=MissingCodes)
    factors: tuple[Any, ...] = ()
    sheet: str | int | None = None
    object: str | None = None
    skip: tuple[int, ...] | None = None
    date_format: str | Mapping[str, str] | None = None
    notes_on_text: bool = True  # an analysis gives them itself, for the columns that it uses

    def allow_only(self, usable: Collection[str], kind: str) -> None:
        """Refuse options that would have no effect on this `kind` of file."""
        for option in fields(self):
            if getattr(self, option.name) and option.name not in (*usable, *_ALWAYS_USABLE):
                raise MamiError(f"The option {option.name} does not apply to {kind}. Leave it out.")


def checked_options(**given: Any) -> Options:
    sep = given.get("sep")
    if isinstance(sep, str):
        sep = _SEPARATOR_NAMES.get(sep, sep)
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise MamiError(f"sep must be one character, such as ';', or 'tab' or 'space', not {sep!r}.")
    if not isinstance(given.get("object"), str | None):
        raise MamiError(f"object must be the name of an R object, not {given['object']!r}.")
    decimal = given.get("decimal")
    if decimal is not None:
        decimal = choice("decimal", decimal, (".", ","))
    header = given.get("header")
    if header is not None:
        header = whole("header, a row counted from 1,", header, 1)
    sheet = given.get("sheet")
    if not isinstance(sheet, str | None):
        sheet = whole("sheet, if not a name,", sheet, 1)
    return Options(
        encoding=_known_encoding(given.get("encoding")),
        sep=sep,
        decimal=decimal,
        header=header,
        na_values=MissingCodes(given.get("na_values")),
        factors=tuple(as_list(given.get("factors"))),
        sheet=sheet,
        object=given.get("object"),
        skip=_checked_lines(given.get("skip")),
        date_format=_checked_formats(given.get("date_format")),
    )


def _checked_lines(skip: Any) -> tuple[int, ...] | None:
    if skip is None:
        return None
    return tuple(whole("skip, a line counted from 1,", line, 1) for line in as_list(skip))


def _checked_formats(date_format: Any) -> str | Mapping[str, str] | None:
    if date_format is None:
        return None
    for text in date_format.values() if isinstance(date_format, Mapping) else [date_format]:
        if not _is_whole_date(text):
            raise MamiError(f"date_format must give the day, month and year, as '%d/%m/%Y' does, not {text!r}.")
    return date_format


def _is_whole_date(date_format: Any) -> bool:
    date = datetime.datetime(2001, 11, 22, tzinfo=datetime.UTC)
    try:
        return datetime.datetime.strptime(date.strftime(date_format), date_format).date() == date.date()
    except (TypeError, ValueError, re.error):
        return False


def _known_encoding(encoding: Any) -> str | None:
    if encoding is None:
        return None
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError) as error:
        raise MamiError(f"encoding={encoding!r} is not known. Give a name such as 'utf-8' or 'cp1252'.") from error
    return codecs.lookup(encoding).name

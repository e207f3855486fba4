"""The package's error and warning, and the wording that messages share."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from importlib import import_module
from types import ModuleType


class MamiError(ValueError):
    """A call or its data cannot be analysed. The message says what was found and the way out."""


class MamiWarning(UserWarning):
    """Something about a result that its reader should know."""


def warn(message: str) -> None:
    """Raise a `MamiWarning` at the first line outside this package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "mami":
        frame = frame.f_back
        level += 1
    warnings.warn(message, MamiWarning, stacklevel=level)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote and join names, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    shown = ", ".join(quoted[:most])
    if len(quoted) > most:
        return f"{shown} and {len(quoted) - most} more"
    return shown


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    by_folded = {option.casefold(): option for option in names}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from {listing(names, 20)}."


def counted(count: int, noun: str) -> str:
    """'1 row', '5,000 rows'."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {noun}s"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MamiError(
            f"{purpose} needs {package}, which is not installed. "
            f"Install mami with its [{extra}] extra: in a clone, pip install '.[{extra}]'."
        ) from error

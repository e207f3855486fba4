"""Checks of single arguments, shared by every public function."""

import functools
import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from mami.errors import MamiError, suggestion

P = ParamSpec("P")
R = TypeVar("R")
Option = TypeVar("Option", bound=str)

_NAMES_OF_THE_FAMILY = ("model", "family", "glm_family", "model_family", "smtype")
_NUMBERING_COLUMNS = (".imp", ".id", "_imp", "_id", "_mi_m", "_mi_id", "_mj", "_mi", "Imputation_", "_Imputation_")


def choice(argument: str, value: object, options: Collection[Option]) -> Option:
    """One of the named options."""
    if not isinstance(value, str) or value not in options:
        raise MamiError(f"{argument}={value!r} is not known. {suggestion(value, options)}")
    return cast(Option, value)


def flag(argument: str, value: object) -> bool:
    """True or False; text such as "FALSE" would otherwise count as true."""
    if not isinstance(value, bool | np.bool_ | Integral) or value not in (0, 1):
        raise MamiError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def whole(argument: str, value: Any, least: int = 0) -> int:
    """A whole number; 5.0 counts, as in R."""
    if not (_is_number(value) and math.isfinite(value) and value == int(value) and value >= least):
        raise MamiError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def number(argument: str, value: Any, low: float, high: float, ends: str = "[]") -> float:
    """A number in an interval, whose `ends` are "[]", "()", "[)" or "(]"."""
    inside = _is_number(value) and low <= value <= high
    if not inside or (ends[0] == "(" and value == low) or (ends[1] == ")" and value == high):
        raise MamiError(f"{argument} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}.")
    return float(value)


def resolve_seed(seed: object) -> int:
    """The caller's seed, or a fresh one that can be reported."""
    if seed is None:
        return int(np.random.default_rng().integers(2**32))
    return whole("seed", seed)


def as_list(value: Any) -> list[Any]:
    """Nothing, one item or several as a list."""
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [value]


def column_name(argument: str, value: Any, names: Sequence[str]) -> str:
    """The column meant by a name, or by a position counted from 1."""
    if isinstance(value, str):
        if value not in names and value in _NUMBERING_COLUMNS:
            raise MamiError(
                f"{argument}: {value!r} is not among the columns. It numbers imputations or their rows, and is removed "
                "when they are split. To use it, copy it to a column of another name first."
            )
        if value not in names:
            raise MamiError(f"{argument}: the data have no column {value!r}. {suggestion(value, names)}")
        return value
    if not (_is_number(value) and math.isfinite(value) and value == int(value)):
        raise MamiError(f"{argument} must be a column's name or position, not {value!r}.")
    if not 1 <= value <= len(names):
        raise MamiError(
            f"{argument}: there is no column at position {int(value)}. Positions are counted from 1, as in R, "
            f"and run to {len(names)}; or give the column's name."
        )
    return names[int(value) - 1]


def column_names(argument: str, value: Any, names: Sequence[str]) -> list[str]:
    """The columns meant by nothing, one name or position, or several."""
    return list(dict.fromkeys(column_name(argument, item, names) for item in as_list(value)))


def _keyword_advice(name: str, known: Collection[str]) -> str:
    if not known:
        return "It takes none."
    if name in _NAMES_OF_THE_FAMILY:
        for own in _NAMES_OF_THE_FAMILY:
            if own in known:
                return f"Use {own}=."
    return suggestion(name, known)


def undotted(keywords: Mapping[str, Any], known: Collection[str], function: str) -> dict[str, Any]:
    """Keywords with R's dots turned into underscores; unknown and repeated ones are refused."""
    plain: dict[str, Any] = {}
    for keyword, value in keywords.items():
        name = keyword.replace(".", "_")
        if name not in known:
            raise MamiError(f"{function}() has no argument {keyword!r}. {_keyword_advice(name, known)}")
        if name in plain:
            raise MamiError(f"{function}() got {name!r} twice, with dots and with underscores. Give it once.")
        plain[name] = value
    return plain


def accepts_dotted(function: Callable[P, R]) -> Callable[P, R]:
    """Let a public function take R's dotted spelling of its arguments, and suggest a name for an unknown one."""
    parameters = inspect.signature(function).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    names = [name for name in parameters if name != "self"]

    @functools.wraps(function)
    def wrapper(*args: P.args, **keywords: P.kwargs) -> R:
        known = names
        if takes_any:
            known = [name.replace(".", "_") for name in keywords]
        return function(*args, **undotted(keywords, known, function.__name__))

    return wrapper

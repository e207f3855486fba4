"""From the words after a flag to the value of its argument, given the data's columns."""

from typing import Any

_COLUMN_LISTS = ("outcome", "var_remove", "add_factor", "add_stratum", "id", "offset")
_SINGLE_COLUMNS = ("aweights", "fweights", "sweights", "survey_strata")
_NUMBER_LISTS = ("m_lim", "prior_param", "penalty_factor", "lambdas")


def typed(given: dict[str, Any], names: list[str]) -> dict[str, Any]:
    values = dict(given)
    for name, words in given.items():
        if name in _COLUMN_LISTS:
            values[name] = _columns(words, names)
        elif name in _SINGLE_COLUMNS:
            values[name] = _column(words, names)
        elif name in _NUMBER_LISTS:
            values[name] = [number for word in words for number in word]
        elif name == "fixed":
            values[name] = terms(words, names)
        elif name == "add_interaction":
            values[name] = [_interaction(word, names) for word in words]
    return values


def terms(words: list[str], names: list[str]) -> list[str]:
    found = []
    for word in words:
        if word in names or "(" in word:
            found.append(word)
        else:
            found += word.split(",")
    return found


def _column(word: str, names: list[str]) -> str | int:
    if word.isdecimal() and word not in names:
        return int(word)
    return word


def _columns(words: list[str], names: list[str], separator: str = ",") -> list[str | int]:
    """A word that is a column's name is never split, nor read as a position."""
    parts = []
    for word in words:
        if word in names:
            parts.append(word)
        else:
            parts += [part.strip() for part in word.split(separator)]
    return [_column(part, names) for part in parts if part]


def _interaction(word: str, names: list[str]) -> list[str | int]:
    if ":" in word:
        return _columns([word], names, ":")
    return _columns([word], names)

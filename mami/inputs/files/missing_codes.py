"""The caller's words and numbers for missing, in all columns or by column, and where they were found."""

import contextlib
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from mami.arrays import Flags, Floats
from mami.checks import as_list
from mami.errors import MamiError, listing, suggestion
from mami.inputs.table import level_label

NO_MATCH = "so it changed nothing."
_MIDNIGHT = " 00:00:00"  # in the text of a stored date


class MissingCodes:
    """`na_values`, checked. In a mapping, the key None stands for all columns.

    `found` holds the columns in which each (column or None, code) matched. `as_written` holds the codes that a cell
    spells in the same way, and not only as the same number.
    """

    def __init__(self, na_values: Any = None) -> None:
        by_column = na_values if isinstance(na_values, Mapping) else {None: na_values}
        self.found: dict[tuple[str | None, str], dict[str, None]] = {}
        self.as_written: set[str] = set()
        for column, codes in by_column.items():
            if not isinstance(column, str | None) or not all(isinstance(code, str | Real) for code in as_list(codes)):
                raise MamiError(
                    "na_values must be a word or a number, a list of them, or such lists by the name of a column, "
                    f"not {na_values!r}."
                )
            self.found |= {(column, level_label(code).strip()): {} for code in as_list(codes)}

    def __bool__(self) -> bool:
        return bool(self.found)

    def words(self, name: str) -> list[str]:
        """The codes that apply to a column."""
        return [code for column, code in self.found if column in (None, name)]

    def among_labels(self, name: str, labels: Sequence[str]) -> Flags:
        """Which of a column's texts are codes."""
        words = self.words(name)
        if not words:
            return np.zeros(len(labels), dtype=bool)
        spellings = {word + ending: word for word in words for ending in (_MIDNIGHT, "")}
        for label in spellings.keys() & labels:
            self._record(name, spellings[label])
            self.as_written.add(spellings[label])
        return np.array([label in spellings for label in labels], dtype=bool)

    def among_numbers(self, name: str, numbers: Floats, mark: str = ".") -> Flags:
        """Which of a column's numbers are codes, so that -99 matches -99.0 too. `mark` is its decimal mark."""
        is_code = np.zeros(len(numbers), dtype=bool)
        for word in self.words(name):
            with contextlib.suppress(ValueError):
                matches = numbers == float(word.replace(",", "."))
                if matches.any():
                    self._record(name, word)
                if matches.any() and mark == ",":
                    self.as_written.add(word)
                is_code |= matches
        return is_code

    def notes(self, names: Sequence[str]) -> list[str]:
        """Notes on the codes that matched nothing, and on where those for all columns matched."""
        notes = []
        for (column, code), columns in self.found.items():
            if column is not None and column not in names:
                raise MamiError(f"na_values: the data have no column {column!r}. {suggestion(column, names)}")
            if not columns:
                place = "any column" if column is None else f"column {column!r}"
                notes.append(f"{code!r}, given in the option na_values, is not in {place}, {NO_MATCH}")
            elif column is None:
                matched = [name for name in names if name in columns] or list(columns)
                notes.append(
                    f"{code!r} was read as missing in {listing(matched)}. If it is a real value in any column, give "
                    f"it for the others alone, as in na_values={ {matched[0]: [code]} }."
                )
        return notes

    def _record(self, name: str, word: str) -> None:
        for key in ((None, word), (name, word)):
            if key in self.found:
                self.found[key][name] = None

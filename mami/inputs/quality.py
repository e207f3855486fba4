"""Text columns that are probably not the factors they would become."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Ints
from mami.errors import MamiError, counted, listing
from mami.inputs.dates import is_date
from mami.inputs.table import FLOAT_DIGITS, Column, is_long_number, level_label

# The usual spellings of a missing value, in lower case. "none" and "unknown" are real answers, so they are not here.
MISSING_WORDS = frozenset(
    {"", ".", "-", "--", "?", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "<na>"}
    | {"#n/a", "#na", "#null!", "\\n"}
)
MOST_CODES = 10  # more distinct numbers than this are measurements, not the codes of a factor
_JUDGED_LABELS = 1000
_RARE_SHARE = 0.05
_IDENTIFIER_SHARE = 0.8
_IDENTIFIER_ROWS = 10  # in fewer rows a factor may well have no repeats

_NUMBER = re.compile(r"[-+\u2212]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_WITH_UNIT = re.compile(r"([$€£¥]?) ?[-+\u2212]?[0-9]+(?:[.,][0-9]+)*\s?((?:[^\W\d]|[%°$€£¥])\S{0,11})?")
# Spellings of one answer, in lower case. A letter may stand in two groups.
_SYNONYMS = (
    {"y", "yes", "true", "t"},
    {"n", "no", "false"},
    {"f", "false"},
    {"m", "male", "man", "men"},
    {"f", "female", "woman", "women"},
    {"pos", "positive", "+", "+ve"},
    {"neg", "negative", "-", "-ve"},
    {"l", "left", "lt"},
    {"r", "right", "rt"},
    {"unk", "unknown", "notknown"},
)


@dataclass(frozen=True)
class WordsAmongNumbers:
    """Words in a column of numbers. `stray` says that they are slips, not levels such as "3+" beside 0, 1 and 2."""

    row: int
    word: str
    count: int
    stray: bool

    def describe(self, place: str = "") -> str:
        place = place or f"row {self.row + 1}"
        description = f"holds numbers, but {place} has {self.word!r}"
        if self.count > 1:
            description += f" ({counted(self.count, 'row')} in all hold no number)"
        return description

    def way_out(self, name: str) -> str:
        if self.word.lstrip().startswith(("<", ">", "\N{LESS-THAN OR EQUAL TO}", "\N{GREATER-THAN OR EQUAL TO}")):
            # Values beyond a limit of detection are not missing at random.
            return "A value beyond a limit is not missing: put a number in its place, such as the limit or half of it."
        return f"Correct the value, or if it means missing, read the file with na_values={ {name: [self.word]} }."


def find_words(codes: Ints, labels: list[str], is_number: Flags) -> WordsAmongNumbers | None:
    """The first word in a column that is mostly numbers. `codes` are positions in `labels`, and -1 is missing."""
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    numbers = counts[is_number]
    words = counts[~is_number]
    if not (numbers.any() and words.any()):
        return None
    measured = int(np.count_nonzero(numbers)) > max(MOST_CODES, int(np.count_nonzero(words)))
    if not measured and numbers.sum() <= words.sum():
        return None
    rare = words.sum() <= max(1, _RARE_SHARE * counts.sum())
    row = int(np.argmax((codes >= 0) & ~is_number[codes]))
    return WordsAmongNumbers(row=row, word=labels[codes[row]], count=int(words.sum()), stray=bool(measured or rare))


def looks_like_number(label: str) -> bool:
    return _NUMBER.fullmatch(label.strip()) is not None


def shared_unit(labels: list[str]) -> str | None:
    """The unit beside most of many different numbers, as in "72 kg" or "$15". A few doses make a real factor."""
    labels = labels[:: 1 + len(labels) // _JUDGED_LABELS]
    matches = [_WITH_UNIT.fullmatch(label.strip()) for label in labels]
    units = Counter(match[1] or match[2] for match in matches if match and (match[1] or match[2]))
    for unit, count in units.most_common(1):
        if count > max(MOST_CODES, len(labels) / 2):
            return unit
    return None


def lookalike_notes(name: str, labels: list[str]) -> list[str]:
    """A note on levels that differ only in case, spaces, a hyphen, a closing full stop or the form of a letter."""
    groups: dict[str, list[str]] = {}
    for label in labels:
        groups.setdefault(_plain_spelling(label), []).append(label)
    alike = [label for group in groups.values() if len(group) > 1 for label in group]
    if not alike:
        return []
    return [
        f"Column {name!r} has levels that differ only in case, spaces or how they were typed: {listing(alike)}. "
        "They count as different levels; if they mean the same, spell them alike."
    ]


def _plain_spelling(label: str) -> str:
    plain = "".join(unicodedata.normalize("NFKC", label).casefold().split())
    return re.sub(r"(?<=[a-z])[-_](?=[a-z])", "", plain).rstrip(".")


def _synonym_notes(name: str, labels: list[str]) -> list[str]:
    """A note on a word beside its abbreviation. Single letters alone, such as T, N and Y, may be codes of their own."""
    spellings = {_plain_spelling(label): label for label in labels}
    pairs = []
    for synonyms in _SYNONYMS:
        found = {plain: label for plain, label in spellings.items() if plain in synonyms}
        if len(found) > 1 and max(map(len, found)) > 1:
            pairs.append(" and ".join(map(repr, found.values())))
    if not pairs:
        return []
    return [
        f"Column {name!r} has levels that look like one: {'; '.join(pairs)}. They count as different levels; if they "
        "mean the same, spell them alike."
    ]


def refuse_dates(name: str, column: Column) -> None:
    """Raise for a column of dates or times, whether stored as such or as text."""
    if column.kind == "date" or is_date(column):
        example = ""
        if column.levels:
            example = f" (such as {str(column.levels[0])!r})"
        raise MamiError(
            f"Column {name!r} holds dates or times{example}, which a model cannot use as they are. Use the days since "
            f"another date, as in I({name} - entered), or leave the column out of the formula (or use var_remove=)."
        )


def check_factor(name: str, column: Column) -> list[str]:
    """Refuse text that is really dates, numbers or an identifier, and return notes on doubtful levels.

    A category column is the user's own choice, so it gets notes only, unless its long numbers made it one.
    """
    refuse_dates(name, column)
    codes = column.codes
    labels = [level_label(level) for level in column.levels]
    used = [labels[code] for code in np.unique(codes[codes >= 0])]
    notes = []
    if column.kind == "text":
        notes += _check_numbers(name, codes, labels, used)
    rows = int((codes >= 0).sum())
    if column.kind == "text" and rows >= _IDENTIFIER_ROWS and len(used) > _IDENTIFIER_SHARE * rows:
        way_out = f"if it is truly a factor, make it a category or read the file with factors={name!r}"
        raise _identifier_error(name, f"{len(used):,} different values in {counted(rows, 'row')}", way_out)
    if any(map(is_long_number, column.levels)) and len(used) > max(MOST_CODES, rows / 2):
        way_out = "convert it with astype(float) if it is a measurement"
        raise _identifier_error(name, f"{len(used):,} different whole numbers of over {FLOAT_DIGITS} digits", way_out)
    words = [label for label in used if label.strip().lower() in MISSING_WORDS]
    if words:
        notes.append(f"Column {name!r} counts {listing(words)} as a level. If that means missing, replace it with NaN.")
    return notes + lookalike_notes(name, used) + _synonym_notes(name, used)


def is_numbers_as_text(column: Column) -> bool:
    """Whether a text column is really numbers with stray words, such as "<0.5", and so no factor."""
    if column.kind != "text":
        return False
    labels = [level_label(level) for level in column.levels]
    words = find_words(column.codes, labels, np.array([looks_like_number(label) for label in labels], dtype=bool))
    return words is not None and words.stray


def _check_numbers(name: str, codes: Ints, labels: list[str], used: list[str]) -> list[str]:
    as_category = f"If the column is truly a factor, make it a category, or read the file with factors={name!r}"
    mixture = find_words(codes, labels, np.array([looks_like_number(label) for label in labels], dtype=bool))
    if mixture and mixture.stray:
        raise MamiError(f"Column {name!r} {mixture.describe()}. {mixture.way_out(name)} {as_category}.")
    if mixture:
        return [f"Column {name!r} {mixture.describe()}, so it is taken as a factor with levels {listing(used)}."]
    unit = shared_unit(used)
    if unit:
        raise MamiError(
            f"Column {name!r} holds numbers with the unit {unit!r} beside them, such as {used[0]!r}. Remove the unit, "
            f"so that they are numbers. {as_category}."
        )
    if not used or not all(map(looks_like_number, used)):
        return []
    with_marks = [next((label for label in used if mark in label), None) for mark in ".,"]
    if all(with_marks):
        raise MamiError(
            f"Column {name!r} holds numbers with two decimal marks, as in {listing(with_marks)}. Write all alike."
        )
    if len(used) > MOST_CODES:
        raise MamiError(
            f"Column {name!r} holds {len(used):,} different numbers stored as text, such as {used[0]!r}. Convert it "
            f"with pandas.to_numeric, or if it is an identifier, leave it out of the formula (or use var_remove=). "
            f"{as_category}."
        )
    return [f"Column {name!r} holds numbers stored as text, so it is taken as a factor with levels {listing(used)}."]


def _identifier_error(name: str, found: str, way_out: str) -> MamiError:
    return MamiError(
        f"Column {name!r} has {found}, so it is likely an identifier. Leave it out of the formula (or use "
        f"var_remove=), name it as id= if it marks groups, or {way_out}."
    )

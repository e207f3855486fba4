"""CSV and other delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any

import pandas as pd

from mami.errors import MamiError
from mami.inputs.files import limits
from mami.inputs.files.cells import to_frame
from mami.inputs.files.grid import Row, find_grid
from mami.inputs.files.options import Options
from mami.inputs.quality import MISSING_WORDS, looks_like_number

TEXT_OPTIONS = ("encoding", "sep", "decimal", "header", "skip")
DECLARED_SEPARATOR = re.compile(r'"?sep=([^"\r\n])"?[^\w\r\n]*(?=[\r\n])')  # a first line meant for Excel

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark starts the same
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = "\t;|,"  # a tie goes to the earlier one, since commas also mark decimals
_SAMPLE = 2**20
_SAMPLE_ROWS = 200
_SNIFFED_BYTES = 4096
_CONTROL_CHARACTER = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f]")
_MOST_CONTROL_SHARE = 1 / 30
_EVEN_SHARE = 0.9  # of the lines, which spaces must split alike
_PLAIN_NAME = re.compile(r"[\w .+()/%-]*")
_WORD_REACH = 20
_SET_ENCODING = "Save it as UTF-8, or set the option encoding, for example to 'cp1252', 'cp1251' or 'shift_jis'."


def read_delimited(content: bytes, options: Options, notes: list[str]) -> pd.DataFrame:
    options.allow_only(TEXT_OPTIONS, "a text file")
    text = decode(content, options.encoding, notes)
    declared = DECLARED_SEPARATOR.match(text)
    if declared:
        text = text[declared.end() :]
        separator = options.sep or declared[1]
    else:
        separator = options.sep or find_separator(text)
    limits.check_cells(text.count(separator) + text.count("\n"))
    rows = split_rows(text, separator)
    # Unquoted decimal commas between commas add a field to each row too, but R quotes its row names.
    if _lacks_name_over_row_names(rows) and (separator != "," or re.match(r'[^\r\n]*[\r\n]+"', text)):
        rows[0].insert(0, "")
    return to_frame(find_grid(rows, options, notes), options, notes, separator)


def _lacks_name_over_row_names(rows: list[Row]) -> bool:
    """R's write.table gives the header one field fewer than the rows."""
    body = [row for row in rows[1:] if row]
    if not body or not rows[0] or any(len(row) != len(rows[0]) + 1 for row in body):
        return False
    return any(row[-1].strip() for row in body) and len({row[0] for row in body}) == len(body)


def decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text without a byte-order mark, and without DOS's mark for the end of a file."""
    return _decode(content, encoding, notes).lstrip("\ufeff").rstrip("\x1a")


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    sample = content[:_SNIFFED_BYTES]
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(sample)
    readable = sample.decode(known or "latin-1", errors="replace")
    if len(_CONTROL_CHARACTER.findall(readable.replace("\0\0", ""))) > 2 + _MOST_CONTROL_SHARE * len(readable):
        raise MamiError("This file is neither text nor in a known format. Save the data as CSV or xlsx.")
    try:
        return content.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        start = error.start
    except UnicodeError as error:
        raise MamiError(f"The file is not {known} text. {_SET_ENCODING}") from error
    text = not known and _as_western(content)
    if text:
        before = re.split(r'[,;\t|"\s]', text[max(0, start - _WORD_REACH) : start])[-1]
        word = before + re.split(r'[,;\t|"\r\n]', text[start : start + _WORD_REACH])[0]
        notes.append(
            f"The file is not UTF-8, so it was read as Windows Western text (cp1252). If {word!r} is misspelt, "
            "set the option encoding."
        )
        return text
    line = content[:start].decode(known or "utf-8", errors="replace").count("\n") + 1
    raise MamiError(f"Line {line} is not {known or 'UTF-8'} text (byte 0x{content[start]:02x}). {_SET_ENCODING}")


def _unmarked_utf16(sample: bytes) -> str | None:
    """Digits and separators leave a zero in every other byte."""
    even = sample[::2].count(0)
    odd = sample[1::2].count(0)
    many = len(sample) / 4
    few = len(sample) / 20
    if even > many and odd < few:
        return "utf-16-be"
    if odd > many and even < few:
        return "utf-16-le"
    return None


def _as_western(content: bytes) -> str | None:
    """The text in cp1252, unless it is partly UTF-8 (one level would become two) or looks like another script."""
    if not content.decode("utf-8", errors="ignore").isascii() or re.search(rb"[\x80-\xff]{4}", content):
        return None
    try:
        return content.decode("cp1252")
    except UnicodeDecodeError:
        return None


def _reader(text: str, separator: str, strict: bool = False) -> Any:
    lines: Iterable[str] = io.StringIO(text, newline=None)
    if separator == " ":  # columns lined up with spaces may have spaces at the ends of their lines too
        lines = (line.strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def find_separator(text: str) -> str:
    """The separator that splits the most rows into the same number of fields."""
    sample = text[:_SAMPLE]
    if _is_one_column(sample):
        return "\t"
    scores = {separator: _evenness(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    lines = min(_SAMPLE_ROWS, sum(bool(line.strip()) for line in sample.splitlines()))
    if 2 * scores[best] <= lines and _evenness(sample, " ") > max(scores[best], _EVEN_SHARE * (lines - 1)):
        return " "
    if not scores[best] and lines:
        raise MamiError(
            "No comma, semicolon or tab splits this file into columns. If it is a table, set the option sep to the "
            "character between its fields."
        )
    return best


def _is_one_column(sample: str) -> bool:
    """Whether a plain name stands above single numbers, or above single words."""
    name, *values = [line.strip().strip('"') for line in sample.splitlines()[:_SAMPLE_ROWS] if line.strip()] or [""]
    if not values or not _PLAIN_NAME.fullmatch(name):
        return False
    if all(looks_like_number(value) or value.lower() in MISSING_WORDS for value in values):
        return True
    return " " not in name and all(_PLAIN_NAME.fullmatch(value) for value in values)


def _evenness(sample: str, separator: str) -> int:
    widths: Counter[int] = Counter()
    try:
        for row in islice(filter(None, _reader(sample, separator)), _SAMPLE_ROWS):
            widths[len(row)] += 1
    except csv.Error:  # an endless field: the rows before it decide
        pass
    return max((count for width, count in widths.items() if width > 1), default=0)


def split_rows(text: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(_reader(text, separator, strict=True))
    except csv.Error as error:
        # Text after a closing quote is harmless, but a quote left open swallows the rows below it.
        lenient = _reader(text + "\n", separator)
        try:
            loose = list(lenient)
            if lenient.line_num == len(loose) and not any("\n" in cell for cell in loose[-1]):
                return loose
        except csv.Error:
            pass
        raise MamiError(
            f"Row {len(rows) + 1} has a quotation mark that is not closed, or a field of over "
            f"{csv.field_size_limit():,} characters. Correct it, or check whether the file was cut short."
        ) from error
    return rows

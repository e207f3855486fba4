"""The quick way through a large text file that a program wrote.

The result, the notes and the errors are those of `read_delimited`. Columns of plain numbers are converted in bulk, the
others are typed by the careful reader from their distinct cells, and any doubt about the layout hands it the file.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.checks import column_names
from mami.errors import MamiError
from mami.inputs.files import limits
from mami.inputs.files.blocks import HEAD_LINES, BlockParser, NotCleanError, Texts, line_blocks
from mami.inputs.files.cells import (
    FileContext,
    RawColumn,
    distinct_cells,
    has_summary_label,
    proven_marks,
    raw_column,
    summary_rows,
    to_series,
    with_codes,
)
from mami.inputs.files.delimited import DECLARED_SEPARATOR, TEXT_OPTIONS, decode, find_separator, split_rows
from mami.inputs.files.grid import Row, find_grid, may_be_footnote, tidy
from mami.inputs.files.numerals import EXACT_WHOLE
from mami.inputs.files.options import Options

_SEPARATORS = ",;\t|"
_MOST_BLOCKS = 90  # pandas warns of a frame in over 100 pieces


@dataclass(frozen=True)
class _Head:
    """What the first lines show. The name over row numbers is empty, and `proofs` are columns that prove `mark`."""

    separator: str
    names: list[str]
    factors: list[str]
    mark: str
    proofs: set[int]


@dataclass(frozen=True)
class _Body:
    """The columns by position, with text in its blocks."""

    numbers: dict[int, Floats]
    texts: dict[int, list[Texts]]
    count: int
    last_row: Row


def read_clean(stream: BinaryIO, options: Options, notes: list[str]) -> pd.DataFrame | None:
    """Read a clean text file in bulk; None if it needs the careful reader."""
    try:
        head = _read_head(next(line_blocks(stream)), options)
        parser = BlockParser(head.separator, head.names, head.mark, options.na_values)
        body = _read_body(stream, head, parser)
        numbers = body.numbers
        if not head.names[0]:
            _require_row_numbers(numbers.pop(0, None))
        raw = {
            place: raw_column(head.names[place], *parser.distinct(body.texts.pop(place))) for place in list(body.texts)
        }
        if may_be_footnote(body.last_row) or any(has_summary_label(list(raw.values()))):
            raise NotCleanError
        if summary_rows(list(raw.values()), list(numbers.values()), options):
            raise NotCleanError
        raw = {place: with_codes(column, options) for place, column in raw.items()}
        proven = set()
        if options.decimal is None:
            proven = _proven_marks(head, list(raw.values()), bool(head.proofs & set(numbers)), parser.saw_mark)
    except NotCleanError:
        return None
    context = FileContext(options=options, separator=head.separator, proven_marks=proven, rows=range(2, body.count + 2))
    columns = {}
    for place, name in enumerate(head.names):
        if place in raw:
            columns[place] = to_series(raw.pop(place), name in head.factors, context, notes)
        elif name:
            columns[place] = _typed_numbers(name, numbers.pop(place), head.mark, options)
    frame = pd.DataFrame(columns, copy=len(columns) > _MOST_BLOCKS)
    frame.columns = [head.names[place] for place in columns]
    return frame


def _read_head(block: bytes, options: Options) -> _Head:
    """Let the careful reader judge the first lines, and go on only if it has nothing to say."""
    notes: list[str] = []
    if options.encoding not in (None, "utf-8") or options.skip or b"\0" in block:
        raise NotCleanError
    try:
        options.allow_only(TEXT_OPTIONS, "a text file")
        text = decode(block, options.encoding, notes)
        separator = options.sep or find_separator(text)
        lines = text.split("\n", HEAD_LINES)[:-1]
        rows = split_rows("\n".join(lines), separator)
        grid = find_grid(rows, options, notes)
        factors = column_names("factors", options.factors, grid.names)
    except MamiError as error:
        raise NotCleanError from error
    names = list(map(tidy, rows[0]))
    is_plain = separator in _SEPARATORS and not DECLARED_SEPARATOR.match(text) and "\r" not in lines[0][:-1]
    is_whole = len(lines) == HEAD_LINES and grid.rows == list(range(2, HEAD_LINES + 1))
    if notes or not is_plain or not is_whole or names not in (grid.names, ["", *grid.names]):
        raise NotCleanError
    skipped = len(names) - len(grid.names)
    marks = {
        place: with_codes(distinct_cells(name, cells), options).numerals.proven_mark
        for place, (name, cells) in enumerate(zip(grid.names, grid.columns, strict=True), start=skipped)
        if name not in factors
    }
    mark = "."
    if separator != "," and "," in marks.values():
        mark = ","
    mark = options.decimal or mark
    proofs = {place for place, proven in marks.items() if proven == mark}
    return _Head(separator=separator, names=names, factors=factors, mark=mark, proofs=proofs)


def _body_blocks(stream: BinaryIO) -> Iterator[bytes]:
    blocks = line_blocks(stream)
    yield next(blocks).partition(b"\n")[2]
    yield from blocks


def _read_body(stream: BinaryIO, head: _Head, parser: BlockParser) -> _Body:
    # A bytearray grows in place, so that the numbers are never held twice.
    numbers = {place: bytearray() for place, name in enumerate(head.names) if name not in head.factors}
    texts: dict[int, list[Texts]] = {place: [] for place, name in enumerate(head.names) if name in head.factors}
    late = []  # columns that began as numbers, whose text is no longer at hand
    count = 0
    for block in _body_blocks(stream):
        columns = parser.columns(block)
        if not head.names[0] and not parser.are_digits(columns[0]):
            raise NotCleanError
        for place in list(numbers):
            values = parser.numbers(head.names[place], columns[place])
            if values is not None and not (np.abs(values) >= EXACT_WHOLE).any():
                numbers[place] += values.data
            elif numbers.pop(place):
                late.append(place)
            else:
                texts[place] = []
        for place, parts in texts.items():
            parts.append(columns[place])
        count += len(columns[0])
        limits.check_cells((count + 1) * len(columns))
    last_row = [column[-1].as_py() or "" for column in columns]
    if late:
        texts |= _read_texts(stream, parser, late)
    arrays = {place: np.frombuffer(stored) for place, stored in numbers.items()}
    return _Body(numbers=arrays, texts=texts, count=count, last_row=last_row)


def _read_texts(stream: BinaryIO, parser: BlockParser, places: list[int]) -> dict[int, list[Texts]]:
    texts: dict[int, list[Texts]] = {place: [] for place in places}
    for block in _body_blocks(stream):
        columns = parser.columns(block)
        for place in places:
            texts[place].append(columns[place])
    return texts


def _require_row_numbers(column: Floats | None) -> None:
    if column is None or np.isnan(column).any() or not pd.Index(column).is_unique:
        raise NotCleanError


def _proven_marks(head: _Head, raw: list[RawColumn], is_proven: bool, saw_mark: bool) -> set[str]:
    """The decimal marks that the file's columns prove, where that leaves no doubt about the plain ones."""
    proven = proven_marks(raw, head.factors)
    if is_proven:
        proven.add(head.mark)
    if not saw_mark or proven == {head.mark}:
        return proven
    if head.separator == "," and "." in proven:
        return proven
    # A later row may yet prove the point, which matters only to a column with commas or between semicolons.
    has_doubts = any(column.numerals.doubtful is not None for column in raw)
    if proven or has_doubts or head.mark != "." or head.separator == ";":
        raise NotCleanError
    return proven


def _typed_numbers(name: str, numbers: Floats, mark: str, options: Options) -> pd.Series:
    if options.na_values:
        numbers[options.na_values.among_numbers(name, numbers, mark)] = np.nan
    if all((part == np.floor(part)).all() for part in (numbers[:HEAD_LINES], numbers)):
        return pd.Series(numbers.astype(np.int64), copy=False)
    return pd.Series(numbers, copy=False)

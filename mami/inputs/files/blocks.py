"""Delimited text, parsed by pyarrow a block of lines at a time, wherever that gives what Python's `csv` would."""

import csv
import re
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError, import_extra
from mami.inputs.files import limits
from mami.inputs.files.grid import TOP_ROWS
from mami.inputs.files.missing_codes import MissingCodes
from mami.inputs.quality import MISSING_WORDS

BLOCK_BYTES = 2**20
HEAD_LINES = TOP_ROWS + 2  # the first block has at least these

_PLAIN_MISSING = ["", "NA"]
_NUMBER_BYTES = b"0123456789+-eE"
_LINE_WITHOUT_WORDS = re.compile(rb"\n[^0-9A-Za-z\n]*\n")
_UNSAFE_TEXT = re.compile("[\0\r\n\x1a]")

Texts = Any  # a pyarrow array of strings


class NotCleanError(Exception):
    """The file needs the careful reader."""


def line_blocks(stream: BinaryIO) -> Iterator[bytes]:
    """The stream from its start, in blocks of whole lines, without the empty lines at its end."""
    stream.seek(0)
    block = stream.read(BLOCK_BYTES) + b"".join(stream.readline(BLOCK_BYTES) for _ in range(HEAD_LINES))
    while block:
        limits.check_bytes(stream.tell(), "The unpacked size")
        following = stream.read(BLOCK_BYTES) + stream.readline(BLOCK_BYTES)
        if not following:
            block = block.rstrip(b"\r\n") + b"\n"
        if not block.endswith(b"\n"):
            raise NotCleanError
        yield block
        block = following


class BlockParser:
    """Splits blocks into columns of text, and turns those into numbers or codes."""

    def __init__(self, separator: str, names: Sequence[str], mark: str, na_values: MissingCodes) -> None:
        self.arrow = _load("pyarrow")
        self.compute = _load("pyarrow.compute")
        self.csv = _load("pyarrow.csv")
        self.separator = separator
        self.names = [str(place) for place in range(len(names))]
        self.mark = mark.encode()
        self.missing_words = self.arrow.array(sorted(MISSING_WORDS))
        self.na_values = na_values
        self.saw_mark = False

    def columns(self, block: bytes) -> list[Texts]:
        """One row for each line. Arrow would keep empty rows, and let a quotation run on."""
        first_line = block[: block.index(b"\n") + 1]
        if _LINE_WITHOUT_WORDS.match(b"\n" + first_line) or _LINE_WITHOUT_WORDS.search(block):
            raise NotCleanError
        if first_line.startswith("\ufeff".encode()):
            raise NotCleanError
        try:
            table = self.csv.read_csv(
                self.arrow.BufferReader(block),
                self.csv.ReadOptions(use_threads=False, block_size=len(block) + 1, column_names=self.names),
                self.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                self.csv.ConvertOptions(
                    column_types=dict.fromkeys(self.names, self.arrow.string()),
                    null_values=_PLAIN_MISSING,
                    strings_can_be_null=True,
                ),
            )
        except self.arrow.ArrowException as error:
            raise NotCleanError from error
        if table.num_rows != np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")):
            raise NotCleanError
        return [column.chunk(0) for column in table.combine_chunks().columns]

    def numbers(self, name: str, texts: Texts) -> Floats | None:
        """None unless each cell is missing or a number as programs write it."""
        numbers = self._plain_numbers(texts)
        if numbers is not None:
            return numbers
        is_word = self.compute.is_in(self.compute.ascii_lower(texts), self.missing_words)
        is_code = self.compute.is_in(texts, self.arrow.array(self.na_values.words(name), self.arrow.string()))
        self.na_values.among_labels(name, texts.filter(is_code).unique().to_pylist())
        is_missing = self.compute.or_(is_word, is_code)
        # Taking rows leaves no bytes behind a missing cell.
        kept = self.arrow.array(np.arange(len(texts)), mask=is_missing.to_numpy(zero_copy_only=False))
        return self._plain_numbers(texts.take(kept))

    def are_digits(self, texts: Texts) -> bool:
        return self.compute.all(self.compute.ascii_is_decimal(texts.fill_null(""))).as_py()

    def distinct(self, parts: list[Texts]) -> tuple[Ints, list[str]]:
        """Each row's position among the distinct cells, and those in the order in which they first appear."""
        encoded = self.arrow.chunked_array(parts).fill_null("").dictionary_encode()
        values = encoded.chunks[-1].dictionary.to_numpy(zero_copy_only=False).tolist()
        joined = "\t" + "\t".join(values)
        # Python's csv skips a space before a field, and so may see a quotation that Arrow does not.
        if "\t " in joined or _UNSAFE_TEXT.search(joined) or max(map(len, values)) >= csv.field_size_limit():
            raise NotCleanError
        return np.concatenate([part.indices.to_numpy() for part in encoded.chunks], dtype=np.int64), values

    def _plain_numbers(self, texts: Texts) -> Floats | None:
        """Arrow rounds correctly, as `float` does, but also takes words such as "nan", so the bytes are checked."""
        validity, offsets, data = texts.buffers()
        ends = np.frombuffer(offsets, np.int32, len(texts) + 1)
        content = b"" if data is None else data[: ends[-1]].to_pybytes()
        marks = content.translate(None, _NUMBER_BYTES)
        if marks.strip(self.mark) or np.diff(ends).max() >= csv.field_size_limit():
            return None
        if self.mark != b".":
            pointed = self.arrow.py_buffer(content.replace(self.mark, b"."))
            texts = self.arrow.Array.from_buffers(texts.type, len(texts), [validity, offsets, pointed])
        try:
            numbers = texts.cast(self.arrow.float64())
        except self.arrow.ArrowInvalid:
            return None
        self.saw_mark |= bool(marks)
        return numbers.to_numpy(zero_copy_only=False)


def _load(module: str) -> ModuleType:
    try:
        return import_extra(module, "files", "Reading text quickly")
    except MamiError as error:
        raise NotCleanError from error

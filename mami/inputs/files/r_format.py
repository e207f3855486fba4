"""R's serialization format (versions 2 and 3), read as plain data. Functions and byte code are skipped, never run.

The layout is described in the manual "R Internals", section "Serialization Formats".
"""

import re
import struct
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mami.arrays import Floats
from mami.errors import MamiError
from mami.inputs.files import limits

_INT = struct.Struct(">i")
_TWO_INTS = struct.Struct(">ii")
_NA_INTEGER = -(2**31)
_LONGEST_SEQUENCE = 2**53

# Each object starts with a word that holds its type and these flags.
_TYPE_BITS = 255
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_LATIN1 = 1 << 14
_UTF8 = 1 << 15

_SYMBOL = 1
_ENVIRONMENT = 4
_STRING = 9
_TEXT = 16
_BYTE_CODE = 21
_POINTER = 22
_WEAK_REFERENCE = 23
_S4 = 25
_ALTREP = 238
_SHARED_CALL = 243
_NEW_SHARED_CALL = 244
_NULL = 254
_REFERENCE = 255
_CHAINS = {2: "pairlist", 3: "function", 5: "promise", 6: "call", 17: "pairlist"}
_NUMBERS = {10: ("logical", ">i4"), 13: ("integer", ">i4"), 14: ("double", ">f8")}
_SKIPPED_WIDTHS = {7: 1, 8: 1, 15: 16, 24: 1}  # built-in functions, complex numbers, raw bytes
_LISTS = (19, 20)
_SEQUENCES = {"compact_intseq": "integer", "compact_realseq": "double"}
_BUILT_IN_ENVIRONMENTS = (241, 242, 250, 251, 252, 253)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CODE_CALLS = {2: 1, 6: 1, 239: 2, 240: 2}  # by type, the objects before the head: attributes, if any, and the tag
_CODE_PAGE = re.compile(r"(cp|windows-|iso-?8859-|latin)\d+|gbk|big5|euc-?(jp|kr)|koi8-[ru]", re.IGNORECASE)


@dataclass(frozen=True, eq=False, repr=False)
class RObject:
    """An R value.

    `value` is an array of floats for the kinds "logical", "integer" and "double" (NA is NaN); a list of str or None
    for "text"; a list of objects for "list", "pairlist" and "call", whose element names are `tags`; the name of a
    "symbol"; and empty for the rest.
    """

    kind: str
    value: Any = ()
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    tags: tuple[str, ...] = ()

    @property
    def is_number(self) -> bool:
        return self.kind in ("logical", "integer", "double")

    @property
    def numbers(self) -> Floats:
        if self.is_number:
            return self.value
        return np.empty(0)

    @property
    def texts(self) -> list[str]:
        if self.kind != "text":
            return []
        return ["NA" if text is None else text for text in self.value]

    @property
    def symbol(self) -> str:
        if self.kind == "symbol":
            return self.value
        return ""

    @property
    def classes(self) -> list[str]:
        return self.attribute("class").texts

    @property
    def elements(self) -> list["RObject"]:
        if self.kind in ("list", "pairlist", "call", "workspace"):
            return self.value
        return []

    @property
    def names(self) -> list[str]:
        """One name for each element, "" where there is none."""
        names = list(self.tags) or self.attribute("names").texts
        if len(names) == len(self.value):
            return names
        return [""] * len(self.value)

    @property
    def named(self) -> dict[str, "RObject"]:
        return dict(zip(self.names, self.elements, strict=False))

    def attribute(self, name: str) -> "RObject":
        return self.attributes.get(name, NULL)

    def element(self, name: str) -> "RObject":
        return self.named.get(name, NULL)


NULL = RObject("null")
_OTHER = RObject("other")

# A step of the parser. It yields a step for each part inside it and is sent the result, so that depth is not bound
# by Python's recursion limit: the formulas in a mids object nest once for each column.
_Step = Generator[Any, Any, RObject]


def malformed(detail: str) -> MamiError:
    return limits.damaged("R file", detail)


def unserialize(content: bytes, encoding: str | None = None) -> RObject:
    """The object in an unpacked .rds file, or for an .RData file a "workspace" of named objects."""
    is_workspace = content.startswith(b"RD")
    start = 0
    if is_workspace:
        start = content.find(b"\n") + 1
    if content[start : start + 2] != b"X\n":
        if content[start : start + 1] not in (b"A", b"B"):
            raise malformed("its header is not known")
        raise MamiError(
            "This R file was saved as text (ascii = TRUE) or in a machine's own byte order, which cannot be read. "
            "Load it in R and save it again with the defaults: saveRDS(x, file)."
        )
    found = _Unserializer(content, start + 2, encoding).run()
    if is_workspace:
        return RObject("workspace", found.elements, tags=found.tags)
    return found


def number_text(number: float) -> str:
    """A number as R's as.character() writes it: up to 15 digits, in the shorter of the two notations."""
    if not np.isfinite(number):
        return str(number).replace("inf", "Inf")
    rounded = float(f"{number:.15g}") + 0.0
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-", exp_digits=2)
    return min(fixed, scientific, key=len)


def _deferred_text(number: float, kind: str) -> str | None:
    if np.isnan(number):
        return None
    if kind == "integer":
        return f"{number:.0f}"
    return number_text(number)


class _Unserializer:
    def __init__(self, content: bytes, start: int, encoding: str | None) -> None:
        self.content = content
        self.at = start
        self.encoding = encoding
        self.references: list[RObject] = []
        self.objects = 0
        self.cells = 0

    def run(self) -> RObject:
        version = self.integer()
        if version not in (2, 3):
            raise malformed(f"format version {version} is not known")
        self.skip(8)
        if version == 3:
            native = self.take(self.integer()).decode("latin-1")
            if self.encoding is None and _CODE_PAGE.fullmatch(native):
                self.encoding = native
        steps: list[_Step] = [self.item()]
        result: Any = None
        while steps:
            try:
                steps.append(steps[-1].send(result))
                result = None
            except StopIteration as finished:
                steps.pop()
                result = finished.value
                continue
            self.objects += 1
            limits.check_r_objects(self.objects, len(steps))
        return result

    def skip(self, count: int) -> int:
        """Move on by `count` bytes, and return where they start."""
        if not 0 <= count <= len(self.content) - self.at:
            raise malformed("it ends in the middle of an object")
        self.at += count
        return self.at - count

    def take(self, count: int) -> bytes:
        return self.content[self.skip(count) : self.at]

    def integer(self) -> int:
        return _INT.unpack_from(self.content, self.skip(4))[0]

    def length(self, least_width: int) -> int:
        """A count of elements, checked against the bytes that are left before anything is allocated."""
        count = self.integer()
        if not 0 <= count * least_width <= len(self.content) - self.at:
            raise malformed("it ends in the middle of an object")
        self.count_cells(count)
        return count

    def count_cells(self, count: int) -> None:
        self.cells += count
        limits.check_cells(self.cells)

    def string(self, word: int, size: int) -> str | None:
        if size == -1:
            return None
        raw = self.take(size)
        declared = self.encoding or "utf-8"
        if word & _LATIN1:
            declared = "cp1252"
        elif word & _UTF8:
            declared = "utf-8"
        for encoding in (declared, "cp1252"):
            try:
                return raw.decode(encoding)
            except (UnicodeError, LookupError):
                continue
        return raw.decode("latin-1")

    def strings(self) -> list[str | None]:
        texts = []
        for _ in range(self.length(8)):
            word, size = _TWO_INTS.unpack_from(self.content, self.skip(8))
            if word & _TYPE_BITS != _STRING:
                raise malformed("a text vector holds something else")
            texts.append(self.string(word, size))
        return texts

    def remember(self, found: RObject) -> RObject:
        self.references.append(found)
        return found

    def item(self, word: int | None = None) -> _Step:
        if word is None:
            word = self.integer()
        code = word & _TYPE_BITS
        if code == _NULL:
            return NULL
        if code in _BUILT_IN_ENVIRONMENTS:
            return _OTHER
        if code == _REFERENCE:
            index = word >> 8 or self.integer()
            if not 1 <= index <= len(self.references):
                raise malformed("it refers to an object that is not there")
            return self.references[index - 1]
        if code == _SYMBOL:
            return self.remember(RObject("symbol", self.string(self.integer(), self.integer()) or ""))
        if code in _NAMED_ENVIRONMENTS:
            self.skip(4)
            self.strings()
            return self.remember(_OTHER)
        if code == _ENVIRONMENT:
            self.remember(_OTHER)
            self.skip(4)
            yield from self.items(4)
            return _OTHER
        if code in _CHAINS:
            return (yield from self.chain(word))
        if code == _ALTREP:
            about, state, attributes = yield from self.items(3)
            plain = self.expand(about, state)
            return RObject(plain.kind, plain.value, attributes.named)
        plain = yield from self.body(word)
        if not word & _HAS_ATTRIBUTES:
            return plain
        attributes = yield self.item()
        return RObject(plain.kind, plain.value, attributes.named)

    def items(self, count: int) -> Generator[Any, Any, list[RObject]]:
        limits.check_r_objects(self.objects + count)
        found = []
        for _ in range(count):
            found.append((yield self.item()))
        return found

    def body(self, word: int) -> _Step:
        """What comes before the attributes, for the types that store them last."""
        code = word & _TYPE_BITS
        if code in _NUMBERS:
            kind, layout = _NUMBERS[code]
            width = np.dtype(layout).itemsize
            count = self.length(width)
            stored = np.frombuffer(self.content, layout, count, self.skip(count * width))
            numbers = stored.astype(np.float64)
            if kind != "double":
                numbers[stored == _NA_INTEGER] = np.nan
            return RObject(kind, numbers)
        if code == _TEXT:
            return RObject("text", self.strings())
        if code in _LISTS:
            return RObject("list", (yield from self.items(self.length(4))))
        if code in _SKIPPED_WIDTHS:
            self.skip(self.integer() * _SKIPPED_WIDTHS[code])
        elif code == _STRING:
            self.string(word, self.integer())
        elif code == _BYTE_CODE:
            self.skip(4)
            yield self.byte_code()
        elif code == _POINTER:
            self.remember(_OTHER)
            yield from self.items(2)
        elif code == _WEAK_REFERENCE:
            self.remember(_OTHER)
        elif code != _S4:
            raise malformed(f"it holds an object of the unknown type {code}")
        return _OTHER

    def chain(self, word: int) -> _Step:
        """Linked cells, each with optional attributes and a tag, then its head and the rest."""
        kind = _CHAINS[word & _TYPE_BITS]
        heads: list[RObject] = []
        tags = []
        attributes = NULL
        while word & _TYPE_BITS in _CHAINS:
            if word & _HAS_ATTRIBUTES:
                own = yield self.item()
                if not heads:
                    attributes = own
            tag = NULL
            if word & _HAS_TAG:
                tag = yield self.item()
            tags.append(tag.symbol)
            heads.append((yield self.item()))
            word = self.integer()
        yield self.item(word)
        return RObject(kind, heads, attributes.named, tuple(tags))

    def byte_code(self) -> _Step:
        yield self.item()
        for _ in range(self.length(4)):
            code = self.integer()
            if code == _BYTE_CODE:
                yield self.byte_code()
            else:
                yield self.code_constant(code)
        return _OTHER

    def code_constant(self, code: int) -> _Step:
        if code == _SHARED_CALL:
            self.skip(4)
        elif code == _NEW_SHARED_CALL:
            self.skip(4)
            yield self.code_constant(self.integer())
        elif code in _CODE_CALLS:
            yield from self.items(_CODE_CALLS[code])
            yield self.code_constant(self.integer())
            yield self.code_constant(self.integer())
        else:
            yield self.item()
        return _OTHER

    def expand(self, about: RObject, state: RObject) -> RObject:
        """A vector that R stores in a compact form (ALTREP)."""
        name = next(iter(about.elements), NULL).symbol
        head = next(iter(state.elements), NULL)
        if name in _SEQUENCES:
            if len(state.numbers) != 3 or not (np.abs(state.numbers) < _LONGEST_SEQUENCE).all() or state.numbers[0] < 0:
                raise malformed("a sequence has no length")
            count, start, step = state.numbers
            self.count_cells(int(count))
            return RObject(_SEQUENCES[name], start + step * np.arange(int(count)))
        if name == "deferred_string":
            distinct, codes = np.unique(head.numbers, return_inverse=True)
            self.objects += len(distinct)
            limits.check_r_objects(self.objects)
            texts = [_deferred_text(number, head.kind) for number in distinct]
            return RObject("text", np.array(texts, dtype=object)[codes].tolist())
        if name.startswith("wrap_"):
            return head
        if name.startswith("arrow::"):  # a column from arrow::read_parquet(), whose state is the plain vector
            return state
        return _OTHER

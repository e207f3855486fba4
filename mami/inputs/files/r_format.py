"""R's serialization format (versions 2 and 3), read as plain data. Functions and byte code are skipped, never run.

The layout is described in the manual "R Internals", section "Serialization Formats".
"""

import re
import struct
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mami.errors import MamiError
from mami.inputs.files import limits

_INT = struct.Struct(">i")
_TWO_INTS = struct.Struct(">ii")
_NA_INTEGER = -(2**31)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN1, _UTF8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15

_SYMBOL, _ENVIRONMENT, _STRING, _BYTE_CODE, _POINTER, _WEAK_REFERENCE, _S4 = 1, 4, 9, 21, 22, 23, 25
_ALTREP, _SHARED_CALL, _NEW_SHARED_CALL, _NULL, _REFERENCE = 238, 243, 244, 254, 255
_CHAINS = {2: "pairlist", 3: "function", 5: "promise", 6: "call", 17: "pairlist"}
_NUMBERS = {10: ("logical", ">i4"), 13: ("integer", ">i4"), 14: ("double", ">f8")}
_SKIPPED_WIDTHS = {7: 1, 8: 1, 15: 16, 24: 1}  # built-in functions, complex numbers, raw bytes
_TEXT, _LISTS = 16, (19, 20)
_BUILT_IN_ENVIRONMENTS = (241, 242, 250, 251, 252, 253)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CODE_CALLS, _CODE_CALLS_WITH_ATTRIBUTES = (2, 6), (239, 240)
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
    def numbers(self) -> Any:
        return self.value if self.is_number else np.empty(0)

    @property
    def texts(self) -> list[str]:
        return ["NA" if text is None else text for text in self.value] if self.kind == "text" else []

    @property
    def classes(self) -> list[str]:
        return self.attribute("class").texts

    @property
    def elements(self) -> list["RObject"]:
        return self.value if self.kind in ("list", "pairlist", "call", "workspace") else []

    @property
    def names(self) -> list[str]:
        """One name for each element, "" where there is none."""
        names = list(self.tags) or self.attribute("names").texts
        return names if len(names) == len(self.value) else [""] * len(self.value)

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
    start = content.find(b"\n") + 1 if is_workspace else 0
    if content[start : start + 2] != b"X\n":
        if content[start : start + 1] not in (b"A", b"B"):
            raise malformed("its header is not known")
        raise MamiError(
            "This R file was saved as text (ascii = TRUE) or in a machine's own byte order, which cannot be read. "
            "Load it in R and save it again with the defaults: saveRDS(x, file)."
        )
    found = _Parser(content, start + 2, encoding).run()
    return RObject("workspace", found.elements, tags=found.tags) if is_workspace else found


def number_text(number: float) -> str:
    """A number as R's as.character() writes it: up to 15 digits, in the shorter of the two notations."""
    if not np.isfinite(number):
        return "Inf" if number > 0 else "-Inf"
    rounded = float(f"{number:.15g}") + 0.0
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-", exp_digits=2)
    return fixed if len(fixed) <= len(scientific) else scientific


class _Parser:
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
            self.encoding = self.encoding or (native if _CODE_PAGE.fullmatch(native) else None)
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
        declared = "cp1252" if word & _LATIN1 else "utf-8" if word & _UTF8 else self.encoding or "utf-8"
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
            if word & 255 != _STRING:
                raise malformed("a text vector holds something else")
            texts.append(self.string(word, size))
        return texts

    def remember(self, found: RObject) -> RObject:
        self.references.append(found)
        return found

    def item(self, word: int | None = None) -> _Step:
        word = self.integer() if word is None else word
        code = word & 255
        if code == _NULL or code in _BUILT_IN_ENVIRONMENTS:
            return NULL if code == _NULL else _OTHER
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
        return RObject(plain.kind, plain.value, (yield self.item()).named) if word & _HAS_ATTRIBUTES else plain

    def items(self, count: int) -> Generator[Any, Any, list[RObject]]:
        limits.check_r_objects(self.objects + count)
        found = []
        for _ in range(count):
            found.append((yield self.item()))
        return found

    def body(self, word: int) -> _Step:
        """What comes before the attributes, for the types that store them last."""
        code = word & 255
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
        elif code in (_POINTER, _WEAK_REFERENCE):
            self.remember(_OTHER)
            yield from self.items(2 if code == _POINTER else 0)
        elif code != _S4:
            raise malformed(f"it holds an object of the unknown type {code}")
        return _OTHER

    def chain(self, word: int) -> _Step:
        """Linked cells, each with optional attributes and a tag, then its head and the rest."""
        kind = _CHAINS[word & 255]
        heads, tags, attributes = [], [], []
        while word & 255 in _CHAINS:
            attributes.append((yield self.item()) if word & _HAS_ATTRIBUTES else NULL)
            tag = (yield self.item()) if word & _HAS_TAG else NULL
            tags.append(tag.value if tag.kind == "symbol" else "")
            heads.append((yield self.item()))
            word = self.integer()
        yield self.item(word)
        return RObject(kind, heads, attributes[0].named, tuple(tags))

    def byte_code(self) -> _Step:
        yield self.item()
        for _ in range(self.length(4)):
            code = self.integer()
            yield self.byte_code() if code == _BYTE_CODE else self.code_constant(code)
        return _OTHER

    def code_constant(self, code: int) -> _Step:
        if code == _SHARED_CALL:
            self.skip(4)
        elif code == _NEW_SHARED_CALL:
            self.skip(4)
            yield self.code_constant(self.integer())
        elif code in (*_CODE_CALLS, *_CODE_CALLS_WITH_ATTRIBUTES):
            yield from self.items(1 if code in _CODE_CALLS else 2)
            yield self.code_constant(self.integer())
            yield self.code_constant(self.integer())
        else:
            yield self.item()
        return _OTHER

    def expand(self, about: RObject, state: RObject) -> RObject:
        """A vector that R stores in a compact form (ALTREP)."""
        name = about.elements[0].value if about.elements and about.elements[0].kind == "symbol" else ""
        head = state.elements[0] if state.elements else NULL
        if name in ("compact_intseq", "compact_realseq"):
            if len(state.numbers) != 3 or not (np.abs(state.numbers) < 2**53).all() or state.numbers[0] < 0:
                raise malformed("a sequence has no length")
            count, start, step = state.numbers
            self.count_cells(int(count))
            return RObject("integer" if name == "compact_intseq" else "double", start + step * np.arange(int(count)))
        if name == "deferred_string":
            distinct, codes = np.unique(head.numbers, return_inverse=True)
            self.objects += len(distinct)
            limits.check_r_objects(self.objects)
            write = "{:.0f}".format if head.kind == "integer" else number_text
            texts = [None if np.isnan(number) else write(number) for number in distinct]
            return RObject("text", np.array(texts, dtype=object)[codes].tolist())
        return head if name.startswith("wrap_") else _OTHER

"""How large a file may be, and unpacking within that size."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Callable
from typing import Any, BinaryIO

from mami.errors import MamiError

MOST_BYTES = 2**30  # on disk, and again once unpacked
MOST_CELLS = 100_000_000
MOST_R_OBJECTS = 10_000_000  # a vector counts as one, and so does each term of each formula
MOST_R_DEPTH = 10_000  # a formula nests once for each term
UNPACKING_ERRORS = (EOFError, OSError, lzma.LZMAError, zlib.error)

_PACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\x00": lzma.open}
_PACKERS |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}
_CHUNK = 2**22
_SHOWN_LENGTH = 200
_SMALLER = "Save only the rows, columns or objects that the analysis needs."


def check_bytes(count: int, what: str) -> None:
    if count > MOST_BYTES:
        raise MamiError(f"{what} is over the limit of {MOST_BYTES / 2**20:,.0f} MiB. {_SMALLER}")


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise MamiError(f"The data have more cells than the limit of {MOST_CELLS:,}. {_SMALLER}")


def check_r_objects(count: int, depth: int = 0) -> None:
    if count > MOST_R_OBJECTS or depth > MOST_R_DEPTH:
        raise MamiError(
            f"This R file is over the limit of {MOST_R_OBJECTS:,} objects, nested at most {MOST_R_DEPTH:,} deep. "
            "Save the imputations alone, with saveRDS(x, file)."
        )


def damaged(kind: str, detail: object) -> MamiError:
    """The error for a file that starts as a `kind` and does not go on as one."""
    reason = " ".join(str(detail).split())[:_SHOWN_LENGTH].rstrip(".") or type(detail).__name__
    return MamiError(f"This {kind} is cut short or damaged ({reason}). Copy or save it again.")


def unpacking(stored: BinaryIO) -> BinaryIO:
    """A stream of the content without its compression. The caller must keep to the limit on size."""
    start = stored.read(max(map(len, _PACKERS)))
    stored.seek(0)
    return next((opener(stored) for signature, opener in _PACKERS.items() if start.startswith(signature)), stored)


def unpacked(content: bytes, most: int | None = None) -> bytes:
    """The content without its gzip, bzip2 or xz compression, if it has any; or just the first `most` bytes."""
    if not content.startswith(tuple(_PACKERS)):
        return content[:most]
    plain = io.BytesIO()
    try:
        with unpacking(io.BytesIO(content)) as stream:
            if most is not None:
                return stream.read(most)
            while chunk := stream.read(_CHUNK):
                check_bytes(plain.tell() + len(chunk), "The unpacked size")
                plain.write(chunk)
    except UNPACKING_ERRORS as error:
        raise damaged("compressed file", error) from error
    return plain.getvalue()

"""Finished replicates on disk, so that a run can be resumed or extended.

Format 1 is JSON lines: a header with the seed, a fingerprint of the data and call, and the constants of poly() and
the like; then one line a replicate, each after its CRC-32. Lines are only appended, so a kill can cost no more than
the last one.
"""

import hashlib
import json
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mami.design.transform import Learned
from mami.errors import MamiError, warn
from mami.files import write_whole
from mami.inference.bootstrap import Replicate
from mami.inputs.table import Table, level_label

_FORMAT, _VERSION = "mami checkpoint", 1
_LONGEST_HEADER = 2**24


def fingerprint(call: Mapping[str, Any], table: Table) -> str:
    """Stands for all that the replicates depend on. It is part of the format, and must not change."""
    digest = hashlib.sha256(json.dumps(call, sort_keys=True).encode())
    for name, column in table.items():
        digest.update(json.dumps([name, [level_label(level) for level in column.levels]]).encode())
        digest.update(np.where(np.isnan(column.values), np.inf, column.values + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


class Checkpoint:
    def __init__(self, path: Any) -> None:
        if not isinstance(path, str | os.PathLike):
            raise MamiError(f"checkpoint must be a path, not {path!r}.")
        self.path = Path(path).expanduser()
        self.header = self._read_header()

    @property
    def seed(self) -> int | None:
        return None if self.header is None else self.header["seed"]

    @property
    def learned(self) -> Learned:
        """The stored replicates are on these scales. Another machine or release could learn slightly different ones."""
        return {} if self.header is None else self.header["learned"]

    def _refusal(self, cause: str) -> MamiError:
        return MamiError(f"checkpoint: {self.path} {cause}. It was left as it is; give another path, or delete it.")

    def _read_header(self) -> dict[str, Any] | None:
        try:
            with self.path.open("rb") as file:
                line = file.readline(_LONGEST_HEADER)
            header = json.loads(line) if line else None
        except FileNotFoundError:
            return None
        except OSError as error:
            raise self._refusal(f"cannot be read ({error.strerror})") from error
        except (ValueError, RecursionError):
            header = {}
        if not line:
            return None
        if not isinstance(header, dict) or header.get("format") != _FORMAT or not isinstance(header.get("seed"), int):
            raise self._refusal("is no checkpoint of mami")
        if header.get("version") != _VERSION:
            raise self._refusal(f"has format {header.get('version')}, which needs a later version of mami")
        if not isinstance(header.get("learned"), dict):
            raise self._refusal("has a damaged first line")
        return header

    def open(self, seed: int, stamp: str, learned: Learned) -> dict[int, Replicate]:
        """Start the file, or check that it belongs to this run and return what it holds."""
        if self.header is None:
            header = {"format": _FORMAT, "version": _VERSION, "seed": seed, "fingerprint": stamp, "learned": learned}
            write_whole(self.path, json.dumps(header).encode(), "checkpoint")
            return {}
        if self.header["seed"] != seed:
            raise self._refusal(f"was made with seed={self.header['seed']}, not {seed}")
        if self.header.get("fingerprint") != stamp:
            raise self._refusal("was made from other data or another call")
        lines = self.path.read_bytes().split(b"\n")[1:]
        replicates = [replicate for replicate in map(_decode, lines) if replicate is not None]
        if len(lines) - len(replicates) > 1:
            warn(f"checkpoint: {len(lines) - len(replicates)} damaged lines of {self.path} are computed again.")
        return {replicate.index: replicate for replicate in replicates}

    def add(self, replicate: Replicate) -> None:
        record = {
            name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in vars(replicate).items()
        }
        text = json.dumps(record).encode()
        try:
            with self.path.open("ab") as file:
                file.write(b"\n%08x %s" % (zlib.crc32(text), text))  # the newline first, to close a torn line
        except OSError as error:
            raise MamiError(f"checkpoint: {self.path} cannot be written ({error.strerror}).") from error


def _decode(line: bytes) -> Replicate | None:
    check, _, text = line.rstrip(b"\r").partition(b" ")
    if not text or check != b"%08x" % zlib.crc32(text):
        return None
    record = json.loads(text)
    selected, averaged = (None if record[name] is None else np.array(record[name]) for name in ("selected", "averaged"))
    return Replicate(record["index"], selected, averaged, record["unstable"], record["failure"])

"""Finished replicates on disk, so that a run can be resumed or extended.

A checkpoint is JSON lines: a header with the seed, a fingerprint of the data and call, and the constants of poly() and
the like; then one line a replicate, each after its CRC-32. Lines are only appended, so a kill can cost no more than
the last one. Format 2 adds a checksum to the header, and keeps no failure, since that may be a passing accident such
as a lack of memory. Format 3 writes its number into each line. A file of an earlier format keeps its header and
gains such lines, each marked with its run's fingerprint.
"""

import json
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mami.bootstrap.replicate import ReplicateSummary
from mami.design.transform import Learned
from mami.errors import MamiError, counted, warn
from mami.files import writable_path, write_whole

_FORMAT = "mami checkpoint"
_VERSION = 3
_LONGEST_HEADER = 2**24
_VECTORS = ("selected", "averaged", "selected_terms")


@dataclass(frozen=True)
class Stored:
    """The replicates by their index, and apart from them those of each earlier format."""

    replicates: dict[int, ReplicateSummary]
    earlier: dict[int, dict[int, ReplicateSummary]]


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise MamiError(f"checkpoint must be a path, not {path!r}.")
        try:
            self.path = Path(path).expanduser()
        except RuntimeError as error:
            raise MamiError(f"checkpoint: the home folder in {path} is unknown. Give the whole path.") from error
        self.header = self._read_header()
        known = self.header or {"version": _VERSION, "learned": {}}
        self.version: int = known["version"]
        self.seed: int | None = known.get("seed")
        self.fingerprint: object = known.get("fingerprint")
        # The stored replicates are on these scales. Another machine or release could learn slightly different ones.
        self.learned: Learned = known["learned"]
        self._is_writable = False
        self._run: str | None = None  # what marks the lines that are added to a file of an earlier format

    def _refusal(self, cause: str) -> MamiError:
        return MamiError(f"checkpoint: {self.path} {cause}. It was left as it is; give another path, or delete it.")

    def _read_header(self) -> dict[str, Any] | None:
        try:
            with self.path.open("rb") as file:
                line = file.readline(_LONGEST_HEADER)
        except FileNotFoundError:
            return None
        except (OSError, ValueError) as error:
            raise self._refusal(f"cannot be read ({getattr(error, 'strerror', error)})") from error
        if not line:
            return None
        try:
            header = json.loads(line)
        except (ValueError, RecursionError):
            header = None
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise self._refusal("is no checkpoint of mami, or has a damaged first line")
        version = header.get("version")
        sound = isinstance(header.get("seed"), int) and isinstance(header.get("learned"), dict)
        if "checksum" in header or version != 1:
            sound = sound and header.get("checksum") == _header_checksum(header)
        if isinstance(version, int) and version > _VERSION and (sound or "checksum" not in header):
            raise self._refusal(f"has format {version}, which needs a later version of mami")
        if not sound:
            raise self._refusal("has a damaged first line")
        return header

    def open(self, seed: int, fingerprint: str, learned: Learned, recognised: bool = False) -> Stored:
        """Start the file, or return what it holds if its fingerprint is this one or has been `recognised`."""
        if self.header is None:
            header = {
                "format": _FORMAT,
                "version": _VERSION,
                "seed": seed,
                "fingerprint": fingerprint,
                "learned": learned,
            }
            header["checksum"] = _header_checksum(header)
            write_whole(self.path, json.dumps(header).encode(), "checkpoint")
            return Stored(replicates={}, earlier={})
        if self.header["seed"] != seed:
            raise self._refusal(f"was made with seed={self.header['seed']}, not {seed}")
        if self.fingerprint != fingerprint and not recognised:
            raise self._refusal("was made from other data or another call")
        if self.version < _VERSION:
            self._run = fingerprint
        return self._read_replicates()

    def _read_replicates(self) -> Stored:
        try:
            lines = self.path.read_bytes().split(b"\n")[1:]
        except OSError as error:
            raise self._refusal(f"cannot be read ({error.strerror})") from error
        records = [record for record in map(_record_in, lines) if record is not None]
        damaged = len(lines) - len(records)
        if damaged > 1:  # one is what a kill leaves
            warn(f"checkpoint: {counted(damaged, 'damaged line')} of {self.path} are computed again.")
        stored = Stored(replicates={}, earlier={})
        for record in records:
            version = record.get("format", 2 if "run" in record else self.version)
            if version == _VERSION and record.get("run") == self._run:
                stored.replicates[record["index"]] = _replicate_of(record)
            elif version < _VERSION and record.get("run", self._run) == self._run and record["failure"] is None:
                stored.earlier.setdefault(version, {})[record["index"]] = _replicate_of(record)
        return stored

    def add(self, index: int, replicate: ReplicateSummary) -> None:
        record: dict[str, Any] = {
            "format": _VERSION,
            "index": index,
            "unstable": replicate.unstable,
            "unstable_terms": replicate.unstable_terms,
            "failure": None,
        }
        if self._run is not None:
            record["run"] = self._run
        for name in _VECTORS:
            record[name] = getattr(replicate, name)
        text = json.dumps(record, default=np.ndarray.tolist).encode()
        if not self._is_writable:  # some systems let an administrator append to a read-only file
            writable_path(self.path, "checkpoint")
            self._is_writable = True
        try:
            with self.path.open("ab") as file:
                file.write(b"\n%08x %s" % (zlib.crc32(text), text))  # the newline first, to close a torn line
        except OSError as error:
            raise MamiError(
                f"checkpoint: {self.path} cannot be written ({error.strerror}). Copy it to another place, and resume."
            ) from error


def _header_checksum(header: dict[str, Any]) -> str:
    content = {name: value for name, value in header.items() if name != "checksum"}
    return f"{zlib.crc32(json.dumps(content, sort_keys=True).encode()):08x}"


def _record_in(line: bytes) -> dict[str, Any] | None:
    checksum, _, text = line.rstrip(b"\r").partition(b" ")
    if not text or checksum != b"%08x" % zlib.crc32(text):
        return None
    return json.loads(text)


def _replicate_of(record: dict[str, Any]) -> ReplicateSummary:
    vectors: dict[str, Any] = {name: np.array(record[name]) for name in _VECTORS if record.get(name) is not None}
    return ReplicateSummary(
        unstable=record["unstable"],
        unstable_terms=tuple(record.get("unstable_terms", ())),
        **vectors,
    )

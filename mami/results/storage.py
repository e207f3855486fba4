"""Saves and loads a result, without pickle.

A file is a zip archive: `result.json` holds the format's name and version and the result, and `arrays/<n>.npy` its
arrays. In the JSON, {"<tag>": content} marks whatever JSON has no word for. Tags and field names are part of the
format: renaming one needs a new version, and a step in `load` that brings older files up to it.

Format 2 only adds records and fields. A field that a file of format 1 lacks takes its default, which must therefore
mean what version 0.1.0 did.
"""

import io
import json
import os
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mami.api.result import Result
from mami.design.coding import Coding
from mami.design.constraints import Rule
from mami.design.expression import Call, Constant, Name
from mami.design.outcome import EventCoding
from mami.design.terms import FullModel, Term
from mami.errors import MamiError
from mami.files import write_whole
from mami.inference.bootstrap import Draws
from mami.inference.pooling import Pooled, Rules
from mami.inputs.table import Column, level_label
from mami.methods.method import Coefficients, Estimates, Finding, Ranking, Settings
from mami.results.evidence import Estimator, Evidence, Setup, Unsaved

_FORMAT, _VERSION = "mami result", 2
_MOST_BYTES = 2**33
# The only classes that a file can bring to life.
_RECORDS: dict[str, type] = {
    "call": Call, "coding": Coding, "coefficients": Coefficients, "column": Column, "constant": Constant,
    "draws": Draws, "estimates": Estimates, "estimator": Estimator, "event": EventCoding, "evidence": Evidence,
    "finding": Finding, "model": FullModel, "name": Name, "pooled": Pooled, "ranking": Ranking, "rule": Rule,
    "rules": Rules, "settings": Settings, "term": Term,
}  # fmt: skip
_TAGS = {record: tag for tag, record in _RECORDS.items()}


def save(evidence: Evidence, path: Any) -> None:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        content = {"format": _FORMAT, "version": _VERSION, "result": _encode(evidence, archive)}
        archive.writestr("result.json", json.dumps(content))
    write_whole(path, buffer.getvalue())


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result that `save()` wrote, with this or any earlier version. Nothing in the file is run."""
    if not isinstance(path, str | os.PathLike):
        raise MamiError(f"path must name a file that save() wrote, not {path!r}.")
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise MamiError(f"{path} unpacks to more than the limit of {_MOST_BYTES // 2**30} GiB.")
            content = json.loads(archive.read("result.json"))
            if content["format"] == _FORMAT and content["version"] > _VERSION:
                raise MamiError(f"{path} has format {content['version']}, which needs a later version of mami.")
            evidence = _decode(content["result"], archive)
            if content["format"] != _FORMAT or not isinstance(evidence, Evidence):
                raise KeyError(_FORMAT)
    except MamiError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RuntimeError,
    ) as error:
        raise MamiError(f"{path} is damaged, or no result that save() wrote. For data files use read().") from error
    except OSError as error:
        raise MamiError(f"{path} cannot be read ({error.strerror}).") from error
    return Result(evidence)


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, Column):  # a level is only ever matched by its label
        value = Column(value.values, value.kind, tuple(map(level_label, value.levels)))
    if type(value) in _TAGS:
        return {_TAGS[type(value)]: {one.name: _encode(getattr(value, one.name), archive) for one in fields(value)}}
    if isinstance(value, np.ndarray):
        name = f"arrays/{len(archive.filelist)}.npy"
        with archive.open(name, "w", force_zip64=True) as member:
            np.save(member, value, allow_pickle=False)
        return {"array": name}
    if isinstance(value, pd.Index):
        return {"index": [_encode_labels(value.get_level_values(level), archive) for level in range(value.nlevels)]}
    if isinstance(value, dict | Setup):
        return {
            "setup" if isinstance(value, Setup) else "dict": [_encode(list(pair), archive) for pair in value.items()]
        }
    if isinstance(value, list | tuple):
        items = [_encode(item, archive) for item in value]
        return items if isinstance(value, list) else {"tuple": items}
    if callable(value) or isinstance(value, Unsaved):
        return {"function": None}
    return value.item() if isinstance(value, np.generic) else value


def _encode_labels(labels: pd.Index, archive: zipfile.ZipFile) -> Any:
    plain = np.asarray(labels)
    if plain.dtype == object:
        plain = [label if isinstance(label, str | int | float) else str(label) for label in plain]  # type: ignore[assignment]
    return [None if labels.name is None else str(labels.name), _encode(plain, archive)]


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in _RECORDS:
        return _RECORDS[tag](**{name: _decode(item, archive) for name, item in content.items()})
    if tag == "array":
        return np.load(io.BytesIO(archive.read(content)), allow_pickle=False)
    items = _decode(content, archive)
    if tag == "index":
        levels = [pd.Index(labels, name=name) for name, labels in items]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    builders: dict[str, Any] = {"dict": dict, "setup": lambda pairs: Setup(dict(pairs)), "tuple": tuple}
    return Unsaved() if tag == "function" else builders[tag](items)

"""Saves and loads a result, without pickle.

A file is a zip archive: `result.json` holds the format's name and version and the result, and `arrays/<n>.npy` its
arrays. In the JSON, {"<tag>": content} marks whatever JSON has no word for. Tags and field names are part of the
format: renaming one needs a new version, and a step in `load` that brings older files up to it.

Formats 2 and 3 only add records and fields. A field that an older file lacks takes its default, which must therefore
mean what the version that wrote it did.
"""

import datetime
import io
import json
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mami.design.coding import Coding
from mami.design.constraints import Rule
from mami.design.expression import Call, Constant, Name
from mami.design.outcome import EventCoding
from mami.design.terms import FullModel, Term
from mami.errors import MamiError
from mami.families.family import Words
from mami.families.prediction import Predictor
from mami.files import write_whole
from mami.inference.pooling import Pooled, Rules
from mami.inputs.table import Column, level_label
from mami.literature import Source
from mami.methods.method import Coefficients, Estimates, Finding, Ranking, Settings
from mami.numerics.likelihood import Procedure
from mami.numerics.resampling import Draws
from mami.results.fitted import Estimator, FittedAnalysis, ImputationSummary, Setup, Unsaved, WithoutData

_FORMAT = "mami result"
_VERSION = 3
_LIMITS_IN_RANGE = 3
_MOST_BYTES = 2**33
# The only classes that a file can bring to life.
_RECORDS: dict[str, type] = {
    "call": Call,
    "coding": Coding,
    "coefficients": Coefficients,
    "column": Column,
    "constant": Constant,
    "draws": Draws,
    "estimates": Estimates,
    "estimator": Estimator,
    "event": EventCoding,
    "evidence": FittedAnalysis,
    "finding": Finding,
    "imputation": ImputationSummary,
    "model": FullModel,
    "name": Name,
    "pooled": Pooled,
    "procedure": Procedure,
    "ranking": Ranking,
    "rule": Rule,
    "rules": Rules,
    "settings": Settings,
    "source": Source,
    "term": Term,
    "without data": WithoutData,
    "words": Words,
}
_TAGS = {record: tag for tag, record in _RECORDS.items()}
# What reading a file raises if it is cut short, altered, or something else.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError, RuntimeError)


def save(fitted: FittedAnalysis, path: str | os.PathLike[str]) -> None:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        content = {"format": _FORMAT, "version": _VERSION, "result": _encode(fitted, archive)}
        archive.writestr("result.json", json.dumps(content))
    write_whole(path, buffer.getvalue())


def load_fitted(path: str | os.PathLike[str]) -> FittedAnalysis:
    if not isinstance(path, str | os.PathLike):
        raise MamiError(f"path must name a file that save() wrote, not {path!r}.")
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            return _read(archive, path)
    except MamiError:
        raise
    except _DAMAGE as error:
        raise MamiError(f"{path} is damaged, or no result that save() wrote. For data files use read().") from error
    except OSError as error:
        raise MamiError(f"{path} cannot be read ({error.strerror}).") from error


def _read(archive: zipfile.ZipFile, path: str | os.PathLike[str]) -> FittedAnalysis:
    if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
        raise MamiError(f"{path} unpacks to more than the limit of {_MOST_BYTES // 2**30} GiB.")
    content = json.loads(archive.read("result.json"))
    if content["format"] != _FORMAT:
        raise ValueError(content["format"])
    if content["version"] > _VERSION:
        raise MamiError(f"{path} has format {content['version']}, which needs a later version of mami.")
    fitted = _decode(content["result"], archive)
    if not isinstance(fitted, FittedAnalysis):
        raise TypeError(type(fitted))
    if content["version"] < _LIMITS_IN_RANGE:
        return replace(fitted, plain_limits=True)
    return fitted


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, Column):  # a level is only ever matched by its label
        value = Column(values=value.values, kind=value.kind, levels=tuple(map(level_label, value.levels)))
    if type(value) in _TAGS:
        return {_TAGS[type(value)]: {one.name: _encode(getattr(value, one.name), archive) for one in fields(value)}}
    if isinstance(value, Predictor):
        own = {one.name: getattr(value, one.name) for one in fields(value)}  # type: ignore[arg-type]
        return {"predictor": [type(value).__name__, _encode(own, archive)]}
    if isinstance(value, np.ndarray):
        name = f"arrays/{len(archive.filelist)}.npy"
        with archive.open(name, "w", force_zip64=True) as member:
            np.save(member, value, allow_pickle=False)
        return {"array": name}
    if isinstance(value, pd.Index):
        return {"index": [_encode_labels(value.get_level_values(level), archive) for level in range(value.nlevels)]}
    if isinstance(value, Mapping):
        tag = "setup" if isinstance(value, Setup) else "dict"
        return {tag: [_encode(list(pair), archive) for pair in value.items()]}
    if isinstance(value, list):
        return [_encode(item, archive) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value), archive)}
    if callable(value) or isinstance(value, Unsaved):
        return {"function": None}
    if isinstance(value, np.generic):
        return value.item()
    return value


def _encode_labels(labels: pd.Index, archive: zipfile.ZipFile) -> Any:
    """A name and the labels, which come back equal to the data's own; as text only if they are of an unknown kind."""
    name = None if labels.name is None else str(labels.name)
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(list(labels), tupleize_cols=False)
    if isinstance(labels, pd.PeriodIndex):
        return [name, {"periods": [str(labels.dtype), _encode(labels.asi8, archive)]}]
    if isinstance(labels, pd.IntervalIndex):
        return [name, {"intervals": [*(_encode(end, archive) for end in (labels.left, labels.right)), labels.closed]}]
    if isinstance(labels, pd.DatetimeIndex) and labels.tz is not None:
        return [name, {"zoned": [_zone_name(labels), _encode(labels.tz_convert(None), archive)]}]
    plain = np.asarray(labels)
    if plain.dtype == object:
        return [name, [_encode_label(label) for label in plain]]
    return [name, _encode(plain, archive)]


def _zone_name(labels: pd.DatetimeIndex) -> str:
    """UTC for a zone that has no name which pandas knows: the instants are the same."""
    try:
        pd.Timestamp(0, tz=str(labels.tz))
    except (LookupError, ValueError):
        return "UTC"
    return str(labels.tz)


def _encode_label(label: object) -> Any:
    if isinstance(label, np.number):
        label = label.item()
    if isinstance(label, tuple):
        return {"tuple": [_encode_label(part) for part in label]}
    if isinstance(label, datetime.date) and label is not pd.NaT:
        return {"instant" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    return label if label is None or isinstance(label, str | int | float) else str(label)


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
    return _CONTAINERS[tag](_decode(content, archive))


def _predictors(base: type[Predictor]) -> dict[str, type[Predictor]]:
    """The families' own, by name."""
    found = {one.__name__: one for one in base.__subclasses__() if one.__module__.startswith("mami.families.")}
    return found | {name: one for parent in found.values() for name, one in _predictors(parent).items()}


def _as_index(levels: list[Any]) -> pd.Index:
    indexes = [pd.Index(labels, name=name, tupleize_cols=False) for name, labels in levels]
    if len(indexes) == 1:
        return indexes[0]
    return pd.MultiIndex.from_arrays(indexes)


_CONTAINERS: dict[str, Callable[[Any], Any]] = {
    "date": datetime.date.fromisoformat,
    "dict": dict,
    "function": lambda nothing: Unsaved(),
    "index": _as_index,
    "instant": pd.Timestamp,
    "intervals": lambda parts: pd.IntervalIndex.from_arrays(*parts),
    "periods": lambda parts: pd.arrays.PeriodArray(parts[1], dtype=pd.api.types.pandas_dtype(parts[0])),
    "predictor": lambda parts: _predictors(Predictor)[parts[0]](**parts[1]),
    "setup": lambda pairs: Setup(dict(pairs)),
    "tuple": tuple,
    "zoned": lambda parts: parts[1].tz_localize("UTC").tz_convert(parts[0]),
}

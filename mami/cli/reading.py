"""The command's files: the data, read as the flags say, and files of new patients, each read by itself."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import pandas as pd

import mami
from mami.api.imputations import as_public
from mami.cli.flags import columns
from mami.errors import MamiError, warn
from mami.inputs.files.missing_codes import NO_MATCH, MissingCodes
from mami.inputs.files.options import Options, checked_options
from mami.inputs.files.reader import read_imputed
from mami.inputs.imputations import ImputedData
from mami.inputs.suspects import is_named_as_record

_LAYOUT = ("encoding", "sep", "decimal", "header", "skip", "sheet", "object")


def read_data(files: list[str], flags: dict[str, Any]) -> "mami.Imputations":
    """The table or the imputations in `files`. A single table is one set."""
    return as_public(read_imputed(files, _options(_arguments(files, flags))))


def read_new_patients(file: str, flags: dict[str, Any]) -> "mami.Imputations":
    """Another file need not be laid out like the data, but its columns mean the same, and so do their codes."""
    layout = {}
    try:
        names = column_names_of(_quietly([file], _options({})))
    except MamiError:
        layout = {name: flags[name] for name in _LAYOUT if name in flags}
        names = column_names_of(_quietly([file], _options(_arguments([file], layout))))
    meaning = {name: value for name, value in flags.items() if name not in _LAYOUT}
    arguments = _arguments([file], layout | meaning, is_new=True)
    for name in ("na_values", "date_format"):
        if isinstance(arguments.get(name), dict):
            arguments[name] = {column: value for column, value in arguments[name].items() if column in (None, *names)}
    data = _quietly([file], _options(arguments))
    notes = tuple(note for note in data.notes if not note.endswith(NO_MATCH))
    for note in notes:
        warn(note)
    return mami.Imputations(data.imputations, data.original, notes)


def with_identifier(frame: pd.DataFrame, covariates: Collection[str]) -> pd.DataFrame:
    """New rows labelled by the column that identifies them, or else by their number, from 1."""

    others = [name for name in frame if name not in covariates and frame[name].notna().all()]
    named = [name for name in others if is_named_as_record(name) and frame[name].is_unique]
    leading = [name for name in others if name == frame.columns[0] and frame[name].dtype.kind == "O"]
    for name in named + leading:
        if frame[name].is_unique:
            return frame.set_index(name, drop=False)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))


def _options(arguments: dict[str, Any]) -> Options:
    return checked_options(**arguments)


def _quietly(files: list[str], options: Options) -> ImputedData:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mami.MamiWarning)
        return read_imputed(files, options)


def column_names_of(data: ImputedData) -> list[str]:
    return [str(name) for name in data.imputations[0].columns]


def _arguments(files: list[str], flags: dict[str, Any], is_new: bool = False) -> dict[str, Any]:
    """The arguments of `read()`. Commas part a list, unless the word is itself in the data, so those may be read."""
    arguments = dict(flags)
    if "skip" in flags:
        arguments["skip"] = [line for lines in flags["skip"] for line in lines]
    if "date_format" in flags:
        arguments["date_format"] = _date_formats(flags["date_format"])
    codes = flags.get("na_values", [])
    factors = flags.get("factors", [])
    if not is_new and not any("," in word or "=" in word or word.isdecimal() for word in factors):
        factors = []
    if not factors and not any("," in word or "=" in word for word in codes):
        return arguments
    whole = MissingCodes([*codes, *(word.partition("=")[2] for word in codes if "=" in word)])
    layout = {name: arguments[name] for name in _LAYOUT if name in arguments}
    names = column_names_of(_quietly(files, replace(_options(layout), na_values=whole)))
    if factors:
        arguments["factors"] = columns(factors, names)
    if factors and is_new:
        arguments["factors"] = [name for name in arguments["factors"] if name in names]
    arguments["na_values"] = _codes_by_column(codes, whole.as_written)
    return arguments


def _codes_by_column(words: list[str], in_the_data: Collection[str]) -> dict[str | None, list[str]]:
    """From words such as 999, 777,999, bmi=999 and bmi=999,wt=888. The key None stands for all columns."""
    codes: dict[str | None, list[str]] = {}
    for word in words:
        column = None
        is_whole = word in in_the_data or word.partition("=")[2] in in_the_data
        for part in [word] if is_whole else word.split(","):
            name, _, code = part.partition("=")
            if part not in in_the_data and code and name.strip("<> "):
                column = name.strip()
                part = code
            if part.strip():
                codes.setdefault(column, []).append(part)
    return codes


def _date_formats(words: list[str]) -> str | dict[str, str]:
    if len(words) == 1 and "=" not in words[0]:
        return words[0]
    if not all("=" in word for word in words):
        raise MamiError("--date-format takes one format, or COLUMN=FORMAT for each column. Quote one with a space.")
    return dict(word.rsplit("=", 1) for word in words)

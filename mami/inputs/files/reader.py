"""Finds the files that a path names, hands each to its format's reader, and joins what they give."""

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from mami.errors import MamiError, counted, warn
from mami.inputs.copies import copy_notes
from mami.inputs.files import limits
from mami.inputs.files.clean import read_clean
from mami.inputs.files.delimited import read_delimited
from mami.inputs.files.formats import SIGNATURE_BYTES, Format, format_of
from mami.inputs.files.old_workbook import read_old_workbook
from mami.inputs.files.options import Options
from mami.inputs.files.parquet import read_parquet
from mami.inputs.files.r_objects import read_r
from mami.inputs.files.statistical import read_statistical
from mami.inputs.files.text_dates import with_dates
from mami.inputs.files.workbook import read_workbook
from mami.inputs.imputations import ImputedData
from mami.inputs.stacked import from_frames, is_numbered, several_sets_error, unstack
from mami.inputs.table import frame_names

_LEAST_STREAMED_BYTES = 2**18  # below this, loading pyarrow costs more than it saves
_SHOWN_LENGTH = 300


def read_files(path: object, options: Options) -> ImputedData | pd.DataFrame:
    """Read one table or several completed sets. Notes are raised as warnings, and kept with what is returned."""
    files = find_files(path)
    contents = []
    noted: dict[str, list[str]] = {}  # the files of each note, so that numbered files give it once
    for file in files:
        own: list[str] = []
        try:
            found = _read_file(file, options, own)
            contents.append(_split(found, options, own, is_alone=len(files) == 1))
        except MamiError as error:
            raise MamiError(f"{file.name}: {error}") from error.__cause__
        for note in dict.fromkeys(own):
            noted.setdefault(note, []).append(file.name)
    notes = [f"{_named(names)}: {note}" for note, names in noted.items()]
    result = contents[0]
    if len(files) > 1:
        result = _gather_files(files, contents)
        notes += result.notes
    table = result.imputations[0] if isinstance(result, ImputedData) else result
    notes += options.na_values.notes(frame_names(table))
    for note in notes:
        warn(note)
    if isinstance(result, ImputedData):
        return replace(result, notes=tuple(notes))
    result.attrs["notes"] = tuple(notes)
    return result


def read_imputed(path: object, options: Options | None = None) -> ImputedData:
    """Read for an analysis, with a single table as one set."""
    found = read_files(path, replace(options or Options(), notes_on_text=False))
    if isinstance(found, ImputedData):
        return found
    return ImputedData([found], notes=found.attrs["notes"])


def _named(names: list[str]) -> str:
    if len(names) == 1:
        return names[0]
    return f"{names[0]} and {counted(len(names) - 1, 'more file')}"


def _read_file(file: Path, options: Options, notes: list[str]) -> ImputedData | pd.DataFrame:
    frame = _read_if_clean(file, options, notes)
    if frame is not None:
        return frame
    content = _load(file)
    start = limits.unpacked(content, SIGNATURE_BYTES)
    kind = format_of(file, start)
    if kind is Format.R:
        return read_r(limits.unpacked(content), options, notes)
    if kind is Format.TEXT:
        return read_delimited(limits.unpacked(content), options, notes)
    if not content.startswith(start):
        raise MamiError(f"This is a compressed {kind} file. Unpack it first.")
    if kind is Format.XLSX:
        return read_workbook(content, options, notes)
    if kind is Format.XLS:
        return read_old_workbook(content, options, notes)
    if kind is Format.PARQUET:
        return read_parquet(content, options, notes)
    return read_statistical(file, content, kind, options, notes)


def _read_if_clean(file: Path, options: Options, notes: list[str]) -> pd.DataFrame | None:
    """A large and clean text file, read block by block. None leaves the file, and any fault, to the other readers."""
    try:
        if not file.is_file() or not _LEAST_STREAMED_BYTES <= file.stat().st_size <= limits.MOST_BYTES:
            return None
        with file.open("rb") as stored, limits.unpacking(stored) as stream:
            if format_of(file, stream.read(SIGNATURE_BYTES)) is not Format.TEXT:
                return None
            return read_clean(stream, options, notes)
    except limits.UNPACKING_ERRORS:
        return None


def _split(
    found: ImputedData | pd.DataFrame, options: Options, notes: list[str], is_alone: bool
) -> ImputedData | pd.DataFrame:
    """A stacked table as its sets. Among several files, the numbering is left to tell which set each holds."""
    if isinstance(found, ImputedData):
        if options.date_format:
            raise MamiError("The option date_format does not apply to R's imputations. Convert the dates in R.")
        notes += found.notes
        return found
    frame_names(found)
    if found.columns.empty:
        raise MamiError("The table has no columns. Save the data again.")
    if found.empty:
        raise MamiError("The table has no rows. Save the data again.")
    found = with_dates(found, options, notes)
    if not is_alone and is_numbered([found]):
        return found
    stacked = unstack(found)
    if stacked is None:
        notes += copy_notes(found)
        return found
    notes += stacked.notes
    return stacked


def _load(file: Path) -> bytes:
    try:
        limits.check_bytes(file.stat().st_size, "The file's size")
        # A pipe reports no size, so the limit is applied to what arrives as well.
        most = -1 if file.is_file() else limits.MOST_BYTES + 1
        with file.open("rb") as stream:
            content = stream.read(most)
    except OSError as error:
        raise MamiError(
            f"The file cannot be opened ({error.strerror}). Check that you may read it and no program has locked it."
        ) from error
    limits.check_bytes(len(content), "The file's size")
    if not content:
        raise MamiError("The file is empty. Copy or save it again.")
    return content


def _gather_files(files: list[Path], contents: list[ImputedData | pd.DataFrame]) -> ImputedData:
    for file, content in zip(files, contents, strict=True):
        if isinstance(content, ImputedData):
            raise several_sets_error(file.name, len(content))
    return from_frames(contents, [file.name for file in files], is_numbered_zero(files[0]))


def find_files(paths: object) -> list[Path]:
    given = [paths]
    is_content = hasattr(paths, "read") or hasattr(paths, "columns")
    if isinstance(paths, Iterable) and not isinstance(paths, str | bytes) and not is_content:
        given = list(paths) or given
    files = sorted((file for path in given for file in _matches(path)), key=_number_order)
    seen: set[Path] = set()
    for file in files:
        if file.resolve() in seen:
            raise MamiError(f"The file {str(file)!r} is given twice. Give each completed set once.")
        seen.add(file.resolve())
    return files


def is_numbered_zero(file: Path) -> bool:
    numbers = re.findall(r"[0-9]+", file.name.partition(".")[0])
    return bool(numbers) and int(numbers[-1]) == 0


def _matches(path: object) -> list[Path]:
    if not isinstance(path, str | os.PathLike):
        raise MamiError(f"read() takes a path, a pattern or a list of paths, not this {type(path).__name__}.")
    name = os.path.expanduser(os.fsdecode(path))
    if os.path.isdir(name):
        raise MamiError(f"{name!r} is a folder. Name a file, or a pattern such as {os.path.join(name, '*.csv')!r}.")
    if os.path.exists(name):
        return [Path(name)]
    if "://" in name:
        raise MamiError(f"{name!r} is a web address. Download the file, then give its path.")
    folder, pattern = os.path.split(name)
    # Brackets in the name of a folder that exists are part of that name.
    if os.path.isdir(folder):
        folder = glob.escape(folder)
    files = [Path(file) for file in glob.glob(os.path.join(folder, pattern)) if os.path.isfile(file)]
    if files:
        return files
    where = ""
    if not os.path.isabs(name):
        where = f" in {os.getcwd()!r}"
    raise MamiError(f"There is no file {name[:_SHOWN_LENGTH]!r}{where}. Check the name and the folder.")


def _number_order(file: Path) -> list[str | int]:
    """A sort key that puts imp2 before imp10."""
    parts: list[str | int] = list(re.split(r"([0-9]+)", str(file)))
    parts[1::2] = map(int, parts[1::2])
    return parts

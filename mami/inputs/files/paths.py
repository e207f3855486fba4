"""From a path, a pattern or a list of them to files in the order of their numbers."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from mami.errors import MamiError

_SHOWN_LENGTH = 300


def find_files(paths: object) -> list[Path]:
    given = [paths]
    if isinstance(paths, Iterable) and not isinstance(paths, str | bytes):
        given = list(paths)
    if not given or hasattr(paths, "read") or hasattr(paths, "columns"):
        raise MamiError(f"read() takes a path, a pattern or a list of paths, not this {type(paths).__name__}.")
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

"""Writes a file whole or not at all, and keeps text in it from being run."""

import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mami.errors import MamiError

PathLike = str | os.PathLike[str]

_WRITE_PERMISSIONS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_SHOWN_LENGTH = 300


@contextmanager
def writing(path: PathLike, argument: str) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a `MamiError`."""
    try:
        yield
    except OSError as error:
        raise _cannot_write(path, argument, error.strerror or error) from error


def writable_path(path: PathLike, argument: str) -> Path:
    """Check a destination before the work that leads to it."""
    target = _resolved(path, argument)
    with writing(path, argument):
        if not target.parent.is_dir():
            raise MamiError(f"{argument}: the folder {target.parent} does not exist. Create it first.")
        with suppress(FileNotFoundError):
            _check_existing(target, path, argument)
    if not os.access(target.parent, os.W_OK):
        raise _cannot_write(path, argument, "its folder is read-only")
    return target


def write_whole(path: PathLike, content: bytes, argument: str = "path") -> None:
    """Write beside the destination, then rename, so that a failure leaves any earlier file as it was."""
    target = writable_path(path, argument)
    partial = target.with_name(f".mami-{secrets.token_hex(8)}.part")
    try:
        with writing(path, argument):
            with partial.open("xb") as file:
                if target.exists():
                    partial.chmod(target.stat().st_mode)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()


def as_inert_text(cell: str) -> str:
    """A spreadsheet would run a CSV cell that starts like a formula; after an apostrophe it is text."""
    if re.match(r"\s*[-+=@]", cell) and not re.fullmatch(r"[-+][\d.]+", cell):
        return f"'{cell}"
    return cell


def _resolved(path: PathLike, argument: str) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise MamiError(f"{argument} must be a path, not {path!r}.")
    name = os.fsdecode(path)
    if name.endswith(("/", os.sep)):
        raise MamiError(f"{argument}: {name} is a folder. Give the name of a file.")
    if "\0" in name:
        raise _cannot_write(repr(name), argument, "its name holds a null character")
    try:
        os.fsencode(name)
        return Path(os.path.realpath(os.path.expanduser(name)))
    except (OSError, ValueError) as error:
        raise _cannot_write(ascii(name), argument, error) from error


def _check_existing(target: Path, path: PathLike, argument: str) -> None:
    mode = target.stat().st_mode
    if not stat.S_ISREG(mode):
        raise MamiError(f"{argument}: {path} is a folder or a device. Give the name of a file.")
    # Renaming over a file needs no right to write it, and an administrator has every right.
    if not mode & _WRITE_PERMISSIONS or not os.access(target, os.W_OK):
        raise MamiError(f"{argument}: {path} is read-only, and was left as it is. Choose another name, or unlock it.")


def _cannot_write(path: PathLike, argument: str, reason: object) -> MamiError:
    shown = os.fsdecode(path)[:_SHOWN_LENGTH]
    return MamiError(f"{argument}: {shown} cannot be written ({reason}). Choose another place.")

"""Writes a file whole or not at all."""

import os
import secrets
from pathlib import Path
from typing import Any

from mami.errors import MamiError


def writable_path(path: Any, argument: str) -> Path:
    """Check a destination before the work that leads to it."""
    if not isinstance(path, str | os.PathLike):
        raise MamiError(f"{argument} must be a path, not {path!r}.")
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.exists() and not target.is_file():
        raise MamiError(f"{argument}: {path} is a folder or a device. Give the name of a file.")
    if not target.parent.is_dir():
        raise MamiError(f"{argument}: the folder {target.parent} does not exist. Create it first.")
    return target


def write_whole(path: Any, content: bytes, argument: str = "path") -> None:
    """Write beside the destination, then rename, so that a failure leaves any earlier file as it was."""
    target = writable_path(path, argument)
    partial = target.with_name(f".mami-{secrets.token_hex(8)}.part")
    try:
        with partial.open("xb") as file:
            if target.exists():
                partial.chmod(target.stat().st_mode)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise MamiError(f"{argument}: {path} cannot be written ({error.strerror}). Choose another place.") from error
    finally:
        partial.unlink(missing_ok=True)

"""Every use of numba's private parts, each with a fallback that needs only its documented interface.

They save compile time and guard the cache, and change no result. MAMI_PLAIN_NUMBA=1 switches them all off.
"""

import contextlib
import os
import pickle
import zlib
from collections.abc import Callable
from typing import Any

import numba

_ABSENT = (AttributeError, TypeError)


def in_use() -> bool:
    return os.environ.get("MAMI_PLAIN_NUMBA") != "1"


def _private(path: str) -> Any:
    """Something below `numba`, or None if it is gone or switched off."""
    if not in_use():
        return None
    found = numba
    for name in path.split("."):
        found = getattr(found, name, None)
    return found


def known_options(**options: bool) -> dict[str, bool]:
    """Those of the undocumented compiler options that this numba has."""
    known = _private("core.cpu.CPUTargetOptions")
    return {name: value for name, value in options.items() if hasattr(known, name)}


def ignore_literals(dispatcher: Any) -> None:
    """numba would compile a kernel again for each literal argument, which is slow."""
    plain_type = _private("types.unliteral")
    find_template = getattr(dispatcher, "get_call_template", None)
    if plain_type is None or find_template is None:
        return

    def find_plain_template(types: Any, keywords: Any) -> Any:
        return find_template(tuple(map(plain_type, types)), keywords)

    dispatcher.get_call_template = find_plain_template


def star_arguments(types: tuple[Any, ...]) -> Any:
    """The type of `*arguments` in an intrinsic, or None."""
    build = _private("types.StarArgTuple.from_types")
    if build is None:
        return None
    return build(types)


def on_compiling(start: Callable[[str], None], end: Callable[[str], None]) -> None:
    """Have both called, with the function's module, around each compilation. Loading from the cache is none."""
    events = _private("core.event")

    def module_of(event: Any) -> str:
        try:
            return str(event.data["dispatcher"].py_func.__module__)
        except (*_ABSENT, KeyError):
            return ""

    methods = {
        "on_start": lambda _, event: start(module_of(event)),
        "on_end": lambda _, event: end(module_of(event)),
    }
    with contextlib.suppress(*_ABSENT, ValueError):
        listener = type("Listener", (events.Listener,), methods)
        events.register("numba:compile", listener())


def guarded_callback(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    """As `numba.cfunc` with a cache, which that would read before it could be guarded. None if it cannot be had."""
    try:
        callback = _private("core.ccallback.CFunc")(function, (signature.args, signature.return_type), {}, options)
        with contextlib.suppress(RuntimeError):  # no folder can be written
            callback.enable_caching()
        compile_now = callback.compile
    except _ABSENT:
        return None
    guard_cache(callback)
    compile_now()
    return callback


def guard_cache(compiled: Any) -> None:
    """Make a damaged, full or unwritable cache mean compiling again."""
    serialise = _private("core.serialize.dumps")
    cache = getattr(compiled, "_cache", None)
    files = getattr(cache, "_cache_file", None)
    if cache is None or serialise is None or not all(hasattr(files, name) for name in ("load", "save", "flush")):
        return
    cache._cache_file = _CheckedFiles(files, serialise)
    cache.load_overload = _forgiving(cache.load_overload)
    cache.save_overload = _forgiving(cache.save_overload)


def _forgiving(operation: Callable[..., Any]) -> Callable[..., Any]:
    def attempt(*arguments: Any) -> Any:
        try:
            return operation(*arguments)
        except Exception:  # unpickling damaged bytes can raise anything
            return None

    return attempt


class _CheckedFiles:
    """Stores machine code with its key and a checksum: a flipped bit would crash the process, or change a number."""

    def __init__(self, files: Any, serialise: Callable[[Any], bytes]) -> None:
        self._files = files
        self._serialise = serialise

    def __getattr__(self, name: str) -> Any:
        return getattr(self._files, name)

    def load(self, key: Any) -> Any:
        stored = self._files.load(key)
        if stored is None:
            return None
        checksum, payload = stored
        if checksum != zlib.crc32(payload):
            return None
        stored_key, code = pickle.loads(payload)
        if stored_key != key:  # two processes wrote different signatures under one file name
            return None
        return code

    def save(self, key: Any, code: Any) -> None:
        payload = self._serialise((key, code))
        stored = (zlib.crc32(payload), payload)
        try:
            self._files.save(key, stored)
        except Exception:  # a damaged index is replaced
            self._files.flush()
            self._files.save(key, stored)

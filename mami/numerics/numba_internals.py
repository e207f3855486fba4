"""Every use of numba's private parts, each with a fallback that needs only its documented interface.

They save compile time and guard the cache, and change no result. MAMI_PLAIN_NUMBA=1 switches them all off.
"""

import contextlib
import functools
import os
import pickle
import zlib
from collections.abc import Callable
from typing import Any

import numba

_ABSENT = (AttributeError, TypeError)
_LIBRARY_STEPS = ("add_ir_module", "enable_object_caching", "_optimize_functions", "_optimize_final_module")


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


def frugal_compiler(is_inner: bool) -> dict[str, Any]:
    """The option for a compiler that leaves out work which no caller gains from, or no option.

    A kernel that `is_inner` is only ever copied into its callers, and is optimised and turned into machine code there.
    """
    compiler = _private("core.compiler.Compiler")
    library = _private("core.codegen.JITCodeLibrary")
    if compiler is None or not all(hasattr(library, name) for name in _LIBRARY_STEPS):
        return {}
    return {"pipeline_class": _compiler_with(_inner_library(library) if is_inner else _outer_library(library))}


@functools.cache
def _compiler_with(library: type) -> type:
    def start(self: Any, *arguments: Any, **keywords: Any) -> None:
        compiler.__init__(self, *arguments, **keywords)
        self.state.library = library(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()

    compiler = _private("core.compiler.Compiler")
    return type("FrugalCompiler", (compiler,), {"__init__": start})


@functools.cache
def _outer_library(library: Any) -> type:
    class OuterLibrary(library):
        def add_ir_module(self, module: Any) -> None:
            if module.name == "wrapper":  # it unpacks Python's arguments, at great length and once a call
                for function in module.functions:
                    if function.blocks and "alwaysinline" not in function.attributes:
                        function.attributes.add("noinline")
                        function.attributes.add("optnone")
            super().add_ir_module(module)

        def _optimize_functions(self, module: Any) -> None:
            """The passes over the whole module include these."""
            module.data_layout = self._codegen._data_layout

    return OuterLibrary


@functools.cache
def _inner_library(library: Any) -> type:
    class InnerLibrary(library):
        def _optimize_final_module(self) -> None:
            """Keep the code for the callers, and make no machine code of it here."""
            self._shared_module = self._final_module.clone()
            for shared, own in zip(self._shared_module.functions, self._final_module.functions, strict=True):
                if not own.is_declaration and own.linkage.name in ("external", "linkonce_odr"):
                    shared.linkage = "linkonce_odr"
                    own.linkage = "available_externally"

    return InnerLibrary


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
        types = (signature.args, signature.return_type)
        callback = _private("core.ccallback.CFunc")(function, types, {}, options, **frugal_compiler(is_inner=False))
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

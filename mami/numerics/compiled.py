"""How the hot loops are compiled: cached on disk, without the GIL, and with word to the user."""

import gc
import sys
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from mami.numerics import numba_internals as internals
from mami.numerics.cache_key import source_digest

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_VECTOR_MATH = {"contract", "reassoc", "nsz"}
_ORDERED_MATH = {"contract"}
_CALLBACKS: dict[Callable[..., Any], Any] = {}  # an address is valid only while its callback lives
on_next_compile: set[Callable[[], None]] = set()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call. Division by zero gives inf or NaN, as in NumPy."""
    return _compile(function, _VECTOR_MATH)


def ordered_kernel(function: Callable[..., Any]) -> Any:
    """As `kernel`, for arithmetic whose order must not change."""
    return _compile(function, _ORDERED_MATH)


def lean_kernel(function: Callable[..., Any]) -> Any:
    """As `kernel`, but without reference counts, so that records of arrays compile and pass quickly.

    It can neither allocate nor return an array.
    """
    return _compile(function, _VECTOR_MATH, _nrt=False)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """As `lean_kernel`, and callable only from other kernels, which saves compiling a way in from Python."""
    return _compile(function, _VECTOR_MATH, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def view_kernel(function: Callable[..., Any]) -> Any:
    """For a function that returns views of arrays. It becomes part of each caller, with its reference counts."""
    return numba.njit(inline="always")(function)


def _compile(function: Callable[..., Any], fastmath: set[str], **savings: bool) -> Any:
    _name_after_source(function)
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    options |= internals.known_options(no_cfunc_wrapper=True, **savings)
    options |= internals.frugal_compiler(is_inner="no_cpython_wrapper" in options)
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written: compile in every process
        compiled = numba.njit(**options)(function)
    internals.guard_cache(compiled)
    internals.ignore_literals(compiled)
    return compiled


def _name_after_source(function: Callable[..., Any]) -> None:
    """The cache file is named after the function, so the name carries a digest of all that the code depends on."""
    function.__qualname__ = f"{function.__name__}_{source_digest(function.__module__)}"
    if not internals.in_use():  # that code is compiled with other options, and stored without a checksum
        function.__qualname__ += "_plain"


def address_of(function: Callable[..., Any], signature: Any, lean: bool = False) -> int:
    """Compile a plain function so that kernels can call it by address. One called by name is compiled into each."""
    if function not in _CALLBACKS:
        _CALLBACKS.setdefault(function, _callback(function, signature, lean))
    return int(_CALLBACKS[function].address)


def _callback(function: Callable[..., Any], signature: Any, lean: bool) -> Any:
    _name_after_source(function)
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": _VECTOR_MATH}
    options |= internals.known_options(_nrt=not lean)
    callback = internals.guarded_callback(function, signature, options)
    if callback is not None:
        return callback
    try:
        return numba.cfunc(signature, cache=True, **options)(function)
    except Exception:  # a fault of the function itself is raised again without the cache
        return numba.cfunc(signature, **options)(function)


def caller(signature: Any) -> Any:
    """A function for kernels, `call(address, *arguments)`, that runs what `address_of` compiled for `signature`."""

    def generate(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        address, packed = values
        arguments = [builder.extract_value(packed, index) for index in range(len(signature.args))]
        function = ir.FunctionType(context.get_value_type(typed.return_type), [one.type for one in arguments])
        return builder.call(builder.inttoptr(address, function.as_pointer()), arguments)

    spread = internals.star_arguments(signature.args)

    @intrinsic
    def call(context: Any, address: Any, *arguments: Any) -> Any:
        return signature.return_type(numba.int64, spread), generate

    if spread is not None:
        return call

    @intrinsic
    def call_packed(context: Any, address: Any, arguments: Any) -> Any:
        return signature.return_type(numba.int64, numba.types.Tuple(signature.args)), generate

    @numba.njit(nogil=True)
    def call_plainly(address: int, *arguments: Any) -> Any:
        return call_packed(address, arguments)

    return call_plainly


class _Compiling:
    """Explains the pause once a process, and holds the garbage collector, which would walk over numba's objects."""

    def __init__(self) -> None:
        self.explained = False
        self.depth = 0
        self.was_collecting = False

    def start(self, module: str) -> None:
        if not module.startswith("mami."):
            return
        if self.depth == 0:
            self.was_collecting = gc.isenabled()
        self.depth += 1
        gc.disable()
        if not self.explained:
            self.explained = True
            print("mami: compiling for this machine; later runs start at once.", file=sys.stderr, flush=True)
        while on_next_compile:
            on_next_compile.pop()()

    def end(self, module: str) -> None:
        if not module.startswith("mami."):
            return
        self.depth -= 1
        if self.depth == 0 and self.was_collecting:
            gc.enable()


_compiling = _Compiling()
internals.on_compiling(_compiling.start, _compiling.end)

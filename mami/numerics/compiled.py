"""How the hot loops are compiled: cached on disk, without the GIL, and with word to the user."""

import functools
import gc
import sys
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

from mami.numerics.cache_key import source_digest

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_VECTOR_MATH = {"contract", "reassoc", "nsz"}
_CALLBACKS: dict[Callable[..., Any], Any] = {}  # an address is valid only while its callback lives
on_next_compile: set[Callable[[], None]] = set()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call. Division by zero gives inf or NaN, as in NumPy."""
    return _compile(function)


def ordered_kernel(function: Callable[..., Any]) -> Any:
    """As `kernel`, for arithmetic whose order must not change."""
    return _compile(function, fastmath={"contract"})


def lean_kernel(function: Callable[..., Any]) -> Any:
    """As `kernel`, but it cannot allocate. Without reference counts, records of arrays compile and pass quickly."""
    return _compile(function, _nrt=False)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """As `lean_kernel`, and callable only from other kernels, which saves compiling a way in from Python."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True, forceinline=True)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    usual = {"nogil": True, "error_model": "numpy", "fastmath": _VECTOR_MATH, "no_cfunc_wrapper": True}
    compiled = _cached(functools.partial(numba.njit, **usual | options), function)
    if hasattr(compiled, "get_call_template"):
        # numba would compile a kernel again for each literal argument. That is slow, and its cache can confuse two
        # signatures that different processes write at the same moment.
        typed = compiled.get_call_template
        compiled.get_call_template = lambda types, keywords: typed(tuple(map(numba.types.unliteral, types)), keywords)
    return compiled


def address_of(function: Callable[..., Any], signature: Any, lean: bool = False) -> int:
    """Compile a plain function so that kernels can call it by address. One called by name is compiled into each."""
    if function not in _CALLBACKS:
        options = {"error_model": "numpy", "fastmath": _VECTOR_MATH, "_nrt": not lean}
        _CALLBACKS.setdefault(function, _cached(functools.partial(numba.cfunc, signature, **options), function))
    return int(_CALLBACKS[function].address)


def caller(signature: Any) -> Any:
    """A function for kernels, `call(address, *arguments)`, that runs what `address_of` compiled for `signature`."""

    def generate(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        arguments = [builder.extract_value(values[1], index) for index in range(len(signature.args))]
        function = ir.FunctionType(context.get_value_type(typed.return_type), [one.type for one in arguments])
        return builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)

    @intrinsic
    def call(context: Any, address: Any, *arguments: Any) -> Any:
        return signature.return_type(numba.int64, numba.types.StarArgTuple.from_types(signature.args)), generate

    return call


def _cached(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    # numba renews a cache when the function's own file changes, but not when a kernel that it calls does.
    # The cache file is named after the function, so the name carries a digest of those files.
    function.__qualname__ = f"{function.__name__}_{source_digest(function.__module__)}"
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # no folder can be written: compile in every process
        return compiler(cache=False)(function)


class _CompileNotice(event.Listener):
    """Explains the pause, once a process. Loading from the cache raises no event."""

    given = False

    def on_start(self, started: Any) -> None:
        if not _is_ours(started):
            return
        if not self.given:
            self.given = True
            print("mami: compiling for this machine; later runs start at once.", file=sys.stderr, flush=True)
        while on_next_compile:
            on_next_compile.pop()()

    def on_end(self, ended: Any) -> None:
        """The start says all that is needed."""


class _CollectorPause(event.Listener):
    """numba makes millions of objects, and Python's garbage collector would spend seconds walking over them."""

    depth, was_enabled = 0, False

    def on_start(self, started: Any) -> None:
        if _is_ours(started):
            self.was_enabled = gc.isenabled() if self.depth == 0 else self.was_enabled
            self.depth += 1
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if _is_ours(ended):
            self.depth -= 1
            if self.depth == 0 and self.was_enabled:
                gc.enable()


def _is_ours(happening: Any) -> bool:
    return str(happening.data["dispatcher"].py_func.__module__).startswith("mami.")


event.register("numba:compile", _CompileNotice())
event.register("numba:compile", _CollectorPause())

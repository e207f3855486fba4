"""How the hot loops are compiled: cached on disk, without the GIL, and with word to the user."""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_VECTOR_MATH = {"contract", "reassoc", "nsz"}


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
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    usual = {"nogil": True, "error_model": "numpy", "fastmath": _VECTOR_MATH, "no_cfunc_wrapper": True}
    return _cached(functools.partial(numba.njit, **usual | options), function)


@functools.cache
def address_of(function: Callable[..., Any], signature: Any) -> int:
    """Compile a plain function so that kernels can call it by address, without being compiled anew for it."""
    compile_callback = functools.partial(numba.cfunc, signature, error_model="numpy", fastmath=_VECTOR_MATH)
    _CALLBACKS.append(callback := _cached(compile_callback, function))
    return int(callback.address)


_CALLBACKS: list[Any] = []  # an address is valid only while its callback lives


def _cached(compiler: Callable[..., Any], function: Callable[..., Any]) -> Any:
    # numba renews a cache when the function's own file changes, but not when a kernel that it calls does.
    # The cache file is named after the function, so the name carries a digest of those files.
    function.__qualname__ = f"{function.__name__}_{_source_digest(function.__module__)}"
    try:
        return compiler(cache=True)(function)
    except RuntimeError:  # no folder can be written: compile in every process
        return compiler(cache=False)(function)


@functools.cache
def _source_digest(module_name: str) -> str:
    module = sys.modules[module_name]
    borrowed = {value.__module__ for value in vars(module).values() if hasattr(value, "py_func")} - {module_name}
    source = Path(module.__file__ or "").read_bytes() + "".join(map(_source_digest, sorted(borrowed))).encode()
    return hashlib.sha256(source).hexdigest()[:8]


class _CompileNotice(event.Listener):
    """Explains the pause, once a process. Loading from the cache raises no event."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("mami."):
            self.given = True
            print("mami: compiling for this machine; later runs start at once.", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        """The start says all that is needed."""


event.register("numba:compile", _CompileNotice())

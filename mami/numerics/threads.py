"""Shares work among threads and processes, and keeps BLAS from starting threads of its own."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from mami.progress import as_worker

_Found = TypeVar("_Found")
# These builds of BLAS have one limit for the whole process. With OpenMP, each thread has its own.
_ONE_LIMIT_A_PROCESS = ("pthreads", "disabled")
_IDLE_SECONDS = 30  # long enough for the next call of a script or notebook, which then need not wait for a start
_QUICK_SECONDS = 0.01  # a quicker call is mostly Python, where threads only wait for each other


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _blas_limited_by_thread() -> ThreadpoolController:
    libraries = _blas().info()
    paths = [one["filepath"] for one in libraries if one.get("threading_layer") not in _ONE_LIMIT_A_PROCESS]
    return _blas().select(filepath=paths)


def one_blas_thread() -> AbstractContextManager[object]:
    """Our matrices are small, workers must not compete for cores, and sums must not depend on the thread count."""
    return _blas().limit(limits=1)


@contextmanager
def worker_thread(stop: threading.Event) -> Iterator[None]:
    """Work for a thread that is within `one_blas_thread()`, until `stop` is set.

    A limit for the whole process is left to that thread: a late worker would restore the wrong one.
    """
    with as_worker(stop), _blas_limited_by_thread().limit(limits=1):
        yield


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def process_pool(count: int) -> Any:
    """A loky executor, whose processes never import the user's script, which so needs no main guard.

    None where Python is embedded or frozen, and `sys.executable` is some other program.
    """
    from loky import ProcessPoolExecutor

    python = Path(sys.executable or "")
    if not (python.name.lower().startswith("python") and python.is_file()):
        return None
    return ProcessPoolExecutor(count, timeout=_IDLE_SECONDS)


def map_on_threads(function: Callable[..., _Found], ncores: int, *columns: Iterable[Any]) -> list[_Found]:
    """As `map`. The calling thread takes the first call and a share of the rest, so its bars and Ctrl-C still work."""
    calls = list(zip(*columns, strict=True))
    helpers = min(ncores, len(calls)) - 1
    if helpers < 1:
        return [function(*arguments) for arguments in calls]
    waiting = iter(range(1, len(calls)))
    found = {}
    stop = threading.Event()
    first_done = threading.Event()

    def work(indices: Iterable[int]) -> None:
        for index in indices:
            if not stop.is_set():
                found[index] = function(*calls[index])

    def help_out() -> None:
        if not first_done.wait(_QUICK_SECONDS):
            with worker_thread(stop):
                work(waiting)

    pool = ThreadPoolExecutor(helpers, "mami")
    try:
        helping = [pool.submit(help_out) for _ in range(helpers)]
        work([0])
        first_done.set()
        work(waiting)
        for helper in helping:
            helper.result()
    finally:
        stop.set()
        pool.shutdown(wait=False)
    return [found[index] for index in range(len(calls))]

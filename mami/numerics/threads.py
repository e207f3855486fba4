"""Shares the imputations of one analysis among threads."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from mami.progress import as_worker

_Found = TypeVar("_Found")


def map_on_threads(function: Callable[..., _Found], ncores: int, *columns: Iterable[Any]) -> list[_Found]:
    """As `map`. The calling thread takes the first call and a share of the rest, so its bars and Ctrl-C still work."""
    calls = list(zip(*columns, strict=True))
    helpers = min(ncores, len(calls)) - 1
    if helpers < 1:
        return [function(*arguments) for arguments in calls]
    waiting, found, stop = iter(range(1, len(calls))), {}, threading.Event()

    def work(indices: Iterable[int]) -> None:
        for index in indices:
            if not stop.is_set():
                found[index] = function(*calls[index])

    def help_out() -> None:
        with as_worker(stop):
            work(waiting)

    pool = ThreadPoolExecutor(helpers, "mami")
    try:
        helping = [pool.submit(help_out) for _ in range(helpers)]
        work([0])
        work(waiting)
        for helper in helping:
            helper.result()
    finally:
        stop.set()
        pool.shutdown(wait=False)
    return [found[index] for index in range(len(calls))]

"""Progress bars, and stopping work that runs in other threads."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

_SHOWN_IN_SECONDS = 120
_worker = threading.local()


class Cancelled(BaseException):
    """Ends a worker whose run was interrupted. It is no Exception, so nothing counts it as a failed replicate."""


@contextmanager
def as_worker(stop: threading.Event) -> Iterator[None]:
    """Run as part of a larger job: without bars of its own, and until `stop` is set."""
    previous = getattr(_worker, "stop", None)
    _worker.stop = stop
    try:
        yield
    finally:
        _worker.stop = previous


def is_worker() -> bool:
    return getattr(_worker, "stop", None) is not None


def check_cancelled() -> None:
    """Long loops call this between compiled steps, since Ctrl-C reaches only the main thread."""
    if is_worker() and _worker.stop.is_set():
        raise Cancelled


class Bar(Protocol):
    def update(self, steps: int = 1, /) -> object: ...


class _NoBar:
    def update(self, steps: int = 1) -> None:
        check_cancelled()


@contextmanager
def progress_bar(total: int | None, description: str, unit: str = "", initial: int = 0) -> Iterator[Bar]:
    """Something to `update()`. It shows on a terminal and in notebooks, once the work has taken a second."""
    in_notebook = "ipykernel" in sys.modules
    if is_worker() or not (in_notebook or (sys.stderr and sys.stderr.isatty())):
        yield _NoBar()
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=description, unit=f" {unit}", initial=initial, delay=1, leave=False) as bar:
        yield bar


def duration(seconds: float) -> str:
    if seconds < _SHOWN_IN_SECONDS:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min"


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)

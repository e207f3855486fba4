"""A second Python process that computes replicates. It never imports the user's script, which so needs no guard."""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO

from mami.bootstrap.replicate import Replicate, Resampling
from mami.numerics.threads import one_blas_thread

_IDLE_SECONDS = 30  # long enough for the next call of a script or notebook, which then need not wait for a start
_idle: dict["Helper", threading.Timer] = {}
_NO_JOB = pickle.dumps(None)


class HelperLost(Exception):
    """The process could not start, or has ended."""


class Helper:
    """Takes a pickled job and then numbers over a pipe, and answers each number with its replicate."""

    def __init__(self) -> None:
        # Where Python is embedded or frozen, `executable` is some other program.
        if not Path(sys.executable or "").name.lower().startswith("python"):
            raise HelperLost
        code = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as helper; helper.serve()"
        command = [sys.executable, "-c", code, *map(str, sys.path)]
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
        except OSError as error:
            raise HelperLost from error

    def send(self, message: bytes | int) -> None:
        assert self._process.stdin is not None
        try:
            _write(self._process.stdin, message)
        except OSError as error:
            raise HelperLost from error

    def receive(self) -> Replicate:
        assert self._process.stdout is not None
        try:
            return pickle.load(self._process.stdout)  # from our own child, over our own pipe
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            raise HelperLost from error

    def kill(self) -> None:
        """From any thread. Whoever waits for the process gets `HelperLost`."""
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with contextlib.suppress(OSError), self._process:
            pass


def rest(helper: Helper) -> None:
    """Keep a process that has answered everything for a while, without its data."""
    helper.send(_NO_JOB)
    timer = threading.Timer(_IDLE_SECONDS, _retire, [helper])
    timer.daemon = True
    _idle[helper] = timer
    timer.start()


def resting_count() -> int:
    return len(_idle)


def wake() -> Helper:
    """A resting process, or else a new one."""
    try:
        helper, timer = _idle.popitem()
    except KeyError:
        return Helper()
    timer.cancel()
    return helper


def _retire(helper: Helper) -> None:
    if _idle.pop(helper, None) is not None:
        helper.close()


@atexit.register
def retire_all() -> None:
    for helper in list(_idle):
        _retire(helper)


if hasattr(os, "register_at_fork"):  # a forked copy must not talk to its parent's processes
    os.register_at_fork(after_in_child=_idle.clear)


def serve() -> None:
    """The process's work, until its pipe is closed."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what an imputer prints is no answer
    job: Resampling | None = None
    with one_blas_thread(), contextlib.suppress(EOFError):
        while True:
            message = pickle.load(sys.stdin.buffer)
            if isinstance(message, bytes):
                job = pickle.loads(message)
            elif job is not None:
                _write(answers, job.replicate(message))


def _write(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()

"""A second Python process that computes replicates. It never imports the user's script, which so needs no guard."""

import contextlib
import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import IO

from mami.inference.replicate import Replicate, Resampling
from mami.numerics.threads import one_blas_thread


class HelperLost(Exception):
    """The process could not start, or has ended."""


class Helper:
    """Takes the pickled job and then numbers over a pipe, and answers each number with its replicate."""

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


def serve() -> None:
    """The process's work, until its pipe is closed."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what an imputer prints is no answer
    job: Resampling = pickle.loads(pickle.load(sys.stdin.buffer))
    with one_blas_thread(), contextlib.suppress(EOFError):
        while True:
            _write(answers, job.replicate(pickle.load(sys.stdin.buffer)))


def _write(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()

"""Shares replicates among this machine's cores, by threads or by processes, whichever the forecast favours.

Threads start at once and share the data, but wait for each other wherever a replicate runs Python, as a small one
mostly does. Processes do not, but take seconds to start. The calling thread computes throughout, so neither can make a
run slower than on one core.
"""

import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence

import numpy as np

from mami.bootstrap.helper import Helper, HelperLost, rest, resting_count, wake
from mami.bootstrap.replicate import Replicate, Resampling, packed
from mami.errors import MamiError
from mami.numerics.threads import worker_thread
from mami.progress import Cancelled

POLL_SECONDS = 0.2  # an endless wait would not see Ctrl-C on every platform
_START_SECONDS = 1.3  # for a process to import the package and load its compiled code
_WAKE_SECONDS = 0.1  # for one that rests from an earlier call to take the job
_TIMED_REPLICATES = 4
_TIMED_SECONDS = 0.1
_LEAST_SECONDS_FOR_THREADS = 0.005  # an imputation; a quicker one is mostly Python
_MOSTLY_COMPILED_SECONDS = 0.015
_CORES_THAT_THREADS_FILL = 3
_TRIAL_SECONDS = 0.3
_LEAST_BUSY_CORES = 1.2  # below this, threads lose more by waiting for each other than they gain
_USEFUL_SHARE = 0.85  # of the time that threads keep cores busy; the rest goes on passing the GIL
_MOST_BYTES_TO_COPY = 2**28
_QUEUED_IN_HELPER = 2


def on_cores(job: Resampling, indices: Sequence[int], ncores: int) -> Generator[Replicate, None, None]:
    """Yield the replicates as they finish."""
    team = _Team(job, indices)
    try:
        if min(ncores, available_cores(), len(indices)) > 1:
            yield from team.recruit(min(ncores, available_cores()))
        yield from team.finish()
    finally:
        team.dismiss()


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _Team:
    """The calling thread, and other threads that each compute replicates or hand them to a process."""

    def __init__(self, job: Resampling, indices: Sequence[int]) -> None:
        self._job = job
        self._waiting = deque(indices)
        self._unfinished = len(indices)
        # A number is a replicate that was handed back, for the calling thread to compute.
        self._answers: queue.SimpleQueue[Replicate | int | BaseException] = queue.SimpleQueue()
        self._stop = threading.Event()
        self._threads_wanted = True
        self._helpers: list[Helper] = []
        self._ready: set[Helper] = set()
        self._example: Replicate | None = None

    def recruit(self, cores: int) -> Iterator[Replicate]:
        """Time some replicates, and bring in what pays."""
        # The first may compile, which it does here, where Ctrl-C can reach it.
        timings: list[float] = []
        while self._waiting and len(timings) < _TIMED_REPLICATES and sum(timings) < _TIMED_SECONDS:
            started = time.perf_counter()
            yield from self._step()
            timings.append(time.perf_counter() - started)
        seconds_each = min(timings)

        busy_cores = 1.0
        if seconds_each / self._job.m >= _LEAST_SECONDS_FOR_THREADS:
            self._start(self._compute, cores - 1)
            seconds_each, busy_cores = yield from self._trial()
        speed_without = max(_USEFUL_SHARE * busy_cores, 1.0)
        if self._job.compiled and seconds_each / self._job.m >= _MOSTLY_COMPILED_SECONDS:
            # Whatever a trial on a busy machine says: a process would gain little, and needs 250 MB.
            busy_cores = max(busy_cores, min(cores, _CORES_THAT_THREADS_FILL))
            speed_without = busy_cores
        threads_pay = busy_cores >= _LEAST_BUSY_CORES
        self._threads_wanted = threads_pay

        work = seconds_each * len(self._waiting)
        delay = _START_SECONDS
        if self._job.compiled and resting_count() >= cores - 1:
            delay = _WAKE_SECONDS + seconds_each
        if (work + (cores - 1) * delay) / cores < work / speed_without:
            self._start_processes(cores - 1, threads_pay)

    def finish(self) -> Iterator[Replicate]:
        while self._unfinished:
            yield from self._step()

    def dismiss(self) -> None:
        self._stop.set()
        for helper in list(self._helpers):
            if self._unfinished or helper not in self._ready:
                helper.kill()

    def _trial(self) -> Generator[Replicate, None, tuple[float, float]]:
        """The CPU seconds of a replicate, and how many cores the threads keep busy."""
        started = time.perf_counter()
        cpu_started = time.process_time()
        own_started = time.thread_time()
        steps = 0
        while steps == 0 or (self._waiting and time.perf_counter() - started < _TRIAL_SECONDS):
            yield from self._step()
            steps += 1
        busy_cores = (time.process_time() - cpu_started) / (time.perf_counter() - started)
        return (time.thread_time() - own_started) / steps, busy_cores

    def _step(self) -> Iterator[Replicate]:
        """Compute one replicate, or wait a moment for one, and pass on all that have finished."""
        index = self._next_index()
        if index is not None:
            self._answers.put(self._replicate(index))
        while self._unfinished:
            try:
                answer = self._answers.get(block=index is None, timeout=POLL_SECONDS)
            except queue.Empty:
                return
            if isinstance(answer, BaseException):
                raise answer
            if not isinstance(answer, Replicate):
                answer = self._replicate(answer)
            if answer.failure is None:
                self._example = answer
            self._unfinished -= 1
            yield answer

    def _next_index(self) -> int | None:
        try:
            return self._waiting.popleft()
        except IndexError:
            return None

    def _replicate(self, index: int) -> Replicate:
        with worker_thread(self._stop):
            return self._job.replicate(index)

    def _start(self, work: Callable[[], None], count: int) -> None:
        def guarded() -> None:
            try:
                work()
            except Cancelled:
                return
            except BaseException as error:
                self._answers.put(error)

        for _ in range(count):
            threading.Thread(target=guarded, name="mami").start()

    def _compute(self, unless_replaced: bool = True) -> None:
        while not self._stop.is_set() and (self._threads_wanted or not unless_replaced):
            index = self._next_index()
            if index is None:
                return
            self._answers.put(self._replicate(index))

    def _start_processes(self, count: int, threads_pay: bool) -> None:
        example = self._example
        try:
            payload = packed(self._job)
        except MamiError:
            return
        if example is None or len(payload) > _MOST_BYTES_TO_COPY:
            return

        def work() -> None:
            try:
                self._delegate(payload, example)
            except HelperLost:
                if threads_pay:
                    self._compute(unless_replaced=False)

        self._threads_wanted = False
        self._start(work, count)

    def _delegate(self, payload: bytes, example: Replicate) -> None:
        """A process gets work once it has repeated `example` to the last digit, and so has loaded all that it needs."""
        reusable = self._job.compiled  # a user's code may leave its state in a process, or be edited meanwhile
        helper = wake() if reusable else Helper()
        self._helpers.append(helper)
        sent: deque[int] = deque()
        resting = False
        try:
            if self._stop.is_set():
                return
            helper.send(payload)
            helper.send(example.index)
            if not _is_same(helper.receive(), example):
                raise HelperLost
            self._ready.add(helper)
            while self._send_more(helper, sent):
                replicate = helper.receive()
                index = sent.popleft()
                # A user's function may fail only there, for want of something in this process.
                if replicate.failure is None:
                    self._answers.put(replicate)
                else:
                    self._answers.put(index)
            if reusable:
                self._helpers.remove(helper)
                rest(helper)
                resting = True
        finally:
            for index in sent:
                self._answers.put(index)
            if not resting:
                helper.close()

    def _send_more(self, helper: Helper, sent: deque[int]) -> bool:
        """Keep the process busy, but queue none of the last replicates behind another. False once all is done."""
        while not sent or (len(sent) < _QUEUED_IN_HELPER and len(self._waiting) > len(self._helpers) + 1):
            index = self._next_index()
            if index is None:
                break
            sent.append(index)
            helper.send(index)
        return bool(sent)


def _is_same(first: Replicate, second: Replicate) -> bool:
    for name in ("selected", "averaged", "statistics"):
        one = getattr(first, name)
        other = getattr(second, name)
        if (one is None) != (other is None):
            return False
        if one is not None and not np.array_equal(one, other, equal_nan=True):
            return False
    return True

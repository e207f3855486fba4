"""Runs replicates on this machine's cores, on the caller's executor or on Dask. The numbers are the same on each.

Threads start at once and share the data, but wait for each other wherever a replicate runs Python, as a small one
mostly does. Processes do not, but take seconds to start. With `ncores` the calling thread computes throughout, so
neither makes a run slower than on one core.
"""

import concurrent.futures as futures
import contextlib
import hashlib
import math
import os
import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import astuple, is_dataclass
from typing import Any

import numpy as np

from mami.errors import MamiError
from mami.numerics.resampling import Failure, in_turn
from mami.numerics.threads import available_cores, one_blas_thread, process_pool, worker_thread

Job = Callable[[int], Any]
Arrivals = Generator[tuple[int, Any], None, None]  # each replicate after its index, as it finishes

_POLL_SECONDS = 0.2  # an endless wait would not see Ctrl-C on every platform
_START_SECONDS = 1.3  # for a process to import the package and load its compiled code
_WAKE_SECONDS = 0.1  # for one that is left from an earlier call to take the job
_TIMED_REPLICATES = 4
_TIMED_SECONDS = 0.1
_LEAST_SECONDS_FOR_THREADS = 0.005  # an imputation; a quicker one is mostly Python
_CORES_THAT_THREADS_FILL = 3
_MOST_BYTES_TO_COPY = 2**28
_QUEUED_A_WORKER = 2
_WORKERS_IF_UNKNOWN = 64
_jobs: dict[str, Job] = {}  # in a worker process: the job that it was last sent
_idle_pools: dict[tuple[int, int], Any] = {}  # by our process, since a fork must not use them, and their size


def check_executor(executor: object) -> None:
    if executor is not None and not (isinstance(executor, futures.Executor) or _is_dask(executor)):
        raise MamiError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")


def _is_dask(executor: object) -> bool:
    return all(hasattr(executor, name) for name in ("submit", "scatter", "scheduler_info"))


def on_executor(job: Job, indices: Sequence[int], executor: Any) -> Arrivals:
    """Closing the generator stops the rest."""
    if _is_dask(executor):
        yield from _on_dask(job, indices, executor)
        return
    with contextlib.closing(_Queue(job, executor, deque(indices))) as queue:
        while queue.fill():
            yield from queue.collect(_POLL_SECONDS)


def on_cores(job: Job, indices: Sequence[int], ncores: int, m: int, compiled: bool) -> Arrivals:
    """Time a few replicates of `m` imputations each, and share the rest among threads or processes if that pays."""
    waiting = deque(indices)
    others = min(ncores, available_cores()) - 1
    timings: list[float] = []
    cpu_each = math.inf  # unlike the timings, a busy machine does not lengthen it
    example = None
    # The first may compile, which it does here, where Ctrl-C can reach it.
    while waiting and (others == 0 or (len(timings) < _TIMED_REPLICATES and sum(timings[1:]) < _TIMED_SECONDS)):
        started = time.perf_counter()
        cpu_started = time.thread_time()
        index, replicate = _compute(job, waiting.popleft())
        timings.append(time.perf_counter() - started)
        cpu_each = min(cpu_each, time.thread_time() - cpu_started)
        if not isinstance(replicate, Failure):
            example = index, replicate
        yield index, replicate
    if not waiting:
        return

    seconds_each = min(timings)
    speed_of_threads = 1
    if compiled and cpu_each / m >= _LEAST_SECONDS_FOR_THREADS:  # a process would gain little, and needs 250 MB
        speed_of_threads = min(others + 1, _CORES_THAT_THREADS_FILL)
    delay = _START_SECONDS
    if compiled and (os.getpid(), others) in _idle_pools:
        delay = _WAKE_SECONDS
    work = seconds_each * len(waiting)
    if example is not None and (work + others * delay) / (others + 1) < work / speed_of_threads:
        yield from _with_processes(job, waiting, others, example, reusable=compiled)
    if waiting and seconds_each / m >= _LEAST_SECONDS_FOR_THREADS:
        threads = futures.ThreadPoolExecutor(others, "mami")
        try:
            with contextlib.closing(_Queue(job, threads, waiting)) as queue:
                yield from _alongside(job, queue)
        finally:
            threads.shutdown(wait=False)
    yield from in_turn(lambda index: _compute(job, index)[1], waiting)


def _with_processes(job: Job, waiting: deque[int], count: int, example: tuple[int, Any], reusable: bool) -> Arrivals:
    """Processes get work once one has repeated the `example` to the last digit. What they cannot do stays `waiting`.

    They are not `reusable` after a user's code, which may leave its state in them, or be edited meanwhile.
    """
    key = os.getpid(), count
    pool = (reusable and _idle_pools.pop(key, None)) or process_pool(count)
    if pool is None:
        return
    try:
        with contextlib.closing(_Queue(job, pool, waiting, cancels=False)) as queue:
            if len(queue.payload) > _MOST_BYTES_TO_COPY:
                return
            trials = [queue.submit(example[0], with_data=True) for _ in range(count)]
            while waiting and not all(trial.done() for trial in trials):
                yield _compute(job, waiting.popleft())
            if not waiting or not all(_is_same(trial.result(), example[1]) for trial in trials):
                return
            for index, replicate in _alongside(job, queue):
                # A user's function may fail only there, for want of something in this process.
                yield _compute(job, index) if isinstance(replicate, Failure) else (index, replicate)
        if reusable and _idle_pools.setdefault(key, pool) is pool:
            pool = None
    except Exception:  # the job cannot be pickled, or a process has died
        return
    finally:
        if pool is not None:
            pool.shutdown(kill_workers=True)


def _alongside(job: Job, queue: "_Queue") -> Arrivals:
    """The calling thread computes too. None of the last replicates is queued behind another."""
    while queue.fill(spare=queue.workers + 1):
        if queue.waiting:
            yield _compute(job, queue.waiting.popleft())
        yield from queue.collect(0 if queue.waiting else _POLL_SECONDS)


class _Queue:
    """Hands the `waiting` indices to an executor, a few at a time, and puts back those that are left when closed.

    A replicate is sent to a process as a number. One that lacks the data says so, and is sent them.
    """

    def __init__(self, job: Job, executor: futures.Executor, waiting: deque[int], cancels: bool = True) -> None:
        self.waiting = waiting
        self.workers = getattr(executor, "_max_workers", None) or _WORKERS_IF_UNKNOWN
        self.payload = b"" if isinstance(executor, futures.ThreadPoolExecutor) else _pickled(job)
        self._key = hashlib.sha256(self.payload).hexdigest()
        self._job = job
        self._cancels = cancels  # loky cannot kill its processes once a future is cancelled
        self._executor = executor
        self._stop = threading.Event()
        self._running: dict[futures.Future[Any], int] = {}
        self._with_data: futures.Future[Any] | None = None  # one copy at a time, or a worker might be sent several

    def submit(self, index: int, with_data: bool = False) -> futures.Future[Any]:
        if not self.payload:
            return self._executor.submit(lambda: _compute(self._job, index, self._stop)[1])
        return self._executor.submit(_in_process, self._key, self.payload if with_data else None, index)

    def fill(self, spare: int = 0) -> bool:
        """Give each worker a replicate, and a second if over `spare` are waiting. False once all is done."""
        while self.waiting:
            depth = _QUEUED_A_WORKER if len(self.waiting) > spare else 1
            if len(self._running) >= depth * self.workers:
                break
            future = self.submit(self.waiting[0])
            self._running[future] = self.waiting.popleft()
        return bool(self._running)

    def collect(self, seconds: float) -> Arrivals:
        for future in futures.wait(self._running, seconds, futures.FIRST_COMPLETED).done:
            index = self._running[future]
            replicate = future.result()
            if replicate is None and self._with_data in self._running.keys() - {future}:
                self._running[self.submit(index)] = index
            elif replicate is None:
                self._with_data = self.submit(index, with_data=True)
                self._running[self._with_data] = index
            del self._running[future]
            if replicate is not None:
                yield index, replicate

    def close(self) -> None:
        self._stop.set()
        self.waiting.extend(self._running.values())
        if self._cancels:
            for future in self._running:
                future.cancel()


def _on_dask(job: Job, indices: Sequence[int], client: Any) -> Arrivals:
    from distributed import as_completed

    payload = _pickled(job)
    key = hashlib.sha256(payload).hexdigest()
    # A task, unlike scattered data, can be run again when the worker that held it is lost.
    shared = client.submit(bytes, payload, pure=False)
    tasks = {client.submit(_in_process, key, shared, index, pure=False): index for index in indices}
    try:
        for task in as_completed(list(tasks), loop=client.loop):
            yield tasks[task], task.result()
    finally:
        client.cancel([*tasks, shared])


def _pickled(job: Job) -> bytes:
    """For another process, with any functions from a script or a notebook."""
    from cloudpickle import dumps

    try:
        return dumps(job)
    except Exception as error:  # a user's object may refuse in any way
        raise MamiError(
            f"executor: the analysis cannot be sent to other processes ({error}). "
            "Define the imputer or subset function at the top of a module, or use ncores=."
        ) from error


def _compute(job: Job, index: int, stop: threading.Event | None = None) -> tuple[int, Any]:
    with worker_thread(stop or threading.Event()):
        return index, job(index)


def _in_process(key: str, payload: bytes | None, index: int) -> Any:
    job = _jobs.get(key)
    if job is None:
        if payload is None:
            return None
        job = pickle.loads(payload)  # our own bytes, over our own or the caller's executor
        _jobs.clear()
        _jobs[key] = job
    with one_blas_thread():
        return _compute(job, index)[1]


def _is_same(first: Any, second: Any) -> bool:
    if is_dataclass(first) and type(first) is type(second):
        return all(map(_is_same, astuple(first), astuple(second)))  # type: ignore[arg-type]
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=True)
    return bool(first == second)

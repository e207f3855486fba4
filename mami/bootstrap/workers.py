"""Runs replicates on this machine's cores, on the caller's executor or on Dask. The numbers are the same on each."""

import concurrent.futures as futures
import hashlib
import itertools
import pickle
import threading
from collections.abc import Callable, Generator, Sequence
from typing import Any

from mami.bootstrap.cores import POLL_SECONDS, on_cores
from mami.bootstrap.replicate import Replicate, Resampling, packed
from mami.errors import MamiError
from mami.numerics.threads import one_blas_thread, worker_thread

Replicates = Generator[Replicate, None, None]

_QUEUED_A_WORKER = 2
_WORKERS_IF_UNKNOWN = 64
_jobs: dict[str, Resampling] = {}  # in a worker process: the job that it was last sent


def check_executor(executor: object) -> None:
    if executor is not None and not (isinstance(executor, futures.Executor) or _is_dask(executor)):
        raise MamiError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")


def _is_dask(executor: object) -> bool:
    return all(hasattr(executor, name) for name in ("submit", "scatter", "scheduler_info"))


def run_replicates(job: Resampling, indices: Sequence[int], ncores: int, executor: object) -> Replicates:
    """Yield the replicates as they finish. Closing the generator stops the rest."""
    if _is_dask(executor):
        yield from _on_dask(job, indices, executor)
    elif isinstance(executor, futures.ThreadPoolExecutor):
        yield from _on_threads(job, indices, executor)
    elif isinstance(executor, futures.Executor):
        yield from _on_processes(job, indices, executor)
    else:
        yield from on_cores(job, indices, ncores)


def _until(stop: threading.Event, job: Resampling, index: int) -> Replicate:
    with worker_thread(stop):
        return job.replicate(index)


def _on_threads(job: Resampling, indices: Sequence[int], pool: futures.Executor) -> Replicates:
    stop = threading.Event()
    try:
        yield from _gather(lambda index, _: pool.submit(_until, stop, job, index), indices, _window(pool))
    finally:
        stop.set()


def _on_processes(job: Resampling, indices: Sequence[int], executor: futures.Executor) -> Replicates:
    """A replicate is sent as a number. A worker that lacks the data says so, and is sent them."""
    payload = packed(job)
    key = hashlib.sha256(payload).hexdigest()

    def submit(index: int, with_data: bool) -> futures.Future[Replicate | None]:
        if with_data:
            return executor.submit(_in_worker, key, payload, index)
        return executor.submit(_in_worker, key, None, index)

    yield from _gather(submit, indices, _window(executor))


def _window(executor: futures.Executor) -> int:
    return _QUEUED_A_WORKER * (getattr(executor, "_max_workers", None) or _WORKERS_IF_UNKNOWN)


def _gather(submit: Callable[[int, bool], futures.Future[Any]], indices: Sequence[int], window: int) -> Replicates:
    waiting = iter(indices)
    running = {submit(index, False): index for index in itertools.islice(waiting, window)}
    with_data: futures.Future[Any] | None = None  # one copy at a time, or a worker might be sent several
    try:
        while running:
            for future in futures.wait(running, POLL_SECONDS, futures.FIRST_COMPLETED).done:
                index = running.pop(future)
                replicate = future.result()
                if replicate is not None:
                    for following in itertools.islice(waiting, 1):
                        running[submit(following, False)] = following
                    yield replicate
                elif with_data in running:
                    running[submit(index, False)] = index
                else:
                    with_data = submit(index, True)
                    running[with_data] = index
    finally:
        for future in running:
            future.cancel()


def _on_dask(job: Resampling, indices: Sequence[int], client: Any) -> Replicates:
    from distributed import as_completed

    payload = packed(job)
    key = hashlib.sha256(payload).hexdigest()
    # A task, unlike scattered data, can be run again when the worker that held it is lost.
    shared = client.submit(bytes, payload, pure=False)
    tasks = [client.submit(_in_worker, key, shared, index, pure=False) for index in indices]
    try:
        for task in as_completed(tasks, loop=client.loop):
            yield task.result()
    finally:
        client.cancel([*tasks, shared])


def _in_worker(key: str, payload: bytes | None, index: int) -> Replicate | None:
    job = _jobs.get(key)
    if job is None:
        if payload is None:
            return None
        job = pickle.loads(payload)  # our own bytes, over the caller's own executor
        _jobs.clear()
        _jobs[key] = job
    with one_blas_thread():
        return _until(threading.Event(), job, index)

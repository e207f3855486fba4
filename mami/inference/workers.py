"""Runs replicates on this core, on threads, on the caller's executor or on Dask. The numbers are the same on each."""

import concurrent.futures as futures
import hashlib
import itertools
import pickle
import threading
from collections.abc import Callable, Generator, Sequence
from importlib import import_module, util
from typing import Any

from mami.errors import MamiError
from mami.inference.replicate import Replicate, Resampling
from mami.numerics.threads import one_blas_thread, worker_thread

Replicates = Generator[Replicate, None, None]

_POLL_SECONDS = 0.2  # an endless wait would not see Ctrl-C on every platform
_jobs: dict[str, Resampling] = {}  # in a worker process: the job that it was last sent


def check_executor(executor: Any) -> None:
    if executor is not None and not (isinstance(executor, futures.Executor) or _is_dask(executor)):
        raise MamiError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")


def _is_dask(executor: Any) -> bool:
    return all(hasattr(executor, name) for name in ("submit", "scatter", "scheduler_info"))


def run_replicates(job: Resampling, indices: Sequence[int], ncores: int, executor: Any) -> Replicates:
    """Yield the replicates as they finish. Closing the generator stops the rest."""
    if _is_dask(executor):
        yield from _on_dask(job, indices, executor)
    elif isinstance(executor, futures.ThreadPoolExecutor):
        yield from _on_threads(job, indices, executor)
    elif executor is not None:
        yield from _on_processes(job, indices, executor)
    else:
        # The first runs here in any case: it compiles what is needed, where Ctrl-C can reach it.
        here = indices if ncores == 1 else indices[:1]
        yield from (_until(threading.Event(), job, index) for index in here)
        pool = futures.ThreadPoolExecutor(ncores, "mami")
        try:
            yield from _on_threads(job, indices[len(here) :], pool)
        finally:
            pool.shutdown(wait=False)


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
    payload = _packed(job)
    key = hashlib.sha256(payload).hexdigest()
    yield from _gather(
        lambda index, asked: executor.submit(_in_worker, key, payload if asked else None, index),
        indices,
        _window(executor),
    )


def _window(executor: futures.Executor) -> int:
    return 2 * (getattr(executor, "_max_workers", None) or 64)


def _gather(submit: Callable[[int, bool], futures.Future[Any]], indices: Sequence[int], window: int) -> Replicates:
    waiting = iter(indices)
    running = {submit(index, False): index for index in itertools.islice(waiting, window)}
    data_under_way: set[futures.Future[Any]] = set()
    try:
        while running:
            for future in futures.wait(running, _POLL_SECONDS, futures.FIRST_COMPLETED).done:
                index, replicate = running.pop(future), future.result()
                data_under_way.discard(future)
                if replicate is None:
                    send = not data_under_way  # one copy at a time, or a worker might be sent several
                    running[again := submit(index, send)] = index
                    data_under_way.update([again] * send)
                else:
                    running.update({submit(index, False): index for index in itertools.islice(waiting, 1)})
                    yield replicate
    finally:
        for future in running:
            future.cancel()


def _on_dask(job: Resampling, indices: Sequence[int], client: Any) -> Replicates:
    payload = _packed(job)
    key = hashlib.sha256(payload).hexdigest()
    # A task, unlike scattered data, can be run again when the worker that held it is lost.
    shared = client.submit(bytes, payload, pure=False)
    tasks = [client.submit(_in_worker, key, shared, index, pure=False) for index in indices]
    try:
        for task in import_module("distributed").as_completed(tasks, loop=client.loop):
            yield task.result()
    finally:
        client.cancel([*tasks, shared])


def _packed(job: Resampling) -> bytes:
    try:
        return import_module("cloudpickle" if util.find_spec("cloudpickle") else "pickle").dumps(job)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise MamiError(
            f"executor: the analysis cannot be sent to other processes ({error}). "
            "Define the imputer or subset function at the top of a module, or use ncores=."
        ) from error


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

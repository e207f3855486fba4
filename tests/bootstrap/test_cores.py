"""The processes that `ncores` starts change no number, whatever becomes of them."""

import os
import subprocess
import sys
import threading
import time

import pytest

import mami
from mami.bootstrap import workers
from tests.bootstrap.checkpoints.make import hot_deck, incomplete

CALL = {"formula": "y ~ x + z", "m": 1, "inference": "+boot", "B": 12, "seed": 1}
SCRIPT = """
import os, sys, time, mami
from pathlib import Path
from mami.bootstrap import workers
from tests.bootstrap.checkpoints.make import hot_deck, incomplete

print("started")
workers._START_SECONDS = 0
workers._LEAST_SECONDS_FOR_THREADS = 60
workers.available_cores = lambda: 2
parent, marks, calls = os.getpid(), Path(sys.argv[1]), []

def imputer(frame, m, rng):
    calls.append(1)
    if os.getpid() != parent:
        (marks / str(len(calls))).touch()
        if len(list(marks.iterdir())) == 3:
            raise OSError("only there")
        if len(list(marks.iterdir())) == 5:
            os._exit(1)
    elif len(list(marks.iterdir())) < 5:
        time.sleep(0.3)
    return hot_deck(frame, m, rng)

call = dict(formula="y ~ x + z", data=incomplete("x"), m=1, inference="+boot", B=100, seed=1)
alone = mami.mami(**call, imputer=hot_deck)
shared = mami.mami(**call, imputer=imputer, ncores=2)
print(alone.boot_results[1].equals(shared.boot_results[1]), len(list(marks.iterdir())))
"""


def test_a_script_without_a_guard_survives_a_process_that_fails_and_dies(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "marks").mkdir()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, tmp_path / "script.py", tmp_path / "marks"]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)
    assert done.stdout.split() == ["started", "True", "5"], done.stderr


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(workers, "_START_SECONDS", 0)
    monkeypatch.setattr(workers, "_LEAST_SECONDS_FOR_THREADS", 60)
    monkeypatch.setattr(workers, "available_cores", lambda: 2)
    monkeypatch.setattr(workers, "_idle_pools", {})


def shared_equals_alone(imputer):
    alone = mami.mami(incomplete("x"), **CALL, imputer=hot_deck)
    return mami.mami(incomplete("x"), **CALL, imputer=imputer, ncores=2).boot_results[1].equals(alone.boot_results[1])


def test_what_cannot_be_pickled_runs_here(eager):
    lock = threading.Lock()

    def imputer(frame, m, rng):
        with lock:
            return hot_deck(frame, m, rng)

    assert shared_equals_alone(imputer)


def test_a_python_that_cannot_be_started_is_done_without(eager, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    assert shared_equals_alone(hot_deck)


class PatientJob:
    """Answers with where it ran. Here it is slow, so that a process has time to start."""

    def __init__(self, deviant=False):
        self.parent = os.getpid()
        self.deviant = deviant

    def __call__(self, index):
        if os.getpid() == self.parent:
            time.sleep(0.02)
        return os.getpid() if self.deviant or index >= workers._TIMED_REPLICATES else index


def processes_used(job, count):
    found = dict(workers.on_cores(job, range(count), ncores=2, m=1, compiled=True))
    assert sorted(found) == list(range(count))
    return {found[index] for index in range(workers._TIMED_REPLICATES, count)} - {os.getpid()}


def test_a_process_that_gives_other_numbers_gets_no_work(eager, monkeypatch):
    pool = workers.process_pool(1)
    assert pool.submit(PatientJob(deviant=True), 0).result() != os.getpid()
    monkeypatch.setattr(workers, "process_pool", lambda count: pool)
    assert not processes_used(PatientJob(deviant=True), count=40)


def test_long_compiled_replicates_keep_to_threads(eager, monkeypatch):
    monkeypatch.setattr(workers, "_LEAST_SECONDS_FOR_THREADS", 0)
    monkeypatch.setattr(workers, "process_pool", lambda count: pytest.fail("a process was started"))
    assert not processes_used(PatientJob(), count=10)


def test_a_process_serves_one_call_after_another(eager):
    first = processes_used(PatientJob(), count=600)
    assert len(first) == 1
    assert processes_used(PatientJob(), count=600) == first

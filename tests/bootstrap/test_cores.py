"""The processes that `ncores` starts change no number, whatever becomes of them."""

import os
import subprocess
import sys
import threading
import time

import pytest

import mami
from mami.bootstrap import cores, helper
from tests.bootstrap.checkpoints.make import hot_deck, incomplete

CALL = {"formula": "y ~ x + z", "m": 1, "inference": "+boot", "B": 12, "seed": 1}
SCRIPT = """
import os, sys, time, mami
from pathlib import Path
from mami.bootstrap import cores
from tests.bootstrap.checkpoints.make import hot_deck, incomplete

print("started")
cores._START_SECONDS = 0
cores._LEAST_SECONDS_FOR_THREADS = 60
cores.available_cores = lambda: 2
parent, marks, calls = os.getpid(), Path(sys.argv[1]), []

def imputer(frame, m, rng):
    calls.append(1)
    if os.getpid() != parent:
        print("no answer")
        (marks / str(len(calls))).touch()
        if len(list(marks.iterdir())) == 3:
            raise OSError("only there")
        if len(list(marks.iterdir())) == 5:
            os._exit(1)
    deadline = time.time() + 60
    while os.getpid() == parent and len(calls) == 6 and len(list(marks.iterdir())) < 5 and time.time() < deadline:
        time.sleep(0.05)
    return hot_deck(frame, m, rng)

call = dict(formula="y ~ x + z", data=incomplete("x"), m=1, inference="+boot", B=40, seed=1)
alone = mami.mami(**call, imputer=hot_deck)
shared = mami.mami(**call, imputer=imputer, ncores=2)
print(alone.boot_results[1].equals(shared.boot_results[1]), len(list(marks.iterdir())))
"""


def test_a_script_without_a_guard_survives_a_process_that_fails_and_dies(tmp_path):
    pytest.importorskip("cloudpickle")
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "marks").mkdir()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    command = [sys.executable, tmp_path / "script.py", tmp_path / "marks"]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=300)
    assert done.stdout.split() == ["started", "True", "5"], done.stderr


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(cores, "_START_SECONDS", 0)
    monkeypatch.setattr(cores, "_LEAST_SECONDS_FOR_THREADS", 60)
    monkeypatch.setattr(cores, "available_cores", lambda: 2)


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


def test_a_process_that_gives_other_numbers_gets_no_work(eager, monkeypatch):
    sent = []

    class Deviant:
        def send(self, message):
            sent.append(message)

        def receive(self):
            return cores.Replicate(index=sent[-1])

        def kill(self):
            pass

        close = kill

    def slow(frame, m, rng):
        time.sleep(0.01)
        return hot_deck(frame, m, rng)

    monkeypatch.setattr(cores, "Helper", Deviant)
    monkeypatch.setattr(cores, "packed", lambda job: b"")
    assert shared_equals_alone(slow)
    assert len(sent) == 2


def test_long_compiled_replicates_keep_to_threads(monkeypatch):
    started = []
    monkeypatch.setattr(cores, "available_cores", lambda: 2)
    monkeypatch.setattr(cores._Team, "_start_processes", lambda *arguments: started.append(True))
    for name in ("_START_SECONDS", "_LEAST_SECONDS_FOR_THREADS", "_MOSTLY_COMPILED_SECONDS", "_TRIAL_SECONDS"):
        monkeypatch.setattr(cores, name, 0)
    mami.mami(incomplete("x"), **CALL | {"B": 40}, imputer="mice", ncores=2)
    assert not started


def test_a_process_serves_one_call_after_another(eager, monkeypatch):
    """The calling thread waits at its fifth replicate, until the process has done the rest."""
    served = []
    receive = helper.Helper.receive
    replicate = cores._Team._replicate

    def recorded(process):
        served.append(process)
        return receive(process)

    def patient(team, index):
        deadline = time.time() + 60
        while team._waiting and not team._threads_wanted and time.time() < deadline:
            time.sleep(0.01)
        while not team._threads_wanted and not helper.resting_count() and time.time() < deadline:
            time.sleep(0.01)
        return replicate(team, index)

    monkeypatch.setattr(helper.Helper, "receive", recorded)
    monkeypatch.setattr(cores._Team, "_replicate", patient)
    monkeypatch.setattr(cores, "_WAKE_SECONDS", 0)
    monkeypatch.setattr(cores, "_MOSTLY_COMPILED_SECONDS", 60)
    helper.retire_all()
    try:
        for formula in ("y ~ x + z", "y ~ f"):
            call = CALL | {"formula": formula, "imputer": "mice"}
            shared = mami.mami(incomplete("x"), **call, ncores=2)
            assert shared.boot_results[1].equals(mami.mami(incomplete("x"), **call).boot_results[1])
        assert len(served) > 12
        assert len(set(served)) == 1
    finally:
        helper.retire_all()
    assert helper.resting_count() == 0

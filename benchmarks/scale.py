"""Figures that need no baseline: workers, growth, memory and start-up. Each yields (what, measured, limit, met)."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

import mami
from benchmarks.hiv_manual import manual_call
from benchmarks.problems import imputed_cohort, simulated
from benchmarks.timing import cpu_time

Figures = Iterator[tuple[str, str, str, bool]]

_PRELUDE = "import mami; from benchmarks.problems import *; from benchmarks.hiv_manual import *; "
_BOOTSTRAP = "mami.mami(imputed_cohort(), **manual_call(), inference='+boot', B=200, seed=1, ncores={})"
_SMALL = "import mami; print(mami.mami('Surv(time, status) ~ . - inst', data=mami.datasets.lung_imputed()))"


def _new_process(code: str, **environment: str) -> tuple[float, float]:
    """Wall seconds and peak megabytes (Linux)."""
    code += "; print([line.split()[1] for line in open('/proc/self/status') if line.startswith('VmHWM')][0])"
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - started, int(done.stdout.split()[-1]) * 1024 / 1e6


def workers() -> Figures:
    data, call = imputed_cohort(), manual_call() | {"inference": "+boot", "seed": 1}
    mami.mami(data, **call, B=2)
    timings, replicates = [], []
    for ncores in (1, 2) * 3:  # in turn, as a shared machine's speed drifts
        started = time.perf_counter()
        replicates.append(mami.mami(data, **call, B=200, ncores=ncores).boot_results[1])
        timings.append(time.perf_counter() - started)
    seconds = np.median(np.reshape(timings, (3, 2)), axis=0)
    assert replicates[0].equals(replicates[1])
    yield "HIV bootstrap on two cores, wall time", f"{seconds[1]:.1f} s", "under 60 s", seconds[1] < 60
    yield "two workers against one", f"{seconds[0] / seconds[1]:.2f}x", "1.8x", seconds[0] / seconds[1] >= 1.8


def growth() -> Figures:
    """The third size tells the method's growth from the step between the processor's cache and main memory."""
    first, rng, sizes = imputed_cohort().imputations[0], np.random.default_rng(1), (50_000, 500_000, 2_000_000)
    frames = [first.sample(n, replace=True, random_state=1, ignore_index=True) for n in sizes]
    frames = [frame.assign(futime=frame["futime"] + rng.random(len(frame))) for frame in frames]
    # The same candidates at every size, or the larger data would skip more of them and look quick.
    call = manual_call() | {"fixed": ["age", "wt", "haem", "stage", "cd4", "sex"], "tol": 0}
    seconds = [cpu_time(partial(mami.mami, frame, **call)).seconds for frame in frames]
    for (n, short), (more, long) in pairwise(zip(sizes, seconds, strict=True)):
        limit, ratio = more * np.log(more) / (n * np.log(n)), long / short
        measured = f"{short:.2f} s to {long:.2f} s, {ratio:.1f}x"
        yield f"64 Cox models, from n = {n:,} to {more:,}", measured, f"n log n, {limit:.1f}x", ratio <= limit


def memory() -> Figures:
    for what, code in (
        ("HIV bootstrap on two cores", _BOOTSTRAP.format(2)),
        ("gaussian search over 25 terms", "mami.mami(simulated('gaussian', 500, 25), outcome='y')"),
    ):
        seconds, megabytes = _new_process(_PRELUDE + code)
        yield f"{what}, peak memory", f"{megabytes:.0f} MB, in {seconds:.1f} s", "under 500 MB", megabytes < 500


def startup() -> Figures:
    with tempfile.TemporaryDirectory() as cache:
        first, later = (_new_process(_SMALL, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
    yield "first Cox analysis after installing", f"{first:.1f} s", "under 20 s", first < 20
    yield "the same in a later process", f"{later:.1f} s", "under 3 s", later < 3
    with tempfile.TemporaryDirectory() as cache:
        demo = _new_process("from mami.cli import main; assert main(['demo']) == 0", NUMBA_CACHE_DIR=cache)[0]
    yield "first `mami demo`", f"{demo:.1f} s", "under 45 s", demo < 45


def screening() -> Figures:
    data = simulated("gaussian", 1000, 100)
    timed = cpu_time(lambda: mami.mami(data, outcome="y", screen=60, criterion="BIC+", print_warnings=False), 1)
    assert (timed.value.variable_importance[["x1", "x2", "x3", "x4"]] > 0.99).all()
    what = f"100 terms screened to {100 - len(timed.value.screened)}, then BIC+"
    yield what, f"{timed.seconds:.2f} s", "under 60 s", timed.seconds < 60


def tail_areas() -> Figures:
    timed = cpu_time(lambda: mami.mataci("low ~ .", mami.datasets.birthwt(), seed=1))
    np.testing.assert_allclose(timed.value.coefficients.loc["smoke"], [0.937, 0.162, 1.711], atol=5e-4)
    yield "`mataci()` on low birth weight, 1,000 resamples", f"{timed.seconds:.1f} s", "under 5 s", timed.seconds < 5


FIGURES = {one.__name__: one for one in (workers, growth, memory, startup, screening, tail_areas)}

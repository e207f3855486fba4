"""Clocks for us and for R."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Timed:
    seconds: float
    value: Any
    version: str = ""


def cpu_time(call: Callable[[], Any], repeats: int = 3) -> Timed:
    """The median CPU time, after one call that loads the compiled code."""
    value, times = call(), []
    for _ in range(repeats):
        started = time.process_time()
        call()
        times.append(time.process_time() - started)
    return Timed(sorted(times)[len(times) // 2], value)


def in_r(job: str, data: pd.DataFrame, formulas: list[str]) -> Timed:
    """CPU seconds a call, and each call's check value."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "data.csv"), index=False)
        script = Path(__file__).with_name("baselines.R")
        done = subprocess.run(["Rscript", script, job, path, *formulas], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"The R baseline {job} failed:\n{done.stderr}")
    answer = json.loads(done.stdout[done.stdout.index("{") :])
    return Timed(answer["seconds"], answer["values"], answer["version"])

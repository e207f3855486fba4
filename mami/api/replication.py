"""Runs the bootstrap for `mami()`: checkpoint, workers, progress and forecast."""

import hashlib
import sys
import time
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from mami.design.constraints import Rule
from mami.inference.bootstrap import Replicate, Resampling
from mami.inference.checkpoint import Checkpoint, fingerprint
from mami.inference.workers import run_replicates
from mami.inputs.imputations import Recipe
from mami.progress import progress_bar
from mami.results.evidence import Setup

_FORECAST_AFTER = 4


@dataclass(frozen=True)
class Execution:
    """How the replicates are run. None of this changes a number."""

    ncores: int
    executor: Any
    checkpoint: Checkpoint | None
    print_time: bool

    def finished(self, job: Resampling, setup: Setup, imputer: Any) -> dict[int, Replicate]:
        """What the checkpoint holds. One of another run is refused here, before any fitting."""
        if self.checkpoint is None:
            return {}
        settings, coding = job.analysis.method.settings, job.analysis.coding
        call = {
            "formula": setup.formula,
            "family": setup.model,
            "weights": coding.model.weights,
            "levels": coding.levels,
            "method": [setup.method, settings.criterion, settings.kfold, settings.cvr, settings.candidate_models],
            "r_compat": settings.r_compat,
            "options": {name: _identify(value) for name, value in settings.options.items()},
            "imputer": None if job.imputer is None else [_identify(imputer), job.m],
        }
        return self.checkpoint.open(setup.seed, fingerprint(call, job.original | job.carried), coding.learned)

    def run(self, job: Resampling, count: int, finished: dict[int, Replicate]) -> list[Replicate]:
        missing = [index for index in range(count) if index not in finished]
        done, first_ended = dict(finished), 0.0
        with (
            progress_bar(count, "Bootstrap", "replicates", count - len(missing)) as bar,
            closing(run_replicates(job, missing, self.ncores, self.executor)) as replicates,
        ):
            for number, replicate in enumerate(replicates):
                done[replicate.index] = replicate
                if self.checkpoint is not None:
                    self.checkpoint.add(replicate)
                bar.update()
                if number == 0:  # the first may have compiled, and says little about the rest
                    first_ended = time.perf_counter()
                elif self.print_time and number == min(_FORECAST_AFTER * self.ncores, max(len(missing) - 2, 1)):
                    left = (time.perf_counter() - first_ended) / number * (len(missing) - number - 1)
                    say(f"Forecast: the bootstrap needs about {duration(left)} more.")
        return [done[index] for index in range(count)]


def _identify(value: Any) -> Any:
    """A setting as JSON. A function is known by its name, its constants and the names that it uses."""
    if isinstance(value, Rule):
        return hashlib.sha256(value.allowed.tobytes()).hexdigest()
    if isinstance(value, Recipe):
        return [value.imputer, dict(value.settings)]
    if hasattr(value, "get_params"):
        return [type(value).__name__, {name: _identify(item) for name, item in value.get_params(deep=False).items()}]
    if hasattr(value, "func"):
        return [_identify(value.func), _identify(value.args), _identify(value.keywords)]
    if code := getattr(value, "__code__", None):
        constants = [*code.co_consts, *(value.__defaults__ or ()), *(c.cell_contents for c in value.__closure__ or ())]
        return [code.co_name, code.co_names, [one for one in constants if isinstance(one, str | int | float)]]
    if isinstance(value, dict):
        return {str(name): _identify(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_identify(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else type(value).__name__


def duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 120 else f"{seconds / 60:.1f} min"


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)

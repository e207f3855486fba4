"""Runs the bootstrap for `mami()`: checkpoint, workers, progress and forecast."""

import sys
import time
from contextlib import closing
from dataclasses import dataclass, field, replace

from mami.bootstrap import notes as bootstrap_notes
from mami.bootstrap.checkpoint import Checkpoint
from mami.bootstrap.draws import draws_of
from mami.bootstrap.fingerprints import fingerprint
from mami.bootstrap.first_format import recognise
from mami.bootstrap.outdated import outdated_notes
from mami.bootstrap.replicate import Replicate, Resampling
from mami.bootstrap.resampling import Origin, resampling
from mami.bootstrap.workers import run_replicates
from mami.design.matrix import Design
from mami.inference.analysis import Analysis
from mami.inputs.imputations import Recipe
from mami.inputs.table import Table
from mami.progress import progress_bar
from mami.results.fitted import AVERAGING, SELECTION, FittedAnalysis, Setup

_FORECAST_AFTER = 4  # replicates a core
_SHOWN_IN_SECONDS = 120
_FIELDS = {AVERAGING: "averaged", SELECTION: "selected"}
_PERCENTILES = "Bootstrap percentiles lie at (B + 1)p; R MAMI's, at 1 + (B - 1)p, are too close together."
_WHOLE_STRATA = "The bootstrap draws small strata whole; R MAMI splits them."


@dataclass(frozen=True)
class Execution:
    """How the replicates are run. None of this changes a number."""

    ncores: int = 1
    executor: object = None
    checkpoint: Checkpoint | None = None
    print_time: bool = False

    def run(
        self, job: Resampling, count: int, finished: dict[int, Replicate], title: str = "Bootstrap"
    ) -> list[Replicate]:
        """The first `count` replicates, of which those that are not `finished` are computed."""
        missing = [index for index in range(count) if index not in finished]
        done = dict(finished)
        forecast_at = min(_FORECAST_AFTER * self.ncores, max(len(missing) - 2, 1))
        first_ended = 0.0
        with (
            progress_bar(count, title, "replicates", count - len(missing)) as bar,
            closing(run_replicates(job, missing, self.ncores, self.executor)) as replicates,
        ):
            for number, replicate in enumerate(replicates):
                done[replicate.index] = replicate
                if self.checkpoint is not None:
                    self.checkpoint.add(replicate)
                bar.update()
                if number == 0:  # the first may have compiled, and says little about the rest
                    first_ended = time.perf_counter()
                elif self.print_time and number == forecast_at:
                    seconds_each = (time.perf_counter() - first_ended) / number
                    left = duration(seconds_each * (len(missing) - number - 1))
                    say(f"Forecast: the bootstrap needs about {left} more.")
        return [done[index] for index in range(count)]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """A bootstrap whose data and checkpoint have been checked, with the replicates that are `finished` already."""

    job: Resampling
    execution: Execution
    finished: dict[int, Replicate] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def add_to(self, fitted: FittedAnalysis) -> FittedAnalysis:
        """Run the replicates."""
        setup = fitted.setup
        layout = fitted.coding.layout
        labels = layout.labels * layout.outcome_count
        replicates = self.execution.run(self.job, setup.B, self.finished)

        estimators = dict(fitted.estimators)
        for name, replicate_field in _FIELDS.items():
            if name in estimators:
                draws = draws_of(replicates, replicate_field, len(labels), setup.r_compat)
                estimators[name] = replace(estimators[name], draws=draws)
        fitted = replace(fitted, estimators=estimators)

        main = fitted.main
        assert main.draws is not None
        has_factors = bool(fitted.coding.levels)
        notes = [
            *fitted.notes,
            *self.notes,
            *bootstrap_notes.failure_notes(replicates),
            *bootstrap_notes.loss_notes(setup.B, main.draws, labels, has_factors),
            *bootstrap_notes.separation_notes(replicates, has_factors),
            *bootstrap_notes.mismatch_notes(main.draws, main.pooled, labels),
            *bootstrap_notes.size_notes(len(main.draws.values), setup.CI),
        ]
        differences = list(fitted.r_differences)
        if not setup.r_compat:
            differences.append(_PERCENTILES)
        if self.job.units.whole_strata:
            differences.append(_WHOLE_STRATA)
        return replace(fitted, notes=notes, r_differences=differences)


def prepare_bootstrap(
    origin: Origin, execution: Execution, setup: Setup, analysis: Analysis, tables: list[Table], designs: list[Design]
) -> Bootstrap:
    """Refuse, before any fitting, data that cannot be resampled and a checkpoint of another run."""
    job, notes = resampling(origin, analysis, tables, designs)
    checkpoint = execution.checkpoint
    if checkpoint is None:
        return Bootstrap(job=job, execution=execution, notes=tuple(notes))
    stamp = fingerprint(job, setup, origin.recipe)
    if checkpoint.version > 1:
        finished = checkpoint.open(setup.seed, stamp, analysis.coding.learned).replicates
        return Bootstrap(job=job, execution=execution, finished=finished, notes=tuple(notes))

    run = recognise(checkpoint.fingerprint, job, setup, origin.recipe, origin.formula, tables[0])
    stored = checkpoint.open(setup.seed, stamp, analysis.coding.learned, recognised=run != "another")
    earlier = [replicate for index, replicate in sorted(stored.earlier.items()) if index < setup.B]
    finished = stored.replicates
    if run == "same":
        finished = finished | stored.earlier
        own_imputer = job.imputer is not None and isinstance(origin.recipe, str | Recipe)
        notes += outdated_notes(job, earlier, tables[0], own_imputer)
    elif earlier:
        notes.append(
            f"{len(earlier):,} replicates in the checkpoint came from mami 0.1, whose reading of this formula or these "
            "data is now corrected. They were computed anew."
        )
    return Bootstrap(job=job, execution=execution, finished=finished, notes=tuple(notes))


def duration(seconds: float) -> str:
    if seconds < _SHOWN_IN_SECONDS:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min"


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)

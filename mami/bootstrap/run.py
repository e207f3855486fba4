"""The bootstrap of a whole analysis (Schomaker and Heumann 2014): resample, impute anew, analyse, and average."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.bootstrap import notes as bootstrap_notes
from mami.bootstrap.checkpoint import Checkpoint
from mami.bootstrap.earlier_formats import Finished, resume
from mami.bootstrap.origin import Origin, resampler_of
from mami.bootstrap.replicate import FIELDS, Replicate, ReplicateSummary, ResampleAnalysis
from mami.bootstrap.resample import Resampler
from mami.bootstrap.units import Resample, Units, units_of, with_trials
from mami.bootstrap.workers import Arrivals, check_executor, on_cores, on_executor
from mami.checks import flag, resolve_seed, whole
from mami.design.matrix import Design
from mami.design.terms import WEIGHT_VECTOR
from mami.errors import MamiError, listing
from mami.impute.columns import is_incomplete
from mami.inference.analysis import Analysis
from mami.inputs.imputations import ImputedData
from mami.inputs.sources import one_frame
from mami.inputs.table import Table, frame_names, take_rows, to_tables
from mami.methods.criteria import score
from mami.methods.estimable import estimable_in
from mami.numerics.resampling import Draws, Replicates, percentile_type, run_replicates, size_notes
from mami.numerics.threads import one_blas_thread
from mami.progress import duration, progress_bar, say
from mami.results.fitted import AVERAGING, SELECTION, FittedAnalysis, Setup

T = TypeVar("T")

_FORECAST_AFTER = 4  # replicates a core
_MOST_IN_OWN_STRATA = 0.5
_PERCENTILES = "Bootstrap percentiles lie at (B + 1)p; R MAMI's, at 1 + (B - 1)p, are too close together."
_WHOLE_STRATA = "The bootstrap draws small strata whole; R MAMI splits them."


@dataclass(frozen=True, eq=False, kw_only=True)
class BootstrapOptions:
    """The arguments of whatever needs resamples, as the user gave them. Without `seed`, the result's own serves."""

    B: int
    seed: int | None = None
    ncores: int = 1
    executor: object = None
    X_org: object = None
    imputer: object = None
    checkpoint: Checkpoint | None = None
    print_time: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "B", whole("B", self.B))
        object.__setattr__(self, "ncores", whole("ncores", self.ncores, 1))
        flag("print_time", self.print_time)
        check_executor(self.executor)
        if self.seed is not None:
            object.__setattr__(self, "seed", resolve_seed(self.seed))


def replicates_of(
    resampler: Resampler,
    analyse: Callable[[Resample], T],
    options: BootstrapOptions,
    title: str = "Bootstrap",
    finished: dict[int, Any] | None = None,
) -> Replicates[T]:
    """Run `options.B` replicates on the caller's workers, with a progress bar, a forecast and a checkpoint."""

    def workers(job: Callable[[int], Any], indices: Sequence[int]) -> Arrivals:
        if options.executor is None:
            arrivals = on_cores(job, indices, options.ncores, resampler.m, resampler.compiled)
        else:
            arrivals = on_executor(job, indices, options.executor)
        forecast_at = min(_FORECAST_AFTER * options.ncores, max(len(indices) - 2, 1))
        first_ended = 0.0
        with closing(arrivals):
            for number, (index, replicate) in enumerate(arrivals):
                if options.checkpoint is not None and isinstance(replicate, ReplicateSummary):
                    options.checkpoint.add(index, replicate)
                if number == 0:  # the first may have compiled, and says little about the rest
                    first_ended = time.perf_counter()
                elif options.print_time and number == forecast_at:
                    left = (time.perf_counter() - first_ended) / number * (len(indices) - number - 1)
                    say(f"Forecast: the bootstrap needs about {duration(left)} more.")
                yield index, replicate

    done = sum(index < options.B for index in finished or ())
    with one_blas_thread(), progress_bar(options.B, title, "replicates", done) as bar:
        # Whatever breaks in one replicate, a user's imputer included, the others still count.
        return run_replicates(
            resampler, analyse, options.B, bar.update, tolerated=Exception, workers=workers, finished=finished
        )


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """A bootstrap whose data and checkpoint have been checked, with the replicates that are `finished` already."""

    resampler: Resampler
    analyse: ResampleAnalysis
    options: BootstrapOptions
    notes: tuple[str, ...] = ()
    finished: Finished = field(default_factory=dict)

    @property
    def units(self) -> Units:
        return self.resampler.units

    @property
    def draws_whole_strata(self) -> bool:
        """Whether a resample lacks many of the model's strata, and has copies of others."""
        strata = self.analyse.analysis.coding.model.strata
        return self.units.own_stratum.mean() > _MOST_IN_OWN_STRATA or not set(strata).isdisjoint(self.units.labels)

    def run(self, statistic: Callable[[Replicate], Floats], title: str = "Bootstrap") -> tuple[Draws, list[str]]:
        """The numbers that `statistic` gives in each replicate, and notes. It must be fit to pickle."""
        replicates = replicates_of(self.resampler, replace(self.analyse, statistic=statistic), self.options, title)
        failures = replicates.failure_notes()
        if not replicates.values:
            raise MamiError(f"{failures[0]} Mend that cause, or pass B=0.")
        separation = bootstrap_notes.separation_notes(replicates, bool(self.analyse.analysis.coding.levels))
        return _draws_of(replicates, "statistics", -1), [*self.notes, *failures, *separation]

    def add_to(self, fitted: FittedAnalysis) -> FittedAnalysis:
        """The result with each estimator's replicates, and notes on them."""
        setup = fitted.setup
        layout = fitted.coding.layout
        labels = layout.labels * layout.outcome_count
        replicates = replicates_of(self.resampler, self.analyse, self.options, finished=self.finished)

        estimators = dict(fitted.estimators)
        for name in (AVERAGING, SELECTION):
            if name in estimators:
                draws = _draws_of(replicates, FIELDS[name], len(labels), setup.r_compat)
                estimators[name] = replace(estimators[name], draws=draws)
        fitted = replace(fitted, estimators=estimators)

        main = fitted.main
        assert main.draws is not None
        has_factors = bool(fitted.coding.levels)
        notes = [
            *fitted.notes,
            *self.notes,
            *replicates.failure_notes(),
            *bootstrap_notes.loss_notes(setup.B, main.draws, labels, has_factors),
            *bootstrap_notes.separation_notes(replicates, has_factors),
            *bootstrap_notes.mismatch_notes(main.draws, main.pooled, labels),
            *size_notes(len(main.draws.values), setup.CI),
        ]
        differences = list(fitted.r_differences)
        if not setup.r_compat:
            differences.append(_PERCENTILES)
        if self.units.whole_strata:
            differences.append(_WHOLE_STRATA)
        return replace(fitted, notes=notes, r_differences=differences)


def _draws_of(replicates: Replicates[ReplicateSummary], name: str, width: int, r_compat: bool = False) -> Draws:
    """One field of the replicates, side by side."""
    done = replicates.values
    shares = [one.selected_terms for one in done if one.selected_terms is not None]
    mean_share = None
    if name == "selected" and done and len(shares) == len(done):
        mean_share = np.mean(shares, axis=0)
    unstable = None
    if all(one.unstable_terms or not one.unstable for one in done):  # a checkpoint of format 1 names no terms
        unstable = tuple(sorted({term for one in done for term in one.unstable_terms}))
    values = np.array([getattr(one, name) for one in done]).reshape(len(done), width)
    return Draws(replicates.numbers, values, percentile_type(r_compat), mean_share, unstable)


def prepare_bootstrap(
    origin: Origin,
    options: BootstrapOptions,
    setup: Setup,
    analysis: Analysis,
    tables: list[Table],
    designs: list[Design],
    further: Sequence[str] = (),
) -> Bootstrap:
    """Refuse, before any fitting, data that cannot be resampled and a checkpoint of another run.

    A resample holds the model's columns and the `further` ones.
    """
    model = analysis.coding.model
    r_compat = analysis.method.settings.r_compat
    tables = [{name: table[name] for name in (*model.columns, *further)} for table in tables]
    origin = replace(origin, model=origin.model or model)
    resampler, notes = _from_everyone(origin, analysis, tables[0]) or resampler_of(
        origin, tables, units_of(model, tables[0], r_compat, analysis.coding.sampled_units), analysis.seed, r_compat
    )
    imputed = any(map(is_incomplete, resampler.original.values()))
    units = with_trials(resampler.units, analysis.coding, tables[0], imputed)
    runs_users_model = "function" in analysis.method.settings.options
    resampler = replace(resampler, units=units, compiled=resampler.compiled and not runs_users_model)
    analysis = _with_known_design_effect(analysis, designs, units)
    analyse = ResampleAnalysis(analysis, estimable_in(designs), draws_trials=units.trials is not None)
    if options.checkpoint is None:
        return Bootstrap(resampler, analyse, options, (*units.notes, *notes))
    finished, outdated = resume(options.checkpoint, resampler, analyse, setup, origin, tables[0])
    return Bootstrap(resampler, analyse, options, (*units.notes, *notes, *outdated), finished)


def _from_everyone(origin: Origin, analysis: Analysis, analysed: Table) -> tuple[Resampler, list[str]] | None:
    """Where everyone was imputed and only some are analysed, a resample is made in that order too."""
    everyone = origin.everyone
    if everyone is None or everyone.original is None or origin.original is None:
        return None
    everyone = replace(
        everyone, imputer=origin.imputer, m=origin.m, model=origin.model, imputed_here=origin.imputed_here
    )
    r_compat = analysis.method.settings.r_compat
    whole = [table | everyone.carried for table in to_tables(everyone.source.imputations)]
    tables = [{name: table[name] for name in analysed} for table in whole]
    units = units_of(analysis.coding.model, tables[0], r_compat)
    resampler, notes = resampler_of(everyone, tables, units, analysis.seed, r_compat)
    if resampler.imputer is None:
        return None
    return replace(resampler, counts=everyone.counts, templates=take_rows(analysed, np.arange(0))), notes


def _with_known_design_effect(analysis: Analysis, designs: list[Design], units: Units) -> Analysis:
    """A resample may have one unit a stratum, which cannot estimate it. Its log-likelihood is smaller by the share of
    the rows that it holds, and so is the design effect that divides it."""
    if units.survey_strata is None:
        return analysis
    method = analysis.method
    effects = [score(design, method.settings).design_effect or 1.0 for design in designs]
    settings = replace(method.settings, design_effect=float(np.mean(effects)) * units.share_drawn)
    return replace(analysis, method=type(method)(settings, analysis.coding.layout))


def bootstrap_of(fitted: FittedAnalysis, origin: Origin | None, options: BootstrapOptions) -> Bootstrap:
    """The bootstrap of a finished result's whole analysis. `origin` is None for a loaded result."""
    if origin is None:
        origin = _origin_of_loaded(fitted, options)
    if options.X_org is not None:
        origin = _with_original(origin, fitted, one_frame(options.X_org, "X_org"))
    if options.imputer is not None:
        origin = replace(origin, imputer=options.imputer, imputed_here=False)
    analysis = fitted.analysis()
    if options.seed is not None:
        analysis = replace(analysis, seed=options.seed)
    further = list(fitted.tables[0])
    with one_blas_thread():
        designs = fitted.designs()
        bootstrap = prepare_bootstrap(origin, options, fitted.setup, analysis, fitted.tables, designs, further)
    if not fitted.screened:
        return bootstrap
    note = (
        f"screen removed {listing(fitted.screened)} once, and that choice is not repeated in the resamples, "
        "which so understate overfitting and uncertainty. Fit the model without screen."
    )
    return replace(bootstrap, notes=(*bootstrap.notes, note))


def _origin_of_loaded(fitted: FittedAnalysis, options: BootstrapOptions) -> Origin:
    """A saved result holds the analysed tables, which are the original data only if nothing was imputed."""
    setup = fitted.setup
    imputed = setup.M > 1 or setup.get("imputed_by") is not None or setup.get("imputer") is not None
    if imputed and options.X_org is None:
        raise MamiError(
            "A saved result does not hold the data before imputation, which every resample is imputed from. "
            "Pass them as X_org=, and imputer=; or pass B=0 for what needs no resamples."
        )
    weights = fitted.coding.model.weights
    carried = {}
    if weights is not None and weights.startswith(WEIGHT_VECTOR):
        carried = {weights: fitted.tables[0][weights]}
    return Origin(source=ImputedData([]), carried=carried, m=setup.get("m"))


def _with_original(origin: Origin, fitted: FittedAnalysis, frame: pd.DataFrame) -> Origin:
    """The user's data before imputation, with the rows repeated by `fweights` and left out as the result's were."""
    names = frame_names(frame)
    labels = fitted.row_labels
    left_out = sum((fitted.setup.get("left_out") or {}).values())
    counted_by = fitted.setup.get("fweights")
    if counted_by in names and len(frame) != len(labels) + left_out:
        counts = frame.iloc[:, names.index(counted_by)].to_numpy(dtype=np.float64, na_value=np.nan)
        if counts.sum() == len(labels) + left_out and (counts >= 0).all():
            kept = [position for position, name in enumerate(names) if name != counted_by or name in fitted.tables[0]]
            frame = frame.iloc[np.repeat(np.arange(len(frame)), counts.astype(np.int64)), kept]
    everyone = origin.everyone
    if not left_out or len(frame) != len(labels) + left_out:
        return replace(origin, X_org=frame, imputed_here=False, everyone=None)
    if everyone is None or everyone.counts is None:  # a loaded result knows its rows by their labels
        return replace(origin, X_org=frame[frame.index.isin(labels)], imputed_here=False)
    if everyone.original is not None or len(everyone.source) > 1:
        everyone = replace(everyone, X_org=frame)
    return replace(origin, X_org=frame[everyone.counts], imputed_here=False, everyone=everyone)

"""Bootstraps a finished result's whole analysis again, for a statistic of each replicate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Floats
from mami.bootstrap import notes as bootstrap_notes
from mami.bootstrap.draws import Draws, draws_of
from mami.bootstrap.replicate import Field, Reanalysis, Resampling
from mami.bootstrap.replication import Execution
from mami.bootstrap.resampling import Origin, resampling
from mami.bootstrap.workers import check_executor
from mami.checks import resolve_seed, whole
from mami.design.terms import WEIGHT_VECTOR
from mami.errors import MamiError, listing
from mami.inputs.imputations import ImputedData
from mami.inputs.sources import one_frame
from mami.inputs.table import frame_names
from mami.numerics.threads import one_blas_thread
from mami.results.fitted import AVERAGING, FULL, SELECTION, FittedAnalysis

FIELDS: dict[str, Field] = {AVERAGING: "averaged", SELECTION: "selected", FULL: "full"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Repetition:
    """The arguments of whatever needs resamples, as the user gave them. Without `seed`, the result's own serves."""

    B: int
    seed: int | None = None
    ncores: int = 1
    executor: object = None
    X_org: object = None
    imputer: object = None

    def __post_init__(self) -> None:
        whole("B", self.B)
        whole("ncores", self.ncores, 1)
        check_executor(self.executor)
        if self.seed is not None:
            resolve_seed(self.seed)


@dataclass(frozen=True, eq=False)
class Repeater:
    """A result whose data have been found fit to resample."""

    job: Resampling
    repetition: Repetition
    notes: list[str]

    def run(self, statistic: Callable[[Reanalysis], Floats], width: int, title: str) -> tuple[Draws, list[str]]:
        """The `width` numbers that `statistic` gives in each replicate, and notes. It must be fit to pickle."""
        execution = Execution(ncores=int(self.repetition.ncores), executor=self.repetition.executor)
        with one_blas_thread():
            replicates = execution.run(replace(self.job, statistic=statistic), int(self.repetition.B), {}, title)
        failures = bootstrap_notes.failure_notes(replicates)
        draws = draws_of(replicates, "statistics", width)
        if len(draws.values) == 0:
            raise MamiError(f"{failures[0]} Mend that cause, or pass B=0.")
        has_factors = bool(self.job.analysis.coding.levels)
        return draws, [*self.notes, *failures, *bootstrap_notes.separation_notes(replicates, has_factors)]


def repeater(fitted: FittedAnalysis, origin: Origin | None, repetition: Repetition) -> Repeater:
    """`origin` is None for a loaded result."""
    if origin is None:
        origin = _origin_of_loaded(fitted, repetition)
    if repetition.X_org is not None:
        origin = replace(origin, X_org=_one_row_a_person(fitted, repetition.X_org), imputed_here=False)
    if repetition.imputer is not None:
        origin = replace(origin, imputer=repetition.imputer, imputed_here=False)
    analysis = fitted.analysis()
    if repetition.seed is not None:
        analysis = replace(analysis, seed=resolve_seed(repetition.seed))
    with one_blas_thread():
        job, notes = resampling(origin, analysis, fitted.tables, fitted.designs())
    if fitted.screened:
        notes.append(
            f"screen removed {listing(fitted.screened)} once, and that choice is not repeated in the resamples, "
            "which so understate overfitting and uncertainty. Fit the model without screen."
        )
    return Repeater(job=job, repetition=repetition, notes=notes)


def _origin_of_loaded(fitted: FittedAnalysis, repetition: Repetition) -> Origin:
    """A saved result holds the analysed tables, which are the original data only if nothing was imputed."""
    setup = fitted.setup
    imputed = setup.M > 1 or setup.get("imputed_by") is not None or setup.get("imputer") is not None
    if imputed and repetition.X_org is None:
        raise MamiError(
            "A saved result does not hold the data before imputation, which every resample is imputed from. "
            "Pass them as X_org=, and imputer=; or pass B=0 for what needs no resamples."
        )
    weights = fitted.coding.model.weights
    carried = {}
    if weights is not None and weights.startswith(WEIGHT_VECTOR):
        carried = {weights: fitted.tables[0][weights]}
    return Origin(source=ImputedData([]), carried=carried, m=setup.get("m"))


def _one_row_a_person(fitted: FittedAnalysis, X_org: object) -> object:
    """A result with `fweights` holds its rows repeated."""
    frame = one_frame(X_org, "X_org")
    names = frame_names(frame)
    counted_by = fitted.setup.get("fweights")
    if counted_by not in names or len(frame) == len(fitted.row_labels):
        return frame
    counts = frame.iloc[:, names.index(counted_by)].to_numpy(dtype=np.float64, na_value=np.nan)
    if counts.sum() != len(fitted.row_labels) or (counts < 0).any():
        return frame
    kept = [position for position, name in enumerate(names) if name != counted_by or name in fitted.tables[0]]
    return frame.iloc[np.repeat(np.arange(len(frame)), counts.astype(np.int64)), kept]

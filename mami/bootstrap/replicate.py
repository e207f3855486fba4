"""The bootstrap of Schomaker and Heumann (2014): resample, impute again, analyse, and average over the imputations."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Literal

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.bootstrap.original import coded_like
from mami.bootstrap.units import Resample, Units
from mami.design.coding import Coding, ResampleCoding
from mami.design.expression import Name
from mami.design.matrix import Design, Layout
from mami.errors import MamiError
from mami.inference.analysis import Analysis
from mami.inputs.table import Column, Table, take_rows
from mami.methods.diagnosis import unstable_terms
from mami.methods.estimable import Estimable
from mami.methods.full import with_full_model
from mami.methods.method import Coefficients, Estimates, Settings

# (the rows drawn, their positions in the original, m, a generator) -> m completed tables
Completer = Callable[[Table, Ints, int, np.random.Generator], list[Table]]
Field = Literal["averaged", "selected", "full"]
_LONGEST_CAUSE = 200
_WEIGHTS = "(weights in the resample)"
_GROUPS = "(groups in the resample)"
_STRATA = "(strata in the resample)"
_TRIALS = ("events in the resample", "non-events in the resample")


@dataclass(frozen=True, eq=False)
class Reanalysis:
    """One resample, imputed and analysed anew. The lists run over its imputations.

    `lost` is (imputations, coefficients), and flags what an imputation cannot estimate.
    """

    resample: Resample
    tables: list[Table]
    designs: list[Design]
    estimates: list[Estimates]
    lost: Flags
    settings: Settings

    def parts(self, field: Field) -> list[Coefficients]:
        """One estimator's coefficients in each imputation. The full model is fitted if the method has not done so."""
        estimates = self.estimates
        if field == "full":
            pairs = zip(self.designs, estimates, strict=False)  # a method may analyse only the first imputation
            estimates = [with_full_model(design, one, self.settings) for design, one in pairs]
        parts = [getattr(one, field) for one in estimates]
        if any(part is None for part in parts):
            raise MamiError(f"The {field} model cannot be fitted")
        return parts


@dataclass(frozen=True, eq=False)
class Replicate:
    """Means over the resample's imputations, or else the cause of its failure.

    `selected_terms` has, for each term, the share of the imputations whose selected model holds it. `statistics` are
    those that `Resampling.statistic` gave.
    """

    index: int
    selected: Floats | None = None
    averaged: Floats | None = None
    unstable: bool = False
    failure: str | None = None
    unstable_terms: tuple[str, ...] = ()
    selected_terms: Floats | None = None
    statistics: Floats | None = None


@dataclass(frozen=True, eq=False)
class Resampling:
    """All that a worker needs.

    Attributes
    ----------
    original
        The data before imputation.
    templates
        The model's columns as the estimate had them, without rows: their kinds and levels.
    carried
        Columns that follow their rows past the imputer.
    statistic
        Whatever else is wanted from each replicate, such as a validation. It must be fit to pickle.
    compiled
        The imputer is all ours, so that it releases the GIL for most of a long replicate.
    """

    analysis: Analysis
    original: Table
    units: Units
    estimable: Estimable
    templates: Table
    imputer: Completer | None = None
    m: int = 1
    carried: Table = field(default_factory=dict)
    statistic: Callable[[Reanalysis], Floats] | None = None
    compiled: bool = True

    def replicate(self, index: int) -> Replicate:
        """Every replicate of every bootstrap comes from here."""
        try:
            return self._summarise(index, self._reanalyse(index))
        except Exception as error:  # whatever broke, a user's imputer included, the other replicates still count
            return Replicate(index=index, failure=_cause_of(error))

    def _reanalyse(self, index: int) -> Reanalysis:
        rng = self.analysis.stream(index)
        resample = self.units.draw(rng)
        tables = self._completed(resample, rng)
        designs = [self.design_of(table, resample) for table in tables]
        return Reanalysis(
            resample=resample,
            tables=tables,
            designs=designs,
            estimates=self.analysis.run(designs, rng, replicate=True),
            lost=np.array([self.estimable.lost_in(design) for design in designs]),
            settings=self.analysis.method.settings,
        )

    def _completed(self, resample: Resample, rng: np.random.Generator) -> list[Table]:
        tables = [self.units.table_of(resample, self.original)]
        if self.imputer is not None:
            tables = self.imputer(tables[0], resample.rows, self.m, rng)
        carried = take_rows(self.carried, resample.rows)
        return [coded_like(table | carried, self.templates) for table in tables]

    def design_of(self, table: Table, resample: Resample) -> Design:
        """The roles are read from columns of their own, so that the user's keep their values for their other uses."""
        coding = self.analysis.coding
        model = coding.model
        weights = np.ones(len(resample.rows))
        if model.weights is not None:
            weights = table[model.weights].values
        if resample.factors is not None:
            weights = weights * resample.factors
        roles = {_WEIGHTS: Column(weights)}
        if model.group is not None:
            roles[_GROUPS] = Column(resample.groups(model, table).astype(np.float64))
        if model.strata:
            roles[_STRATA] = Column(resample.strata(model, table).astype(np.float64))
        if resample.trials is not None:
            roles |= dict(zip(_TRIALS, map(Column, resample.trials), strict=True))
        return replace(self._coding.design(table | roles), layout=coding.layout)

    @cached_property
    def _coding(self) -> Coding:
        """A survey's strata serve only the errors, which a replicate does not need and may have too few units for."""
        model = replace(self.analysis.coding.model, weights=_WEIGHTS, survey_strata=None)
        if model.group is not None:
            model = replace(model, group=_GROUPS)
        if model.strata:
            model = replace(model, strata=(_STRATA,))
        if self.units.trials is not None:
            model = replace(model, outcomes=tuple(map(Name, _TRIALS)))
        kept = {one.name: getattr(self.analysis.coding, one.name) for one in fields(Coding)}
        kept["model"] = model
        return ResampleCoding(**kept)

    def _summarise(self, index: int, reanalysis: Reanalysis) -> Replicate:
        estimates = reanalysis.estimates
        selected = [one.selected for one in estimates if one.selected is not None]
        averaged = [one.averaged for one in estimates if one.averaged is not None]
        unstable = unstable_terms(finding for one in estimates for finding in one.findings)
        statistics = None
        if self.statistic is not None:
            statistics = self.statistic(reanalysis)
        return Replicate(
            index=index,
            selected=mean_estimate(selected, reanalysis.lost),
            averaged=mean_estimate(averaged, reanalysis.lost),
            unstable=bool(unstable),
            unstable_terms=unstable,
            selected_terms=selected_terms(selected, self.analysis.coding.layout),
            statistics=statistics,
        )


def packed(job: Resampling) -> bytes:
    """For another process. With cloudpickle, that may include functions from a script or a notebook."""
    try:
        from cloudpickle import dumps
    except ImportError:
        dumps = pickle.dumps
    try:
        return dumps(job)
    except Exception as error:  # a user's object may refuse in any way
        raise MamiError(
            f"executor: the analysis cannot be sent to other processes ({error}). "
            "Define the imputer or subset function at the top of a module, or use ncores=."
        ) from error


def mean_estimate(parts: Sequence[Coefficients], lost: Flags) -> Floats | None:
    """Each coefficient over the imputations that can estimate it; NaN if none can."""
    if not parts:
        return None
    estimates = np.array([part.estimate for part in parts])
    lost = lost[: len(parts)].copy()
    for flags, part in zip(lost, parts, strict=True):
        if part.inestimable is not None:
            flags |= part.inestimable
    if not np.isfinite(estimates[~lost]).all():
        raise MamiError("A fit gave estimates that are not finite")
    with np.errstate(invalid="ignore"):
        return np.where(lost, 0.0, estimates).sum(axis=0) / (~lost).sum(axis=0)


def selected_terms(parts: Sequence[Coefficients], layout: Layout) -> Floats | None:
    """For each term, the share of these selected models that give it a coefficient."""
    if not parts:
        return None
    held = np.zeros((len(parts), len(layout.term_labels)))
    for row, part in zip(held, parts, strict=True):
        terms = layout.coefficient_terms[part.estimate != 0]
        row[terms[terms >= 0]] = 1.0
    return held.mean(axis=0)


def _cause_of(error: Exception) -> str:
    """The first sentence; the advice after it is for a call, not a resample."""
    cause = str(error)
    if not isinstance(error, MamiError):
        cause = f"{type(error).__name__}: {cause}"
    return cause.split(". ")[0].rstrip(".: ")[:_LONGEST_CAUSE]

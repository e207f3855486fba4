"""A replicate: the analysis of one resample's imputations, and the mean of its estimates over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from mami.arrays import Flags, Floats
from mami.bootstrap.units import Resample
from mami.design.coding import Coding, ResampleCoding
from mami.design.expression import Name
from mami.design.matrix import Design, Layout
from mami.design.sample import Sample
from mami.errors import MamiError
from mami.inference.analysis import Analysis
from mami.inference.pooling import mean_of_known
from mami.inputs.table import Column, Table
from mami.methods.diagnosis import unstable_terms
from mami.methods.estimable import Estimable
from mami.methods.full import with_full_model
from mami.methods.method import Coefficients, Estimates, Settings

FIELDS = {"averaging": "averaged", "selection": "selected", "full": "full"}  # each estimator's, in `Estimates`
_WEIGHTS = "(weights in the resample)"
_GROUPS = "(groups in the resample)"
_STRATA = "(strata in the resample)"
_TRIALS = ("events in the resample", "non-events in the resample")


@dataclass(frozen=True, eq=False)
class Replicate:
    """The analysis of one resample. The lists run over its imputations.

    In its `samples`, a person who was drawn twice is two.
    `lost` is (imputations, coefficients), and flags what an imputation cannot estimate.
    """

    resample: Resample
    samples: list[Sample]
    designs: list[Design]
    estimates: list[Estimates]
    lost: Flags
    settings: Settings

    @property
    def tables(self) -> list[Table]:
        return self.resample.tables

    def parts(self, estimator: str) -> list[Coefficients]:
        """One estimator's coefficients in each imputation. The full model is fitted if the method has not done so."""
        estimates = self.estimates
        if estimator == "full":
            pairs = zip(self.designs, estimates, strict=False)  # a method may analyse only the first imputation
            estimates = [with_full_model(design, one, self.settings) for design, one in pairs]
        parts = [getattr(one, FIELDS[estimator]) for one in estimates]
        if any(part is None for part in parts):
            raise MamiError(f"The {FIELDS[estimator]} model cannot be fitted")
        return parts


@dataclass(frozen=True, eq=False)
class ReplicateSummary:
    """What is kept of a replicate: means over its imputations.

    `selected_terms` has, for each term, the share of the imputations whose selected model holds it.
    """

    selected: Floats | None = None
    averaged: Floats | None = None
    unstable: bool = False
    unstable_terms: tuple[str, ...] = ()
    selected_terms: Floats | None = None
    statistics: Floats | None = None


@dataclass(frozen=True, eq=False)
class ResampleAnalysis:
    """Runs the estimate's analysis on a resample.

    Attributes
    ----------
    draws_trials
        Each resample brings events and non-events of its own.
    statistic
        Whatever else is wanted from each replicate, such as a validation. It must be fit to pickle.
    """

    analysis: Analysis
    estimable: Estimable
    draws_trials: bool = False
    statistic: Callable[[Replicate], Floats] | None = None

    def __call__(self, resample: Resample) -> ReplicateSummary:
        assert resample.rng is not None
        samples = self.samples_of(resample)
        designs = self.designs_of(samples)
        estimates = self.analysis.run(designs, resample.rng, replicate=True)
        lost = np.array([self.estimable.lost_in(design) for design in designs])
        statistics = None
        if self.statistic is not None:
            settings = self.analysis.method.settings
            statistics = self.statistic(Replicate(resample, samples, designs, estimates, lost, settings))
        selected = [one.selected for one in estimates if one.selected is not None]
        averaged = [one.averaged for one in estimates if one.averaged is not None]
        unstable = unstable_terms(finding for one in estimates for finding in one.findings)
        return ReplicateSummary(
            selected=mean_estimate(selected, lost),
            averaged=mean_estimate(averaged, lost),
            unstable=bool(unstable),
            unstable_terms=unstable,
            selected_terms=selected_terms(selected, self.analysis.coding.layout),
            statistics=statistics,
        )

    def samples_of(self, resample: Resample) -> list[Sample]:
        model = self.analysis.coding.model
        first, *others = resample.tables
        names = [name for name in (model.weights, model.group, *model.strata) if name is not None]
        roles = [self._roles(first, resample)] * len(resample.tables)
        if not all(np.array_equal(table[name].values, first[name].values) for table in others for name in names):
            roles = [self._roles(table, resample) for table in resample.tables]
        return [Sample(self._coding.model, table | own) for table, own in zip(resample.tables, roles, strict=True)]

    def designs_of(self, samples: Sequence[Sample]) -> list[Design]:
        designs = self._coding.designs([sample.table for sample in samples])
        return [replace(design, layout=self.analysis.coding.layout) for design in designs]

    def _roles(self, table: Table, resample: Resample) -> Table:
        """The roles are read from columns of their own, so that the user's keep their values for their other uses."""
        model = self.analysis.coding.model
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
        return roles

    @cached_property
    def _coding(self) -> Coding:
        """A survey's strata serve only the errors, which a replicate does not need and may have too few units for."""
        model = replace(self.analysis.coding.model, weights=_WEIGHTS, survey_strata=None)
        if self.analysis.coding.model.weights is None and self.analysis.coding.model.is_survey:
            model = replace(model, sampling=True)  # so that a stratum's factor counts in means over the sample
        if model.group is not None:
            model = replace(model, group=_GROUPS)
        if model.strata:
            model = replace(model, strata=(_STRATA,))
        if self.draws_trials:
            model = replace(model, outcomes=tuple(map(Name, _TRIALS)))
        kept = {one.name: getattr(self.analysis.coding, one.name) for one in fields(Coding)}
        kept["model"] = model
        return ResampleCoding(**kept)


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
    return mean_of_known(np.where(lost, np.nan, estimates))


def selected_terms(parts: Sequence[Coefficients], layout: Layout) -> Floats | None:
    """For each term, the share of these selected models that give it a coefficient."""
    if not parts:
        return None
    held = np.zeros((len(parts), len(layout.term_labels)))
    for row, part in zip(held, parts, strict=True):
        terms = layout.coefficient_terms[part.estimate != 0]
        row[terms[terms >= 0]] = 1.0
    return held.mean(axis=0)

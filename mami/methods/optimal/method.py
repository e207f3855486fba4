"""`method="MMA"` and `"JMA"`: optimal weights over candidates made of design columns, so dummies enter one by one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Floats, Ints
from mami.checks import choice, whole
from mami.design.matrix import Design, Layout
from mami.errors import MamiError
from mami.methods.estimable import estimable_in
from mami.methods.method import Coefficients, Estimates, Finding, Method, Settings
from mami.methods.optimal.average import OptimalAverage, Scheme, average, check_candidates
from mami.methods.standard_errors import with_spread
from mami.numerics.resampling import random_rows, run_replicates
from mami.progress import check_cancelled, progress_bar

_BOOTSTRAP_IN_R = (
    "The bootstrap uses every imputation of a resample and the given model_subset; "
    "R MAMI uses the first imputation, and nested models."
)
_LOST = (
    "{count} of the resamples behind the standard errors{where} could not estimate {names}, through aliasing or a row "
    "of leverage 1. Each standard error comes from the resamples that could, and may be too small. Merge thin levels."
)


def by_columns(jackknife: bool, model_subset: object) -> Scheme:
    if choice("model_subset", model_subset, ("nested", "all")) == "nested":
        return Scheme(jackknife=jackknife, candidates="columns")
    return Scheme(jackknife=jackknife, candidates="all")


def resample_count(bsa: object, wanted: bool) -> int:
    """How many resamples give the standard errors; 0 for none."""
    if wanted:
        return whole("bsa", bsa, 2)
    whole("bsa", bsa)
    return 0


def wants_resamples(calc_var: object) -> bool:
    return choice("calc_var", calc_var, ("none", "boot")) == "boot"


class _Optimal(Method):
    defaults: ClassVar[Mapping[str, Any]] = {"model_subset": "nested", "calc_var": "none", "bsa": 100}
    jackknife: ClassVar[bool]

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        self.scheme = by_columns(self.jackknife, self.options["model_subset"])
        self.resamples = resample_count(self.options["bsa"], wants_resamples(self.options["calc_var"]))
        check_candidates(layout, self.scheme, rows=0, resamples=0)
        if "bsa" in settings.options and not self.resamples:
            self.notes.append("bsa has no effect without calc_var='boot'.")

    def differences(self, findings: tuple[Finding, ...], boot: bool) -> list[str]:
        differences = self.scheme.r_differences(findings)
        if boot and not self.settings.r_compat:
            differences.append(_BOOTSTRAP_IN_R)
        return differences

    def estimate_all(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        if not replicate:
            check_candidates(self.layout, self.scheme, designs[0].n, self.resamples)
        elif self.settings.r_compat:
            designs = designs[:1]
        return super().estimate_all(designs, rng, replicate, ncores)

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        check_cancelled()
        scheme = self.scheme
        if replicate and self.settings.r_compat:
            scheme = replace(scheme, candidates="columns")
        found = average(design, scheme)
        coefficients = Coefficients(found.estimate)
        findings = found.findings
        if replicate:
            coefficients = Coefficients(found.estimate, inestimable=found.barred)
        elif self.resamples:
            draws, lost = resampled_averages(design, scheme, found, self.resamples, rng)
            coefficients = with_spread(found.estimate, draws)
            findings += lost
        return Estimates(averaged=coefficients, n_models=found.n_models, findings=findings)


class Mallows(_Optimal):
    """Mallows model averaging (Hansen 2007): the weights minimise |sum w_m e_m|^2 + 2 s^2 sum w_m K_m."""

    jackknife = False


class Jackknife(_Optimal):
    """Jackknife model averaging (Hansen and Racine 2012): the weights minimise |sum w_m e_m / (1 - h_m)|^2."""

    jackknife = True


def resampled_averages(
    design: Design, scheme: Scheme, original: OptimalAverage, count: int, rng: np.random.Generator
) -> tuple[Floats, tuple[Finding, ...]]:
    """Repeat everything, the choice of weights included, on resamples of the rows.

    Returns the estimates, (resamples, coefficients), with NaN for what a resample cannot estimate; and the findings.
    """
    estimable = estimable_in([design])

    def analyse(rows: Ints) -> Floats:
        drawn = design.take(rows)
        found = average(drawn, scheme)
        lost = found.barred & ~original.barred
        if (found.fits.kept != original.fits.kept).any():
            lost |= estimable.lost_in(drawn)
        return np.where(lost, np.nan, found.estimate)

    with progress_bar(count, "Standard errors", "resamples") as bar:
        replicates = run_replicates(random_rows(design.n, rng), analyse, count, bar.update)
    if replicates.failures:
        raise MamiError(f"Some resamples behind the standard errors could not be averaged: {replicates.causes()}.")
    estimates = np.array(replicates.values)
    lost = np.isnan(estimates)
    if not lost.any():
        return estimates, ()
    names = tuple(compress(design.layout.labels, lost.sum(axis=0)))
    return estimates, (Finding(_LOST, names, int(lost.any(axis=1).sum())),)

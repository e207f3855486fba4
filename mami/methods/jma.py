"""`method="MMA"` and `"JMA"`: optimal weights over candidates made of design columns, so dummies enter one by one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mami.checks import choice, whole
from mami.design.matrix import Design, Layout
from mami.methods.method import Coefficients, Estimates, Finding, Method, Settings
from mami.methods.optimal.average import Scheme, average, check_candidates
from mami.methods.optimal.resamples import resample
from mami.methods.spread import resampled_covariance
from mami.progress import check_cancelled

_BOOTSTRAP_IN_R = (
    "The bootstrap uses every imputation of a resample and the given model_subset; "
    "R MAMI uses the first imputation, and nested models."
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
            resamples = resample(design, scheme, found, self.resamples, rng)
            covariance = resampled_covariance(resamples.estimates)
            coefficients = Coefficients(found.estimate, np.diag(covariance).copy(), covariance)
            findings += resamples.findings
        return Estimates(averaged=coefficients, n_models=found.n_models, findings=findings)


class Mallows(_Optimal):
    """Minimises |sum w_m e_m|^2 + 2 s^2 sum w_m K_m."""

    jackknife = False


class Jackknife(_Optimal):
    """Minimises |sum w_m e_m / (1 - h_m)|^2."""

    jackknife = True

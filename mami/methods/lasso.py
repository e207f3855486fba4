"""`method="LASSO"`: the elastic net at the cross-validated penalty, with standard errors from resamples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Floats, Ints
from mami.checks import choice
from mami.design.matrix import Design, Layout
from mami.errors import MamiError
from mami.methods.method import Coefficients, Estimates, Finding, Method, Settings, fold_labels, map_imputations
from mami.methods.path.cross_validation import CrossValidatedPath, cross_validate, fold_counts, least, whole_path
from mami.methods.path.fit import PathFitter
from mami.methods.path.options import PATH_DEFAULTS, PathOptions, check_kfold, path_options
from mami.methods.standard_errors import UNDERCOVERAGE, resampled_fits, thin_differences, with_spread
from mami.progress import progress_bar

_LEAST_RESAMPLES = 100
_SMALLEST = "The chosen penalty is the smallest on the list, so a smaller one may predict better. Extend lambdas."
_FIXED_PENALTY = "With one penalty for all imputations, the intervals also ignore that it was chosen from the data."


class Lasso(Method):
    """Each imputation chooses its own penalty, as in R MAMI, or all share one (Mellbye 2021)."""

    defaults: ClassVar[Mapping[str, Any]] = {**PATH_DEFAULTS, "lambda_choice": "each"}

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        check_kfold(settings.kfold)
        self.path = path_options(self.options, layout)
        self.resampled_path = self.path
        self.common = choice("lambda_choice", self.options["lambda_choice"], ("each", "common")) == "common"
        self.resamples = max(_LEAST_RESAMPLES, settings.B)
        self.notes.append(UNDERCOVERAGE)
        if self.common:
            self.notes.append(_FIXED_PENALTY)
        if layout.model.weights is not None:
            if settings.r_compat:
                raise MamiError("R MAMI's aweights do not weight a LASSO fit. Remove aweights, or r_compat=True.")
            self.r_differences.append("aweights weight the LASSO fit; R MAMI's is unweighted.")
        if not self.common and self.path != PathOptions():
            if settings.r_compat:
                self.resampled_path = PathOptions()
            else:
                self.r_differences.append(
                    "The resamples behind the standard errors use alpha and the other path options; R MAMI's do not."
                )

    def differences(self, findings: tuple[Finding, ...], boot: bool) -> list[str]:
        return self.r_differences + thin_differences(findings)

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        return self.estimate_all([design], rng, replicate)[0]

    def estimate_all(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        fitters = [PathFitter(design, self.path) for design in designs]
        given = self.path.given
        if self.common and given is None:
            given = _common_penalties(fitters)
        validated = [
            cross_validate(fitter, whole_path(fitter, given), fold_counts(labels), given is not None)
            for fitter, labels in zip(fitters, shared_labels(designs, self.settings, rng), strict=True)
        ]
        chosen = [one.best for one in validated]
        if self.common:
            chosen = [least(np.sum([one.losses for one in validated], axis=0))] * len(designs)
        estimates = [
            self._at_penalty(design, one, best, given is not None)
            for design, one, best in zip(designs, validated, chosen, strict=True)
        ]
        if replicate:
            return estimates
        with progress_bar(self.resamples * len(designs), "Standard errors", "resamples") as bar:
            return map_imputations(partial(self._with_errors, tick=bar.update), rng, ncores, designs, estimates)

    def _at_penalty(self, design: Design, validated: CrossValidatedPath, best: int, given: bool) -> Estimates:
        penalties = validated.path.penalties
        estimate = validated.path.coefs[best]
        slopes = int(np.count_nonzero(estimate[int(design.intercept) :]))
        findings = validated.findings(penalties[best])
        if given and 0 < best == len(penalties) - 1 and penalties[best] > 0:
            findings.append(Finding(_SMALLEST))
        return Estimates(
            selected=Coefficients(estimate, df=max(design.n - slopes, 1)),
            penalty=float(penalties[best]),
            findings=tuple(findings),
        )

    def _with_errors(
        self, design: Design, found: Estimates, rng: np.random.Generator, tick: Callable[[], object]
    ) -> Estimates:
        assert found.selected is not None
        fitter = PathFitter(design, self.resampled_path, rough=not self.common)
        labels = fold_labels(design.n, self.settings.kfold, None)
        penalties = self.resampled_path.given
        if self.common:
            penalties = np.array([found.penalty])

        def analyse(rows: Ints) -> Floats:
            return _resampled_estimate(fitter, fold_counts(labels, rows), penalties)

        draws, findings = resampled_fits(design, analyse, self.resamples, rng, tick, self.settings.r_compat)
        return replace(
            found,
            selected=with_spread(found.selected.estimate, draws, found.selected.df),
            findings=(*found.findings, *findings),
        )


def shared_labels(designs: Sequence[Design], settings: Settings, rng: np.random.Generator) -> list[Ints]:
    """The same folds for every imputation; sizes differ only where imputed weights of 0 have removed rows."""
    sizes = dict.fromkeys(design.n for design in designs)
    shuffler = rng if settings.cvr else None
    by_size = {n: fold_labels(n, settings.kfold, shuffler) for n in sizes}
    return [by_size[design.n] for design in designs]


def _common_penalties(fitters: Sequence[PathFitter]) -> Floats:
    """The usual steps down from the largest first penalty of any imputation, with no early end."""
    design = fitters[0].design
    options = fitters[0].options
    short = replace(options, nlambda=2, lambda_min_ratio=0.99)
    first = max(whole_path(PathFitter(fitter.design, short), None).penalties[0] for fitter in fitters)
    return first * options.shares(design.n, len(design.x) - design.intercept)


def _resampled_estimate(fitter: PathFitter, folds: Ints, penalties: Floats | None) -> Floats:
    path = whole_path(fitter, penalties, folds.sum(axis=0))
    if len(path.penalties) > 1:
        return path.coefs[cross_validate(fitter, path, folds, given=penalties is not None).best].copy()
    if path.penalties[0] <= path.limit:
        raise MamiError("The penalty has no finite solution.")
    return path.coefs[0]

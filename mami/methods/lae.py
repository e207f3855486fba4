"""LASSO averaging (Schomaker 2012): the fits along the path, weighted to minimise the cross-validated error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.checks import whole
from mami.design.matrix import Design, Layout
from mami.families.family import Capability
from mami.methods.lasso import PathMethod, shared_labels
from mami.methods.method import Coefficients, Estimates, Finding, Settings, fold_labels, map_imputations
from mami.methods.path.cross_validation import cross_validate, fold_counts, whole_path
from mami.methods.path.fit import PathFitter, PenaltyPath
from mami.methods.path.options import PATH_DEFAULTS
from mami.methods.simplex import simplex_least_squares
from mami.methods.standard_errors import (
    UNDERCOVERAGE,
    resampled_fits,
    resampled_variances,
    with_spread,
)
from mami.progress import progress_bar

_RESHUFFLED = (
    "A training set had no event, or nothing but events, so the folds were shuffled{where}. Attempts made: {count}."
)
_LARGEST_ERROR = 1e150  # a Poisson mean can overflow on an extreme held-out row
_DECIMALS_IN_R = 4
_ZERO_IN_R = 1e-5


@dataclass(frozen=True, eq=False)
class PathAverage:
    """LASSO averaging in one data set. `best` is the position of the LASSO's penalty; `importance` is by slope."""

    penalties: Floats
    coefs: Floats  # (penalties, columns)
    weights: Floats
    best: int
    averaged: Coefficients
    selected: Coefficients
    importance: dict[str, float]
    findings: tuple[Finding, ...]


class Lae(PathMethod):
    """LASSO averaging: the weights w of the path's fits minimise |E w|^2, with E the held-out errors."""

    defaults: ClassVar[Mapping[str, Any]] = {**PATH_DEFAULTS, "B_var": 100, "tries": 10}

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        self.resamples = whole("B_var", self.options["B_var"], 2)
        self.tries = whole("tries", self.options["tries"], 1)
        self.notes.append(UNDERCOVERAGE)
        if not settings.r_compat:
            self.r_differences += [
                "The weights come from each row's own held-out errors; R MAMI scrambles the errors within each fold.",
                "Weights are not rounded, and importance counts every coefficient that is not 0; R MAMI rounds to "
                "4 decimals and counts those above 1e-5.",
            ]
            if not layout.family.can(Capability.LEAST_SQUARES):
                self.r_differences.append(
                    "Held-out errors are the outcome less its fitted mean; R MAMI subtracts the linear predictor."
                )

    def estimate_all(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        return [
            Estimates(
                averaged=one.averaged,
                selected=one.selected,
                importance=one.importance,
                penalty=float(one.penalties[one.best]),
                findings=one.findings,
            )
            for one in self.averages(designs, rng, not replicate, ncores)
        ]

    def averages(
        self, designs: Sequence[Design], rng: np.random.Generator, errors: bool, ncores: int = 1
    ) -> list[PathAverage]:
        """Each data set's average on the same folds, with standard errors if they are wanted."""
        labels = shared_labels(designs, self.settings, rng)
        if not errors:
            return map_imputations(self._average, rng, ncores, designs, labels)
        with progress_bar(self.resamples * len(designs), "Standard errors", "resamples") as bar:
            return map_imputations(partial(self._with_errors, tick=bar.update), rng, ncores, designs, labels)

    def _average(self, design: Design, labels: Ints, rng: np.random.Generator) -> PathAverage:
        fitter = PathFitter(design, self.path)
        path = whole_path(fitter, self.path.given)
        attempts = 1
        while attempts < self.tries and _has_bad_fold(design, labels):
            labels = rng.permutation(labels)
            attempts += 1
        folds = fold_counts(labels)
        validated = cross_validate(fitter, path, folds, given=self.path.lambdas is not None)

        # A fold that cannot be fitted keeps errors of 0, which favour no penalty.
        errors = np.zeros((design.n, len(path.penalties)))
        for held in folds:
            trained = fitter.fit(1 - held, path.penalties)
            if trained is not None:
                errors[held > 0] = self._held_out_errors(design, held > 0, trained)
                validated = replace(validated, limit=max(validated.limit, trained.limit))
        weights = simplex_least_squares(errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR))
        slopes = np.abs(path.coefs[:, 1:])
        if self.settings.r_compat:
            weights = weights.round(_DECIMALS_IN_R)
            importance = weights @ (slopes > _ZERO_IN_R)
        else:
            importance = np.minimum(weights @ (slopes > 0), 1.0)

        findings = []
        if attempts > 1:
            findings.append(Finding(_RESHUFFLED, count=attempts))
        smallest_used = path.penalties[max(validated.best, np.flatnonzero(weights)[-1])]
        findings += validated.findings(smallest_used)
        return PathAverage(
            penalties=path.penalties,
            coefs=path.coefs,
            weights=weights,
            best=validated.best,
            averaged=Coefficients(weights @ path.coefs),
            selected=Coefficients(path.coefs[validated.best]),
            importance=dict(zip(design.layout.labels[1:], importance.tolist(), strict=True)),
            findings=tuple(findings),
        )

    def _held_out_errors(self, design: Design, held: Flags, trained: PenaltyPath) -> Floats:
        """(held rows, penalties)."""
        link = trained.coefs @ design.x[:, held]
        if self.settings.r_compat:
            return (design.y[held] - link).reshape(-1, len(link))
        roots = np.sqrt(design.layout.family.row_weights(design)[held])
        return ((design.y[held] - design.layout.family.mean(link)) * roots).T

    def _with_errors(
        self, design: Design, labels: Ints, rng: np.random.Generator, tick: Callable[[], object]
    ) -> PathAverage:
        """Each resample is fitted at all the penalties, and its own shuffled folds choose the LASSO's."""
        found = self._average(design, labels, rng)
        fitter = PathFitter(design, self.path, rough=True)

        def analyse(rows: Ints) -> Floats:
            """The path's coefficients, and in a last row the LASSO's."""
            folds = fold_counts(fold_labels(design.n, self.settings.kfold, rng), rows)
            path = whole_path(fitter, found.penalties, folds.sum(axis=0))
            return np.vstack([path.coefs, path.coefs[cross_validate(fitter, path, folds, given=True).best]])

        draws, findings = resampled_fits(design, analyse, self.resamples, rng, tick, self.settings.r_compat)
        found = replace(found, findings=(*found.findings, *findings))
        if len(draws) < 2:
            return found
        # Buckland's error is a sum of roots and no quadratic form, so there is no covariance to go with it.
        spread = resampled_variances(draws[:, :-1]) + (found.coefs - found.averaged.estimate) ** 2
        averaged = Coefficients(found.averaged.estimate, (found.weights @ np.sqrt(spread)) ** 2)
        return replace(found, averaged=averaged, selected=with_spread(found.selected.estimate, draws[:, -1]))


def _has_bad_fold(design: Design, labels: Ints) -> bool:
    """Whether some training set has no finite fit even without terms, as when its fold holds all the events."""
    return not all(design.layout.family.has_null_model(design.take(labels != fold)) for fold in np.unique(labels))

"""LASSO averaging (Schomaker 2012): the fits along the path, weighted to minimise the cross-validated error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Floats, Ints
from mami.checks import whole
from mami.design.matrix import Design, Layout
from mami.methods.lasso import shared_labels
from mami.methods.method import Coefficients, Estimates, Finding, Method, Settings, fold_labels
from mami.methods.model import mean_response
from mami.methods.path.fit import Path, PathFitter
from mami.methods.path.options import PATH_DEFAULTS, check_kfold, path_options
from mami.methods.path.validation import (
    UNDERCOVERAGE,
    cross_validate,
    fold_counts,
    lost_resamples,
    resampled_rows,
    whole_path,
    with_spread,
)
from mami.methods.simplex import simplex_least_squares
from mami.numerics.threads import map_on_threads
from mami.progress import progress_bar

_RESHUFFLED = (
    "A training set had no event, or nothing but events, so the folds were shuffled{where}. Attempts made: {count}."
)
_LARGEST_ERROR = 1e150  # a Poisson mean can overflow on an extreme held-out row


@dataclass(frozen=True, eq=False)
class PathAverage:
    """LASSO averaging in one data set. `best` is the position of the LASSO's penalty; `importance` is by slope."""

    penalties: Floats
    weights: Floats
    best: int
    averaged: Coefficients
    selected: Coefficients
    importance: dict[str, float]
    findings: tuple[Finding, ...]


class Lae(Method):
    defaults: ClassVar[Mapping[str, Any]] = {**PATH_DEFAULTS, "B_var": 100, "tries": 10}

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        check_kfold(settings.kfold)
        self.path = path_options(self.options, layout)
        self.resamples = whole("B_var", self.options["B_var"], 2)
        self.tries = whole("tries", self.options["tries"], 1)
        self.notes.append(UNDERCOVERAGE)
        if not settings.r_compat:
            self.r_differences += [
                "The weights come from each row's own held-out errors; R MAMI scrambles the errors within each fold.",
                "Weights are not rounded, and importance counts every coefficient that is not 0; R MAMI rounds to "
                "4 decimals and counts those above 1e-5.",
            ]
            if layout.model.family != "gaussian":
                self.r_differences.append(
                    "Held-out errors are the outcome less its fitted mean; R MAMI subtracts the linear predictor."
                )

    def estimate(self, design: Design, rng: np.random.Generator, replicate: bool) -> Estimates:
        return self.estimate_all([design], rng, replicate)[0]

    def estimate_all(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        return [
            Estimates(
                one.averaged,
                one.selected,
                one.importance,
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
        with progress_bar(self.resamples * len(designs) * errors, "Standard errors", "resamples") as bar:
            average = partial(self._average, bar=bar if errors else None)
            return map_on_threads(average, ncores, designs, labels, rng.spawn(len(designs)))

    def _average(self, design: Design, labels: Ints, rng: np.random.Generator, bar: Any) -> PathAverage:
        fitter, r_compat = PathFitter(design, self.path), self.settings.r_compat
        path = whole_path(fitter, self.path.given)
        attempts = 1
        while attempts < self.tries and _has_bad_fold(design, labels):
            labels, attempts = rng.permutation(labels), attempts + 1
        folds = fold_counts(labels)
        validated = cross_validate(fitter, path, folds, self.path.lambdas is not None)
        trained = [fitter.fit(1 - held, path.penalties) for held in folds]
        weights = simplex_least_squares(_held_out_errors(design, folds, trained, len(path.penalties), r_compat))
        weights = weights.round(4) if r_compat else weights
        validated = replace(validated, limit=max([validated.limit, *(one.limit for one in trained if one is not None)]))
        smallest_used = path.penalties[max(validated.best, np.flatnonzero(weights)[-1])]
        findings = [Finding(_RESHUFFLED, count=attempts)] * (attempts > 1) + validated.findings(smallest_used)

        averaged, selected = Coefficients(weights @ path.coefs), Coefficients(path.coefs[validated.best])
        if bar is not None:
            paths, choices = self._resample(design, path.penalties, rng, bar)
            findings += lost_resamples(self.resamples, len(paths))
            selected = with_spread(selected.estimate, choices)
            if len(paths) > 1:
                # Buckland's error is a sum of roots and no quadratic form, so there is no covariance to go with it.
                spread = np.var(paths, axis=0, ddof=1) + (path.coefs - averaged.estimate) ** 2
                averaged = Coefficients(averaged.estimate, (weights @ np.sqrt(spread)) ** 2)
        importance = weights @ (np.abs(path.coefs[:, 1:]) > (1e-5 if r_compat else 0.0))
        importance = importance if r_compat else np.minimum(importance, 1.0)
        return PathAverage(
            path.penalties,
            weights,
            validated.best,
            averaged,
            selected,
            dict(zip(design.layout.labels[1:], importance.tolist(), strict=True)),
            tuple(findings),
        )

    def _resample(
        self, design: Design, penalties: Floats, rng: np.random.Generator, bar: Any
    ) -> tuple[list[Floats], list[Floats]]:
        """Each resample's coefficients at all the penalties, and at the one that its own shuffled folds choose."""
        fitter, paths, choices = PathFitter(design, self.path, rough=True), [], []
        for rows in resampled_rows(design.n, self.resamples, rng):
            folds = fold_counts(fold_labels(design.n, self.settings.kfold, rng), rows)
            if (path := fitter.fit(folds.sum(axis=0), penalties)) is not None:
                paths.append(path.coefs)
                choices.append(path.coefs[cross_validate(fitter, path, folds, given=True).best])
            bar.update()
        return paths, choices


def _has_bad_fold(design: Design, labels: Ints) -> bool:
    """Whether one fold holds all the events, or all the rows without one."""
    needed = {"gaussian": [], "poisson": [design.y > 0], "binomial": [design.y > 0, design.y == 0]}[design.family]
    return any(np.ptp(labels[rows]) == 0 for rows in needed)


def _held_out_errors(design: Design, folds: Ints, trained: list[Path | None], count: int, r_compat: bool) -> Floats:
    """(rows, penalties). A fold that could not be fitted keeps errors of 0, which favour no penalty."""
    errors = np.zeros((design.n, count))
    for held, path in zip(folds > 0, trained, strict=True):
        if path is not None:
            link = path.coefs @ design.x[:, held]
            block = design.y[held] - (link if r_compat else mean_response(design.family, link))
            errors[held] = block.reshape(-1, count) if r_compat else block.T
    return errors.clip(-_LARGEST_ERROR, _LARGEST_ERROR)

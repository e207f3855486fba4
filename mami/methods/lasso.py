"""`method="LASSO"`: the elastic net at the cross-validated penalty, with standard errors from resamples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mami.arrays import Floats, Ints
from mami.checks import choice
from mami.design.matrix import Design, Layout
from mami.errors import MamiError
from mami.methods.method import (
    Coefficients,
    Estimates,
    Finding,
    Method,
    Settings,
    fold_labels,
    folds_by_group,
    map_imputations,
)
from mami.methods.path.cross_validation import (
    CrossValidatedPath,
    cross_validate,
    cross_validate_resample,
    fold_counts,
    least,
    mean_loss,
    whole_path,
    within_one_error,
)
from mami.methods.path.fit import PathFitter
from mami.methods.path.options import PATH_DEFAULTS, PathOptions, check_kfold, path_options
from mami.methods.standard_errors import UNDERCOVERAGE, resampled_fits, thin_differences, with_spread
from mami.progress import progress_bar

_LEAST_RESAMPLES = 100
_SMALLEST = "The chosen penalty is the smallest on the list, so a smaller one may predict better. Extend lambdas."
_FIXED_PENALTY = "With one penalty for all imputations, the intervals also ignore that it was chosen from the data."


@dataclass(frozen=True, eq=False)
class PathSummary:
    """A path with its cross-validation, as a plot shows it.

    Attributes
    ----------
    penalties : (L,)
        Falling.
    coefficients : (L, columns)
        On the original scale.
    loss, loss_error : (L,)
        The mean held-out deviance, and its standard error over the folds.
    best, chosen
        The positions of the least loss, and of the penalty that was used.
    """

    penalties: Floats
    coefficients: Floats
    loss: Floats
    loss_error: Floats
    best: int
    chosen: int


class PathMethod(Method):
    """A method that cross-validates the elastic net's path."""

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        check_kfold(settings.kfold)
        self.path = path_options(self.options, layout)

    def differences(self, findings: tuple[Finding, ...], boot: bool) -> list[str]:
        return self.r_differences + thin_differences(findings)


class Lasso(PathMethod):
    """The elastic net at the penalty that cross-validation chooses.

    Each imputation has its own penalty, as in R MAMI; or all share one (Mellbye 2021); or they are stacked, each with
    the weight 1/M, and have one fit (Du et al. 2022).
    """

    defaults: ClassVar[Mapping[str, Any]] = {**PATH_DEFAULTS, "lambda_choice": "each", "lambda_rule": "min"}

    def __init__(self, settings: Settings, layout: Layout) -> None:
        super().__init__(settings, layout)
        self.resampled_path = self.path
        sharing = choice("lambda_choice", self.options["lambda_choice"], ("each", "common", "stacked"))
        self.common = sharing == "common"
        self.stacked = sharing == "stacked"
        self.one_error = choice("lambda_rule", self.options["lambda_rule"], ("min", "1se")) == "1se"
        if layout.model.group is not None and not self.stacked:
            raise MamiError(
                f"method='LASSO' does not exist for model={layout.model.family!r} with id, except with "
                "lambda_choice='stacked', whose folds keep each id together."
            )
        self.resamples = max(_LEAST_RESAMPLES, settings.B)
        if not self.stacked:
            self.notes.append(UNDERCOVERAGE)
        if self.common:
            self.notes.append(_FIXED_PENALTY)
        if layout.model.weights is not None:
            if settings.r_compat:
                raise MamiError("R MAMI's aweights do not weight a LASSO fit. Remove aweights, or r_compat=True.")
            self.r_differences.append("aweights weight the LASSO fit; R MAMI's is unweighted.")
        if sharing == "each" and self.path != PathOptions():
            if settings.r_compat:
                self.resampled_path = PathOptions()
            else:
                self.r_differences.append(
                    "The resamples behind the standard errors use alpha and the other path options; R MAMI's do not."
                )

    def estimate_all(
        self, designs: Sequence[Design], rng: np.random.Generator, replicate: bool, ncores: int = 1
    ) -> list[Estimates]:
        estimates = [self._at_penalty(designs[0], one, chosen) for one, chosen in self._cross_validated(designs, rng)]
        if self.stacked:
            return estimates * len(designs)
        if replicate:
            return estimates
        with progress_bar(self.resamples * len(designs), "Standard errors", "resamples") as bar:
            return map_imputations(partial(self._with_errors, tick=bar.update), rng, ncores, designs, estimates)

    def paths(self, designs: Sequence[Design], rng: np.random.Generator) -> list[PathSummary]:
        """Each imputation's path, or the one of the stacked imputations. `rng` is that of the estimate."""
        return [
            PathSummary(
                one.path.penalties, one.path.coefs, *mean_loss(one.fold_losses, one.fold_sizes), one.best, chosen
            )
            for one, chosen in self._cross_validated(designs, rng)
        ]

    def _cross_validated(
        self, designs: Sequence[Design], rng: np.random.Generator
    ) -> list[tuple[CrossValidatedPath, int]]:
        """The paths, each with the position of its chosen penalty."""
        if self.stacked:
            labels = [np.tile(_folds_by_person(designs, self.settings, rng), len(designs))]
            fitters = [PathFitter(_stacked(designs), self.path, copies=len(designs))]
        else:
            labels = shared_labels(designs, self.settings, rng)
            fitters = [PathFitter(design, self.path) for design in designs]
        given = self.path.given
        if self.common and given is None:
            given = _common_penalties(fitters)
        validated = [
            cross_validate(fitter, whole_path(fitter, given), fold_counts(own), given is not None)
            for fitter, own in zip(fitters, labels, strict=True)
        ]
        if self.common:
            chosen = self._chosen(validated)
            return [(one, chosen) for one in validated]
        return [(one, self._chosen([one])) for one in validated]

    def _chosen(self, validated: Sequence[CrossValidatedPath]) -> int:
        """The position of the penalty that these paths share. A fold's copies in the imputations count as one fold."""
        if not self.one_error or not len(validated[0].fold_sizes):
            return least(np.sum([one.losses for one in validated], axis=0))
        if len({len(one.fold_sizes) for one in validated}) > 1:
            raise MamiError(
                "lambda_rule='1se' needs the same folds in all imputations, and some lack events. Use 'min'."
            )
        losses = np.sum([one.fold_losses for one in validated], axis=0)
        return within_one_error(losses, np.sum([one.fold_sizes for one in validated], axis=0))

    def _at_penalty(self, design: Design, validated: CrossValidatedPath, best: int) -> Estimates:
        given = self.common or self.path.given is not None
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
            return self._resampled_estimate(fitter, fold_counts(labels, rows), penalties)

        draws, findings = resampled_fits(design, analyse, self.resamples, rng, tick, self.settings.r_compat)
        return replace(
            found,
            selected=with_spread(found.selected.estimate, draws, found.selected.df),
            findings=(*found.findings, *findings),
        )

    def _resampled_estimate(self, fitter: PathFitter, folds: Ints, penalties: Floats | None) -> Floats:
        if penalties is None or len(penalties) > 1:
            validated = cross_validate_resample(fitter, folds, penalties, every_loss=self.one_error)
            return validated.path.coefs[self._chosen([validated])].copy()
        path = whole_path(fitter, penalties, folds.sum(axis=0))
        if path.penalties[0] <= path.limit:
            raise MamiError("The penalty has no finite solution.")
        return path.coefs[0]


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


def _stacked(designs: Sequence[Design]) -> Design:
    """The imputations as one data set. Weights count only in proportion, so the factor 1/M can be spared."""
    joined: dict[str, Any] = {
        name: np.hstack([getattr(one, name) for one in designs]) for name in ("x", "outcomes", "weights", "offset")
    }
    return replace(designs[0], groups=None, **joined)


def _folds_by_person(designs: Sequence[Design], settings: Settings, rng: np.random.Generator) -> Ints:
    """The fold of each row, in every imputation."""
    if len({design.n for design in designs}) > 1:
        raise MamiError(
            "lambda_choice='stacked' needs the same rows in every imputation, but imputed weights or trials of 0 "
            "leave some out. Use lambda_choice='common'."
        )
    return folds_by_group(designs[0], settings, rng)

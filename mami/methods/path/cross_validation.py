"""Chooses the penalty by cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.design.matrix import Design
from mami.errors import MamiError
from mami.methods.method import Finding
from mami.methods.path.fit import PathFitter, PenaltyPath

_STRIDE = 4  # between the penalties at which a resample first looks
_FIRST_STAGE = 30  # penalties that a wide resample solves before it first looks at the losses, and between looks
_STAGE = 5
# In 330 resamples of hard data, no such share of the folds rose by over 3% before the least loss.
_OVERFITTED = 1.1
_MOST_FOLDS = 0.75
_NO_VARIATION = "The outcome has no event, or nothing but events. It must vary."
_EQUAL_LOSSES = 1e-13
_LARGEST_LOSS = 1e250  # stands for a mean that overflows, and leaves room to add losses
_BAD_FOLDS = (
    "Folds left out of the cross-validation{where}, as the other rows have no event, or nothing but events: {count}. "
    "Events are too few to choose a penalty well."
)
_UNSOLVED = (
    "The path could not be followed past the chosen penalty{where}, in the data or in a fold: coefficients grow "
    "without bound, as under separation, so their size means little. Look for a column that determines the outcome."
)


@dataclass(frozen=True, eq=False)
class CrossValidatedPath:
    """A path with each fold's held-out deviance at each of its penalties, (folds, penalties).

    `fold_sizes` are what those losses sum over, and `limit` covers their paths too. In a resample, a loss that is far
    from every minimum may be left infinite.
    """

    path: PenaltyPath
    fold_losses: Floats
    fold_sizes: Floats
    bad_folds: int
    limit: float

    @property
    def losses(self) -> Floats:
        return self.fold_losses.sum(axis=0)

    @property
    def best(self) -> int:
        return least(self.losses)

    def findings(self, penalty: float) -> list[Finding]:
        """What bears on an answer that uses this penalty and none smaller."""
        findings = []
        if self.bad_folds:
            findings.append(Finding(_BAD_FOLDS, count=self.bad_folds))
        if penalty <= self.limit:
            findings.append(Finding(_UNSOLVED))
        return findings


def mean_loss(fold_losses: Floats, fold_sizes: Floats) -> tuple[Floats, Floats]:
    """The held-out loss per unit of weight at each penalty, and its standard error over the K folds.

    With l_k a fold's own mean and w_k its share of the weight, that is sqrt(sum w_k (l_k - mean)^2 / (K - 1)).
    """
    shares = fold_sizes / fold_sizes.sum()
    means = fold_losses / fold_sizes[:, None]
    mean = shares @ means
    with np.errstate(over="ignore", invalid="ignore"):
        return mean, np.sqrt(shares @ (means - mean) ** 2 / max(len(shares) - 1, 1))


def within_one_error(fold_losses: Floats, fold_sizes: Floats) -> int:
    """The position of the largest penalty whose loss is within one standard error of the least."""
    mean, error = mean_loss(fold_losses, fold_sizes)
    best = least(mean)
    return int(np.argmax(mean <= mean[best] + error[best]))


def least(losses: Floats) -> int:
    """The position of the smallest loss; the first, which has the larger penalty, of those equal but for rounding."""
    smallest = losses.min()
    return int(np.argmax(losses <= smallest + _EQUAL_LOSSES * abs(smallest)))


def fold_counts(labels: Ints, rows: Ints | None = None) -> Ints:
    """Count how often each fold holds each row, as (folds, rows). Position i has row `rows[i]` and fold `labels[i]`."""
    n = len(labels)
    if rows is None:
        rows = np.arange(n)
    folds = int(labels.max()) + 1
    return np.bincount(labels * n + rows, minlength=folds * n).reshape(folds, n)


def whole_path(fitter: PathFitter, penalties: Floats | None, counts: Ints | None = None) -> PenaltyPath:
    """The path of all the design's rows, or of a resample that takes each row `counts` times."""
    path = fitter.fit(counts, penalties)
    if path is None:
        raise MamiError(_NO_VARIATION)
    return path


def cross_validate(
    fitter: PathFitter, path: PenaltyPath, folds: Ints, given: bool, every_loss: bool = False
) -> CrossValidatedPath:
    """Fit each training set on the path's penalties if they are `given`, and otherwise on its own, interpolated.

    Unless `every_loss` is asked for, a rough fitter may compute only those near a minimum.
    """
    counts = folds.sum(axis=0)
    penalties = path.penalties if given else None
    # A training set without a fit would predict alike at every penalty.
    trained = [(held, fitter.fit(counts - held, penalties)) for held in folds]
    usable = [(held, fit) for held, fit in trained if fit is not None]

    def losses_at(steps: Ints) -> Floats:
        return _fold_losses(fitter.design, path, usable, steps)

    family = fitter.design.layout.family
    if fitter.rough and family.deviance is None and not every_loss:
        losses = _near_minima(losses_at, len(usable), len(path.penalties))
    else:
        losses = losses_at(np.arange(len(path.penalties)))
    return _validated(fitter.design, path, usable, losses, len(folds))


def cross_validate_resample(
    fitter: PathFitter, folds: Ints, penalties: Floats | None, every_loss: bool
) -> CrossValidatedPath:
    """Cross-validate a resample, of which only the chosen penalty's fit is wanted.

    With many columns, most of the work lies in the small penalties, which overfit. So the paths are given up once
    three folds in four lose a tenth more than at the best penalty so far.
    """
    counts = folds.sum(axis=0)
    whole = fitter.start(counts, penalties)
    if whole is None:
        raise MamiError(_NO_VARIATION)
    if not fitter.is_wide or fitter.design.layout.family.deviance is None:
        return cross_validate(fitter, whole.advance(), folds, penalties is not None, every_loss)
    started = [(held, fitter.start(counts - held, penalties)) for held in folds]
    followers = [(held, follower) for held, follower in started if follower is not None]
    losses = np.zeros((len(followers), 0))
    while True:
        known = losses.shape[1]
        path = whole.advance(max(known + _STAGE, _FIRST_STAGE))
        usable = [(held, follower.advance(least=path.penalties[-1])) for held, follower in followers]
        losses = np.hstack([losses, _fold_losses(fitter.design, path, usable, np.arange(known, len(path.penalties)))])
        risen = losses[:, -1] > _OVERFITTED * losses[:, least(losses.sum(axis=0))]
        if whole.has_ended or risen.sum() >= _MOST_FOLDS * len(risen):
            return _validated(fitter.design, path, usable, losses, len(folds))


def _validated(
    design: Design, path: PenaltyPath, usable: list[tuple[Ints, PenaltyPath]], losses: Floats, folds: int
) -> CrossValidatedPath:
    return CrossValidatedPath(
        path=path,
        fold_losses=losses,
        fold_sizes=_fold_sizes(design, np.array([held for held, _ in usable]).reshape(-1, design.n)),
        bad_folds=folds - len(usable),
        limit=max([path.limit, *(fit.limit for _, fit in usable)]),
    )


def _fold_losses(design: Design, path: PenaltyPath, usable: list[tuple[Ints, PenaltyPath]], steps: Ints) -> Floats:
    """(folds, steps): each fold's held-out deviance at some of the path's penalties."""
    losses = np.zeros((len(usable), len(steps)))
    with np.errstate(over="ignore", invalid="ignore"):
        for own, (held, fit) in zip(losses, usable, strict=True):
            coefs = _interpolated(fit, path.penalties[steps])
            own[:] = np.fmin(_held_out_losses(design, held, path, fit, coefs), _LARGEST_LOSS)
    return losses


def _fold_sizes(design: Design, folds: Ints) -> Floats:
    """What a fold's loss is measured against, as in cv.glmnet: its weight, or in risk sets that of its events."""
    family = design.layout.family
    weights = family.row_weights(design)
    if family.deviance is None and (folds @ (design.event == 1)).all():
        return folds @ (weights * (design.event == 1))
    return folds @ weights


def _near_minima(losses_at: Callable[[Ints], Floats], folds: int, count: int) -> Floats:
    """For a loss that costs two passes over all rows: on a grid, and then at each step beside the grid's minima."""
    losses = np.full((folds, count), np.inf)
    grid = np.append(np.arange(0, count - 1, _STRIDE), count - 1)
    losses[:, grid] = losses_at(grid)
    summed = losses[:, grid].sum(axis=0)
    padded = np.concatenate([[np.inf], summed, [np.inf]])
    minima = grid[(summed < padded[:-2]) & (summed <= padded[2:])]
    beside = np.abs(np.arange(count)[:, None] - minima).min(axis=1) < _STRIDE
    beside[grid] = False
    losses[:, beside] = losses_at(np.flatnonzero(beside))
    return losses


def _held_out_losses(design: Design, held: Ints, whole: PenaltyPath, trained: PenaltyPath, coefs: Floats) -> Floats:
    """The deviance of the `held` rows at each row of `coefs`, which were fitted without them."""
    family = design.layout.family
    if family.deviance is None:
        # Where rows share risk sets, the held-out ones alone make poor ones (Verweij and van Houwelingen 1993).
        return whole.working.deviances(coefs) - trained.working.deviances(coefs)
    rows = held.nonzero()[0]
    link = coefs @ design.x.take(rows, axis=1)
    return family.deviance(design.y[rows], link) @ (family.row_weights(design)[rows] * held[rows])


def _interpolated(path: PenaltyPath, penalties: Floats) -> Floats:
    """The coefficients, linear in the penalty and constant beyond both ends."""
    position = np.interp(-penalties, -path.penalties, np.arange(len(path.penalties)))
    above = position.astype(np.int64)
    start = path.coefs.take(above, axis=0)
    end = path.coefs.take(above + 1, axis=0, mode="clip")
    return start + (position - above)[:, None] * (end - start)

"""Chooses the penalty by cross-validation, and draws the resamples behind the standard errors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError
from mami.methods.method import Coefficients, Finding
from mami.methods.path.fit import Path, PathFitter
from mami.methods.path.losses import held_out_losses

_MOST_FOR_COVARIANCE = 3000  # columns; beyond this the matrix takes too much memory
UNDERCOVERAGE = (
    "Standard errors and limits after shrinkage ignore its bias, so the limits will undercover, "
    "most of all for large coefficients."
)
_BAD_FOLDS = (
    "Folds left out of the cross-validation{where}, as the other rows have no event, or nothing but events: {count}. "
    "Events are too few to choose a penalty well."
)
_UNSOLVED = (
    "The path could not be followed past the chosen penalty{where}, in the data or in a fold: coefficients grow "
    "without bound, as under separation, so their size means little. Look for a column that determines the outcome."
)
_BAD_RESAMPLES = (
    "Resamples left out of the standard errors{where}, as they have no event, nothing but events, or no finite "
    "solution: {count}. The errors are probably too small."
)


@dataclass(frozen=True, eq=False)
class Validated:
    """A path with the folds' summed loss at each of its penalties. `limit` covers the folds' paths too."""

    path: Path
    losses: Floats
    bad_folds: int
    limit: float

    @property
    def best(self) -> int:
        return least(self.losses)

    def findings(self, penalty: float) -> list[Finding]:
        """What bears on an answer that uses this penalty and none smaller."""
        bad_folds = [Finding(_BAD_FOLDS, count=self.bad_folds)] if self.bad_folds else []
        return bad_folds + ([Finding(_UNSOLVED)] if penalty <= self.limit else [])


def least(losses: Floats) -> int:
    """The position of the smallest loss; the first, which has the larger penalty, of those equal but for rounding."""
    smallest = losses.min()
    return int(np.argmax(losses <= smallest + 1e-13 * abs(smallest)))


def fold_counts(labels: Ints, rows: Ints | None = None) -> Ints:
    """(folds, rows): how often each fold holds each row, when position i has row `rows[i]` and fold `labels[i]`."""
    n, folds = len(labels), int(labels.max()) + 1
    return np.bincount(labels * n + (np.arange(n) if rows is None else rows), minlength=folds * n).reshape(folds, n)


def whole_path(fitter: PathFitter, penalties: Floats | None) -> Path:
    """The path of all the design's rows."""
    path = fitter.fit(None, penalties)
    if path is None:
        raise MamiError("The outcome has no event, or nothing but events. It must vary.")
    return path


def cross_validate(fitter: PathFitter, path: Path, folds: Ints, given: bool) -> Validated:
    """Fit each training set on the path's penalties if they are `given`, and otherwise on its own, interpolated."""
    counts, losses = folds.sum(axis=0), np.zeros(len(path.penalties))
    bad_folds, limit = 0, path.limit
    for held in folds:
        trained = fitter.fit(counts - held, path.penalties if given else None)
        if trained is None:  # it would predict alike at every penalty
            bad_folds += 1
            continue
        coefs = trained.coefs if given else _interpolated(trained, path.penalties)
        losses += held_out_losses(fitter, counts, held, coefs)
        limit = max(limit, trained.limit)
    return Validated(path, losses, bad_folds, limit)


def resampled_rows(n: int, count: int, rng: np.random.Generator) -> Iterator[Ints]:
    for _ in range(count):
        yield rng.integers(n, size=n)


def with_spread(estimate: Floats, draws: list[Floats], df: float = np.inf) -> Coefficients:
    """The estimate with the covariance of its resampled values; without one if they are fewer than two."""
    if len(draws) < 2:
        return Coefficients(estimate, df=df)
    if len(estimate) > _MOST_FOR_COVARIANCE:
        return Coefficients(estimate, np.var(draws, axis=0, ddof=1), df=df)
    covariance = np.atleast_2d(np.cov(draws, rowvar=False))
    return Coefficients(estimate, np.diag(covariance).copy(), covariance, df)


def lost_resamples(asked: int, kept: int) -> list[Finding]:
    return [Finding(_BAD_RESAMPLES, count=asked - kept)] * (kept < asked)


def _interpolated(path: Path, penalties: Floats) -> Floats:
    """The coefficients, linear in the penalty and constant beyond both ends."""
    count = len(path.penalties)
    position = np.interp(-penalties, -path.penalties, np.arange(count))
    above = position.astype(np.int64)
    start, end = path.coefs.take(above, axis=0), path.coefs.take(above + 1, axis=0, mode="clip")
    return start + (position - above)[:, None] * (end - start)

"""Amelia's multivariate normal model: bootstrap the rows, fit by EM, draw what is missing (Honaker and King 2010)."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.errors import MamiError
from mami.impute.amelia.kernels import ALIASED, condense, draw_missing, em_step, natural_form, square_root

_MOST_ITERATIONS = 50_000
_MOST_RESAMPLES = 1_000
# R accepts 2.2e-15, but from a start that near to singular the first step extrapolates wildly and EM never recovers.
_LEAST_START_EIGENVALUE = 1e-6
# With fewer distinct complete rows than this for each column, the likelihood peaks at or near a singular covariance.
_FEW_COMPLETE_ROWS = 2
_STABILISING_ROWS = 1.0
# autopri looks back over this many iterations, and acts when more than _SINGULAR_ALLOWED of them were singular.
_AUTOPRI_WINDOW = 20
_SINGULAR_ALLOWED = 3


@dataclass(frozen=True)
class Controls:
    """The settings of the fit, under the names of `amelia`. `stabilise` adds one row of independent noise to Σ."""

    tolerance: float
    empri: float
    autopri: float
    emburn: list[int]
    startvals: int
    max_resample: int
    boot_type: str
    r_compat: bool
    stabilise: bool = False


@dataclass(frozen=True)
class Patterns:
    """Standardised rows in groups with the same missing cells and priors; `kernels` has the layout."""

    rows: Floats  # (n, k + 1)
    order: Ints  # (n,) where each row stands in the data
    starts: Ints  # (groups + 1,)
    missing: Flags  # (groups, k)
    priors: Floats  # (groups, 2, k): precision and mean


@dataclass(frozen=True)
class Moments:
    mean: Floats
    covariance: Floats


@dataclass(frozen=True)
class _Sample:
    """All that EM needs of the weighted rows."""

    rows: Floats
    starts: Ints
    sizes: Floats
    products: Floats


def sort_by_pattern(columns: Floats, missing: Flags, prior_of_row: Ints, priors: Floats) -> Patterns:
    """Group the rows of `columns` (k, n), whose missing cells are 0. Rows with nothing observed are left out."""
    keys = list(np.packbits(missing, axis=0))
    if len(priors) > 1:
        keys.append(prior_of_row)
    order = np.lexsort(keys)
    order = order[np.count_nonzero(missing, axis=0)[order] < len(missing)]
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    starts = np.concatenate([[0], np.flatnonzero(changes) + 1, [order.size]])
    rows = np.ones((order.size, len(columns) + 1))
    rows[:, :-1] = columns.take(order, axis=1).T
    first = order[starts[:-1]]
    return Patterns(
        rows=rows,
        order=order,
        starts=starts,
        missing=np.ascontiguousarray(missing[:, first].T),
        priors=priors[prior_of_row[first]],
    )


def row_weights(patterns: Patterns, controls: Controls, rng: np.random.Generator) -> Floats:
    """How often each row is in one resample, in which every column is observed or has a prior."""
    n = len(patterns.rows)
    if controls.boot_type == "none":
        return np.ones(n)
    needed = ~patterns.priors[:, 0].any(axis=0)
    for _ in range(_MOST_RESAMPLES):
        weights = np.bincount(rng.integers(n, size=n), minlength=n).astype(np.float64)
        present = np.add.reduceat(weights, patterns.starts[:-1]) > 0
        if not (patterns.missing[present].all(axis=0) & needed).any():
            return weights
    raise MamiError("Too many columns are almost wholly missing: no resample observes them all. Put some in idvars.")


def has_few_complete_rows(patterns: Patterns, weights: Floats) -> bool:
    """Whether the resample has too few distinct complete rows to keep the covariance away from singular."""
    complete = np.flatnonzero(~patterns.missing.any(axis=1))
    count = sum(np.count_nonzero(weights[patterns.starts[g] : patterns.starts[g + 1]]) for g in complete)
    return bool(count < _FEW_COMPLETE_ROWS * patterns.missing.shape[1])


def fit_moments(patterns: Patterns, weights: Floats, controls: Controls) -> Moments:
    """The mean and covariance that EM finds for the weighted rows."""
    sample = _condensed(patterns, weights)
    if not (controls.stabilise or patterns.missing[sample.sizes > 0].any()):
        return _sample_moments(sample.products)
    moments = _start(patterns, sample, controls)
    n = sample.products[-1, -1]
    k = moments.mean.size
    constant = np.count_nonzero(moments.covariance.diagonal() == 0)
    natural = np.empty((k, k + 1))
    fewest, most = controls.emburn
    strength = float(int(controls.empri))
    singular: deque[bool] = deque(maxlen=_AUTOPRI_WINDOW)
    moved_before = 0
    for iteration in range(1, (most or max(fewest, _MOST_ITERATIONS)) + 1):
        singular.append(natural_form(moments.mean, moments.covariance, natural) > constant)
        ridge, divisor = _ridge_prior(controls, strength, n, k)
        moved = em_step(
            sample.rows,
            sample.starts,
            sample.sizes,
            sample.products,
            patterns.missing,
            patterns.priors,
            natural,
            ridge,
            divisor,
            controls.tolerance,
            moments.mean,
            moments.covariance,
        )
        if moved == 0 and iteration >= fewest:
            return moments
        struggling = iteration > _AUTOPRI_WINDOW and moved > moved_before and sum(singular) > _SINGULAR_ALLOWED
        if struggling and strength < controls.autopri * n:
            strength = float(int(strength + n / 100))
        moved_before = moved
    if not most:
        raise MamiError(f"EM did not converge in {_MOST_ITERATIONS:,} iterations. Raise empri or tolerance.")
    return moments


def _ridge_prior(controls: Controls, strength: float, n: float, k: int) -> tuple[float, float]:
    """The ridge and the divisor in Σ = (Q + ridge·I) / divisor."""
    if strength and controls.r_compat:
        # R's autopri raises the prior's weight but not its ridge, which shrinks Σ and leaves it singular.
        return float(int(controls.empri)), n + strength + k + 2
    if strength:
        return strength, n + strength + k + 2
    if controls.stabilise:
        return _STABILISING_ROWS, n + _STABILISING_ROWS
    return 0.0, n


def aliased_columns(covariance: Floats) -> Flags:
    """The columns that vary, but only as a combination of earlier ones."""
    factor = covariance.copy()
    square_root(factor, len(factor), ALIASED)
    return (factor.diagonal() == 0) & (covariance.diagonal() > 2 * ALIASED)


def draw(
    patterns: Patterns, moments: Moments, bounds: Floats, n: int, retries: int, rng: np.random.Generator
) -> Floats:
    """A (k, n) array with a draw in each missing cell of the patterns' rows; its other cells hold no meaning."""
    k = moments.mean.size
    natural = np.empty((k, k + 1))
    drawn = np.empty((k, n))
    natural_form(moments.mean, moments.covariance, natural)
    draw_missing(
        patterns.rows,
        patterns.starts,
        patterns.order,
        patterns.missing,
        patterns.priors,
        natural,
        bounds,
        retries,
        rng,
        drawn,
    )
    return drawn


def _condensed(patterns: Patterns, weights: Floats) -> _Sample:
    width = patterns.rows.shape[1]
    rows = np.empty((np.minimum(np.diff(patterns.starts), width).sum(), width))
    starts = np.zeros_like(patterns.starts)
    sizes = np.zeros(len(patterns.missing))
    products = np.zeros((width, width))
    condense(patterns.rows, patterns.starts, weights, rows, starts, sizes, products)
    return _Sample(rows=rows[: starts[-1]], starts=starts, sizes=sizes, products=products + np.tril(products, -1).T)


def _sample_moments(products: Floats) -> Moments:
    n = products[-1, -1]
    mean = products[-1, :-1] / n
    return Moments(mean, (products[:-1, :-1] - n * np.outer(mean, mean)) / (n - 1))


def _start(patterns: Patterns, sample: _Sample, controls: Controls) -> Moments:
    k = patterns.missing.shape[1]
    has_prior = patterns.missing & (patterns.priors[:, 0] > 0)
    complete = (patterns.missing == has_prior).all(axis=1)
    if controls.startvals == 0 and sample.sizes[complete].sum() > k:
        group = np.repeat(np.arange(complete.size), np.diff(sample.starts))
        rows = sample.rows[complete[group]]
        group = group[complete[group]]
        rows[:, :-1] += rows[:, -1:] * np.where(has_prior, patterns.priors[:, 1], 0.0)[group]
        moments = _sample_moments(rows.T @ rows)
        if np.linalg.eigvalsh(moments.covariance)[0] > _LEAST_START_EIGENVALUE:
            return moments
    # A resample can make a column constant, as when it misses a rare level. EM would only creep towards that
    # column's zero variance, with spurious slopes on the way, so it starts there.
    counts = np.maximum(sample.sizes @ ~patterns.missing, 1)
    mean = sample.products[-1, :-1] / counts
    constant = (sample.products.diagonal()[:-1] / counts - mean**2 <= ALIASED) & ~has_prior.any(axis=0)
    return Moments(np.where(constant, mean, 0.0), np.diag(np.where(constant, 0.0, 1.0)))

"""The models with which mice imputes a category: multinomial logit and proportional odds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.mice.kernels import gather, half_sd_range, multinomial_terms
from mami.numerics.vector import add_cross_products

_MOST_STEPS = 50
# Newton's next step would raise the log-likelihood by half of this. It is still taken, which squares the error.
_NEGLIGIBLE_GAIN = 1e-3


@dataclass(frozen=True)
class Cases:
    """Weighted rows to fit. The first row of `x` (columns, rows) is the intercept; `classes` count from 0."""

    x: Floats
    classes: Ints
    weights: Floats
    class_count: int


@dataclass(frozen=True)
class ClassFit:
    """`root` is the lower Cholesky factor of the information."""

    coefficients: Floats
    root: Floats
    converged: bool


@dataclass(frozen=True)
class _Point:
    log_likelihood: float
    score: Floats
    information: Floats


def pseudo_rows(design: Floats, columns: Ints, rows: Ints, class_count: int) -> Cases:
    """Light rows of every class near the centre of the data, against separation (White, Daniel and Royston 2010)."""
    p = columns.size - 1
    centre, lower, upper = half_sd_range(design, columns, rows)
    points, moved = np.tile(centre[:, None], 2 * p), np.arange(1, p + 1)
    points[moved, moved - 1], points[moved, moved - 1 + p] = upper[1:], lower[1:]
    classes = np.repeat(np.arange(class_count), 2 * p)
    return Cases(np.tile(points, class_count), classes, np.full(classes.size, p + 1) / classes.size, class_count)


def observed_cases(design: Floats, columns: Ints, rows: Ints, classes: Ints, pseudo: Cases | None) -> Cases:
    """The given rows at weight 1, then the pseudo-rows if there are any."""
    weights, count = np.ones(rows.size), int(classes.max()) + 1
    if pseudo is None:
        return Cases(gather(design, columns, rows, 0), classes, weights, count)
    x = gather(design, columns, rows, pseudo.classes.size)
    x[:, rows.size :] = pseudo.x
    return Cases(x, np.concatenate([classes, pseudo.classes]), np.concatenate([weights, pseudo.weights]), count)


def multinomial_shares(x: Floats, coefficients: Floats) -> Floats:
    """The probabilities (classes, rows), with the first class as the reference."""
    shares = np.concatenate([np.zeros(len(x)), coefficients]).reshape(-1, len(x)) @ x
    shares -= shares.max(axis=0)
    np.exp(shares, out=shares)
    shares /= shares.sum(axis=0)
    return shares


def fit_multinomial(cases: Cases, start: Floats | None = None) -> ClassFit:
    """With two classes this is logistic regression."""
    p, free = len(cases.x), cases.class_count - 1

    def evaluate(coefficients: Floats) -> _Point | None:
        score, information = np.empty((free, p)), np.empty((free * p, free * p))
        log_likelihood = multinomial_terms(
            cases.x, np.arange(p), cases.classes, cases.weights, coefficients.reshape(free, p), score, information
        )
        return _Point(log_likelihood, score.ravel(), information) if log_likelihood > -np.inf else None

    return _maximise(evaluate, np.zeros(free * p), start)


def ordinal_shares(x: Floats, coefficients: Floats) -> Floats:
    """The probabilities (classes, rows) under P(class ≤ j) = expit(ζ_j - xβ); `coefficients` are β, then ζ."""
    p = len(x) - 1
    return np.diff(_expit(coefficients[p:, None] - coefficients[:p] @ x[1:]), axis=0, prepend=0.0, append=1.0)


def fit_ordinal(cases: Cases, start: Floats | None = None) -> ClassFit:
    x, classes, weights = cases.x, cases.classes, cases.weights
    p, cuts = len(x) - 1, np.arange(cases.class_count - 1)[:, None]
    under, over = (classes == cuts) * 1.0, (classes == cuts + 1) * 1.0  # the rows just under and just over each cut

    def evaluate(coefficients: Floats) -> _Point | None:
        edges, linear = np.concatenate([[-np.inf], coefficients[p:], [np.inf]]), coefficients[:p] @ x[1:]
        upper, lower = _expit(edges[classes + 1] - linear), _expit(edges[classes] - linear)
        own = upper - lower
        if not own.min() > 0:
            return None
        # First and (negated, weighted) second derivatives of log(own) in its upper and lower edge.
        up, down = upper * (1 - upper) / own, -lower * (1 - lower) / own
        up_up, down_down = weights * up * (up - 1 + 2 * upper), weights * down * (down - 1 + 2 * lower)
        up_down = weights * up * down
        slopes = np.zeros((p, p))
        add_cross_products(x, np.arange(1, p + 1), up_up + 2 * up_down + down_down, slopes)
        mixed = -x[1:] @ (under * (up_up + up_down) + over * (down_down + up_down)).T
        between = (under * up_up + over * up_down) @ under.T + (over * down_down + under * up_down) @ over.T
        score = np.concatenate([-x[1:] @ (weights * (up + down)), under @ (weights * up) + over @ (weights * down)])
        return _Point(float(weights @ np.log(own)), score, np.block([[slopes, mixed], [mixed.T, between]]))

    cumulative = np.cumsum(np.bincount(classes, weights))[:-1] / weights.sum()
    return _maximise(evaluate, np.concatenate([np.zeros(p), np.log(cumulative / (1 - cumulative))]), start)


def _expit(z: Floats) -> Floats:
    return 1 / (1 + np.exp(np.minimum(-z, 700.0)))


def _maximise(evaluate: Callable[[Floats], _Point | None], null: Floats, start: Floats | None) -> ClassFit:
    """Newton's method with step halving. `evaluate` gives None where the likelihood is zero, and never at `null`."""
    coefficients, point = (null, None) if start is None else (start, evaluate(start))
    if point is None:
        coefficients, point = null, evaluate(null)
    assert point is not None
    for _ in range(_MOST_STEPS):
        # Separation takes the information towards a singular matrix.
        information = point.information + 1e-10 * (1 + point.information.diagonal().max()) * np.eye(null.size)
        root, step = np.linalg.cholesky(information), np.linalg.solve(information, point.score)
        if step @ point.score < _NEGLIGIBLE_GAIN:
            return ClassFit(coefficients + step, root, True)
        for length in 0.5 ** np.arange(30):
            trial = evaluate(coefficients + length * step)
            if trial is not None and trial.log_likelihood > point.log_likelihood:
                coefficients, point = coefficients + length * step, trial
                break
        else:
            break
    return ClassFit(coefficients, root, False)

"""Regressions for a category: the rows to fit, the fit, and draws of its coefficients and classes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from mami.arrays import Floats, Ints
from mami.families import multinomial, ordinal
from mami.impute.regressions.encoding import gather
from mami.numerics.cholesky import solve_upper
from mami.numerics.compiled import address_of, kernel
from mami.numerics.iteration import COEF, CONVERGED, FACTOR, maximise, new_work
from mami.numerics.likelihood import EVALUATE, Data

# In standard errors. The step from there is still taken, which squares the error.
_ACCURACY = 0.03
# With fewer rows of a class for each column, the normal approximation gives that class far too much.
_ROWS_FOR_NORMAL_DRAW = 3


@dataclass(frozen=True)
class Cases:
    """Weighted rows to fit. The first row of `x` (columns, rows) is the intercept; `classes` count from 0.

    The rows after the first `real` ones are pseudo-rows.
    """

    x: Floats
    classes: Ints
    weights: Floats
    class_count: int
    real: int


@dataclass(frozen=True)
class ClassFit:
    """`factor` is that of the information, as `numerics.cholesky` keeps one."""

    coefficients: Floats
    factor: Floats
    converged: bool

    def normal_draw(self, rng: np.random.Generator) -> Floats:
        """β* ~ N(β̂, inverse information)."""
        shift = rng.standard_normal(self.coefficients.size)
        solve_upper(self.factor, shift.size, shift)
        return self.coefficients + shift


@dataclass(frozen=True)
class ClassModel:
    """A regression for a category, fitted by the likelihood of the family of that name.

    `prepare` gives the data and columns of `evaluate`, and the coefficients of the fit without slopes. `shares` gives
    the probabilities (classes, rows) from x and coefficients.
    """

    evaluate: Callable[..., float]
    prepare: Callable[[Cases], tuple[Data, Ints, Floats]]
    shares: Callable[[Floats, Floats], Floats]

    def fit(self, cases: Cases, start: Floats | None = None, accuracy: float = _ACCURACY) -> ClassFit:
        """A `start`, such as the last fit's coefficients, only saves time. `accuracy` applies from there."""
        data, columns, null = self.prepare(cases)
        if start is not None:
            fit = self._maximise(data, columns, start, accuracy)
            if fit.converged:
                return fit
        return self._maximise(data, columns, null, _ACCURACY)

    def draw(self, cases: Cases, fit: ClassFit, rng: np.random.Generator) -> Floats:
        """Coefficients from their posterior: approximately normal, or with a rare class by the Bayesian bootstrap."""
        rarest = np.bincount(cases.classes[: cases.real], minlength=cases.class_count).min()
        if fit.converged and rarest >= _ROWS_FOR_NORMAL_DRAW * len(cases.x):
            return fit.normal_draw(rng)
        weights = cases.weights.copy()
        weights[: cases.real] *= rng.standard_exponential(cases.real)
        return self.fit(replace(cases, weights=weights), fit.coefficients).coefficients

    def _maximise(self, data: Data, columns: Ints, start: Floats, accuracy: float) -> ClassFit:
        vectors, matrices = new_work(start.size)
        vectors[COEF] = start
        status, _ = maximise(address_of(self.evaluate, EVALUATE), data, columns, vectors, matrices, accuracy)
        return ClassFit(coefficients=vectors[COEF], factor=matrices[FACTOR], converged=status == CONVERGED)


def _prepare_multinomial(cases: Cases) -> tuple[Data, Ints, Floats]:
    null = multinomial.null_coefficients(cases.classes, cases.weights, len(cases.x))
    return multinomial.multinomial_data(cases.x, cases.classes, cases.weights), np.arange(null.size), null


def _multinomial_shares(x: Floats, coefficients: Floats) -> Floats:
    return multinomial.level_shares(coefficients.reshape(-1, len(x)) @ x)


def _prepare_ordinal(cases: Cases) -> tuple[Data, Ints, Floats]:
    """The thresholds take the place of the intercept."""
    data = ordinal.ordinal_data(cases.x, cases.classes, cases.weights, np.zeros(cases.weights.size))
    null = np.append(ordinal.null_thresholds(data.state), np.zeros(len(cases.x) - 1))
    return data, np.arange(len(cases.x) - null.size, len(cases.x)), null


def _ordinal_shares(x: Floats, coefficients: Floats) -> Floats:
    count = coefficients.size - len(x) + 1
    thresholds = np.sort(coefficients[:count])  # a normal draw can, rarely, swap two
    return np.diff(expit(thresholds[:, None] - coefficients[count:] @ x[1:]), axis=0, prepend=0.0, append=1.0)


MULTINOMIAL = ClassModel(evaluate=multinomial.evaluate, prepare=_prepare_multinomial, shares=_multinomial_shares)
ORDINAL = ClassModel(evaluate=ordinal.evaluate, prepare=_prepare_ordinal, shares=_ordinal_shares)


def draw_classes(shares: Floats, rng: np.random.Generator) -> Ints:
    """One class for each row, from its probabilities (classes, rows)."""
    passed = np.cumsum(shares[:-1], axis=0) <= rng.random(shares.shape[1])
    return np.asarray(np.count_nonzero(passed, axis=0))


def plain_cases(design: Floats, columns: Ints, rows: Ints, classes: Ints, class_count: int) -> Cases:
    """The given rows, with their classes, at weight 1."""
    x = gather(design, columns, rows, 0)
    return Cases(x=x, classes=classes, weights=np.ones(rows.size), class_count=class_count, real=rows.size)


def augmented_cases(design: Floats, columns: Ints, rows: Ints, classes: Ints, class_count: int, known: Ints) -> Cases:
    """As `plain_cases`, and against separation light rows of every class near the centre of the `known` rows.

    For each of p predictors and L classes there are two, of weight (p + 1) / 2pL (White, Daniel and Royston 2010).
    """
    per_class = 2 * (columns.size - 1)
    count = per_class * class_count
    x = gather(design, columns, rows, count)
    _write_pseudo_rows(design, columns, known, rows.size, x)
    weights = np.ones(rows.size + count)
    weights[rows.size :] = columns.size / max(count, 1)
    return Cases(
        x=x,
        classes=np.concatenate([classes, np.repeat(np.arange(class_count), per_class)]),
        weights=weights,
        class_count=class_count,
        real=rows.size,
    )


@kernel
def _write_pseudo_rows(design: Floats, columns: Ints, known: Ints, first: int, x: Floats) -> None:
    """Fill x[:, first:]: all columns at their means, and each in turn half its sd above and below, within its range."""
    p = columns.size - 1
    for a in range(p + 1):
        column = design[columns[a]]
        total = 0.0
        squares = 0.0
        least = math.inf
        greatest = -math.inf
        for i in range(known.size):
            value = column[known[i]]
            total += value
            squares += value * value
            least = min(least, value)
            greatest = max(greatest, value)
        mean = total / known.size
        half_sd = 0.5 * math.sqrt(abs(squares - total * mean) / (known.size - 1))
        for i in range(first, x.shape[1]):
            x[a, i] = mean
        if a > 0:
            for i in range(first + a - 1, x.shape[1], 2 * p):
                x[a, i] = min(mean + half_sd, greatest)
                x[a, i + p] = max(mean - half_sd, least)

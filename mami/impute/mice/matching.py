"""Predictive mean matching: the draw of a linear regression, and the choice of donors."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.regressions.linear import LinearDraw
from mami.impute.regressions.predictors import Predictors
from mami.numerics.cholesky import factorise, solve_lower, solve_upper
from mami.numerics.compiled import kernel


def draw_linear(predictors: Predictors, rng: np.random.Generator) -> LinearDraw:
    """The draw of `regressions.linear.draw_regression`, for `predictors.columns` on the standardised scale.

    It is compiled, since for one small regression NumPy's calls would cost more than the rest of a visit.
    """
    size = predictors.columns.size
    chi_square = rng.chisquare(max(float(predictors.moments[0, 0]) - size, 1.0))
    estimate = np.empty(size)
    drawn = rng.standard_normal(size)
    residual_sd = _posterior_draw(predictors.moments, predictors.kept, chi_square, estimate, drawn)
    return LinearDraw(estimate=estimate, drawn=drawn, residual_sd=np.array(residual_sd))


@kernel
def _posterior_draw(moments: Floats, kept: Ints, chi_square: float, estimate: Floats, drawn: Floats) -> float:
    """Write β̂ to `estimate`, turn the standard normals in `drawn` into β*, and return s*. The intercept is first."""
    p = kept.size
    n = moments[0, 0]
    last = len(moments) - 1
    factor = np.zeros((p, p))
    for a in range(p):
        estimate[a + 1] = moments[last, kept[a]]
        for b in range(p):
            factor[a, b] = moments[kept[a], kept[b]]
    factorise(factor, p, factor)
    solve_lower(factor, p, estimate[1:])
    residual = moments[last, last]
    for a in range(1, p + 1):
        residual -= estimate[a] * estimate[a]
    sigma = math.sqrt(abs(residual) / chi_square)
    solve_upper(factor, p, estimate[1:])
    solve_upper(factor, p, drawn[1:])
    estimate[0] = moments[0, last] / n
    drawn[0] = estimate[0] + sigma * drawn[0] / math.sqrt(n)
    for a in range(p):
        drawn[a + 1] = estimate[a + 1] + sigma * drawn[a + 1]
        mean = moments[0, kept[a]] / n
        estimate[0] -= estimate[a + 1] * mean
        drawn[0] -= drawn[a + 1] * mean
    return sigma


@kernel
def predict(design: Floats, columns: Ints, coefficients: Floats, rows: Ints) -> Floats:
    """xβ for these rows. A column at a time, so that equal rows give exactly equal values, and match as ties."""
    everyone = np.zeros(design.shape[1])
    for a in range(columns.size):
        column = design[columns[a]]
        coefficient = coefficients[a]
        for i in range(column.size):
            everyone[i] += coefficient * column[i]
    predicted = np.empty(rows.size)
    for i in range(rows.size):
        predicted[i] = everyone[rows[i]]
    return predicted


def matched_donors(offered: Floats, wanted: Floats, donors: int, rng: np.random.Generator) -> Ints:
    """For each of `wanted`, the place of one of the `donors` nearest in `offered`. Ties are broken at random."""
    return _donors_within(np.concatenate([offered, wanted]), wanted.size, donors, rng)


def predictive_mean_donors(
    design: Floats, columns: Ints, draw: LinearDraw, fitted: Ints, missing: Ints, donors: int, rng: np.random.Generator
) -> Ints:
    """As `matched_donors`, from xβ̂ in the `fitted` rows and xβ* in the `missing` ones."""
    predicted = _predictions(design, columns, draw.estimate, draw.drawn, fitted, missing)
    return _donors_within(predicted, missing.size, donors, rng)


def _donors_within(predicted: Floats, takers: int, donors: int, rng: np.random.Generator) -> Ints:
    order = predicted.argsort(kind="stable")  # the default orders ties by processor and NumPy version
    return _match(predicted, order, donors, rng.random((2, takers)))


@kernel
def _predictions(design: Floats, columns: Ints, estimate: Floats, drawn: Floats, fitted: Ints, missing: Ints) -> Floats:
    offered = predict(design, columns, estimate, fitted)
    wanted = predict(design, columns, drawn, missing)
    predicted = np.empty(fitted.size + missing.size)
    for i in range(fitted.size):
        predicted[i] = offered[i]
    for i in range(missing.size):
        predicted[fitted.size + i] = wanted[i]
    return predicted


@kernel
def _match(predicted: Floats, order: Ints, donors: int, uniforms: Floats) -> Ints:
    """`predicted` is for the donors and then the takers; `order` sorts it. `uniforms` is (2, takers)."""
    takers = uniforms.shape[1]
    n = predicted.size - takers
    ranked = np.empty(n, np.int64)  # the donors, by prediction
    passed = np.empty(takers, np.int64)  # how many of them come before each taker
    count = 0
    for i in order:
        if i < n:
            ranked[count] = i
            count += 1
        else:
            passed[i - n] = count
    first = np.empty(n, np.int64)  # the ends of each run of ties
    last = np.empty(n, np.int64)
    for i in range(n):
        j = n - 1 - i
        first[i] = i
        last[j] = j
        if i > 0 and predicted[ranked[i - 1]] == predicted[ranked[i]]:
            first[i] = first[i - 1]
        if i > 0 and predicted[ranked[j + 1]] == predicted[ranked[j]]:
            last[j] = last[j + 1]
    chosen = np.empty(takers, np.int64)
    for t in range(takers):
        wanted = predicted[n + t]
        above = passed[t]
        below = above - 1
        pick = 0
        for _ in range(1 + int(uniforms[0, t] * min(donors, n))):
            if above == n or (below >= 0 and wanted - predicted[ranked[below]] < predicted[ranked[above]] - wanted):
                pick = below
                below -= 1
            else:
                pick = above
                above += 1
        chosen[t] = ranked[first[pick] + int(uniforms[1, t] * (last[pick] - first[pick] + 1))]
    return chosen

"""The compiled steps of mice. A design has one contiguous row for each of its columns."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.square_root import cholesky
from mami.numerics.cholesky import invert
from mami.numerics.compiled import kernel, lean_kernel
from mami.numerics.vector import add_cross_products, dot, exp_into, linear_predictor, log_into, project

_HIGHEST_CORRELATION = 0.99


@lean_kernel
def encode(
    design: Floats, rows: Ints, values: Floats, position: int, centre: float, sd: float, dummies: Floats
) -> None:
    """Write standardised values at `position`, and their dummies after it."""
    for i in range(rows.size):
        design[position, rows[i]] = (values[i] - centre) / sd
        for d in range(dummies.size):
            design[position + 1 + d, rows[i]] = 1.0 if values[i] == dummies[d] else 0.0


@kernel
def screen(design: Floats, columns: Ints, weights: Floats, floors: Floats, moments: Floats, kept: Ints) -> int:
    """Count the predictors that vary and do not all but equal the response, and list their places in `kept`.

    `columns` are the intercept, the predictors and the response. `moments`, zero at first, gets their sums in row 0
    and their centred cross-products in the other rows.
    """
    add_cross_products(design, columns, weights, moments)
    n, last = moments[0, 0], columns.size - 1
    for a in range(1, last + 1):
        for b in range(1, last + 1):
            moments[a, b] -= moments[0, a] * moments[0, b] / n
    count = 0
    if n > 1 and moments[last, last] > floors[columns[last]] * (n - 1):
        for a in range(1, last):
            varies = moments[a, a] > floors[columns[a]] * (n - 1)
            if varies and moments[last, a] < _HIGHEST_CORRELATION * math.sqrt(moments[last, last] * moments[a, a]):
                kept[count] = a
                count += 1
    return count


@kernel
def condition_bound(moments: Floats, kept: Ints) -> float:
    """At least the ratio of the largest to the smallest eigenvalue of the kept columns' correlations."""
    p = kept.size
    correlations, inverse = np.zeros((p, p)), np.zeros((p, p))
    widest = trace = 0.0
    for a in range(p):
        total = 0.0
        for b in range(p):
            i, j = kept[a], kept[b]
            correlations[a, b] = moments[i, j] / math.sqrt(moments[i, i] * moments[j, j])
            total += abs(correlations[a, b])
        widest = total if total > widest else widest
    invert(correlations, p, inverse)
    for a in range(p):
        trace += inverse[a, a]
    return widest * trace


@kernel
def draw_regression(
    design: Floats,
    columns: Ints,
    moments: Floats,
    kept: Ints,
    chi_square: float,
    normals: Floats,
    fitted: Ints,
    gaps: Ints,
    predicted: Floats,
) -> float:
    """Bayesian linear regression (Rubin 1987). Returns the drawn residual sd.

    `predicted` gets xβ̂ for the `fitted` rows and then xβ* for the `gaps`. `columns` are the intercept and those `kept`.
    """
    p, n, last = kept.size, moments[0, 0], len(moments) - 1
    scatter, inverse, beta = np.zeros((p, p)), np.zeros((p, p)), np.zeros((2, p + 1))  # β̂ and β*
    for a in range(p):
        for b in range(p):
            scatter[a, b] = moments[kept[a], kept[b]]
    invert(scatter, p, inverse)
    residual = moments[last, last]
    for a in range(p):
        for b in range(p):
            beta[0, a + 1] += inverse[a, b] * moments[last, kept[b]]
        residual -= beta[0, a + 1] * moments[last, kept[a]]
    sigma = math.sqrt(abs(residual) / chi_square)
    cholesky(inverse, p, 0.0)
    beta[0, 0] = moments[0, last] / n
    beta[1, 0] = beta[0, 0] + sigma * normals[p] / math.sqrt(n)
    for a in range(p):
        beta[1, a + 1] = beta[0, a + 1]
        for b in range(a + 1):
            beta[1, a + 1] += sigma * inverse[a, b] * normals[b]
        for which in range(2):
            beta[which, 0] -= beta[which, a + 1] * moments[0, kept[a]] / n
    # One column at a time, so that equal rows give exactly equal values: matching must see them as ties.
    everyone = np.zeros((2, design.shape[1]))
    for a in range(p + 1):
        column = design[columns[a]]
        for which in range(2):
            total, coefficient = everyone[which], beta[which, a]
            for i in range(column.size):
                total[i] += coefficient * column[i]
    for i in range(fitted.size):
        predicted[i] = everyone[0, fitted[i]]
    for i in range(gaps.size):
        predicted[fitted.size + i] = everyone[1, gaps[i]]
    return sigma


@kernel
def match(predicted: Floats, order: Ints, values: Floats, donors: int, uniforms: Floats, drawn: Floats) -> None:
    """Draw for each gap the value of one of the `donors` rows with the nearest predictions, ties broken at random.

    `predicted` is for the rows that have `values`, then the gaps; `order` sorts it. `uniforms` has two draws a gap.
    """
    n = values.size
    ranked = np.empty(n, np.int64)  # the observed rows, by prediction
    passed = np.empty(drawn.size, np.int64)  # how many of them come before each gap
    count = 0
    for i in order:
        if i < n:
            ranked[count] = i
            count += 1
        else:
            passed[i - n] = count
    first, last = np.empty(n, np.int64), np.empty(n, np.int64)  # the ends of each run of ties
    for i in range(n):
        j = n - 1 - i
        first[i] = first[i - 1] if i > 0 and predicted[ranked[i - 1]] == predicted[ranked[i]] else i
        last[j] = last[j + 1] if i > 0 and predicted[ranked[j + 1]] == predicted[ranked[j]] else j
    for t in range(drawn.size):
        wanted, below, above, pick = predicted[n + t], passed[t] - 1, passed[t], 0
        for _ in range(1 + int(uniforms[0, t] * min(donors, n))):
            if above == n or (below >= 0 and wanted - predicted[ranked[below]] < predicted[ranked[above]] - wanted):
                pick, below = below, below - 1
            else:
                pick, above = above, above + 1
        drawn[t] = values[ranked[first[pick] + int(uniforms[1, t] * (last[pick] - first[pick] + 1))]]


@kernel
def multinomial_terms(
    x: Floats, columns: Ints, classes: Ints, weights: Floats, coefficients: Floats, score: Floats, information: Floats
) -> float:
    """The log-likelihood, with its score and information. `coefficients` has a row for each class but the first."""
    free, p = coefficients.shape
    n = weights.size
    shares, work = np.zeros((free, n)), np.zeros((3, n))
    totals, values, own = work[0], work[1], work[2]
    for a in range(free):
        linear_predictor(x, columns, coefficients[a], own, values)  # `own` is still zero
        exp_into(values, shares[a])
        for i in range(n):
            totals[i] += shares[a, i]
    for i in range(n):
        totals[i] = 1.0 / (1.0 + totals[i])
        own[i] = totals[i] * (shares[classes[i] - 1, i] if classes[i] else 1.0)
        if own[i] < 1e-300:
            return -np.inf
    for a in range(free):
        for i in range(n):
            shares[a, i] *= totals[i]
            values[i] = weights[i] * ((1.0 if classes[i] == a + 1 else 0.0) - shares[a, i])
        project(x, columns, values, score[a])
        for b in range(a + 1):
            for i in range(n):
                values[i] = weights[i] * shares[a, i] * ((1.0 if a == b else 0.0) - shares[b, i])
            block = np.zeros((p, p))
            add_cross_products(x, columns, values, block)
            for i in range(p):
                for j in range(p):
                    information[a * p + i, b * p + j] = information[b * p + j, a * p + i] = block[i, j]
    log_into(own, values)
    return dot(weights, values)


@kernel
def gather(design: Floats, columns: Ints, rows: Ints, spare: int) -> Floats:
    """The chosen part of the design, with room for `spare` more rows."""
    part = np.zeros((columns.size, rows.size + spare))
    for a in range(columns.size):
        column = design[columns[a]]
        for i in range(rows.size):
            part[a, i] = column[rows[i]]
    return part


@kernel
def half_sd_range(design: Floats, columns: Ints, rows: Ints) -> Floats:
    """Three rows: each column's mean, and that mean less and plus half its sd, kept within its range."""
    summary = np.zeros((3, columns.size))
    for a in range(columns.size):
        column = design[columns[a]]
        total, squares, least, greatest = 0.0, 0.0, np.inf, -np.inf
        for i in range(rows.size):
            value = column[rows[i]]
            total += value
            squares += value * value
            least = value if value < least else least
            greatest = value if value > greatest else greatest
        mean = total / rows.size
        half_sd = 0.5 * math.sqrt(abs(squares - total * mean) / (rows.size - 1))
        summary[0, a], summary[1, a], summary[2, a] = mean, max(mean - half_sd, least), min(mean + half_sd, greatest)
    return summary

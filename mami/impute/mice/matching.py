"""The choice of donors in predictive mean matching."""

import numpy as np

from mami.arrays import Floats, Ints
from mami.impute.regressions.linear import LinearDraw, predict
from mami.numerics.compiled import kernel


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

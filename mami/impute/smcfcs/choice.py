"""Chooses among one chain's candidates for a column, in proportion to their weight times their rows' likelihood."""

import math

import numpy as np

from mami.arrays import Floats, Ints
from mami.families.rows import row_loglik_at
from mami.numerics.compiled import kernel, lean_kernel
from mami.numerics.vector import exp_into


@lean_kernel
def candidate_links(
    x: Floats, coef: Floats, link: Floats, columns: Ints, rows: Ints, remade: Floats, first: int, out: Floats
) -> None:
    """Each candidate's linear predictor, (candidates, rows), when these `columns` of `x` are remade.

    `remade` is (columns, cells), where this chain's candidates follow one another from the cell `first`.
    """
    count = len(rows)
    for i in range(count):
        out[0, i] = link[rows[i]]
    for j in columns:
        for i in range(count):
            out[0, i] -= coef[j] * x[j, rows[i]]
    for k in range(len(out) - 1, -1, -1):
        for i in range(count):
            out[k, i] = out[0, i]
        for a in range(len(columns)):
            values = remade[a, first + k * count : first + (k + 1) * count]
            slope = coef[columns[a]]
            for i in range(count):
                out[k, i] += slope * values[i]


@kernel
def add_logliks(
    address: int, terms: Floats, places: Ints, shares: Floats, unit_of: Ints, links: Floats, log_weights: Floats
) -> None:
    """Add each row's share of its log-likelihood to its unit, (candidates, units). `places` are the rows' in `terms`.

    A candidate for which a term is undefined gets no weight.
    """
    count = len(places)
    own_terms = np.zeros((len(terms), count))
    for a in range(len(terms)):
        for i in range(count):
            own_terms[a, i] = terms[a, places[i]]
    logliks = np.zeros(count)
    for k in range(len(links)):
        row_loglik_at(address, own_terms, links[k], logliks)
        for i in range(count):
            if not abs(links[k, i]) < math.inf:
                log_weights[k, unit_of[i]] = -math.inf
            elif shares[i]:
                log_weights[k, unit_of[i]] += shares[i] * logliks[i]


@kernel
def choose(log_weights: Floats, uniforms: Floats, chosen: Ints) -> None:
    """One candidate a unit, from (candidates, units), which is overwritten. Where none has weight, the first."""
    count, units = log_weights.shape
    largest = np.zeros(units)
    weights = np.zeros((count, units))
    totals = np.zeros(units)
    for unit in range(units):
        largest[unit] = -math.inf
    for k in range(count):
        for unit in range(units):
            if log_weights[k, unit] > largest[unit]:
                largest[unit] = log_weights[k, unit]
    for k in range(count):
        for unit in range(units):
            log_weights[k, unit] -= largest[unit]
        exp_into(log_weights[k], weights[k])
        for unit in range(units):
            if log_weights[k, unit] > -math.inf:
                totals[unit] += weights[k, unit]
            weights[k, unit] = totals[unit]
    for unit in range(units):
        passed = 0
        for k in range(count - 1):
            passed += weights[k, unit] < uniforms[unit] * totals[unit]
        chosen[unit] = passed


@lean_kernel
def keep_chosen(
    x: Floats,
    link: Floats,
    columns: Ints,
    rows: Ints,
    remade: Floats,
    first: int,
    links: Floats,
    unit_of: Ints,
    chosen: Ints,
) -> None:
    """Write the chosen candidates into `x` and `link`."""
    count = len(rows)
    for i in range(count):
        k = chosen[unit_of[i]]
        link[rows[i]] = links[k, i]
        for a in range(len(columns)):
            x[columns[a], rows[i]] = remade[a, first + k * count + i]

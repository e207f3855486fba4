"""Turns the records of a search into the kernels' arguments, and their tally back into a record."""

import math

import numpy as np

from mami.arrays import Floats
from mami.design.constraints import Constraints
from mami.methods.model import Model
from mami.methods.search import tally as entries
from mami.methods.search.records import Average, Candidates, SearchRequest
from mami.methods.search.scoring import Scoring
from mami.methods.search.tally import SearchSettings, Tally
from mami.methods.search.tree import Tree
from mami.numerics.newton import EXACT, FULL

# How closely the heaviest candidates are fitted, in standard errors.
_PRECISION_PER_TOL = 100
_LOOSEST_PRECISION = 1e-3
_RANKING_PRECISION = 1e-4  # when only the order of the best is wanted
_ROUNDING_MARGIN = 1 + 1e-9


def search_settings(scoring: Scoring, request: SearchRequest) -> SearchSettings:
    precision = _RANKING_PRECISION
    if request.tol < math.inf:
        precision = float(np.clip(_PRECISION_PER_TOL * request.tol, EXACT, _LOOSEST_PRECISION))
    contrasts = request.contrasts
    contrast_means = request.contrast_means
    if contrasts is None or contrast_means is None:
        contrasts = np.zeros((0, len(scoring.unit_of)))
        contrast_means = np.zeros(0)
    return SearchSettings(
        term_of=scoring.unit_of,
        penalty=scoring.penalty,
        log_prior=scoring.log_prior,
        design_effect=float(scoring.design_effect),
        tol=float(request.tol),
        precision=precision,
        window=float(request.window),
        sample_size=float(request.sample_size),
        errors=bool(request.errors),
        contrasts=contrasts,
        contrast_means=contrast_means,
    )


def tree_of(model: Model, scoring: Scoring, constraints: Constraints, request: SearchRequest) -> Tree:
    # A column that the full model can estimate counts in every candidate; and no term of a candidate is empty.
    estimable = model.full.kept
    width = np.maximum(scoring.sum_by_unit(estimable), 1).astype(np.int64)
    gain = scoring.gain(width)

    rules = constraints.rules
    most_terms = max((len(rule.terms) for rule in rules), default=0)
    rule_terms = np.full((len(rules), most_terms), -1, dtype=np.int64)
    for row, rule in zip(rule_terms, rules, strict=True):
        row[: len(rule.terms)] = rule.terms
    tables = [rule.allowed.ravel() for rule in rules]

    curvature = np.zeros(0)
    if request.tol == math.inf:
        curvature = _curvature(model) / scoring.design_effect
    return Tree(
        needs=np.ascontiguousarray(np.argwhere(constraints.needs), dtype=np.int64),
        low=constraints.low,
        high=constraints.high,
        rule_terms=rule_terms,
        rule_starts=np.cumsum([0, *map(len, tables)], dtype=np.int64)[:-1],
        rule_tables=np.concatenate([np.zeros(0, dtype=bool), *tables]),
        base_width=int(estimable[scoring.unit_of < 0].sum()),
        width=width,
        gain=gain,
        summed_gain=np.logaddexp(0.0, gain),
        curvature=curvature,
    )


def _curvature(model: Model) -> Floats:
    """Dropping columns D from any submodel costs b'(V_DD)^-1 b / 2, and V is at most that of the full model."""
    problem = model.problem
    fits = model.fits
    if not (problem.quadratic and problem.dispersion and fits.sound[FULL] and not fits.aliased[FULL]):
        return np.zeros(0)
    slopes = model.term_of >= 0
    variance = np.diag(fits.inverse[FULL])
    correlation = fits.inverse[FULL] / np.sqrt(np.outer(variance, variance))
    largest_eigenvalue = np.linalg.eigvalsh(correlation[np.ix_(slopes, slopes)])[-1]
    return 0.5 / (largest_eigenvalue * _ROUNDING_MARGIN * variance * problem.dispersion)


def average_from(tally: Tally, best: Candidates) -> Average:
    totals = tally.totals
    total = totals[entries.FOUND] or 1.0
    return Average(
        mean=tally.mean,
        covariance=tally.spread / total,
        buckland_error=tally.buckland / total,
        importance=np.minimum(tally.importance / total, 1.0),
        log_total=float(totals[entries.REFERENCE] + np.log(total)),
        skipped_weight=float(totals[entries.SKIPPED] / total),
        separated_weight=float(totals[entries.SEPARATED_WEIGHT] / total),
        failed_weight=float(totals[entries.FAILED_WEIGHT] / total),
        aliased_weight=float(totals[entries.ALIASED_WEIGHT] / total),
        separated=tally.diverged[0],
        failed=tally.diverged[1],
        failures=int(tally.counts[entries.FAILURES]),
        count=int(tally.counts[entries.CANDIDATES]),
        best=best,
    )

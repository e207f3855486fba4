"""Turns the records of a search into the kernels' arguments, and their tally back into a record."""

import math

import numpy as np
from scipy.special import gammaln

from mami.arrays import Flags, Floats
from mami.design.constraints import Constraints
from mami.methods.model import Model
from mami.methods.search import tally as entries
from mami.methods.search.records import Average, Candidates, CandidateSample, SearchRequest
from mami.methods.search.scoring import Scoring
from mami.methods.search.tally import SearchSettings, Tally
from mami.methods.search.tree import Tree
from mami.numerics.compiled import address_of
from mami.numerics.newton import EXACT, FULL

# How closely the heaviest candidates are fitted, in standard errors.
_PRECISION_PER_TOL = 100
_LOOSEST_PRECISION = 1e-3
_RANKING_PRECISION = 1e-4  # when only the order of the best is wanted
_NO_GAIN = 1e3
_ROUNDING_MARGIN = 1 + 1e-9
_last_tree: dict[tuple[object, ...], Tree] = {}


def search_settings(scoring: Scoring, request: SearchRequest, nested: bool = True) -> SearchSettings:
    """Branches can be skipped only where the likelihood is `nested`."""
    precision = _RANKING_PRECISION
    if request.tol < math.inf:
        precision = min(max(_PRECISION_PER_TOL * request.tol, EXACT), _LOOSEST_PRECISION)
    contrasts = request.contrasts
    contrast_means = request.contrast_means
    if contrasts is None or contrast_means is None:
        contrasts = np.zeros((0, len(scoring.unit_of)))
        contrast_means = np.zeros(0)
    score = 0
    moments = 0
    score_parameters = np.zeros(0)
    if scoring.own is not None:
        score = address_of(scoring.own.score, entries.SCORE, lean=True)
        moments = address_of(scoring.own.moments, entries.MOMENTS, lean=True)
        score_parameters = scoring.own.parameters
    return SearchSettings(
        term_of=scoring.unit_of,
        penalty=scoring.penalty,
        log_prior=scoring.log_prior,
        design_effect=float(scoring.design_effect),
        score=score,
        moments=moments,
        score_parameters=score_parameters,
        bounded=nested and (request.tol > 0 or request.floor > -math.inf),
        floor=float(request.floor),
        lists_all=request.lists_all,
        tol=float(request.tol),
        precision=precision,
        window=float(request.window),
        sample_size=float(request.sample_size),
        errors=bool(request.errors),
        contrasts=contrasts,
        contrast_means=contrast_means,
    )


def tree_of(model: Model, scoring: Scoring, constraints: Constraints, request: SearchRequest) -> Tree:
    """The constraints and the bounds on each term's gain. Imputations and resamples mostly share them."""
    parts = (model.full.kept, scoring.unit_of, scoring.penalty, scoring.log_prior, scoring.size_prior)
    key = (constraints, *(None if part is None else part.tobytes() for part in parts))
    tree = _last_tree.get(key)
    if tree is None:
        tree = tree_for(model.full.kept, scoring, constraints)
        _last_tree.clear()
        _last_tree[key] = tree
    if request.tol == math.inf and scoring.own is None and scoring.size_prior is None:
        return tree._replace(curvature=_curvature(model) / scoring.design_effect)
    return tree


def tree_for(estimable: Flags, scoring: Scoring, constraints: Constraints) -> Tree:
    # A column that the full model can estimate counts in every candidate; and no term of a candidate is empty.
    """The constraints as arrays, with the most that each term can add to a log weight."""
    width = np.maximum(scoring.sum_by_unit(estimable), 1).astype(np.int64)
    gain = scoring.gain(width)

    rules = constraints.rules
    most_terms = max((len(rule.terms) for rule in rules), default=0)
    rule_terms = np.full((len(rules), most_terms), -1, dtype=np.int64)
    for row, rule in zip(rule_terms, rules, strict=True):
        row[: len(rule.terms)] = rule.terms
    tables = [rule.allowed.ravel() for rule in rules]

    summed_size_gain, size_gain = _size_gains(scoring, gain)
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
        summed_size_gain=summed_size_gain,
        size_gain=size_gain,
        curvature=np.zeros(0),
    )


def _size_gains(scoring: Scoring, gain: Floats) -> tuple[Floats, Floats]:
    """Bounds on what the prior on the size adds, with i terms in and u undecided, each of which gains at most G.

    To the summed weight it adds the factor E prior(i + J), where J counts independent terms of odds at most e^G. With
    the prior replaced by its running maximum, that rises with the odds, and a binomial J bounds it.
    """
    count = scoring.unit_count
    summed = np.zeros((count + 1, count + 1))
    best = np.zeros((count + 1, count + 1))
    if scoring.size_prior is None:
        return summed, best
    most = gain.max(initial=-_NO_GAIN)
    for undecided in range(count + 1):
        added = np.arange(undecided + 1)
        inside = np.arange(count + 1 - undecided)
        prior = scoring.size_prior[inside[:, None] + added]
        ways = gammaln(undecided + 1) - gammaln(added + 1) - gammaln(undecided - added + 1)
        log_chance = ways + added * most - undecided * np.logaddexp(0.0, most)
        summed[inside, undecided] = np.logaddexp.reduce(np.maximum.accumulate(prior, axis=1) + log_chance, axis=1)
        best[inside, undecided] = (prior + added * min(most, 0.0)).max(axis=1)
    return summed, best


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


def average_from(
    tally: Tally, best: Candidates, sample: CandidateSample | None = None, log_weights: Floats | None = None
) -> Average:
    """The tally's sums as shares of the weight that was found."""
    totals = tally.totals.tolist()
    total = totals[entries.FOUND] or 1.0
    return Average(
        mean=tally.mean,
        covariance=tally.spread / total,
        buckland_error=tally.buckland / total,
        importance=np.minimum(tally.importance / total, 1.0),
        held=np.minimum(tally.held / total, 1.0),
        log_total=totals[entries.REFERENCE] + math.log(total),
        skipped_weight=totals[entries.SKIPPED] / total,
        separated_weight=totals[entries.SEPARATED_WEIGHT] / total,
        failed_weight=totals[entries.FAILED_WEIGHT] / total,
        aliased_weight=totals[entries.ALIASED_WEIGHT] / total,
        separated=tally.diverged[0],
        failed=tally.diverged[1],
        failures=int(tally.counts[entries.FAILURES]),
        count=int(tally.counts[entries.CANDIDATES]),
        best=best,
        sample=sample,
        log_weights=log_weights,
    )

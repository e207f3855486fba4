"""A replicate's average over many weak terms, for the price of a least-squares search and a few hundred fits.

A quadratic approximation of the likelihood gives every candidate a weight q and coefficients c, by sweeps alone.
The heavy ones and a sample of the rest, drawn in proportion to q, also get their exact weights w and coefficients b:

    average = sum(q c) / sum(q) + the sample's estimate of [sum(w b) / sum(w) - sum(q c) / sum(q)]

The sample also estimates the error of that. Where it is too large, the caller searches exactly.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from mami.arrays import Flags, Floats
from mami.design.constraints import Constraints
from mami.design.matrix import Design
from mami.design.terms import FullModel
from mami.families.gaussian.family import GAUSSIAN
from mami.methods.model import Model
from mami.methods.search import size
from mami.methods.search.listed import fit_each
from mami.methods.search.records import Average, CandidateSample, SearchRequest, best_within
from mami.methods.search.runner import search
from mami.methods.search.scoring import Scoring
from mami.numerics.iteration import CONVERGED
from mami.numerics.likelihood import INFORMATION, evaluated
from mami.numerics.newton import FULL

_FEWEST_CANDIDATES = 2**13  # up to here the exact search is as quick
_FEWEST_FITS = 4000  # likewise, of those that it would have to fit
_TOWARDS_FULL = 0.35  # of the way from the best candidate: a typical one holds about this share of the other terms
_TOL = 5e-4  # of the approximate weight, which the sweeps may skip
_SAMPLE_SIZES = ((400, 1600, 4800), (20_000,))  # tried in turn; each group shares one walk
# Of a coefficient's average, in its standard errors. Five times this is the 0.02 that a replicate may be off.
_LARGEST_SAMPLING_ERROR = 0.004
_LEAST_EFFECTIVE_SHARE = 0.7  # of the sample, once it is reweighted; below this its own error is uncertain
_DECISIVE = 12.0  # a change in log weight that leaves a candidate nothing
_LARGEST_MISFIT = 2.0  # in any smaller change
_SPARE_ROWS = 2  # of zeros, so that the least-squares problem has residual degrees of freedom


def pays_to_approximate(model: Model, scoring: Scoring, count: size.CandidateCount, tol: float) -> bool:
    """Whether a search to `tol` would be long, and the full model is regular enough to stand in for the others."""
    if model.likelihood.quadratic or not model.likelihood.nested or count.most <= _FEWEST_CANDIDATES:
        return False
    if (
        scoring.own is not None
        or not model.fits.sound[FULL]
        or model.fits.aliased[FULL]
        or model.full.status != CONVERGED
    ):
        return False
    return size.models_that_matter(model, scoring, -math.log(tol)) > _FEWEST_FITS


def approximate_average(
    model: Model, scoring: Scoring, constraints: Constraints, rng: np.random.Generator
) -> Average | None:
    """Average by the quadratic approximation, corrected by a sample of exact fits.

    Only `mean`, and `best`, which is exact, are filled in. None if the approximation is too poor.
    """
    exact = search(model, scoring, constraints, best_within(0.0))
    if not len(exact.best):
        return None
    best = exact.best.members[:1]
    best_coef = fit_each(model, scoring, best).coef[0]
    quadratic = _quadratic_model(model, best_coef + _TOWARDS_FULL * (model.fits.coef[FULL] - best_coef))
    if quadratic is None:
        return None
    calibrated = _calibrated(model, quadratic, scoring, best[0])
    if calibrated is None:
        return None
    for sample_sizes in _SAMPLE_SIZES:
        request = SearchRequest(tol=_TOL, errors=False, sample_size=max(sample_sizes), sample_phase=rng.random())
        approximate = search(quadratic, calibrated, constraints, request)
        for sample_size in sample_sizes:
            correction = _correction(model, scoring, quadratic, _thinned(approximate, sample_size, rng))
            if correction is None:
                return None
            if correction.relative_error <= _LARGEST_SAMPLING_ERROR:
                return replace(exact, mean=quadratic.original_coef(approximate.mean) + correction.shift)
    return None


def _quadratic_model(model: Model, centre: Floats) -> Model | None:
    """The likelihood to second order about `centre`, as least squares; None if it is not concave there.

    With information R'R and maximum b, the columns are R and the outcome is R b. Its original units are the working
    units of `model`.
    """
    likelihood = model.likelihood
    _, score, information = evaluated(likelihood.evaluate, likelihood.data, np.arange(len(centre)), centre, INFORMATION)
    try:
        factor = np.linalg.cholesky(information / (model.problem.dispersion or 1.0))
    except np.linalg.LinAlgError:
        return None
    maximum = centre + np.linalg.solve(information, score)
    columns = np.pad(factor, ((0, 0), (0, _SPARE_ROWS)))
    rows = columns.shape[1]
    layout = model.design.layout
    linear = FullModel(GAUSSIAN.name, layout.model.outcomes[:1], layout.model.terms, intercept=False)
    design = Design(
        layout=replace(layout, model=linear),
        x=columns,
        outcomes=(maximum @ columns)[None],
        weights=np.ones(rows),
        offset=np.zeros(rows),
    )
    return Model(design, dispersion=1.0)


def _calibrated(model: Model, quadratic: Model, scoring: Scoring, best: Flags) -> Scoring | None:
    """The scoring under which the approximation is right for each neighbour of the best candidate.

    None if it is then wrong beside the full model, for it might never draw candidates that matter.
    """
    exact, approximate = _changes_by_term(model, quadratic, scoring, best)
    if not np.isfinite([exact, approximate]).all():
        return None
    misfit = exact - approximate
    exact, approximate = _changes_by_term(model, quadratic, scoring, np.ones_like(best))
    approximate += misfit
    decisive = np.minimum(exact, approximate) > _DECISIVE
    if not (decisive | (np.abs(exact - approximate) < _LARGEST_MISFIT)).all():
        return None
    return replace(scoring, log_prior=scoring.log_prior + misfit)


def _changes_by_term(model: Model, quadratic: Model, scoring: Scoring, members: Flags) -> tuple[Floats, Floats]:
    """What holding each term adds to the log weight, with the others as in `members`: exactly, and approximately."""
    sets = np.vstack([members, members ^ np.eye(len(members), dtype=bool)])
    sign = np.where(members, -1.0, 1.0)
    changes = []
    for one in (model, quadratic):
        log_weight = fit_each(one, scoring, sets).candidates.log_weight
        with np.errstate(invalid="ignore"):
            changes.append(sign * (log_weight[1:] - log_weight[0]))
    return changes[0], changes[1]


def _thinned(approximate: Average, sample_size: int, rng: np.random.Generator) -> CandidateSample:
    """The walk knew only the weight so far, and drew too many. A systematic sample of those leaves min(1, size q)."""
    drawn = approximate.sample
    assert drawn is not None
    share = np.exp(drawn.candidates.log_weight - approximate.log_total)
    probability = np.minimum(sample_size * share, drawn.probability)
    # In the walk's order, a fixed step could keep pace with a term that goes in and out.
    order = rng.permutation(len(probability))
    running_sum = np.cumsum([rng.random(), *(probability / drawn.probability)[order]])
    kept = order[np.diff(np.floor(running_sum)) > 0]
    return CandidateSample(drawn.candidates.take(kept), probability[kept])


@dataclass(frozen=True, eq=False)
class _Correction:
    """`relative_error` is the largest sampling error of a corrected coefficient, in its standard errors."""

    shift: Floats
    relative_error: float


def _correction(model: Model, scoring: Scoring, quadratic: Model, sample: CandidateSample) -> _Correction | None:
    """None if a fit failed, or the exact weights are far from the approximate ones."""
    members = sample.candidates.members
    fitted = fit_each(model, scoring, members, coefficients=True)
    if (fitted.status != CONVERGED).any() or not np.isfinite(fitted.candidates.log_weight).all():
        return None
    exact_coef = fitted.coef
    approximate_coef = quadratic.original_coef(fit_each(quadratic, scoring, members).coef)
    # Each drawn candidate stands for 1 / probability of its like.
    exact_weight = softmax(fitted.candidates.log_weight - np.log(sample.probability))
    approximate_weight = softmax(sample.candidates.log_weight - np.log(sample.probability))
    effective_share = 1 / np.sum(exact_weight**2 / approximate_weight)
    if not effective_share >= _LEAST_EFFECTIVE_SHARE:
        return None
    exact_mean = exact_weight @ exact_coef
    approximate_mean = approximate_weight @ approximate_coef

    # Each candidate's influence on the shift, on the original scale; one that was sure to be drawn adds no error.
    to_original = model.to_original.T
    deviation = (exact_coef - exact_mean) @ to_original
    approximate_deviation = (approximate_coef - approximate_mean) @ to_original
    influence = exact_weight[:, None] * deviation - approximate_weight[:, None] * approximate_deviation
    sampling_variance = (1 - sample.probability) @ influence**2
    # In any candidate that holds it, a coefficient's variance is at least the inverse of its own information.
    inclusion = exact_weight @ scoring.wanted(members)
    least_within = inclusion * scoring.design_effect / np.sum(quadratic.design.x**2, axis=1)
    variance = least_within @ to_original**2 + exact_weight @ deviation**2
    relative = np.divide(sampling_variance, variance, out=np.zeros_like(variance), where=variance > 0)
    return _Correction(shift=exact_mean - approximate_mean, relative_error=math.sqrt(relative.max()))

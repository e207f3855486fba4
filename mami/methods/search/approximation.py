"""A replicate's average over many weak terms, for the price of a least-squares search and a few hundred fits.

The full model's quadratic approximation gives every candidate a weight q and coefficients c, by sweeps alone. The heavy
candidates and a sample of the rest, drawn in proportion to q, also get their exact weights w and coefficients b:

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
from mami.methods.search.records import Average, Request, Sample, best_within
from mami.methods.search.runner import search
from mami.methods.search.scoring import Scoring
from mami.numerics.iteration import CONVERGED
from mami.numerics.newton import FULL

_FEWEST_CANDIDATES = 2**13  # up to here the exact search is as quick
_FEWEST_FITS = 4000  # likewise, of those that it would have to fit
_TOL = 5e-4  # of the approximate weight, which the sweeps may skip
_SAMPLE_SIZES = (300, 1200, 4800)  # tried in turn
# Of a coefficient's average, in its standard errors. Five times this is the 0.02 that a replicate may be off.
_LARGEST_SAMPLING_ERROR = 0.004
_LEAST_EFFECTIVE_SHARE = 0.7  # of the sample, once it is reweighted; below this its own error is uncertain
_DECISIVE = 12.0  # a change in log weight that leaves a candidate nothing
_LARGEST_MISFIT = 1.0  # in any smaller change
_SPARE_ROWS = 2  # of zeros, so that the least-squares problem has residual degrees of freedom


def pays_to_approximate(model: Model, scoring: Scoring, count: size.CandidateCount, tol: float) -> bool:
    """Whether a search to `tol` would be long, and the full model is regular enough to stand in for the others."""
    if model.likelihood.quadratic or not model.likelihood.nested or count.most <= _FEWEST_CANDIDATES:
        return False
    if not model.fits.sound[FULL] or model.fits.aliased[FULL] or model.full.status != CONVERGED:
        return False
    return size.models_that_matter(model, scoring, -math.log(tol)) > _FEWEST_FITS


def approximate_average(
    model: Model, scoring: Scoring, constraints: Constraints, rng: np.random.Generator
) -> Average | None:
    """Only `mean`, and `best`, which is exact, are filled in. None if the approximation is too poor."""
    exact = search(model, scoring, constraints, best_within(0.0))
    if not len(exact.best):
        return None
    quadratic = _quadratic_model(model)
    calibrated = _calibrated(model, quadratic, scoring, exact.best.members[0])
    if calibrated is None:
        return None
    request = Request(tol=_TOL, errors=False, sample_size=_SAMPLE_SIZES[-1], sample_phase=rng.random())
    approximate = search(quadratic, calibrated, constraints, request)
    approximate_mean = quadratic.original_coef(approximate.mean)
    for sample_size in _SAMPLE_SIZES:
        sample = _thinned(approximate, sample_size, rng)
        correction = _correction(model, scoring, quadratic, sample)
        if correction is None:
            return None
        if correction.relative_error <= _LARGEST_SAMPLING_ERROR:
            return replace(exact, mean=approximate_mean + correction.shift)
    return None


def _quadratic_model(model: Model) -> Model:
    """Least squares with the full model's maximum b and information R'R: the columns R and the outcome R b.

    Its original units are the working units of `model`.
    """
    fits = model.fits
    information = np.linalg.inv(fits.inverse[FULL]) / (model.problem.dispersion or 1.0)
    columns = np.pad(np.linalg.cholesky(information), ((0, 0), (0, _SPARE_ROWS)))
    rows = columns.shape[1]
    layout = model.design.layout
    linear = FullModel(GAUSSIAN.name, layout.model.outcomes[:1], layout.model.terms, intercept=False)
    design = Design(
        layout=replace(layout, model=linear),
        x=columns,
        outcomes=(fits.coef[FULL] @ columns)[None],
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


def _thinned(approximate: Average, sample_size: int, rng: np.random.Generator) -> Sample:
    """The walk knew only the weight so far, and drew too many. A systematic sample of those leaves min(1, size q)."""
    drawn = approximate.sample
    assert drawn is not None
    share = np.exp(drawn.candidates.log_weight - approximate.log_total)
    probability = np.minimum(sample_size * share, drawn.probability)
    # In the walk's order, a fixed step could keep pace with a term that goes in and out.
    order = rng.permutation(len(probability))
    running_sum = np.cumsum([rng.random(), *(probability / drawn.probability)[order]])
    kept = order[np.diff(np.floor(running_sum)) > 0]
    return Sample(drawn.candidates.take(kept), probability[kept])


@dataclass(frozen=True, eq=False)
class _Correction:
    """`relative_error` is the largest sampling error of a corrected coefficient, in its standard errors."""

    shift: Floats
    relative_error: float


def _correction(model: Model, scoring: Scoring, quadratic: Model, sample: Sample) -> _Correction | None:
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

"""Observed against predicted outcomes, in groups of about equal size by the prediction."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from mami.answers.validation.censoring import follow_up
from mami.answers.validation.measures import by_role
from mami.answers.validation.predictor import JudgedData, Predictor
from mami.arrays import Flags, Floats

_MOST_GROUPS = 10
_FEWEST_GROUPS = 3
_ROWS_A_GROUP = 25


@dataclass(frozen=True, kw_only=True)
class Point:
    """One group. `size` is the number of equally weighted observations that it is worth."""

    predicted: float
    observed: float
    lower: float
    upper: float
    size: float


@dataclass(frozen=True, kw_only=True)
class _Group:
    predicted: float
    observed: float
    variance: float
    size: float


def calibration_points(predictor: Predictor, samples: Sequence[JudgedData], level: float) -> list[Point]:
    """The groups have the same bounds in every imputation, and are pooled by Rubin's rules."""
    predictions = [_predicted(predictor, sample) for sample in samples]
    first = samples[0].design
    count = int(np.clip(first.n // _ROWS_A_GROUP, _FEWEST_GROUPS, _MOST_GROUPS))
    stacked = np.concatenate(predictions)
    bounds = np.unique(stacked)
    if len(bounds) > _MOST_GROUPS:
        bounds = np.unique(np.quantile(stacked, np.arange(1, count + 1) / count, method="inverted_cdf"))
    memberships = [np.searchsorted(bounds, predicted) for predicted in predictions]
    is_share = first.layout.family.outcome.kind in ("binary", "survival")
    points = []
    for number in range(len(bounds)):
        groups = [
            _group(sample, predicted, membership == number, predictor.time)
            for sample, predicted, membership in zip(samples, predictions, memberships, strict=True)
            if (membership == number).any()
        ]
        points.append(_pooled(groups, -float(ndtri((1 - level) / 2)), is_share))
    return points


def _predicted(predictor: Predictor, sample: JudgedData) -> Floats:
    """A risk or a mean; for ordered levels, the mean of their numbers from 0."""
    if predictor.time is not None:
        return predictor.risk(sample)
    design = sample.design
    link = predictor.link(design)[0] + design.offset
    family = design.layout.family
    if family.level_probabilities is None:
        return family.mean(link)
    probabilities, _ = family.level_probabilities(link, predictor.coefficients[design.layout.term_of < 0])
    return np.arange(len(probabilities)) @ probabilities


def _group(sample: JudgedData, predicted: Floats, rows: Flags, time: float | None) -> _Group:
    design = sample.design.take(rows)
    family = design.layout.family
    weights = family.row_weights(design)  # with each row's trials, if it has several
    size = float(weights.sum() ** 2 / (weights @ design.weights))
    if time is not None:
        roles = by_role(design)
        scaled = weights * size / weights.sum()
        observed, variance = follow_up(roles["time"], roles["event"] > 0, scaled).observed_risk(time)
    elif family.outcome.kind == "binary":
        observed = float(np.average(design.y, weights=weights))
        variance = observed * (1 - observed) / size
    else:
        observed = float(np.average(design.y, weights=weights))
        variance = np.nan
        if design.n > 1:
            variance = float(np.average((design.y - observed) ** 2, weights=weights)) / (size - 1)
    mean = float(np.average(predicted[rows], weights=weights))
    return _Group(predicted=mean, observed=observed, variance=variance, size=size)


def _pooled(groups: list[_Group], quantile: float, is_share: bool) -> Point:
    each = np.array([group.observed for group in groups])
    observed = float(each.mean())
    size = float(np.mean([group.size for group in groups]))
    variance = float(np.mean([group.variance for group in groups]))
    if len(groups) > 1:
        variance += (1 + 1 / len(groups)) * float(each.var(ddof=1))
    centre = observed
    half_width = quantile * variance**0.5
    if is_share:
        # Wilson's interval, for as many trials as would have this variance.
        trials = size
        if variance > 0:
            trials = observed * (1 - observed) / variance
        added = quantile**2 / trials
        centre = (observed + added / 2) / (1 + added)
        half_width = (added * observed * (1 - observed) + added**2 / 4) ** 0.5 / (1 + added)
    return Point(
        predicted=float(np.mean([group.predicted for group in groups])),
        observed=observed,
        lower=min(centre - half_width, observed),
        upper=max(centre + half_width, observed),
        size=size,
    )

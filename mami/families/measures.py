"""Measures of discrimination, calibration and error, from which each family puts together its own.

Variances are those of the infinitesimal jackknife: the sum of the squared influences of the people, or of the clusters.
The predictions count as fixed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.families.links import IDENTITY, LOG, LOGIT, Link
from mami.families.observations import Observations
from mami.numerics.concordance import concordance


@dataclass(frozen=True)
class Measure:
    """One row of `validate()`. The `variance` is that of the value itself; both are pooled on `scale`.

    `response` is the position of the outcome or level that it judges; None if it judges the whole model.
    """

    name: str
    value: float
    variance: float = np.nan
    scale: Link = IDENTITY
    response: int | None = None


class Recalibration(Protocol):
    """Fits the outcome to a linear predictor, and gives its slope; or with it as an offset, the intercept.

    Both come with their variance. `family` and `outcomes`, (outcomes, rows), replace the data's own.
    """

    def __call__(
        self, link: Floats, *, slope: bool, family: str | None = None, outcomes: Floats | None = None
    ) -> tuple[float, float]: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Judged:
    """One complete data set, with what a model predicts for it.

    Attributes
    ----------
    links : (blocks of coefficients, rows)
        x'b, without the offset.
    predicted : (responses, rows)
        On the outcome's scale. NaN in a stratum that the fitted data lack.
    weights : (rows,)
        With each row's trials, if it has several.
    errors
        Whether variances are wanted.
    """

    observed: Observations
    links: Floats
    predicted: Floats
    weights: Floats
    recalibrate: Recalibration
    time: float | None = None
    errors: bool = False

    @property
    def people(self) -> Floats:
        """How many each row stands for."""
        return self.weights / self.observed.weights

    def variance(self, influence: Floats, people: Floats | None = None) -> float:
        """From each row's influence, which its `people` share. The rows may come several times over."""
        groups = self.observed.groups
        if groups is not None:
            influence = np.bincount(np.resize(groups, len(influence)), influence).astype(np.float64)
            people = None
        if people is None:
            people = np.ones(len(influence))
        count = people.sum()
        if count <= 1:
            return np.nan
        return float(np.sum(influence[people > 0] ** 2 / people[people > 0]) * count / (count - 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Each row's prediction beside what was observed, whose mean under `weights` estimates the same thing.

    Attributes
    ----------
    weights
        With any inverse probabilities of censoring, and 0 for a row whose outcome is unknown.
    is_share
        Whether these are risks, and the observed values shares of events.
    variance
        Of the mean of the observed values, where it is not that of a plain weighted mean.
    words, response
        What is compared, if not the prediction itself; and as for a `Measure`.
    """

    predicted: Floats
    observed: Floats
    weights: Floats
    is_share: bool
    variance: float | None = None
    words: str | None = None
    response: int | None = None


def slope(judged: Judged, link: Floats, family: str | None = None, outcomes: Floats | None = None) -> Measure:
    """The calibration slope: that of the outcome's regression on the linear predictor."""
    return Measure("Slope", *judged.recalibrate(link, slope=True, family=family, outcomes=outcomes))


def intercept(judged: Judged, link: Floats, family: str | None = None, outcomes: Floats | None = None) -> Measure:
    """Calibration in the large: the intercept of the model with the linear predictor as its offset."""
    return Measure("Intercept", *judged.recalibrate(link, slope=False, family=family, outcomes=outcomes))


def mean_of(
    judged: Judged, name: str, values: Floats, weights: Floats, scale: Link, people: Floats | None = None
) -> Measure:
    """A weighted mean over the rows, which may come several times over."""
    shares = weights / weights.sum()
    mean = float(shares @ values)
    return Measure(name, mean, judged.variance(shares * (values - mean), people), scale)


def harrell_c(
    judged: Judged, score: Floats, stop: Floats, event: Flags, start: Floats | None = None, strata: Ints | None = None
) -> Measure:
    """Harrell's C, where a higher score predicts an earlier event."""
    value, influence = concordance(score, stop, event, judged.weights, start, strata)
    return Measure("C", value, judged.variance(influence), LOGIT)


def ordering_c(judged: Judged, score: Floats, y: Floats) -> Measure:
    """The chance that of two rows with different outcomes, the higher one has the higher score."""
    return harrell_c(judged, score, -y, np.ones(len(y), dtype=bool))


def _events_and_others(per_row: Floats, y: Floats) -> Floats:
    """`y` may be the share of events in a row's trials, so each row counts as its events and its other trials."""
    return np.concatenate([per_row * y, per_row * (1 - y)])


def roc_area(judged: Judged, score: Floats, y: Floats) -> Measure:
    """The area under the ROC curve, whose variance is that of DeLong, DeLong and Clarke-Pearson (1988)."""
    order = np.repeat([0.0, 1.0], len(y))
    weights = _events_and_others(judged.weights, y)
    value, influence = concordance(np.tile(score, 2), order, np.ones(len(order), dtype=bool), weights)
    return Measure("C", value, judged.variance(influence, _events_and_others(judged.people, y)), LOGIT)


def brier(judged: Judged, risk: Floats, y: Floats) -> Measure:
    """The mean squared difference between the event, as 0 or 1, and its predicted risk."""
    losses = np.concatenate([(1 - risk) ** 2, risk**2])
    weights = _events_and_others(judged.weights, y)
    return mean_of(judged, "Brier", losses, weights, LOGIT, _events_and_others(judged.people, y))


def _rmse(judged: Judged, mean: Floats, y: Floats) -> Measure:
    squared = mean_of(judged, "RMSE", (y - mean) ** 2, judged.weights, LOG)
    if squared.value == 0:
        return squared
    return replace(squared, value=squared.value**0.5, variance=squared.variance / (4 * squared.value))


def _r_squared(judged: Judged, mean: Floats, y: Floats) -> Measure:
    """1 - sum w (y - mean)^2 / sum w (y - the mean of y)^2."""
    errors = judged.weights * (y - mean) ** 2
    spreads = judged.weights * (y - np.average(y, weights=judged.weights)) ** 2
    unexplained = errors.sum() / spreads.sum()
    variance = judged.variance((errors - unexplained * spreads) / spreads.sum())
    return Measure("R2", float(1 - unexplained), variance, _LOG_UNEXPLAINED)


def _continuous(judged: Judged) -> list[Measure]:
    measures = []
    for index, (y, link, mean) in enumerate(zip(judged.observed.outcomes, judged.links, judged.predicted, strict=True)):
        own = [
            _r_squared(judged, mean, y),
            slope(judged, link, outcomes=y[None]),
            intercept(judged, link, outcomes=y[None]),
            _rmse(judged, mean, y),
        ]
        measures += [replace(measure, response=index) for measure in own]
    return measures


def _binary(judged: Judged) -> list[Measure]:
    y = judged.observed.y
    link = judged.links[0]
    return [
        roc_area(judged, link + judged.observed.offset, y),
        slope(judged, link),
        intercept(judged, link),
        brier(judged, judged.predicted[0], y),
    ]


def _count(judged: Judged) -> list[Measure]:
    y = judged.observed.y
    link = judged.links[0]
    return [
        ordering_c(judged, link + judged.observed.offset, y),
        slope(judged, link),
        intercept(judged, link),
        _rmse(judged, judged.predicted[0], y),
    ]


def compare_means(judged: Judged, is_share: bool = False) -> list[Comparison]:
    """Each outcome beside its predicted mean."""
    return [
        Comparison(predicted=mean, observed=y, weights=judged.weights, is_share=is_share, response=index)
        for index, (mean, y) in enumerate(zip(judged.predicted, judged.observed.outcomes, strict=False))
    ]


# Keeps the limits of R2 below 1.
_LOG_UNEXPLAINED = Link(
    "log", lambda share: -LOG.function(1 - share), lambda link: -np.expm1(-link), lambda link: LOG.inverse(-link)
)
MEASURES_OF_MEANS: dict[str, Callable[[Judged], list[Measure]]] = {
    "continuous": _continuous,
    "binary": _binary,
    "count": _count,
}

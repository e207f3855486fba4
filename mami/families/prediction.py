"""What a family predicts: each response's value, its Jacobian, the scale on which it is pooled, and how it is judged.

A response is one predicted quantity of a row: its mean, one of several outcomes, the probability of one level, or the
risk by one time. The answers know families only through these records.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats, Ints
from mami.errors import MamiError
from mami.families.links import IDENTITY, LOG, LOGIT, Link
from mami.families.measures import Comparison, Judged, Measure
from mami.families.observations import Observations, Specification

UNKNOWN_STRATUM = -1
NO_TIMES = np.zeros(0)
_BLOCK = 4096  # rows predicted at once, which bounds the size of a Jacobian


@dataclass(frozen=True, eq=False)
class Rows:
    """Coded rows to predict for. A row with a missing value holds NaN.

    Attributes
    ----------
    x : (rows, columns)
    offset : (rows,)
    strata : (rows,)
        Coded as in the fitted data; 0 without strata, and `UNKNOWN_STRATUM` where those data have no such stratum.
    """

    x: Floats
    offset: Floats
    strata: Ints

    def take(self, rows: Ints | slice) -> "Rows":
        return Rows(self.x[rows], self.offset[rows], self.strata[rows])

    def blocks(self) -> list[slice]:
        return [slice(start, start + _BLOCK) for start in range(0, max(len(self.x), 1), _BLOCK)]


@dataclass(frozen=True, eq=False)
class Predicted:
    """Predictions, linearised in all that was estimated.

    Attributes
    ----------
    value : (responses, rows)
        Of averages, (responses,); the other fields then lack the axis of rows too.
    jacobian : (responses, rows, coefficients)
        None unless errors were asked for.
    noise : (responses, rows, sources)
        What one standard error of each further independent estimate does to the value, such as a stratum's baseline
        hazard or each of its steps. The sources are the same for all rows. None where there are none.
    links : (any, rows)
        For `Prediction.of_mean_links`.
    """

    value: Floats
    jacobian: Floats | None = None
    noise: Floats | None = None
    links: Floats | None = None

    def take(self, index: tuple[int | slice, ...]) -> "Predicted":
        """Some of the values, by their leading axes."""
        changes = (None if change is None else change[index] for change in (self.jacobian, self.noise))
        return Predicted(self.value[index], *changes)

    def covariance(self, covariance: Floats | None) -> Floats:
        """That of a vector of values, from the coefficients'."""
        assert self.jacobian is not None and covariance is not None
        own = self.jacobian @ covariance @ self.jacobian.T
        return own if self.noise is None else own + self.noise @ self.noise.T

    def variance(self, covariance: Floats | None) -> Floats:
        """J V J' plus the squared noise, for each value: the delta method. NaN without a V."""
        if self.jacobian is None or covariance is None:
            return np.full_like(self.value, np.nan)
        variance = np.maximum(((self.jacobian @ covariance) * self.jacobian).sum(axis=-1), 0.0)
        if self.noise is None:
            return variance
        return variance + (self.noise**2).sum(axis=-1)


class Predictor:
    """One data set's fitted model, ready to predict.

    A subclass is a frozen dataclass of arrays, numbers, tuples and dicts. It holds no rows of the data, so that a
    result can be shared without them. Such a file holds the names of the class and its fields.
    """

    def predict(self, rows: Rows, times: Floats, errors: bool) -> Predicted:
        """The responses on the scale on which they are pooled: one for each time, if there are times."""
        raise NotImplementedError

    def average(self, rows: Rows, shares: Floats, times: Floats, errors: bool, scale: Link) -> Predicted:
        """The weighted mean of the rows' responses on the outcome's own scale: sum s h(value), with sum s h' J."""
        sums = []
        for block in rows.blocks():
            each = self.predict(rows.take(block), times, errors)
            parts = [scale.inverse(each.value) @ shares[block]]
            if errors:
                slopes = (scale.slope(each.value) * shares[block])[:, None, :]
                parts += [(slopes @ change)[:, 0] for change in (each.jacobian, each.noise) if change is not None]
            sums.append(parts)
        return Predicted(*(np.sum(part, axis=0) for part in zip(*sums, strict=True)))

    def steps(self, stratum: int) -> Floats:
        """For predictions by time: the stratum's first entry, the times of its events, and its last follow-up."""
        raise NotImplementedError

    def is_additive(self) -> bool:
        """For predictions by time: whether the value is x'b + offset, plus a baseline for the stratum and time."""
        return False

    def without_patients(self) -> "Predictor":
        """For a result that is shared without its data: one from which no patient's row can be worked out."""
        return self

    def notes(self) -> list[str]:
        """What a user must know to read these predictions."""
        return []


@dataclass(frozen=True, eq=False)
class LinearPredictor(Predictor):
    """x'b + offset, for each block of the coefficients, as several outcomes have one each."""

    coefficients: Floats

    def predict(self, rows: Rows, times: Floats, errors: bool) -> Predicted:
        count, width = rows.x.shape
        blocks = self.coefficients.reshape(-1, width) if width else np.zeros((1, 0))
        value = blocks @ rows.x.T + rows.offset
        if not errors:
            return Predicted(value)
        jacobian = np.zeros((len(blocks), count, len(blocks), width))
        for block in range(len(blocks)):
            jacobian[block, :, block] = rows.x
        return Predicted(value, jacobian.reshape(len(blocks), count, blocks.size))


def _linear_predictor(observed: Observations, coefficients: Floats) -> Predictor:
    return LinearPredictor(coefficients)


def _none(specification: Specification) -> None:
    return None


def _no_notes(observed: Observations, time: float | None) -> list[str]:
    return []


@dataclass(frozen=True, kw_only=True, eq=False)
class Prediction:
    """One kind of thing that a family predicts. By default it is the inverse link of x'b + offset.

    Attributes
    ----------
    name
        As `effect(scale=)` takes it.
    words
        "risk", or "probability of each level", with {time} where that belongs. By default `Words.prediction`.
    scale
        On which a row's prediction is pooled.
    limits
        On which an average of predictions gets its limits, so that they stay in range. By default `scale`.
    predictor
        From one data set and its coefficients. For predictions by time, those of any competing causes follow.
    by_time
        It needs times, and each time is a response.
    by_level
        Each level of the outcome is a response. Otherwise each block of the coefficients is one, unless `responses`
        gives what they are called, such as "period", and their labels.
    relative
        It is a ratio against some reference row, so its average means nothing. Its logarithm is the family's linear
        predictor, for contrasts and curves.
    of_mean_links
        The pooled estimate, on the outcome's scale, from the imputations' mean `Predicted.links`: so that
        probabilities add up to 1. Where a link is not finite, the mean of the imputations' predictions is taken.
    written
        `of_mean_links` in the formula's notation: from the links' names, each response.
    refusal
        Why this model has no such prediction, with the way out; None if it has.
    measures
        The rows of `validate()`; None if it cannot be validated.
    compare
        Predicted beside observed values, for the curves of calibration, ROC and net benefit.
    check_judged
        Refuses data on which the prediction by this time cannot be judged, and returns notes on them.
    """

    name: str
    scale: Link
    words: str | Callable[[Specification], str] | None = None
    limits: Link | None = None
    predictor: Callable[[Observations, Floats], Predictor] = _linear_predictor
    by_time: bool = False
    by_level: bool = False
    responses: Callable[[Specification], tuple[str, tuple[str, ...]] | None] = _none
    relative: bool = False
    of_mean_links: Callable[[Floats], Floats] | None = None
    written: Callable[[list[str]], list[str]] | None = None
    refusal: Callable[[Specification], str | None] = _none
    measures: Callable[[Judged], list[Measure]] | None = None
    compare: Callable[[Judged], list[Comparison]] | None = None
    check_judged: Callable[[Observations, float | None], list[str]] = _no_notes

    def check(self, specification: Specification) -> None:
        reason = self.refusal(specification)
        if reason is not None:
            raise MamiError(reason)


LINEAR = Prediction(name="link", scale=IDENTITY, relative=True)


def relative(words: str, measures: Callable[[Judged], list[Measure]] | None = None) -> Prediction:
    """exp(x'b + offset) against a reference row, such as a "relative hazard"."""
    return Prediction(name="relative", words=words, scale=LOG, relative=True, measures=measures)


def refused(reason: str) -> Prediction:
    """Stands where an absolute prediction would, to say why there is none."""
    return Prediction(name="mean", scale=LOG, refusal=lambda specification: reason)


def on_logit_scale(probabilities: Floats, jacobian: Floats | None, links: Floats) -> Predicted:
    """Probabilities of levels, (levels, rows), as logits. One of exactly 0 or 1 has no error."""
    value = LOGIT.function(np.clip(probabilities, 0.0, 1.0))
    if jacobian is None:
        return Predicted(value, links=links)
    slopes = LOGIT.slope(value)[..., None]
    return Predicted(value, np.divide(jacobian, slopes, out=np.zeros_like(jacobian), where=slopes != 0), links=links)

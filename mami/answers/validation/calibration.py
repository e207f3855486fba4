"""Observed against predicted outcomes: in groups of about equal size by the prediction, and as a smooth curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mami.answers.predictor import responses_of, words_of
from mami.answers.validation.smoothing import smooth_calibration
from mami.answers.validation.validate import Assessment
from mami.arrays import Flags, Floats
from mami.errors import MamiError
from mami.families.measures import Comparison, Judged
from mami.results.fitted import FittedAnalysis

_MOST_GROUPS = 10
_FEWEST_GROUPS = 3
_ROWS_A_GROUP = 25
_COLUMNS = ["Predicted", "Observed", "Lower CI", "Upper CI", "n"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """That of one response.

    Attributes
    ----------
    quantity, response
        What is predicted, and of which outcome or level if there are several.
    groups
        `Predicted`, `Observed`, `Lower CI`, `Upper CI` and `n`, the equally weighted observations that each is worth.
    compared, people
        For each imputation: its rows, and how many each stands for.
    weights
        Of the rows of all imputations.
    """

    quantity: str
    response: str | None
    is_share: bool
    groups: pd.DataFrame
    compared: Sequence[Comparison]
    people: Sequence[Floats]
    level: float
    weights: Floats
    notes: list[str]

    @property
    def predicted(self) -> Floats:
        return np.concatenate([one.predicted for one in self.compared])

    @cached_property
    def smooth(self) -> pd.DataFrame:
        """The first four columns of `groups`, along a curve."""
        return smooth_calibration(self.compared, self.people, self.level)


def comparisons_of(assessment: Assessment, kind: str) -> tuple[list[Judged], list[tuple[Comparison, ...]]]:
    """Each imputation as it is judged; and for each response, its comparison in each. `kind` names the plot."""
    prediction = assessment.model.prediction
    if prediction.compare is None:
        raise MamiError(f"kind={kind!r} compares risks by some time. Give time=, in the units of the outcome.")
    judged = [assessment.model.judged(data) for data in assessment.data]
    compared = [
        [_of_people(one, data.counted) for one in prediction.compare(whole)]
        for data, whole in zip(assessment.data, judged, strict=True)
    ]
    return judged, list(zip(*compared, strict=True))


def _of_people(compared: Comparison, rows: Flags) -> Comparison:
    return replace(
        compared, predicted=compared.predicted[rows], observed=compared.observed[rows], weights=compared.weights[rows]
    )


def response_label(fitted: FittedAnalysis, assessment: Assessment, compared: Comparison) -> str | None:
    responses = responses_of(fitted, assessment.model.prediction)
    if responses is None or compared.response is None:
        return None
    return str(responses[compared.response])


def calibrations(fitted: FittedAnalysis, assessment: Assessment) -> list[Calibration]:
    """One for each outcome, or each level of a nominal one."""
    judged, by_response = comparisons_of(assessment, "calibration")
    pairs = list(zip(judged, assessment.data, strict=True))
    notes = list(assessment.notes)
    if fitted.coding.model.group is not None and assessment.data[0].counted.all():
        notes.append("The confidence intervals of the observed values take the rows as independent, whatever their id.")
    return [
        Calibration(
            quantity=each[0].words or words_of(fitted, assessment.model.prediction, assessment.model.time),
            response=response_label(fitted, assessment, each[0]),
            is_share=each[0].is_share,
            groups=_groups(assessment, judged, each, position, fitted.setup.CI),
            compared=each,
            people=[one.people[data.counted] for one, data in pairs],
            level=fitted.setup.CI,
            weights=np.concatenate([one.weights[data.counted] for one, data in pairs]),
            notes=notes,
        )
        for position, each in enumerate(by_response)
    ]


def _groups(
    assessment: Assessment, judged: Sequence[Judged], compared: Sequence[Comparison], position: int, level: float
) -> pd.DataFrame:
    """The groups have the same bounds in every imputation, and are pooled by Rubin's rules."""
    compare = assessment.model.prediction.compare
    assert compare is not None
    count = int(np.clip(len(compared[0].predicted) // _ROWS_A_GROUP, _FEWEST_GROUPS, _MOST_GROUPS))
    stacked = np.concatenate([one.predicted for one in compared])
    bounds = np.unique(stacked)
    if len(bounds) > _MOST_GROUPS:
        bounds = np.unique(np.quantile(stacked, np.arange(1, count + 1) / count, method="inverted_cdf"))
    points = []
    for lower, upper in zip([-np.inf, *bounds], bounds, strict=False):
        groups = []
        for data, whole, one in zip(assessment.data, judged, compared, strict=True):
            rows = np.flatnonzero(data.counted)[(lower < one.predicted) & (one.predicted <= upper)]
            if len(rows):
                part = replace(
                    whole,
                    observed=data.design.take(rows),
                    predicted=whole.predicted[:, rows],
                    weights=whole.weights[rows],
                )
                groups.append(_group(part, compare(part)[position]))
        points.append(_pooled(np.array(groups), -float(ndtri((1 - level) / 2)), compared[0].is_share))
    return pd.DataFrame(points, columns=_COLUMNS)


def _group(judged: Judged, compared: Comparison) -> list[float]:
    """The mean prediction, the observed mean with its variance, and the size."""
    weights = judged.weights
    size = float(weights.sum() ** 2 / (weights @ judged.observed.weights))
    observed = float(compared.weights @ compared.observed / weights.sum())
    if compared.variance is not None:
        variance = compared.variance
    elif compared.is_share:
        variance = observed * (1 - observed) / size
    elif size > 1:
        variance = float(np.average((compared.observed - observed) ** 2, weights=weights)) / (size - 1)
    else:
        variance = np.nan
    return [float(np.average(compared.predicted, weights=weights)), observed, variance, size]


def _pooled(groups: Floats, quantile: float, is_share: bool) -> list[float]:
    predicted, observed, variance, size = groups.mean(axis=0)
    if len(groups) > 1:
        variance += (1 + 1 / len(groups)) * groups[:, 1].var(ddof=1)
    centre = observed
    half_width = quantile * variance**0.5
    if is_share:
        # Wilson's interval, for as many trials as would have this variance.
        spread = max(observed * (1 - observed), 0.0)
        added = quantile**2 / (spread / variance if variance * spread > 0 else size)
        centre = (observed + added / 2) / (1 + added)
        half_width = (added * spread + added**2 / 4) ** 0.5 / (1 + added)
    return [predicted, observed, min(centre - half_width, observed), max(centre + half_width, observed), size]

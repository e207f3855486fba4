"""A predicted risk used to decide: the ROC curve, and the net benefit of Vickers and Elkin (2006).

Both are means over the imputations. A risk by a time counts those with and without the event by then, weighted for
censoring.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mami.answers.predictor import words_of
from mami.answers.validation.calibration import comparisons_of, response_label
from mami.answers.validation.validate import Assessment
from mami.arrays import Floats
from mami.errors import MamiError
from mami.families.measures import Comparison
from mami.results.fitted import FittedAnalysis

_MOST_THRESHOLDS = 1000
_DECISION_THRESHOLDS = np.arange(1, 100) / 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Classification:
    """The curves of one response, where those whose risk reaches a threshold count as positive.

    Attributes
    ----------
    roc
        `Threshold`, `1 - specificity` and `Sensitivity`, from the corner at 0 to that at 1.
    area
        Under that curve. For a risk by a time this is not Harrell's C.
    decision
        `Threshold`, and the net benefit TP - FP t / (1 - t), per person, of the `Model` and of `Treat all`.
    """

    quantity: str
    response: str | None
    roc: pd.DataFrame
    area: float
    decision: pd.DataFrame
    notes: list[str]


def classifications(fitted: FittedAnalysis, assessment: Assessment, kind: str) -> list[Classification]:
    """One for the event, or for each level of a nominal outcome. `kind` names the plot."""
    _, by_response = comparisons_of(assessment, kind)
    if not by_response[0][0].is_share:
        raise MamiError(
            f"kind={kind!r} needs the predicted risk of an event, which model={fitted.setup.model!r} does not give. "
            "Use kind='calibration'."
        )
    return [
        Classification(
            quantity=each[0].words or words_of(fitted, assessment.model.prediction, assessment.model.time),
            response=response_label(fitted, assessment, each[0]),
            roc=_roc(each),
            area=float(np.mean([_area(one) for one in each])),
            decision=_decision(each),
            notes=assessment.notes,
        )
        for each in by_response
    ]


def _positives(compared: Comparison, thresholds: Floats) -> Floats:
    """The shares of everyone that are true and false positives at each threshold: (2, thresholds)."""
    order = np.argsort(compared.predicted)
    weights = compared.weights * np.array([compared.observed, 1 - compared.observed]) / compared.weights.sum()
    above = np.cumsum(np.pad(weights[:, order], ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]
    return above[:, np.searchsorted(compared.predicted[order], thresholds)]


def _rates(compared: Comparison, thresholds: Floats) -> Floats:
    """Sensitivity and 1 - specificity."""
    return _positives(compared, thresholds) / _positives(compared, np.array([-np.inf]))


def _area(compared: Comparison) -> float:
    sensitivity, false_rate = _rates(compared, np.append(np.unique(compared.predicted), np.inf))
    return float(-np.diff(false_rate) @ (sensitivity[1:] + sensitivity[:-1]) / 2)


def _roc(compared: Sequence[Comparison]) -> pd.DataFrame:
    risks = np.unique(np.concatenate([one.predicted for one in compared]))
    if len(risks) > _MOST_THRESHOLDS:
        risks = np.quantile(risks, np.linspace(0, 1, _MOST_THRESHOLDS), method="nearest")
    thresholds = np.append(risks, np.inf)[::-1]
    sensitivity, false_rate = np.mean([_rates(one, thresholds) for one in compared], axis=0)
    return pd.DataFrame({"Threshold": thresholds, "1 - specificity": false_rate, "Sensitivity": sensitivity})


def _decision(compared: Sequence[Comparison]) -> pd.DataFrame:
    thresholds = _DECISION_THRESHOLDS
    columns = {"Threshold": thresholds}
    for name, reached in (("Model", thresholds), ("Treat all", np.zeros_like(thresholds) - np.inf)):
        true, false = np.mean([_positives(one, reached) for one in compared], axis=0)
        columns[name] = true - false * thresholds / (1 - thresholds)
    return pd.DataFrame(columns)

"""A result without its patients, for sharing the model."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from mami.answers.predictor import predictors
from mami.answers.term_tests import tests_of
from mami.errors import MamiError
from mami.families.prediction import Predictor
from mami.families.registry import predictions_of
from mami.results.fitted import FittedAnalysis, WithoutData

# What printing, tables and predictions derive from the data.
_SUMMARIES = (
    "words",
    "procedure",
    "full_procedure",
    "column_spreads",
    "column_spaces",
    "mean_row",
    "diverging",
    "unadjusted",
)


def without_data(fitted: FittedAnalysis) -> FittedAnalysis:
    """With all that is remembered of the rows in their place. What the whole result refuses is left out."""
    for summary in _SUMMARIES:
        with suppress(MamiError):
            getattr(fitted, summary)
    with suppress(MamiError):
        tests_of(fitted)
    for prediction in predictions_of(fitted.family):
        if prediction.refusal(fitted.coding.layout.specification) is None:
            for name in fitted.estimators:
                predictors(fitted, name, prediction.name)
    return replace(
        fitted,
        tables=WithoutData(),  # type: ignore[arg-type]
        row_labels=pd.Index([]),
        original=None,
        predicted_rows=None,
        summaries={key: _shareable(value) for key, value in fitted.memory.items()},
    )


def _shareable(value: Any) -> Any:
    if isinstance(value, Predictor):
        return value.without_patients()
    if isinstance(value, list | tuple):
        return type(value)(map(_shareable, value))
    return value

"""The words for a validation."""

from collections.abc import Sequence

import pandas as pd

from mami.report.answers.presentation import Illustration, Presentation, present
from mami.report.text.wording import replicates_sentence
from mami.results.fitted import FittedAnalysis

_MEASURES = {
    "C": "concordance statistic",
    "R2": "share of variance explained",
    "Slope": "calibration slope (ideally 1)",
    "Intercept": "calibration in the large (ideally 0)",
    "O/E": "observed over expected risk (ideally 1)",
    "Brier": "mean squared error of the predicted risks",
    "RMSE": "root mean squared error",
}


def of_validation(
    fitted: FittedAnalysis,
    name: str,
    frame: pd.DataFrame,
    *,
    time: float | None,
    B: int,
    external: bool,
    notes: Sequence[str],
    illustration: Illustration | None = None,
) -> Presentation:
    if external:
        caption = "External validation"
        method = "The pooled coefficients, judged on new data."
    elif B == 0:
        caption = "Apparent performance"
        method = "The pooled coefficients, judged on the data that they were fitted to, which flatters them."
    else:
        caption = "Internal validation by the bootstrap"
        method = (
            f"{replicates_sentence(B)} Optimism is its performance in its own data less that in the original data "
            "(Harrell, Lee and Mark 1996); the corrected value is the apparent one less the mean optimism."
        )
    measures = frame.index.get_level_values(-1)
    key = "; ".join(f"{measure}, {meaning}" for measure, meaning in _MEASURES.items() if measure in measures)
    at_time = "" if time is None else f" O/E and the Brier score are at time {time:g}."
    return present(
        fitted,
        name,
        caption=caption,
        stub="Measure",
        method=method,
        notes=notes,
        key=f"{key}.{at_time}",
        sources=["harrell1996"] if B else [],
        illustration=illustration,
    )

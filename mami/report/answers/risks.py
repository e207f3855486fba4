"""The words for predicted risks."""

from collections.abc import Sequence

import pandas as pd

from mami.report.answers.presentation import Presentation, present
from mami.results.fitted import FittedAnalysis


def of_risks(
    fitted: FittedAnalysis, name: str, frame: pd.DataFrame, times: float | Sequence[float], notes: Sequence[str]
) -> Presentation:
    caption = "Predicted risk by time"
    names = {}
    if "time" in frame.index.names:
        names = {str(time): f"By time {time:g}" for time in frame.index.unique("time")}
    else:
        caption += f" {times:g}"
    method = "Confidence intervals (CI) rest on the standard error of log(-log(1 - risk))."
    return present(fitted, name, caption=caption, stub="Row", method=method, notes=notes, names=names)

"""The words for predicted risks, a standardised effect and a contrast."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from mami.answers.comparison import Comparisons
from mami.answers.predictor import words_of
from mami.report.answers.presentation import Presentation, present
from mami.report.text.naming import names_of
from mami.report.text.rounding import with_short_fractions
from mami.report.text.wording import capitalised, replicates_sentence
from mami.results.fitted import FittedAnalysis


def of_standardised_effect(fitted: FittedAnalysis, found: Comparisons) -> Presentation:
    standardisation = found.question.standardisation
    prediction = found.question.prediction
    quantity = words_of(fitted, prediction, next(iter(standardisation.times), None))
    column = standardisation.column
    method = (
        f"The predicted {quantity} with {column} set to each value for everyone, averaged over the people. Confidence "
        "intervals (CI) are by the delta method, a ratio's on the log scale."
    )
    sources = []
    if prediction.name == "rmst":
        area = "under the standardised curve"
        if len(fitted.coding.layout.causes) > 1:
            area = "above the standardised cumulative incidence, so time after a competing event counts"
        method += f" This restricted mean (Royston and Parmar 2013) is the area {area}."
        sources.append("royston2013")
    caption = f"Standardised effect of {column} on the {quantity}"
    return _presented(fitted, found, caption, method, sources, stub="Quantity")


def of_contrast(fitted: FittedAnalysis, found: Comparisons) -> Presentation:
    column = found.question.standardisation.column
    ratio = fitted.words.ratio
    method = f"The people's mean difference in the linear predictor between the two values of {column}"
    if not found.is_ratio.any():
        name = "difference" if ratio is None else f"log {ratio}"
        return _presented(fitted, found, f"{capitalised(name)} for {column}", f"{method}.", stub=column)
    caption = f"{capitalised(ratio or 'ratio')} for {column}"
    method += ", exponentiated."
    letters = fitted.words.ratio_letters
    key = "CI, confidence interval" + (f"; {letters}, {ratio}." if letters else ".")
    return _presented(fitted, found, caption, method, stub=column, heading=letters, key=key)


def _presented(
    fitted: FittedAnalysis, found: Comparisons, caption: str, method: str, sources: Sequence[str] = (), **details: Any
) -> Presentation:
    tested = "p interaction" in found.table
    if found.question.divisions:
        caption += ", by subgroup"
        method += " Each subgroup is averaged over its own people."
    if tested:
        method += " The p for interaction is that of the Wald test that the subgroups share one value"
        method += ", pooled by D1." if fitted.setup.M > 1 else "."
    if found.B:
        method += f" {replicates_sentence(found.B)}"
    return present(
        fitted,
        found.question.estimator,
        caption=caption,
        method=method,
        notes=found.notes,
        names=_row_names(found) | _subgroup_names(fitted, found),
        ratios=list(found.table.index[found.is_ratio]),
        sources=[*sources, *(["li1991"] if tested and fitted.setup.M > 1 else [])],
        **details,
    )


def _row_names(found: Comparisons) -> dict[str, str]:
    """Long fractions, as quartiles have, are cut short unless two rows would then read the same."""
    names = {one.label: one.label for one in found.quantities}
    names |= {one.label: capitalised(one.label) for one in found.quantities if one.label.startswith(one.kind)}
    short = {label: with_short_fractions(name) for label, name in names.items()}
    if len(set(short.values())) < len(short):
        return names
    return short


def _subgroup_names(fitted: FittedAnalysis, found: Comparisons) -> dict[str, str]:
    names = names_of(fitted)
    return {
        label: f"{names.subgroups(division.name)}: {names.subgroup(division.name, level)}"
        for division in found.question.divisions
        for label, level in zip(division.labels, division.levels, strict=True)
    }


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

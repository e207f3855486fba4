"""The answers of a `mami()` result, each with the words that go with it in a paper."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import pandas as pd

from mami.answers import risk
from mami.answers.effect import model_column
from mami.answers.effect_bootstrap import effect_table
from mami.answers.term_tests import tests_of
from mami.answers.validation.validate import calibration_table, validation_table
from mami.api.answer import Answer, answer
from mami.bootstrap.repetition import Repetition
from mami.bootstrap.replicate import selected_terms
from mami.bootstrap.resampling import Origin
from mami.errors import MamiError, warn
from mami.report.page import Illustration
from mami.report.plots.calibration import calibration_figure
from mami.report.tables import footnotes
from mami.report.tables.answers import Presentation
from mami.report.text import wording
from mami.report.text.naming import names_of
from mami.report.text.rounding import short_number
from mami.results.fitted import FULL, SELECTION, FittedAnalysis

_LONG_FRACTION = re.compile(r"(?<=[ -])\d+\.\d{5,}\b")
_MEASURES = {
    "C": "concordance statistic",
    "R2": "share of variance explained",
    "Slope": "calibration slope (ideally 1)",
    "Intercept": "calibration in the large (ideally 0)",
    "O/E": "observed over expected risk (ideally 1)",
    "Brier": "mean squared error of the predicted risks",
    "RMSE": "root mean squared error",
}


def warn_of(notes: Sequence[str]) -> None:
    for note in notes:
        warn(note)


def _basis(fitted: FittedAnalysis, name: str, bootstrap: bool = False) -> list[str]:
    """The sample, the model that an answer comes from, and the notes that bear on that model."""
    return [
        f"{footnotes.sample_note(fitted)} {footnotes.model_note(fitted, name)}",
        *footnotes.analysis_notes(fitted, bootstrap),
    ]


def tests(fitted: FittedAnalysis) -> Answer:
    frame, notes = tests_of(fitted)
    warn_of(notes)
    presentation = Presentation(
        caption="Tests of the terms of the full model",
        stub="Term",
        footnotes=[f"Each term has {footnotes.term_test_words(fitted)}.", *_basis(fitted, FULL), *notes],
        names=names_of(fitted).flat,
        decimals={"F": 2},
        sources=["li1991"] if fitted.setup.M > 1 else [],
    )
    return answer(frame, presentation)


def selection_frequency(fitted: FittedAnalysis) -> Answer | None:
    selection = fitted.reported.get(SELECTION)
    if selection is None:
        return None
    layout = fitted.coding.layout
    shares = {"Imputations": selected_terms(selection.parts, layout)}
    meaning = "The share of the imputations whose selected model holds the term"
    if selection.draws is not None and selection.draws.selected_terms is not None:
        shares["Replicates"] = selection.draws.selected_terms
        meaning += f", and the same over {len(selection.draws.numbers):,} bootstrap replicates"
    presentation = Presentation(
        caption="How often each term was selected",
        stub="Term",
        footnotes=[f"{meaning}.", *_basis(fitted, SELECTION, bootstrap=True)],
        names=names_of(fitted).flat,
        decimals=dict.fromkeys(shares, 2),
    )
    return answer(pd.DataFrame(shares, list(layout.term_labels), copy=True), presentation)


def risks(fitted: FittedAnalysis, name: str, newdata: pd.DataFrame | None, times: float | Sequence[float]) -> Answer:
    frame, notes = risk.risk_table(fitted, name, newdata, times)
    warn_of(notes)
    caption = "Predicted risk by time"
    names = {}
    if "time" in frame.index.names:
        names = {str(time): f"By time {time:g}" for time in frame.index.unique("time")}
    else:
        caption += f" {times:g}"
    presentation = Presentation(
        caption=caption,
        stub="Row",
        footnotes=[*_basis(fitted, name), "Confidence intervals rest on the standard error of log H.", *notes],
        names=names,
        level=wording.level_text(fitted.setup),
    )
    return answer(frame, presentation)


def _quantity(fitted: FittedAnalysis, time: float | None, of_levels: str) -> str:
    """What is predicted. `of_levels` is what that means for an ordinal outcome."""
    if time is not None:
        return f"risk by time {time:g}"
    if fitted.thresholds.any():
        return of_levels
    return fitted.words.prediction


def _effect_names(labels: Sequence[str], column: str) -> dict[str, str]:
    """Long fractions, as quartiles have, are cut short unless two rows would then read the same."""
    names = {label: label if label.startswith(f"{column} = ") else wording.capitalised(label) for label in labels}
    short = {
        label: _LONG_FRACTION.sub(lambda found: short_number(float(found[0])), name) for label, name in names.items()
    }
    if len(set(short.values())) < len(short):
        return names
    return short


def effect(
    fitted: FittedAnalysis,
    origin: Origin | None,
    name: str,
    column: str,
    values: Sequence[object] | None,
    time: float | None,
    repetition: Repetition,
) -> Answer:
    frame, notes = effect_table(fitted, origin, name, column, values, time, repetition)
    warn_of(notes)
    quantity = _quantity(fitted, time, of_levels="probability of each level")
    column = model_column(fitted.coding.model, column, "column")
    method = (
        f"The predicted {quantity} with {column} set to each value in every row, averaged over the rows. Confidence "
        "intervals (CI) are by the delta method, a ratio's on the log scale."
    )
    if repetition.B:
        method += f" Each of B = {repetition.B:,} bootstrap samples repeated any imputation and the choice of model."
    labels = frame.index.get_level_values(-1)
    contrasts = [label for label in labels if not label.startswith(f"{column} = ")]
    presentation = Presentation(
        caption=f"Standardised effect of {column} on the {quantity}",
        stub="Quantity",
        footnotes=[method, *_basis(fitted, name), *notes],
        names=_effect_names(labels, column),
        level=wording.level_text(fitted.setup),
        ratios=list(frame.index[labels.isin(contrasts) & labels.str.startswith("ratio")]),
    )
    return answer(frame, presentation)


def validation(
    fitted: FittedAnalysis,
    origin: Origin | None,
    name: str,
    newdata: object,
    time: float | None,
    repetition: Repetition,
) -> Answer:
    frame, notes = validation_table(fitted, origin, name, newdata, time, repetition)
    warn_of(notes)
    if newdata is not None:
        caption = "External validation"
        method = "The pooled coefficients, judged on new data."
    elif repetition.B == 0:
        caption = "Apparent performance"
        method = "The pooled coefficients, judged on the data that they were fitted to, which flatters them."
    else:
        caption = "Internal validation by the bootstrap"
        method = (
            f"Each of B = {repetition.B:,} bootstrap samples repeated any imputation and the choice of model. Optimism "
            "is its performance in its own data less that in the original data (Harrell, Lee and Mark 1996); the "
            "corrected value is the apparent one less the mean optimism."
        )
    measures = frame.index.get_level_values(-1)
    key = [f"{measure}, {meaning}" for measure, meaning in _MEASURES.items() if measure in measures]
    at_time = "" if time is None else f" O/E and the Brier score are at time {time:g}."
    presentation = Presentation(
        caption=caption,
        stub="Measure",
        footnotes=[method, *_basis(fitted, name), *notes, f"{'; '.join(key)}.{at_time}"],
        sources=["harrell1996"] if repetition.B else [],
    )
    illustration = None
    with suppress(MamiError):  # several outcomes have no plot, nor has a Cox model without a time
        illustration = calibration(fitted, name, newdata, time)[0]
    return answer(frame, presentation, illustration)


def calibration(
    fitted: FittedAnalysis, name: str, newdata: object, time: float | None
) -> tuple[Illustration, list[str]]:
    """With its notes."""
    points, notes = calibration_table(fitted, name, newdata, time)
    quantity = _quantity(fitted, time, of_levels="mean level, counted from 0")
    data = "the data that it was fitted to" if newdata is None else "new data"
    remark = (
        f"{wording.estimator_title(fitted.setup, name)}, in {data}.\n"
        f"Bars are {wording.level_text(fitted.setup)} confidence intervals."
    )
    return Illustration("Calibration.", partial(calibration_figure, points, quantity, remark)), notes

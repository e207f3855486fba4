"""A column's standardised effect on the outcome's scale: each value's mean, their differences and their ratios."""

from dataclasses import replace

import numpy as np

from mami.answers.comparison import Comparisons, Quantity, Question, compare
from mami.answers.predictor import chosen_prediction
from mami.answers.standardise import Standardisation
from mami.answers.subgroups import subgroupings, with_columns_of
from mami.answers.values import model_column, range_notes, values_to_set
from mami.bootstrap.origin import Origin
from mami.bootstrap.run import BootstrapOptions
from mami.checks import number
from mami.design.expression import Name, deparse
from mami.errors import listing
from mami.families.links import IDENTITY
from mami.families.prediction import NO_TIMES, Prediction
from mami.results.fitted import FittedAnalysis


def standardised_effect(
    fitted: FittedAnalysis,
    estimator: str,
    column: object,
    values: object = None,
    *,
    time: object = None,
    scale: object = None,
    by: object = None,
    origin: Origin | None = None,
    options: BootstrapOptions | None = None,
) -> Comparisons:
    """Average the predictions over the people, with `column` set to each value in turn, and compare with the first."""
    column = model_column(fitted.coding.model, column, "column")
    fitted = with_columns_of(by, fitted, origin)
    chosen = values_to_set(fitted, column, values)
    prediction = chosen_prediction(fitted, None if time is None else "time", relative=False, scale=scale)
    times = NO_TIMES if time is None else np.array([number("time", time, 0, np.inf, "()")])
    question = Question(
        standardisation=Standardisation(fitted.coding, column, tuple(chosen.values()), times),
        prediction_name=prediction.name,
        estimator=estimator,
        quantities=_quantities(column, list(chosen)),
        divisions=subgroupings(fitted, by),
    )
    found = compare(fitted, question, origin, options or BootstrapOptions(B=0))
    return replace(found, notes=[*range_notes(fitted, column, chosen), *_scale_notes(fitted, prediction), *found.notes])


def _quantities(column: str, values: list[str]) -> list[Quantity]:
    quantities = [Quantity(f"{column} = {value}", "mean", position) for position, value in enumerate(values)]
    for position, value in enumerate(values[1:], start=1):
        pair = f": {value} vs {values[0]}" if len(values) > 2 else ""
        quantities += [
            Quantity(f"difference{pair}", "difference", position),
            Quantity(f"ratio{pair}", "ratio", position),
        ]
    return quantities


def _scale_notes(fitted: FittedAnalysis, prediction: Prediction) -> list[str]:
    """Where these are not the means that a reader would take them for."""
    notes = []
    # Under a curved link, the mean at the average intercept is not the average of the groups' means.
    if prediction.scale is not IDENTITY and any(one.variance_component for one in fitted.estimates):
        notes.append(
            "These means are those of a group whose random intercept is 0, and not the average over the groups. For "
            "that, fit the model with robust=True."
        )
    transformed = [deparse(outcome) for outcome in fitted.coding.model.outcomes if not isinstance(outcome, Name)]
    is_amount = fitted.family.outcome.coded_role is None and fitted.words != fitted.family.binary_words
    if transformed and is_amount:
        notes.append(
            f"These are means of {listing(transformed)}, with their difference and ratio, and not of the column "
            "itself. After log(), exp(difference) is the ratio of geometric means."
        )
    return notes

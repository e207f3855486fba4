"""A column's effect on the model's own scale: the people's mean change in the linear predictor."""

import itertools
from dataclasses import replace

from mami.answers.comparison import Comparisons, Quantity, Question, compare
from mami.answers.standardise import Standardisation
from mami.answers.subgroups import subgroupings, with_columns_of
from mami.answers.values import model_column, range_notes, values_to_set
from mami.bootstrap.origin import Origin
from mami.bootstrap.run import BootstrapOptions
from mami.checks import choice, flag
from mami.errors import MamiError
from mami.families.prediction import LINEAR
from mami.results.fitted import FittedAnalysis

_MOST_PAIRED_VALUES = 20


def contrast(
    fitted: FittedAnalysis,
    estimator: str,
    column: object,
    values: object = None,
    *,
    pairs: str = "first",
    by: object = None,
    report_exp: bool | None = None,
    origin: Origin | None = None,
    options: BootstrapOptions | None = None,
) -> Comparisons:
    """The mean over the people of (x(value) - x(reference))'b, which is a ratio once it is exponentiated."""
    model = fitted.coding.model
    column = model_column(model, column, "column")
    if column in model.strata:
        raise MamiError(
            f"column: {column!r} names the strata, whose baselines have no coefficient to compare. Use it in by=, or "
            "compare its risks with effect()."
        )
    fitted = with_columns_of(by, fitted, origin)
    chosen = values_to_set(fitted, column, values)
    labels = list(chosen)
    compared = [(0, position) for position in range(1, len(labels))]
    if choice("pairs", pairs, ("first", "all")) == "all":
        if len(labels) > _MOST_PAIRED_VALUES:
            raise MamiError(f"pairs='all' takes up to {_MOST_PAIRED_VALUES} values, not {len(labels)}. Pass values=.")
        compared = list(itertools.combinations(range(len(labels)), 2))
    ratio = fitted.setup.report_exp if report_exp is None else flag("report_exp", report_exp)
    question = Question(
        standardisation=Standardisation(fitted.coding, column, tuple(chosen.values())),
        prediction_name=LINEAR.name,
        estimator=estimator,
        quantities=[
            Quantity(f"{labels[value]} vs {labels[reference]}", "difference", value, reference, exponentiated=ratio)
            for reference, value in compared
        ],
        divisions=subgroupings(fitted, by),
    )
    found = compare(fitted, question, origin, options or BootstrapOptions(B=0))
    return replace(found, notes=[*range_notes(fitted, column, chosen), *found.notes])

"""The subgroup plot: one exposure's effect overall and in each subgroup, with sizes and the test of interaction."""

from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mami.answers.comparison import Comparisons
from mami.answers.contrast import contrast
from mami.answers.description import MOST_LEVELS
from mami.answers.effect import standardised_effect
from mami.answers.predictor import responses_of, value_label, words_of
from mami.answers.values import model_column, observed_values
from mami.checks import as_list
from mami.errors import MamiError, listing
from mami.report.plots.forest import forest_figure
from mami.report.tables.cells import EstimateRow, interval_texts
from mami.report.text import wording
from mami.report.text.naming import Names
from mami.report.text.rounding import count_text, p_value_text, with_short_fractions
from mami.results.fitted import FittedAnalysis
from mami.results.frames import INTERVAL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {"n": "n", "events": "Events", "p interaction": "p for\ninteraction"}


def subgroup_figure(
    fitted: FittedAnalysis, name: str, names: Names, term: object, by: object, values: object, time: float | None
) -> "tuple[Figure, list[str]]":
    """The plot of `contrast(by=)`, or with a `time` of the differences of `effect(by=)`; and its notes."""
    column, by = _exposure_and_subgroups(fitted, term, by)
    ratio = time is None and fitted.words.ratio is not None

    def compared(by: object) -> Comparisons:
        if time is None:
            return contrast(fitted, name, column, values, by=by, report_exp=False)
        return standardised_effect(fitted, name, column, values, time=time, by=by)

    within = compared(by)
    overall = compared(None)
    question = within.question
    kept = [place for place, one in enumerate(question.quantities) if one.kind == "difference"]
    responses = responses_of(fitted, question.prediction)
    titles = [""] if responses is None else [names.response(responses.name, one) for one in responses]
    if time is None and any(names.blocks):
        titles = names.blocks
    everyone = overall.table.assign(n=fitted.sample.size, events=fitted.setup.events)
    table = pd.concat([everyone, within.table], ignore_index=True)
    # (everyone and then each subgroup, responses, comparisons)
    shape = (-1, len(titles), len(question.quantities))
    figures = {key: table[key].to_numpy(float).reshape(shape)[:, :, kept] for key in within.table}
    has_periods = time is None and bool(fitted.coding.layout.periods)
    if has_periods and np.allclose(figures["Estimate"], figures["Estimate"][:, :1]):
        titles = [""]  # it is another effect that changes with time
    rows = []
    for number, title in enumerate(titles):
        own = {key: values[:, number] for key, values in figures.items()}
        rows += [replace(row, outcome=title, outcome_number=number) for row in _rows(within, names, own, ratio)]

    label = wording.scale_name(fitted, ratio) if ratio else "difference"
    if time is not None:
        label = f"difference in the {words_of(fitted, question.prediction, time)}"
    heading = wording.ratio_letters(fitted) if ratio else "Difference"
    if np.isfinite(figures["Lower CI"]).any():
        heading += f" ({wording.level_text(fitted.setup)} CI)"
    remark = [f"{wording.estimator_title(fitted.setup, name)}; each subgroup is averaged over its own people."]
    if has_periods and any(titles):
        remark.append("Counts are of all follow-up.")
    if "p interaction" not in figures:
        remark.append(
            "Selection and averaging pull the subgroups together; only the full model tests their interaction."
        )
    unmodelled = [one.name for one in question.divisions if not one.interacts_with(fitted.coding.model, column)]
    if unmodelled:
        others = wording.and_joined(list(map(names.column, unmodelled)))
        remark.append(f"The model has no interaction with {others}, and so assumes one effect on its own scale there.")
    figure = forest_figure(
        rows,
        [f"{names.column(column)}: {_comparison_name(overall, place, names)}" for place in kept],
        ratio=ratio,
        axis_label=wording.capitalised(label),
        remark=" ".join(remark),
        headings=[heading, *(text for key, text in _HEADINGS.items() if key in figures)],
    )
    return figure, within.notes


def _comparison_name(found: Comparisons, place: int, names: Names) -> str:
    """'drug vs placebo', for the quantity at this place."""
    standardisation = found.question.standardisation
    quantity = found.question.quantities[place]
    values = [standardisation.values[quantity.value], standardisation.values[quantity.reference]]
    labels = [with_short_fractions(value_label(value, value.values[0])) for value in values]
    return " vs ".join(names.level(standardisation.column, label) for label in labels)


def _rows(within: Comparisons, names: Names, figures: dict[str, np.ndarray], ratio: bool) -> list[EstimateRow]:
    """`figures` has each column of the table as (everyone and then each subgroup, comparisons)."""
    counts = [key for key in ("n", "events") if key in figures]

    def row(place: int, variable: str, level: str | None) -> EstimateRow:
        link = np.column_stack([figures[key][place] for key in INTERVAL])
        texts = interval_texts(link, [not one.any() for one in link], ratio)
        sizes = tuple(count_text(figures[key][place, 0]) for key in counts)
        return EstimateRow(variable=variable, level=level, texts=texts, link=link, beside=sizes)

    rows = [row(0, "Overall", None)]
    start = 1
    for division in within.question.divisions:
        variable = names.subgroups(division.name)
        beside = ("",) * len(counts)
        if "p interaction" in figures:
            beside += ("\n".join(map(p_value_text, figures["p interaction"][start])),)
        rows.append(EstimateRow(variable=variable, texts=("",) * len(rows[0].texts), beside=beside))
        for place, level in enumerate(division.levels, start):
            rows.append(row(place, variable, names.subgroup(division.name, level)))
        start += len(division.levels)
    return rows


def _exposure_and_subgroups(fitted: FittedAnalysis, term: object, by: object) -> tuple[str, object]:
    """By default, the one column that is in all the model's interactions, and the factors that it interacts with."""
    model = fitted.coding.model
    products = [one.columns for one in model.terms if len(one.columns) > 1]
    if term is None:
        shared = Counter(column for columns in products for column in columns if column not in as_list(by))
        found = [column for column, count in shared.items() if count == len(products)]
        if len(found) != 1:
            raise MamiError(f"kind='subgroups' needs term=, the exposure: one of {listing(model.predictors)}.")
        term = found[0]
    column = model_column(model, term, "term")
    if by is None:
        others = dict.fromkeys(one for columns in products if column in columns for one in columns if one != column)
        by = [one for one in others if len(np.unique(observed_values(fitted, one))) <= MOST_LEVELS]
        if not by:
            raise MamiError(f"kind='subgroups' needs by=, as {column!r} interacts with no factor in this model.")
    return column, by

"""The paper's table of estimates: some models side by side, with counts, tests and importance."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mami.answers.description import LevelCounts
from mami.answers.term_tests import tests_of
from mami.arrays import Floats
from mami.checks import flag, number, whole
from mami.errors import MamiError
from mami.report.tables import footnotes
from mami.report.tables.cells import EstimateRow, RowMaker, paper_estimates
from mami.report.tables.content import Content, Group, Row
from mami.report.text import wording
from mami.report.text.naming import NamedTerm, Names, names_of, one_line, own_periods
from mami.report.text.rounding import p_value_text
from mami.results import frames
from mami.results.displayed import DisplayedEstimates
from mami.results.fitted import AVERAGING, FULL, SELECTION, UNADJUSTED, FittedAnalysis

NO_TERMS_ADVICE = "Use predict() for its mean or risk, or plot(kind='survival') for a curve."
_MOST_DIGITS = 12
_ARGUMENTS = {FULL: "full", SELECTION: "selected", AVERAGING: "averaged"}


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """The arguments of `Result.table()`, unchecked."""

    unadjusted: bool = False
    full: bool | None = None
    selected: bool | None = None
    averaged: bool | None = None
    p_values: bool | None = None
    intercept: bool | None = None
    report_exp: bool | None = None
    digits: int | None = None
    labels: Mapping[str, str] | None = None
    caption: str | None = None
    counts: bool = False
    per: Mapping[str, float] | None = None

    def either(self, argument: str, default: bool) -> bool:
        value = getattr(self, argument)
        if value is None:
            return default
        return flag(argument, value)


@dataclass(frozen=True, eq=False)
class ColumnGroup:
    """One group of columns: its headings, its cells in a row, and its unrounded values by coefficient."""

    group: Group
    cells: Callable[[EstimateRow], Sequence[str]]
    numbers: Mapping[tuple[str, str], Floats]


def checked_digits(digits: int | None) -> int | None:
    if digits is None:
        return None
    return int(number("digits", whole("digits", digits), 0, _MOST_DIGITS))


def checked_caption(caption: str | None, default: str) -> str:
    if caption is None:
        return one_line(default)
    if not isinstance(caption, str):
        raise MamiError(f"caption must be text, not {caption!r}.")
    return one_line(caption)


def estimates_table(fitted: FittedAnalysis, options: TableOptions) -> Content:
    names = names_of(fitted, options.labels, options.per)
    ratio = options.either("report_exp", fitted.setup.report_exp)
    p_values = options.either("p_values", options.either("unadjusted", False))
    caption = checked_caption(options.caption, _caption(fitted, ratio))
    chosen = _models(fitted, options)
    if p_values and not {UNADJUSTED, FULL} & set(chosen):
        raise MamiError("p_values needs the unadjusted or the full model: after selection they would mislead.")
    models = [paper_estimates(fitted, name, names) for name in chosen]
    maker = RowMaker(fitted=fitted, names=names, models=models, ratio=ratio, digits=checked_digits(options.digits))
    rows = maker.rows(constants=options.either("intercept", not ratio or not names.terms))
    if not rows:
        raise MamiError(f"The table would hold no coefficient, as the model has no terms. {NO_TERMS_ADVICE}")

    columns = []
    remarks = []
    if options.either("counts", False):
        columns.append(_count_columns(fitted))
        remarks.append(_counts_remark(fitted))
    if p_values:
        remarks.append("P-values are from two-sided Wald tests.")
    for place, model in enumerate(models):
        by_term = None
        if p_values:
            by_term, test_notes = _term_p_values(fitted, names, model.name)
            remarks += test_notes
        columns.append(model_columns(maker, place, wording.estimator_title(fitted.setup, model.name), by_term))
    if frames.importance(fitted) is not None:
        columns.append(_importance_column(fitted))
    notes = [
        footnotes.sample_note(fitted, names),
        " ".join([footnotes.columns_note(fitted, models), *remarks]),
        footnotes.intervals_note(fitted, names, models, ratio),
        *footnotes.analysis_notes(fitted, bootstrap=any(model.bootstrap for model in models)),
    ]
    return content_of(maker, rows, columns, caption, notes)


def content_of(
    maker: RowMaker, rows: list[EstimateRow], columns: list[ColumnGroup], caption: str, notes: list[str]
) -> Content:
    """Put rows and columns together as a table, and follow the `notes` with those that explain its cells."""
    fitted = maker.fitted
    groups = [one.group for one in columns]
    blank = ("",) * sum(len(group.columns) for group in groups)
    table_rows = []
    outcome_number = None
    for row in rows:
        if any(maker.names.blocks) and row.outcome_number != outcome_number:
            table_rows.append(Row(cells=blank, outcome=row.outcome))
            outcome_number = row.outcome_number
        cells = tuple(cell for one in columns for cell in one.cells(row))
        table_rows.append(Row(cells=cells, outcome=row.outcome, variable=row.variable, level=row.level))
    notes = [*notes, footnotes.separation_note(fitted, maker.names, maker.models, maker.ratio)]
    if maker.ratio and any(row.column is not None and fitted.thresholds[row.column] for row in rows):
        notes.append("Thresholds are on the link scale, and are no ratios.")
    if fitted.coding.layout.periods:
        notes.append(
            "Each period (after, until] of follow-up has its own estimate. The importance of the later periods, if "
            "given, is that of a change from the first."
        )
    notes.append(footnotes.key_note(fitted, maker.models, maker.ratio, (text for row in rows for text in row.texts)))
    numbers = {heading: values for one in columns for heading, values in one.numbers.items()}
    return Content(
        caption=caption,
        groups=groups,
        rows=table_rows,
        footnotes=[one_line(note) for note in notes if note],
        numbers=pd.DataFrame(numbers, frames.coefficient_index(fitted)),
    )


def _caption(fitted: FittedAnalysis, ratio: bool) -> str:
    caption = f"{wording.capitalised(wording.scale_plural(fitted, ratio))} from {fitted.words.regression}"
    if fitted.setup.M > 1:
        caption += " after multiple imputation"
    return caption


def _models(fitted: FittedAnalysis, options: TableOptions) -> list[str]:
    chosen = []
    if options.either("unadjusted", False):
        chosen.append(UNADJUSTED)
    for name, argument in _ARGUMENTS.items():
        exists = name in fitted.reported
        if not options.either(argument, exists):
            continue
        if not exists:
            why = f"method={fitted.setup.method!r}"
            if name == FULL:
                why = "it has too many coefficients to be fitted"
            raise MamiError(f"{argument}=True: this result has no {argument} model ({why}). Remove it.")
        chosen.append(name)
    if not chosen:
        raise MamiError("The table would hold no estimates. Set unadjusted, full, selected or averaged to True.")
    return chosen


def _term_p_values(fitted: FittedAnalysis, names: Names, model: str) -> tuple[dict[str, float], list[str]]:
    """Of the terms that have no one coefficient, by label, with notes. Only the full model of one outcome has them."""
    labels = [term.label for term in names.terms if term.curve or len(term.columns) > 1 or _is_later(fitted, term)]
    if model != FULL or not labels or fitted.coding.layout.outcome_count > 1:
        return {}, []
    tests, notes = tests_of(fitted)
    remark = f"Beside a factor or a spline stands {footnotes.term_test_words(fitted)}."
    if fitted.coding.layout.periods:
        remark += " Beside the heading of later periods stands the test that their effects equal the first period's."
    return dict(tests.loc[labels, "p"]), [remark, *notes]


def _is_later(fitted: FittedAnalysis, term: NamedTerm) -> bool:
    periods = fitted.coding.layout.periods
    return bool(periods) and periods[term.columns[0]][0] > -np.inf


def model_columns(
    maker: RowMaker, place: int, title: str, term_p_values: Mapping[str, float] | None = None
) -> ColumnGroup:
    """The columns of one of the maker's models: its estimates and, given `term_p_values`, even none, its p-values."""
    fitted = maker.fitted
    model = maker.models[place]
    heading = _estimate_heading(fitted, model, maker.ratio)
    values = model.link
    if maker.ratio:
        values = frames.exponentiated(fitted, values)
    numbers = {(title, part): column for part, column in zip(frames.INTERVAL, values.T, strict=True)}
    p_value = model.p_value
    if term_p_values is None or p_value is None:
        return ColumnGroup(Group(title, (heading,)), lambda row: [row.texts[place]], numbers)
    width = len(fitted.coding.layout.labels)

    def cells(row: EstimateRow) -> list[str]:
        assert row.term is not None
        if row.level is None and row.term.label in term_p_values:
            return [row.texts[place], p_value_text(term_p_values[row.term.label])]
        if row.column is None:
            return [row.texts[place], ""]
        position = row.outcome_number * width + row.column
        if model.unbounded[position].any():  # a Wald test then means nothing
            return [row.texts[place], ""]
        return [row.texts[place], p_value_text(p_value[position])]

    return ColumnGroup(Group(title, (heading, "p")), cells, numbers | {(title, "p"): p_value})


def _estimate_heading(fitted: FittedAnalysis, model: DisplayedEstimates, ratio: bool) -> str:
    heading = wording.ratio_letters(fitted) if ratio else "Estimate"
    if not model.has_limits:
        return heading
    interval = "bootstrap CI" if model.bootstrap else "CI"
    return f"{heading} ({wording.level_text(fitted.setup)} {interval})"


def _importance_column(fitted: FittedAnalysis) -> ColumnGroup:
    """Importance stands beside the unit that enters or leaves: a term's first row, or else each of its columns."""
    importance = frames.importance(fitted)
    by_coefficient = frames.importance_by_coefficient(fitted)
    assert importance is not None and by_coefficient is not None
    title = "PEP" if frames.is_posterior(fitted) else "Importance"
    labels = fitted.coding.layout.labels

    def cells(row: EstimateRow) -> list[str]:
        units = []
        if row.column is not None:
            units.append(labels[row.column])
        if row.level is None and row.term is not None:
            units.append(row.term.label)
        return [next((f"{importance[unit]:.2f}" for unit in units if unit in importance.index), "")]

    return ColumnGroup(Group("", (title,)), cells, {(title, ""): by_coefficient})


def _count_columns(fitted: FittedAnalysis) -> ColumnGroup:
    counts = LevelCounts(fitted)
    everyone = counts.in_cell()
    layout = fitted.coding.layout
    headings = ("n", "Cases" if layout.model.has_matched_sets else "Events")[: len(everyone)]
    terms = fitted.coding.model.terms
    periods = own_periods(fitted.coding)
    by_column = [everyone] * layout.specification.constants
    for term, own in zip(terms, fitted.coding.cells, strict=True):
        for cell in own:
            by_column.append(counts.in_cell(term.variables, cell, periods.get(len(by_column))))
    by_coefficient = np.tile(by_column, (layout.outcome_count, 1))

    def cells(row: EstimateRow) -> list[str]:
        assert row.term is not None
        if row.column is not None:
            values = by_column[row.column]
        elif row.level is not None:
            column = row.term.columns[0]
            values = counts.in_cell(terms[layout.term_of[column]].variables, (0,), periods.get(column))
        elif row.term.curve:
            values = everyone
        else:
            return [""] * len(headings)
        return [f"{value:,.0f}" for value in values]

    numbers = {(heading, ""): values for heading, values in zip(headings, by_coefficient.T, strict=True)}
    return ColumnGroup(Group("", headings), cells, numbers)


def _counts_remark(fitted: FittedAnalysis) -> str:
    sample = fitted.sample
    noun = wording.people_noun(sample)
    remark = f"Counts are of the {noun} in each level, or with the value 1 in a variable of 0 and 1, or else of all"
    if sample.has_several_rows_a_person:
        remark += "; a person whose level changes counts in each"
    if fitted.coding.layout.periods:
        remark += "; a period counts those at risk in it, and its own events"
    if fitted.coding.model.weights is not None:
        remark += "; they are unweighted"
    if fitted.setup.M > 1:
        remark += "; they are means over the imputations"
    return f"{remark}."

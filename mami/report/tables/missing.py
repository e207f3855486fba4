"""The tables on missing data that STROBE and Sterne et al. (2009) ask for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from mami.answers import missing
from mami.answers.description import People, Summary, characteristics, levels_of, people_of, rows_of
from mami.answers.missing import IncompleteData
from mami.answers.predictor import value_label
from mami.answers.recovery import recovery
from mami.arrays import Flags
from mami.bootstrap.origin import Origin
from mami.checks import choice
from mami.design.sample import Sample
from mami.errors import MamiError, warn
from mami.report.tables import footnotes
from mami.report.tables.cells import NOT_ESTIMABLE, EstimateRow, RowMaker, paper_estimates, with_own_periods
from mami.report.tables.content import Content, Group, Row
from mami.report.tables.estimates import ColumnGroup, checked_caption, content_of, model_columns
from mami.report.text import wording
from mami.report.text.naming import Names, names_of, one_line
from mami.report.text.rounding import count_text, rounded, significant
from mami.results import frames
from mami.results.fitted import FULL, FittedAnalysis

MissingKind = Literal["counts", "characteristics", "values", "estimates", "monte_carlo", "recovery"]
QUARTILE_NAMES = ("median", "lower quartile", "upper quartile")
MONTE_CARLO_SOURCE = "white2011"
INFERRED = (
    "The data before imputation were not given, so a value counts as missing where the imputations differ. "
    "That misses any value on which they all agree."
)


def missing_table(
    fitted: FittedAnalysis,
    kind: str,
    *,
    labels: Mapping[str, str] | None = None,
    per: Mapping[str, float] | None = None,
    report_exp: bool = False,
    caption: str | None = None,
    origin: Origin | None = None,
) -> Content:
    """One of the tables on missing data. Only "recovery" imputes anew, and needs the `origin` of the imputations."""
    choice("kind", kind, get_args(MissingKind))
    cells = missing.missing_cells(fitted)
    if cells is None or cells.complete.all():
        raise MamiError(
            "No value of the model's columns is known to be missing. If these data were imputed elsewhere, analyse "
            "all the imputations, or what amelia(), mice() or read() gave."
        )
    if ("values" if kind == "recovery" else kind) not in kinds_available(fitted):
        needs = "several imputations" if kind == "monte_carlo" else "imputed data"
        if not fitted.coding.model.terms and kind not in ("values", "recovery"):
            needs += " and a model with terms"
        raise MamiError(f"kind={kind!r} needs {needs}. Use kind='counts' or 'characteristics', or run with imputer=.")
    names = names_of(fitted, labels, per)
    table = _recovery(fitted, origin, names) if kind == "recovery" else _TABLES[kind](fitted, cells, names, report_exp)
    notes = [*table.footnotes, *([] if cells.exact else [INFERRED])]
    return replace(table, caption=checked_caption(caption, table.caption), footnotes=list(map(one_line, notes)))


def kinds_available(fitted: FittedAnalysis) -> list[str]:
    """Those that this analysis has without imputing anew."""
    cells = missing.missing_cells(fitted)
    if cells is None or cells.complete.all():
        return []
    if fitted.setup.missing_data == "CC":
        return ["counts", "characteristics"]
    if not fitted.coding.model.terms:
        return ["counts", "characteristics", "values"]
    return [kind for kind in _TABLES if kind != "monte_carlo" or fitted.setup.M > 1]


def _people(fitted: FittedAnalysis, cells: IncompleteData) -> tuple[Sample, People, str]:
    """The people with their missing values, and a note on how many are complete."""
    sample = Sample(fitted.coding.model, cells.table)
    people = people_of(sample, [cells.table])
    complete = people.count(people.complete)
    total = people.frequencies.sum()
    note = [
        f"Complete cases: {complete:,.0f} of {total:,.0f} {wording.people_noun(sample)} ({complete / total:.1%}) have "
        "no missing value in the model's variables.",
        *wording.exclusions(fitted.setup),
    ]
    if sample.has_several_rows_a_person:
        note.append("A person counts as missing a value that is missing in any period of follow-up.")
    return sample, people, " ".join(note)


def _counts(fitted: FittedAnalysis, cells: IncompleteData, names: Names, ratio: bool) -> Content:
    _, people, note = _people(fitted, cells)
    total = people.frequencies.sum()
    counts = {name: round(people.count(flags)) for name, flags in people.missing.items()}
    listed = [(names.column(name), count) for name, count in counts.items()]
    listed.append(("Any of these", round(people.count(~people.complete))))
    numbers = pd.DataFrame({"Missing": counts})
    return Content(
        caption="Missing values by variable",
        groups=[Group("", ("Observed, n", "Missing, n (%)"))],
        rows=[Row(variable=name, cells=(count_text(total - n), count_text(n, n / total))) for name, n in listed],
        footnotes=[note],
        numbers=numbers.assign(Share=numbers["Missing"] / total),
    )


def _comparison(
    sample: Sample, people: People, names: Names, members: Mapping[str, Sequence[Flags]], titles: Sequence[str]
) -> Content:
    """Each column among two sets of `members`: a number by its median and quartiles, a category by its counts."""
    people = replace(people, weights=people.frequencies)
    rows = []
    numbers = {}
    for name, both in members.items():
        levels = levels_of(people, name, sample.model.coded_columns)
        summaries = [people.summary(name, own, levels, imputed=True) for own in both]
        numbers[name, "n"] = [one.n for one in summaries]
        variable = names.column(name)
        texts = ["", ""]
        if not levels:
            texts = quartile_texts(summaries)
            for place, statistic in enumerate(QUARTILE_NAMES):
                numbers[name, statistic] = [one.quartiles[place] for one in summaries]
        cells = [(count_text(one.n), text) for one, text in zip(summaries, texts, strict=True)]
        rows.append(Row(variable=variable, cells=(*cells[0], *cells[1])))
        for place, value in enumerate(levels):
            level = value_label(people.tables[0][name], value)
            numbers[name, level] = [one.counts[place] for one in summaries]
            texts = [count_text(one.counts[place], one.shares[place]) for one in summaries]
            rows.append(Row(variable=variable, level=names.level(name, level), cells=("", texts[0], "", texts[1])))
    notes = []
    by_group = [names.column(name) for name in members if people.is_by_group(name)]
    if by_group:
        notes.append(f"Counted once for each {sample.model.group}: {wording.and_joined(by_group)}.")
    if sample.model.sampling:
        notes.append("These figures are of the sample, without its weights.")
    return Content(
        caption="",
        groups=[Group(title, ("n", "Median (quartiles) or n (%)")) for title in titles],
        rows=rows,
        footnotes=notes,
        numbers=pd.DataFrame(numbers, list(titles)).T,
    )


def quartile_texts(summaries: Sequence[Summary]) -> list[str]:
    """'62.0 (55.5, 69.0)' for each, with the same decimals."""
    rounded = np.reshape(significant([value for one in summaries for value in one.quartiles]), (-1, 3))
    return ["{} ({}, {})".format(*three) if one.n else "" for three, one in zip(rounded, summaries, strict=True)]


def _characteristics(fitted: FittedAnalysis, cells: IncompleteData, names: Names, ratio: bool) -> Content:
    sample, people, note = _people(fitted, cells)
    both = (people.complete, ~people.complete)
    titles = ("Complete rows", "Incomplete rows")
    table = _comparison(sample, people, names, dict.fromkeys(characteristics(sample, people), both), titles)
    if sample.model.survey_strata is not None:  # they are not printed, but the numbers have always held them
        members = dict.fromkeys(characteristics(sample, people, survey_strata=True), both)
        table = replace(table, numbers=_comparison(sample, people, names, members, titles).numbers)
    note += " Observed values only: n counts those in whom the variable was observed, and percentages are of those."
    return replace(table, caption="Characteristics of complete and incomplete rows", footnotes=[note, *table.footnotes])


def _values(fitted: FittedAnalysis, cells: IncompleteData, names: Names, ratio: bool) -> Content:
    sample = Sample(fitted.coding.model, cells.table)
    rows = rows_of(sample, fitted.tables)
    members = {name: (~flags, flags) for name, flags in rows.missing.items() if flags.any()}
    table = _comparison(sample, rows, names, members, ("Observed", "Imputed"))
    note = "Values that are missing at random may well differ from those observed."
    if fitted.setup.M > 1:
        note = f"Imputed values are pooled over the {fitted.setup.M} imputations; their counts are means. {note}"
    return replace(table, caption="Observed and imputed values", footnotes=[note, *table.footnotes])


def _estimates(fitted: FittedAnalysis, cells: IncompleteData, names: Names, ratio: bool) -> Content:
    complete = missing.complete_case_analysis(fitted, cells)
    compared = [name for name in dict.fromkeys([FULL, fitted.main_name]) if name in complete.estimators]
    compared = [name for name in compared if name in fitted.estimators]
    if not compared:
        raise MamiError(f"The {complete.setup.n:,} complete cases are too few for the full model.")
    models = []
    for name in compared:
        models.append(missing.complete_case_estimates(fitted, with_own_periods(complete), name).times(names.steps))
        models.append(paper_estimates(fitted, name, names, bootstrap=False))
    maker = RowMaker(fitted=fitted, names=names, models=models, ratio=ratio)
    columns = [_pair_of_columns(maker, place) for place in range(0, len(models), 2)]
    sizes = f"Complete cases: {'; '.join(wording.sample_sizes(complete))}."
    meanings = [footnotes.model_note(fitted, name) for name in compared]
    notes = [
        f"{sizes} Imputed: {footnotes.sample_note(fitted)}",
        " ".join([*meanings, "All confidence intervals here rest on standard errors."]),
        *(f"Complete cases: {note}" for note in complete.notes),
        *footnotes.analysis_notes(fitted, bootstrap=False),
    ]
    caption = "Estimates from the complete cases and after imputation"
    return content_of(maker, maker.rows(constants=not ratio), columns, caption, notes)


def _pair_of_columns(maker: RowMaker, place: int) -> ColumnGroup:
    """One model under one title: from the complete cases, at `place` among the maker's, and then imputed."""
    title = wording.estimator_title(maker.fitted.setup, maker.models[place].name)
    complete = model_columns(maker, place, f"{title}: complete cases")
    imputed = model_columns(maker, place + 1, f"{title}: imputed")
    group = Group(f"{title}, {imputed.group.columns[0]}", ("Complete cases", "Imputed"))
    return ColumnGroup(group, lambda row: row.texts[place : place + 2], {**complete.numbers, **imputed.numbers})


def _monte_carlo(fitted: FittedAnalysis, cells: IncompleteData, names: Names, ratio: bool) -> Content:
    name = fitted.main_name
    model = paper_estimates(fitted, name, names, bootstrap=False)
    errors = missing.monte_carlo_errors(with_own_periods(fitted), name)
    scale = np.abs(np.tile(names.steps, fitted.coding.layout.outcome_count))
    numbers = {
        "Estimate": model.link[:, 0],
        "Monte Carlo error": errors.error * scale,
        "Share of SE": errors.share,
        "FMI": errors.fmi,
        "m needed": errors.imputations_needed,
    }
    width = len(fitted.coding.layout.labels)

    def row_cells(row: EstimateRow) -> list[str]:
        assert row.term is not None
        columns = row.term.columns if row.term.curve else [row.column]
        if columns[0] is None:
            return [row.texts[0], "", "", "", ""]
        positions = row.outcome_number * width + np.array(columns)
        worst = positions[np.argmax(errors.imputations_needed[positions])]
        if model.absent[worst] or model.unbounded[worst].any() or np.isnan(model.link[worst, 0]):
            return [row.texts[0], "", "", "", ""]
        texts = [row.texts[0], ""]
        if not row.term.curve:
            texts = [*significant([model.link[worst, 0]]), *significant([numbers["Monte Carlo error"][worst]], 2)]
        if np.isnan(errors.share[worst]):
            return [*texts, "", "", ""]
        needed = f"{errors.imputations_needed[worst]:.0f}"
        return [*texts, f"{errors.share[worst]:.0%}", f"{errors.fmi[worst]:.2f}", needed]

    without_intervals = replace(model, link=model.link * [1.0, np.nan, np.nan])
    maker = RowMaker(fitted=fitted, names=names, models=[without_intervals], ratio=False)
    title = wording.estimator_title(fitted.setup, name)
    columns = [ColumnGroup(Group("", tuple(numbers)), row_cells, {(title, part): one for part, one in numbers.items()})]
    note = (
        f"{title}, as {wording.scale_plural(fitted, ratio=False)}. The Monte Carlo error is the standard deviation "
        f"of an estimate over new sets of M = {fitted.setup.M} imputations. SE, standard error; FMI, fraction of "
        "missing information. With m = 100 FMI imputations the error is at most about a tenth of the SE (White, "
        "Royston and Wood 2011)."
    )
    caption = "Monte Carlo error from the finite number of imputations"
    return content_of(maker, maker.rows(constants=False), columns, caption, [note, _advice(fitted, errors)])


def _advice(fitted: FittedAnalysis, errors: missing.MonteCarloErrors) -> str:
    needed = errors.imputations_needed[fitted.coding.layout.coefficient_terms >= 0]
    if np.isnan(needed).all():
        return ""
    most = int(np.nanmax(needed))
    if most <= fitted.setup.M:
        return f"The {fitted.setup.M} imputations are enough for every coefficient."
    return f"About m = {most} would do for every coefficient; an FMI from few imputations is itself rough."


def _recovery(fitted: FittedAnalysis, origin: Origin | None, names: Names) -> Content:
    found = recovery(fitted, origin)
    for note in found.notes:
        warn(note)
    steps = np.resize(names.steps, len(found.shift))
    with np.errstate(divide="ignore", invalid="ignore"):
        numbers = pd.DataFrame(
            {
                "Complete cases": found.before * steps,
                "Hidden and imputed": found.after * steps,
                "Shift": found.shift * steps,
                "Monte Carlo error": found.monte_carlo_error * np.abs(steps),
                "Shift in SE": found.shift * np.sign(steps) / found.error,
                "Flagged": found.flagged,
            },
            frames.coefficient_index(fitted),
        )
    keys = [(block, label) for block in names.blocks for label in fitted.coding.layout.labels]
    rows = []
    for (block, label), (*sizes, in_errors, flagged) in zip(keys, numbers.itertuples(index=False), strict=True):
        cells = [NOT_ESTIMABLE, "", "", "", "", ""]
        if np.isfinite(in_errors):
            cells = [*significant(sizes), rounded(in_errors, 2), "yes" if flagged else ""]
        rows.append(Row(variable=": ".join(filter(None, (block, names.flat[label]))), cells=tuple(cells)))
    method = (
        f"In each of {found.rounds} rounds, values of the {found.complete_cases:,} complete cases were hidden as they "
        "are missing in the data, and imputed as in the analysis. Shown are the means of the full model's "
        f"{wording.scale_plural(fitted, ratio=False)} before and after."
    )
    if found.reweighted:
        method += " The outcome predicts who is incomplete, so the complete cases were resampled to resemble everyone."
    key = (
        "SE, standard error of the analysis. A slope is flagged if its shift is large beside both that and its Monte "
        "Carlo error. The check finds a wrong imputation model, but cannot show that values are missing at random."
    )
    caption = "Recovery of the complete cases' estimates after hiding and imputing values"
    groups = [Group("", tuple(numbers))]
    return Content(caption=caption, groups=groups, rows=rows, footnotes=[method, *found.notes, key], numbers=numbers)


_TABLES = {
    "counts": _counts,
    "characteristics": _characteristics,
    "values": _values,
    "estimates": _estimates,
    "monte_carlo": _monte_carlo,
}

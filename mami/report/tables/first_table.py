"""A paper's first table, in words: mean (SD), median (quartiles) or n (%), and the number missing."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from mami.answers.description import Summary
from mami.answers.first_table import Characteristic, DescribeOptions, FirstTable, of_analysis
from mami.bootstrap.origin import Origin
from mami.errors import MamiError, suggestion
from mami.report.tables.content import Content, Group, Row
from mami.report.tables.estimates import checked_caption, checked_digits
from mami.report.tables.missing import INFERRED, QUARTILE_NAMES
from mami.report.text import wording
from mami.report.text.naming import checked_labels, column_label, level_name, names_of, one_line
from mami.report.text.rounding import count_text, rounded
from mami.results.fitted import FittedAnalysis

_OVERALL = "Overall"
_DIFFERENCE = "SMD"
_MOST_DECIMALS = 8
_WHOLE_SD = 100  # from here a mean has no decimals


def analysed_table(
    fitted: FittedAnalysis,
    options: DescribeOptions,
    labels: Mapping[str, str] | None = None,
    digits: int | None = None,
    caption: str | None = None,
    origin: Origin | None = None,
) -> Content:
    """The first table of the people in an analysis. `labels` may be those of its table of estimates."""
    table = of_analysis(fitted, options, origin)
    own = _label_keys(table)
    labels = checked_labels(labels)
    names_of(fitted, {key: text for key, text in labels.items() if key not in own})  # refuses what neither table has
    who = f"{'; '.join(wording.sample_sizes(fitted))}."
    if fitted.sample.has_several_rows_a_person:
        who += " Each person is described at the start of follow-up."
    used = {key: labels[given] for key in own for given in (f"I({key})", key) if given in labels}
    return first_table(table, used, digits, caption, who)


def first_table(
    table: FirstTable, labels: Mapping[str, str] | None, digits: int | None, caption: str | None, who: str = ""
) -> Content:
    """Lay the numbers of a first table out for a paper.

    `who` is a first footnote on the sample. `labels` renames columns, and levels as `factor(sex)1`.
    """
    labels = checked_labels(labels)
    known = _label_keys(table)
    for key in labels:
        if key not in known:
            raise MamiError(f"labels: the table has no {key!r}. {suggestion(key, known)}")
    digits = checked_digits(digits)
    by = table.by or ""
    titles = [_OVERALL, *(level_name(labels, by, group) for group in table.groups)]
    headings = [f"{title} (n = {count_text(size)})" for title, size in zip(titles, table.sizes, strict=True)]
    groups = [Group("", (headings[0],))]
    if table.by is not None:
        groups.append(Group(column_label(labels, by), tuple(headings[1:])))
    compared = len(table.groups) > 1
    if compared:
        groups.append(Group("", (_DIFFERENCE,)))
    lines = [line for one in table.characteristics for line in _lines(one, labels, digits)]
    if table.events is not None:
        lines.append(("Events, n", None, [count_text(count) for count in table.events], math.nan))
    rows = []
    for variable, level, cells, difference in lines:
        if compared:
            cells = [*cells, "" if math.isnan(difference) else rounded(difference, 2)]
        rows.append(Row(variable=variable, level=level, cells=tuple(cells)))
    default = "Characteristics of the sample" + (f", by {column_label(labels, by)}" if by else "")
    return Content(
        caption=checked_caption(caption, default),
        groups=groups,
        rows=rows,
        footnotes=[one_line(note) for note in _footnotes(table, labels, who) if note],
        numbers=_numbers(table),
        stub="Characteristic",
        sources=["austin2009"] if compared else [],
    )


def _label_keys(table: FirstTable) -> list[str]:
    levels = {one.name: one.levels for one in table.characteristics} | {table.by or "": table.groups}
    factors = [f"factor({name}){level}" for name, own in levels.items() for level in ("", *own)]
    return [*levels, *table.skipped, *factors]


def _lines(
    one: Characteristic, labels: Mapping[str, str], digits: int | None
) -> Iterator[tuple[str, str | None, list[str], float]]:
    """The variable, the level, the cells and the standardised difference of each row."""
    variable = f"{column_label(labels, one.name)}, {_statistic(one)}"
    if one.levels:
        yield variable, None, [""] * len(one.summaries), one.difference
    else:
        decimals = _decimals(one) if digits is None else digits
        yield variable, None, [_measurement(own, one.by_median, decimals) for own in one.summaries], one.difference
    for place, level in enumerate(one.levels):
        cells = [count_text(own.counts[place], own.shares[place]) for own in one.summaries]
        yield variable, level_name(labels, one.name, level), cells, math.nan
    if one.summaries[0].missing:
        word = "Imputed, n" if one.is_imputed else "Missing, n"
        yield variable, word, [count_text(own.missing) for own in one.summaries], math.nan


def _statistic(one: Characteristic) -> str:
    if one.levels:
        return "n (%)"
    return "median (quartiles)" if one.by_median else "mean (SD)"


def _decimals(one: Characteristic) -> int:
    """Enough for two digits of the spread; none for quartiles that are whole numbers."""
    overall = one.summaries[0]
    spread = math.sqrt(overall.variance)
    if one.by_median:
        if not any(value % 1 > 0 for own in one.summaries for value in own.quartiles):
            return 0
        spread = overall.quartiles[2] - overall.quartiles[1] or spread
    if not 0 < spread < _WHOLE_SD:
        return 0
    return min(max(1 - math.floor(math.log10(spread)), 1), _MOST_DECIMALS)


def _measurement(summary: Summary, by_median: bool, decimals: int) -> str:
    if not summary.n:
        return ""
    if by_median:
        return "{} ({}, {})".format(*(rounded(value, decimals) for value in summary.quartiles))
    if math.isnan(summary.variance):
        return rounded(summary.mean, decimals)
    return f"{rounded(summary.mean, decimals)} ({rounded(math.sqrt(summary.variance), decimals)})"


def _footnotes(table: FirstTable, labels: Mapping[str, str], who: str) -> Iterator[str]:
    design = table.design
    yield " ".join([who, *wording.exclusions(design)]).strip()
    if table.imputations > 1:
        yield f"Imputed values are included, pooled over the {table.imputations} imputations; counts are means."
    elif table.imputations:
        yield "Imputed values are included."
    if any(one.summaries[0].missing and not one.is_imputed for one in table.characteristics):
        yield "Where values are missing, figures and percentages are of those in whom the characteristic was observed."
    if table.missing_is_inferred:
        yield INFERRED
    by = column_label(labels, table.by or "")
    if table.by_is_imputed:
        yield f"The groups of {by} are taken as they are in each imputation, so their counts are means."
    ungrouped = round(table.sizes[0] - sum(table.sizes[1:]), 1)
    if table.groups and ungrouped:
        yield f"{_OVERALL} includes {count_text(ungrouped)} whose {by} is missing."
    by_group = [column_label(labels, one.name) for one in table.characteristics if one.by_group]
    if by_group:
        yield f"Counted once for each {design['id']}, being constant within it: {wording.and_joined(by_group)}."
    if design.get("fweights") is not None and not who:
        yield "Each row is counted by its frequency weight."
    if design.get("sweights") is not None:
        yield "Counts are unweighted; all other figures take the sampling weights."
    if table.skipped:
        yield f"Not shown, as they hold labels, dates or no values: {wording.and_joined(table.skipped)}."
    key = []
    if any(not (one.levels or one.by_median) for one in table.characteristics):
        key.append("SD, standard deviation")
    if len(table.groups) > 1:
        largest = ", the largest between any two groups" if len(table.groups) > 2 else ""
        key.append(f"{_DIFFERENCE}, absolute standardised mean difference (Austin 2009){largest}")
    if key:
        yield f"{'; '.join(key)}."


def _numbers(table: FirstTable) -> pd.DataFrame:
    """By variable and statistic, with a column for everyone, for each group, and for the standardised difference."""
    rows = {("", "n"): [*table.sizes, math.nan]}
    if table.events is not None:
        rows["", "events"] = [*table.events, math.nan]
    for one in table.characteristics:
        each = []
        for own in one.summaries:
            figures = {"n": own.n, "missing": own.missing}
            if not one.levels:
                figures |= {"mean": own.mean, "SD": math.sqrt(own.variance)}
                figures |= dict(zip(QUARTILE_NAMES, own.quartiles, strict=True))
            for level, count, share in zip(one.levels, own.counts, own.shares, strict=True):
                figures |= {f"{level}: n": count, f"{level}: share": share}
            each.append(figures)
        rows |= {(one.name, key): [*(figures[key] for figures in each), one.difference] for key in each[0]}
    columns = [_OVERALL, *(f"{table.by} = {group}" for group in table.groups), _DIFFERENCE]
    numbers = pd.DataFrame(rows, columns).T.rename_axis(["variable", "statistic"])
    return numbers if len(table.groups) > 1 else numbers.drop(columns=_DIFFERENCE)

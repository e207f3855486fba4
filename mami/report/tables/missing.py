"""The tables on missing data that STROBE and Sterne et al. (2009) ask for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from mami.answers import missing
from mami.answers.missing import IncompleteData
from mami.arrays import Floats
from mami.checks import choice
from mami.errors import MamiError
from mami.inputs.table import Column, level_label
from mami.report.tables import footnotes
from mami.report.tables.cells import EstimateRow, RowMaker
from mami.report.tables.content import Content, Group, Row
from mami.report.tables.estimates import ColumnGroup, checked_caption, content_of, model_columns
from mami.report.text import wording
from mami.report.text.naming import Names, names_of, one_line
from mami.report.text.rounding import significant
from mami.results.displayed import shown
from mami.results.fitted import FULL, FittedAnalysis

MissingKind = Literal["counts", "characteristics", "values", "estimates", "monte_carlo"]
MONTE_CARLO_SOURCE = "white2011"
_INFERRED = (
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
) -> Content:
    make, default_caption = _TABLES[choice("kind", kind, _TABLES)]
    cells = missing.missing_cells(fitted)
    if cells is None or cells.complete.all():
        raise MamiError(
            "No value of the model's columns is known to be missing. If these data were imputed elsewhere, analyse "
            "all the imputations, or what amelia(), mice() or read() gave."
        )
    if kind not in kinds_available(fitted):
        needs = "several imputations" if kind == "monte_carlo" else "imputed data"
        raise MamiError(f"kind={kind!r} needs {needs}. Use kind='counts' or 'characteristics', or run with imputer=.")
    return make(fitted, cells, names_of(fitted, labels, per), checked_caption(caption, default_caption), report_exp)


def kinds_available(fitted: FittedAnalysis) -> list[str]:
    cells = missing.missing_cells(fitted)
    if cells is None or cells.complete.all():
        return []
    if fitted.setup.missing_data == "CC":
        return ["counts", "characteristics"]
    return [kind for kind in _TABLES if kind != "monte_carlo" or fitted.setup.M > 1]


def _count_and_share(count: float, total: float) -> str:
    if not total:
        return "0"
    return f"{count:,.0f} ({100 * count / total:.1f})"


def _notes(cells: IncompleteData, *notes: str) -> list[str]:
    if not cells.exact:
        notes = (*notes, _INFERRED)
    return [one_line(note) for note in notes]


def _complete_cases(cells: IncompleteData) -> str:
    complete = cells.complete
    return (
        f"Complete cases: {complete.sum():,} of {len(complete):,} rows ({complete.mean():.1%}) have no missing value "
        "in the model's variables."
    )


def _counts(fitted: FittedAnalysis, cells: IncompleteData, names: Names, caption: str, ratio: bool) -> Content:
    total = len(cells.complete)
    counts = {name: int(np.isnan(column.values).sum()) for name, column in cells.table.items()}
    shown_counts = [(names.column(name), count) for name, count in counts.items()]
    shown_counts.append(("Any of these", int((~cells.complete).sum())))
    rows = [
        Row(variable=name, cells=(f"{total - count:,}", _count_and_share(count, total))) for name, count in shown_counts
    ]
    numbers = pd.DataFrame({"Missing": counts})
    return Content(
        caption=caption,
        groups=[Group("", ("Observed, n", "Missing, n (%)"))],
        rows=rows,
        footnotes=_notes(cells, _complete_cases(cells)),
        numbers=numbers.assign(Share=numbers["Missing"] / total),
    )


def _level_text(column: Column, value: float) -> str:
    if column.levels:
        return level_label(column.levels[int(value)])
    if column.kind == "logical":
        return level_label(bool(value))
    return level_label(value)


class _Description:
    """Rows that describe variables in two samples: a number by its median and quartiles, a category by its counts."""

    def __init__(self, fitted: FittedAnalysis, names: Names, titles: Sequence[str]) -> None:
        self.fitted = fitted
        self.names = names
        self.titles = titles
        self.rows: list[Row] = []
        self.numbers: dict[tuple[str, str], list[float]] = {}

    def add(self, name: str, column: Column, samples: Sequence[Floats], copies: Sequence[int] = (1, 1)) -> None:
        """A sample that stacks several `copies`, as the imputations do, has its counts divided by them."""
        variable = self.names.column(name)
        seen = [sample[~np.isnan(sample)] for sample in samples]
        sizes = [len(sample) / times for sample, times in zip(seen, copies, strict=True)]
        self.numbers[name, "n"] = sizes
        if not missing.is_category(self.fitted, name, column):
            self._add_number(name, variable, seen, sizes)
            return
        self.rows.append(Row(variable=variable, cells=_with_sizes(sizes, ["", ""])))
        for value in np.unique(np.concatenate(seen)):
            level = _level_text(column, value)
            counts = [float((sample == value).sum()) / times for sample, times in zip(seen, copies, strict=True)]
            texts = list(map(_count_and_share, counts, sizes))
            self.numbers[name, level] = counts
            self.rows.append(
                Row(variable=variable, level=self.names.level(name, level), cells=("", texts[0], "", texts[1]))
            )

    def _add_number(self, name: str, variable: str, seen: list[Floats], sizes: list[float]) -> None:
        quartiles = np.full((len(seen), 3), np.nan)
        for place, sample in enumerate(seen):
            if sample.size:
                quartiles[place] = np.quantile(sample, [0.5, 0.25, 0.75])
        for statistic, values in zip(("median", "lower quartile", "upper quartile"), quartiles.T, strict=True):
            self.numbers[name, statistic] = values.tolist()
        rounded = np.reshape(significant(quartiles.ravel().tolist()), quartiles.shape)
        texts = ["{} ({}, {})".format(*three) if size else "" for three, size in zip(rounded, sizes, strict=True)]
        self.rows.append(Row(variable=variable, cells=_with_sizes(sizes, texts)))

    def content(self, caption: str, notes: list[str]) -> Content:
        return Content(
            caption=caption,
            groups=[Group(title, ("n", "Median (quartiles) or n (%)")) for title in self.titles],
            rows=self.rows,
            footnotes=notes,
            numbers=pd.DataFrame(self.numbers, list(self.titles)).T,
        )


def _with_sizes(sizes: Sequence[float], texts: Sequence[str]) -> tuple[str, ...]:
    return tuple(cell for size, text in zip(sizes, texts, strict=True) for cell in (f"{size:,.0f}", text))


def _characteristics(fitted: FittedAnalysis, cells: IncompleteData, names: Names, caption: str, ratio: bool) -> Content:
    description = _Description(fitted, names, ("Complete rows", "Incomplete rows"))
    for name in missing.described_columns(fitted, cells):
        column = cells.table[name]
        description.add(name, column, [column.values[cells.complete], column.values[~cells.complete]])
    note = "Observed values only: n counts the rows in which the variable was observed, and shares are of those."
    return description.content(caption, _notes(cells, f"{_complete_cases(cells)} {note}"))


def _values(fitted: FittedAnalysis, cells: IncompleteData, names: Names, caption: str, ratio: bool) -> Content:
    description = _Description(fitted, names, ("Observed", "Imputed"))
    for name, flags in cells.incomplete.items():
        column = fitted.tables[0][name]
        imputed = np.concatenate([table[name].values[flags] for table in fitted.tables])
        description.add(name, column, [column.values[~flags], imputed], copies=(1, fitted.setup.M))
    notes = ["Values that are missing at random may well differ from those observed."]
    if fitted.setup.M > 1:
        notes.insert(0, f"Imputed values are pooled over the {fitted.setup.M} imputations; their counts are means.")
    return description.content(caption, _notes(cells, " ".join(notes)))


def _estimates(fitted: FittedAnalysis, cells: IncompleteData, names: Names, caption: str, ratio: bool) -> Content:
    complete = missing.complete_case_analysis(fitted, cells)
    compared = [name for name in dict.fromkeys([FULL, fitted.main_name]) if name in complete.estimators]
    compared = [name for name in compared if name in fitted.estimators]
    if not compared:
        raise MamiError(f"The {complete.setup.n:,} complete cases are too few for the full model.")
    models = []
    for name in compared:
        models.append(missing.complete_case_estimates(fitted, complete, name).times(names.steps))
        models.append(shown(fitted, name, bootstrap=False).times(names.steps))
    maker = RowMaker(fitted=fitted, names=names, models=models, ratio=ratio)
    columns = [_pair_of_columns(maker, place) for place in range(0, len(models), 2)]
    sizes = f"Complete cases: {'; '.join(wording.sample_sizes(complete))}."
    meanings = [footnotes.model_note(fitted, name) for name in compared]
    notes = _notes(
        cells,
        f"{sizes} Imputed: {footnotes.sample_note(fitted)}",
        " ".join([*meanings, "All confidence intervals here rest on standard errors."]),
        *(f"Complete cases: {note}" for note in complete.notes),
        *footnotes.analysis_notes(fitted, bootstrap=False),
    )
    return content_of(maker, maker.rows(constants=not ratio), columns, caption, notes)


def _pair_of_columns(maker: RowMaker, place: int) -> ColumnGroup:
    """One model under one title: from the complete cases, at `place` among the maker's, and then imputed."""
    title = wording.estimator_title(maker.fitted.setup, maker.models[place].name)
    complete = model_columns(maker, place, f"{title}: complete cases")
    imputed = model_columns(maker, place + 1, f"{title}: imputed")
    group = Group(f"{title}, {imputed.group.columns[0]}", ("Complete cases", "Imputed"))
    return ColumnGroup(group, lambda row: row.texts[place : place + 2], {**complete.numbers, **imputed.numbers})


def _monte_carlo(fitted: FittedAnalysis, cells: IncompleteData, names: Names, caption: str, ratio: bool) -> Content:
    name = fitted.main_name
    model = shown(fitted, name, bootstrap=False).times(names.steps)
    errors = missing.monte_carlo_errors(fitted, name)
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
        f"{title}, as {wording.scale_name(fitted, ratio=False)}s. The Monte Carlo error is the standard deviation "
        f"of an estimate over new sets of M = {fitted.setup.M} imputations. SE, standard error; FMI, fraction of "
        "missing information. With m = 100 FMI imputations the error is at most about a tenth of the SE (White, "
        "Royston and Wood 2011)."
    )
    return content_of(maker, maker.rows(constants=False), columns, caption, [note, monte_carlo_advice(fitted)])


def monte_carlo_advice(fitted: FittedAnalysis) -> str:
    errors = missing.monte_carlo_errors(fitted, fitted.main_name)
    needed = errors.imputations_needed[fitted.coding.layout.coefficient_terms >= 0]
    if np.isnan(needed).all():
        return ""
    most = int(np.nanmax(needed))
    if most <= fitted.setup.M:
        return f"The {fitted.setup.M} imputations are enough for every coefficient."
    return f"About m = {most} would do for every coefficient; an FMI from few imputations is itself rough."


_TABLES: dict[str, tuple[Callable[[FittedAnalysis, IncompleteData, Names, str, bool], Content], str]] = {
    "counts": (_counts, "Missing values by variable"),
    "characteristics": (_characteristics, "Characteristics of complete and incomplete rows"),
    "values": (_values, "Observed and imputed values"),
    "estimates": (_estimates, "Estimates from the complete cases and after imputation"),
    "monte_carlo": (_monte_carlo, "Monte Carlo error from the finite number of imputations"),
}

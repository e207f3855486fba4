"""What the paper's table says, cell by cell, whatever the format."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.checks import flag, number, whole
from mami.errors import MamiError
from mami.report.footnotes import footnotes
from mami.report.naming import NamedTerm, Names, names_of, one_line
from mami.report.rounding import Interval, decimals_for, interval_text, p_value_text, rounded
from mami.report.side_by_side import Shown, shown
from mami.report.wording import UNADJUSTED, capitalised, level_text, regression_name, scale_name
from mami.results import frames
from mami.results.evidence import AVERAGING, FULL, SELECTION, Evidence

DASH, NOT_ESTIMABLE, REFERENCE = "\N{EN DASH}", "NE", "Reference"
_RATIO_LETTERS = {"gaussian": "exp(b)", "binomial": "OR", "poisson": "RR", "cox": "HR"}


@dataclass(frozen=True)
class Wishes:
    """The arguments of `Result.table()`, unchecked."""

    unadjusted: bool
    full: bool | None
    selected: bool | None
    averaged: bool | None
    p_values: bool | None
    intercept: bool | None
    report_exp: bool | None
    digits: int | None
    labels: Mapping[str, str] | None
    caption: str | None

    def either(self, argument: str, default: bool) -> bool:
        value = getattr(self, argument)
        return default if value is None else flag(argument, value)


@dataclass(frozen=True)
class Group:
    """A title over one or two columns."""

    title: str
    columns: tuple[str, ...]


@dataclass(frozen=True)
class Row:
    """A variable, one of its levels, or with neither the heading of an outcome."""

    cells: tuple[str, ...]
    outcome: str
    variable: str | None = None
    level: str | None = None

    @property
    def label(self) -> str:
        return next(text for text in (self.level, self.variable, self.outcome) if text is not None)

    @property
    def indented(self) -> bool:
        return self.level is not None

    @property
    def bold(self) -> bool:
        return self.variable is None


@dataclass(frozen=True, eq=False)
class Content:
    """All text is plain and on one line; each format escapes it. `numbers` holds the unrounded values."""

    caption: str
    groups: list[Group]
    rows: list[Row]
    footnotes: list[str]
    numbers: pd.DataFrame

    @property
    def headings(self) -> list[str]:
        """For formats with one row of headings."""
        return [", ".join(filter(None, (group.title, column))) for group in self.groups for column in group.columns]

    @property
    def widths(self) -> list[int]:
        """The most characters in each column's cells, the labels first."""
        lines = [("    " * row.indented + row.label, *row.cells) for row in self.rows]
        return [max(map(len, column)) for column in zip(*lines, strict=True)]


def content_of(evidence: Evidence, wishes: Wishes) -> Content:
    setup, names = evidence.setup, names_of(evidence, wishes.labels)
    ratio, unadjusted = wishes.either("report_exp", setup.report_exp), wishes.either("unadjusted", False)
    intercept, p_values = wishes.either("intercept", not ratio), wishes.either("p_values", unadjusted)
    digits = None if wishes.digits is None else int(number("digits", whole("digits", wishes.digits), 0, 12))
    if not isinstance(wishes.caption, str | None):
        raise MamiError(f"caption must be text, not {wishes.caption!r}.")
    chosen = [UNADJUSTED] * unadjusted + _estimators(evidence, wishes)
    if not chosen:
        raise MamiError("The table would hold no estimates. Set unadjusted, full, selected or averaged to True.")
    if p_values and not {UNADJUSTED, FULL} & set(chosen):
        raise MamiError("p_values needs the unadjusted or the full model: after selection they would mislead.")
    cells = _Cells(evidence, [shown(evidence, name, ratio) for name in chosen], ratio, p_values, digits)
    rows = list(cells.rows(names, intercept))
    notes = footnotes(evidence, names, cells.models, ratio, p_values)
    notes += _key(evidence, ratio, cells.models, [cell for row in rows for cell in row.cells])
    caption = f"{capitalised(scale_name(setup, ratio))}s from {regression_name(setup)}"
    caption += " after multiple imputation" * (setup.M > 1)
    caption = caption if wishes.caption is None else wishes.caption
    return Content(one_line(caption), cells.groups(), rows, [one_line(note) for note in notes], cells.numbers())


def _estimators(evidence: Evidence, wishes: Wishes) -> list[str]:
    setup, chosen = evidence.setup, []
    for argument, name in (("full", FULL), ("selected", SELECTION), ("averaged", AVERAGING)):
        exists = name in evidence.estimators
        if wishes.either(argument, exists and not (name == AVERAGING and setup.method == "MA.criterion")):
            if not exists:
                why = "it has too many coefficients to be fitted" if name == FULL else f"method={setup.method!r}"
                raise MamiError(f"{argument}=True: this result has no {argument} model ({why}). Remove it.")
            chosen.append(name)
    return chosen


class _Cells:
    def __init__(
        self, evidence: Evidence, models: list[Shown], ratio: bool, p_values: bool, digits: int | None
    ) -> None:
        self.evidence, self.models, self.ratio, self.digits = evidence, models, ratio, digits
        self.p_values = {model.name: model.p_value for model in models if p_values and model.p_value is not None}
        self.importance = frames.importance(evidence)
        self.importance_title = "PEP" if frames.is_posterior(evidence) else "Importance"

    def groups(self) -> list[Group]:
        setup, groups = self.evidence.setup, []
        for model in self.models:
            heading = _RATIO_LETTERS[setup.model] if self.ratio else "Estimate"
            heading += f" ({level_text(setup)} {'bootstrap ' * model.bootstrap}CI)" * model.has_limits
            groups.append(Group(model.title, (heading, "p") if model.name in self.p_values else (heading,)))
        return groups + [Group("", (self.importance_title,))] * (self.importance is not None)

    def rows(self, names: Names, intercept: bool) -> Iterator[Row]:
        layout = self.evidence.coding.layout
        several, blank = layout.outcome_count > 1, ("",) * sum(len(group.columns) for group in self.groups())
        for position, outcome in enumerate(names.outcomes if several else [""]):
            if several:
                yield Row(blank, outcome)
            for term in names.terms:
                if intercept or layout.term_of[term.columns[0]] >= 0:
                    yield from self._term_rows(term, outcome, position * len(layout.labels))

    def _term_rows(self, term: NamedTerm, outcome: str, start: int) -> Iterator[Row]:
        """Importance stands beside the unit that enters or leaves: a factor's heading, or else each of its columns."""
        labels = [self.evidence.coding.layout.labels[column] for column in term.columns]
        if not term.levels:
            cells = self._estimates(start + term.columns[0])
            yield Row((*cells, *self._importance(labels[0], term.label)), outcome, term.name)
            return
        yield Row((*self._repeated(""), *self._importance(term.label)), outcome, term.name)
        if term.reference is not None:
            yield Row((*self._repeated(REFERENCE), *self._importance()), outcome, term.name, term.reference)
        for column, label, level in zip(term.columns, labels, term.levels, strict=True):
            yield Row((*self._estimates(start + column), *self._importance(label)), outcome, term.name, level)

    def _importance(self, *units: str) -> list[str]:
        if self.importance is None:
            return []
        return [next((f"{self.importance[unit]:.2f}" for unit in units if unit in self.importance.index), "")]

    def _repeated(self, text: str) -> Iterator[str]:
        for model in self.models:
            yield from (text, "") if model.name in self.p_values else (text,)

    def _estimates(self, position: int) -> Iterator[str]:
        intervals = [Interval(*model.values[position].tolist()) for model in self.models]
        present = [one for one, model in zip(intervals, self.models, strict=True) if not model.absent[position]]
        decimals = decimals_for(present, self.ratio, self.digits)
        is_intercept = self.evidence.coding.layout.coefficient_terms[position] < 0
        for model, interval in zip(self.models, intervals, strict=True):
            if math.isnan(interval.estimate):
                yield "" if is_intercept else NOT_ESTIMABLE
            elif model.absent[position]:
                # Resamples may select what the data themselves never did.
                own = decimals_for([interval], self.ratio, decimals)
                limits = ", ".join(rounded(limit, own, self.ratio) for limit in interval[1:])
                yield f"{DASH} ({limits})" if interval.lower < interval.upper else DASH
            else:
                yield interval_text(interval, decimals, self.ratio)
            if model.name in self.p_values:
                p = self.p_values[model.name][position]
                yield "" if np.isnan(p) else p_value_text(p)

    def numbers(self) -> pd.DataFrame:
        columns: dict[tuple[str, str], Floats] = {}
        for model in self.models:
            parts = dict(zip(("Estimate", "Lower CI", "Upper CI"), model.values.T, strict=True))
            parts |= {"p": self.p_values[model.name]} if model.name in self.p_values else {}
            columns |= {(model.title, part): values for part, values in parts.items()}
        if (importance := frames.importance_by_coefficient(self.evidence)) is not None:
            columns[self.importance_title, ""] = importance
        return pd.DataFrame(columns, frames.coefficient_index(self.evidence))


def _key(evidence: Evidence, ratio: bool, models: list[Shown], cells: list[str]) -> list[str]:
    """The abbreviations and signs that occur."""
    setup = evidence.setup
    meanings = {
        "CI, confidence interval": any(model.has_limits for model in models),
        f"{_RATIO_LETTERS[setup.model]}, {scale_name(setup, True)}": ratio,
        f"{NOT_ESTIMABLE}, not estimable": NOT_ESTIMABLE in cells,
        f"a dash, not selected{' in any imputation' * (setup.M > 1)}": any(cell.startswith(DASH) for cell in cells),
    }
    used = "; ".join(meaning for meaning, occurs in meanings.items() if occurs)
    return [capitalised(used) + "."] if used else []

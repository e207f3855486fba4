"""How any frame of answers, such as tests or effects, reads in a paper."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mami.errors import MamiError, suggestion
from mami.report.tables import footnotes
from mami.report.tables.content import Content, Group, Illustration, Row
from mami.report.tables.estimates import checked_caption, checked_digits
from mami.report.text.naming import checked_labels, one_line
from mami.report.text.rounding import INFINITY, Interval, count_text, decimals_for, interval_text, p_value_text, rounded
from mami.report.text.wording import level_text
from mami.results.fitted import FittedAnalysis

__all__ = ["Illustration", "Presentation", "answer_table", "present"]

_LIMITS = {"CI": ["Lower CI", "Upper CI"], "bootstrap CI": ["Boot Lower CI", "Boot Upper CI"]}
_UNSHOWN = ("Std.Error", *_LIMITS["CI"], *_LIMITS["bootstrap CI"])
_COUNTS = {"n": "n", "events": "Events"}
_HEADINGS = {**_COUNTS, "p interaction": "p for interaction", "term": "Term"}
_DECIMALS = 3
_MOST_DEGREES = 1e5
_WHOLE_DEGREES = 100


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """The caption, footnotes and names with which a frame of answers becomes a table for a paper.

    Attributes
    ----------
    stub
        Heads the rows' labels.
    notes
        What the caller is warned of. They belong among the `footnotes` too.
    names
        Readable names for the rows.
    estimate
        The column to which the confidence limits belong.
    heading
        In place of that column's name, such as "HR".
    level
        Of the confidence intervals, such as "95%".
    ratios
        The rows whose value is 1 where there is no effect.
    decimals
        By column, where three are not right.
    sources
        Keys of the works that the footnotes cite.
    """

    caption: str
    stub: str
    footnotes: Sequence[str] = ()
    notes: Sequence[str] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    estimate: str = "Estimate"
    heading: str | None = None
    level: str = "95%"
    ratios: Sequence[object] = ()
    decimals: Mapping[str, int] = field(default_factory=dict)
    sources: Sequence[str] = ()
    illustration: Illustration | None = None


def present(
    fitted: FittedAnalysis,
    name: str | None,
    *,
    method: str = "",
    notes: Sequence[str] = (),
    key: str = "",
    bootstrap: bool = False,
    **details: Any,
) -> Presentation:
    """The presentation of an answer that comes from the estimator `name`, with the footnotes that all answers share.

    They say how it was computed (`method`), on whom and from which model, what bears on its numbers (the result's
    notes, those on its `bootstrap` if that was used, and the answer's own `notes`), and what its words mean (`key`).
    `details` are fields of `Presentation`.
    """
    basis = footnotes.sample_note(fitted)
    if name is not None:
        basis += f" {footnotes.model_note(fitted, name)}"
    return Presentation(
        footnotes=[method, basis, *footnotes.analysis_notes(fitted, bootstrap), *notes, key],
        notes=notes,
        level=level_text(fitted.setup),
        **details,
    )


def answer_table(
    frame: pd.DataFrame,
    presentation: Presentation,
    digits: int | None = None,
    labels: Mapping[str, str] | None = None,
    caption: str | None = None,
) -> Content:
    """Lay a frame of answers out as a table for a paper.

    An estimate shares its cell with its confidence interval. Inner levels of the index are indented.
    """
    digits = checked_digits(digits)
    names = _row_names(frame, presentation, checked_labels(labels))
    columns = [column for column in frame if column not in _UNSHOWN]
    headings = tuple(heading for column in columns for heading in _headings(frame, column, presentation))
    rows = []
    outer_before = None
    is_count = [heading in _COUNTS.values() for heading in headings]
    for key, values in frame.iterrows():
        ratio = key in presentation.ratios
        cells = tuple(cell for column in columns for cell in _cells(values, column, ratio, digits, presentation))
        if not isinstance(key, tuple):
            rows.append(Row(cells=cells, variable=names[str(key)]))
            continue
        variable = ", ".join(names[str(part)] for part in key[:-1])
        if key[:-1] != outer_before:
            rows.append(Row(cells=_only(cells, is_count, True), variable=variable))
            outer_before = key[:-1]
        rows.append(Row(cells=_only(cells, is_count, False), variable=variable, level=names[str(key[-1])]))
    return Content(
        caption=checked_caption(caption, presentation.caption),
        groups=[Group("", headings)],
        rows=rows,
        footnotes=[one_line(note) for note in presentation.footnotes if note],
        numbers=pd.DataFrame(frame, copy=True),
        stub=presentation.stub,
        sources=presentation.sources,
        illustration=presentation.illustration,
    )


def _only(cells: Sequence[str], is_count: Sequence[bool], counts: bool) -> tuple[str, ...]:
    """A subgroup's counts stand once, beside its heading."""
    return tuple(cell if flag == counts else "" for cell, flag in zip(cells, is_count, strict=True))


def _row_names(frame: pd.DataFrame, presentation: Presentation, labels: Mapping[str, str]) -> dict[str, str]:
    """By the text of each value in the index. `labels` may rename a row by that text, or by its readable name."""
    keys = [str(key) for level in range(frame.index.nlevels) for key in frame.index.get_level_values(level)]
    names = {key: presentation.names.get(key, key) for key in keys}
    known = [*names, *names.values()]
    for key in labels:
        if key not in known:
            raise MamiError(f"labels: the table has no row {key!r}. {suggestion(key, known)}")
    return {key: one_line(labels.get(key, labels.get(name, name))) for key, name in names.items()}


def _headings(frame: pd.DataFrame, column: str, presentation: Presentation) -> list[str]:
    if column != presentation.estimate:
        return [one_line(_HEADINGS.get(column, column))]
    heading = presentation.heading or column
    return [f"{heading} ({presentation.level} {kind})" for kind, ends in _LIMITS.items() if ends[0] in frame] or [
        heading
    ]


def _cells(values: pd.Series, column: str, ratio: bool, digits: int | None, presentation: Presentation) -> list[str]:
    value = values[column]
    if isinstance(value, str):
        return [one_line(value)]
    if column == presentation.estimate:
        return _interval_cells(values, column, ratio, presentation.decimals.get(column) if digits is None else digits)
    if pd.isna(value):
        return [""]
    if str(column).split(" ")[0] == "p":
        return [p_value_text(value)]
    if column in _COUNTS:
        return [count_text(value)]
    if str(column).startswith("df"):
        return [_degrees_text(value)]
    return [rounded(value, presentation.decimals.get(column, _DECIMALS) if digits is None else digits)]


def _degrees_text(df: float) -> str:
    if df >= _MOST_DEGREES:
        return INFINITY
    if df % 1 == 0 or df > _WHOLE_DEGREES:
        return rounded(df, 0)
    return rounded(df, 1)


def _interval_cells(values: pd.Series, column: str, ratio: bool, digits: int | None) -> list[str]:
    estimate = values[column]
    intervals = [Interval(estimate, *values[ends]) for ends in _LIMITS.values() if ends[0] in values]
    intervals = intervals or [Interval(estimate)]
    if math.isnan(estimate):
        return [""] * len(intervals)
    decimals = decimals_for(intervals, ratio, digits)
    return [interval_text(interval, decimals, ratio) for interval in intervals]

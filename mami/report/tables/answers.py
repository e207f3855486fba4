"""Any frame of answers, such as tests or effects, as a table for a paper."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from mami.errors import MamiError, suggestion
from mami.report.tables.content import Content, Group, Row
from mami.report.tables.estimates import checked_caption, checked_digits
from mami.report.text.naming import checked_labels, one_line
from mami.report.text.rounding import INFINITY, Interval, decimals_for, interval_text, p_value_text, rounded
from mami.results.frames import INTERVAL

_BOOTSTRAP_ENDS = ("Boot Lower CI", "Boot Upper CI")
_UNSHOWN = ("Std.Error", *INTERVAL[1:], *_BOOTSTRAP_ENDS)
_DECIMALS = 3
_MOST_DEGREES = 1e5
_WHOLE_DEGREES = 100


@dataclass(frozen=True, kw_only=True)
class Presentation:
    """How a frame reads in a paper.

    Attributes
    ----------
    stub
        Heads the rows' labels.
    names
        Readable names for the rows.
    level
        Of the confidence intervals, such as "95%".
    ratios
        The rows whose value is 1 where there is no effect.
    decimals
        By column, where three are too many.
    sources
        Keys of the works that the footnotes cite.
    """

    caption: str
    stub: str
    footnotes: Sequence[str] = ()
    names: Mapping[str, str] = field(default_factory=dict)
    level: str = "95%"
    ratios: Sequence[object] = ()
    decimals: Mapping[str, int] = field(default_factory=dict)
    sources: Sequence[str] = ()


def answer_table(
    frame: pd.DataFrame,
    presentation: Presentation,
    digits: int | None = None,
    labels: Mapping[str, str] | None = None,
    caption: str | None = None,
) -> Content:
    """An estimate shares its cell with its confidence interval. A second level of the index is indented."""
    digits = checked_digits(digits)
    names = _row_names(frame, presentation, checked_labels(labels))
    columns = [column for column in frame if column not in _UNSHOWN]
    headings = tuple(heading for column in columns for heading in _headings(frame, column, presentation.level))
    rows = []
    outer_before = None
    for key, values in frame.iterrows():
        ratio = key in presentation.ratios
        cells = tuple(cell for column in columns for cell in _cells(values, column, ratio, digits, presentation))
        if not isinstance(key, tuple):
            rows.append(Row(cells=cells, variable=names[str(key)]))
            continue
        variable = names[str(key[0])]
        if key[0] != outer_before:
            rows.append(Row(cells=("",) * len(cells), variable=variable))
            outer_before = key[0]
        rows.append(Row(cells=cells, variable=variable, level=", ".join(names[str(part)] for part in key[1:])))
    return Content(
        caption=checked_caption(caption, presentation.caption),
        groups=[Group("", headings)],
        rows=rows,
        footnotes=[one_line(note) for note in presentation.footnotes if note],
        numbers=pd.DataFrame(frame, copy=True),
        stub=presentation.stub,
    )


def _row_names(frame: pd.DataFrame, presentation: Presentation, labels: Mapping[str, str]) -> dict[str, str]:
    """By the text of each value in the index. `labels` may rename a row by that text, or by its readable name."""
    keys = [str(key) for level in range(frame.index.nlevels) for key in frame.index.get_level_values(level)]
    names = {key: presentation.names.get(key, key) for key in keys}
    known = [*names, *names.values()]
    for key in labels:
        if key not in known:
            raise MamiError(f"labels: the table has no row {key!r}. {suggestion(key, known)}")
    return {key: one_line(labels.get(key, labels.get(name, name))) for key, name in names.items()}


def _headings(frame: pd.DataFrame, column: str, level: str) -> list[str]:
    if column != "Estimate" or INTERVAL[1] not in frame:
        return [one_line(column)]
    if _BOOTSTRAP_ENDS[0] in frame:
        return [f"Estimate ({level} CI)", f"Estimate ({level} bootstrap CI)"]
    return [f"Estimate ({level} CI)"]


def _cells(values: pd.Series, column: str, ratio: bool, digits: int | None, presentation: Presentation) -> list[str]:
    value = values[column]
    if isinstance(value, str):
        return [one_line(value)]
    if column == "Estimate":
        return _interval_cells(values, ratio, digits)
    if column == "p":
        return [p_value_text(value)]
    if math.isnan(value):
        return [""]
    if column.startswith("df"):
        return [_degrees_text(value)]
    decimals = presentation.decimals.get(column, _DECIMALS) if digits is None else digits
    return [rounded(value, decimals)]


def _degrees_text(df: float) -> str:
    if df >= _MOST_DEGREES:
        return INFINITY
    if df % 1 == 0 or df > _WHOLE_DEGREES:
        return rounded(df, 0)
    return rounded(df, 1)


def _interval_cells(values: pd.Series, ratio: bool, digits: int | None) -> list[str]:
    intervals = [Interval(*values.reindex(INTERVAL))]
    if _BOOTSTRAP_ENDS[0] in values:
        intervals.append(Interval(values["Estimate"], *values[list(_BOOTSTRAP_ENDS)]))
    if math.isnan(values["Estimate"]):
        return [""] * len(intervals)
    decimals = decimals_for(intervals, ratio, digits)
    return [interval_text(interval, decimals, ratio) for interval in intervals]

"""`mami describe`: how each column was read, what it holds, and what is missing."""

from typing import Any

import numpy as np
from tabulate import tabulate

import mami
from mami.errors import MamiError, counted, listing, warn
from mami.inputs.dates import is_date
from mami.inputs.quality import check_factor
from mami.inputs.suspects import is_record_number, suspect_notes
from mami.inputs.table import Column, level_label, row_count, to_table

_KINDS = {"real": "number", "integer": "number", "logical": "yes or no", "ordered": "ordered category"}
_SHOWN_LEVELS = 4
_WIDEST = 70


def overview(data: "mami.Imputations") -> str:
    """A line for each column, and the patterns of missing values. Doubts on any column are raised as notes."""

    frame = data.imputations[0] if data.original is None else data.original
    table = to_table(frame)
    records = [name for name, column in table.items() if is_record_number(name, column)]
    notes = suspect_notes(table, [name for name in table if name not in records])
    lines = []
    for name, column in table.items():
        kind = "identifier" if name in records else _KINDS.get(column.kind, column.kind)
        try:
            if column.is_factor and not is_date(column):
                notes += check_factor(name, column)
        except MamiError as error:
            if "likely an identifier" in str(error):
                kind = "identifier"
            else:
                notes.append(str(error))
        missing = np.isnan(column.values)
        lines.append([name, kind, f"{missing.sum():,} ({missing.mean():.0%})", _content(column)[:_WIDEST]])
    for note in notes:
        warn(note)
    size = f"{counted(row_count(table), 'row')} and {counted(len(table), 'column')}"
    if len(data) > 1:
        size += f", imputed {len(data)} times"
    columns = tabulate(lines, ["column", "kind", "missing", "values"], disable_numparse=True)
    complete, *patterns = mami.missingness(mami.Imputations([frame])).summary().split("\n\n")
    return "\n\n".join([size, columns, complete, *patterns[1:]])


def first_table(data: "mami.Imputations", arguments: dict[str, Any]) -> "mami.PaperTable":
    """A paper's first table of all columns but record numbers, unless those tell the people apart."""
    table = to_table(data.imputations[0])
    named = str(list(arguments.values()))
    records = [name for name, column in table.items() if is_record_number(name, column) and name not in named]
    original = None if data.original is None else data.original.drop(columns=records)
    return mami.describe(mami.Imputations([frame.drop(columns=records) for frame in data], original), **arguments)


def _content(column: Column) -> str:

    values = column.values[~np.isnan(column.values)]
    if not len(values):
        return ""
    if not column.levels:
        return f"{values.min():g} to {values.max():g}, median {np.median(values):g}"
    levels = [level_label(column.levels[int(code)]) for code in np.unique(values)]
    if column.kind == "date":
        return f"{levels[0]} to {levels[-1]}".replace(" 00:00:00", "")
    return listing(levels, _SHOWN_LEVELS)

"""What to do with each column when the user names an imputer but gives it no settings."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mami.errors import listing
from mami.impute.columns import (
    DATE_ADVICE,
    is_binary,
    is_constant,
    is_identifier,
    is_row_number,
    observed,
)
from mami.inputs.quality import is_numbers_as_text
from mami.inputs.table import Column, Table


@dataclass(frozen=True)
class ColumnRoles:
    """Columns that are left out, unordered and ordered; the rest are numbers. The notes explain those left out."""

    idvars: list[str]
    noms: list[str]
    ords: list[str]
    notes: tuple[str, ...]


def choose_roles(table: Table, analysed: Collection[str] = ()) -> ColumnRoles:
    """Binary numbers count as unordered categories, so that a binary outcome stays binary."""
    by_reason: dict[str, list[str]] = {}
    for name, column in table.items():
        by_reason.setdefault(why_unusable(column) or _reason_to_leave_out(column, name in analysed), []).append(name)
    used = by_reason.pop("", [])
    ords = [name for name in used if table[name].kind == "ordered"]
    categories = [name for name in used if table[name].is_factor or is_binary(table[name])]
    return ColumnRoles(
        idvars=[name for name in table if name not in used],
        noms=[name for name in categories if name not in ords],
        ords=ords,
        notes=left_out_notes(by_reason),
    )


def left_out_notes(by_reason: Mapping[str, Sequence[str]]) -> tuple[str, ...]:
    return tuple(
        f"Neither imputed nor used to predict: {listing(names)}. {reason}"
        for reason, names in by_reason.items()
        if names
    )


def why_unusable(column: Column) -> str:
    """A sentence on why no imputer can use the column, or "" if one can."""
    if column.kind == "date":
        return DATE_ADVICE
    if is_constant(column):
        return "They are constant or empty."
    if is_numbers_as_text(column):
        return "They hold numbers with words among them, such as '<0.5'. Make them numeric."
    return ""


def _reason_to_leave_out(column: Column, analysed: bool) -> str:
    if is_identifier(column) or (is_row_number(column) and not analysed):
        return "They look like identifiers."
    if column.kind in ("text", "category") and np.unique(observed(column)).size > max(column.values.size / 3, 2):
        return "They have over a third as many levels as there are rows."
    return ""

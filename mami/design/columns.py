"""Checks and codes single columns: factors, numbers and weights."""

from collections import Counter

import numpy as np
import pandas as pd

from mami.arrays import Floats
from mami.design.expression import Call, Expression, Name
from mami.design.terms import FullModel
from mami.design.transform.factors import UNKNOWN, as_factor, labels_of_rows, positions_in, seen_levels
from mami.errors import MamiError, counted, listing
from mami.inputs.quality import MOST_CODES, check_factor, refuse_dates
from mami.inputs.table import Column, Table, level_label

LOGICAL_LEVELS = ["FALSE", "TRUE"]
_BINARY_LEVELS = ["0", "1"]


def check_columns(model: FullModel, table: Table) -> list[str]:
    """Refuse dates and text that is no factor; returns notes. Strata and groups may hold anything."""
    only_labels = {*model.strata, model.group, model.subgroup, model.survey_strata} - set(model.predictors)
    for expression in (*model.outcomes, *model.variables, *model.offsets):
        _refuse_text_as_numeric(expression, table)
    notes = []
    for name in model.columns:
        if name in only_labels or name in model.dates:
            continue
        if table[name].kind == "date":
            refuse_dates(name, table[name])
        if table[name].is_factor:
            notes += check_factor(name, table[name])
    return notes


def _refuse_text_as_numeric(expression: Expression, table: Table) -> None:
    """R reads the numbers in text. Saved results took the levels' positions, in which "10" comes before "5"."""
    if not isinstance(expression, Call):
        return
    for operand in expression.operands:
        if expression.function == "as.numeric" and isinstance(operand, Name) and _is_numerals(table[operand.name]):
            raise MamiError(
                f"as.numeric() would number the levels of {operand.name!r}, which holds numbers as text, and "
                "not read them. Convert it in the data, with pandas.to_numeric()."
            )
        _refuse_text_as_numeric(operand, table)


def _is_numerals(column: Column) -> bool:
    return column.kind == "text" and bool(pd.to_numeric(pd.Series(column.levels), errors="coerce").notna().all())


def learn_levels(text: str, column: Column) -> tuple[list[str], list[str]]:
    """The labels of the levels that occur, and notes on them."""
    seen = seen_levels(column)
    labels = [level_label(level) for level in seen]
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        raise MamiError(f"{text} has two different levels that print as {listing(repeated)}. Give it one type.")
    # A coded factor that was imputed as a number gains a level for every missing value.
    fractions = [level for level in seen if isinstance(level, float) and not level.is_integer()]
    if len(fractions) <= MOST_CODES:
        return labels, []
    note = (
        f"{text} has {len(labels):,} levels, such as {fractions[0]:.6g}. If it was imputed as a number, impute it "
        "again as a category (noms= or ords= in amelia); if it is a measurement, do not make it a factor."
    )
    return labels, [note]


def indicators(text: str, column: Column, levels: list[str], incomplete: bool, lenient: bool) -> Floats:
    """(levels, rows) of 0 and 1. A row is NaN if it may be missing, or if `lenient` and its level is unknown."""
    column = _in_terms_of(levels, as_factor(column))
    codes = positions_in(column, levels)
    block = (codes == np.arange(len(levels))[:, None]).astype(np.float64)
    known = codes >= 0
    if known.all():
        return block
    if not lenient:
        unseen = labels_of_rows(column, codes == UNKNOWN)
        if unseen:
            raise MamiError(
                f"{text} has the level {listing(unseen)}, which the fitted data do not have. "
                f"Its levels are {listing(levels)}; recode or remove those rows."
            )
        check_finite(text, codes, incomplete)
    block[:, ~known] = np.nan
    return block


def _in_terms_of(levels: list[str], column: Column) -> Column:
    """0 and 1 stand for FALSE and TRUE, and the other way round."""
    if levels not in (LOGICAL_LEVELS, _BINARY_LEVELS):
        return column
    own = []
    for level in column.levels:
        if level in (0, 1):
            level = levels[int(level)]
        own.append(level)
    return Column(column.values, column.kind, tuple(own))


def check_finite(text: str, values: Floats, incomplete: bool) -> None:
    bad = np.isinf(values)
    if not incomplete:
        bad |= np.isnan(values)
    if bad.any():
        rows = np.flatnonzero(np.atleast_2d(bad).any(axis=0))
        raise MamiError(
            f"{text} is missing or infinite in {counted(len(rows), 'row')}, first in row {rows[0] + 1}. "
            "Correct those values, or choose a transformation that is defined for them."
        )


def check_weights(argument: str, name: str, column: Column) -> Floats:
    if column.levels or not column.values.any():
        raise MamiError(f"{argument}: {name!r} must hold numbers, some of them positive.")
    bad = np.flatnonzero(~(np.isfinite(column.values) & (column.values >= 0)))
    if len(bad):
        raise MamiError(
            f"{argument}: {name!r} is negative, missing or infinite in {counted(len(bad), 'row')}, first in row "
            f"{bad[0] + 1} ({column.values[bad[0]]:g}). Give every row a weight of 0 or more."
        )
    return column.values

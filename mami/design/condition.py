"""`where=`: a condition on the rows, in the formula's notation. It is never run as code."""

from collections.abc import Sequence

import numpy as np

from mami.arrays import Flags
from mami.design.expression import Call, Expression, Name, deparse, is_call, names_in, parse
from mami.design.terms import checked_expression
from mami.design.transform import Basis, Evaluator, Learned
from mami.errors import MamiError, counted, listing
from mami.inputs.table import Column, Table, row_count


def rows_where(text: object, tables: Sequence[Table], original: Table | None = None) -> Flags:
    """Flags the rows that meet the condition, which must be the same in every imputation.

    `is.na(x)` looks at the data before imputation, where those are known.
    """
    condition = checked_expression(parse(text, "where"), tables[0], "where")
    missing: Table = {}
    condition = _with_missingness(condition, original or tables[0], missing)
    if missing and (original is None or row_count(original) != row_count(tables[0])) and len(tables) > 1:
        raise MamiError("where: is.na() needs these rows as they were before imputation. Pass them as X_org=.")
    learned: Learned = {}
    found = [_flags(text, condition, table | missing, learned) for table in tables]
    differs = np.ptp(np.array(found, dtype=np.int64), axis=0) > 0
    if differs.any():
        names = [name for name in names_in(condition) if name not in missing]
        imputed = [name for name in names if np.ptp([one[name].values[differs] for one in tables], axis=0).any()]
        raise MamiError(
            f"where: {text!r} differs between the imputations in {counted(int(differs.sum()), 'row')}, as "
            f"{listing(imputed)} was imputed. Choose rows by observed values, as in !is.na(x) & x > 0, or keep "
            "everyone and compare subgroups with by=."
        )
    if not found[0].any():
        raise MamiError(f"where: no row meets {text!r}. Check its values and their units.")
    return found[0]


def _with_missingness(expression: Expression, original: Table, missing: Table) -> Expression:
    """Each `is.na(column)` becomes a column of its own, which is added to `missing`."""
    if not isinstance(expression, Call):
        return expression
    if not is_call(expression, "is.na"):
        return expression.with_each(lambda operand: _with_missingness(operand, original, missing))
    column = next(iter(expression.operands), None)
    if len(expression.operands) != 1 or not isinstance(column, Name) or column.name not in original:
        raise MamiError(f"where: {deparse(expression)} must name one column of the data before imputation.")
    missing[deparse(expression)] = Column(np.isnan(original[column.name].values).astype(np.float64), "logical")
    return Name(deparse(expression))


def _flags(text: object, condition: Expression, table: Table, learned: Learned) -> Flags:
    try:
        column = Evaluator(table, learned).column(condition)
    except MamiError as error:
        raise MamiError(f"where: {error}") from None
    unknown = np.isnan(column.values)
    if column.levels or isinstance(column, Basis) or not np.isin(column.values[~unknown], (0, 1)).all():
        raise MamiError(f"where: {text!r} is no condition. Compare a column with a value, as in age >= 18.")
    if not unknown.any():
        return np.asarray(column.values == 1)
    names = [name for name in names_in(condition) if np.isnan(table[name].values[unknown]).any()]
    if not names:
        raise MamiError(f"where: {text!r} is undefined in {counted(int(unknown.sum()), 'row')}. Correct it.")
    raise MamiError(
        f"where: {text!r} cannot be decided in {counted(int(unknown.sum()), 'row')}, first in row "
        f"{np.argmax(unknown) + 1}, as {listing(names)} is missing. Fill it in, or leave those rows out with "
        f"!is.na({deparse(Name(names[0]))}) & ({text})."
    )

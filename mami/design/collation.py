"""The order in which R sorts text, and so which level is the reference: "autosomal" comes before "X-linked".

Text is sorted so, and a category keeps its declared order. But pandas, left to itself, declares categories in the
order of their code points. An unordered category in just that order is sorted like text if the user wraps it in
factor(), which is what makes a factor of text in R.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

from mami.design.expression import Call, Expression, Name, deparse, is_call
from mami.design.transform.factors import collation_key, level_labels, positions_in, seen_levels
from mami.inputs.table import Column, Table


def _may_be_sorted(column: Column) -> bool:
    if column.kind not in ("text", "category") or not all(isinstance(level, str) for level in column.levels):
        return False
    levels = list(column.levels)
    return levels == sorted(levels) and levels != sorted(levels, key=collation_key)


def wrapped_in_factor(expression: Expression) -> Iterator[str]:
    """The columns that the user's own text puts in factor()."""
    if not isinstance(expression, Call):
        return
    if is_call(expression, "factor", "as.factor", "C") and expression.arguments:
        first = expression.arguments[0]
        if isinstance(first, Name):
            yield first.name
    for operand in expression.operands:
        yield from wrapped_in_factor(operand)


def keeping_their_order(table: Table, columns: Collection[str], wrapped: Collection[str]) -> tuple[str, ...]:
    """The categories whose order factor() would change, and which the user did not put in it."""
    categories = [name for name in columns if table[name].kind == "category" and name not in wrapped]
    return tuple(name for name in categories if _may_be_sorted(table[name]))


def collated(name: str, column: Column) -> tuple[Column, list[str]]:
    """The column with its levels in R's order, and a note if a category gets another reference."""
    if not _may_be_sorted(column):
        return column, []
    labels = sorted(level_labels(column), key=collation_key)
    in_order = replace(column, values=positions_in(column, labels), levels=tuple(labels))
    before = seen_levels(column)[:1]
    after = seen_levels(in_order)[:1]
    if column.kind == "text" or before == after:
        return in_order, []
    written = deparse(Name(name))
    note = (
        f"factor({written}) sorts its levels as R sorts text, so the reference is {after[0]!r} and not the first "
        f'category, {before[0]!r}. To choose, write relevel({written}, ref = "{before[0]}"), or leave out factor().'
    )
    return in_order, [note]

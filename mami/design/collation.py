"""The order in which R sorts text, and so which level is the reference: "autosomal" comes before "X-linked".

Text is sorted so, and a category keeps its declared order. But pandas, left to itself, declares categories in the
order of their code points. An unordered category in just that order is sorted like text if the user wraps it in
factor(), which is what makes a factor of text in R.

Where a model takes that order for a ranking, as in high < low < medium, it gets a note.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from mami.design.expression import Call, Expression, Name, deparse, is_call
from mami.design.terms import FullModel
from mami.design.transform.factors import collation_key, level_labels, positions_in, seen_levels
from mami.inputs.table import Column, Table

_USE_THE_ORDER = ("as.numeric", "<", "<=", ">", ">=")
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
# Words of usual scales by their rank. An ordered category that the alphabet put against them was not ordered by anyone.
_SCALES = (
    {"none": 0, "low": 1, "medium": 2, "mid": 2, "middle": 2, "moderate": 2, "intermediate": 2, "normal": 2, "high": 3},
    {"none": 0, "absent": 0, "mild": 1, "moderate": 2, "severe": 3, "critical": 4},
    {"poor": 0, "bad": 0, "fair": 1, "good": 2, "very good": 3, "excellent": 4},
    {"never": 0, "rarely": 1, "sometimes": 2, "often": 3, "always": 4},
    {"strongly disagree": 0, "disagree": 1, "neutral": 2, "agree": 3, "strongly agree": 4},
    {"worse": 0, "same": 1, "unchanged": 1, "better": 2, "improved": 2},
    {"small": 0, "medium": 1, "large": 2},
)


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


def alphabetical_order_notes(model: FullModel, table: Table) -> list[str]:
    """One note for each column whose levels the model ranks by the alphabet."""
    ranked = [name for expression in (*model.outcomes, *model.variables) for name in _ranked_in(expression)]
    if model.family_record.constant == "thresholds":
        ranked += _in_own_order(model.outcomes[0])
    notes = []
    for name in dict.fromkeys(ranked):
        if not _is_ordered_by_alphabet(table[name]):
            continue
        labels = list(map(str, seen_levels(table[name])))
        notes.append(
            f"The levels of {name!r} are ranked by the alphabet: {' < '.join(labels)}. If that is not their order, "
            f"list them in it, as in ordered({deparse(Name(name))}, levels = c(...))."
        )
    return notes


def _ranked_in(expression: Expression) -> Iterator[str]:
    if isinstance(expression, Call):
        for operand in expression.operands:
            if expression.function in _USE_THE_ORDER:
                yield from _in_own_order(operand)
            yield from _ranked_in(operand)


def _in_own_order(expression: Expression) -> list[str]:
    """The column, unless the expression lists its levels."""
    while is_call(expression, "factor", "ordered", "(", "I") and len(expression.arguments) == 1:
        if "levels" in dict(expression.keywords):
            return []
        expression = expression.arguments[0]
    if isinstance(expression, Name):
        return [expression.name]
    return []


def _is_ordered_by_alphabet(column: Column) -> bool:
    if not column.is_factor or not all(isinstance(level, str) for level in column.levels):
        return False
    labels = list(map(str, seen_levels(column)))
    if labels not in (sorted(labels), sorted(labels, key=collation_key)):
        return False
    ranks = _evident_ranks(labels)
    if ranks is None:
        return column.kind != "ordered"
    if column.kind == "ordered" and ranks == sorted(ranks, reverse=True):
        return False
    return ranks != sorted(ranks)


def _evident_ranks(labels: Sequence[str]) -> list[float] | None:
    """From numerals, letters or the words of a usual scale; None if the labels show no order."""
    words = [label.strip().casefold().replace("_", " ") for label in labels]
    numbers = [_NUMBER.search(word) for word in words]
    if all(numbers):
        return [float(number[0]) for number in numbers if number]
    endings = [word.rpartition(" ")[2] for word in words]
    if all(ending in _ROMAN for ending in endings):
        return [float(_ROMAN.index(ending)) for ending in endings]
    if all(len(ending) == 1 and ending in "abcdefg" for ending in endings):
        return [float(ord(ending)) for ending in endings]
    for scale in _SCALES:
        if all(word in scale for word in words):
            return [float(scale[word]) for word in words]
    return None

"""Notes on numbers that are probably no data: summary rows, codes for missing, and record numbers.

Each is a guess, so nothing is changed.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats
from mami.errors import MamiError, counted
from mami.inputs.dates import SECONDS_A_DAY, days, is_date, to_dates
from mami.inputs.quality import MOST_CODES
from mami.inputs.summary_rows import find_summary_rows, labelled_rows
from mami.inputs.table import Column, Table, level_label, row_count, take_rows

# Nines with their neighbours, repeated digits, and the small negative numbers of surveys.
_USUAL_CODE = re.compile(r"-?(9+[5-9]|6{3,}|7{2,}|8{2,}|9+\.9+)|[789]|-[1-9]")
_USUAL_DATES = re.compile(r"9999-..-..|(1800|1900|1901|2099|2999)-(01-01|12-31)|1899-12-3[01]|1582-10-14")
_USUAL_DIGITS = (9, -1, -8, -9)  # other digits are codes only beside one of these
_LARGEST_DIGIT = 9
_LEAST_ROWS = 8
_TAIL_VALUES = 20
_LEAST_GAP = 0.5  # of the other values' range
_LEAST_GAP_OF_ONE = 1.0  # a single wild value may well be real
_LEAST_DATE_GAP = 3650  # days
_RARE = 0.01
_MOST_COUNTED_REPEATS = 3
_LARGEST_AGE = 120  # a code above this is no age, score or percentage that many people share

_NAMED_AS_RECORD = re.compile(
    r"(?i:(.*[^a-z])?(id|mrn|seqn)|(u?sub|subj(ect)?|pat(ient)?|pt|p|rec(ord)?|case|study|row|person|participant)"
    r"[^a-z]?(id|no|nr|num|number)|subject|patient|record|participant)\W?|.*[a-z](ID|Id)"
)
_NAMED_AS_COUNTER = re.compile(r"(?i:no|nr|num|number|case|row|obs|index|serial|unnamed: 0)\W?|X|#")
_NAMED_AS_MEASURE = re.compile(r"(?i:.*(year|yr|time|day|week|month|period|age|dose|rank|order|trend).*)|[a-z]\d*")
_LEAST_NUMBERED_ROWS = 30
_LEAST_DENSITY = 0.8  # of the numbers in a range of record numbers, some of which were excluded


def suspect_notes(table: Table, columns: Sequence[str], rows: Flags | None = None) -> list[str]:
    """Notes on what is probably no data in the model's `columns`, among the `rows` that count.

    `table` holds all columns and rows as they were given, since summary rows are judged on all of them.
    """
    counts = np.ones(row_count(table), dtype=bool) if rows is None else rows.copy()
    used = [name for name in dict.fromkeys(columns) if name in table]
    notes = []
    labelled = labelled_rows((column.values, column.levels) for column in table.values() if column.is_factor)
    summary = find_summary_rows([column.values for column in table.values() if _is_number(column)], labelled)
    if summary and counts[-summary.count :].any():
        last = "The last row holds" if summary.count == 1 else f"The last {summary.count} rows hold"
        notes.append(
            f"{last} {summary.description}, but counted as data. Remove such rows, or leave out their lines when "
            "reading the file, with skip=."
        )
        counts[-summary.count :] = False
    for name, column in take_rows({name: table[name] for name in used}, counts).items():
        if is_record_number(name, column):
            notes.append(_record_number_note(name))
        elif _is_number(column):
            notes += _code_notes(name, column.values[np.isfinite(column.values)])
        elif is_date(column):
            notes += _date_code_notes(name, column)
    return notes


def _is_number(column: Column) -> bool:
    return column.kind in ("real", "integer")


def _record_number_note(name: str) -> str:
    return (
        f"Column {name!r} looks like a record number, but the model takes it as a measurement. Leave it out of the "
        f"formula (or use var_remove={name!r}), or give it as id={name!r} if it marks groups of rows."
    )


def is_named_as_record(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (_NAMED_AS_RECORD, _NAMED_AS_COUNTER))


def is_record_number(name: str, column: Column) -> bool:
    """Whether whole numbers identify rows or people: by the column's name, or since they count the rows."""
    values = column.values[np.isfinite(column.values)]
    if not _is_number(column) or len(values) <= MOST_CODES or (values != np.floor(values)).any() or values.min() < 0:
        return False
    distinct = len(np.unique(values))
    if _NAMED_AS_RECORD.fullmatch(name):
        return distinct > MOST_CODES
    if distinct < len(values):
        return False
    if _NAMED_AS_COUNTER.fullmatch(name):
        return bool((np.diff(values) > 0).all() or np.ptp(values) < len(values))
    is_dense = len(values) >= max(_LEAST_NUMBERED_ROWS, _LEAST_DENSITY * np.ptp(values))
    return bool(is_dense and not _NAMED_AS_MEASURE.fullmatch(name))


def _code_notes(name: str, values: Floats) -> list[str]:
    distinct, counts = np.unique(values, return_counts=True)
    if len(values) < _LEAST_ROWS:
        return []
    low = _leading_codes(distinct, -1)
    high = _leading_codes(distinct[::-1], 1)
    # Codes at the other end must not widen the range that a gap is compared with.
    top = _far_codes(distinct[low:], counts[low:], high) or _far_codes(distinct, counts, high)
    kept = len(distinct) - top
    bottom = _far_codes(distinct[:kept][::-1], counts[:kept][::-1], low)
    if not top + bottom:
        return []
    codes = [level_label(code) for code in (*distinct[:bottom], *distinct[kept:])]
    rows = int(counts[:bottom].sum() + counts[kept:].sum())
    others = f"its other values run from {distinct[bottom]:g} to {distinct[kept - 1]:g}"
    return [_code_note(name, " or ".join(codes), rows, others, f"{{{name!r}: [{', '.join(codes)}]}}")]


def _code_note(name: str, codes: str, rows: int, others: str, na_values: str) -> str:
    return (
        f"Column {name!r} has {codes} in {counted(rows, 'row')}, while {others}. That was taken as a real value. If it "
        f"is a code for missing, make it missing, or read the file with na_values={na_values}."
    )


def _leading_codes(distinct: Floats, sign: int) -> int:
    """How many of the first values are usual codes of this sign."""
    for place, value in enumerate(distinct):
        if not (sign * value > 0 and _USUAL_CODE.fullmatch(level_label(value))):
            return place
    return len(distinct)


def _far_codes(distinct: Floats, counts: np.ndarray, candidates: int) -> int:
    """How many of the last `candidates` values lie far from the rest. `distinct` is sorted towards the codes."""
    for taken in range(min(candidates, len(distinct) - 2), 0, -1):
        if _could_be_planned(distinct[-taken:], distinct[:-taken], counts):
            continue
        if _lies_apart(distinct[-taken], int(counts[-taken:].max()), distinct[:-taken], counts[:-taken]):
            return taken
    return 0


def _could_be_planned(codes: Floats, others: Floats, counts: np.ndarray) -> bool:
    """Whether small codes may as well be visits or doses, as in 2, 3, 5, 8. Answers are numbered without gaps."""
    if np.abs(codes).max() > _LARGEST_DIGIT:
        return False
    is_numbered = len(others) > MOST_CODES or (np.abs(np.diff(others)) == 1).all()
    return not (is_numbered and np.isin(codes, _USUAL_DIGITS).any()) or np.ptp(counts) == 0


def _lies_apart(code: float, repeats: int, others: Floats, counts: np.ndarray) -> bool:
    """Whether the gap before a code is more than the tail of the other values explains.

    The tail is taken as exponential: a gap g has the chance exp(-g / s), where s is the mean excess of the outermost
    values. A high code is judged on the log scale, which allows for the long tails of skewed markers.
    """
    step = np.abs(np.diff(others)).min()
    distances = np.abs(others - others[0]) + step
    reach = abs(code - others[0]) + step
    has_many_values = len(others) > MOST_CODES
    if has_many_values and abs(code) > _LARGEST_AGE and repeats > 2 * counts[-MOST_CODES:].max():
        return True
    is_only_negative = has_many_values and code < 0 <= others.min()
    least_gap = _LEAST_GAP if repeats > 1 else _LEAST_GAP_OF_ONE
    if reach - distances[-1] < least_gap * distances[-1] and not is_only_negative:
        return False
    outermost = np.repeat(distances[-_TAIL_VALUES:], np.minimum(counts[-_TAIL_VALUES:], _TAIL_VALUES))
    outermost = outermost[-min(_TAIL_VALUES, max(2, counts.sum() // 2)) :]
    points = np.append(outermost, [distances[-1] + step, reach])
    if code > 0:
        points = np.log(points)
    *tail, neighbour, position = points
    scale = max(np.mean(tail[1:]) - tail[0], neighbour - tail[-1])
    return bool(np.exp(-(position - tail[-1]) / scale) ** min(repeats, _MOST_COUNTED_REPEATS) < _RARE)


def _date_code_notes(name: str, column: Column) -> list[str]:
    """Programs fill an unknown date with their first or last one."""
    try:
        values = days(name, column)
    except MamiError:  # raised again where the dates are used
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    labels = pd.Series(np.datetime_as_string(to_dates(distinct * SECONDS_A_DAY).to_numpy(), "D"))
    is_code = labels.str.fullmatch(_USUAL_DATES.pattern).to_numpy(dtype=bool)
    others = distinct[~is_code]
    if len(others) < 2:
        return []
    is_code = is_code & (np.maximum(others[0] - distinct, distinct - others[-1]) > _LEAST_DATE_GAP)
    if not is_code.any():
        return []
    codes = labels[is_code].tolist()
    span = f"its other dates run from {labels[~is_code].iloc[0]} to {labels[~is_code].iloc[-1]}"
    return [_code_note(name, " or ".join(codes), int(counts[is_code].sum()), span, str({name: codes}))]

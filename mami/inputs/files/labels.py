"""Coded columns with value labels, as Stata, SPSS and R's haven store them."""

from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Flags
from mami.inputs.files.options import Options
from mami.inputs.numbering import numbers_sets_or_rows
from mami.inputs.table import level_label

_SHOWN_LABELS = 5
_EXACT_DIGITS = 1e15  # `level_label` rounds to 15 digits, as R does


def code_text(code: object) -> str:
    """A value as text, with every digit of a long identifier."""
    if isinstance(code, float) and code.is_integer() and _EXACT_DIGITS <= abs(code) < 2**63:
        return str(int(code))
    return level_label(code)


def _apply_labels(name: str, codes: pd.Series, labels: Mapping[Any, str], notes: list[str]) -> pd.Series:
    """A factor if every value has a label. A scale with a few labelled values stays as it is."""
    if not labels or numbers_sets_or_rows(name):
        return codes
    found = codes.dropna().unique().tolist()
    labelled = sorted(code for code in found if code in labels)
    if labelled and len(labelled) == len(found):
        return to_factor(codes, labels)
    if labelled:
        shown = ", ".join(f"{code_text(code)} = {labels[code]!r}" for code in labelled[:_SHOWN_LABELS])
        notes.append(
            f"Column {name!r} has labels for only some of its values ({shown}), so it keeps its codes. If those "
            "mean missing, give them in the option na_values; if it is a factor, name it in the option factors."
        )
    return codes


def to_factor(codes: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Levels in the order of their codes. A code without a label stands for itself."""
    is_text = not pd.api.types.is_numeric_dtype(codes)
    # Stata's missing values .a to .z may have labels too.
    declared = [code for code in labels if isinstance(code, str) == is_text and not pd.isna(code)]
    ordered = sorted({*declared, *codes.dropna().unique().tolist()})
    levels = [labels.get(code) or code_text(code) for code in ordered]
    uses = Counter(levels)
    for place, code in enumerate(ordered):
        if uses[levels[place]] > 1:
            levels[place] += f" ({code_text(code)})"
    return pd.Series(pd.Categorical.from_codes(pd.Index(ordered).get_indexer(codes), levels))


def typed_column(
    column: pd.Series, labels: Mapping[Any, str], is_factor: bool, options: Options, notes: list[str]
) -> pd.Series:
    """Apply the caller's missing codes and the value `labels` to a column that was stored with its type."""
    name = str(column.name)
    if options.na_values.words(name) and not pd.api.types.is_bool_dtype(column):
        positions, values = pd.factorize(column)
        is_code = _are_codes(name, list(values), labels, options)
        column = column.mask(np.append(is_code, False)[positions])
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.remove_categories(list(values[is_code]))
        words = options.na_values.words(name)
        missing = set(values[is_code])
        labels = {code: text for code, text in labels.items() if code not in missing and code_text(code) not in words}
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if is_factor:
        return to_factor(column, labels)
    return _apply_labels(name, column, labels, notes)


def _are_codes(name: str, values: list[Any], labels: Mapping[Any, str], options: Options) -> Flags:
    """Which distinct values the caller named as missing: by their number, their text or their label."""
    codes = options.na_values
    numbers = np.array([value if isinstance(value, Real) else np.nan for value in values], dtype=np.float64)
    is_code = codes.among_numbers(name, numbers) | codes.among_labels(name, list(map(code_text, values)))
    return is_code | codes.among_labels(name, [labels.get(value) or code_text(value) for value in values])

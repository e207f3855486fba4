"""Coded columns with value labels, as Stata, SPSS and R's haven store them."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from mami.inputs.bookkeeping import numbers_sets_or_rows
from mami.inputs.table import level_label

_SHOWN_LABELS = 5
_EXACT_DIGITS = 1e15  # `level_label` rounds to 15 digits, as R does


def code_text(code: object) -> str:
    """A value as text, with every digit of a long identifier."""
    if isinstance(code, float) and code.is_integer() and _EXACT_DIGITS <= abs(code) < 2**63:
        return str(int(code))
    return level_label(code)


def apply_labels(name: str, codes: pd.Series, labels: Mapping[Any, str], notes: list[str]) -> pd.Series:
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

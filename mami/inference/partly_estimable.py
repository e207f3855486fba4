"""Coefficients that only some imputations can estimate, as when only those drew a rare level.

They are pooled over those imputations. Elsewhere their 0 would be no estimate, and their variance of 0 no certainty.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mami.arrays import Flags
from mami.design.matrix import Layout
from mami.errors import listing
from mami.methods.method import Coefficients


def marked(parts: Sequence[Coefficients], inestimable: Flags) -> list[Coefficients]:
    """Each imputation's coefficients, with those flagged that pooling must pass over."""
    if not inestimable.any():
        return list(parts)
    return [replace(part, inestimable=flags) for part, flags in zip(parts, inestimable, strict=True)]


def partly_estimable_notes(layout: Layout, inestimable: Flags) -> list[str]:
    affected = np.flatnonzero(inestimable.any(axis=0))
    if not len(affected):
        return []
    labels = dict.fromkeys(layout.labels[position % len(layout.labels)] for position in affected)
    fewest = (~inestimable).sum(axis=0).min()
    return [
        f"Only some imputations can estimate {listing(labels)} (as few as {fewest} of {len(inestimable)}), since a "
        "level or a combination of levels is absent from the others. Each is pooled over those that can, and rests on "
        "imputed values. Merge thin levels."
    ]

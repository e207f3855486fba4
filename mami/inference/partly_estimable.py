"""Coefficients that only some imputations can estimate, as when only those drew a rare level.

They are pooled over those imputations. Elsewhere their 0 would be no estimate, and their variance of 0 no certainty.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from mami.arrays import Flags, Floats
from mami.design.matrix import Design, Layout
from mami.errors import listing
from mami.methods.method import Coefficients

_NEGLIGIBLE = 1e-10  # a singular value's share of the largest
# The centre of a design's rows, and the directions in which they do not vary, (columns, directions).
ColumnSpace = tuple[Floats, Floats]


def marked(parts: Sequence[Coefficients], inestimable: Flags) -> list[Coefficients]:
    """Each imputation's coefficients, with those flagged that pooling must pass over."""
    if not inestimable.any():
        return list(parts)
    return [replace(part, inestimable=flags) for part, flags in zip(parts, inestimable, strict=True)]


def partly_estimable_notes(layout: Layout, inestimable: Flags) -> list[str]:
    affected = np.flatnonzero(inestimable.any(axis=0))
    if not len(affected):
        return []
    blocks = [f"{equation}: " for equation in layout.equations] or [""]
    labels = np.array([block + label for block in blocks for label in layout.labels])[affected].tolist()
    fewest = (~inestimable).sum(axis=0).min()
    return [
        f"Only some imputations can estimate {listing(labels)} (as few as {fewest} of {len(inestimable)}), since a "
        "level or a combination of levels is absent from the others. Each is pooled over those that can, and rests on "
        "imputed values. Merge thin levels."
    ]


def column_space(design: Design) -> ColumnSpace:
    fitted = design.x.T
    centre = fitted.mean(axis=0) * (not design.layout.family.has_intercept)
    fitted = fitted - centre
    scale = np.sqrt(np.mean(fitted**2, axis=0))
    scale[scale == 0] = 1.0
    return centre, null_space(np.linalg.qr(fitted / scale, mode="r"), rcond=_NEGLIGIBLE) / scale[:, None]


def is_outside(space: ColumnSpace, rows: Floats, beside_baseline: bool) -> Flags:
    """Whether each of the rows, (rows, columns), is no combination of the fitted ones.

    A model without a constant of its own, as Cox's, estimates only differences between rows, unless its baseline
    hazard is used beside it.
    """
    centre, unseen = space
    return (np.abs((rows - centre * beside_baseline) @ unseen) > np.sqrt(_NEGLIGIBLE)).any(axis=1)

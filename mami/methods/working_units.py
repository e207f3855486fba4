"""The units in which models are fitted: every column centred and scaled."""

from dataclasses import dataclass

import numpy as np

from mami.arrays import Floats
from mami.design.matrix import Design, Layout

_ROUNDING = 1e-14  # a spread this small beside the mean is that of a constant column


@dataclass(frozen=True, eq=False, kw_only=True)
class WorkingUnits:
    """The centre and scale of each column: working column = (column - centre) / scale."""

    layout: Layout
    centre: Floats
    scale: Floats

    def apply(self, x: Floats) -> Floats:
        """Other rows of the same columns, (columns, rows)."""
        working = x - self.centre[:, None]
        working *= (1 / self.scale)[:, None]
        return working

    def to_original(self) -> Floats:
        """The linear map from one outcome's working coefficients to those of the original columns."""
        block = np.eye(len(self.scale)) / self.scale
        if not self.layout.specification.constants:
            return block
        shift = self.centre / self.scale
        if not self.layout.family.has_intercept:  # the linear predictor is subtracted from thresholds
            shift = -shift
        block[self.layout.term_of < 0] -= shift
        return block


def standardise(design: Design) -> tuple[Floats, WorkingUnits]:
    """The design's columns in working units. Centring needs a constant that absorbs it."""
    layout = design.layout
    centre = np.zeros(len(design.x))
    if layout.model.has_constant:
        centre = design.x.sum(axis=1) / design.n
    centre[layout.term_of < 0] = 0.0
    x = design.x - centre[:, None]
    scale = np.sqrt(np.einsum("ij,ij->i", x, x) / design.n)
    constant = scale <= _ROUNDING * np.abs(centre)
    scale[constant] = 1.0
    x *= (~constant / scale)[:, None]
    return x, WorkingUnits(layout=layout, centre=centre, scale=scale)

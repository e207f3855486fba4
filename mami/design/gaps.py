"""A design matrix with gaps, where only a missing value may make one."""

import numpy as np

from mami.arrays import Floats
from mami.design.coding import Coding
from mami.errors import MamiError, counted
from mami.inputs.table import Table


def matrix_with_gaps(coding: Coding, table: Table) -> Floats:
    """A value such as log(-1) is NaN too, and must not be filled in as if it were missing."""
    x, layout = coding.matrix(table, gaps=True), coding.layout
    for index, term in enumerate(coding.model.terms):
        missing = np.any([np.isnan(table[name].values) for name in term.columns], axis=0)
        if undefined := int((np.isnan(x[layout.term_of == index]).any(axis=0) & ~missing).sum()):
            raise MamiError(
                f"{layout.term_labels[index]} is undefined in {counted(undefined, 'row')} where nothing is missing. "
                "Correct those values, or choose a transformation that is defined for them."
            )
    return x

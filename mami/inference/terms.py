"""The pooled test of each term, as a table."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mami.design.matrix import Design
from mami.design.subset import hierarchy
from mami.errors import listing
from mami.methods.criteria import score
from mami.methods.method import Settings
from mami.methods.search.size import check_width
from mami.methods.term_tests import BY_LIKELIHOOD_RATIO, PooledModel


def term_tests(
    designs: Sequence[Design], settings: Settings, complete_df: float | None
) -> tuple[pd.DataFrame, list[str]]:
    """Each term of the full model, tested together with the terms that contain it; and the notes on that.

    `complete_df` asks for Reiter's degrees of freedom.
    """
    layout = designs[0].layout
    check_width(layout)
    labels = layout.term_labels
    constraints = hierarchy(layout)
    scored = [score(design, settings) for design in designs]
    full = PooledModel(scored, np.ones(len(labels), dtype=bool), complete_df)
    tests = {label: full.test(term, constraints) for term, label in enumerate(labels)}
    rows = [(test.result.statistic, test.result.df1, test.result.df2, test.result.p) for test in tests.values()]
    table = pd.DataFrame(rows, index=list(labels), columns=["F", "df1", "df2", "p"])

    notes = []
    separated = [label for label, test in tests.items() if test.separated]
    if separated:
        notes.append(BY_LIKELIHOOD_RATIO.format(names=listing(separated)))
    untested = [label for label, test in tests.items() if math.isnan(test.result.p)]
    if untested:
        notes.append(
            f"There is no test of {listing(untested)}: the columns are aliased, or their covariance is singular, "
            "as with too few clusters."
        )
    return table, notes

"""What a method leaves beside its estimates: conditional averages, the steps of a selection, the LASSO's paths."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mami.errors import MamiError, listing
from mami.inference.pooling import pool
from mami.methods.lasso import Lasso, PathSummary
from mami.numerics.threads import one_blas_thread
from mami.results import frames
from mami.results.fitted import AVERAGING, FittedAnalysis


def conditional_table(fitted: FittedAnalysis) -> tuple[pd.DataFrame, list[str]] | None:
    """Each coefficient averaged over only the models that hold it, and pooled over the imputations that have it.

    Returns the columns of `coefficients_ma` with their notes; None unless the method averages by a criterion.
    """
    if fitted.setup.method != "MA.criterion":
        return None
    estimates = fitted.estimates
    if any(one.conditional is None for one in estimates):
        analysis = fitted.analysis(replace(fitted.settings, conditional=True))
        with one_blas_thread():
            estimates = analysis.run(fitted.designs(), analysis.stream(), replicate=False)
    averaging = fitted.estimators[AVERAGING]
    parts = []
    for one, usual in zip(estimates, averaging.parts, strict=True):
        assert one.conditional is not None
        absent = np.isnan(one.conditional.estimate)
        if usual.inestimable is not None:
            absent |= usual.inestimable
        parts.append(replace(one.conditional, inestimable=absent))
    table = frames.pooled_table(pool(parts, averaging.rules), frames.coefficient_index(fitted))
    table = table.assign(**{column: frames.reported(fitted, table[column].to_numpy()) for column in frames.INTERVAL})
    unheld = dict.fromkeys(table.index.get_level_values(-1)[table["Estimate"].isna()])
    if not unheld:
        return table, []
    return table, [f"None of the averaged models estimates {listing(unheld)}, so there is no conditional average."]


def steps_table(fitted: FittedAnalysis) -> pd.DataFrame | None:
    """The `term` that entered or left at each step of pooled selection, and its `p`; None for other methods."""
    if fitted.setup.method != "MS.pooled":
        return None
    steps = fitted.estimates[0].steps
    if steps is None:  # the result was saved before steps were kept
        analysis = fitted.analysis()
        with one_blas_thread():
            steps = analysis.run(fitted.designs(), analysis.stream(), replicate=False)[0].steps or ()
    table = pd.DataFrame(list(steps), pd.RangeIndex(1, len(steps) + 1, name="step"), columns=["term", "p"])
    return table.astype({"p": float})


def penalty_paths(fitted: FittedAnalysis) -> list[PathSummary]:
    """The LASSO's path in each imputation, or the one path of the stacked imputations."""
    if fitted.setup.method != "LASSO":
        raise MamiError(f"kind='path' shows the path of method='LASSO', and this result has {fitted.setup.method!r}.")
    analysis = fitted.analysis()
    assert isinstance(analysis.method, Lasso)
    with one_blas_thread():
        return analysis.method.paths(fitted.designs(), analysis.stream())

"""`mopt()`: prediction from covariates with missing values, without imputing."""

import math
from typing import Literal

import numpy as np

from mami.api.lae import GlmFamily
from mami.api.mopt_result import MoptResult
from mami.api.one_data_set import stacked_notes
from mami.checks import accepts_dotted, choice, number
from mami.design.coding import learn_coding
from mami.design.expression import names_in
from mami.design.formula import model_from_formula
from mami.design.terms import FullModel
from mami.errors import MamiError, listing, warn
from mami.families.registry import FAMILIES
from mami.inputs.sources import OneTable, one_frame
from mami.inputs.table import take_rows, to_table
from mami.methods.mopt import average_patterns, can_average
from mami.numerics.threads import one_blas_thread


@accepts_dotted
def mopt(
    formula: str,
    data: OneTable,
    family: GlmFamily = "gaussian",
    fill: Literal["mean", "zero"] = "mean",
    penalty: float = 2,
) -> MoptResult:
    """Average over missingness patterns (Zheng and Liu 2021), to predict with values missing completely at random.

    One candidate has all columns and the complete rows. Each group of columns that are missing together gives
    another, with just those columns and the rows where they are seen. With X the filled design and
    ``e = X sum w_s b_s``, the weights minimise ``(2/phi) sum(c(e_i) - y_i e_i) + penalty sum w_s k_s`` over
    ``w >= 0, sum(w) = 1``. Here c is the family's cumulant function and k_s counts a candidate's coefficients.

    Parameters
    ----------
    formula
        The model in R's notation. It may hold an offset, which must be complete.
    data
        A data frame or a path. Rows without an outcome are dropped, with a note.
    family
        "gaussian", "binomial" or "poisson".
    fill
        "mean" fills in each design column's observed mean; "zero", as in the paper, suits centred covariates.
    penalty
        For each coefficient: 2 as in AIC, or log(n) as in BIC.

    Returns
    -------
    MoptResult
        `coefficients`, `weights`, `predict()` and `plot()`. The coefficients are shrunk, and have no standard errors.

    Examples
    --------
    >>> import mami
    >>> fit = mami.mopt("age ~ sex + wt.loss + meal.cal", mami.datasets.lung())
    >>> list(fit.weights.index)
    ['complete', 'sex', 'wt.loss', 'meal.cal']
    """
    choice("family", family, [name for name, one in FAMILIES.items() if can_average(one)])
    choice("fill", fill, ("mean", "zero"))
    penalty = number("penalty", penalty, 0, math.inf, "[)")
    frame = one_frame(data, "data")
    table = to_table(frame)
    model = model_from_formula(formula, table, family)
    _refuse_other_models(model)
    outcome = names_in(*model.outcomes)
    rows = ~np.any([np.isnan(table[name].values) for name in outcome], axis=0)
    if not rows.any():
        raise MamiError(f"The outcome {listing(outcome)} is missing in every row.")
    table = take_rows({name: table[name] for name in model.columns}, rows)
    empty = [name for name, column in table.items() if column.levels and np.isnan(column.values).all()]
    if empty:
        raise MamiError(f"The factor {listing(empty)} is missing in every row that has an outcome. Remove it.")
    coding = learn_coding(model, [table])
    coding.matrix_with_missing(table)
    design = coding.design(table, incomplete=True)
    with one_blas_thread():
        found = average_patterns(design, fill == "mean", penalty)
    notes = [*frame.attrs.get("notes", ()), *stacked_notes(table, "Pass the data as they were before imputing.")]
    if not rows.all():
        notes.append(f"Rows without an outcome are left out: {(~rows).sum():,} of {len(rows):,}.")
    notes += [*coding.notes, *found.notes]
    for note in notes:
        warn(note)
    return MoptResult(coding, design, frame.index[rows], found, fill, notes)


def _refuse_other_models(model: FullModel) -> None:
    lacking = {
        f"{model.family_record.words.title} models": not can_average(model.family_record),
        "several outcomes, or events out of trials": len(model.outcomes) > 1,
        "random intercepts or clusters": model.group is not None,
    }
    for part, present in lacking.items():
        if present:
            raise MamiError(f"formula: mopt() does not fit {part}. Impute the data and use mami().")

"""`mopt()`: prediction from covariates with missing values, without imputing."""

import math
from typing import Literal

from mami.api.lae import GlmFamily
from mami.api.mopt_result import MoptResult
from mami.checks import accepts_dotted, choice, number
from mami.design.formula import model_from_formula
from mami.design.terms import FullModel
from mami.errors import MamiError, warn
from mami.families.registry import FAMILIES
from mami.inputs.sources import OneTable, one_frame
from mami.inputs.table import to_table
from mami.methods.mopt import can_average
from mami.pipeline.one_data_set import data_of, fit_patterns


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
    result = MoptResult(*fit_patterns(model, data_of(frame, table), fill, penalty), fill)
    for note in result.notes:
        warn(note)
    return result


def _refuse_other_models(model: FullModel) -> None:
    lacking = {
        f"{model.family_record.words.title} models": not can_average(model.family_record),
        "several outcomes, or events out of trials": len(model.outcomes) > 1,
        "random intercepts or clusters": model.group is not None,
    }
    for part, present in lacking.items():
        if present:
            raise MamiError(f"formula: mopt() does not fit {part}. Impute the data and use mami().")

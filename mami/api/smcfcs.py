"""Multiple imputation from the analysis model itself."""

from collections.abc import Mapping

import pandas as pd

from mami.api.imputations import Columns, Imputations, announced
from mami.checks import accepts_dotted, resolve_seed, whole
from mami.families.registry import ModelName
from mami.impute.frames import checked_frame, impute_frame
from mami.impute.smcfcs.imputer import from_settings
from mami.impute.smcfcs.methods import CovariateMethod
from mami.inputs.table import to_table
from mami.pipeline.request import one_level


@accepts_dotted
def smcfcs(
    data: pd.DataFrame | str,
    formula: str | pd.DataFrame,
    model: ModelName | None = None,
    m: int = 5,
    method: Mapping[str, CovariateMethod] | None = None,
    auxiliary: Columns | None = None,
    numit: int | None = None,
    seed: int | None = None,
    *,
    cause: str | int | None = None,
    censored: str | int | None = None,
) -> Imputations:
    """Impute so that the values agree with the model's interactions, curves, hazard and groups.

    Each missing covariate x is drawn in proportion to::

        p(x | the other covariates) * p(the row's outcome | all covariates) * any further factors

    where the second is the full model, with every term that uses x remade. The further factors are for auxiliary
    columns and for what changes during follow-up. A missing outcome is drawn from the full model.
    `mami(..., imputer="smcfcs")` does the same with the call's own model.

    Parameters
    ----------
    data
        The data, with missing values. Only the model's columns and `auxiliary` are used and filled.
    formula
        The full model, as for `mami()`; it may also come first. Times, events, strata and groups must be complete.
    model
        The family; by default "gaussian", or "cox" with `Surv()`.
    m
        The number of imputations.
    method
        By column, the model for a covariate given the others: "flexible", "norm" or "lognorm" for a number, and
        "logreg", "polyreg" or "polr" for a category. By default a number is "flexible", a transformed normal that
        follows its real distribution, unless its observed values are too few or fit a normal or log-normal model.
        The result's `method` says which each column got.
    auxiliary
        Further columns that predict the missing values, or their being missing.
    numit
        The number of sweeps in each chain; by default from 10 to 50, as the data need.
    seed
        Fixes the imputations. Without it one is drawn, and kept in the result.
    cause, censored
        For competing risks, as in `mami()`. The hazards of all causes are used.

    Returns
    -------
    Imputations
        Frames with the index, columns and types of `data`; whole numbers stay whole.

    References
    ----------
    Bartlett, Seaman, White and Carpenter (2015). Multiple imputation of covariates by fully conditional specification:
    accommodating the substantive model. Statistical Methods in Medical Research 24, 462-487.

    Examples
    --------
    >>> import mami
    >>> len(mami.smcfcs(mami.datasets.lung(), "Surv(time, status) ~ age + sex * wt.loss", seed=1))
    5
    """
    if isinstance(data, str) and not isinstance(formula, str):
        data, formula = formula, data
    original = checked_frame("data", data)
    m = whole("m", m, 1)
    seed = resolve_seed(seed)
    table = to_table(original)
    settings = {"formula": formula, "model": model, "method": method, "auxiliary": auxiliary, "numit": numit}
    settings |= {"cause": one_level("cause", cause), "censored": one_level("censored", censored)}
    return announced(impute_frame(from_settings(table, settings), original, table, m, seed))

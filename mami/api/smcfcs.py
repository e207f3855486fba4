"""Multiple imputation from the analysis model itself."""

from collections.abc import Mapping

import pandas as pd

from mami.api.imputations import Columns, Imputations, announced
from mami.checks import accepts_dotted, resolve_seed, whole
from mami.families.registry import ModelName
from mami.impute.frames import checked_frame, impute_frame
from mami.impute.smcfcs.imputer import DEFAULT_SWEEPS, from_settings
from mami.impute.smcfcs.plan import CovariateMethod
from mami.inputs.table import to_table


@accepts_dotted
def smcfcs(
    data: pd.DataFrame,
    formula: str,
    model: ModelName | None = None,
    m: int = 5,
    method: Mapping[str, CovariateMethod] | None = None,
    auxiliary: Columns | None = None,
    numit: int = DEFAULT_SWEEPS,
    seed: int | None = None,
) -> Imputations:
    """Impute so that the values agree with the model's interactions, curves, hazard and groups.

    Each missing covariate x is drawn in proportion to::

        p(x | the other covariates) * p(the row's outcome | all covariates)

    where the second is the full model, with every term that uses x remade. A missing outcome is drawn from that model.
    `mami(..., imputer="smcfcs")` does the same with the call's own model.

    Parameters
    ----------
    data
        The data, with missing values. Only the model's columns and `auxiliary` are used and filled.
    formula
        The full model, as for `mami()`. Times, events, strata and groups must be complete.
    model
        The family; by default "gaussian", or "cox" with `Surv()`.
    m
        The number of imputations.
    method
        By column, the model for a covariate given the others: "norm", "lognorm", "logreg", "polyreg" or "polr".
        A number under a logarithm or root is "lognorm" by default, and another positive one whichever fits better.
    auxiliary
        Further columns that predict the missing values. They join the full model as main effects.
    numit
        The number of sweeps in each chain.
    seed
        Fixes the imputations. Without it one is drawn, and kept in the result.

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
    original = checked_frame("data", data)
    m = whole("m", m, 1)
    seed = resolve_seed(seed)
    table = to_table(original)
    settings = {"formula": formula, "model": model, "method": method, "auxiliary": auxiliary, "numit": numit}
    return announced(impute_frame(from_settings(table, settings), original, table, m, seed))

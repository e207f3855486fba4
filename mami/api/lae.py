"""`lae()`: LASSO averaging for one complete data set."""

from collections.abc import Sequence
from typing import Any, Literal

from mami.api.lae_result import LaeResult
from mami.checks import accepts_dotted, choice, column_name, column_names, flag, resolve_seed, undotted
from mami.design.options import model_from_options
from mami.errors import warn
from mami.families.family import Capability
from mami.families.registry import FAMILIES, families_that_can
from mami.inputs.sources import OneTable, one_frame
from mami.inputs.table import to_table
from mami.methods.method import Settings
from mami.methods.path.options import PATH_DEFAULTS, check_kfold
from mami.pipeline.one_data_set import data_of, fit_lae

_OWN_KEYWORDS = (
    "ycol",
    "kfold",
    "B_var",
    "calc_variance",
    "factor_variables",
    "glm_family",
    "tries",
    "random",
    "r_compat",
    "seed",
)
GlmFamily = Literal["gaussian", "binomial", "poisson"]


@accepts_dotted
def lae(
    X: OneTable,
    ycol: str | int = 1,
    kfold: int = 10,
    B_var: int = 100,
    calc_variance: bool = False,
    factor_variables: str | int | Sequence[str | int] | None = None,
    glm_family: GlmFamily = "gaussian",
    tries: int = 10,
    standardize: bool = True,
    random: bool = False,
    pd: bool = True,
    r_compat: bool = False,
    *,
    seed: int | None = None,
    **path_options: Any,
) -> LaeResult:
    """Average the LASSO's fits over its path of penalties (Schomaker 2012, Shrinkage averaging estimation).

    With b_l the fit at penalty l and E the held-out errors (rows by penalties), the estimate is sum w_l b_l, where
    w minimises |E w|^2 over w >= 0, sum w = 1. Its standard error is sum w_l sqrt(s_l^2 + (b_l - estimate)^2), with
    s_l from resamples of the rows.

    Parameters
    ----------
    X
        A data frame without missing values, or a path. Every column but the outcome is a covariate.
    ycol
        The outcome, by name or by position counted from 1.
    kfold
        Folds, at least 3. They run 1, 2, ..., k, 1, 2, ... down the rows.
    B_var
        Resamples for the standard errors.
    calc_variance
        Compute the standard errors of LAE and the LASSO; otherwise they are NaN.
    factor_variables
        Numeric columns to treat as factors. Categorical and text columns are factors already.
    glm_family
        "gaussian", "binomial" or "poisson".
    tries
        How many arrangements of the folds to try while a training set cannot be fitted.
    standardize
        Penalise the coefficients of columns scaled to a variance of 1.
    random
        Shuffle the folds.
    pd
        Raise each of the result's `notes` as a `MamiWarning`.
    r_compat
        Give R MAMI 0.9.13's numbers even where they are wrong.
    seed
        Fixes the shuffles and resamples.
    **path_options
        `alpha`, `nlambda`, `lambda_min_ratio`, `lambdas` and `penalty_factor`, as for `mami(method="LASSO")`.

    Returns
    -------
    LaeResult

    Examples
    --------
    >>> import mami
    >>> fit = mami.lae(mami.datasets.prostate(), ycol="lpsa")
    >>> round(float(fit.sae_weights.sum()), 6)
    1.0
    """
    family = glm_choice("glm_family", glm_family)
    warns = flag("pd", pd)
    frame = one_frame(X, "X")
    table = to_table(frame)
    outcome = column_name("ycol", ycol, list(table))
    factors = column_names("factor_variables", factor_variables, list(table))
    options = undotted(path_options, [*PATH_DEFAULTS, *_OWN_KEYWORDS], "lae")
    settings = Settings(
        kfold=check_kfold(kfold),
        cvr=flag("random", random),
        r_compat=flag("r_compat", r_compat),
        options=options | {"B_var": B_var, "tries": tries, "standardize": standardize},
    )
    model = model_from_options(table, family, outcome, add_factor=factors)
    errors = flag("calc_variance", calc_variance)
    result = LaeResult(fit_lae(model, data_of(frame, table), settings, resolve_seed(seed), errors))
    if warns:
        for note in result.notes:
            warn(note)
    return result


def glm_choice(argument: str, value: object) -> str:
    """The name of a family that has a path and means, and no dispersion to estimate beside them."""
    names = families_that_can(Capability.PATH, Capability.MEAN)
    return choice(argument, value, [name for name in names if not FAMILIES[name].quasi])

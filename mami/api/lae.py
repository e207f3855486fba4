"""`lae()`: LASSO averaging for one complete data set."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, Literal

import numpy as np

from mami.api.lae_result import LaeResult
from mami.api.one_data_set import pooling_advice, stacked_notes
from mami.checks import accepts_dotted, choice, column_name, column_names, flag, resolve_seed, undotted
from mami.design.coding import learn_coding
from mami.design.matrix import Design
from mami.design.options import model_from_options
from mami.design.terms import FullModel
from mami.errors import MamiError, listing, warn
from mami.families.family import Capability
from mami.families.registry import FAMILIES, families_that_can
from mami.inference.doubts import overdispersion
from mami.inference.notes import merge_findings
from mami.inputs.sources import OneTable, describe_missing, one_frame
from mami.inputs.table import Table, to_table
from mami.methods.lae import Lae
from mami.methods.method import Coefficients, Settings
from mami.methods.model import Model
from mami.methods.pairings import find_pairing
from mami.methods.path.options import PATH_DEFAULTS, check_kfold
from mami.methods.selected import coefficients_of_fit
from mami.numerics.threads import one_blas_thread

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
_OVERDISPERSED = (
    "The counts are overdispersed, so the column '(G)LM se' is too small. The errors of LAE and the LASSO come from "
    "resamples, and allow for it. For the unpenalised fit, use mami(model='negbin')."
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
    result = fit_lae(
        model_from_options(table, family, outcome, add_factor=factors),
        table,
        kfold=kfold,
        B_var=B_var,
        calc_variance=calc_variance,
        tries=tries,
        random=random,
        r_compat=r_compat,
        seed=seed,
        standardize=standardize,
        **undotted(path_options, [*PATH_DEFAULTS, *_OWN_KEYWORDS], "lae"),
    )._labelled(frame.index, frame.attrs.get("notes", ()))
    if warns:
        for note in result.notes:
            warn(note)
    return result


def glm_choice(argument: str, value: object) -> str:
    """The name of a family that has a path and means, and no dispersion to estimate beside them."""
    names = families_that_can(Capability.PATH, Capability.MEAN)
    return choice(argument, value, [name for name in names if not FAMILIES[name].quasi])


def fit_lae(
    model: FullModel,
    table: Table,
    *,
    kfold: int = 10,
    B_var: int = 100,
    calc_variance: bool = False,
    tries: int = 10,
    random: bool = False,
    r_compat: bool = False,
    seed: int | None = None,
    **path_options: Any,
) -> LaeResult:
    """As `lae()`, for a model and a table. It raises no warnings; the result has `notes`."""
    find_pairing("LAE", "AIC", model)
    options = undotted(path_options, PATH_DEFAULTS, "lae") | {"B_var": B_var, "tries": tries}
    errors = flag("calc_variance", calc_variance)
    seed = resolve_seed(seed)
    settings = Settings(
        kfold=check_kfold(kfold), cvr=flag("random", random), r_compat=flag("r_compat", r_compat), options=options
    )
    missing = describe_missing(table, model.columns)
    if missing:
        raise MamiError(
            f"The data have missing values: {missing}. Drop those rows, or impute them and use mami(method='LAE')."
        )
    with one_blas_thread():
        coding = learn_coding(model, [table])
        design = coding.design(table)
        method = Lae(settings, coding.layout)
        [average] = method.averages([design], np.random.default_rng(seed), errors)
        unpenalised = _unpenalised(design)

    notes = [*stacked_notes(table, pooling_advice("LAE")), *coding.notes]
    if errors:
        notes += method.notes
    notes += merge_findings([average.findings])
    absent = list(compress(coding.layout.labels, np.isnan(unpenalised.estimate)))
    if absent:
        notes.append(
            f"The unpenalised fit has no estimate for {listing(absent)}, through aliasing, separation or too few rows. "
            "LAE and the LASSO need none."
        )
    elif overdispersion([design], [unpenalised]):
        notes.append(_OVERDISPERSED)
    differences = method.differences(average.findings, boot=False)
    return LaeResult(coding, design, average, unpenalised, settings.kfold, seed, notes, differences)


def _unpenalised(design: Design) -> Coefficients:
    """The ordinary fit, with NaN for what it cannot estimate."""
    if len(design.x) > design.n:
        return Coefficients(np.full(len(design.x), np.nan))
    model = Model(design)
    fit = model.full
    exists = fit.kept & ~fit.diverging
    exists[0] &= not fit.diverging.any()  # on the original scale the intercept follows any slope that diverges
    with np.errstate(invalid="ignore"):
        found = coefficients_of_fit(model, fit)
    estimate = np.where(exists, found.estimate, np.nan)
    exact_fit = design.layout.family.can(Capability.LEAST_SQUARES) and fit.rank == design.n
    if found.variance is None or exact_fit:
        return Coefficients(estimate)
    return Coefficients(estimate, np.where(exists, found.variance, np.nan))

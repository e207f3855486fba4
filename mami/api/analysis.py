"""`mami()`: its arguments, each checked once and handed on."""

import inspect
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, TypeAlias, get_args

from numpy.typing import ArrayLike

from mami.api.keywords import method_options
from mami.api.result import Result
from mami.bootstrap.checkpoint import Checkpoint
from mami.bootstrap.run import BootstrapOptions
from mami.checks import accepts_dotted, choice, column_names, flag, number, resolve_seed, whole
from mami.design import random_effects
from mami.design.options import Roles
from mami.design.subset import RESTRICTIONS
from mami.errors import warn
from mami.families.observations import Ties
from mami.families.registry import ModelName
from mami.inputs.sources import Data, OneTable, gather
from mami.methods.criteria import CriterionName
from mami.methods.method import Settings
from mami.methods.pairings import MethodName, criterion_in_effect, find_pairing
from mami.pipeline.completion import as_given
from mami.pipeline.request import (
    CandidateModels,
    DegreesOfFreedom,
    FormulaLike,
    ImputerChoice,
    Inference,
    MissingData,
    Request,
    check_together,
    formula_and_data,
    one_column,
    one_level,
    specify,
    takes_formula_first,
)
from mami.pipeline.run import analyse
from mami.pipeline.weights import frequencies_of, with_weights
from mami.progress import duration, say

OneColumn: TypeAlias = str | int
Columns: TypeAlias = OneColumn | Sequence[OneColumn]


@takes_formula_first
@accepts_dotted
def mami(
    X: Data | None = None,
    missing_data: MissingData = "imputed",
    model: ModelName | Callable[[Any, Any], Any] = "gaussian",
    outcome: Columns = 1,
    id: Columns | None = None,
    method: MethodName = "MA.criterion",
    criterion: CriterionName = "AIC",
    kfold: int = 5,
    cvr: bool = False,
    inference: Inference = "standard",
    B: int = 20,
    X_org: OneTable | None = None,
    CI: float = 0.95,
    var_remove: Columns | None = None,
    aweights: OneColumn | ArrayLike | None = None,
    add_factor: Columns | None = None,
    add_interaction: str | Sequence[Columns] | None = None,
    add_transformation: str | Sequence[str] | None = None,
    add_stratum: Columns | None = None,
    ncores: int = 1,
    candidate_models: CandidateModels = "all",
    screen: int = 0,
    report_exp: bool = False,
    print_time: bool = False,
    print_warnings: bool = True,
    *,
    formula: FormulaLike | None = None,
    data: Data | None = None,
    offset: OneColumn | None = None,
    frailty: bool = False,
    imputer: ImputerChoice | None = None,
    m: int | None = None,
    df: DegreesOfFreedom = "rubin",
    seed: int | None = None,
    r_compat: bool = False,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    fweights: OneColumn | ArrayLike | None = None,
    sweights: OneColumn | ArrayLike | None = None,
    survey_strata: OneColumn | None = None,
    robust: bool = False,
    firth: bool = False,
    ties: Ties | None = None,
    where: str | None = None,
    auxiliary: Columns | None = None,
    cause: str | int | None = None,
    censored: str | int | None = None,
    random_slopes: Columns | None = None,
    **options: Any,
) -> Result:
    """Average or select models in each imputed data set, and pool the estimates (Schomaker and Heumann 2014).

    Columns are given by name, or by position counted from 1. R's dotted names work too: ``**{"var.remove": ...}``.

    Parameters
    ----------
    X
        A data frame (pandas, polars or Arrow); a list or dict of imputed frames; a long frame with an imputation
        column; the result of `amelia()`, `mice()` or `read()`; a path. Or the formula, as in `mami(formula, data)`.
    missing_data
        "imputed", "none", or "CC" for the complete cases of the model's variables.
    model
        "gaussian", "gamma", "binomial", "poisson", "negbin", "quasipoisson", "quasibinomial", "ordinal",
        "multinomial", "cox" or "finegray". `Surv()` in a formula implies Cox. Or a function `model(y, x)` that
        returns a fit from statsmodels or lifelines, for any other model.
    outcome
        A column; for Cox, time and event, or start, stop and event; for gaussian models, one or several.
    id
        Groups: a random intercept; for Cox, or with `robust=True`, the clusters of robust errors. A gaussian
        model takes two nested columns, the outer first, as a pair or as "school/class".
    random_slopes
        Up to three columns whose slopes vary between the groups of `id`, as `(1 + time | id)` in a formula.
    method
        "MA.criterion", "MS.criterion", "LASSO", "LAE", "MMA" or "JMA". "full" selects nothing, and "MS.pooled"
        eliminates terms by pooled tests, which gives one model for all imputations.
    criterion
        "AIC", "BIC", "AICc", "QAIC" or "QAICc"; "g-prior"; for averaging also "BIC+", for selection "CV" and "GCV".
    kfold
        Folds for CV, LASSO and LAE. They run 1, 2, ..., k, 1, 2, ... down the rows.
    cvr
        Shuffle the folds.
    inference
        "standard", or "+boot" to add bootstrap confidence intervals, with every resample imputed anew.
    B
        Bootstrap replicates. Use 200 or more for a paper.
    X_org
        The data before imputation, if `X` does not hold them.
    CI
        The confidence level.
    var_remove
        Columns that are no covariates.
    aweights
        Analysis weights, as `weights` in R's `lm` and `glm`: a column, or one number a row. They are not rescaled.
    add_factor
        Numeric columns to treat as factors. Categorical and text columns are factors already.
    add_interaction
        Tuples of two or more columns.
    add_transformation
        R expressions such as "cd4^2"; each adds the term `I(...)`.
    add_stratum
        Columns that define Cox strata.
    ncores
        Threads, which share the imputations and the bootstrap's replicates. The numbers never depend on it.
    candidate_models
        "all"; "restricted" and "very restricted" allow half and a quarter as many terms as there are slopes.
    screen
        Remove about this many variables first, by the LASSO path.
    report_exp
        Exponentiate estimates and confidence intervals, to odds, rate or hazard ratios.
    print_time
        Print a forecast for the bootstrap, and the time taken.
    print_warnings
        Raise each of the result's `notes` as a `MamiWarning`.
    formula
        The model in R's notation or as a `formulaic.Formula`, in place of `outcome`, `var_remove` and the first three
        `add_` options.
    data
        The data, when the first argument is the formula.
    offset
        A column that is added to the linear predictor.
    frailty
        With Cox and `id`, fit a shared gamma frailty.
    imputer
        "smcfcs", which imputes from this model; "amelia", "mice", a scikit-learn imputer
        or a function `(frame, m, rng) -> list of frames`.
        It completes a frame with missing values, and the bootstrap's resamples.
    m
        How many imputations `imputer` makes: 5, or in the bootstrap as many as `X` has.
    df
        "rubin", or "barnard-rubin" for small samples.
    seed
        Fixes everything random. Without it, the one drawn is kept in the result's `setup`.
    r_compat
        Give R MAMI 0.9.13's numbers even where they are wrong, to reproduce a published table.
    executor
        A `concurrent.futures` executor or a Dask client for the bootstrap.
    checkpoint
        A file that keeps finished replicates, so that a run can be resumed or extended.
    fweights
        Frequency weights: how many people each row stands for. Each row is repeated that often before all else, so
        `predict()` has a row a person. People times columns times imputations may be up to 100 million.
    sweights
        Sampling or inverse-probability weights. They are scaled to a mean of 1 and imply `robust=True`.
    survey_strata
        The column of a survey's strata, within which `id` names the sampled units. It implies `robust=True`.
    robust
        Sandwich errors, by cluster with `id`. The degrees of freedom are then the units less the strata.
    firth
        Firth's penalty, for separation or few events in binomial, Poisson and Cox models.
    ties
        For Cox models: "efron" (the default), or "breslow" as in SAS, Stata and SPSS.
    where
        A condition on the rows in the formula's notation, such as "age >= 18 & !pregnant". It equals dropping the
        others, except that a survey keeps all its units for the variance and the bootstrap.
    auxiliary
        Columns outside the model that predict missing values or their being missing, for `imputer="smcfcs"` to use.
        They are no covariates. The other imputers use every column anyway.
    cause, censored
        For competing risks: the value of the event that the tables show, and the one that means censoring (by default
        0). `model="cox"` then fits every cause's hazard, and `model="finegray"` this cause's subdistribution hazard.
    **options
        The method's own keywords, such as `subset`, `fixed`, `m_lim`, `revised_var`, `tol`, `search`, `OR`,
        `delta`, `confidence_set`, `g`, `model_prior`, `p_crit`, `direction`, `alpha` or `lambda_rule`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import mami
    >>> fit = mami.mami("lpsa ~ .", mami.datasets.prostate())
    >>> fit.n_models
    [256]
    """
    started = time.perf_counter()
    written, source = formula_and_data(X, formula, data)
    print_warnings = flag("print_warnings", print_warnings)
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    if seed is None and saved is not None:
        seed = saved.seed
    request = Request(
        missing_data=choice("missing_data", missing_data, get_args(MissingData)),
        method=method,
        inference=choice("inference", inference, get_args(Inference)),
        CI=number("CI", CI, 0, 1, "()"),
        df=choice("df", df, get_args(DegreesOfFreedom)),
        screen=whole("screen", screen),
        report_exp=flag("report_exp", report_exp),
        r_compat=flag("r_compat", r_compat),
        seed=resolve_seed(seed),
        imputer=imputer,
        m=None if m is None else whole("m", m, 1),
        X_org=X_org,
        formula=written,
        where=where,
    )
    B = whole("B", B, 2 if request.boot else 0)
    execution = BootstrapOptions(B=B, ncores=ncores, executor=executor, checkpoint=saved, print_time=print_time)
    check_together(request, executor, checkpoint, auxiliary)

    given = as_given(gather(source), request.missing_data, X_org, where)
    frequencies = frequencies_of(given, fweights)
    given, analysis_weights = with_weights(given, "aweights", aweights)
    given, sampling_weights = with_weights(given, "sweights", sweights)
    roles = Roles(
        strata=tuple(column_names("add_stratum", add_stratum, given.names)),
        **random_effects.from_options(id, random_slopes, given.tables[0])._asdict(),
        frailty=flag("frailty", frailty),
        weights=analysis_weights,
        offset=one_column("offset", offset, given.names),
        others=frequencies.columns if frequencies else (),
        sweights=sampling_weights,
        survey_strata=one_column("survey_strata", survey_strata, given.names),
        robust=flag("robust", robust),
        firth=flag("firth", firth),
        ties=None if ties is None else choice("ties", ties, get_args(Ties)),
        cause=one_level("cause", cause),
        censored=one_level("censored", censored),
        needs_terms=method != "full",
        auxiliary=tuple(column_names("auxiliary", auxiliary, given.names)),
    )
    terms = {
        "var_remove": var_remove,
        "add_factor": add_factor,
        "add_transformation": add_transformation,
        "add_interaction": add_interaction,
    }
    full = specify(given.tables[0], written, model, outcome, roles, terms)
    pairing = find_pairing(method, criterion, full)
    settings = Settings(
        criterion=criterion_in_effect(method, criterion, full),
        kfold=whole("kfold", kfold, 2),
        cvr=flag("cvr", cvr),
        B=B,
        candidate_models=choice("candidate_models", candidate_models, RESTRICTIONS),
        r_compat=request.r_compat,
        options=method_options(options, pairing, criterion, _OWN_ARGUMENTS, model),
        empty_model=True,
        df=request.df,
    )

    fitted, origin = analyse(given, frequencies, full, request, settings, execution)
    if print_warnings:
        for note in fitted.notes:
            warn(note)
    if execution.print_time:
        say(f"The analysis took {duration(time.perf_counter() - started)}.")
    return Result(fitted, origin)


_OWN_ARGUMENTS = tuple(inspect.signature(mami).parameters)[:-1]

"""`mami()`: checks the call once, then runs the layers below."""

import inspect
import platform
import time
from dataclasses import replace
from typing import Any

import numba
import numpy as np
import pandas as pd

from mami.api.completion import Completed, as_given, completed, imputer_name, resampling, with_weights
from mami.api.keywords import method_options
from mami.api.replication import Execution, duration, say
from mami.api.result import Result
from mami.api.specify import formula_and_data, specify, weights_as_in_r
from mami.checks import accepts_dotted, choice, flag, number, resolve_seed, whole
from mami.design.coding import learn_coding
from mami.design.matrix import Design
from mami.design.subset import RESTRICTIONS
from mami.errors import MamiError, warn
from mami.inference.analysis import Analysis, designs_of, one_blas_thread
from mami.inference.bootstrap import Replicate, bootstrap_notes, draws_of
from mami.inference.checkpoint import Checkpoint
from mami.inference.notes import findings_of, merge_findings
from mami.inference.ordinary import full_models
from mami.inference.pooling import Rules
from mami.inference.workers import check_executor
from mami.inputs.sources import gather
from mami.methods.method import Settings
from mami.methods.pairings import find_pairing, uses_criterion
from mami.results.evidence import AVERAGING, FULL, SELECTION, Estimator, Evidence, Setup, estimator_of
from mami.version import __version__

_FIELDS = {AVERAGING: "averaged", SELECTION: "selected"}
_SELECTION_DF = "The selection table has Rubin's degrees of freedom; R MAMI's are too few, so its limits are wider."


@accepts_dotted
def mami(
    X: Any = None,
    missing_data: str = "imputed",
    model: str = "gaussian",
    outcome: Any = 1,
    id: Any = None,
    method: str = "MA.criterion",
    criterion: str = "AIC",
    kfold: int = 5,
    cvr: bool = False,
    inference: str = "standard",
    B: int = 20,
    X_org: Any = None,
    CI: float = 0.95,
    var_remove: Any = None,
    aweights: Any = None,
    add_factor: Any = None,
    add_interaction: Any = None,
    add_transformation: Any = None,
    add_stratum: Any = None,
    ncores: int = 1,
    candidate_models: str = "all",
    screen: int = 0,
    report_exp: bool = False,
    print_time: bool = False,
    print_warnings: bool = True,
    *,
    formula: str | None = None,
    data: Any = None,
    offset: Any = None,
    frailty: bool = False,
    imputer: Any = None,
    m: int | None = None,
    df: str = "rubin",
    seed: int | None = None,
    r_compat: bool = False,
    executor: Any = None,
    checkpoint: Any = None,
    **options: Any,
) -> Result:
    """Average or select models in each imputed data set, and pool the estimates (Schomaker and Heumann 2014).

    Columns are given by name, or by position counted from 1. R's dotted names work too: ``**{"var.remove": ...}``.

    Parameters
    ----------
    X
        A data frame; a list or dict of imputed frames; a long frame with an imputation column; the result of
        `amelia()`, `mice()` or `read()`; a path. Beside `data=`, the formula.
    missing_data
        "imputed", "none", or "CC" for the complete cases of the model's variables.
    model
        "gaussian", "binomial", "poisson" or "cox". `Surv()` in a formula implies Cox.
    outcome
        A column; for Cox, time and event; for gaussian models, one or several.
    id
        Groups: a random intercept; for Cox, cluster-robust errors.
    method
        "MA.criterion", "MS.criterion", "LASSO", "LAE", "MMA" or "JMA".
    criterion
        "AIC", "BIC", "AICc", "QAIC" or "QAICc"; for averaging also "BIC+", for selection "CV" and "GCV".
    kfold
        Folds for CV, LASSO and LAE. They run 1, 2, ..., k, 1, 2, ... down the rows.
    cvr
        Shuffle the folds.
    inference
        "standard", or "+boot" to add bootstrap limits, with every resample imputed anew.
    B
        Bootstrap replicates. Use 200 or more for a paper.
    X_org
        The data before imputation, if `X` does not hold them.
    CI
        The confidence level.
    var_remove
        Columns that are no covariates.
    aweights
        Analysis weights: a column, or one number a row.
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
        Exponentiate estimates and limits, to odds, rate or hazard ratios.
    print_time
        Print a forecast for the bootstrap, and the time taken.
    print_warnings
        Raise each of the result's `notes` as a `MamiWarning`.
    formula
        The model in R's notation, in place of `outcome`, `var_remove` and the first three `add_` options.
    data
        The data, when the first argument is the formula.
    offset
        A column that is added to the linear predictor.
    frailty
        With Cox and `id`, fit a shared gamma frailty.
    imputer
        "amelia", "mice", a scikit-learn imputer or a function `(frame, m, rng) -> list of frames`.
        It completes a frame with gaps, and the bootstrap's resamples.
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
    **options
        The method's own keywords, such as `subset`, `fixed`, `m_lim`, `revised_var`, `tol`, `search`, `OR` or `alpha`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import mami
    >>> fit = mami.mami("lpsa ~ .", data=mami.datasets.prostate())
    >>> fit.n_models
    [256]
    """
    started = time.perf_counter()
    formula, source = formula_and_data(X, formula, data)
    missing_data = choice("missing_data", missing_data, ("imputed", "none", "CC"))
    boot = choice("inference", inference, ("standard", "+boot")) == "+boot"
    r_compat, print_warnings = flag("r_compat", r_compat), flag("print_warnings", print_warnings)
    B, m = whole("B", B, 2 if boot else 0), None if m is None else whole("m", m, 1)
    _check_together(missing_data, boot, imputer=imputer, X_org=X_org, m=m, executor=executor, checkpoint=checkpoint)
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    execution = Execution(whole("ncores", ncores, 1), executor, saved, flag("print_time", print_time))
    seed = resolve_seed(saved.seed if seed is None and saved is not None else seed)
    choice("df", df, ("rubin", "barnard-rubin"))
    CI, screen, report_exp = number("CI", CI, 0, 1, "()"), whole("screen", screen), flag("report_exp", report_exp)

    given, weights = with_weights(as_given(gather(source), missing_data), aweights)
    roles = {"id": id, "frailty": frailty, "weights": weights, "add_stratum": add_stratum, "offset": offset}
    terms = {
        "var_remove": var_remove, "add_factor": add_factor,
        "add_transformation": add_transformation, "add_interaction": add_interaction,
    }  # fmt: skip
    full = specify(given.tables[0], given.carried, formula, model, outcome, roles, terms)
    pairing = find_pairing(method, criterion, full)
    restriction = choice("candidate_models", candidate_models, RESTRICTIONS)
    options = method_options(options, pairing, criterion, _GENERAL)
    settings = Settings(
        criterion, whole("kfold", kfold, 2), flag("cvr", cvr), B, restriction, r_compat, options=options
    )

    with one_blas_thread():
        complete = completed(given, full, missing_data, imputer, m, seed, r_compat)
        notes, differences, screened = [*complete.notes], [*complete.r_differences], []
        if screen:
            from mami.methods.screen import screen_variables

            screening = screen_variables(full, complete.tables[0], screen, r_compat)
            full, screened = screening.model, list(screening.removed)
            notes, differences = [*notes, *screening.notes], [*differences, *screening.r_differences]
        full, weight_notes, weight_differences = weights_as_in_r(full, method, r_compat)
        coding = learn_coding(full, complete.tables, saved.learned if saved else None)
        analysis = Analysis(coding, pairing.load()(settings, coding.layout), seed)
        designs = designs_of(coding, complete.tables)
        setup = Setup({
            "formula": full.formula(), "model": full.family, "aweights": full.weights, "missing_data": missing_data,
            "method": method, "criterion": criterion if uses_criterion(method) else None, "kfold": settings.kfold,
            "cvr": settings.cvr, "candidate_models": restriction, "screen": screen, "inference": inference, "B": B,
            "CI": CI, "df": df, "report_exp": report_exp, "r_compat": r_compat, "seed": seed,
            "imputer": imputer_name(imputer) or complete.imputed_by, "m": m, "imputed_by": complete.imputed_by,
            **_sizes(designs),
            **{name: "<function>" if callable(value) else value for name, value in options.items()},
        })  # fmt: skip
        if boot:
            silent = np.all([coding.inestimable(design) for design in designs], axis=0)
            job = resampling(complete, analysis, silent, X_org, imputer, m)
            finished = execution.finished(job, setup, complete.source._recipe if imputer is None else imputer)
        evidence = _point_estimate(setup, analysis, designs, complete, execution.ncores)
        evidence = replace(
            evidence,
            screened=screened,
            notes=[*notes, *weight_notes, *_unused(setup), *evidence.notes],
            r_differences=[*differences, *weight_differences, *evidence.r_differences],
        )
        if boot:
            evidence = _with_bootstrap(evidence, execution.run(job, B, finished))
    for note in evidence.notes if print_warnings else ():
        warn(note)
    if execution.print_time:
        say(f"The analysis took {duration(time.perf_counter() - started)}.")
    return Result(evidence)


_GENERAL = tuple(inspect.signature(mami).parameters)[:-1]


def _check_together(missing_data: str, boot: bool, **given: Any) -> None:
    check_executor(given["executor"])
    for name, value in given.items():
        if value is not None and name in ("executor", "checkpoint") and not boot:
            raise MamiError(f"{name} serves the bootstrap. Add inference='+boot', or remove it.")
        if value is not None and name in ("imputer", "X_org", "m") and missing_data != "imputed":
            raise MamiError(
                f"{name} does not go with missing_data={missing_data!r}, which imputes nothing. Remove one."
            )
    if given["m"] is not None and given["imputer"] is None and not boot:
        raise MamiError("m is the number of imputations that imputer= makes. Give imputer= too, or remove m.")


def _sizes(designs: list[Design]) -> dict[str, int | None]:
    first = designs[0]
    return {
        "n": first.n,
        "M": len(designs),
        "events": int(first.outcomes[-1].sum()) if first.family in ("cox", "binomial") else None,
        "groups": None if first.groups is None else int(first.groups.max()) + 1,
    }


def _unused(setup: Setup) -> list[str]:
    """Arguments that were set and change nothing."""
    uses_folds = setup.criterion == "CV" or setup.method in ("LASSO", "LAE")
    unused = {
        "kfold has no effect on this method.": setup.kfold != 5 and not uses_folds,
        "cvr has no effect on this method.": setup.cvr and not uses_folds,
        "candidate_models has no effect on this method.": setup.candidate_models != "all" and not setup.criterion,
        "B has no effect without inference='+boot'.": setup.B != 20
        and setup.inference != "+boot"
        and setup.method != "LASSO",
        "m applies only to the bootstrap: X is complete or imputed already.": setup.m not in (None, setup.M),
    }
    return [note for note, applies in unused.items() if applies]


def _point_estimate(setup: Setup, analysis: Analysis, designs: list[Design], data: Completed, ncores: int) -> Evidence:
    coding, method = analysis.coding, analysis.method
    rules = Rules(setup.CI, _complete_df(designs[0]) if setup.df == "barnard-rubin" else None)
    estimates = analysis.run(designs, analysis.stream(), replicate=False, ncores=ncores)
    estimators: dict[str, Estimator] = {}
    for name, field in _FIELDS.items():
        if (parts := [getattr(one, field) for one in estimates])[0] is not None:
            estimators[name] = estimator_of(parts, replace(rules, r_selection=setup.r_compat and name == SELECTION))
    if full := full_models(designs, estimates, method.settings):
        estimators[FULL] = estimator_of(full, rules)
    findings = [findings_of(one, setup.model) for one in estimates]
    df_differs = SELECTION in estimators and setup.M > 2 and not setup.r_compat and setup.df == "rubin"
    return Evidence(
        setup,
        coding,
        method.settings,
        [{name: table[name] for name in coding.model.columns} for table in data.tables],
        data.row_labels,
        estimates,
        estimators,
        notes=[*coding.notes, *method.notes, *merge_findings(findings)],
        r_differences=[_SELECTION_DF] * df_differs + method.differences(sum(findings, ()), setup.inference == "+boot"),
        versions={
            "mami": __version__, "Python": platform.python_version(),
            **{module.__name__: module.__version__ for module in (np, pd, numba)},
        },
    )  # fmt: skip


def _complete_df(design: Design) -> float:
    size, unit = (int(design.event.sum()), "events") if design.family == "cox" else (design.n, "rows")
    if size <= len(design.x):
        raise MamiError(f"df='barnard-rubin' needs more {unit} ({size}) than coefficients ({len(design.x)}).")
    return size - len(design.x)


def _with_bootstrap(evidence: Evidence, replicates: list[Replicate]) -> Evidence:
    layout, estimators = evidence.coding.layout, dict(evidence.estimators)
    for name in _FIELDS.keys() & estimators:
        draws = draws_of(replicates, _FIELDS[name], len(layout.coefficient_terms))
        estimators[name] = replace(estimators[name], draws=draws)
    notes = bootstrap_notes(replicates, draws, layout.labels * layout.outcome_count)
    return replace(evidence, estimators=estimators, notes=[*evidence.notes, *notes])

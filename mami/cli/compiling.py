"""`mami compile`: one small analysis of each kind, which leaves all compiled code in the cache."""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from tqdm import tqdm

import mami

_ROWS = 150
_GROUPS = 15
_TERMS = " ~ age + sex + wt"
_SURVIVAL = "Surv(futime, dead)"
_COMPETING = "Surv(futime, fate)"

# An outcome, and the further arguments of mami().
ANALYSES: tuple[tuple[str, dict[str, Any]], ...] = (
    ("haem", {"model": "gaussian"}),
    ("haem", {"criterion": "BIC+"}),
    ("haem", {"criterion": "g-prior"}),
    ("haem", {"search": "sample", "iterations": 100}),
    ("haem", {"method": "MS.criterion", "criterion": "CV"}),
    ("haem", {"method": "full"}),
    ("haem", {"method": "MS.pooled"}),
    ("haem", {"method": "LASSO"}),
    ("haem", {"method": "LAE", "B_var": 2}),
    ("haem", {"method": "MMA", "model_subset": "all"}),
    ("haem", {"method": "JMA", "model_subset": "all"}),
    ("haem", {"id": "group"}),
    ("haem", {"id": "group", "random_slopes": "age"}),
    ("haem", {"id": "group/ward"}),
    ("haem", {"method": "LASSO", "alpha": 0.5, "lambda_choice": "stacked"}),
    ("haem", {"model": "gamma"}),
    ("haem", {"model": "gamma", "robust": True}),
    ("haem", {"robust": True}),
    ("cbind(haem, cd4)", {}),
    ("tb", {"model": "binomial"}),
    ("tb", {"model": "binomial", "inference": "+boot", "B": 2}),
    ("tb", {"model": "binomial", "method": "LASSO"}),
    ("tb", {"model": "binomial", "id": "group"}),
    ("tb", {"model": "binomial", "robust": True}),
    ("tb", {"model": "binomial", "firth": True}),
    ("tb", {"model": "binomial", "criterion": "g-prior"}),
    ("dead", {"model": "binomial", "add_stratum": "block"}),
    ("dead", {"model": "binomial", "add_stratum": "triplet"}),
    ("tb", {"model": "quasibinomial"}),
    ("visits", {"model": "poisson"}),
    ("visits", {"model": "poisson", "method": "LASSO"}),
    ("visits", {"model": "poisson", "id": "group"}),
    ("visits", {"model": "poisson", "robust": True}),
    ("visits", {"model": "poisson", "firth": True}),
    ("visits", {"model": "quasipoisson"}),
    ("visits", {"model": "negbin"}),
    ("visits", {"model": "negbin", "robust": True}),
    ("grade", {"model": "ordinal"}),
    ("grade", {"model": "ordinal", "robust": True}),
    ("grade", {"model": "multinomial"}),
    ("grade", {"model": "multinomial", "robust": True}),
    (_COMPETING, {"model": "cox", "cause": 1}),
    (_COMPETING, {"model": "finegray", "cause": 1}),
    (_SURVIVAL, {"model": "cox"}),
    (_SURVIVAL, {"method": "LASSO"}),
    (_SURVIVAL, {"id": "group"}),
    (_SURVIVAL, {"id": "group", "frailty": True}),
    (_SURVIVAL, {"firth": True}),
    ("Surv(entry, futime, dead)", {"robust": True}),
    ("Surv(entry, futime, dead)", {"firth": True}),
)


def compile_everything() -> None:
    started = time.monotonic()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mami.MamiWarning)
        for job in tqdm(jobs(), desc="Compiling", disable=None, leave=False):
            job()
    print(f"mami: everything is compiled for this machine ({time.monotonic() - started:.0f} s).", file=sys.stderr)


def jobs() -> list[Callable[[], object]]:
    incomplete = _example()
    complete = incomplete.ffill().bfill()
    imputed = incomplete[["haem", "age", "sex", "wt", "tb", "stage", "grade"]].astype({"tb": "category"})
    return [
        *(partial(mami.mami, outcome + _TERMS, data=complete, seed=1, **more) for outcome, more in ANALYSES),
        *(partial(_impute_compatibly, outcome, incomplete, more) for outcome, more in ANALYSES if _is_plain(more)),
        partial(_answer, complete),
        partial(mami.mataci, "tb" + _TERMS, complete, family="binomial"),
        partial(mami.mopt, "tb" + _TERMS, complete, family="binomial"),
        partial(mami.amelia, imputed, m=1, seed=1, noms=["tb", "stage"], idvars="grade", bounds=[[1, 0, 25]]),
        partial(mami.mice, imputed, m=1, maxit=1, seed=1, method={"wt": "norm"}),
    ]


def _is_plain(arguments: dict[str, Any]) -> bool:
    return bool(arguments) and set(arguments) <= {"model", "id", "frailty", "random_slopes", "add_stratum", "cause"}


def _impute_compatibly(outcome: str, data: pd.DataFrame, arguments: dict[str, Any]) -> None:
    formula = f"{outcome}{_TERMS} + I(wt^2) + stage + cm"
    columns = [name for name in data if name in formula or name in str(list(arguments.values()))]
    mami.mami(formula, data=data[columns], imputer="smcfcs", m=1, seed=1, method="full", **arguments)


def _answer(data: pd.DataFrame) -> None:
    time = data["futime"].median()
    for outcome, cause in ((_SURVIVAL, None), (_COMPETING, 1)):
        fit = mami.mami(outcome + _TERMS, data=data, cause=cause)
        fit.validate(B=0, time=time)
        fit.predict(times=time)
        fit.effect("sex", time=time)
        fit.tests(kind="proportional")


def _example() -> pd.DataFrame:
    """Part of the simulated cohort, with an outcome of each further kind."""
    cohort = mami.datasets.hiv_cohort().head(_ROWS)
    return cohort.assign(
        dead=(cohort.index % 3 == 0).astype(int),
        cm=cohort["cm"] + cohort.index % 2,
        entry=cohort["futime"] / 3,
        group=cohort.index % _GROUPS,
        ward=cohort.index % (2 * _GROUPS),
        block=cohort.index // 10,
        triplet=cohort.index // 3,
        fate=cohort.index % 3,
        visits=(cohort.index % 7) ** 2 // 4,
        grade=(cohort["cd4"].rank(pct=True) * 2.9 // 1).astype("category").cat.as_ordered(),
    )

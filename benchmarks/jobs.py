"""Each job beside its baseline. A job raises if its answer is wrong, so that its time cannot count."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import mami
from benchmarks.hiv_manual import AMELIA, manual_call
from benchmarks.problems import cohort, epilepsy, imputed_cohort, simulated
from benchmarks.timing import Timed, cpu_time, in_r

# Peers that cannot be installed from Debian, in `coxph` fits of the HIV job, as measured once on one machine.
BAS_GAUSSIAN, BAS_LOGISTIC, R_MAMI_WINDOW = 460, 70, 480
HIV_CANDIDATES = 5 * 1919


@dataclass(frozen=True)
class Row:
    job: str
    ours: float
    baseline: str
    theirs: float
    target: int | None = None
    version: str = ""


def _sampled_in_r(job: str, data: pd.DataFrame, models: pd.DataFrame, formula: str, count: int, atol: float) -> Timed:
    """R's time for a sample of the candidates, whose AIC must equal ours."""
    sample = models.sample(min(count, len(models)), random_state=1)
    timed = in_r(job, data, [formula.format(terms) for terms in sample["terms"]])
    assert_allclose(sample["AIC"], timed.value, rtol=0, atol=atol)
    return timed


@cache
def _hiv_models() -> pd.DataFrame:
    return mami.mami(imputed_cohort().imputations[0], **manual_call(), tol=0).models(top=1919)


@cache
def coxph() -> Timed:
    return _sampled_in_r("coxph", imputed_cohort().imputations[0], _hiv_models(), "Surv(futime, dead) ~ {}", 200, 1e-4)


def _assert_equals_enumeration(fit: mami.Result, everything: mami.Result) -> None:
    assert fit.skipped_weight <= 1e-8
    assert_allclose(fit.coefficients_ma, everything.coefficients_ma, rtol=1e-4, atol=1e-6)


def _lifelines_seconds(data: pd.DataFrame, count: int = 10) -> float:
    from lifelines import CoxPHFitter

    sample, started = _hiv_models().sample(count, random_state=1), time.process_time()
    for terms, aic in zip(sample["terms"], sample["AIC"], strict=True):
        formula = terms.replace("factor(", "C(").replace("^", "**")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert_allclose(CoxPHFitter().fit(data, "futime", "dead", formula=formula).AIC_partial_, aic, atol=1e-2)
    return (time.process_time() - started) / count


def averaging() -> Iterator[Row]:
    data = imputed_cohort()
    ours = cpu_time(lambda: mami.mami(data, **manual_call()), 5)
    _assert_equals_enumeration(ours.value, mami.mami(data, **manual_call(), tol=0))
    job = "HIV averaging, 5 x 1,919 Cox models"
    yield Row(job, ours.seconds, "`coxph` on each", HIV_CANDIDATES * coxph().seconds, 500, coxph().version)
    yield Row(job, ours.seconds, "lifelines on each", HIV_CANDIDATES * _lifelines_seconds(data.imputations[0]))


def bootstrap() -> Iterator[Row]:
    call = manual_call() | {"inference": "+boot", "seed": 1}
    exact = mami.mami(imputed_cohort(), **call, B=5, tol=0)
    started = time.process_time()
    fit = mami.mami(imputed_cohort(), **call, B=200)
    seconds = time.process_time() - started
    assert len(fit.boot_results[0]) == 200
    for got, expected in zip(fit.boot_results, exact.boot_results, strict=True):
        assert ((got.head(5) - expected).abs() < 0.01 * fit.coefficients_full["Std.Error"]).all(axis=None)
    job = "the same with B = 200, imputing included"
    yield Row(job, seconds, "`coxph` on each", 201 * HIV_CANDIDATES * coxph().seconds, 1000)


def _simulated_job(family: str, n: int, p: int, in_r_as: str, bas: int, target: int) -> Iterator[Row]:
    data, call = simulated(family, n, p), {"outcome": "y", "model": family}
    ours = cpu_time(lambda: mami.mami(data, **call), 5)
    _assert_equals_enumeration(ours.value, mami.mami(data, **call, tol=0))
    each = _sampled_in_r(in_r_as, data, ours.value.models(top=4096), "y ~ {}", 200, 1e-4)
    job = f"{family}, n = {n:,}, {p} terms"
    yield Row(job, ours.seconds, f"BAS, as {bas} `coxph` fits", bas * coxph().seconds, target)
    yield Row(job, ours.seconds, f"`{in_r_as}` on each", 2**p * each.seconds)


def gaussian() -> Iterator[Row]:
    return _simulated_job("gaussian", 500, 20, "lm", BAS_GAUSSIAN, 50)


def logistic() -> Iterator[Row]:
    return _simulated_job("binomial", 1000, 12, "glm", BAS_LOGISTIC, 20)


def window() -> Iterator[Row]:
    data, call = imputed_cohort(), manual_call(subset=False) | {"criterion": "BIC+"}
    ours = cpu_time(lambda: mami.mami(data, **call), 5)
    everything = mami.mami(data, **call, OR=np.inf).models(top=200)
    assert list(ours.value.models(top=200)["terms"]) == list(everything["terms"][everything["delta"] < 2 * np.log(20)])
    yield Row(
        "HIV, BIC+", ours.seconds, f"R MAMI, as {R_MAMI_WINDOW} `coxph` fits", R_MAMI_WINDOW * coxph().seconds, 100
    )


def lasso() -> Iterator[Row]:
    data = imputed_cohort()
    ours = cpu_time(lambda: mami.mami(data, **manual_call(subset=False), method="LASSO", seed=1), 1)
    theirs = in_r("glmnet", data.imputations[0], ["~" + ours.value.setup.formula.partition("~")[2]])
    # glmnet stops early, and may settle on a neighbouring penalty; these are 9.3% apart.
    assert_allclose(np.log(ours.value.lambda_[0]), np.log(theirs.value[0]), atol=0.2)
    yield Row(
        "HIV, Cox LASSO, 5 x 101 paths", ours.seconds, "`cv.glmnet` on each", 505 * theirs.seconds, 5, theirs.version
    )


def imputation() -> Iterator[Row]:
    data = cohort()
    for name, target, impute in (
        ("amelia", 20, lambda: mami.amelia(data, seed=1, **AMELIA)),
        ("mice", 10, lambda: mami.mice(data.iloc[:, 1:], seed=1)),
    ):
        ours, theirs = cpu_time(impute), in_r(name, data, [])
        means = [frame["wt"][data["wt"].isna()].mean() for frame in ours.value]
        noise = np.sqrt(np.var(means, ddof=1) / len(means) + np.var(theirs.value, ddof=1) / len(theirs.value))
        assert abs(np.mean(means) - np.mean(theirs.value)) < 4 * noise
        yield Row(
            f"`{name}()` on HIV, an imputation", ours.seconds / 5, f"R's {name}", theirs.seconds, target, theirs.version
        )


def mixed() -> Iterator[Row]:
    data = epilepsy()
    ours = cpu_time(lambda: mami.mami(data, model="poisson", outcome="y", id="subject"), 5)
    theirs = _sampled_in_r("glmer", data, ours.value.models(), "y ~ {} + (1 | subject)", 16, 1e-2)
    yield Row(
        "random intercept, 16 Poisson models", ours.seconds, "`glmer` on each", 16 * theirs.seconds, 50, theirs.version
    )


JOBS = {job.__name__: job for job in (averaging, bootstrap, gaussian, logistic, window, lasso, imputation, mixed)}

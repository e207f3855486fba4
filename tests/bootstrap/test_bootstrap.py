"""The bootstrap: what it resamples, what it counts, and that workers change nothing."""

import _thread
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami.numerics.threads import map_on_threads
from tests.oracle import outcome_of, simulated
from tests.reference import load

LUNG = {"formula": "Surv(time, status) ~ age + sex + wt.loss + meal.cal", "inference": "+boot", "B": 12, "seed": 5}


def same_replicates(first, second):
    return all(one.equals(other) for one, other in zip(first.boot_results, second.boot_results, strict=True))


class Recorder:
    """Fills missing values with random observed values, and keeps what it saw and made."""

    def __init__(self):
        self.seen, self.made = [], []

    def __call__(self, frame, m, rng):
        fill = lambda column: column.fillna(pd.Series(rng.choice(column.dropna(), len(column)), column.index))  # noqa: E731
        self.seen.append(frame)
        self.made.append([frame.apply(fill) for _ in range(m)])
        return self.made[-1]


def with_missing(frame):
    return frame.assign(x1=frame["x1"].mask(np.arange(len(frame)) % 5 == 0))


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_a_replicate_is_the_analysis_of_its_imputed_resample(family):
    frame, imputer = with_missing(simulated(family)).assign(row=np.arange(150)), Recorder()
    weights, options = np.arange(150) % 3 + 1, outcome_of(family) | {"var_remove": "row"}
    fit = mami.mami(frame, imputer=imputer, m=2, inference="+boot", B=4, CI=0.8, seed=1, aweights=weights, **options)
    selected, averaged = fit.boot_results
    for number, sets in enumerate(imputer.made[1:], start=1):
        again = mami.mami(sets, aweights=weights[sets[0]["row"].astype(int)], **options)
        assert sets[0]["row"].nunique() < 120
        assert_allclose(selected.loc[number], again.coefficients_s["Estimate"], 1e-5, 1e-8)
        distance = (averaged.loc[number] - again.coefficients_ma["Estimate"]).abs()
        assert (distance < 0.005 * again.coefficients_full["Std.Error"]).all()
    expected = [
        fit.coefficients_ma["Estimate"],
        *np.quantile(averaged, [0.1, 0.9], axis=0, method="weibull"),
        averaged.mean(),
        averaged.std(),
    ]
    assert_allclose(fit.coefficients_ma_boot.T, expected)
    assert_allclose(fit.summary()["Boot LCI"], expected[1])


def test_groups_are_resampled_whole_under_new_labels():
    frame, imputer = with_missing(simulated("cox", p=2)).assign(g=np.arange(150) % 30, was=lambda d: d["g"]), Recorder()
    mami.mami(frame, id="g", var_remove="was", imputer=imputer, m=1, inference="+boot", B=3, **outcome_of("cox"))
    for resample in imputer.seen[1:]:
        assert (resample.groupby("g")["was"].agg(["size", "nunique"]) == [5, 1]).all(axis=None)
        assert resample["was"].nunique() < resample["g"].nunique() == 30


def test_without_missing_values_the_spread_is_the_usual_standard_error():
    fit = mami.mami(simulated("gaussian", n=500, p=2), outcome="y", inference="+boot", B=400, seed=1, report_exp=True)
    assert_allclose(fit.coefficients_boot_s["(Boot. SE)"], fit.coefficients_s["Std.Error"], 0.15)
    assert_allclose(
        fit.coefficients_boot_s["Lower CI"], np.exp(np.quantile(fit.boot_results[0], 0.025, 0, method="weibull"))
    )
    assert "SE" not in str(fit)


@pytest.fixture(scope="module")
def on_one_core():
    return mami.mami(mami.datasets.lung_imputed(), **LUNG)


def test_seeds(on_one_core):
    data = mami.datasets.lung_imputed()
    drawn = mami.mami(data, **LUNG | {"seed": None})
    assert not same_replicates(drawn, on_one_core)
    assert same_replicates(drawn, mami.mami(data, **LUNG | {"seed": drawn.setup.seed}))


def test_threads_change_nothing(on_one_core, monkeypatch):
    monkeypatch.setattr("mami.bootstrap.workers._LEAST_SECONDS_FOR_THREADS", 0)
    monkeypatch.setattr("mami.bootstrap.workers.available_cores", lambda: 3)
    assert same_replicates(mami.mami(mami.datasets.lung_imputed(), ncores=3, **LUNG), on_one_core)
    with ThreadPoolExecutor(2) as pool:
        assert same_replicates(mami.mami(mami.datasets.lung_imputed(), executor=pool, **LUNG), on_one_core)


@pytest.mark.parametrize(
    "options",
    [
        {"search": "sample", "iterations": 200, "revised_var": False},
        {"criterion": "BIC+"},
        {"method": "MS.criterion", "criterion": "CV", "cvr": True},
        {"method": "LASSO", "cvr": True},
        {"method": "LAE", "B_var": 5},
        {"method": "JMA", "calc_var": "boot", "bsa": 5},
    ],
)
def test_threads_that_share_the_imputations_change_nothing(options, monkeypatch):
    monkeypatch.setattr("mami.numerics.threads._QUICK_SECONDS", 0)
    call = {"formula": "wt.loss ~ age + sex + meal.cal", "data": mami.datasets.lung_imputed(), "seed": 1}
    alone, shared = (mami.mami(**call, **options, ncores=ncores) for ncores in (1, 3))
    assert alone.tidy().equals(shared.tidy())


@pytest.mark.parametrize("user_pool", [False, True])
def test_each_worker_thread_limits_a_blas_that_counts_by_thread(monkeypatch, user_pool):
    limited, fitted = set(), set()

    class OpenMP:
        def limit(self, limits):
            limited.add((threading.get_ident(), limits))
            return nullcontext()

    def imputer(frame, m, rng):
        fitted.add((threading.get_ident(), 1))
        time.sleep(0.02)
        return Recorder()(frame, m, rng)

    monkeypatch.setattr("mami.numerics.threads._blas_limited_by_thread", OpenMP)
    monkeypatch.setattr("mami.bootstrap.workers._LEAST_SECONDS_FOR_THREADS", 0)
    monkeypatch.setattr("mami.bootstrap.workers.available_cores", lambda: 2)
    call = {"outcome": "y", "imputer": imputer, "m": 2, "inference": "+boot", "B": 8}
    with ThreadPoolExecutor(2) as pool:
        mami.mami(with_missing(simulated("gaussian")), **call, ncores=2, executor=pool if user_pool else None)
    assert fitted - {(threading.get_ident(), 1)} <= limited
    assert len(fitted) > 1


def test_an_error_on_another_thread_reaches_the_caller():
    together = threading.Barrier(2, timeout=60)

    def fail_second(number):
        together.wait()
        return 1 / (number - 1)

    with pytest.raises(ZeroDivisionError):
        map_on_threads(fail_second, 2, range(2))


def test_processes_change_nothing_and_get_the_data_once(on_one_core):
    class Counting(ProcessPoolExecutor):
        copies = 0

        def submit(self, function, key, payload, index):
            self.copies += payload is not None
            return super().submit(function, key, payload, index)

    with Counting(1, get_context("spawn")) as pool:
        assert same_replicates(mami.mami(mami.datasets.lung_imputed(), executor=pool, **LUNG), on_one_core)
    assert pool.copies == 1


def test_dask_changes_nothing_even_when_a_worker_is_lost(monkeypatch):
    distributed = pytest.importorskip("distributed")
    data, call = mami.datasets.lung_imputed(), LUNG | {"B": 60}
    expected = mami.mami(data, **call)
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        steps, victim = [], cluster.workers[0].process.process

        def kill_midway(bar, count=1):
            steps.append(count)
            if len(steps) == 5:
                victim.kill()

        monkeypatch.setattr(
            "mami.progress._NoBar.update", lambda bar, count=1: kill_midway(bar) if client.futures else None
        )
        assert same_replicates(mami.mami(data, executor=client, **call), expected)
        assert not victim.is_alive()


def test_failed_replicates_are_counted_with_their_cause():
    recorder = Recorder()

    def moody(frame, m, rng):
        if recorder.seen and rng.random() < 0.4:
            raise RuntimeError("no luck")
        return recorder(frame, m, rng)

    fit = mami.mami(with_missing(simulated("gaussian")), outcome="y", imputer=moody, inference="+boot", B=20, seed=1)
    failed = 21 - len(recorder.made)
    assert len(fit.boot_results[0]) == 20 - failed
    assert any(f"{failed} of 20 bootstrap replicates failed" in note and "no luck" in note for note in fit.notes)
    assert any("in doubt" in note and "levels" not in note for note in fit.notes)


@pytest.mark.parametrize(("thin", "lost"), [("z", ["factor(f)z"]), ("a", ["(Intercept)", "factor(f)m", "factor(f)n"])])
def test_an_absent_level_costs_only_its_own_coefficients(thin, lost):
    frame = simulated("gaussian", p=2).assign(f=[thin, *np.tile(["m", "n"], 75)[1:]])
    fit = mami.mami(frame, outcome="y", inference="+boot", B=30, seed=1)
    missing = fit.boot_results[1].isna().sum()
    assert list(missing.index[missing > 0]) == lost
    assert np.isfinite(fit.coefficients_ma_boot).all(axis=None)
    assert any("in doubt" in note and lost[-1] in note for note in fit.notes)


def test_imputations_that_cannot_be_redone_say_what_to_pass():
    sets, call = load("lung_imp"), LUNG | {"B": 3}
    with pytest.raises(mami.MamiError, match="X_org=, and imputer="):
        mami.mami(sets, **call)
    with pytest.raises(mami.MamiError, match="Pass imputer="):
        mami.mami(sets, X_org=load("lung"), **call)
    assert mami.mami(sets, X_org=load("lung"), imputer="mice", **call).boot_results[0].shape == (3, 4)


def test_print_time(capsys):
    mami.mami(mami.datasets.lung_imputed(), print_time=True, **LUNG)
    printed = capsys.readouterr()
    assert "Forecast" in printed.err
    assert "took" in printed.err
    assert printed.out == ""


@pytest.fixture
def interruptible():
    """A job in the background starts with SIGINT ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def test_an_interrupt_stops_the_workers(interruptible):
    recorder = Recorder()

    def interrupting(frame, m, rng):
        if len(recorder.seen) == 5:
            _thread.interrupt_main()
        return recorder(frame, m, rng)

    with pytest.raises(KeyboardInterrupt):
        mami.mami(
            with_missing(simulated("gaussian")), outcome="y", imputer=interrupting, inference="+boot", B=5000, ncores=2
        )
    for thread in threading.enumerate():
        if thread.name.startswith("mami"):
            thread.join()
    assert len(recorder.seen) < 500


def test_the_published_hiv_example():
    """The limits in R MAMI's manual (Schomaker 2019), up to the noise of imputation."""
    from benchmarks.hiv_manual import SELECTION_LIMITS, imputed_as_in_manual, manual_call

    data = imputed_as_in_manual(load("hiv", ["hospital", "period", "stage"]), seed=1)
    table = mami.mami(data, **manual_call(), inference="+boot", B=200, ncores=2, seed=1).coefficients_boot_s
    for term, published in SELECTION_LIMITS.items():
        width = np.ptp(np.log(published))
        assert_allclose(np.log(table.loc[term, ["Lower CI", "Upper CI"]]), np.log(published), atol=0.35 * width)


def test_missing_values_that_the_imputer_left_are_refused_with_its_reason():
    births = load("birthwt")
    births["kg"] = np.where(births.index % 5 == 0, np.nan, 60.0)
    with pytest.raises(mami.MamiError, match=r"still has missing values.*'kg' \(38\).*Neither imputed.*'kg'"):
        mami.mami(births, model="binomial", imputer="mice")


def births_without_some_races():
    births = load("birthwt")
    return births.assign(race=births["race"].mask(births.index % 7 == 0))


@pytest.mark.parametrize("imputer", ["amelia", "mice"])
def test_codes_that_the_model_takes_as_a_factor_are_imputed_as_one(imputer):
    call = {"model": "binomial", "imputer": imputer, "inference": "+boot", "B": 3, "seed": 1}
    births = births_without_some_races()
    coded = mami.mami(births, add_factor="race", **call)
    assert list(coded.coefficients_ma.filter(like="race", axis=0).index) == ["factor(race)2", "factor(race)3"]
    assert same_replicates(coded, mami.mami(births.astype({"race": "category"}), **call))


def test_codes_that_were_imputed_as_numbers_get_a_note():
    imputed = mami.amelia(births_without_some_races(), m=1, seed=1)
    assert any("If it was imputed as a number" in note for note in mami.mami("lwt ~ factor(race)", data=imputed).notes)

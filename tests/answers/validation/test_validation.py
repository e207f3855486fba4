"""validate(): against R, against direct sums, and against the truth."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import binomtest

import mami
from mami.answers.validation.calibration import calibrations
from mami.answers.validation.validate import assessment_of
from mami.numerics.concordance import concordance
from tests.bootstrap.test_bootstrap import Recorder
from tests.reference import load

FROM_R = json.loads((Path(__file__).parent / "performance.json").read_text())
COX = "Surv(time, status) ~ age + ph.ecog + wt.loss"
BIRTHS = "low ~ age + lwt + smoke + ht"


@pytest.fixture(scope="module")
def lung():
    """As in performance.R."""
    lung = mami.datasets.lung()[["time", "status", "age", "sex", "ph.ecog", "wt.loss"]].dropna().astype(float)
    row = np.arange(len(lung)) + 1
    lung = lung.assign(status=(lung["status"] == lung["status"].max()) * 1, time=np.ceil(lung["time"] / 30))
    return lung.assign(w=row % 3 + 1, entry=np.floor(lung["time"] * (row % 4) / 4))


@pytest.fixture(scope="module")
def births():
    return load("birthwt")


@pytest.mark.parametrize(
    ("case", "formula", "options", "time"),
    [
        ("external", COX, {}, 12),
        ("strata", COX + " + strata(sex)", {}, 12),
        ("weights", COX, {"aweights": "w"}, 12),
        ("start_stop", COX.replace("(time", "(entry, time") + " + strata(sex)", {}, None),
    ],
)
def test_new_survival_data_as_in_r(lung, case, formula, options, time):
    found = mami.mami(formula, data=lung[::2], **options).validate(lung[1::2], time=time, which="full")
    assert found["External"].to_dict() == pytest.approx(FROM_R[case], rel=1e-6)


def test_apparent_survival_performance_as_in_r(lung):
    found = mami.mami(COX, data=lung).validate(B=0, time=12, which="full")
    assert list(found.columns) == ["Apparent", "Lower CI", "Upper CI"]
    assert found["Apparent"].to_dict() == pytest.approx(FROM_R["apparent"], rel=1e-6)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(2, 30), st.integers(0, 10**6))
def test_c_is_the_share_of_concordant_pairs(n, seed):
    rng = np.random.default_rng(seed)
    score, start, length, strata = rng.integers(0, 4, (4, n))
    stop = start + length + 1.0
    event = rng.random(n) < 0.7
    weights = rng.random(n) + 0.1
    later = (stop[None] > stop[:, None]) | ((stop[None] == stop[:, None]) & ~event[None])
    pairs = (
        np.outer(weights * event, weights) * later * (start[None] < stop[:, None]) * (strata[None] == strata[:, None])
    )
    with np.errstate(invalid="ignore"):
        expected = (pairs * (np.sign(score[:, None] - score[None]) + 1) / 2).sum() / pairs.sum()
    assert_allclose(concordance(score * 1.0, stop, event, weights, start * 1.0, strata)[0], expected, atol=1e-10)


def logistic_measures(link, y):
    api = pytest.importorskip("statsmodels.api")
    family = api.families.Binomial()
    return np.array(
        [
            ((np.sign(link[y == 1][:, None] - link[y == 0]) + 1) / 2).mean(),
            api.GLM(y, api.add_constant(link), family).fit().params[1],
            api.GLM(y, np.ones(len(y)), family, offset=link).fit().params[0],
            np.mean((y - expit(link)) ** 2),
        ]
    )


@pytest.mark.parametrize(("which", "table"), [("selection", "coefficients_s"), ("full", "coefficients_full")])
def test_optimism_comes_from_imputing_and_selecting_anew(births, which, table):
    data = births[["low", "age", "lwt", "smoke", "ht"]].astype(float)
    imputer = Recorder()
    fit = mami.mami(BIRTHS, data=data.mask(np.eye(5, dtype=bool)[np.arange(189) % 5] & (data > 1)), **options(imputer))
    found = fit.validate(B=3, which=which)

    def performance(result, sets):
        coefficients = getattr(result, table)["Estimate"]
        links = [coefficients.iloc[0] + (one[coefficients.index[1:]] @ coefficients.iloc[1:]).round(12) for one in sets]
        return np.mean(
            [logistic_measures(a.to_numpy(), b["low"].to_numpy()) for a, b in zip(links, sets, strict=True)], 0
        )

    original, *resamples = imputer.made
    refits = [mami.mami(BIRTHS, data=sets, model="binomial") for sets in resamples]
    optimism = [performance(a, sets) - performance(a, original) for a, sets in zip(refits, resamples, strict=True)]
    assert list(found.index) == ["C", "Slope", "Intercept", "Brier"]
    assert len(optimism) == 3
    assert_allclose(found["Apparent"], performance(fit, original), atol=1e-6)
    assert_allclose(found["Optimism"], np.mean(optimism, axis=0), atol=1e-4)
    assert_allclose(found["Corrected"], found["Apparent"] - found["Optimism"])


def options(imputer):
    return {"model": "binomial", "imputer": imputer, "m": 2, "seed": 1}


def test_noise_is_found_out():
    rng = np.random.default_rng(1)
    noise = pd.DataFrame(rng.normal(size=(100, 11))).add_prefix("x")
    found = mami.mami("x0 ~ .", data=noise, seed=1).validate(B=60, which="full")
    assert found.loc["R2", "Apparent"] > 0.03
    assert found.loc["R2", "Corrected"] < 0
    assert found.loc["Slope", "Corrected"] < 0.7


def test_numbers_and_counts_on_new_data(births):
    training, new = births[::2], births[1::2]
    fit = mami.mami("lwt ~ age + ht", data=training)
    predicted = fit.predict(new, interval=False)
    errors = new["lwt"] - predicted
    r2 = 1 - (errors**2).mean() / new["lwt"].var(ddof=0)
    expected = [r2, np.polyfit(predicted, new["lwt"], 1)[0], errors.mean(), np.sqrt((errors**2).mean())]
    assert_allclose(fit.validate(new)["External"], expected)
    both = mami.mami("cbind(lwt, ftv) ~ age + ht", data=training).validate(new, which="full")
    assert_allclose(both.loc["lwt"], fit.validate(new, which="full"))

    counts = mami.mami("ftv ~ age + offset(log(lwt))", data=training, model="poisson")
    expected = counts.predict(new, interval=False)
    found = counts.validate(new)["External"]
    assert found["Intercept"] == pytest.approx(np.log(new["ftv"].sum() / expected.sum()), abs=1e-7)
    assert found["RMSE"] == pytest.approx(np.sqrt(((new["ftv"] - expected) ** 2).mean()))


def test_trials_and_counted_rows_equal_one_row_a_person(births):
    expected = mami.mami("low ~ smoke + ui + ht", data=births, model="binomial").validate(B=0)
    counted = births.groupby(["low", "smoke", "ui", "ht"]).size().reset_index(name="n")
    fit = mami.mami("low ~ smoke + ui + ht", data=counted, model="binomial", fweights="n")
    assert_allclose(fit.validate(B=0), expected, atol=1e-6)
    assert_allclose(fit.validate(counted), expected, atol=1e-6)
    cells = births.assign(other=1 - births["low"]).groupby(["smoke", "ui", "ht"])[["low", "other"]].sum().reset_index()
    trials = mami.mami("cbind(low, other) ~ smoke + ui + ht", data=cells, model="binomial")
    assert_allclose(trials.validate(B=0), expected, atol=1e-6)


def test_workers_change_nothing_and_a_seed_does(lung):
    fit = mami.mami(COX + " + strata(sex)", data=lung, seed=1)
    alone = fit.validate(B=8, time=12)
    assert np.isfinite(alone).all(axis=None)
    assert alone.equals(fit.validate(B=8, time=12, ncores=2))
    assert not alone.equals(fit.validate(B=8, time=12, seed=2))


def test_a_loaded_result(births, tmp_path):
    incomplete = load("birthwt_na")
    weights = np.arange(189) % 2 + 1
    for data, extra in ((births, {}), (incomplete, {"imputer": "mice", "m": 2})):
        fit = mami.mami(BIRTHS, data=data, model="binomial", aweights=weights, seed=1, **extra)
        fit.save(tmp_path / "fit.mami")
        loaded = mami.load(tmp_path / "fit.mami")
        assert loaded.validate(B=0).equals(fit.validate(B=0))
        again = {"X_org": data, "imputer": "mice"} if extra else {}
        assert loaded.validate(B=3, **again).equals(fit.validate(B=3))
    with pytest.raises(mami.MamiError, match="X_org=, and imputer="):
        loaded.validate()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: {"newdata": d.drop(columns="status")}, "lack the outcome 'status'"),
        (lambda d: {"newdata": d.drop(columns="age")}, "lack the column 'age'"),
        (lambda d: {"newdata": d.assign(status=0)}, "newdata: .*no event"),
        (lambda d: {"newdata": d.assign(time=d["time"].shift())}, r"missing values in 'time' \(1\)"),
        (lambda d: {"newdata": d.assign(sex=7), "time": 12}, "no stratum 'sex = 7'"),
        (lambda d: {"newdata": d[d["time"] < 9], "time": 12}, "past the last follow-up of the data"),
        (lambda d: {"newdata": d, "B": 10}, "Remove one"),
        (lambda d: {"time": 365}, "past the last follow-up"),
        (lambda d: {"time": 0.5}, "before the first event"),
        (lambda d: {"time": [6, 12]}, "time must be"),
        (lambda d: {"B": -1}, "B must be"),
    ],
)
def test_bad_input(lung, call, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mami(COX + " + strata(sex)", data=lung).validate(**call(lung))


def test_start_stop_rows_without_id_have_no_calibration_plot(lung):
    with pytest.raises(mami.MamiError, match="start-stop rows"):
        mami.mami("Surv(entry, time, status) ~ age", data=lung).plot(kind="calibration", time=12)


def test_bad_input_for_a_binary_outcome(births):
    fit = mami.mami(BIRTHS, data=births, model="binomial")
    with pytest.raises(mami.MamiError, match=r"newdata: .*'low' is 1 in every row"):
        fit.validate(births[births["low"] == 1])
    with pytest.raises(mami.MamiError, match="Cox"):
        fit.validate(time=3)
    with pytest.raises(mami.MamiError, match="X_org="):
        mami.mami(BIRTHS, data=load("birthwt_imp"), model="binomial").validate()


def calibration_of(fit, newdata=None, time=None):
    return calibrations(fit._fitted, assessment_of(fit._fitted, "averaging", newdata, time))[0]


def test_calibration_points_of_a_binary_outcome(births):
    fit = mami.mami(BIRTHS, data=births, model="binomial")
    points = calibration_of(fit).groups
    order = fit.predict(interval=False).sort_values()
    lowest = order.iloc[: round(points["n"].iloc[0])]
    events = int(births.loc[lowest.index, "low"].sum())
    interval = binomtest(events, len(lowest)).proportion_ci(method="wilson")
    assert points["n"].sum() == pytest.approx(189)
    assert_allclose(points.iloc[0, :4], [lowest.mean(), events / len(lowest), *interval])


def test_calibration_points_of_a_true_cox_model_lie_on_the_diagonal():
    rng = np.random.default_rng(1)
    x = rng.normal(size=6000)
    failure, censoring = rng.exponential(np.exp(-x)), rng.exponential(2, 6000)
    data = pd.DataFrame({"t": np.minimum(failure, censoring), "e": failure < censoring, "x": x})
    fit = mami.mami("Surv(t, e) ~ x", data=data[:3000])
    points = calibration_of(fit, data[3000:], 0.7).groups
    assert len(points) == 10
    assert_allclose(points["Observed"], points["Predicted"], atol=0.08)
    assert points["Predicted"].between(points["Lower CI"], points["Upper CI"]).sum() >= 8
    assert np.average(points["Predicted"], weights=points["n"]) == pytest.approx(
        fit.predict(data[3000:], times=0.7)["Estimate"].mean()
    )

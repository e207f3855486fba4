"""Absolute risk against `survival::survfit`, from tests/reference_data/risk.R."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mami
from tests.reference import reference_path

STORED = json.loads(reference_path("risk.json").read_text())
DATA = pd.DataFrame(STORED["data"])
PLAIN = "Surv(stop, event) ~ x + f"


@pytest.mark.parametrize("case", STORED["cases"].values(), ids=STORED["cases"])
def test_risks_are_those_of_survfit(case):
    fit = mami.mami(case["formula"], DATA, aweights=case["aweights"], ties=case["ties"])
    got = fit.predict(DATA.head(4), which="full", times=STORED["times"])
    hazard = np.ravel([row["hazard"] for row in case["rows"]])
    error = np.ravel([row["error"] for row in case["rows"]])
    assert_allclose(got["Estimate"], 1 - np.exp(-hazard), rtol=1e-7)
    assert_allclose(got["Std.Error"], error / hazard, rtol=1e-6)
    assert got.index.tolist() == [(row, time) for row in range(4) for time in STORED["times"]]


@settings(max_examples=6)
@given(st.floats(0.5, 30), st.floats(-3000, 3000))
def test_splitting_follow_up_and_shifting_a_covariate_change_no_risk(cut, shift):
    early = DATA.assign(start=0.0, stop=DATA["stop"].clip(upper=cut), event=DATA["event"] * (DATA["stop"] <= cut))
    late = DATA[DATA["stop"] > cut].assign(start=cut)
    split = pd.concat([early, late]).assign(x=lambda frame: frame["x"] + shift)
    with pytest.warns(mami.MamiWarning, match="covariates held fixed"):
        got = mami.mami("Surv(start, stop, event) ~ x + f", split).predict(split.head(5), times=20)
    assert_allclose(got, mami.mami(PLAIN, DATA).predict(DATA.head(5), times=20), rtol=1e-5)


def test_rows_without_a_risk():
    data = DATA.assign(event=DATA["event"] * (DATA["s"] == 1))
    fit = mami.mami(PLAIN + " + strata(s)", data)
    new = pd.DataFrame({"x": [0, 0, np.nan, 0], "f": "a", "s": [1, 2, 1, np.nan]})
    got = fit.predict(new, times=10)
    assert 0 < got["Lower CI"][0] < got["Estimate"][0] < got["Upper CI"][0] < 1
    assert got["Estimate"][1] == 0  # a stratum without events
    assert got.iloc[1:, 1:].isna().all(axis=None)
    assert got["Estimate"][2:].isna().all()
    assert fit.predict(new[:1], times=0)["Estimate"][0] == 0


def test_a_loaded_result_gives_the_same_risks(tmp_path):
    data = DATA.assign(s=DATA["s"].map({1: "one", 2: "two"}))
    fit = mami.mami(PLAIN + " + strata(s)", data)
    fit.save(tmp_path / "fit.mami")
    assert_allclose(mami.load(tmp_path / "fit.mami").predict(data, times=10), fit.predict(times=10))


@pytest.mark.parametrize(
    ("formula", "new", "times", "message"),
    [
        (PLAIN, DATA, 1e4, "times=10000 is past the last follow-up, which is at"),
        (PLAIN, DATA, -1, "times must be a number"),
        (PLAIN, DATA, "365", "times must be a number"),
        (PLAIN, DATA, [], "times is empty"),
        (PLAIN + " + strata(s)", DATA, DATA["stop"].max(), "past the last follow-up in the stratum s = "),
        (PLAIN + " + strata(s)", DATA.assign(s=3), 5, "no stratum 's = 3'"),
        (PLAIN + " + strata(s)", DATA.drop(columns="s"), 5, "lack the column 's'"),
        (PLAIN + " + frailty(id)", DATA, 5, "frailty=False"),
        ("stop ~ x", DATA, 5, "model='gaussian'"),
    ],
)
def test_refusals(formula, new, times, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mami(formula, DATA).predict(new, times=times)


def test_a_rare_level_is_predicted_from_the_imputations_that_have_it():
    sets = [DATA, DATA, DATA.assign(f=DATA["f"].mask(DATA.index < 8, "rare"))]
    new = sets[2].head(1)
    got = mami.mami(PLAIN, sets).predict(new, which="full", times=10)
    assert_allclose(got, mami.mami(PLAIN, sets[2]).predict(new, which="full", times=10))
    got = mami.mami("stop ~ x + f", sets).predict(new, which="full")
    assert_allclose(got, mami.mami("stop ~ x + f", sets[2]).predict(new, which="full"))


@pytest.mark.parametrize("options", [{}, {"id": "id"}, {"ties": "breslow"}])
def test_a_refit_with_an_offset_has_our_errors_and_relative_hazards(options):
    pytest.importorskip("statsmodels")
    fit = mami.mami(PLAIN + " + offset(o)", DATA, method="full", **options)
    other = fit.refit()
    assert_allclose(other.bse, fit.coefficients_full["Std.Error"], rtol=1e-4)
    theirs = other.predict(exog=fit.refit_data(DATA.head(5)), pred_type="hr").predicted_values
    assert_allclose(theirs, fit.predict(DATA.head(5), interval=False), rtol=1e-5)

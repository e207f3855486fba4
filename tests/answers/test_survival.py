"""Proportional hazards, restricted means, curves by group and follow-up, from tests/reference_data/survival.R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami.answers.follow_up import follow_up
from mami.answers.proportional import schoenfeld_residuals
from mami.answers.survival_curves import curves_by_group
from tests.families.test_competing import DATA, STORED, TIMES
from tests.families.test_periods import full, split_at

PLAIN = "Surv(stop, event) ~ x + f"
SPLIT = "Surv(start, stop, event) ~ x + f"


@pytest.mark.parametrize("case", STORED["proportional"].values(), ids=STORED["proportional"])
def test_the_test_is_cox_zph(case):
    found = full(case["formula"], aweights=case["aweights"], ties=case["ties"]).tests(kind="proportional")
    assert_allclose(found["F"] * found["df1"], case["chisq"], rtol=1e-5)
    assert found["df1"].tolist() == case["df"]
    assert found.index[-1] == "GLOBAL"


def test_the_scale_of_sampling_weights_changes_no_test():
    tests = [full(PLAIN, DATA.assign(w=DATA["w"] * k), sweights="w").tests(kind="proportional") for k in (1, 500)]
    assert_allclose(*tests)


def test_a_footnote_says_that_an_imputed_column_is_tested_conservatively():
    data = DATA.assign(x=DATA["x"].mask(DATA["id"] % 5 == 0))
    found = full(PLAIN, data, imputer="smcfcs", m=3, seed=1).tests(kind="proportional")
    assert np.isfinite(found["df2"]).all()
    assert "For x and the global row the test is conservative" in found._repr_html_()


def test_an_aliased_term_has_no_test():
    with pytest.warns(mami.MamiWarning, match="no test of"):
        found = full(f"{PLAIN} + I(2 * x)").tests(kind="proportional")
    assert_allclose(found.dropna(), full(PLAIN).tests(kind="proportional"))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [("stop ~ x", {}, "model='gaussian'"), (f"{PLAIN} + frailty(s)", {}, "frailty"), ("Surv(stop) ~ 1", {}, "none")],
)
def test_what_has_no_such_test(formula, options, message):
    with pytest.raises(mami.MamiError, match=message):
        full(formula, **options).tests(kind="proportional")


def test_the_residuals_are_those_of_cox_zph():
    found = schoenfeld_residuals(full(PLAIN)._fitted, "x")
    stored = STORED["schoenfeld"]
    assert_allclose(np.sort(found.residuals["position"]), stored["position"], atol=1e-12)
    assert_allclose(np.sort(found.residuals["residual"]), np.sort(stored["x"]), rtol=1e-5)
    assert (found.smooth["Lower CI"] < found.smooth["Upper CI"]).all()


def test_restricted_means_are_those_of_survfit():
    found = full(PLAIN).effect("f", time=15, scale="rmst")["Estimate"]
    assert_allclose(found[:3], STORED["restricted_means"], rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (f"{PLAIN} + x:period(6)", {}),
        ("Surv(stop, status) ~ x + f + strata(s)", {"cause": 1}),
        ("Surv(stop, status) ~ x + f", {"cause": 1, "model": "finegray"}),
    ],
)
def test_a_curve_passes_through_the_effect_and_its_area_is_the_restricted_mean(formula, options):
    fit = full(formula, **options)
    curves = curves_by_group(fit._fitted, "selection", "f")
    curve = curves.standardised.query("level == 'b' and time <= 15").set_index("time").drop(columns="level")
    if not curves.is_incidence:
        curve = (1 - curve).set_axis(["Estimate", "Upper CI", "Lower CI"], axis=1)
    assert_allclose(curve.iloc[-1], fit.effect("f", time=15).loc["f = b", curve.columns])
    area = np.diff(curve.index, append=15) @ (1 - curve["Estimate"])
    assert area == pytest.approx(fit.effect("f", time=15, scale="rmst").loc["f = b", "Estimate"])


def test_the_unadjusted_curve_and_the_numbers_at_risk():
    curves = curves_by_group(full("Surv(stop, status) ~ x + f", cause=1)._fitted, "selection")
    steps = np.searchsorted(curves.unadjusted["time"], TIMES, side="right") - 1
    assert_allclose(curves.unadjusted["Estimate"][steps], STORED["aalen_johansen"]["risk"])
    assert curves.at_risk(TIMES).iloc[0].tolist() == STORED["aalen_johansen"]["at_risk"]


def test_split_follow_up_changes_no_curve_count_or_duration():
    whole = full(PLAIN, id="id")._fitted
    split = full(SPLIT, split_at(6), id="id")._fitted
    one, other = (curves_by_group(fitted, "selection", "f") for fitted in (whole, split))
    pd.testing.assert_frame_equal(one.standardised, other.standardised)
    pd.testing.assert_frame_equal(one.unadjusted, other.unadjusted)
    pd.testing.assert_frame_equal(one.at_risk([0, 6, 20]), other.at_risk([0, 6, 20]))
    assert follow_up(whole) == follow_up(split)
    assert follow_up(whole).median == STORED["median_follow_up"]
    assert follow_up(whole).person_time == DATA["stop"].sum()


def test_split_follow_up_changes_no_validation():
    found = full(SPLIT, split_at(6), id="id").validate(B=0, time=10)
    assert_allclose(found, full(PLAIN, id="id").validate(B=0, time=10), rtol=1e-6)
    with pytest.raises(mami.MamiError, match="late entry"):
        full(SPLIT, id="id").validate(B=0, time=10)


def test_a_by_with_many_values_and_a_time_past_follow_up_are_refused():
    with pytest.raises(mami.MamiError, match="by='x' needs 2 to 12 values"):
        curves_by_group(full(PLAIN)._fitted, "selection", "x")
    with pytest.raises(mami.MamiError, match="time=900 is past the last follow-up"):
        full(PLAIN).effect("f", time=900, scale="rmst")

"""Contrasts and subgroups against coefficients, term tests and standardisation by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mami
from tests.answers.cohort import cohort, imputations

DATA = cohort()
SETS = imputations(DATA, 3)


def logistic(terms, data=SETS, **options):
    return mami.mami(f"event ~ {terms}", data, model="binomial", seed=1, **options)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-2, 0), st.floats(0.1, 2))
def test_a_contrast_is_the_log_of_the_ratio_of_relative_hazards(low, high):
    fit = mami.mami("Surv(time, seen) ~ rcs(x, 3) + a", SETS)
    expected = fit.predict(pd.DataFrame({"x": [high], "a": 0}), reference={"x": low, "a": 0})
    assert_allclose(fit.contrast("x", (low, high), report_exp=True), expected)


def test_pairs_of_levels():
    fit = logistic("f + x", report_exp=True)
    found = fit.contrast("f", pairs="all", which="full")
    assert found.index.tolist() == ["v vs u", "w vs u", "w vs v"]
    assert_allclose(found[:2], fit.coefficients_full.iloc[1:3])
    other = logistic("relevel(f, ref = 'v') + x", report_exp=True)
    assert_allclose(found.iloc[2], other.coefficients_full.iloc[2], rtol=1e-6)
    assert "Odds ratio for f" in str(found.table())


@pytest.mark.parametrize("data", [SETS, DATA], ids=["imputed", "complete"])
@pytest.mark.parametrize(("term", "by"), [("a:f", "f"), ("a:s", "s"), ("a:years", "cut(years, c(0, 1.5, 2, 9))")])
def test_the_p_for_interaction_is_that_of_the_term(term, by, data):
    fit = logistic(f"a + f + s + years + x + {term}", data)
    found = fit.contrast("a", by=by, which="full")
    assert list(found) == ["Estimate", "Std.Error", "Lower CI", "Upper CI", "n", "events", "p interaction"]
    assert found["p interaction"].iloc[0] == pytest.approx(fit.tests()["p"].iloc[-1])
    assert found["p interaction"].iloc[1:].isna().all()
    assert "p interaction" not in fit.contrast("a", by=by)


def test_an_effect_is_standardised_within_each_subgroup():
    fit = logistic("a * s + x", DATA, method="full")
    with pytest.warns(mami.MamiWarning, match="no interaction of 'a' with 'f', and so assumes"):
        found = fit.effect("a", by=["s", "f"])
    assert found.index.unique(0).tolist() == ["s = 0", "s = 1", "f = u", "f = v", "f = w"]
    for name, level in (("s", 1), ("f", "v")):
        rows = DATA[DATA[name] == level]
        own = found.loc[f"{name} = {level}"]
        assert own.loc["a = 1", "Estimate"] == pytest.approx(fit.predict(rows.assign(a=1), interval=False).mean())
        assert own.loc["ratio", ["n", "events"]].tolist() == [len(rows), rows["event"].sum()]
    tested = found["p interaction"].dropna()
    assert tested.index.tolist() == [("s = 0", "difference"), ("s = 0", "ratio")]


def test_an_imputed_subgroup_is_each_imputations_own():
    found = logistic("a * x").contrast("a", by="x > 0")
    assert found["n"].iloc[1] == pytest.approx(np.mean([(one["x"] > 0).sum() for one in SETS]))


def test_the_bootstrap_of_a_subgroup_is_that_of_the_coefficient():
    fit = logistic("a * s", DATA, inference="+boot", B=8)
    found = fit.contrast("a", by=["s", "f"], B=8)[["Boot Lower CI", "Boot Upper CI"]]
    assert_allclose(found.iloc[0], fit.coefficients_ma_boot.loc["a", ["Lower CI", "Upper CI"]])
    assert found.notna().all(axis=None)


def test_a_subgroup_without_events_gets_a_note():
    fit = logistic("a * f", DATA.assign(event=DATA["event"] * (DATA["f"] != "w")))
    with pytest.warns(mami.MamiWarning, match="'f = w' has no events"):
        fit.contrast("a", by="f")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"by": "x"}, "by='x' has 336 values"),
        ({"by": "years > 0"}, "has 1 value"),
        ({"by": "nothing"}, "no column 'nothing'"),
        ({"by": "event"}, "'event' belongs to the outcome"),
        ({"by": "cut(x, c(0, 1, 2))"}, r"by.*cut\(x"),
        ({"by": ["s", "factor(s)"]}, "different columns"),
        ({"by": []}, "one or more"),
        ({"by": 3}, "by must be"),
        ({"pairs": "some"}, "pairs"),
        ({"report_exp": "yes"}, "report_exp"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(mami.MamiError, match=message):
        logistic("a * s + x").contrast("a", **call)


def test_strata_have_no_contrast_but_are_subgroups():
    fit = mami.mami("Surv(time, seen) ~ a + a:s + strata(s)", DATA, method="full")
    with pytest.raises(mami.MamiError, match="'s' names the strata"):
        fit.contrast("s")
    apart = mami.mami("Surv(time, seen) ~ a", DATA[DATA["s"] == 1], method="full")
    assert_allclose(fit.contrast("a", by="s").iloc[1, :4], apart.coefficients_full.iloc[0], rtol=1e-6)

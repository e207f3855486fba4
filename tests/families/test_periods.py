"""Effects that change between periods, against `survSplit`, from tests/reference_data/survival.R."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mami
from mami.answers.periods import own_period_estimator
from mami.families.cox.incidence import Incidence
from mami.families.cox.risk import CoxRisk
from mami.families.prediction import Rows
from tests.families.test_competing import DATA, STORED, TIMES

CHANGING = "Surv(stop, event) ~ x + f + x:period(5, 12)"


def full(formula=CHANGING, data=DATA, **options):
    return mami.mami(formula, data, method="full", print_warnings=False, **options)


def split_at(cut):
    early = DATA.assign(start=0.0, stop=DATA["stop"].clip(upper=cut), event=DATA["event"] * (DATA["stop"] <= cut))
    return pd.concat([early.assign(late=0), DATA[DATA["stop"] > cut].assign(start=cut, late=1)], ignore_index=True)


def test_coefficients_and_risks_are_those_after_survsplit():
    fit = full()
    stored = STORED["periods"]
    assert fit.notes == []
    assert_allclose(fit.coefficients_full[["Estimate", "Std.Error"]].T, [stored["coef"], stored["error"]], rtol=1e-6)
    assert_allclose(
        fit.predict(DATA.head(4), times=TIMES)["Estimate"], -np.expm1(-np.ravel(stored["paths"])), rtol=1e-6
    )


def test_the_closed_form_has_the_variance_of_the_sum_over_steps():
    """The latter's derivatives are checked numerically. survfit's error along a path is not the bootstrap's."""
    design = full(f"{CHANGING} + strata(s)")._fitted.designs()[0]
    rows = Rows(design.x.T, design.offset, design.strata)
    kinds = (CoxRisk, Incidence)
    found = [kind.estimate(design, np.linspace(-0.3, 0.3, 5)).predict(rows, np.array(TIMES), True) for kind in kinds]
    assert_allclose(*(one.value for one in found))
    assert_allclose(*(one.variance(np.eye(5) + 1) for one in found), rtol=1e-6)


def test_with_entry_times_strata_weights_and_clusters():
    fit = full("Surv(start, stop, event) ~ x + f + x:period(5, 12) + strata(s)", aweights="w", id="id")
    stored = STORED["entered"]
    assert_allclose(fit.coefficients_full[["Estimate", "Std.Error"]].T, [stored["coef"], stored["error"]], rtol=1e-6)


@settings(max_examples=5)
@given(st.sampled_from([4, 6.5, 11]), st.sampled_from([{}, {"firth": True}, {"id": "s", "frailty": True}]))
def test_averaging_equals_that_of_split_rows(cut, options):
    quietly = {"print_warnings": False, **options}
    fit = mami.mami(f"Surv(stop, event) ~ x + x:period({cut})", DATA, **quietly)
    by_hand = mami.mami("Surv(start, stop, event) ~ x + x:late", split_at(cut), **quietly)
    assert_allclose(fit.coefficients_full, by_hand.coefficients_full, rtol=1e-4)
    assert fit.n_models == [3]


def test_a_factor_keeps_its_reference_and_a_star_adds_no_main_effect():
    fit = full("Surv(stop, event) ~ f * period(6)")
    by_hand = full('Surv(start, stop, event) ~ f + I((f == "b") * late) + I((f == "c") * late)', split_at(6))
    assert_allclose(fit.coefficients_full, by_hand.coefficients_full, rtol=1e-6)
    assert_allclose(full(fit.setup.formula).coefficients_full, fit.coefficients_full)


def test_each_period_has_its_own_ratio():
    fit = full("Surv(stop, event) ~ x + x:period(6)")
    by_hand = full("Surv(start, stop, event) ~ I(x * (1 - late)) + I(x * late)", split_at(6)).coefficients_full
    own = own_period_estimator(fit._fitted, fit._fitted.main).pooled
    assert_allclose([own.estimate, own.error], by_hand[["Estimate", "Std.Error"]].T, rtol=1e-6)
    relative = fit.predict(pd.DataFrame({"x": [1.0]}))["Estimate"]
    assert relative.index.unique("period").tolist() == ["(0,6]", "(6,Inf)"]
    assert_allclose(relative, np.exp(by_hand["Estimate"]), rtol=1e-6)


def test_validation_is_that_of_split_rows():
    by_hand = full("Surv(start, stop, event) ~ x + f + I(x * late)", split_at(6), id="id").validate(B=0)
    found = full("Surv(stop, event) ~ x + f + x:period(6)").validate(B=0)
    assert_allclose(found["Apparent"], by_hand["Apparent"], rtol=1e-5)
    assert_allclose(found.loc["C"], by_hand.loc["C"], rtol=1e-3)


def test_imputed_resampled_and_saved(tmp_path):
    data = DATA.assign(x=DATA["x"].mask(DATA["id"] % 5 == 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mami.MamiWarning)
        fit = mami.mami(CHANGING, data, imputer="smcfcs", m=2, inference="+boot", B=3, seed=1)
        assert np.isfinite(fit.validate(B=3, time=10)["Corrected"]).all()
    fit.save(tmp_path / "fit.mami")
    assert_allclose(mami.load(tmp_path / "fit.mami").predict(DATA, times=15), fit.predict(DATA, times=15))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + x:period(5, 900)", r"No event falls into the period \(900,Inf\) of 'stop'"),
        ("x + x:period(1, 5)", r"No event falls into the period \(0,1\]"),
        ("x + x:period(12, 5)", "rising times"),
        ("x + x:period()", "1 to 50 finite times"),
        ("x + x:period(w)", "takes no columns"),
        ("f + x:period(5)", "Add x"),
        ("x + period(5)", "alone is part of the baseline"),
        ("x + I(x * period(5))", "part of an interaction"),
        ("x + x:period(5) + x:period(9)", "in one period"),
        ("x + tt(x)", r"x:period\("),
        ("x + x:log(stop)", r"x:period\("),
    ],
)
def test_bad_periods(terms, message):
    with pytest.raises(mami.MamiError, match=message):
        full(f"Surv(stop, event) ~ {terms}")


def test_what_cannot_take_periods_says_so():
    with pytest.raises(mami.MamiError, match="needs model='cox' or 'finegray'"):
        full("event ~ x + x:period(5)", model="binomial")
    with pytest.raises(mami.MamiError, match=r"LASSO.*period\(\)"):
        mami.mami(CHANGING, DATA, method="LASSO")
    with pytest.raises(mami.MamiError, match=r"period\(\)"):
        full().refit()

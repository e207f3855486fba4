"""Figures from the literature and from R, beyond the stored cases."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from tests.oracle import fit_one
from tests.reference import load, reference_path


def test_cement_weights_and_prediction():
    """Burnham and Anderson's (2002) example."""
    new = pd.DataFrame({"x1": [10], "x2": [50], "x3": [10], "x4": [20]})
    fit, buckland = (mami.mami(load("cement"), outcome="y", criterion="AICc", revised_var=r) for r in (True, False))
    assert_allclose(fit.models(5)["weight"], [0.5657, 0.1186, 0.1164, 0.1075, 0.0813], atol=5e-5)
    assert fit.models(1)["terms"][0] == "x1 + x2"
    assert_allclose(fit.predict(new).iloc[0, :2], [101.614, 2.279], atol=5e-4)
    assert_allclose(buckland.predict(new).iloc[0, :2], [101.614, 1.961], atol=5e-4)


@pytest.mark.parametrize(("criterion", "value"), [("QAIC", 189.556), ("QAICc", 190.607)])
def test_quine_equals_mumin(criterion, value):
    fit = mami.mami("Days ~ .", data=load("quine"), model="poisson", criterion=criterion)
    assert fit.overdispersion == pytest.approx(13.1668, abs=5e-5)
    assert fit.models().query("K == 8")[criterion].item() == pytest.approx(value, abs=5e-4)
    plain = mami.mami("Days ~ .", data=load("quine"), model="poisson")
    assert_allclose(fit.vcov("full"), fit.overdispersion * plain.vcov("full"), 1e-6)


def test_two_outcomes_of_prostate():
    prostate = load("prostate")
    fit = mami.mami("cbind(lpsa, lcavol) ~ lweight + age + lbph + svi", data=prostate)
    best = fit.models().iloc[0]
    assert best["terms"] == "lweight + svi"
    assert_allclose([best["AIC"], best["weight"]], [494.907, 0.3332], atol=5e-4)
    small = mami.mami(prostate, outcome=["lpsa", "lcavol"], var_remove=["lcp", "gleason", "pgg45"], criterion="AICc")
    assert small.models()["AICc"][0] == pytest.approx(496.093, abs=5e-4)
    for outcome in ("lpsa", "lcavol"):
        b, covariance, *_ = fit_one(prostate.assign(y=prostate[outcome]), "gaussian", ["lweight", "svi"])
        own = fit.coefficients_s.loc[outcome].loc[b.index]
        assert_allclose(own[["Estimate", "Std.Error"]].T, [b, np.sqrt(np.diag(covariance))], 1e-6)
        assert_allclose(
            fit.predict(which="selection").loc[outcome, "Estimate"], b.iloc[0] + prostate[b.index[1:]] @ b.iloc[1:]
        )


def test_a_singular_residual_covariance_is_refused():
    prostate = load("prostate").assign(twice=lambda d: 2 * d["lpsa"] + d["age"])
    with pytest.raises(mami.MamiError, match=r"residual covariance.*'lpsa', 'twice'.*singular"):
        mami.mami("cbind(lpsa, twice) ~ age + svi", data=prostate)


@pytest.mark.parametrize("name", ["gaussian", "binomial", "cox"])
def test_barnard_rubin_equals_mice_pool(name):
    case = json.loads(reference_path("mice_pool.json").read_text())[name]
    fit = mami.mami(case["formula"], data=load(case["data"]), model=name, df="barnard-rubin")
    pooled = fit.tidy().query("estimator == 'full'")
    for column in ("estimate", "std_error", "df", "fmi", "p_value", "conf_low"):
        assert_allclose(pooled[column], case[column], 2e-5, err_msg=column)

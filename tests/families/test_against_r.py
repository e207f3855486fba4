"""Full models against survey, survival, MASS, lme4 and brglm2; and Cox outliers against the likelihood written out."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import brentq
from scipy.special import softmax

import mami
from tests.reference import SHIPPED

R = json.loads((SHIPPED / "families.json").read_text())
DATA = pd.DataFrame(R["data"])
# R takes these errors from a numerical Hessian, or ends its search for a variance early.
ROUGH_IN_R = ("svyolr", "polr_weights_offset", "trials_mixed", "entry_frailty")


@pytest.mark.parametrize("name", R["fits"])
def test_full_model(name):
    expected = R["fits"][name]
    full = mami.mami(expected["formula"], data=DATA, **expected["options"]).coefficients_full
    rtol = 1e-6
    if name in ROUGH_IN_R:
        rtol = 2e-4
    assert_allclose(full["Estimate"], expected["estimate"], rtol=rtol)
    assert_allclose(full["Std.Error"], expected["error"], rtol=rtol)


def test_a_subpopulation_has_the_degrees_of_freedom_of_survey_and_a_like_bootstrap():
    expected = R["fits"]["domain"]
    fit = mami.mami("y ~ x + z", DATA, fixed=["x", "z"], inference="+boot", B=200, seed=1, **expected["options"])
    full = fit.coefficients_full
    assert_allclose((full["Upper CI"] - full["Estimate"]) / full["Std.Error"], stats.t.ppf(0.975, expected["df"]))
    assert_allclose(fit.coefficients_ma_boot["(Boot. SE)"], expected["error"], rtol=0.25)


def test_theta_is_infinite_without_overdispersion():
    assert mami.mami("even ~ x + z", data=DATA, model="negbin").theta == np.inf


def cox_score(slope, data):
    """For distinct times."""
    total = 0.0
    for row in np.flatnonzero(data["event"]):
        at_risk = (data["start"] < data["time"][row]) & (data["time"] >= data["time"][row])
        x = data["x"][at_risk]
        total += softmax(slope * x) @ (data["x"][row] - x)
    return total


@pytest.mark.parametrize("outlier", [1e4, 1e6, -1e6])
@pytest.mark.parametrize("event", [0, 1])
@pytest.mark.parametrize("row", [0, 30, -1])
@pytest.mark.parametrize("left", ["Surv(time, event)", "Surv(start, time, event)"])
def test_a_cox_outlier(left, row, event, outlier):
    rng = np.random.default_rng(3)
    x = rng.normal(size=60)
    x = x[np.argsort(rng.exponential(np.exp(-x)))]
    time = np.arange(1.0, 61)
    data = {"x": x, "time": time, "event": (rng.random(60) < 0.8).astype(int), "start": np.zeros(60)}
    if "start" in left:
        data["start"] = np.floor(time * rng.random(60) * rng.integers(2, size=60))
    data["x"][row] = outlier
    data["event"][row] = event
    expected = brentq(cox_score, -5, 5, args=(data,), xtol=1e-14)
    fit = mami.mami(f"{left} ~ x", data=pd.DataFrame(data))
    assert fit.coefficients_full["Estimate"]["x"] == pytest.approx(expected, rel=1e-4)

"""Limits of the measures, and the smooth calibration, ROC and decision curves, against direct sums and the truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from scipy.stats import norm

import mami
from mami.answers.validation.calibration import calibrations
from mami.answers.validation.classification import classifications
from mami.answers.validation.validate import assessment_of
from mami.numerics.concordance import concordance
from tests.answers.cohort import cohort

NEW = cohort(300, seed=2)
Z = norm.ppf([0.025, 0.975])


@pytest.fixture(scope="module")
def fit():
    return mami.mami("event ~ x + a", cohort(), model="binomial", seed=1)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_a_rows_influence_on_c_is_the_derivative_by_its_weight(seed):
    rng = np.random.default_rng(seed)
    score, start, length = 1.0 * rng.integers(0, 4, (3, 25))
    rows = (score, start + length + 1, rng.random(25) < 0.7)
    roles = (start, rng.integers(2, size=25))
    weights = rng.random(25) + 0.1
    value, influence = concordance(*rows, weights, *roles)
    moved = [concordance(*rows, weights * (1 + step), *roles)[0] for step in 1e-7 * np.eye(25)]
    assert_allclose(influence, (np.array(moved) - value) / 1e-7, atol=1e-6)


def test_the_limits_of_c_are_delongs_on_the_logit_scale(fit):
    risk = fit.predict(NEW, interval=False).to_numpy()
    wins = risk[NEW["event"] == 1, None] > risk[NEW["event"] == 0]
    area = wins.mean()
    error = np.sqrt(wins.mean(axis=1).var(ddof=1) / len(wins) + wins.mean(axis=0).var(ddof=1) / wins.shape[1])
    assert_allclose(fit.validate(NEW).loc["C"], [area, *expit(logit(area) + Z * error / area / (1 - area))], rtol=1e-3)


def test_the_limits_of_the_slope_are_those_of_its_regression(fit):
    link = logit(fit.predict(NEW, interval=False))
    slope = mami.mami("event ~ link", NEW.assign(link=link), model="binomial").coefficients_full.loc["link"]
    assert_allclose(fit.validate(NEW).loc["Slope"].iloc[1:], slope["Estimate"] + Z * slope["Std.Error"], rtol=1e-6)


def test_copies_of_a_row_in_one_cluster_narrow_no_limit():
    fit = mami.mami("event ~ x + a", cohort(), model="binomial", id="g", robust=True)
    people = NEW.assign(g=np.arange(len(NEW)))
    assert_allclose(fit.validate(pd.concat([people] * 3)), fit.validate(people), atol=1e-6)


def test_the_corrected_limits_have_a_width_where_the_fit_fixes_the_apparent_value(fit):
    found = fit.validate(B=40, which="full")
    assert list(found) == ["Apparent", "Optimism", "Corrected", "Lower CI", "Upper CI"]
    apparent = fit.validate(B=0, which="full")
    widths = [(one["Upper CI"] - one["Lower CI"]) for one in (found, apparent)]
    assert (widths[0] / widths[1]).between(0.7, 1.6).all()
    assert found["Corrected"].between(found["Lower CI"], found["Upper CI"]).all()


def test_missing_predictors_are_imputed_without_the_outcome(fit):
    incomplete = NEW.assign(x=NEW["x"].mask(np.arange(len(NEW)) % 4 > 0))
    with pytest.warns(mami.MamiWarning, match="225 rows were imputed .* without the outcome"):
        found = fit.validate(incomplete)
    assert found.loc["C", "External"] < fit.validate(NEW).loc["C", "External"] - 0.04
    assert "n = 300" in " ".join(str(found.table()).split())
    assert incomplete["x"].isna().sum() == 225
    with pytest.raises(mami.MamiError, match="no value at all of 'x'"):
        fit.validate(NEW.assign(x=np.nan))


def test_roc_and_net_benefit(fit):
    [found] = classifications(fit._fitted, assessment_of(fit._fitted, "averaging", NEW, None), "roc")
    assert found.area == pytest.approx(fit.validate(NEW).loc["C", "External"])
    assert found.roc.iloc[[0, -1], 1:].to_numpy().tolist() == [[0, 0], [1, 1]]
    treated = fit.predict(NEW, interval=False) >= 0.4
    events = NEW["event"] == 1
    expected = [(treated & events).mean() - (treated & ~events).mean() * 0.4 / 0.6, (events.mean() - 0.4) / 0.6]
    assert_allclose(found.decision.set_index("Threshold").loc[0.4], expected)


def test_curves_of_a_risk_by_a_time_allow_for_censoring():
    rng = np.random.default_rng(1)
    x = rng.normal(size=8000)
    failure, censoring = rng.exponential(np.exp(-x)), rng.exponential(1, 8000)
    censored = pd.DataFrame({"t": np.minimum(failure, censoring), "e": failure < censoring, "x": x})
    result = mami.mami("Surv(t, e) ~ x", censored)._fitted
    seen, truth = (assessment_of(result, "full", data, 0.7) for data in (None, censored.assign(t=failure, e=True)))
    [found], [expected] = (classifications(result, one, "decision") for one in (seen, truth))
    assert found.area == pytest.approx(expected.area, abs=0.01)
    assert_allclose(found.decision[:60], expected.decision[:60], atol=0.02)
    smooth = calibrations(result, seen)[0].smooth
    assert_allclose(smooth["Observed"], smooth["Predicted"], atol=0.03)


def test_the_smooth_curve_shows_a_bend():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 1, 3000)
    fit = mami.mami("y ~ x", pd.DataFrame({"x": x, "y": x**2 + rng.normal(0, 0.1, 3000)}))._fitted
    smooth = calibrations(fit, assessment_of(fit, "full", None, None))[0].smooth
    assert_allclose(smooth["Observed"], (smooth["Predicted"] + 1 / 6) ** 2, atol=0.04)
    with pytest.raises(mami.MamiError, match="needs the predicted risk"):
        classifications(fit, assessment_of(fit, "full", None, None), "roc")

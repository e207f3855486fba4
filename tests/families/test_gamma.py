"""Gamma regression against SciPy's density and the textbook formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mami
from tests.answers.cohort import cohort

DATA = cohort()


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.floats(-1.5, 9), st.floats(-20, 20), st.booleans())
def test_the_fit_is_the_maximum_with_pearsons_errors(log_shape, log_scale, weighted):
    rng = np.random.default_rng(1)
    shape = np.exp(log_shape)
    y = rng.gamma(shape, np.exp(log_scale + 0.5 * DATA["x"]) * DATA["years"] / shape)
    w = DATA["grade"].to_numpy() + 1.0 if weighted else np.ones(len(y))
    fit = mami.mami("y ~ x + offset(log(years))", DATA.assign(y=y), model="gamma", aweights=w, fixed="x")
    x = np.column_stack([np.ones(len(y)), DATA["x"]])
    mean = fit.predict(interval=False).to_numpy()
    dispersion = w @ (y / mean - 1) ** 2 / (len(y) - 2)
    assert_allclose(x.T @ (w * (y / mean - 1)) / dispersion**0.5, 0, atol=1e-4)
    assert_allclose(fit.vcov(), dispersion * np.linalg.inv(x.T * w @ x), rtol=1e-6)
    best = optimize.minimize_scalar(
        lambda log: -w @ stats.gamma.logpdf(y, np.exp(log), scale=mean / np.exp(log)), (0, 1)
    )
    assert_allclose(fit.models().loc[0, ["logLik", "K"]].tolist(), [-best.fun, 3], rtol=1e-8)


def test_validation_is_on_the_outcomes_scale():
    fit = mami.mami("cost ~ x + a", DATA, model="gamma")
    new = cohort(seed=2)
    mean = fit.predict(new, interval=False)
    squares = ((new["cost"] - mean) ** 2).mean()
    expected = [1 - squares / new["cost"].var(ddof=0), np.log((new["cost"] / mean).mean()), squares**0.5]
    assert_allclose(fit.validate(new)["External"][["R2", "Intercept", "RMSE"]], expected, rtol=1e-6)


def test_it_is_imputed_from():
    large = cohort(1500)
    data = large[["cost", "x", "a"]].assign(
        x=large["x"].mask(large["cost"] > large["cost"].median() * large["years"] / 2)
    )
    pooled = mami.mami("cost ~ x + a", data, model="gamma", imputer="smcfcs", m=3, method="full", seed=1)
    assert pooled.coefficients_full.loc["x", "Estimate"] == pytest.approx(0.5, abs=0.06)


def test_zeros_are_refused():
    with pytest.raises(mami.MamiError, match=r"needs values above 0.*quasipoisson"):
        mami.mami("count ~ x", DATA, model="gamma")

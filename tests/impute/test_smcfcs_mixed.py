"""smcfcs with random slopes and nested groups gives back the fit of the complete data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami

GROUPS = np.arange(2000) // 5


def compared(formula, complete, incomplete):
    """Both fits, and that the slopes agree within three of the complete data's standard errors."""
    options = {"method": "full", "print_warnings": False}
    whole = mami.mami(formula, complete, **options)
    imputed = mami.mami(formula, incomplete, imputer="smcfcs", m=3, seed=1, **options)
    shift = imputed.coefficients_full["Estimate"] - whole.coefficients_full["Estimate"]
    assert (shift.abs() < 3 * whole.coefficients_full["Std.Error"]).all()
    variances = [fit.variance_components.filter(like="variance") for fit in (imputed, whole)]
    assert_allclose(*variances, rtol=0.25)


def test_a_trend_under_dropout():
    rng = np.random.default_rng(1)
    level, trend = rng.normal(size=(2, 400))[:, GROUPS]
    data = pd.DataFrame({"id": GROUPS, "t": np.arange(2000) % 5})
    data["y"] = 2 * level + trend * data["t"] + rng.normal(size=2000)
    gone = (data.groupby("id")["y"].shift() > 2) & (data["t"] > 1)
    compared("y ~ t + (t | id)", data, data.assign(y=data["y"].mask(gone.groupby(GROUPS).cummax())))


def test_the_column_of_a_random_slope():
    rng = np.random.default_rng(2)
    level, slope = rng.normal(size=(2, 400))[:, GROUPS]
    data = pd.DataFrame({"id": GROUPS, "x": rng.normal(size=2000)})
    data["y"] = level + (1 + slope) * data["x"] + 0.5 * rng.normal(size=2000)
    incomplete = data.assign(x=data["x"].mask(rng.random(2000) < 0.3))
    compared("y ~ x + (x | id)", data, incomplete)
    with pytest.raises(mami.MamiError, match="cannot impute the model's random slope"):
        mami.smcfcs(incomplete, "y ~ poly(x, 2) + (x | id)")


def test_covariates_of_each_level_keep_one_value_a_group():
    rng = np.random.default_rng(3)
    schools = GROUPS // 4
    data = pd.DataFrame({"school": schools, "room": GROUPS % 4})
    data = data.assign(s=rng.normal(size=100)[schools], c=rng.normal(size=400)[GROUPS])
    data["y"] = (
        data.eval("s + c") + rng.normal(size=100)[schools] + rng.normal(size=400)[GROUPS] + rng.normal(size=2000)
    )
    incomplete = data.assign(s=data["s"].mask(schools % 4 == 0), c=data["c"].mask(GROUPS % 3 == 0))
    formula = "y ~ s + c + (1 | school/room)"
    compared(formula, data, incomplete)
    [frame] = mami.smcfcs(incomplete, formula, m=1, seed=1)
    assert set(frame.groupby(schools)["s"].nunique()) == set(frame.groupby(GROUPS)["c"].nunique()) == {1}

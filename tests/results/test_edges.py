"""Predictions that overflow, `refit()` with our errors, and terminals that know few letters."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami import MamiError, MamiWarning
from tests.report_cases import clinic, fit, hostile


def by_year(slope):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"year": rng.integers(2012, 2019, 200), "event": 1})
    data["time"] = rng.exponential(np.exp(-slope * (data.year - 2015)))
    return data


@pytest.mark.parametrize("slope", [0.5, -0.5])
def test_hazards_that_overflow_or_vanish_need_a_reference(slope):
    data = by_year(slope)
    result = mami.mami("Surv(time, event) ~ year", data=data)
    new = pd.DataFrame({"year": [2015, 2016]})
    with pytest.raises(MamiError, match="reference='mean'"):
        result.predict(new)
    coefficient = result.coefficients_ma.iloc[0]
    against_mean = result.predict(new, reference="mean")
    assert_allclose(against_mean["Estimate"], np.exp(coefficient["Estimate"] * (new.year - data.year.mean())))
    for reference in (new.head(1), new.iloc[0], {"year": 2015}):
        against_row = result.predict(new, reference=reference)
        assert list(against_row.iloc[0]) == [1, 0, 1, 1]
        assert_allclose(against_row.iloc[1, [0, 2, 3]], np.exp(coefficient.iloc[[0, 2, 3]]))


def test_a_wild_row_gets_a_warning_and_leaves_the_others():
    result = mami.mami("Surv(time, event) ~ year", data=by_year(0.5).eval("year = year - 2015"))
    with pytest.warns(MamiWarning, match="predictions of 1 row overflow"):
        hazards = result.predict(pd.DataFrame({"year": [0, 99999]}), interval=False)
    assert list(hazards) == [1, np.inf]


def test_bad_references():
    data = by_year(0.5)
    result = mami.mami("Surv(time, event) ~ year", data=data)
    for reference, message in [("maen", "Did you mean 'mean'"), (data, "has 200 rows"), ({"year": np.nan}, "missing")]:
        with pytest.raises(MamiError, match=message):
            result.predict(reference=reference)
    with pytest.raises(MamiError, match="predicts means"):
        fit().predict(reference="mean")


def tied_and_grouped():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=300), "noise": rng.normal(size=300), "g": np.arange(300) % 50})
    data["arm"] = rng.choice(["a", "b"], 300)
    link = 0.6 * data.x + 0.8 * (data.arm == "b") + rng.normal(0, 0.6, 50)[data.g]
    data["time"] = np.ceil(2 * rng.exponential(np.exp(-link)))
    data["event"] = rng.binomial(1, 0.8, 300)
    data["count"] = rng.poisson(np.exp(1 + link))
    data["y"] = link + rng.normal(size=300)
    data["share"] = rng.uniform(0.5, 2, 300)
    data["copies"] = rng.integers(0, 4, 300)
    return data


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("Surv(time, event) ~ x + arm + cluster(g)", {}),
        ("Surv(time, event) ~ x + arm + cluster(g)", {"r_compat": True}),
        ("Surv(time, event) ~ x + arm + cluster(g) + offset(share)", {}),
        ("Surv(time, event) ~ x + arm", {"aweights": "share"}),
        ("Surv(time, event) ~ x + strata(arm)", {"aweights": "copies"}),
        ("count ~ x + arm + noise", {"model": "poisson", "criterion": "QAIC"}),
        ("count ~ x + arm + noise", {"model": "poisson", "criterion": "BIC+", "dispersion": True}),
        ("y ~ x + arm + noise", {"criterion": "BIC+"}),
        ("y ~ x + arm + (1 | g)", {}),
        ("y ~ x + arm + (1 | g)", {"r_compat": True}),
        ("y ~ x + arm + (1 | g)", {"r_compat": True, "method": "MS.criterion", "criterion": "GCV"}),
    ],
)
def test_refit_has_our_estimates_and_errors(formula, options):
    pytest.importorskip("lifelines")
    pytest.importorskip("statsmodels")
    result = mami.mami(formula, data=tied_and_grouped(), **options)
    own = result.coefficients_s.query("Estimate != 0")
    with warnings.catch_warnings():
        warnings.simplefilter("error", MamiWarning)
        other = result.refit()
    if hasattr(other, "params_"):
        shown = other.summary[["coef", "se(coef)", "coef lower 95%", "coef upper 95%"]]
        assert_allclose(shown, own, 2e-4)
    else:
        assert_allclose(np.transpose([other.params, other.bse])[: len(own)], own.iloc[:, :2], 2e-4)
        assert f"{own['Std.Error'].iloc[-1]:.4f}"[:4] in str(other.summary())


def test_refit_data_is_what_the_refitted_model_takes():
    pytest.importorskip("lifelines")
    linear = fit("y ~ stage + log(cd4 + 500) + dose")
    new = clinic().tail(3)
    expected = linear.predict(new, which="selection", interval=False)
    assert_allclose(linear.refit().predict(linear.refit_data(new)), expected)

    data = tied_and_grouped()
    cox = mami.mami("Surv(time, event) ~ I(2 * x) + strata(arm)", data=data)
    other = cox.refit()
    assert len(other.compute_residuals(cox.refit_data(), "martingale")) == len(data)
    in_b = data.query("arm == 'b'").head(2)
    curves = other.predict_survival_function(cox.refit_data(in_b))
    assert_allclose(curves, other.predict_survival_function(cox.refit_data().loc[in_b.index]))


def test_printing_works_on_a_cp1252_stream(monkeypatch):
    data = clinic().rename(columns={"dose": "β"})
    results = [hostile(), hostile().table(), fit("y ~ stage * dose").table(), mami.mma(data, "y ~ β"), mami.citation()]
    stream = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr("sys.stdout", stream)
    print(*results)
    shown = stream.buffer.getvalue().decode("cp1252")
    assert "\\u03b2\\u22652" in shown
    assert "stage \N{MULTIPLICATION SIGN} dose" in shown


@pytest.mark.parametrize("folder", ["absent", "x" * 300, "nul\0", "file"], ids=["absent", "long", "nul", "file"])
def test_a_path_that_cannot_be_written(folder, tmp_path):
    (tmp_path / "file").touch()
    table = fit().table()
    for write in (fit().save, fit().report, table.save, table.to_latex, table.to_markdown, table.to_html):
        with pytest.raises(MamiError, match="path"):
            write(tmp_path / folder / "out.html")

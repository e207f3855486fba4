"""What a result shows, and `refit()`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from tests.oracle import outcome_of, simulated
from tests.reference import load


@pytest.fixture(scope="module")
def fit():
    return mami.mami(
        "Surv(time, status) ~ age + sex + factor(ph.ecog) + meal.cal", data=load("lung_imp"), report_exp=True
    )


def test_print_has_rs_headings_in_order(fit):
    text = " ".join(str(fit).split())
    parts = [
        "Cox model",
        fit.setup.formula,
        "n = 227, 164 events, M = 5 imputations",
        "weighted by AIC",
        "hazard ratios",
    ]
    parts += ["inference='+boot'", "Estimates for model averaging:"]
    parts += ["Estimates for model selection:", "Variable importance", "Differs from R MAMI in"]
    assert [text.index(part) for part in parts] == sorted(text.index(part) for part in parts)
    assert not any(words in text for words in ("Std.Error", "B = 0", "skipped", "limits"))
    assert "Posterior effect probabilities" in str(mami.mami(load("cement"), outcome="y", criterion="BIC"))


def test_r_differences_are_those_that_bear(fit):
    assert "degrees of freedom" in " ".join(fit.r_differences)
    assert mami.mami(load("cement"), outcome="y").r_differences == []
    assert mami.mami(load("birthwt_imp"), model="binomial", r_compat=True).r_differences == []
    assert "aweights" in mami.mami(load("cement"), outcome="y", aweights="x1").r_differences[0]
    assert "ignores aweights" in mami.mami(load("cement"), outcome="y", aweights="x1", r_compat=True).notes[0]


def test_summary_and_tidy_repeat_the_tables(fit):
    summary, tidy = fit.summary(), fit.tidy().set_index(["estimator", "term"])
    assert list(summary) == ["Estimate", "LCI", "UCI", "VI"]
    assert_allclose(summary.iloc[:, :3], fit.coefficients_ma.drop(columns="Std.Error"))
    assert summary.loc["factor(ph.ecog)2", "VI"] == fit.variable_importance["factor(ph.ecog)"]
    assert_allclose(tidy.loc["selection"].iloc[:, :4], fit.coefficients_s)
    assert fit.variable_importance.is_monotonic_decreasing
    assert fit.boot_results is fit.coefficients_ma_boot is fit.screened is None


def test_changing_a_table_does_not_change_the_result():
    fit = mami.mami(load("cement"), outcome="y")
    before, table, covariance = str(fit), fit.coefficients_ma, fit.vcov()
    table.iloc[:, :] = covariance.iloc[:, :] = 0
    assert str(fit) == before
    assert fit.vcov().any(axis=None)


def test_html_keeps_names_as_text():
    page = mami.mami(load("cement").rename(columns={"x1": "<b>&"}), outcome="y")._repr_html_()
    assert "&lt;b&gt;&amp;" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {"aweights": "w", "offset": "x5"}),
        ("binomial", {"aweights": "w"}),
        ("poisson", {"offset": "x5", "method": "MS.criterion"}),
        ("cox", {"add_stratum": "w"}),
        ("cox", {"offset": "x5"}),
        ("cox", {"criterion": "BIC+"}),
    ],
)
def test_refit_is_the_selected_model(family, options):
    pytest.importorskip("lifelines" if "add_stratum" in options else "statsmodels")
    sets = [simulated(family, seed=seed).assign(w=np.arange(150) % 3 + 1) for seed in (1, 2)]
    other = mami.mami(sets, **outcome_of(family), **options).refit(imputation=2)
    selected = mami.mami(sets[1], **outcome_of(family), **options).coefficients_s.query("Estimate != 0")
    got = (other.params_, other.standard_errors_) if hasattr(other, "params_") else (other.params, other.bse)
    assert_allclose(got, selected.iloc[:, :2].T, 1e-4)
    assert not isinstance(got[0], pd.Series) or list(got[0].index) == list(selected.index)


def test_refit_says_what_it_cannot_do(fit):
    with pytest.raises(mami.MamiError, match="run from 1 to 5"):
        fit.refit(6)
    with pytest.raises(mami.MamiError, match="counted from 1"):
        fit.refit(0)
    with pytest.raises(mami.MamiError, match="Neither statsmodels nor lifelines"):
        mami.mami(load("epil"), model="poisson", id="subject").refit()


def test_extreme_variances_get_a_note():
    frame = simulated("gaussian", p=2).assign(g=np.arange(150) // 2)
    frame["y"] -= frame.groupby("g")["y"].transform("mean")
    fit = mami.mami(frame, outcome="y", id="g")
    assert fit.variance_component == 0
    assert "estimated as 0" in fit.notes[0]
    frame["y"] = (frame["g"] % 2) ^ (frame.index == 0)
    assert any("over 25" in note for note in mami.mami(frame, id="g", **outcome_of("binomial")).notes)

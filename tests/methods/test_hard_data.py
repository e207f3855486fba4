"""Hard but ordinary data, in every method."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from tests.oracle import Average, assert_same_numbers, fit_one, outcome_of, simulated

METHODS = {
    "MA": {},
    "BIC+": {"criterion": "BIC+"},
    "stepwise": {"method": "MS.criterion"},
    "CV": {"method": "MS.criterion", "criterion": "CV"},
    "LASSO": {"method": "LASSO"},
    "LAE": {"method": "LAE", "B_var": 5},
    "MMA": {"method": "MMA"},
    "JMA": {"method": "JMA"},
}
every_method = pytest.mark.parametrize("method", METHODS)


def run(data, method, **options):
    return mami.mami(data, seed=1, **{"outcome": "y"} | METHODS[method] | options)


def main_table(fit):
    return fit.coefficients_s if fit.coefficients_ma is None else fit.coefficients_ma


@every_method
def test_odd_names_come_back_intact(method):
    frame = simulated("gaussian", p=7).assign(x=np.tile([1, 2, 3], 50))
    names = ["my var", "血圧", "class", "__import__('os').exit()", "a:b", "x2", "<b>&_%`$"]
    odd = frame.rename(columns=dict(zip(frame, names, strict=False)))
    fit = run(odd, method, add_factor="x")
    assert list(main_table(fit).index) == ["(Intercept)", *names, "factor(x)2", "factor(x)3"]
    assert_same_numbers(fit, run(frame, method, add_factor="x"))
    assert_same_numbers(fit, run(odd, method, outcome=1, formula=fit.setup.formula))


def test_a_name_equal_to_another_label_gets_backticks():
    frame = simulated("gaussian", p=5).rename(columns={"x3": "x1:x2", "x4": "(Intercept)", "x5": "I(x1^2)"})
    fit = mami.mami(frame, outcome="y", add_interaction=[("x1", "x2")], add_transformation="x1^2")
    expected = ["(Intercept)", "x1", "x2", "`x1:x2`", "`(Intercept)`", "`I(x1^2)`", "I(x1^2)", "x1:x2"]
    assert list(fit.coefficients_ma.index) == expected


@every_method
def test_column_types(method):
    frame = simulated("gaussian", p=2).assign(k=np.arange(150) % 7, flag=np.arange(150) % 2, f=np.arange(150) % 5 // 2)
    typed = frame.astype({"x1": "Float64", "k": "Int8", "flag": "boolean", "x2": object})
    typed["f"] = typed["f"].map({0: "a", 1: "b", 2: "c"}).astype("string")
    before = typed.copy()
    assert_same_numbers(run(typed, method), run(frame, method, add_factor="f"))
    pd.testing.assert_frame_equal(typed, before)


def test_the_category_order_gives_the_reference_and_unused_levels_are_no_columns():
    frame = simulated("gaussian", p=1).assign(
        f=pd.Categorical(np.tile(["low", "high", "mid"], 50), ["none", "mid", "low", "high"])
    )
    fit = mami.mami(frame, outcome="y")
    assert list(fit.coefficients_ma.index[2:]) == ["factor(f)low", "factor(f)high"]
    assert fit.notes == []


def test_codings_of_the_event():
    frame = simulated("binomial", p=3)
    expected = mami.mami(frame, **outcome_of("binomial"))
    text = mami.mami(frame.assign(y=frame["y"].map({0: "no", 1: "yes"})), **outcome_of("binomial"))
    assert text.notes == ["The event is y = 'yes', against 'no'."]
    assert_same_numbers(text, expected)
    assert_same_numbers(mami.mami(frame.astype({"y": bool}), **outcome_of("binomial")), expected)
    frame = simulated("cox", p=3)
    expected, shifted = mami.mami(frame, **outcome_of("cox")), frame.assign(event=frame["event"] + 1)
    assert mami.mami(shifted, **outcome_of("cox")).notes == ["The event is event = '2', against '1'."]
    assert_same_numbers(mami.mami(shifted, **outcome_of("cox")), expected)
    assert_same_numbers(mami.mami("Surv(y, event == 2) ~ .", data=shifted), expected)


@every_method
def test_extreme_scales_and_timestamps(method):
    frame = simulated("gaussian", p=3)
    extreme = frame.assign(x1=frame["x1"] * 1e9, x2=frame["x2"] * 1e-9, x3=frame["x3"] * 1e3 + 1.7e9)
    got, expected = (main_table(run(one, method)).iloc[1:] for one in (extreme, frame))
    assert_allclose(got.mul([1e9, 1e-9, 1e3], axis=0), expected, 1e-5, 1e-8)


@every_method
def test_a_constant_column_changes_nothing(method):
    frame = simulated("gaussian", p=3)
    got = main_table(run(frame.assign(c=0.1), method))
    assert got.loc["c", "Estimate"] == 0
    assert_allclose(got["Estimate"].drop("c"), main_table(run(frame, method))["Estimate"], 1e-6, 1e-9)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_candidates_with_an_aliased_term_are_left_out(family):
    frame = simulated(family, p=3).assign(total=lambda d: d["x1"] + d["x2"])
    slow = Average(frame, family, ["x1", "x2", "x3", "total"], admit=lambda s: not {"x1", "x2", "total"} <= s)
    fit = mami.mami(frame, **outcome_of(family))
    assert_allclose(fit.coefficients_ma[["Estimate", "Std.Error"]].T, [slow.estimate, slow.error], 1e-6)
    assert fit.n_models == [len(slow.candidates)]
    (note,) = fit.notes
    assert "Aliased columns: 'total'" in note
    assert "degrees of freedom: 2." in note


def test_a_column_constant_within_strata_is_no_term():
    frame = simulated("cox", p=2).assign(s=np.arange(150) % 3, c=lambda d: d["s"] * 2.5)
    fit = mami.mami(frame, add_stratum="s", **outcome_of("cox"))
    assert fit.n_models == [4]
    assert list(fit.coefficients_ma.index) == ["x1", "x2"]


def test_a_level_absent_from_one_imputation_is_pooled_over_the_others():
    frame = simulated("gaussian", p=2).assign(f=np.tile(["a", "b", "c"], 50))
    merged = frame.replace({"f": {"c": "b"}})
    both, first, second = (mami.mami(data, outcome="y") for data in ([frame, merged], frame, merged))
    expected = pd.concat([fit.coefficients_ma["Estimate"] for fit in (first, second)], axis=1).mean(axis=1)
    assert_allclose(both.coefficients_ma["Estimate"], expected[both.coefficients_ma.index])
    assert any("'factor(f)c'" in note and "imputation 2" in note for note in both.notes)


def test_as_many_rows_as_coefficients():
    frame = simulated("gaussian", n=5, p=4)
    fit = mami.mami(frame, outcome="y")
    slow = Average(frame, "gaussian", list(frame)[:4], admit=lambda s: len(s) < 4)
    assert_allclose(fit.coefficients_ma["Estimate"], slow.estimate, 1e-6)
    assert fit.n_models == [15]
    assert fit.coefficients_full is None
    assert fit.notes == ["Candidates left out, as they have no residual degrees of freedom: 1."]
    assert np.isfinite(mami.mami(frame, outcome="y", criterion="AICc").coefficients_ma).all(axis=None)
    with pytest.raises(mami.MamiError, match="Stepwise selection starts from the full model"):
        mami.mami(frame, outcome="y", method="MS.criterion")


def test_more_columns_than_rows_under_a_size_limit():
    frame = simulated("gaussian", n=12, p=16)
    fit = mami.mami(frame, outcome="y", m_lim=(0, 2))
    slow = Average(frame, "gaussian", list(frame)[:16], admit=lambda s: len(s) <= 2)
    assert_allclose(fit.coefficients_ma[["Estimate", "Std.Error"]].T, [slow.estimate, slow.error], 1e-6)


@pytest.mark.parametrize("method", ["MA", "BIC+", "stepwise"])
@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_separation_is_named_and_spares_the_other_terms(family, method):
    frame = simulated(family, p=2).assign(rare=(np.arange(150) < 25).astype(int))
    frame.loc[:24, "event" if family == "cox" else "y"] = 0
    fit = run(frame, method, **outcome_of(family))
    (note,) = fit.notes
    assert "Separation: the likelihood has no finite maximum in 'rare', in models with" in note
    # In the limit the separated rows drop out.
    b, covariance, *_ = fit_one(frame.iloc[25:], family, ["x1", "x2"])
    assert_allclose(fit.coefficients_full.loc[b.index].iloc[:, :2].T, [b, np.sqrt(np.diag(covariance))], 1e-5)


@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_complete_separation(family):
    frame = simulated(family, p=3)
    frame["y"] = (frame["x1"] > 0).astype(int) if family == "binomial" else frame["x1"].rank()
    fit = mami.mami(frame, **outcome_of(family))
    assert any("Separation" in note and "'x1'" in note and "100.0%" in note for note in fit.notes)
    assert fit.variable_importance["x1"] == pytest.approx(1)


def test_near_separation_has_a_finite_maximum():
    frame = simulated("binomial", p=2, slopes=(12, 0))
    fit = mami.mami(frame, **outcome_of("binomial"))
    assert fit.notes == []
    assert_allclose(fit.coefficients_ma["Estimate"], Average(frame, "binomial", ["x1", "x2"]).estimate, 1e-6)


def test_fits_that_do_not_converge_leave_one_note():
    frame = simulated("binomial", p=2).assign(shift=np.linspace(-1e5, 1e5, 150))  # no row has any information
    (note,) = mami.mami([frame] * 2, offset="shift", **outcome_of("binomial")).notes
    assert "Fits did not converge in all 2 imputations" in note
    assert "100.0% of the weight" in note


@every_method
def test_limits_stay_finite(method):
    frame = simulated("gaussian", n=300, p=5)
    options = {"calc_var": "boot", "bsa": 10} if method in ("MMA", "JMA") else {}
    for data in (frame, [frame] * 3):
        assert np.isfinite(main_table(run(data, method, **options))).all(axis=None)


def test_a_term_never_selected_is_zero_throughout():
    fit = run([simulated("gaussian", n=300, p=5)] * 2, "stepwise", criterion="BIC")
    assert (fit.coefficients_s.loc["x5"] == 0).all()
    assert "x5 -- -- -- --" in " ".join(str(fit).split())


def test_an_exact_fit():
    frame = simulated("gaussian", p=3).assign(y=lambda d: 1 + 2 * d["x1"])
    fit = mami.mami(frame, outcome="y")
    assert_allclose(fit.coefficients_ma["Estimate"], [1, 2, 0, 0], atol=1e-12)
    assert fit.models(1)["terms"][0] == "x1"


def test_rows_of_weight_zero_do_not_count():
    frame, weights = simulated("poisson", p=3), (np.arange(150) >= 40).astype(float)
    options = outcome_of("poisson") | {"criterion": "BIC"}
    assert_same_numbers(mami.mami(frame, aweights=weights, **options), mami.mami(frame.iloc[40:], **options))

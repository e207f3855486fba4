"""Pooled tests of terms, backward elimination by them, and the full model on its own."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mami
from mami.answers.term_tests import tests_of as table_of_tests
from mami.methods.pooled_tests import pooled_chi_squares, pooled_wald
from tests.oracle import fit_one, outcome_of, simulated
from tests.reference import load, reference_path

MITML = json.loads(reference_path("mitml.json").read_text())["cases"]


def table_of(fit):
    fitted = fit._fitted
    return table_of_tests(fitted)[0]


def sets_of(case):
    return [frame.iloc[case["positions"]] for frame in load("birthwt_imp")[: case["m"]]]


def jittered(frame, m=4, seed=0):
    rng = np.random.default_rng(seed)
    return [frame.assign(x1=frame["x1"] + 0.3 * rng.normal(size=len(frame))) for _ in range(m)]


@pytest.mark.parametrize("case", MITML, ids=lambda case: f"{case['model']}-{case['m']}")
def test_d1_and_reiters_degrees_of_freedom_equal_mitml(case):
    call = {"data": sets_of(case), "model": case["model"], "method": "full"}
    assert_allclose(table_of(mami.mami(case["formula"], **call)), case["D1"], 1e-5)
    small = mami.mami(case["formula"], df="barnard-rubin", **call)
    table = table_of(small)
    # Reiter's formula divides by k (M - 1) - 4; up to there mitml gives 4, a negative number or NaN.
    defined = (table["df1"] * (case["m"] - 1) > 4).to_numpy()
    assert_allclose(table[defined], np.array(case["Reiter"], dtype=float)[defined], 1e-5)
    barnard_rubin = small.tidy().query("estimator == 'full'").set_index("term")["p_value"]
    assert_allclose(table.loc[["age", "lwt"], "p"], barnard_rubin[["age", "lwt"]], 1e-9)


def test_d2_equals_mitml():
    case = MITML[0]
    statistics = []
    for frame in sets_of(case):
        loglik = mami.mami(case["formula"], data=frame, model="binomial").models().set_index("terms")["logLik"]
        statistics.append(2 * (loglik.max() - loglik["age + lwt + factor(race) + smoke"]))
    test = pooled_chi_squares(np.array(statistics), 2)
    assert_allclose([test.statistic, test.df1, test.df2, test.p], case["D2"][-1], 1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_one_data_set_gets_the_wald_test(family):
    frame = simulated(family, p=3).assign(product=lambda d: d["x1"] * d["x2"])
    b, covariance, *_ = fit_one(frame, family, ["x1", "x2", "x3", "product"])
    tested = ["x1", "product"]
    wald = b[tested] @ np.linalg.solve(covariance.loc[tested, tested], b[tested])
    fit = mami.mami(frame, var_remove="product", add_interaction=[("x1", "x2")], **outcome_of(family))
    expected = [wald / 2, 2, np.inf, stats.chi2.sf(wald, 2)]
    if family == "gaussian":
        expected = [wald / 2, 2, 145, stats.f.sf(wald / 2, 2, 145)]
    assert_allclose(table_of(fit).loc["x1"], expected, 1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_d1_ignores_how_the_coefficients_are_combined(seed):
    rng = np.random.default_rng(seed)
    estimates = 1 + 0.3 * rng.normal(size=(6, 3))
    roots = rng.normal(size=(6, 3, 5))
    covariances = roots @ roots.transpose(0, 2, 1)
    change = rng.normal(size=(3, 3)) * np.array([[1e6], [1], [1e-6]])
    one = pooled_wald(estimates, covariances, 30)
    other = pooled_wald(estimates @ change.T, change @ covariances @ change.T, 30)
    assert_allclose([one.statistic, one.df2], [other.statistic, other.df2], 1e-7)
    assert 4 < one.df2 < 30


def test_d1_holds_its_level():
    rng = np.random.default_rng(1)
    p_values = []
    for _ in range(2000):  # a third of the information on three null coefficients is missing
        observed = np.sqrt(1.5) * rng.normal(size=3)
        estimates = observed + np.sqrt(0.5) * rng.normal(size=(5, 3))
        p_values.append(pooled_wald(estimates, np.tile(np.eye(3), (5, 1, 1))).p)
    assert np.mean(np.array(p_values) < 0.05) == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_elimination_follows_the_tests_of_each_smaller_model(family):
    sets = jittered(simulated(family, p=6, seed=4))
    call = outcome_of(family)
    removed = []
    while True:
        smaller = mami.mami(sets, method="full", var_remove=removed, **call)
        p = table_of(smaller)["p"].drop("x6")
        if p.max() <= 0.1:
            break
        removed.append(p.idxmax())
    assert removed
    selected = mami.mami(sets, method="MS.pooled", p_crit=0.1, fixed="x6", **call).coefficients_s
    assert_allclose(selected.drop(removed), smaller.coefficients_full, 1e-5)
    assert (selected.loc[removed] == 0).all(axis=None)


def test_elimination_keeps_main_effects_and_can_remove_everything():
    frame = simulated("gaussian", p=2, slopes=(0, 0))
    crossed = frame.assign(y=frame["y"] + frame["x1"] * frame["x2"])
    assert (mami.mami("y ~ x1 * x2", data=crossed, method="MS.pooled").coefficients_s["Estimate"] != 0).all()
    nothing = mami.mami(simulated("cox", p=2, slopes=(0, 0)), method="MS.pooled", p_crit=1e-3, **outcome_of("cox"))
    assert (nothing.coefficients_s == 0).all(axis=None)
    with pytest.raises(mami.MamiError, match="p_crit must be a number in"):
        mami.mami(frame, outcome="y", method="MS.pooled", p_crit=5)


def test_a_term_that_separates_is_not_taken_for_noise():
    frame = simulated("binomial", p=2).assign(rare=(np.arange(150) < 25).astype(int))
    frame.loc[:24, "y"] = 0
    fit = mami.mami(jittered(frame), method="MS.pooled", **outcome_of("binomial"))
    assert fit.coefficients_s.loc["rare", "Estimate"] < -10
    assert any("Wald test of 'rare'" in note for note in fit.notes)
    assert table_of(fit).loc["rare", "p"] < 1e-5


def test_aliased_terms_have_no_test_and_go_first():
    frame = simulated("gaussian", p=2).assign(total=lambda d: d["x1"] + d["x2"])
    fit = mami.mami(frame, outcome="y", method="MS.pooled")
    assert fit.coefficients_s.loc["total", "Estimate"] == 0
    assert table_of(fit).loc["total", "df1"] == 0
    assert table_of(fit)["p"].isna().tolist() == [False, False, True]


def test_a_level_that_one_imputation_lacks_is_tested_in_the_others():
    sets = jittered(simulated("gaussian", p=2).assign(f=np.tile(["a", "b", "c"], 50)))
    lacking = sets[0].replace({"f": {"c": "b"}})
    with_it = table_of(mami.mami([lacking, *sets], outcome="y"))
    assert_allclose(with_it.loc["factor(f)"], table_of(mami.mami(sets, outcome="y")).loc["factor(f)"])


def test_the_full_model_alone():
    sets = jittered(simulated("poisson", p=4))
    fit = mami.mami(sets, method="full", **outcome_of("poisson"))
    assert_allclose(fit.coefficients_full, mami.mami(sets, **outcome_of("poisson")).coefficients_full)
    assert_allclose(fit.summary()["Estimate"], fit.coefficients_full["Estimate"])
    assert fit.coefficients_ma is None
    assert fit.r_differences == []
    with pytest.raises(mami.MamiError, match="5 coefficients are too many for these 5 rows"):
        mami.mami(simulated("gaussian", n=5, p=4), outcome="y", method="full")


def test_without_an_intercept_the_first_factor_is_not_tested_against_zero():
    frame = simulated("gaussian", p=1).assign(f=np.tile(list("abc"), 50), g=np.tile(list("uv"), 75))
    frame["y"] += 10 + 2 * (frame["g"] == "v")
    usual, recoded = (mami.mami(f"y ~ {start} + f + g + x1", data=frame, method="MS.pooled") for start in "10")
    assert (usual.coefficients_s.filter(like="(f)", axis=0) == 0).all(axis=None)
    assert_allclose(recoded.predict(), usual.predict())


@pytest.mark.parametrize("levels", ["1, 2, 3", "1, 3, 2"])
def test_a_term_that_a_factor_spans_has_no_test(levels):
    births = load("birthwt").assign(black=lambda rows: (rows["race"] == 2).astype(int))
    formula = f"lwt ~ age + black + factor(race, levels = c({levels}))"
    tests = mami.mami(formula, births, method="full").tests()
    assert np.isnan(tests["p"]["black"])
    assert list(tests["df1"].iloc[[0, 2]]) == [1, 1]

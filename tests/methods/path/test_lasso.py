"""`mami(method="LASSO")`, with a penalty for each imputation or one for all."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Lasso as ScikitLasso

import mami
from mami import MamiError
from mami.methods.lasso import Lasso
from mami.methods.method import Settings
from tests.lasso_checks import FAMILIES, design_of, formula_for, glmnet_frame, simulate, violation
from tests.reference import SHIPPED

GLMNET = json.loads((SHIPPED / "glmnet.json").read_text())["cases"]


def lasso(data, family="gaussian", formula=None, **options):
    options = {"method": "LASSO", "seed": 1, "print_warnings": False} | options
    return mami.mami(formula or formula_for(family), data=data, model=family, **options)


def scikit_fit(frame, penalty):
    x = frame.drop(columns="y").to_numpy()
    fit = ScikitLasso(penalty, tol=1e-12, max_iter=100_000).fit(x / x.std(axis=0), frame.y.to_numpy())
    return np.r_[fit.intercept_, fit.coef_ / x.std(axis=0)]


def jittered(frame, m=3):
    return [frame.assign(x2=frame.x2 + np.random.default_rng(i).normal(0, 0.5, len(frame))) for i in range(m)]


@pytest.mark.parametrize("family", FAMILIES)
def test_weights_and_penalty_factors_reach_the_fit(family):
    case = GLMNET[f"{family}-everything"]
    fit = lasso(glmnet_frame(case), family, case["formula"], aweights="w", **case["options"])
    np.testing.assert_allclose(fit.coefficients_s.Estimate, case["at_min"], rtol=1e-6, atol=2e-7)
    assert fit.lambda_ == [pytest.approx(case["lambda_min"])]
    assert any("aweights" in line for line in fit.r_differences)


def test_penalty_factors_by_name():
    frame = simulate("gaussian").assign(group=np.tile(list("abcd"), 20))
    by_name = lasso(frame, penalty_factor={"factor(group)c": 3, "x4": 0, "group": 2}, nlambda=20)
    by_position = lasso(frame, penalty_factor=[1, 1, 1, 0, 1, 2, 3, 2], nlambda=20)
    pd.testing.assert_frame_equal(by_name.coefficients_s, by_position.coefficients_s)
    assert by_name.coefficients_s.Estimate["x4"] != 0


def test_errors_are_the_spread_over_resamples_analysed_anew():
    design = design_of(simulate("binomial"), "binomial")
    method = Lasso(Settings(B=110, options={"alpha": 0.5, "nlambda": 20}), design.layout)
    found = method.estimate(design, np.random.default_rng(3), replicate=False).selected
    [rng] = np.random.default_rng(3).spawn(1)
    resamples = [design.take(rng.integers(design.n, size=design.n)) for _ in range(110)]
    draws = [method.estimate(resample, rng, replicate=True).selected for resample in resamples]
    assert draws[0].variance is None
    wanted = np.cov([draw.estimate for draw in draws], rowvar=False)
    np.testing.assert_allclose(found.covariance, wanted, atol=0.01 * wanted.diagonal().min())


def test_limits_covariance_and_prediction():
    frame = simulate("gaussian").assign(constant=7.0)
    fit = lasso(frame)
    table = fit.coefficients_s
    quantile = stats.t.ppf(0.975, len(frame) - np.count_nonzero(table.Estimate.iloc[1:]))
    np.testing.assert_allclose(table["Upper CI"], table.Estimate + quantile * table["Std.Error"])
    assert not table.loc["constant"].any()
    np.testing.assert_allclose(np.diag(fit.vcov()), table["Std.Error"] ** 2)
    row = np.r_[1, frame.drop(columns="y").iloc[0]]
    predicted = fit.predict(frame.head(1)).iloc[0]
    np.testing.assert_allclose(predicted.iloc[:2], [row @ table.Estimate, np.sqrt(row @ fit.vcov() @ row)])
    assert fit.coefficients_ma is None
    assert not fit.r_differences
    assert any("undercover" in note for note in fit.notes)


def test_r_compat_resamples_ignore_the_path_options():
    frame = simulate("gaussian")
    plain, ridge, ridge_as_in_r = lasso(frame), lasso(frame, alpha=0), lasso(frame, alpha=0, r_compat=True)
    np.testing.assert_array_equal(ridge_as_in_r.coefficients_s.Estimate, ridge.coefficients_s.Estimate)
    np.testing.assert_array_equal(ridge_as_in_r.coefficients_s["Std.Error"], plain.coefficients_s["Std.Error"])
    assert not np.allclose(ridge.coefficients_s["Std.Error"], plain.coefficients_s["Std.Error"], rtol=0.01)
    assert ridge.r_differences
    assert not ridge_as_in_r.r_differences


def test_imputations_share_shuffled_folds():
    design = design_of(simulate("gaussian"), "gaussian")
    method = Lasso(Settings(cvr=True), design.layout)
    runs = [method.estimate_all([design] * 3, np.random.default_rng(seed), replicate=True) for seed in range(6)]
    assert all(len({one.penalty for one in run}) == 1 for run in runs)
    assert len({run[0].penalty for run in runs}) > 1


@pytest.mark.parametrize("family", FAMILIES)
def test_units_of_a_column_change_nothing_else(family):
    frame = simulate(family)
    plain = lasso(frame, family, nlambda=15).coefficients_s
    moved = frame.assign(x1=frame.x1 * 1e9, x2=frame.x2 * 1e-9, x3=frame.x3 * 1e4 + 1.7e9)
    scaled = lasso(moved, family, nlambda=15).coefficients_s
    slopes, units = ["x1", "x2", "x3", "x4"], [1e9, 1e-9, 1e4, 1]
    np.testing.assert_allclose(scaled.loc[slopes].mul(units, axis=0), plain.loc[slopes], rtol=1e-5, atol=1e-8)


def test_a_bad_fold_and_bad_resamples_are_noted():
    frame = simulate("binomial", n=40).assign(y=np.isin(np.arange(40), [0, 5]) * 1)
    fit = lasso(frame, "binomial", nlambda=15)
    assert np.isfinite(fit.coefficients_s).all(axis=None)
    assert any(note.startswith("Folds left out") and ": 1." in note for note in fit.notes)
    assert any(note.startswith("Resamples left out") for note in fit.notes)


def test_a_penalty_without_a_finite_solution_is_noted():
    frame = simulate("binomial")
    fit = lasso(frame.assign(y=frame.x1 > 0), "binomial", lambdas=0)
    assert np.isfinite(fit.coefficients_s.Estimate).all()
    assert any("without bound" in note for note in fit.notes)


def test_a_column_that_orders_all_event_times_is_noted():
    frame = simulate("cox", n=300, p=3)
    frame = frame.assign(y=np.exp(-frame.x1))
    design = design_of(frame, "cox")
    found = Lasso(Settings(), design.layout).estimate(design, np.random.default_rng(0), replicate=True)
    assert violation(design, found.penalty, found.selected.estimate) < 1e-8
    assert any("without bound" in finding.template for finding in found.findings)


def test_only_constant_columns_give_the_mean():
    frame = pd.DataFrame({"y": np.arange(20.0), "x": 3.0})
    np.testing.assert_allclose(lasso(frame).coefficients_s.Estimate, [9.5, 0])


def test_more_columns_than_rows():
    frame = simulate("gaussian", n=40, p=60)
    fit = lasso(frame, nlambda=15)
    np.testing.assert_allclose(fit.coefficients_s.Estimate, scikit_fit(frame, fit.lambda_[0]), atol=1e-7)


def test_bootstrap():
    fit = lasso(simulate("poisson"), "poisson", inference="+boot", B=40, nlambda=20)
    ratio = fit.coefficients_boot_s["(Boot. SE)"] / fit.coefficients_s["Std.Error"]
    assert ratio.between(0.6, 1.6).all()  # two estimates of one spread, from 40 and from 100 resamples


def test_common_penalty_against_scikit_learn():
    frames, lambdas, labels = jittered(simulate("gaussian", n=83)), [0.01, 0.5, 0.2, 0.05, 0.1], np.arange(83) % 5

    def loss(frame, fold, penalty):
        coef, held = scikit_fit(frame[labels != fold], penalty), frame[labels == fold]
        return ((held.y - coef[0] - held.drop(columns="y") @ coef[1:]) ** 2).sum()

    best = min(lambdas, key=lambda penalty: sum(loss(frame, fold, penalty) for frame in frames for fold in range(5)))
    fit = lasso(frames, lambda_choice="common", lambdas=lambdas)
    assert fit.lambda_ == best
    wanted = np.mean([scikit_fit(frame, best) for frame in frames], axis=0)
    np.testing.assert_allclose(fit.coefficients_s.Estimate, wanted, atol=1e-8)


def test_common_errors_hold_the_penalty_fixed():
    frame = simulate("gaussian")
    design = design_of(frame, "gaussian")
    method = Lasso(Settings(options={"lambda_choice": "common"}), design.layout)
    found = method.estimate(design, np.random.default_rng(2), replicate=False)
    [rng] = np.random.default_rng(2).spawn(1)
    draws = [scikit_fit(frame.iloc[rng.integers(80, size=80)], found.penalty) for _ in range(100)]
    np.testing.assert_allclose(found.selected.variance, np.var(draws, axis=0, ddof=1), rtol=1e-6)


def test_common_penalties_fall_from_the_largest_first_one():
    frame = simulate("gaussian")
    frames = [frame, frame.assign(y=frame.y * 2)]
    first = max((frame.drop(columns="y").corrwith(frame.y).abs() * frame.y.std(ddof=0)).max() for frame in frames)
    fit = lasso(frames, lambda_choice="common", nlambda=4, lambda_min_ratio=0.5)
    assert fit.lambda_ == pytest.approx(first / 2)
    assert any("smallest on the list" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kfold": 2}, "kfold must be a whole number of at least 3"),
        ({"kfold": 81}, "more than the 80 rows"),
        ({"alpha": 1.5}, "alpha must be a number in"),
        ({"nlambda": 1}, "nlambda"),
        ({"lambda_min_ratio": 1}, "lambda_min_ratio"),
        ({"standardize": "no"}, "standardize must be True or False"),
        ({"lambda_choice": "comon"}, "Did you mean 'common'"),
        ({"lambdas": []}, "lambdas is empty"),
        ({"lambdas": [1, -1]}, "Each of lambdas"),
        ({"lambdas": [1, np.nan]}, "Each of lambdas"),
        ({"lambdas": [1], "nlambda": 5}, "lambdas gives the penalties"),
        ({"penalty_factor": [1, 2]}, "2 values, but the model has 5 slopes"),
        ({"penalty_factor": [0] * 5}, "nothing is penalised"),
        ({"penalty_factor": {"x9": 0}}, "no term 'x9'"),
        ({"penalty_factor": {"x1": np.inf}}, "Each penalty_factor"),
        ({"aweights": np.arange(80) + 1, "r_compat": True}, "do not weight a LASSO fit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(MamiError, match=message):
        lasso(simulate("gaussian"), **options)

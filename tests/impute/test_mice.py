import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mami
from mami.impute.mice.matching import draw_linear, matched_donors
from mami.impute.regressions import classes
from mami.impute.regressions.classes import MULTINOMIAL, ORDINAL
from mami.impute.regressions.linear import draw_regression
from mami.impute.regressions.predictors import condition_bound, select_predictors
from tests.imputation_cases import assert_completes, assert_draws_agree, cells, normal_frame, typed_frame


@pytest.mark.parametrize(("name", "m"), [("mice-birthwt", 300), ("mice-lung", 300), ("mice-classes", 200)])
def test_draws_are_distributed_as_in_r(name, m):
    assert_draws_agree(name, m)


def test_a_constant_predictor_is_left_out_and_the_condition_of_the_rest_is_bounded():
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(40), rng.standard_normal((4, 40)) + rng.standard_normal(40)])
    design[2, :30] = 7  # constant on the fitted rows
    predictors = select_predictors(design, np.arange(5), (np.arange(40) < 30) * 1.0, np.full(5, 1e-10), False)
    moments, kept = predictors.moments, predictors.kept
    assert list(kept) == [1, 3]
    assert 1 <= condition_bound(moments, kept) / np.linalg.cond(np.corrcoef(design[kept, :30])) <= 2


def test_the_compiled_regression_draws_as_the_plain_one():
    rng = np.random.default_rng(0)
    design = np.vstack([np.ones(40), rng.standard_normal((4, 40)) + rng.standard_normal(40)])
    design[:-1] -= design[:-1].mean(axis=1, keepdims=True) - np.eye(4, 1)  # so that both have the same factor
    predictors = select_predictors(design, np.arange(5), np.ones(40), np.full(5, 1e-10), False)
    compiled = draw_linear(predictors, np.random.default_rng(1))
    for found, expected in zip(compiled, draw_regression(design @ design.T, 40, np.random.default_rng(1)), strict=True):
        np.testing.assert_allclose(found, expected)


def test_matching_takes_the_nearest_donors_alike_and_breaks_ties_at_random():
    rng = np.random.default_rng(0)

    def shares(offered, target, donors):
        chosen = matched_donors(offered, np.full(6000, target), donors, rng)
        return np.bincount(chosen, minlength=offered.size) / 6000

    offered = rng.standard_normal(30)
    for target in (-9.0, 0.1, 9.0):
        nearest = np.abs(offered - target).argsort().argsort() < 5
        np.testing.assert_allclose(shares(offered, target, 5), nearest / 5, atol=0.02)
    np.testing.assert_allclose(shares(np.array([0.0, 1, 1, 1, 1, 5]), 0.2, 2), [0.5, *[0.125] * 4, 0], atol=0.02)
    np.testing.assert_allclose(shares(np.array([0.0, 1]), 0.2, 5), 0.5, atol=0.02)


@pytest.fixture(scope="module")
def cases():
    rng = np.random.default_rng(0)
    x = np.vstack([np.ones(300), rng.standard_normal((2, 300))])
    return classes.Cases(
        x, np.digitize(x[1] - x[2] + rng.logistic(size=300), [-1, 0, 1.5]), rng.integers(1, 4, 300) * 1.0, 4, 300
    )


def covariance_of(fit):
    root = np.tril(fit.factor, -1) + np.diag(1 / fit.factor.diagonal())
    return np.linalg.inv(root @ root.T)


def test_multinomial_fit_equals_statsmodels(cases):
    from statsmodels.discrete.discrete_model import MNLogit

    rows = np.repeat(np.arange(300), cases.weights.astype(int))
    expected = MNLogit(cases.classes[rows], cases.x.T[rows]).fit(disp=False)
    fit = MULTINOMIAL.fit(cases)
    np.testing.assert_allclose(MULTINOMIAL.shares(cases.x, fit.coefficients).T, expected.predict(cases.x.T), atol=1e-5)
    np.testing.assert_allclose(covariance_of(fit), expected.cov_params(), atol=2e-4)


def test_proportional_odds_fit_equals_statsmodels(cases):
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    rows = np.repeat(np.arange(300), cases.weights.astype(int))
    expected = OrderedModel(cases.classes[rows], cases.x[1:].T[rows], distr="logit").fit(method="newton", disp=False)
    fit = ORDINAL.fit(cases)
    np.testing.assert_allclose(ORDINAL.shares(cases.x, fit.coefficients).T, expected.predict(cases.x[1:].T), atol=1e-5)
    np.testing.assert_allclose(covariance_of(fit)[-2:, -2:], expected.cov_params()[:2, :2], atol=1e-4)


def test_pseudo_rows_stand_half_an_sd_from_the_mean_within_the_range():
    x = np.array([[1.0] * 10, range(10), [0] * 9 + [1]])
    pseudo = classes.augmented_cases(x, np.arange(3), np.arange(0), np.arange(0), 3, np.arange(10))
    step, rare_step = x[1:].std(axis=1, ddof=1) / 2
    points = [[1, 4.5 + step, 0.1], [1, 4.5, 0.1 + rare_step], [1, 4.5 - step, 0.1], [1, 4.5, 0]]
    np.testing.assert_allclose(pseudo.x.T, points * 3)
    np.testing.assert_allclose(pseudo.weights, 3 / 12)
    np.testing.assert_array_equal(pseudo.classes, np.repeat([0, 1, 2], 4))


def test_norm_draws_from_the_predictive_t_distribution():
    frame = normal_frame(15)[["a", "c", "d"]]
    x, y = np.column_stack([np.ones(15), frame[["c", "d"]]]), frame["a"].to_numpy()[3:]
    beta, (rss,), *_ = np.linalg.lstsq(x[3:], y, rcond=None)
    scale = np.sqrt(rss / 9 * (1 + x[0] @ np.linalg.solve(x[3:].T @ x[3:], x[0])))
    drawn = cells(mami.mice(frame, m=2000, method="norm", maxit=1, seed=1), "a")[:, 0]
    assert stats.kstest(drawn, stats.t(9, x[0] @ beta, scale).cdf).pvalue > 0.01


@pytest.mark.parametrize("gaps", [1, 20])
@pytest.mark.parametrize(("method", "cuts"), [("logreg", [0]), ("polyreg", [-1, 1]), ("polr", [-1, 1])])
def test_separated_classes_are_imputed(method, cuts, gaps):
    x = np.random.default_rng(0).permutation(np.linspace(-3, 3, 200))
    x[0] = 2.5  # well inside its class
    truth = np.digitize(x, cuts)
    frame = pd.DataFrame({"x": x, "y": pd.Categorical(truth)})
    frame.loc[: gaps - 1, "y"] = None
    imputed = mami.mice(frame, m=10, method=method, seed=1)
    assert_completes(imputed, frame)
    assert (cells(imputed, "y") == truth[:gaps]).mean() > 0.85


def test_types_index_and_observed_cells_are_kept():
    frame = typed_frame()
    before = frame.copy()
    imputed = mami.mice(frame, m=2, maxit=2, seed=1)
    assert_completes(imputed, frame)
    assert imputed.notes == ()
    assert np.isin(cells(imputed, "real $"), frame["real $"]).all()
    methods = imputed._recipe.settings["method"]
    assert [methods[name] for name in ("count", "flag", "group", "text", "grade", "whole")] == [
        *("pmm", "logreg", "polyreg", "polyreg", "polr", "")
    ]
    assert_completes(
        mami.mice(frame, m=1, maxit=1, method={"count": "norm", "group": "pmm"}), frame, now_real=["count"]
    )
    pd.testing.assert_frame_equal(frame, before)


def test_the_seed_and_the_recipe_repeat_the_imputations():
    first = mami.mice(normal_frame(), m=2, method=["norm", "pmm", "", ""], visitSequence="arabic", donors=3)
    again = mami.mice(normal_frame(), m=2, seed=first.seed, **json.loads(json.dumps(first._recipe.settings)))
    np.testing.assert_array_equal(cells(again, "a"), cells(first, "a"))


@pytest.mark.parametrize(
    ("sequence", "visits"),
    [
        ("roman", "abc"),
        ("arabic", "cba"),
        ("monotone", "cba"),
        ("revmonotone", "abc"),
        (["b", 1, "d", "c", "b"], "bacb"),
    ],
)
def test_visit_sequences(sequence, visits):
    frame = normal_frame()
    frame.loc[199, "c"] = np.nan
    assert mami.mice(frame, m=1, visitSequence=sequence)._recipe.settings["visitSequence"] == list(visits)


def test_every_form_of_predictor_matrix_means_the_same():
    frame = normal_frame()
    matrix = 1 - np.eye(4, dtype=int)
    matrix[0] = [0, 0, 1, 0]
    labelled = pd.DataFrame(matrix, list("abcd"), list("abcd")).iloc[::-1, [2, 0, 3, 1]]
    for form in (matrix, matrix.tolist(), pd.DataFrame(matrix), labelled, {"a": "c"}):
        predictors = mami.mice(frame, m=1, predictorMatrix=form)._recipe.settings["predictorMatrix"]
        assert (predictors["a"], predictors["b"]) == (["c"], ["a", "c", "d"])
    alone = cells(mami.mice(frame, m=50, predictorMatrix={"a": []}, seed=1), "a")
    assert abs(np.corrcoef(alone.ravel(), np.tile(frame["c"][:40], 50))[0, 1]) < 0.08
    assert np.unique(alone[0]).size > 20


@pytest.mark.parametrize(("scale", "offset"), [(1e9, 0), (1e-9, 0), (1, 1.7e9)])
def test_units_do_not_matter(scale, offset):
    frame = normal_frame()
    moved = mami.mice(frame * scale + offset, m=2, method={"a": "norm"}, seed=1)
    expected = cells(mami.mice(frame, m=2, method={"a": "norm"}, seed=1), "a")
    np.testing.assert_allclose((cells(moved, "a") - offset) / scale, expected, atol=1e-5)
    assert moved.notes == ()


def test_a_column_that_is_not_imputed_leaves_open_the_gaps_that_need_it():
    frame = normal_frame()
    with pytest.warns(mami.MamiWarning, match=r"still missing in 'a' \(20\), 'b' \(31\)"):
        complete = mami.mice(frame, method={"b": ""}).imputations[0]
    assert complete["a"].isna().equals(frame["a"].isna() & frame["b"].isna())


@pytest.mark.parametrize(
    ("column", "r_compat", "message"),
    [
        (1.0, False, "'e'. They are constant"),
        (np.nan, False, "'e'. They are constant or empty"),
        ([f"id{row}" for row in range(200)], False, "'e'.*identifier"),
        (pd.date_range("2020", periods=200), False, "'e'.*turn it into a number"),
        (lambda data: 1 - 2 * data["c"], False, "'e'. They are collinear"),
        (lambda data: 1 - 2 * data["a"], True, "'e'. They are collinear"),
        (["x", "y"] * 100, True, "'e'. R leaves text out"),
        (np.arange(200) * 1e-9, True, "'e'. R takes so small a variance"),
        (np.arange(200) * 1e-5, True, "left out where.*'e' for 'a'"),
        (lambda data: data["a"].isna() * np.arange(200), False, "left out where.*'e' for 'a'"),
        (lambda data: data["c"] + data["d"], False, "left out where.*'e' for 'a'"),
    ],
)
def test_columns_that_cannot_serve_are_named(column, r_compat, message):
    frame = normal_frame().assign(e=column)
    with pytest.warns(mami.MamiWarning) as raised:
        imputed = mami.mice(frame, m=1, r_compat=r_compat, seed=1)
    assert imputed.notes == tuple(str(warning.message) for warning in raised)
    assert pd.Series(imputed.notes).str.contains(message).any()
    assert imputed.imputations[0][["a", "b"]].notna().all().all()
    pd.testing.assert_series_equal(imputed.imputations[0]["e"], frame["e"])


def test_more_predictors_than_rows_are_thinned():
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((12, 20)))
    frame.iloc[:3, 0] = np.nan
    assert_completes(mami.mice(frame, m=2, method="norm", seed=1), frame)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "pnm"}, "Did you mean 'pmm'"),
        ({"method": ["pmm", "norm"]}, "2 entries for 12 columns"),
        ({"method": {"grup": "pmm"}}, "Did you mean 'group'"),
        ({"method": "norm"}, "'norm' is for numbers, but 'flag'"),
        ({"method": {"group": "logreg"}}, "two values, but 'group' has 3"),
        ({"method": {"single": "polr"}}, "up to 50 levels, but 'single'"),
        ({"predictorMatrix": np.ones((3, 3))}, r"shape \(3, 3\)"),
        ({"predictorMatrix": np.full((12, 12), -2)}, "only 0 and 1, not -2"),
        ({"visitSequence": "monotonic"}, "Did you mean 'monotone'"),
        ({"maxit": -1}, "maxit must be"),
        ({"donors": 0}, "donors must be"),
        ({"max_it": 3}, "Did you mean 'maxit'"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mice(typed_frame(), **settings)

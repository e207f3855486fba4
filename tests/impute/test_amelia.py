import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mami
from mami.impute.amelia import em
from mami.impute.amelia.imputer import AmeliaImputer
from mami.impute.amelia.matrix import shifted_columns
from mami.impute.amelia.scales import draw_nominal
from mami.inputs.table import to_table
from tests.imputation_cases import (
    assert_completes,
    assert_draws_agree,
    case_data,
    cells,
    normal_frame,
    reference_case,
    typed_frame,
)


def fitted(frame, weights=None, **settings):
    table = to_table(frame)
    imputer = AmeliaImputer(table, settings)
    problem = imputer.problem(table, np.arange(len(frame)))
    weights = np.ones(len(frame)) if weights is None else weights[problem.patterns.order]
    return problem.working, em.fit_moments(problem.patterns, weights, imputer.controls)


@pytest.mark.parametrize("name", ["lung", "hiv", "freetrade", "freetrade-options"])
def test_em_finds_the_moments_that_r_finds(name):
    case = reference_case("em", name)
    frame = case_data(case)
    working, moments = fitted(frame, r_compat=True, **case["args"])
    places = []
    for label in case["columns"]:
        variable, _, level = label.partition("=")
        block, levels = working.blocks[variable], to_table(frame)[variable].levels
        value = levels.index(int(level)) if levels and level else float(level or 0)
        places.append(block.span.start + (list(block.values[1:]).index(value) if level else 0))
    from_one = [label in case["categorical"] for label in case["columns"]]  # as R counts levels
    centres, sds = working.centres[places] + from_one, working.sds[places]
    np.testing.assert_allclose(moments.mean[places], (case["mean"] - centres) / sds, atol=1e-5, rtol=0)
    np.testing.assert_allclose(
        moments.covariance[np.ix_(places, places)], case["cov"] / np.outer(sds, sds), atol=1e-5, rtol=0
    )


@pytest.mark.parametrize(("name", "m"), [("amelia-freetrade", 400), ("amelia-options", 400), ("amelia-hiv", 400)])
def test_draws_are_distributed_as_in_r(name, m):
    assert_draws_agree(name, m)


def plain_em(x, mean, covariance, steps):
    """Row by row, with the pseudo-inverse."""
    for _ in range(steps):
        filled, spread = x.copy(), np.zeros_like(covariance)
        for row in filled:
            u, o = np.isnan(row), ~np.isnan(row)
            slopes = covariance[np.ix_(u, o)] @ np.linalg.pinv(covariance[np.ix_(o, o)], 1e-12)
            row[u] = mean[u] + slopes @ (row[o] - mean[o])
            spread[np.ix_(u, u)] += covariance[np.ix_(u, u)] - slopes @ covariance[np.ix_(o, u)]
        mean, covariance = filled.mean(axis=0), np.cov(filled.T, ddof=0) + spread / len(x)
    return mean, covariance


@pytest.mark.parametrize(("singular", "startvals"), [(False, 0), (False, 1), (True, 0)])
def test_weighted_em_steps_equal_plain_em_on_repeated_rows(singular, startvals):
    frame = normal_frame(80)
    if singular:
        frame["sum"] = frame["c"] + frame["d"]
    counts = np.random.default_rng(1).poisson(1.0, 80)
    _, moments = fitted(frame, counts * 1.0, emburn=(3, 3), startvals=startvals)
    x = ((frame - frame.mean()) / frame.std()).to_numpy().repeat(counts, axis=0)
    complete = x[~np.isnan(x).any(axis=1)]
    identity = np.zeros(x.shape[1]), np.eye(x.shape[1])
    start = identity if singular or startvals else (complete.mean(axis=0), np.cov(complete.T))
    mean, covariance = plain_em(x, *start, steps=3)
    np.testing.assert_allclose(moments.mean, mean, atol=1e-6 if singular else 1e-11)
    np.testing.assert_allclose(moments.covariance, covariance, atol=1e-6 if singular else 1e-11)


def test_a_resample_of_complete_rows_gives_their_sample_moments():
    frame = normal_frame()
    _, moments = fitted(frame, frame.notna().all(axis=1).to_numpy(float))
    np.testing.assert_allclose(moments.covariance, ((frame - frame.mean()) / frame.std()).dropna().cov())


def test_joint_draws_follow_the_conditional_normal():
    frame = normal_frame()
    working, moments = fitted(frame)
    imputed = mami.amelia(frame, m=400, boot_type="none", seed=1)
    rows = frame[["a", "b"]].isna().all(axis=1).to_numpy()
    z = (np.array([complete.to_numpy()[rows] for complete in imputed]) - working.centres) / working.sds - moments.mean
    slopes = np.linalg.solve(moments.covariance[2:, 2:], moments.covariance[2:, :2])
    residuals = (z[..., :2] - z[..., 2:] @ slopes).reshape(-1, 2)
    spread = moments.covariance[:2, :2] - moments.covariance[:2, 2:] @ slopes
    np.testing.assert_allclose(residuals.mean(axis=0), 0, atol=0.035)
    np.testing.assert_allclose(np.cov(residuals.T), spread, atol=0.04)


def test_types_index_and_observed_cells_are_kept():
    frame = typed_frame()
    before = frame.copy()
    imputed = mami.amelia(frame, m=2, noms=["group", "text", "string"], ords=["grade", "score"], seed=1)
    assert_completes(imputed, frame, now_real=["count"])
    assert (cells(imputed, "count") % 1 != 0).all()
    assert "unused" not in cells(imputed, "group")
    assert {type(value) for value in imputed.imputations[0]["loose flag"]} == {bool}
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(imputed.original, before)
    assert imputed.original is not frame


def test_the_seed_and_the_recipe_repeat_the_imputations():
    frame = normal_frame()
    first = mami.amelia(frame, m=2, bounds=np.array([[1, -1, np.inf]]), priors=[0, 2, 0, 1], **{"max.resample": 5})
    settings = json.loads(json.dumps(first._recipe.settings, allow_nan=False))
    np.testing.assert_array_equal(cells(mami.amelia(frame, m=2, seed=first.seed, **settings), "a"), cells(first, "a"))
    assert (cells(first, "a")[0] != cells(first, "a")[1]).any()


@pytest.mark.parametrize(("scale", "offset"), [(1e9, 0), (1e-9, 0), (1, 1.7e9)])
def test_units_do_not_matter(scale, offset):
    frame = normal_frame()
    moved = cells(mami.amelia(frame * scale + offset, m=2, seed=1), "a")
    np.testing.assert_allclose((moved - offset) / scale, cells(mami.amelia(frame, m=2, seed=1), "a"), atol=1e-5)


def test_the_origin_of_time_does_not_matter_without_a_ridge():
    frame = normal_frame().assign(unit=np.arange(200) % 4, time=np.arange(200) // 4)
    settings = {"m": 2, "ts": "time", "cs": "unit", "polytime": 3, "intercs": True, "seed": 1}
    late = mami.amelia(frame.assign(time=frame["time"] + 1.7e9), **settings)
    np.testing.assert_allclose(cells(late, "a"), cells(mami.amelia(frame, **settings), "a"), atol=1e-6)


def test_lags_and_leads_stay_within_their_unit():
    frame = pd.DataFrame({"unit": list("baabab"), "time": [9, 5, 1, 2, 2, 1], "x": [1.0, 2, 3, 4, 5, 6]})
    settings = {"lags": ["x"], "leads": ["x"], "ts": "time", "cs": "unit"}
    scales = AmeliaImputer(to_table(normal_frame().rename(columns={"a": "x"})), {}).scales
    lag, lead = shifted_columns(to_table(frame), scales, settings)
    np.testing.assert_array_equal(lag, [4, 5, np.nan, 6, 3, np.nan])
    np.testing.assert_array_equal(lead, [np.nan, np.nan, 5, 1, 2, 4])


@pytest.mark.parametrize(
    ("role", "forward", "back"),
    [
        ("logs", np.log, np.exp),
        ("sqrts", np.sqrt, np.square),
        ("lgstc", lambda x: np.log(x / (1 - x)), lambda y: 1 / (1 + np.exp(-y))),
    ],
)
def test_a_transformation_equals_imputing_the_transformed_column(role, forward, back):
    frame = normal_frame().assign(a=lambda data: stats.norm.cdf(data["a"]))
    by_hand = mami.amelia(frame.assign(a=forward(frame["a"])), m=2, seed=1)
    np.testing.assert_allclose(cells(mami.amelia(frame, m=2, seed=1, **{role: "a"}), "a"), back(cells(by_hand, "a")))


def test_nominal_draws_have_the_clipped_and_rescaled_shares():
    rng = np.random.default_rng(1)
    for drawn, shares in (([0.2, -0.3, 0.5], [0.3, 0.2, 0, 0.5]), ([1.4, 0.6, 0.4], [0, 0.5, 0.3, 0.2])):
        levels = draw_nominal(np.tile(np.array(drawn)[:, None], 20_000), rng)
        np.testing.assert_allclose(np.bincount(levels, minlength=4) / 20_000, shares, atol=0.012)


def test_bounds_truncate_the_draws_and_then_clip():
    frame = normal_frame()
    settings = {"m": 100, "boot_type": "none", "seed": 1}
    free = cells(mami.amelia(frame, **settings), "a")
    bounded = mami.amelia(frame, bounds={"a": (-1, 1)}, **settings)
    assert np.abs(cells(bounded, "a")).max() < 1 < frame["a"].max()
    assert cells(bounded, "a").std() == pytest.approx(free[np.abs(free) < 1].std(), abs=0.03)
    assert_completes(bounded.imputations[:1], frame)
    assert (cells(mami.amelia(frame, m=2, bounds=[["a", 50, None]], seed=1), "a") == 50).all()


@pytest.mark.parametrize("role", ["logs", "sqrts", "lgstc"])
def test_bounds_and_priors_refer_to_the_variable_as_it_is_seen(role):
    frame = normal_frame().assign(a=lambda data: stats.norm.cdf(data["a"]))
    values = cells(mami.amelia(frame, bounds=[["a", 0.3, 0.9]], seed=1, **{role: "a"}), "a")
    assert 0.3 <= values.min() < values.max() <= 0.9
    for prior in ([1, "a", 0.7, 0.001], [1, "a", 0.698, 0.702, 0.9545]):
        values = cells(mami.amelia(frame, m=200, priors=[prior], seed=1, **{role: "a"}), "a")[:, 0]
        assert values.mean() == pytest.approx(0.7, abs=3e-4)
        assert values.std() == pytest.approx(0.001, rel=0.2)


def test_r_applies_bounds_and_priors_to_the_logarithm():
    frame = normal_frame().assign(a=lambda data: np.exp(data["a"]))
    values = cells(
        mami.amelia(frame, logs="a", bounds=[[1, 0, 2]], priors=[[1, 1, 1.5, 1e-4]], r_compat=True, seed=1), "a"
    )
    assert 1 <= values.min() < 2 < values.max() <= np.exp(2)
    np.testing.assert_allclose(values[:, 0], np.exp(1.5), rtol=1e-3)


def test_bounds_on_ordered_categories_count_levels_from_one():
    imputed = mami.amelia(
        typed_frame()[["real $", "grade"]].dropna(how="all"), m=10, ords="grade", bounds=[["grade", 2, 3]], seed=1
    )
    assert set(cells(imputed, "grade").ravel()) == {"mid", "high"}


def test_a_cells_own_prior_wins_over_its_columns():
    values = cells(mami.amelia(normal_frame(), priors=[[2, "a", -3, 1e-4], [0, "a", 2, 1e-4]], seed=1), "a")
    np.testing.assert_allclose(values, np.tile(np.where(np.arange(40) == 1, -3, 2), (5, 1)), atol=1e-3)


def test_a_level_that_the_inner_resample_misses_does_no_harm():
    frame = normal_frame()
    frame["rare"] = np.where(np.arange(200) == 0, "first", np.where(frame["c"] > 0, "high", "low"))
    frame["once"] = (np.arange(200) == 7) * 1.0
    imputed = mami.amelia(frame, m=40, noms="rare", seed=1)
    assert_completes(imputed, frame)
    assert imputed.notes == ()
    assert np.abs(cells(imputed, "a")).max() < 6

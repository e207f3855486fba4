"""Where R's imputers are wrong: the right values by default, and R's, with a note, under r_compat."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mami
from mami.impute.suitability import imputation_notes
from mami.inputs.imputations import Recipe
from tests.imputation_cases import cells, full_model, normal_frame

pytestmark = pytest.mark.filterwarnings("ignore::mami.MamiWarning")


def small_positive():
    return normal_frame().assign(a=lambda data: np.exp(data["a"] / 2 - 2))


def test_logs_of_a_positive_column_do_not_depend_on_its_unit():
    frame = small_positive()
    imputed = mami.amelia(frame, logs="a", seed=1)
    in_thousandths = mami.amelia(frame.assign(a=frame["a"] * 1000), logs="a", seed=1)
    np.testing.assert_allclose(cells(in_thousandths, "a"), 1000 * cells(imputed, "a"))
    assert imputed.notes == ()
    assert "1 too high" in imputed.r_differences[0]


@pytest.mark.parametrize(("least", "r_compat"), [(0, False), (-3, False), (0, True), (-3, True), (0.5, True)])
def test_a_shifted_logarithm_is_undone_exactly_but_in_r(least, r_compat):
    frame = small_positive()
    frame["a"] += least - frame["a"].min()
    floor = min(least, 0)
    by_hand = mami.amelia(frame.assign(a=np.log1p(frame["a"] - floor)), seed=1)
    imputed = mami.amelia(frame, logs="a", r_compat=r_compat, seed=1)
    np.testing.assert_allclose(cells(imputed, "a"), np.expm1(cells(by_hand, "a")) + floor + r_compat)
    assert any("1 too high" in note for note in imputed.notes) == r_compat


def test_the_quirks_of_an_r_object_get_a_note_in_the_analysis():
    frame = small_positive()
    made = mami.amelia(frame, m=2, logs="a", r_compat=True, seed=1)
    read = replace(made, notes=(), seed=None, _recipe=Recipe("amelia", {"logs": ["a"], "r_compat": True}))
    assert "'a' 1 too high" in imputation_notes(read, full_model("c ~ a", frame))[0]
    assert imputation_notes(read, full_model("c ~ b", frame)) == []


def test_an_unused_level_is_never_drawn_and_changes_nothing():
    frame = normal_frame()
    stage = pd.cut(frame["a"], [-np.inf, -0.5, 0.5, np.inf], labels=["I", "II", "IV"])
    with_unused = frame.assign(a=stage.cat.set_categories(["0", "I", "II", "III", "IV"]))
    expected = cells(mami.amelia(frame.assign(a=stage), ords="a", seed=1), "a")
    np.testing.assert_array_equal(cells(mami.amelia(with_unused, ords="a", seed=1), "a"), expected)
    as_in_r = mami.amelia(with_unused, ords="a", r_compat=True, seed=1)
    assert "III" in cells(as_in_r, "a")
    assert "values that no row has" in as_in_r.notes[0]


def test_a_score_in_steps_of_ten_stays_on_them_and_keeps_its_mean():
    frame = normal_frame().assign(a=lambda data: 10 * np.round(data["a"] + 7))
    drawn, as_in_r = (cells(mami.amelia(frame, 100, ords="a", r_compat=mode, seed=1), "a") for mode in (False, True))
    assert np.isin(drawn, frame["a"]).all()
    assert drawn.mean() == pytest.approx(as_in_r.mean(), abs=0.8)


@pytest.mark.parametrize("seed", range(8))
def test_amelia_does_not_run_away_on_small_data(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(25, 3)) + rng.normal(size=(25, 1)), columns=list("yab"))
    frame = frame.assign(k=rng.choice(list("pqr"), 25, p=[0.5, 0.35, 0.15]), h=np.resize(list("uuuv"), 25))
    for name in "yah":
        frame[name] = frame[name].mask(rng.random(25) < 0.3)
    drawn = cells(mami.amelia(frame, m=20, noms=["k", "h"], seed=seed), "y")
    assert np.abs(drawn).max() < 15


def test_a_draw_that_runs_away_all_the_same_gets_a_note():
    frame = normal_frame()[["a", "c"]]
    frame["d"] = frame["c"] + 0.001 * frame["a"].fillna(100)
    assert "'a' lie far beyond" in mami.amelia(frame, r_compat=True, seed=1).notes[-1]


@pytest.mark.parametrize("method", ["polyreg", "polr", "cart"])
def test_classes_vary_between_imputations_as_their_posterior_does(method):
    """With 90 observed and 210 missing, a share's variance is p(1 - p)(1/90 + 1/210); R has only the second part."""
    frame = pd.DataFrame({"x": np.arange(300) // 3 % 2, "f": pd.Categorical(np.resize(list("abc"), 300))})
    frame.loc[90:, "f"] = np.nan
    for r_compat, variance in [(False, 1 / 90 + 1 / 210), (True, 1 / 210)]:
        imputed = mami.mice(frame, m=200, method=method, maxit=1, r_compat=r_compat, seed=1)
        assert (cells(imputed, "f") == "a").mean(axis=1).var() == pytest.approx(2 / 9 * variance, rel=0.3)
        assert any("too narrow" in note for note in imputed.notes) == r_compat


def test_drawing_parameters_does_not_inflate_a_rare_level():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 8)))
    frame["f"] = pd.Categorical(["rare"] * 3 + list(rng.choice(["a", "b"], 147)) + [None] * 150)
    drawn, estimated = (cells(mami.mice(frame, 60, maxit=1, r_compat=mode, seed=1), "f") for mode in (False, True))
    assert (drawn == "rare").mean() < 1.5 * (estimated == "rare").mean()


@pytest.mark.parametrize("noise", [0.1, 0.01, 0.0])
def test_the_best_predictor_is_kept(noise):
    frame = normal_frame()
    truth = frame["c"] + noise * np.random.default_rng(1).normal(size=200)
    frame["a"] = truth.where(frame["a"].notna())
    imputed = mami.mice(frame, method={"a": "norm"}, seed=1)
    assert (cells(imputed, "a") - truth[:40].to_numpy()).std() <= 2 * noise + 1e-6


def test_r_compat_reaches_the_imputer_of_an_analysis():
    frame = normal_frame(400)
    frame["a"] = frame["c"] + 0.1 * (frame["a"] - frame["c"] / 2)
    frame["text"] = np.where(frame["b"].isna(), None, np.where(frame["d"] > 0, "x", "y"))
    call = {"formula": "a ~ c + text", "data": frame.drop(columns=["b", "d"]), "imputer": "mice", "seed": 1}
    ours, as_in_r = mami.mami(**call), mami.mami(**call, r_compat=True)
    assert ours.coefficients_full.loc["c", "Estimate"] == pytest.approx(1, abs=0.03)
    assert as_in_r.coefficients_full.loc["c", "Estimate"] < 0.9
    assert any("best predictor" in note for note in as_in_r.notes)
    assert any("all but equal" in line.lower() for line in ours.r_differences)


def test_twins_that_are_missing_together_follow_the_other_columns():
    rng = np.random.default_rng(0)
    y = rng.normal(size=1000)
    first = y + rng.normal(size=1000)
    frame = pd.DataFrame({"y": y, "first": first, "second": first + 0.1 * rng.normal(size=1000)})
    frame.loc[:399, "first"] = frame.loc[100:499, "second"] = np.nan
    drawn = cells(mami.mice(frame, seed=1), "first")[:, 100:]
    assert np.polyfit(y[100:400], drawn.mean(axis=0), 1)[0] == pytest.approx(1, abs=0.15)


def test_a_recipe_keeps_what_the_first_version_made_of_a_collinear_column():
    recipe = mami.mice(normal_frame().assign(e=lambda data: 1 - 2 * data["a"]), m=1, seed=1)._recipe
    assert recipe.settings["visitSequence"] == ["a", "b", "e"]
    assert recipe.first_settings == recipe.settings | {
        "method": {"a": "pmm", "b": "pmm", "c": "", "d": "", "e": ""},
        "predictorMatrix": {"a": ["b", "c", "d"], "b": ["a", "c", "d"], "c": [], "d": [], "e": []},
        "visitSequence": ["a", "b"],
    }


def test_a_saturated_model_keeps_its_noise():
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((40, 15)))
    frame.iloc[12:, 0] = np.nan
    imputed = mami.mice(frame, m=40, method="norm", maxit=1, seed=1)
    spread = cells(imputed, 0).std(axis=0)
    assert 0.3 < spread.min() < spread.max() < 3
    assert "too few observed values of '0'" in imputed.notes[0]
    assert "no noise" in mami.mice(frame, method="norm", r_compat=True, seed=1).notes[-1]

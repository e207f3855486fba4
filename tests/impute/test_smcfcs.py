import pickle

import numpy as np
import pandas as pd
import pytest

import mami
from mami.impute.imputers import prepare_imputer
from mami.impute.suitability import imputation_notes
from mami.inputs.table import take_rows, to_table
from tests.imputation_cases import assert_completes, cells, full_model, normal_frame, typed_frame


@pytest.mark.parametrize("outcome", ["whole", "count"])
def test_types_levels_and_observed_cells_are_kept(outcome):
    frame = typed_frame()
    before = frame.copy()
    imputed = mami.smcfcs(frame, f"{outcome} ~ .", m=2, numit=3, seed=1)
    assert_completes(imputed, frame)
    assert "unused" not in cells(imputed, "group")
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("dtype", ["Int64", "UInt8"])
def test_positive_whole_numbers_stay_positive(dtype):
    frame = normal_frame()
    frame["a"] = (1 + np.floor(np.exp(1.5 * frame["a"]))).astype(dtype)
    imputed = mami.smcfcs(frame, "c ~ a + b", m=10, seed=1)
    assert_completes(imputed, frame)
    assert np.abs(cells(imputed, "b")).max() < 6
    assert cells(imputed, "a").min() >= 1


def test_an_unsigned_type_widens_for_a_negative_draw():
    frame = normal_frame().assign(a=lambda data: np.floor(np.exp(1.5 * data["a"])).astype("UInt8"))
    imputed = mami.smcfcs(frame, "c ~ a", m=1, method={"a": "norm"}, seed=1)
    assert cells(imputed, "a").min() < 0
    assert imputed.imputations[0]["a"].dtype == "Int64"


def test_the_recipe_and_the_analysis_repeat_the_imputations():
    frame = normal_frame()
    first = mami.smcfcs(frame, "c ~ a * b", seed=1)
    np.testing.assert_array_equal(cells(mami.smcfcs(frame, seed=1, **first._recipe.settings), "a"), cells(first, "a"))
    fit = mami.mami("c ~ a * b", data=frame, imputer="smcfcs", seed=1)
    assert fit.coefficients_full.equals(mami.mami("c ~ a * b", data=first).coefficients_full)
    assert fit.notes == []
    np.testing.assert_allclose(first._trace.means[0, :, -1], cells(first, "a").mean(axis=1))


@pytest.mark.parametrize(("scale", "offset"), [(1e6, 0), (1e-6, 0), (1, -1e6)])
def test_units_do_not_matter(scale, offset):
    frame = normal_frame()
    moved = cells(mami.smcfcs(frame * scale + offset, "c ~ a + b + d", seed=1), "a")
    expected = cells(mami.smcfcs(frame, "c ~ a + b + d", seed=1), "a")
    np.testing.assert_allclose((moved - offset) / scale, expected, atol=1e-4)


def test_only_the_model_and_auxiliary_columns_take_part():
    frame = normal_frame()
    truth = frame["d"] + 0.3 * np.random.default_rng(1).normal(size=200)
    frame["a"] = truth.where(frame["a"].notna())
    alone, helped = (mami.smcfcs(frame, "c ~ a", auxiliary=more, seed=1) for more in (None, "d"))
    assert (cells(helped, "a") - truth[:40].to_numpy()).std() < 0.5 < (cells(alone, "a") - truth[:40].to_numpy()).std()
    assert alone.imputations[0]["b"].equals(frame["b"])
    assert "imputed without 'd'" in imputation_notes(alone, full_model("c ~ a + d", frame))[0]
    assert imputation_notes(helped, full_model("c ~ a + d", frame)) == []


def test_an_analysis_of_another_family_gets_a_note():
    frame = normal_frame().assign(y=lambda data: 1 * (data["c"] > 0))
    analysis = full_model("y ~ a", frame, "binomial")
    assert "with model='gaussian'" in imputation_notes(mami.smcfcs(frame, "y ~ a", m=1, seed=1), analysis)[0]
    assert imputation_notes(mami.smcfcs(frame, "y ~ a", "binomial", m=1, seed=1), analysis) == []


def test_each_column_gets_a_method_that_suits_it():
    frame = typed_frame().assign(
        skewed=lambda data: np.exp(data["real $"]), tall=lambda data: 100 - np.exp(data["single"] / 2)
    )
    formula = "whole ~ skewed + tall + nullable + flag + group + grade"
    methods = mami.smcfcs(frame, formula, m=1, numit=1, seed=1)._model.methods
    assert list(methods.values()) == ["lognorm", "flexible", "norm", "logreg", "polyreg", "polr"]


def test_a_baseline_value_is_imputed_once_a_person():
    rng = np.random.default_rng(0)
    person = np.arange(300) // 3
    frame = pd.DataFrame({"person": person, "start": np.arange(300) % 3, "age": rng.normal(size=100)[person]})
    frame["stop"] = frame["start"] + rng.uniform(0.5, 1, 300)
    frame["dead"] = (frame["start"] == 2) & (rng.random(300) < 0.7)
    incomplete = frame.assign(age=frame["age"].mask((person < 20) | (frame["start"] == 1)))
    for one in mami.smcfcs(incomplete, "Surv(start, stop, dead) ~ age + cluster(person)", m=2, seed=1):
        assert (one.groupby("person")["age"].nunique() == 1).all()
        assert one["age"][60:].equals(frame["age"][60:])


def test_a_value_that_stands_once_a_group_is_copied_with_a_note():
    frame = normal_frame().assign(pair=np.arange(200) // 2, d=lambda data: data["d"].mask(data.index % 2 == 1))
    with pytest.warns(mami.MamiWarning, match="'d' is observed at most once a group"):
        imputed = mami.smcfcs(frame, "c ~ d + (1 | pair)", m=1, seed=1)
    np.testing.assert_array_equal(cells(imputed, "d")[0], frame["d"][::2])


def test_separation_in_either_model_does_not_stop_it():
    frame = normal_frame().assign(y=lambda data: data["c"] > 0, high=lambda data: 1.0 * (data["d"] > 0))
    imputed = mami.smcfcs(
        frame.assign(high=frame["high"].mask(frame.index >= 170)), "y ~ a + c + d + high", "binomial", seed=1
    )
    assert (cells(imputed, "high") == frame["high"][170:].to_numpy()).mean() > 0.8
    assert np.abs(cells(imputed, "a")).max() < 6


def test_a_pickled_imputer_takes_resamples_that_lose_levels_and_auxiliary_values():
    rng = np.random.default_rng(0)
    frame = normal_frame().assign(
        f=["rare", *rng.choice(["x", "y", None], 199)],
        once=1.0 * (np.arange(200) == 0),
        y=pd.Categorical([1, *rng.choice([0, 2, 3], 199)], ordered=True),
        sparse=pd.Series(rng.normal(size=6)),
    )
    formula = "y ~ a * f + once"
    recipe = mami.smcfcs(frame, formula, "ordinal", m=1, auxiliary="sparse", seed=1)._recipe
    imputer = pickle.loads(pickle.dumps(prepare_imputer(recipe, frame, full_model(formula, frame, "ordinal"))))
    for rows in (np.arange(1, 200), np.arange(6, 200)):
        completed = imputer(take_rows(to_table(frame), rows), rows, 2, rng)[1]
        assert set(completed["f"].values) == {1, 2}
        assert np.abs(completed["a"].values).max() < 6


@pytest.mark.parametrize("imputer", ["smcfcs", "mice"])
@pytest.mark.parametrize("kind", ["aweights", "sweights"])
def test_a_vector_of_weights_imputes_as_their_column_does(imputer, kind):
    frame = normal_frame()
    weights = np.random.default_rng(0).uniform(0.2, 1.8, 200)
    call = {"imputer": imputer, "seed": 1, "inference": "+boot", "B": 2, "print_warnings": False}
    by_name = mami.mami("c ~ a", data=frame.assign(w=weights), **call, **{kind: "w"})
    by_vector = mami.mami("c ~ a", data=frame, **call, **{kind: weights})
    np.testing.assert_allclose(by_vector.coefficients_full, by_name.coefficients_full)
    np.testing.assert_allclose(by_vector.boot_results[1], by_name.boot_results[1])


def test_a_chain_that_sticks_leaves_a_note():
    frame = normal_frame().assign(y=lambda data: data["a"].fillna(0) + 1e-5 * data["d"])
    with pytest.warns(mami.MamiWarning, match="chains of 'a' stick"):
        mami.smcfcs(frame, "y ~ a + c", numit=1, seed=1)


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("Surv(abs(a), dead) ~ c", {}, "time, but 'a' is missing in 40 rows"),
        ("Surv(time, b > 0) ~ c", {}, "event, but 'b' is missing"),
        ("Surv(time, dead) ~ c + strata(f)", {}, "stratum, but 'f' is missing.*imputer='mice'"),
        ("c ~ d + (1 | f)", {}, "group, 'f', is missing"),
        ("c ~ few", {}, "'few' has only 3 observed values"),
        ("c ~ a", {"method": {"a": "logreg"}}, "'logreg' is for two values, but 'a'"),
        ("c ~ a", {"method": {"a": "lognorm"}}, "positive numbers, but 'a'"),
        ("c ~ a", {"method": {"a": "polr"}}, "'a' has 160 different values"),
        ("c ~ f", {"method": {"f": "norm"}}, "'f' holds categories"),
        ("c ~ a", {"method": {"a": "pmm"}}, "method for 'a'"),
        ("c ~ a", {"method": {"a": ""}}, "method for 'a'"),
        ("c ~ a", {"method": {"b": "norm"}}, "'b' is no covariate"),
        ("c ~ a", {"method": "norm"}, "must be a dict"),
        ("c ~ a", {"auxiliary": "a"}, "'a' is a column of the model"),
        ("c ~ a", {"auxiliary": "day"}, "'day'"),
        ("c ~ a", {"auxiliary": "name"}, "'name'"),
        ("c ~ a", {"numit": 0}, "numit must be"),
        ("c ~ log(a)", {}, r"log\(a\)"),
        ("cbind(c, d) ~ a", {}, "one outcome"),
        ("I(a - b) ~ c", {}, "'a', 'b'"),
        ("a ~ c", {"model": "poisson"}, "counts, but 'a'"),
        ("a ~ c", {"model": "binomial"}, "'a'"),
        ("Surv(c, dead) ~ a", {}, "'c'"),
    ],
)
def test_bad_input_is_named(formula, settings, message):
    frame = normal_frame().assign(
        time=np.arange(200) + 1,
        dead=np.arange(200) % 2,
        f=["x", "y", "z", None] * 50,
        few=pd.Series([1.0, 2.0, 4.0]),
        day=pd.date_range("2020", periods=200),
        name=[f"p{row}" for row in range(200)],
    )
    with pytest.raises(mami.MamiError, match=message):
        mami.smcfcs(frame, formula, **settings)

"""Passive and tree imputation, traces, and what users do with imputations."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mami
from mami.impute.hazard import cumulative_hazard
from mami.impute.trace import r_hat
from tests.imputation_cases import assert_completes, cells, normal_frame, typed_frame


@pytest.fixture(scope="module")
def imputed():
    return mami.mice(normal_frame().assign(number=range(200)), m=3, seed=1)


def body_frame():
    frame = normal_frame().rename(columns={"a": "wt", "b": "ht"})
    frame = frame.assign(wt=70 + 10 * frame["wt"], ht=1.7 + 0.1 * frame["ht"])
    return frame.assign(bmi=frame["wt"] / frame["ht"] ** 2, obese=np.nan)[["obese", "bmi", "wt", "ht", "c", "d"]]


def test_passive_columns_match_their_inputs_and_do_not_predict_them():
    frame = body_frame()
    made = mami.mice(frame, method={"bmi": "~I(wt / ht^2)", "obese": "~I(bmi > 27)"}, seed=1)
    assert_completes(made, frame)
    for one in made:
        np.testing.assert_allclose(one["bmi"], one["wt"] / one["ht"] ** 2)
        np.testing.assert_array_equal(one["obese"], one["bmi"] > 27)
    assert made._recipe.settings["predictorMatrix"]["wt"] == ["ht", "c", "d"]
    assert made.notes == ()
    np.testing.assert_array_equal(cells(mami.mice(frame, seed=1, **made._recipe.settings), "bmi"), cells(made, "bmi"))


def test_r_computes_a_passive_column_at_its_own_visit():
    with pytest.warns(mami.MamiWarning) as raised:
        made = mami.mice(body_frame().drop(columns="obese"), 1, {"bmi": "~I(wt / ht^2)"}, r_compat=True, seed=1)
    assert "predicted by a passive column" in str(raised[0].message)
    assert "'bmi' is computed before" in str(raised[1].message)
    assert not np.allclose(made.imputations[0].eval("bmi - wt / ht**2"), 0)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ({"bmi": "~I(weight / ht^2)"}, r"method\['bmi'\].*no column 'weight'"),
        ({"bmi": "~I(wt / ht^2)", "wt": "~I(bmi * ht^2)"}, "in a circle"),
        ({"bmi": "~log(c)"}, "no finite value of 'bmi'"),
        ({"bmi": "~system(wt)"}, "system"),
    ],
)
def test_bad_passive_methods_are_named(method, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mice(body_frame(), method=method)


def test_trees_keep_types_and_find_an_interaction():
    assert_completes(mami.mice(typed_frame(), m=1, maxit=1, method="cart", seed=1), typed_frame())
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 2)), columns=["c", "d"])
    product = frame["c"] * frame["d"]
    made = mami.mice(frame.assign(a=product.mask(frame.index < 200)), method="cart", maxit=1, seed=1)
    assert np.corrcoef(cells(made, "a").mean(axis=0), product[:200])[0, 1] > 0.8


def test_the_trace_ends_at_the_imputations(imputed):
    np.testing.assert_allclose(imputed._trace.means[0, :, -1], cells(imputed, "a").mean(axis=1))
    np.testing.assert_allclose(imputed._trace.sds[1, :, -1], cells(imputed, "b").std(axis=1, ddof=1))
    figure = imputed.plot("b", kind="trace")
    assert figure.axes[0].get_title() == f"b: mean (R-hat {r_hat(imputed._trace.means[1]):.2f})"
    np.testing.assert_array_equal([line.get_ydata() for line in figure.axes[1].lines], imputed._trace.sds[1])
    plt.close(figure)
    assert r_hat(np.array([[9, 9, 0, 2], [9, 9, 4, 6.0]])) == pytest.approx(np.sqrt(1 / 2 + 8 / 2))
    with pytest.raises(mami.MamiError, match="needs the chains"):
        mami.amelia(normal_frame()).plot(kind="trace")


def test_chains_that_stick_get_a_note():
    frame = normal_frame().assign(total=lambda data: data["a"] + data["b"] + data["c"])
    with pytest.warns(mami.MamiWarning) as raised:
        mami.mice(frame, method="norm", maxit=10, seed=1)
    assert any("stick or have not settled" in str(warning.message) for warning in raised)


def test_transform_changes_every_set_and_the_original(imputed):
    changed = imputed.transform(
        lambda frame: frame.assign(a=10 * frame["a"], high=frame["b"] > 0, centred=frame["b"] - frame["b"].mean())
    )
    np.testing.assert_array_equal(cells(changed, "a"), 10 * cells(imputed, "a"))
    pd.testing.assert_series_equal(changed.original["a"], 10 * imputed.original["a"])
    for name in ("high", "centred"):
        np.testing.assert_array_equal(changed.original[name].isna(), imputed.original["b"].isna())
    assert "high" not in imputed.imputations[0]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda frame: frame[frame["a"] > 0], "rows of 'a'.* for 200"),
        (lambda frame: frame.sort_values("c"), "moved the rows of 'a'"),
        (lambda frame: frame.sort_values("c", ignore_index=True), "moved the rows of 'a'"),
        (lambda frame: frame["a"], "must return a data frame, not Series"),
        (lambda frame: frame.assign(e=frame["f"]), "failed with KeyError: 'f'"),
        ("a + b", "takes a function"),
    ],
)
def test_a_function_that_changes_the_rows_is_refused(imputed, function, message):
    with pytest.raises(mami.MamiError, match=message):
        imputed.transform(function)


def test_shift_moves_only_the_imputed_cells(imputed):
    moved = imputed.shift({"b": 1}, a=-5)
    np.testing.assert_allclose(cells(moved, "a"), cells(imputed, "a") - 5)
    np.testing.assert_allclose(cells(moved, "b"), cells(imputed, "b") + 1)
    assert_completes(moved, imputed.original)


@pytest.mark.parametrize(
    ("amounts", "message"),
    [
        ({"whole": 1}, "nothing was imputed in 'whole'"),
        ({"group": 1}, "'group' holds categories"),
        ({"cont": 1}, "Did you mean 'count'"),
        ({"count": "5"}, "the amount for 'count'"),
        ({}, "takes columns and amounts"),
    ],
)
def test_bad_shifts_are_named(amounts, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mice(typed_frame(), m=1, maxit=1, seed=1).shift(**amounts)


@pytest.mark.filterwarnings("ignore::mami.MamiWarning")
def test_the_bootstrap_repeats_both(imputed):
    call = {"inference": "+boot", "B": 5, "seed": 1}
    changed = imputed.shift(a=3).transform(lambda frame: frame.assign(e=10 * frame["a"]))
    moved, scaled = mami.mami("a ~ c", data=imputed.shift(a=3), **call), mami.mami("e ~ c", data=changed, **call)
    np.testing.assert_allclose(scaled.boot_results[1], 10 * moved.boot_results[1])
    plain = mami.mami("a ~ c", data=imputed, **call)
    assert (moved.boot_results[1] - plain.boot_results[1]).iloc[:, 0].mean() == pytest.approx(0.6, abs=0.15)


def test_the_long_frame_is_read_back_as_the_same_analysis(imputed):
    long = imputed.long(include=True)
    assert list(long.columns[:2]) == [".imp", ".id"]
    assert long.groupby(".imp")[".id"].max().to_dict() == dict.fromkeys(range(4), 200)
    pd.testing.assert_frame_equal(imputed.long(), long[200:].reset_index(drop=True))
    assert mami.mami("a ~ c", data=long).coefficients_full.equals(mami.mami("a ~ c", data=imputed).coefficients_full)


def test_nelsonaalen_equals_lifelines_for_every_coding():
    lifelines = pytest.importorskip("lifelines")
    lung = mami.datasets.lung()
    fitter = lifelines.NelsonAalenFitter(nelson_aalen_smoothing=False).fit(lung["time"], lung["status"])
    expected = fitter.cumulative_hazard_at_times(lung["time"])
    for status in (lung["status"], lung["status"] + 1, lung["status"] == 1, lung["status"].map({0: "a", 1: "d"})):
        np.testing.assert_allclose(mami.nelsonaalen(lung.assign(status=status), "time", "status"), expected)
    for time, event, message in [("wt.loss", "status", "'wt.loss' is missing"), ("status", "time", "'time' holds")]:
        with pytest.raises(mami.MamiError, match=message):
            mami.nelsonaalen(lung, time, event)


def test_the_hazard_of_split_rows_adds_up():
    rng = np.random.default_rng(0)
    time, event = rng.integers(2, 20, 50) * 1.0, rng.integers(2, size=50) * 1.0
    parts = cumulative_hazard(np.r_[time // 2, time], np.r_[0 * event, event], np.r_[0 * time, time // 2])
    np.testing.assert_allclose(parts[:50] + parts[50:], cumulative_hazard(time, event))


def test_missingness_counts_columns_and_patterns(imputed):
    found = mami.missingness(imputed)
    assert found.columns["missing"].to_dict() == {"a": 40, "b": 31, "c": 0, "d": 0, "number": 0}
    assert found.patterns.to_numpy().tolist() == [[0, 0, 149], [1, 0, 20], [1, 1, 20], [0, 1, 11]]
    assert found.summary().startswith("149 of 200 rows (74.5%) are complete.")
    figure = found.plot()
    assert [bar.get_height() for bar in figure.axes[1].patches] == [149, 20, 20, 11]
    plt.close(figure)
    with pytest.raises(mami.MamiError, match="not the data before imputation"):
        mami.missingness(imputed.imputations)

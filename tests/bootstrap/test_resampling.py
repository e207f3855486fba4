"""A resample has the estimate's own values, rows, groups and strata, or the call is refused."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mami
from mami.bootstrap.units import units_of
from mami.design.expression import Name
from mami.design.terms import FullModel, Term
from mami.inputs.table import Column

BOOT = {"inference": "+boot", "B": 5, "seed": 1}


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(150, 3)), columns=["y", "a", "b"])
    frame["y"] += frame["a"]
    frame["f"] = pd.Categorical(rng.choice([1, 2, 5], 150))
    return frame.assign(a=frame["a"].mask(frame.index % 4 == 0), f=frame["f"].mask(frame.index % 9 == 0))


def edited(imputed, edit):
    return replace(imputed, imputations=[edit(one.copy()) for one in imputed.imputations])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.assign(a=d["a"] / 10), r"Observed values of 'a' differ.*row 2 "),
        (lambda d: d.assign(b=d["b"].clip(upper=2)), r"Observed values of 'b' differ.*after imputing"),
        (lambda d: d.assign(f=d["f"].cat.rename_categories([5, 2, 1])), "Observed values of 'f' differ"),
        (lambda d: d.sort_values("y"), "another order"),
        (lambda d: d[d["b"] > -1], "choose them first"),
        (lambda d: d.assign(a=d["a"] + 0.01 * (d.index % 4 == 0)), "imputed values of 'a'.*changed afterwards"),
    ],
)
def test_what_was_done_after_imputing_is_refused(frame, edit, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mami("y ~ a + b + f", data=edited(mami.mice(frame, 2, seed=1), edit), **BOOT)


def test_shifted_values_of_unknown_origin_are_noticed(frame):
    imputed = mami.amelia(frame, 3, noms="f", seed=1)
    shifted = [one.assign(a=one["a"] + 2 * frame["a"].isna()) for one in imputed]
    call = {"formula": "y ~ a + b", "X_org": frame, "imputer": "amelia", **BOOT}
    assert not any("imputed values" in note for note in mami.mami(imputed.imputations, **call).notes)
    assert any("imputed values of 'a'" in note for note in mami.mami(shifted, **call).notes)
    with pytest.raises(mami.MamiError, match="imputed values of 'a'"):
        mami.mami("y ~ a + b", data=replace(imputed, imputations=shifted), **BOOT)


def test_an_original_in_another_order_is_refused(frame):
    sets = mami.mice(frame, 2, seed=1).imputations
    with pytest.raises(mami.MamiError, match=r"X_org and imputation 1.*another order"):
        mami.mami("y ~ a", data=sets, X_org=frame.sort_values("y"), imputer="mice", **BOOT)


def test_harmless_changes_pass(frame):
    imputed = mami.mice(frame, 2, seed=1)
    expected = mami.mami("y ~ a + I(b^2) + as.numeric(f)", data=imputed, **BOOT).boot_results[1]
    changed = edited(imputed, lambda d: d.astype({"a": "float32"}).assign(square=d["b"] ** 2, unused=d["a"] * 2))
    found = mami.mami("y ~ a + square + as.numeric(f)", data=changed, **BOOT).boot_results[1]
    assert_allclose(found, expected)


def test_levels_mean_what_they_mean_in_the_sets(frame):
    imputed = mami.mice(frame, 2, seed=1)
    backwards = edited(imputed, lambda d: d.assign(f=d["f"].cat.reorder_categories([5, 2, 1])))
    numbers = edited(imputed, lambda d: d.assign(f=d["f"].astype(float)))

    def slopes(formula, data):
        return mami.mami(formula, data=data, **BOOT).boot_results[1].iloc[:, 1]

    assert_allclose(slopes("y ~ as.numeric(f)", backwards), -slopes("y ~ as.numeric(f)", imputed))
    assert_allclose(slopes("y ~ f", numbers), slopes("y ~ I(1 + (f == 2) + 4 * (f == 5))", imputed))


def test_a_column_derived_from_imputed_values_names_its_cause(frame):
    imputed = edited(mami.mice(frame, 2, seed=1), lambda d: d.assign(total=d["a"] + d["b"]))
    with pytest.raises(mami.MamiError, match=r"^'total' was added .* I\(a \+ b\)"):
        mami.mami("y ~ total", data=imputed, **BOOT)


@pytest.mark.parametrize("use", ["year", "I(year^2)", "offset(year)"])
def test_an_id_keeps_its_values_in_its_other_uses(frame, use):
    data = frame[["y", "b"]].assign(year=frame.index // 10, copy=frame.index // 10)
    same, other = (mami.mami(f"y ~ b + {use} + (1 | {name})", data=data, **BOOT) for name in ("year", "copy"))
    assert same.boot_results[1].equals(other.boot_results[1])


@pytest.fixture(scope="module")
def pairs():
    rng = np.random.default_rng(1)
    pair = np.repeat(np.arange(200), 2)
    treated = np.tile([0, 1], 200)
    time = rng.exponential(np.exp(-0.8 * treated - rng.normal(size=200)[pair]))
    return pd.DataFrame({"t": time, "e": 1, "x": treated, "pair": pair, "family": pair, "person": np.arange(400)})


def test_matched_sets_are_drawn_whole(pairs):
    formula = "Surv(t, e) ~ x + strata(pair)"
    fit = mami.mami(formula, data=pairs, **BOOT | {"B": 300})
    assert_allclose(fit.coefficients_boot_s["(Boot. SE)"], fit.coefficients_full["Std.Error"], 0.12)
    assert not any("bootstrap" in note for note in fit.notes)
    assert any("small strata" in line for line in fit.r_differences)
    for name in ("pair", "family", "person"):
        clustered = mami.mami(f"{formula} + cluster({name})", data=pairs, **BOOT)
        assert_allclose(clustered.boot_results[1], fit.boot_results[1].head(5))
    assert any("splits the small" in note for note in mami.mami(formula, data=pairs, **BOOT, r_compat=True).notes)


def test_groups_that_chain_the_matched_sets_get_a_note(pairs):
    chained = pairs.assign(person=(pairs["person"] + 1) // 2)
    fit = mami.mami("Surv(t, e) ~ x + strata(pair) + cluster(person)", data=chained, **BOOT)
    assert any("run across them" in note for note in fit.notes)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 4), st.sampled_from([1, 2, 4, 12, 120]), st.integers(0, 99))
def test_a_draw_splits_no_group_and_no_small_stratum(group_size, stratum_size, seed):
    rng = np.random.default_rng(seed)
    row = rng.permutation(240)
    table = {"g": Column(row // group_size * 1.0), "s": Column(row // stratum_size * 1.0)}
    model = FullModel("cox", (Name("t"), Name("e")), (Term((Name("x"),)),), False, strata=("s",), group="g")
    resample = units_of(model, table).draw(rng)
    drawn = pd.DataFrame({name: column.values[resample.rows] for name, column in table.items()})
    assert (drawn.groupby([resample.draw, "g"]).size() == group_size).all()
    assert resample.own_stratum.all() == (stratum_size < 120) == resample.own_stratum.any()
    if stratum_size < 120:
        assert (drawn.groupby([resample.draw, "s"]).size() == stratum_size).all()


def test_an_absent_cell_is_nan_and_never_0():
    row = np.arange(150)
    data = pd.DataFrame({"u": (row < 60) * 1, "v": ((row >= 2) & (row < 100)) * 1})
    data["y"] = 8 * data["u"] * data["v"] + np.random.default_rng(1).normal(size=150)
    fit = mami.mami("y ~ u * v", data=data, **BOOT | {"B": 100})
    replicates = fit.boot_results[1]
    assert list(replicates.columns[replicates.isna().any()]) == ["u", "u:v"]
    assert replicates["u:v"].min() > 3
    assert not any("levels" in note for note in fit.notes)


@pytest.mark.parametrize(("r_compat", "lower", "upper"), [(False, 2, 18), (True, 2.8, 17.2)])
def test_percentiles(frame, r_compat, lower, upper):
    fit = mami.mami("y ~ b", data=frame, **BOOT | {"B": 19}, CI=0.8, r_compat=r_compat)
    expected = np.interp([lower, upper], np.arange(1, 20), np.sort(fit.boot_results[1]["b"]))
    assert_allclose(fit.coefficients_ma_boot.loc["b", ["Lower CI", "Upper CI"]], expected)
    assert any("(B + 1)p" in line for line in fit.r_differences) != r_compat


@pytest.mark.parametrize(("level", "needed"), [(0.8, 9), (0.9, 19), (0.95, 39)])
def test_too_few_replicates_get_the_number_that_is_enough(frame, level, needed):
    (note,) = mami.mami("y ~ b", data=frame, **BOOT | {"B": needed - 1}, CI=level).notes
    assert f"B={needed} " in note
    assert mami.mami("y ~ b", data=frame, **BOOT | {"B": needed}, CI=level).notes == []


def test_an_estimate_far_from_its_replicates_gets_a_note(frame):
    def two_faced(data, m, rng):
        return [data.fillna({"a": 50.0 * data.duplicated().any()}) for _ in range(m)]

    fit = mami.mami("y ~ a + b", data=frame.drop(columns="f"), imputer=two_faced, m=2, **BOOT | {"B": 40})
    assert any("'a' lies far outside" in note for note in fit.notes)


def test_separation_in_resamples_names_its_terms(frame):
    rare = (frame.index < 12) * 1
    outcome = np.where(rare, frame.index > 0, frame["y"] > 0) * 1
    fit = mami.mami("y ~ b + rare", data=frame.assign(y=outcome, rare=rare), model="binomial", **BOOT | {"B": 40})
    (note,) = [note for note in fit.notes if "replicates, separation" in note]
    assert "in 'rare'." in note


def test_transform_and_shift_are_repeated_in_every_resample(frame):
    imputed = mami.mice(frame, 2, seed=1)
    derived = imputed.transform(lambda d: d.assign(total=d["a"] + d["b"], a=d["a"] / 10))
    expected = mami.mami("y ~ I(a + b) + I(a / 10)", data=imputed, **BOOT).boot_results[1]
    assert_allclose(mami.mami("y ~ total + a", data=derived, **BOOT).boot_results[1], expected)

    shifted = mami.mami("y ~ a", data=imputed.shift(a=3), **BOOT | {"B": 40})
    row = shifted.summary().loc["a"]
    assert row["Boot LCI"] < row["Estimate"] < row["Boot UCI"] < 0.8


@pytest.mark.parametrize(
    ("derive", "roles"),
    [
        (lambda d: d.assign(z=np.arange(150.0) ** 2), {}),
        (lambda d: d.assign(z=pd.Series(np.arange(150.0))), {}),
        (lambda d: d.assign(z=d.groupby("g")["a"].cumsum()), {"id": "g"}),
    ],
)
def test_a_transform_that_would_mix_up_rows_is_refused(frame, derive, roles):
    imputed = mami.mice(frame.assign(g=frame.index // 5), 2, seed=1).transform(derive)
    with pytest.raises(mami.MamiError, match="'z' the values of other rows"):
        mami.mami("y ~ z", data=imputed, **roles, **BOOT)


@pytest.mark.parametrize("term", ["cut(a, quantile(a, 0:4/4), include.lowest = TRUE)", "cut(a, 3)"])
def test_a_resample_may_impute_beyond_breaks_that_the_data_gave(frame, term):
    fit = mami.mami(f"y ~ {term}", data=frame, imputer="amelia", **BOOT | {"B": 30})
    assert len(fit.boot_results[1]) == 30

"""What the imputers take from a model's rates, causes, matched sets and derived columns, and what they say if not."""

import numpy as np
import pandas as pd
import pytest

import mami
from mami.design.expression import deparse
from mami.impute.derived import derived_columns
from mami.inputs.table import to_table
from tests.imputation_cases import full_model


def hidden(values, rng, share=0.35):
    return np.where(rng.random(len(values)) < share, np.nan, values)


def analyse(formula, frame, imputer, **options):
    return mami.mami(formula, frame, method="full", imputer=imputer, seed=1, **options)


def slope(fit, name="x"):
    return fit.coefficients_full.loc[name, "Estimate"]


def rates(model, spread):
    rng = np.random.default_rng(1)
    x = rng.normal(size=3000)
    size = np.ceil(np.exp(rng.normal(2, spread, 3000))).astype(int)
    if model == "poisson":
        frame = pd.DataFrame({"y": rng.poisson(size * np.exp(0.6 * x - 4)), "years": size})
        return "y ~ x + offset(log(years))", frame.assign(x=hidden(x, rng)), x
    events = rng.binomial(size, 1 / (1 + np.exp(3 - 0.6 * x)))
    return "cbind(yes, no) ~ x", pd.DataFrame({"yes": events, "no": size - events, "x": hidden(x, rng)}), x


@pytest.mark.parametrize("imputer", ["mice", "amelia"])
@pytest.mark.parametrize("model", ["poisson", "binomial"])
def test_a_count_is_imputed_from_its_rate(model, imputer):
    formula, frame, x = rates(model, 0.6)
    fit = analyse(formula, frame, imputer, model=model)
    assert slope(fit) == pytest.approx(slope(analyse(formula, frame.assign(x=x), None, model=model)), abs=0.07)
    assert not fit.notes


def test_a_note_says_if_the_rate_was_not_used_or_is_not_enough():
    formula, frame, _ = rates("poisson", 1.6)
    assert "had no offset" in analyse(formula, mami.mice(frame, seed=1), None, model="poisson").notes[0]
    assert "equally precise" in analyse(formula, frame, "mice", model="poisson").notes[0]
    same_years = mami.mice(rates("poisson", 0.0)[1], seed=1)
    assert not any("offset" in note for note in analyse(formula, same_years, None, model="poisson").notes)


def test_a_positive_outcome_stays_positive_under_amelia():
    rng = np.random.default_rng(1)
    x = rng.normal(size=1000)
    frame = pd.DataFrame({"y": hidden(rng.gamma(2, np.exp(0.5 * x)), rng), "x": x})
    fit = analyse("y ~ x", frame, "amelia", model="gamma")
    assert slope(fit) == pytest.approx(0.5, abs=3 * fit.coefficients_full.loc["x", "Std.Error"])


def body(n=300):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {"y": rng.normal(size=n), "wt": hidden(rng.normal(75, 12, n), rng), "ht": rng.normal(170, 9, n)}
    )


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda d: d["wt"] ** 2, "I(wt^2)"),
        (lambda d: np.log(d["wt"]), "I(log(wt))"),
        (lambda d: d["wt"] * d["ht"], "I(wt * ht)"),
        (lambda d: (1e4 * d["wt"] / d["ht"] ** 2).round(1), "I(10000 * wt/ht^2)"),
        (lambda d: d["wt"] ** 2 + d["y"] * 30, None),
        (lambda d: (d["wt"] / 2.2).round(), None),
    ],
)
def test_a_derived_column_is_found(make, expected):
    frame = body().assign(new=make)
    found = derived_columns(full_model("y ~ wt + ht + new", frame), to_table(frame))
    assert {name: deparse(one) for name, one in found.items()} == ({"new": expected} if expected else {})


def test_smcfcs_remakes_a_derived_column_and_other_imputers_get_a_note():
    frame = body().assign(square=lambda d: d["wt"] ** 2)
    written = analyse("y ~ wt + I(wt^2)", frame.drop(columns="square"), "smcfcs")
    remade = analyse("y ~ wt + square", frame, "smcfcs")
    np.testing.assert_allclose(remade.coefficients_full, written.coefficients_full)
    assert remade.notes == written.notes
    assert any("'square' equals I(wt^2)" in note for note in analyse("y ~ wt + square", frame, "amelia").notes)


def test_values_far_outside_the_observed_range_get_a_note_whoever_imputed_them():
    frame = body()
    sets = [frame.fillna({"wt": 75.0 + number}) for number in range(3)]
    assert not any("far outside" in note for note in analyse("y ~ wt", sets, None, X_org=frame).notes)
    sets[2].loc[frame["wt"].isna().idxmax(), "wt"] = 400.0
    assert any("to 400, far outside" in note for note in analyse("y ~ wt", sets, None, X_org=frame).notes)


@pytest.mark.parametrize("spread", [0.0, 0.8])
def test_slopes_that_differ_between_people_get_a_note(spread):
    rng = np.random.default_rng(1)
    y = rng.normal(0, 2, (200, 1)) + rng.normal(0, spread, (200, 1)) * np.arange(5) + rng.normal(size=(200, 5))
    frame = pd.DataFrame({"id": np.repeat(np.arange(200), 5), "t": np.tile(np.arange(5), 200), "y": y.ravel()})
    fit = analyse("y ~ t + (1 | id)", frame.assign(y=hidden(frame["y"], rng, 0.2)), "mice")
    assert any("(1 + t | id)" in note for note in fit.notes) == (spread > 0)


@pytest.mark.parametrize("imputer", ["mice", "amelia"])
def test_matched_pairs_are_imputed_as_groups(imputer):
    rng = np.random.default_rng(1)
    x = rng.normal(0, 1.5, (1500, 1)) + rng.normal(size=(1500, 2))
    first = rng.random(1500) < 1 / (1 + np.exp(-0.7 * (x[:, 0] - x[:, 1])))
    case = np.column_stack([first, ~first]).ravel() * 1
    frame = pd.DataFrame({"time": 1.0, "case": case, "x": x.ravel(), "pair": np.repeat(np.arange(1500), 2)})
    formula = "Surv(time, case) ~ x + strata(pair)"
    fit = analyse(formula, frame.assign(x=hidden(frame["x"], rng, 0.25)), imputer)
    assert slope(fit) == pytest.approx(0.7, abs=3 * fit.coefficients_full.loc["x", "Std.Error"])
    assert "the groups of pair" in fit._fitted.imputation.variables


@pytest.mark.parametrize("imputer", ["mice", "amelia"])
def test_competing_causes_each_give_a_hazard(imputer):
    rng = np.random.default_rng(1)
    x = rng.normal(size=3000)
    times = rng.exponential([np.full(3000, 2.0), np.exp(-0.5 * x), np.exp(0.5 * x)])
    frame = pd.DataFrame({"time": times.min(axis=0), "event": times.argmin(axis=0), "x": x})
    incomplete = frame.assign(x=hidden(x, rng))
    for cause, truth in ((1, 0.5), (2, -0.5)):
        fit = analyse("Surv(time, event) ~ x", incomplete, imputer, cause=cause, m=10)
        assert slope(fit) == pytest.approx(truth, abs=3 * fit.coefficients_full.loc["x", "Std.Error"])
    assert "the Nelson-Aalen cumulative hazard of each cause" in fit._fitted.imputation.variables

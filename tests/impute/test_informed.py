"""What `imputer=` takes from the model, and the notes on imputations that do not suit it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import mami
from mami.api.imputations import as_public
from mami.impute.imputers import describe, impute, prepare_imputer
from mami.impute.regressions.group_effects import draw_group_effects
from mami.impute.suitability import imputation_notes
from mami.inputs.table import take_rows, to_table
from tests.imputation_cases import assert_completes, cells, full_model, normal_frame

pytestmark = pytest.mark.filterwarnings("ignore::mami.MamiWarning")
BOTH = pytest.mark.parametrize("imputer", ["mice", "amelia"])


def imputed_for(formula, frame, imputer, family="gaussian", m=5):
    return impute(frame, imputer, m, 1, full_model(formula, frame, family))


def survival_frame():
    rng = np.random.default_rng(0)
    frame = normal_frame()[["a", "c"]]
    return frame.assign(time=rng.exponential(np.exp(-frame["c"])), dead=rng.integers(2, size=200))


def grouped_frame(groups, size, seed=0):
    """x has an intraclass correlation of 0.8, and w is constant within groups."""
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(groups), size)
    x = 2 * rng.normal(size=groups)[site] + rng.normal(size=site.size)
    w = rng.normal(size=groups)[site]
    y = 0.5 * x + w + rng.normal(size=groups)[site] + rng.normal(size=site.size)
    return pd.DataFrame({"site": site, "x": x, "w": w, "y": y})


@BOTH
def test_a_survival_time_counts_by_its_hazard(imputer):
    frame = survival_frame()
    by_hand = frame.drop(columns="time").assign(hazard=mami.nelsonaalen(frame, "time", "dead"))
    imputed = imputed_for("Surv(time, dead) ~ a + c", frame, imputer, "cox")
    np.testing.assert_allclose(cells(imputed, "a"), cells(impute(by_hand, imputer, 5, 1), "a"))
    assert_completes(imputed, frame)
    assert imputed.notes == ()


@BOTH
def test_times_without_censoring_count_by_their_order_alone(imputer):
    frame = survival_frame()
    drawn, squared = (
        cells(imputed_for("Surv(time) ~ a", frame.assign(time=frame["time"] ** power), imputer, "cox"), "a")
        for power in (1, 2)
    )
    np.testing.assert_array_equal(drawn, squared)


def test_the_imputation_model_is_described_in_the_users_terms():
    frame = survival_frame().assign(a=lambda data: np.exp(data["a"]))
    model = describe(imputed_for("Surv(time, dead) ~ log(a) + c", frame, "mice", "cox"))
    assert model == (("the logarithm of a", "c", "dead", "the Nelson-Aalen cumulative hazard"), {"a": "pmm"})
    assert describe(as_public(mami.datasets.lung_imputed()).shift({"wt.loss": 1})).methods["meal.cal"] == "pmm"


@BOTH
def test_a_missing_time_becomes_an_observed_one(imputer):
    frame = survival_frame()
    frame.loc[150:, "time"] = frame.loc[140:155, "dead"] = np.nan
    imputed = imputed_for("Surv(time, dead) ~ a + c", frame, imputer, "cox")
    assert_completes(imputed, frame)
    assert np.isin(cells(imputed, "time"), frame["time"]).all()
    assert set(cells(imputed, "dead").ravel()) == {0, 1}
    assert np.corrcoef(np.log(cells(imputed, "time")).mean(axis=0), frame["c"][150:])[0, 1] < -0.3


@BOTH
@pytest.mark.parametrize(
    ("term", "forward", "back"),
    [("log(a)", np.log, np.exp), ("log(a + 1)", np.log1p, np.expm1), ("sqrt(a)", np.sqrt, np.square)],
)
def test_a_column_is_imputed_on_the_scale_of_its_term(imputer, term, forward, back):
    frame = normal_frame().assign(a=lambda data: np.exp(data["a"]))
    imputed = imputed_for(f"c ~ {term} + b", frame, imputer)
    by_hand = impute(frame.assign(a=forward(frame["a"])), imputer, 5, 1)
    np.testing.assert_allclose(cells(imputed, "a"), back(cells(by_hand, "a")))
    assert imputer == "amelia" or np.isin(cells(imputed, "a"), frame["a"]).all()
    assert imputation_notes(imputed, full_model(f"c ~ {term} + b", frame)) == []


@pytest.mark.parametrize("imputer", ["mice", "amelia", IterativeImputer(sample_posterior=True, max_iter=1)])
def test_counts_and_codes_stay_possible_and_identifiers_are_refused(imputer):
    rng = np.random.default_rng(0)
    frame = normal_frame(600)[["c", "d"]]
    counts = pd.Series(rng.poisson(np.exp(0.5 * frame["c"])))
    frame = frame.assign(k=counts.mask(frame.index < 200), code=rng.choice([1, 2, 7, np.nan], 600))
    imputed = imputed_for("k ~ c + factor(code)", frame, imputer, "poisson")
    assert np.isin(cells(imputed, "k"), counts).all()
    assert cells(imputed, "k").mean() == pytest.approx(np.exp(0.5 * frame["c"][:200]).mean(), abs=0.2)
    assert set(cells(imputed, "code").ravel()) == {1, 2, 7}
    with pytest.raises(mami.MamiError, match=r"'code', is missing in \d+ rows"):
        imputed_for("d ~ c + (1 | code)", frame, imputer)


@BOTH
@pytest.mark.parametrize(("groups", "size"), [(200, 3), (20, 30), (3, 200)])
def test_imputed_values_keep_the_spread_within_groups(imputer, groups, size):
    frame = grouped_frame(groups, size)
    incomplete = frame.assign(x=frame["x"].mask(np.random.default_rng(1).random(600) < 0.4))
    imputed = imputed_for("y ~ x + w + (1 | site)", incomplete, imputer)
    within = np.mean([one.groupby("site")["x"].var().mean() for one in imputed])
    assert within == pytest.approx(frame.groupby("site")["x"].var().mean(), rel=0.2)
    assert imputed.notes == ()


@BOTH
def test_the_labels_of_groups_are_not_numbers(imputer):
    frame = grouped_frame(40, 5).assign(x=lambda data: data["x"].mask(data.index % 3 == 0))
    drawn, relabelled = (
        cells(imputed_for("y ~ x + (1 | site)", frame.assign(site=site), imputer), "x")
        for site in (frame["site"], frame["site"] ** 3)
    )
    np.testing.assert_array_equal(drawn, relabelled)


@BOTH
def test_a_column_that_is_constant_within_groups_is_imputed_once_a_group(imputer):
    frame = grouped_frame(60, 4)
    incomplete = frame.assign(w=frame["w"].mask((frame["site"] < 15) | (frame.index % 4 == 0)))
    prepared = prepare_imputer(imputer, incomplete, full_model("y ~ x + w + (1 | site)", incomplete))
    tables = pickle.loads(pickle.dumps(prepared))(to_table(incomplete), np.arange(240), 10, np.random.default_rng(1))
    drawn = np.array([table["w"].values for table in tables]).reshape(10, 60, 4)
    assert (np.ptp(drawn, axis=2) == 0).all()
    assert (drawn[:, 15:, 0] == frame["w"][60::4].to_numpy()).all()
    assert np.corrcoef(drawn[:, :15, 0].mean(axis=0), frame["w"][:60:4])[0, 1] > 0.3


def test_drawn_intercepts_have_their_posterior_moments():
    rng = np.random.default_rng(0)
    codes = np.repeat(np.arange(500), 2)
    y = 2 * rng.normal(size=500)[codes] + rng.normal(size=1000)
    draws = np.array([draw_group_effects(y, np.ones((1, 1000)), codes, rng).effects for _ in range(60)])
    assert np.polyfit(y.reshape(500, 2).mean(axis=1), draws.mean(axis=0), 1)[0] == pytest.approx(8 / 9, abs=0.03)
    assert draws.var(axis=0).mean() == pytest.approx(4 / 9, rel=0.15)


@pytest.mark.parametrize("maker", [mami.mice, mami.amelia])
def test_a_column_outside_the_model_never_fails_a_resample(maker):
    frame = normal_frame().assign(sparse=pd.Series([1.0, 3.0, 2.5], index=[100, 101, 102]))
    prepared = prepare_imputer(maker(frame, m=1, seed=1)._recipe, frame, full_model("c ~ a", frame))
    rng = np.random.default_rng(0)
    for rows in [np.arange(200) % 100, *rng.integers(200, size=(10, 200))]:
        completed = prepared(take_rows(to_table(frame), rows), rows, 1, rng)[0]
        assert np.abs(completed["a"].values).max() < 6


@pytest.mark.parametrize(
    ("formula", "named"),
    [
        ("d ~ a * c + I(b^2)", "'I(b^2)', 'a:c'"),
        ("d ~ poly(a, 2)", "'poly(a, 2)'"),
        ("a ~ c * d", "'c:d'"),
        ("d ~ I(a > 0)", "'I(a > 0)'"),
        ("d ~ scale(a) + I((b - mean(b)) / 10) + I(2 * a + c)", None),
        ("d ~ a + I(c^2)", None),
        ("d ~ c * rare", None),
        ("d ~ b * c", None),
    ],
)
def test_products_and_curves_that_were_left_out_get_one_note(formula, named):
    frame = normal_frame().assign(rare=lambda data: data["d"].abs().mask(data.index < 10))
    frame["bc"] = frame["b"] * frame["c"]
    notes = imputation_notes(mami.amelia(frame, m=1, seed=1), full_model(formula, frame))
    assert len(notes) == (named is not None)
    assert all(named in note and "smcfcs" in note for note in notes)


def test_imputed_groups_and_fractional_codes_get_notes():
    frame = normal_frame().assign(site=np.resize([1, 2, 3, np.nan], 200))
    imputed = mami.amelia(frame, m=1, seed=1)
    assert "'site', was imputed in 50 rows" in imputation_notes(imputed, full_model("c ~ d + (1 | site)", frame))[0]
    assert "each new value is a level" in imputation_notes(imputed, full_model("c ~ factor(site)", frame))[0]

"""smcfcs on data as clinics have them: odd distributions, follow-up, auxiliaries, weights, and hard cases."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import mami
from benchmarks.designs import draw_collinear, draw_pack_years, draw_survey, draw_treatment, draw_two_groups
from mami.impute.imputers import prepare_imputer
from mami.impute.regressions.linear import cross_products, draw_regression
from mami.impute.smcfcs.sweeps import missing_information
from mami.inputs.table import take_rows, to_table
from tests.imputation_cases import cells, full_model

N = 3000


def blanked(frame, **missing):
    return frame.assign(**{name: frame[name].mask(rows) for name, rows in missing.items()})


def assert_unbiased(formula, frame, missing, **call):
    """Each slope is as near the complete data's as the noise that the missing values add allows."""
    auxiliary = call.pop("auxiliary", None)
    call |= {"method": "full", "print_warnings": False}
    complete = mami.mami(formula, frame, **call).coefficients_full
    fit = mami.mami(formula, blanked(frame, **missing), imputer="smcfcs", auxiliary=auxiliary, seed=1, **call)
    pooled = fit.coefficients_full
    shifts = ((pooled["Estimate"] - complete["Estimate"]) / pooled["Std.Error"]).drop("(Intercept)", errors="ignore")
    assert (shifts.abs() < 2.2).all(), shifts
    return fit


def with_outcome(x, rng):
    c = rng.normal(size=len(x))
    frame = pd.DataFrame({"x": x, "c": c, "y": 0.5 * stats.zscore(x) + 0.3 * c + rng.normal(size=len(x))})
    return blanked(frame, x=rng.random(len(x)) < 0.4)


def test_the_linear_draw_is_the_conjugate_posterior():
    rng = np.random.default_rng(0)
    columns = np.vstack([np.ones(30), rng.normal(size=(3, 30))])
    beta, (rss,), *_ = np.linalg.lstsq(columns[:-1].T, columns[-1], rcond=None)
    draw = draw_regression(np.tile(cross_products(columns), (20_000, 1, 1)), 30, rng)
    np.testing.assert_allclose(draw.estimate[0], beta)
    assert np.mean(rss / draw.residual_sd**2) == pytest.approx(27, rel=0.01)
    covariance = rss / 25 * np.linalg.inv(cross_products(columns[:-1]))
    np.testing.assert_allclose(np.cov(draw.drawn.T), covariance, atol=0.03 * covariance.max())


@pytest.mark.parametrize(
    ("draw", "formula", "call"),
    [
        (draw_two_groups, "Surv(time, y) ~ x + group", {}),
        (draw_pack_years, "y ~ x + I(x^2) + c", {}),
        (draw_collinear, "y ~ x + c", {}),
        (draw_treatment, "Surv(start, time, y) ~ x + treated", {"id": "id"}),
        (draw_survey, "y ~ x + c", {"sweights": "weight"}),
    ],
)
def test_the_clinical_designs_are_recovered_without_a_note(draw, formula, call):
    assert assert_unbiased(formula, *draw(N, np.random.default_rng(1)), **call).notes == []


@pytest.mark.parametrize("seed", range(6))
def test_imputed_values_are_as_plausible_as_the_observed(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([40, 200, 1000]))
    u = rng.normal(size=n)
    x = [np.round(np.exp(u)), np.maximum(u, 0), np.minimum(np.round(90 + 15 * u), 100), -np.exp(u), np.exp(2 * u), u**2]
    frame = with_outcome(x[seed], rng)
    drawn = cells(mami.smcfcs("y ~ x + c", frame, seed=seed), "x")
    seen = frame["x"].dropna()
    reach = 2 * np.ptp(seen)
    assert seen.min() - reach <= drawn.min() <= drawn.max() <= seen.max() + reach
    assert (np.sign(drawn) * np.sign(seen.mean()) >= 0).all()
    assert (drawn % 1 == 0).all() or (seen % 1 > 0).any()
    for end in (seen.min(), seen.max()):
        if (seen == end).mean() > 0.2:
            assert (drawn == end).mean() == pytest.approx((seen == end).mean(), abs=0.15)


@pytest.mark.parametrize(
    ("values", "method"),
    [
        (lambda rng: rng.exponential(size=300), "flexible"),
        (lambda rng: stats.norm.ppf(rng.random(300)), "norm"),
        (lambda rng: rng.integers(4, size=24), "flexible"),
        (lambda rng: rng.exponential(size=24) - 0.5, "norm"),
    ],
)
def test_the_result_says_which_model_a_number_got(values, method):
    rng = np.random.default_rng(2)
    assert mami.smcfcs(with_outcome(values(rng), rng), "y ~ x + c", m=1, seed=1).method == {"x": method}


def test_a_wild_value_does_not_stretch_the_tail():
    rng = np.random.default_rng(0)
    frame = with_outcome(rng.normal(70, 10, 300), rng)
    frame.loc[frame["x"].first_valid_index(), "x"] = 7e5
    drawn = cells(mami.smcfcs(frame, "y ~ x + c", m=10, seed=1), "x")
    assert np.mean(np.abs(drawn - 70) > 60) < 0.01
    assert drawn.max() < 2000


@pytest.mark.filterwarnings("ignore::mami.MamiWarning")
@pytest.mark.parametrize("model", ["gaussian", "binomial"])
def test_forty_skewed_and_tied_covariates_in_150_rows(model):
    rng = np.random.default_rng(0)
    x = np.exp(0.5 * rng.normal(size=(150, 1)) + 0.7 * rng.normal(size=(150, 40)))
    x[:, ::2] = np.round(x[:, ::2])
    x[:, 4] = x[:, 4] > 1
    frame = pd.DataFrame(x).add_prefix("x").assign(y=1 * (np.log(x[:, 1]) + rng.logistic(size=150) > 0))
    incomplete = blanked(frame, **{f"x{number}": rng.random(150) < 0.25 for number in range(5)})
    imputed = mami.smcfcs(incomplete, "y ~ .", model, m=2, numit=20, seed=1)
    for name in ("x0", "x1", "x2", "x3"):
        assert 0.5 < cells(imputed, name).mean() / frame[name].mean() < 2


def test_the_sweeps_follow_the_missing_information():
    rng = np.random.default_rng(0)
    x = np.vstack([np.ones(2000), rng.normal(size=2000), np.arange(2000) == 0])
    assert missing_information(x, np.arange(500)) == pytest.approx(0.25, abs=0.04)  # the lone level does not count
    frame = pd.DataFrame({"x": x[1], "y": x[1] + rng.normal(size=2000)})
    assert mami.smcfcs(blanked(frame, x=frame.index < 200), "y ~ x", m=2, seed=1)._trace.means.shape[2] == 10
    with pytest.warns(mami.MamiWarning, match="stopped after 50 sweeps"):
        assert mami.smcfcs(blanked(frame, x=frame["y"] > -0.5), "y ~ x", m=2, seed=1)._trace.means.shape[2] == 50


def yearly_rows(rng, step):
    """Visits that end at the event. The baseline x drives v, which has no effect."""
    x = rng.normal(size=N // 3)
    v = np.zeros(len(x))
    alive = np.ones(len(x), dtype=bool)
    visits = []
    for year in range(8):
        wait = rng.exponential(size=len(x)) / (0.12 * np.exp(0.7 * x))
        row = {"id": range(len(x)), "start": year, "stop": year + np.minimum(wait, 1), "e": 1 * (wait < 1)}
        visits.append(pd.DataFrame(row | {"x": x, "v": v})[alive])
        alive &= wait >= 1
        v = step(x, v)
    return pd.concat(visits).sample(frac=1, random_state=0, ignore_index=True)


@pytest.mark.parametrize("varying", ["marker", "treatment"])
@pytest.mark.parametrize(
    ("formula", "call"),
    [("Surv(start, stop, e) ~ x + v", {}), ("e ~ x + v + start", {"model": "binomial", "robust": True})],
)
def test_a_baseline_that_drives_what_follows(varying, formula, call):
    rng = np.random.default_rng(1)
    steps = {
        "marker": lambda x, v: 0.6 * v + 0.6 * x + 0.7 * rng.normal(size=len(x)),
        "treatment": lambda x, v: np.maximum(v, rng.random(len(x)) < expit(x - 1.5)),
    }
    rows = yearly_rows(rng, steps[varying])
    assert_unbiased(formula, rows, {"x": (rng.random(N) < 0.4)[rows["id"]]}, id="id", **call)


@pytest.mark.parametrize("incomplete", ["x", "xa", "xy", "xya"])
def test_an_auxiliary_that_follows_the_outcome_keeps_the_product(incomplete):
    rng = np.random.default_rng(1)
    x, c = rng.normal(size=(2, N))
    y = 0.5 * x + 0.3 * c + 0.4 * x * c + rng.normal(size=N)
    frame = pd.DataFrame({"x": x, "c": c, "y": y, "a": y + 0.5 * rng.normal(size=N)})
    assert_unbiased("y ~ x * c", frame, {name: rng.random(N) < 0.3 for name in incomplete}, auxiliary="a")


@pytest.mark.parametrize("noisy", [lambda x, noise: x + 0.5 * noise, lambda x, noise: x * np.exp(0.3 * noise)])
def test_a_noisy_copy_of_a_skewed_covariate_is_named_and_then_used(noisy):
    rng = np.random.default_rng(1)
    x = rng.exponential(size=N)
    frame = pd.DataFrame(rng.normal(size=(N, 20))).add_prefix("other")
    frame = frame.assign(x=x, y=0.5 * x + rng.normal(size=N), a=noisy(x, rng.normal(size=N)), twin=2 * x)
    missing = {"x": rng.random(N) < expit(1.5 * stats.zscore(stats.rankdata(frame["a"])) - 0.5)}
    with pytest.warns(mami.MamiWarning, match=r"^'a' predicts both 'x' and its being missing.*auxiliary=\['a'\]"):
        mami.smcfcs(blanked(frame, **missing), "y ~ x", m=1, seed=1)
    assert assert_unbiased("y ~ x", frame, missing, auxiliary="a").notes == []


def test_incomplete_auxiliaries_of_every_kind_get_their_own_values():
    rng = np.random.default_rng(1)
    frame = with_outcome(rng.normal(size=400), rng).assign(person=np.arange(400) // 2)
    whole = frame.assign(
        text=np.array(["p", "q", "r"])[np.digitize(frame["y"], [-0.5, 0.5])],
        count=np.round(np.exp(frame["y"])),
        baseline=rng.normal(size=200)[frame["person"]],
    )
    names = ["text", "count", "baseline"]
    incomplete = blanked(whole, **{name: rng.random(400) < 0.3 for name in names})
    (one,) = mami.smcfcs(incomplete, "y ~ x + c + (1 | person)", m=1, auxiliary=names, seed=1)
    assert all(one[name].isin(whole[name]).all() for name in names)
    assert (one["text"] == whole["text"])[incomplete["text"].isna()].mean() > 0.45
    assert (one.groupby("person")["baseline"].nunique() == 1).all()


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (np.arange(200) * 7 + 1000, "looks like an identifier"),
        (pd.date_range("2020", periods=200), "holds dates"),
        ([f"ward {row % 40}" for row in range(200)], "has 40 different labels"),
    ],
)
def test_a_column_that_cannot_be_auxiliary_is_named(column, message):
    rng = np.random.default_rng(1)
    frame = with_outcome(rng.normal(size=200), rng).assign(a=column)
    with pytest.raises(mami.MamiError, match=f"auxiliary: 'a' {message}"):
        mami.mami("y ~ x + c", frame, imputer="smcfcs", auxiliary="a")


@pytest.mark.parametrize(("noise", "noted"), [(0.0, False), (0.3, True)])
def test_sampling_on_the_outcome(noise, noted):
    rng = np.random.default_rng(1)
    x = rng.normal(size=3 * N)
    y = 1 * (rng.random(3 * N) < expit(-2.5 + 0.5 * x + 0.3 * x**2))
    people = pd.DataFrame({"x": x, "y": y, "w": np.where(y, 1, 5) * np.exp(noise * rng.normal(size=3 * N))})
    sample = people[(y == 1) | (rng.random(3 * N) < 0.2)]
    missing = {"x": rng.random(len(sample)) < 0.4}
    fit = assert_unbiased("y ~ x + I(x^2)", sample, missing, model="binomial", sweights="w")
    assert any("sampling weights" in note for note in fit.notes) == noted


def test_a_resample_owes_nothing_to_those_before_it():
    frame, missing = draw_two_groups(200, np.random.default_rng(1))
    frame = blanked(frame, **missing)
    imputer = prepare_imputer("smcfcs", frame, full_model("Surv(time, y) ~ x + group", frame, "cox"))
    fresh = pickle.loads(pickle.dumps(imputer))

    def imputed(by, seed):
        rng = np.random.default_rng(seed)
        rows = rng.integers(200, size=200)
        return [one["x"].values for one in by(take_rows(to_table(frame), rows), rows, 2, rng)]

    imputed(imputer, 1)
    np.testing.assert_array_equal(imputed(imputer, 2), imputed(fresh, 2))

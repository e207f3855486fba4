"""Competing risks against `survival` and `cmprsk`, from tests/reference_data/survival.R, and their identities."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mami
from mami.families.cox.incidence import Incidence, RestrictedMean
from mami.families.cox.life_table import observed_risk
from mami.families.links import CLOGLOG
from mami.families.prediction import Rows
from tests.reference import reference_path

STORED = json.loads(reference_path("survival.json").read_text())
DATA = pd.DataFrame(STORED["data"])
TIMES = STORED["times"]
CAUSES = "Surv(stop, status) ~ x + f"
NAMED = DATA.assign(status=DATA["status"].map({0: "alive", 1: "relapse", 2: "death", 3: "transplant"}))
MODELS = ["cox", "finegray"]


def full(formula=CAUSES, data=DATA, cause=1, **options):
    return mami.mami(formula, data, method="full", cause=cause, print_warnings=False, **options)


def risks(fit, rows=None, **options):
    rows = DATA.head(4) if rows is None else rows
    return fit.predict(rows, times=TIMES, **options)["Estimate"].to_numpy().reshape(len(rows), -1)


def test_the_cumulative_incidence_is_that_of_a_multi_state_model():
    assert_allclose(risks(full(ties="breslow")), STORED["incidence"], rtol=1e-6)


def test_fine_and_gray_is_crr():
    fit = full(model="finegray")
    stored = STORED["finegray"]
    assert_allclose(fit.coefficients_full["Estimate"], stored["coef"], rtol=1e-6)
    assert_allclose(fit.coefficients_full["Std.Error"], stored["error"], rtol=0.02)  # crr adds the error of G
    assert_allclose(risks(fit), stored["risk"], rtol=1e-6)
    changing = full(f"{CAUSES} + x:period(5, 12)", model="finegray")
    assert_allclose(changing.coefficients_full["Estimate"], stored["periods"], rtol=1e-6)


def test_fine_and_gray_with_strata_weights_and_an_offset_solves_its_equations():
    fit = full("Surv(stop, status) ~ x + strata(s) + offset(id / 100)", model="finegray", aweights="w")
    stop, status, x, weight, stratum = DATA[["stop", "status", "x", "w", "s"]].to_numpy(dtype=float).T
    times = np.unique(stop)
    kept = [1 - weight[(stop == time) & (status == 0)].sum() / weight[stop >= time].sum() for time in times]
    uncensored = np.cumprod([1, *kept])[np.searchsorted(times, stop)]
    share = np.where(stop >= stop[:, None], 1.0, (status > 1) * uncensored[:, None] / uncensored)
    link = fit.coefficients_full["Estimate"]["x"] * x + DATA["id"].to_numpy() / 100
    risk = share * (stratum == stratum[:, None]) * weight * np.exp(link)
    assert (weight * (status == 1)) @ (x - risk @ x / risk.sum(axis=1)) == pytest.approx(0, abs=1e-5)


def test_the_observed_risk_is_that_of_aalen_and_johansen():
    outcomes = DATA[["stop", "status"]].to_numpy(dtype=float).T
    found = [observed_risk(outcomes, np.ones(len(DATA)), time) for time in TIMES]
    assert_allclose([risk for risk, _ in found], STORED["aalen_johansen"]["risk"])
    assert_allclose([np.linalg.norm(influence) for _, influence in found], STORED["aalen_johansen"]["error"])


@pytest.mark.parametrize("method", ["MA.criterion", "MS.criterion"])
def test_the_incidences_and_the_survival_sum_to_one(method):
    """Each cause is averaged or selected as it is by itself, with the others censored."""
    total = 0.0
    survival = 1.0
    for cause in (1, 2, 3):
        total += risks(mami.mami(CAUSES, DATA, cause=cause, method=method))
        alone = DATA.assign(status=(DATA["status"] == cause).astype(int))
        survival *= 1 - risks(mami.mami(CAUSES, alone, method=method))
    assert_allclose(total + survival, 1.0, rtol=1e-9)


@pytest.mark.parametrize("kind", [Incidence, RestrictedMean])
def test_the_delta_method_has_the_numerical_derivatives(kind):
    design = full(f"{CAUSES} + x:period(6) + strata(s)")._fitted.designs()[0]
    coefficients = np.random.default_rng(0).normal(0, 0.3, 12)
    rows = Rows(design.x.T, design.offset, design.strata)
    arguments = (rows, np.full(design.n, 1 / design.n), np.array([4.0, 15.0]))
    model = kind.estimate(design, coefficients)
    found = model.average(*arguments, True, CLOGLOG)
    step = 1e-7
    for index, change in enumerate(step * np.eye(len(coefficients))):
        moved = kind.estimate(design, coefficients + change).average(*arguments, False, CLOGLOG)
        assert_allclose(found.jacobian[:, index], (moved.value - found.value) / step, atol=1e-5)
    for index, place in list(enumerate(np.ndindex(model.hazard.shape)))[::7]:
        model.hazard[place] += step * model.variance[place] ** 0.5
        moved = model.average(*arguments, False, CLOGLOG)
        model.hazard[place] -= step * model.variance[place] ** 0.5
        assert_allclose(found.noise[:, index], (moved.value - found.value) / step, atol=1e-5)


def test_a_row_has_the_variance_of_a_sample_of_itself():
    design = full()._fitted.designs()[0]
    model = Incidence.estimate(design, np.linspace(-0.4, 0.4, 9))
    rows = Rows(design.x.T[:3], design.offset[:3], np.zeros(3, dtype=np.int64))
    each = model.predict(rows, np.array(TIMES), True)
    alone = model.average(rows.take(slice(2, 3)), np.ones(1), np.array(TIMES), True, CLOGLOG)
    slopes = CLOGLOG.slope(each.value[:, 2])
    assert_allclose(each.variance(np.eye(9))[:, 2] * slopes**2, alone.variance(np.eye(9)))


def test_a_shared_model_has_the_same_risks_and_nobodys_covariates():
    data = DATA.assign(stop=DATA["stop"] + DATA["id"] / 1000)
    data.loc[data["stop"].idxmax(), "status"] = 1
    design = full(data=data)._fitted.designs()[0]
    model = Incidence.estimate(design, np.linspace(-0.4, 0.4, 9))
    shared = model.without_patients()
    last = design.x[:, design.y.argmax()]
    assert_allclose(model.moment[0, -1] / model.hazard[0, -1], last)
    assert not np.isclose(shared.moment[0, -1] / shared.hazard[0, -1], last).any()
    rows = Rows(design.x.T, design.offset, np.zeros(design.n, dtype=np.int64))
    exact, found = (one.predict(rows, np.array(TIMES), True) for one in (model, shared))
    assert_allclose(found.value, exact.value)
    assert_allclose(found.variance(0.05 * np.eye(9)) ** 0.5, exact.variance(0.05 * np.eye(9)) ** 0.5, rtol=0.05)


def test_without_a_competing_event_both_are_cox():
    formula = "Surv(stop, event) ~ x + f"
    plain = mami.mami(formula, DATA, method="full", ties="breslow", id="id")
    for fit in (full(formula, ties="breslow", id="id"), full(formula, model="finegray")):
        assert_allclose(fit.coefficients_full, plain.coefficients_full, rtol=1e-7)
        assert_allclose(fit.predict(DATA, times=10), plain.predict(DATA, times=10), rtol=1e-7)


@settings(max_examples=4)
@given(st.sampled_from(MODELS), st.integers(0, 100), st.floats(-2000, 2000))
def test_the_order_of_rows_the_causes_labels_and_a_shift_change_nothing(model, seed, shift):
    other = NAMED.assign(x=NAMED["x"] + shift)
    fit = full(data=other.sample(frac=1, random_state=seed), model=model, cause="relapse", censored="alive")
    assert_allclose(fit.predict(other[:4], times=TIMES), full(model=model).predict(DATA[:4], times=TIMES), rtol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_whole_weights_give_the_estimates_of_repeated_rows(model):
    data = DATA.assign(stop=DATA["stop"] + DATA["id"] / 1000)
    ties = {"ties": "breslow"} if model == "cox" else {}
    weighted = full(data=data, model=model, aweights="w", **ties)
    assert_allclose(risks(weighted), risks(full(data=data.loc[data.index.repeat(data["w"])], model=model, **ties)))


def test_split_follow_up_gives_the_same_incidence():
    early = DATA.assign(start=0.0, stop=DATA["stop"].clip(upper=7), status=DATA["status"] * (DATA["stop"] <= 7))
    split = full("Surv(start, stop, status) ~ x + f", pd.concat([early, DATA[DATA["stop"] > 7].assign(start=7)]))
    whole = risks(full())
    with pytest.warns(mami.MamiWarning, match="held fixed"):
        assert_allclose(risks(split), whole, rtol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_validation_counts_a_competing_event_as_never_having_the_event(model):
    fit = full(model=model)
    found = fit.validate(B=0, time=9.5)["Apparent"]
    risk = fit.predict(times=9.5)["Estimate"].to_numpy()
    assert found["O/E"] == pytest.approx(STORED["aalen_johansen"]["risk"][1] / risk.mean())
    stop = np.where(DATA["status"] > 1, np.inf, DATA["stop"])
    event = (DATA["status"] == 1).to_numpy()
    pairs = event[:, None] & ((stop[:, None] < stop) | ((stop[:, None] == stop) & ~event))
    differences = np.round(risk[:, None] - risk, 12)
    assert found["C"] == pytest.approx(np.mean((np.sign(differences[pairs]) + 1) / 2))


@pytest.mark.parametrize("model", MODELS)
def test_imputed_resampled_saved_and_reported(model, tmp_path):
    data = DATA.assign(x=DATA["x"].mask(DATA["id"] % 5 == 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mami.MamiWarning)
        fit = mami.mami(CAUSES, data, model=model, cause=1, imputer="smcfcs", m=2, inference="+boot", B=3, seed=1)
        effect = fit.effect("f", values=["a", "b"], time=10, B=3)
    assert np.isfinite(effect["Boot Lower CI"]).all()
    fit.save(tmp_path / "fit.mami")
    assert_allclose(risks(mami.load(tmp_path / "fit.mami")), risks(fit))
    assert {"cox": "cause-specific hazard ratio", "finegray": "subdistribution hazard ratio"}[model] in str(fit.table())


def test_validation_without_a_time_says_that_it_leaves_out_the_other_hazards():
    with pytest.warns(mami.MamiWarning, match="Give time="):
        full().validate(B=0)


def test_a_rare_cause_has_a_note_and_a_resample_may_lack_it():
    status = DATA["status"].replace(3, 2)
    status[0] = 3
    fit = mami.mami("Surv(stop, status) ~ x", DATA.assign(status=status), cause=1, seed=1, print_warnings=False)
    assert any("status = '3' has only 1 event" in note for note in fit.notes)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert np.isfinite(fit.effect("x", time=10, B=12)["Boot Lower CI"]).all()
    assert not any("failed" in str(one.message) for one in said)


def test_one_and_two_with_a_cause_are_both_causes_and_say_so():
    data = DATA.assign(status=DATA["event"] + 1)
    assert any("Nobody is censored" in note for note in full(data=data, cause=2).notes)
    assert_allclose(risks(full(data=data, cause=2, censored=1)), risks(full(data=data, cause=None)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cause": None}, "competing risks.*cause="),
        ({"cause": None, "model": "finegray"}, "competing risks.*cause="),
        ({"cause": 4}, "cause='4' does not occur in 'status'"),
        ({"cause": 0}, "means censoring"),
        ({"cause": [1, 2]}, "takes one value"),
        ({"censored": 9}, "censored='9' does not occur"),
        ({"data": NAMED, "cause": "relapse"}, "'alive', 'death', 'relapse'.*censored="),
        ({"formula": "Surv(stop, x) ~ f"}, "not the codes"),
        ({"formula": "Surv(stop) ~ x"}, "values of the event"),
        ({"formula": "event ~ x", "model": "binomial"}, "cause=.*model='cox' or 'finegray'"),
        ({"formula": "Surv(start, stop, status) ~ x", "model": "finegray"}, "finegray.*start"),
        ({"model": "finegray", "id": "s", "frailty": True}, "frailty=True needs model='cox'"),
        ({"model": "finegray", "firth": True}, "firth=True does not go with model='finegray'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(mami.MamiError, match=message):
        full(**options)


def test_both_models_impute_from_the_hazards_of_all_causes():
    """A column that drives only the competing cause keeps its link with it."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=600)
    times = rng.exponential(size=(3, 600)) / [np.ones(600), np.ones(600), np.exp(1.5 * x)]
    missing = rng.random(600) < 0.4
    data = pd.DataFrame({"t": times.min(axis=0), "e": times.argmin(axis=0), "x": np.where(missing, np.nan, x)})
    first, second = (full("Surv(t, e) ~ x", data, model=model, imputer="smcfcs", m=3, seed=1) for model in MODELS)
    imputed = first._fitted.tables[0]["x"].values
    assert_allclose(second._fitted.tables[0]["x"].values, imputed)
    competed = missing & (data["e"] == 2)
    assert imputed[competed].mean() == pytest.approx(x[competed].mean(), abs=0.25)
    assert imputed[competed].mean() > 0.4

"""Each family's prediction against numerical derivatives, and the answers against `predict()`."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami.answers.predictor import CodedRows, with_competing_causes
from mami.answers.validation.calibration import calibrations
from mami.answers.validation.validate import assessment_of
from mami.families.prediction import Rows
from mami.families.registry import predictions_of
from mami.inputs.table import to_table
from tests.answers.cohort import CALLS, cohort, imputations

DATA = cohort(150)
SETS = imputations(DATA)
NEW = cohort(4, seed=2)


@functools.cache
def fitted(name, imputed=True):
    return mami.mami(data=SETS if imputed else DATA, seed=1, **CALLS[name])


def at_time(name, argument):
    return {argument: 0.8} if "Surv" in CALLS[name]["formula"] else {}


@pytest.mark.parametrize("name", CALLS)
def test_the_jacobian_is_the_derivative(name):
    result = fitted(name, imputed=False)._fitted
    design = result.designs()[0]
    for prediction in predictions_of(result.family):
        part = result.main.parts[0]
        b = (with_competing_causes(part) if prediction.by_time else part).estimate
        times = np.array([0.3, 0.8][: 2 * prediction.by_time])
        coded = CodedRows.of(result.coding, prediction, to_table(NEW))
        rows = Rows(coded.x, coded.offset, np.zeros(len(NEW), dtype=np.int64))

        def mean(b, errors=False, prediction=prediction, rows=rows, times=times):
            return prediction.predictor(design, b).average(rows, np.full(4, 0.25), times, errors, prediction.scale)

        numerical = [(mean(b + step).value - mean(b - step).value) / 2e-6 for step in 1e-6 * np.eye(len(b))]
        assert_allclose(mean(b, errors=True).jacobian, np.transpose(numerical), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("name", CALLS)
def test_a_standardised_mean_is_that_of_the_predictions(name):
    fit = fitted(name, imputed=False)
    effect = fit.effect("a", **at_time(name, "time"))
    means = effect[effect.index.get_level_values(-1) == "a = 1"]
    predicted = fit.predict(DATA.assign(a=1), **at_time(name, "times"))["Estimate"]
    responses = [level for level in predicted.index.names if level is not None]
    expected = predicted.groupby(responses, sort=False).mean() if responses else predicted.mean()
    assert_allclose(means["Estimate"], expected)


@pytest.mark.parametrize("name", CALLS)
def test_every_measure_has_limits_around_it(name):
    found = fitted(name).validate(cohort(150, seed=3), **at_time(name, "time"))
    assert list(found) == ["External", "Lower CI", "Upper CI"]
    assert (found["Lower CI"] < found["External"]).all()
    assert (found["External"] < found["Upper CI"]).all()


@pytest.mark.parametrize("name", CALLS)
def test_a_result_without_its_data_prints_tabulates_and_predicts(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "fit.mami", data=False)
    mami.load(tmp_path / "fit.mami").save(tmp_path / "again.mami", data=False)
    shared = mami.load(tmp_path / "again.mami")
    assert str(shared) == str(fit)
    assert str(shared.table(unadjusted=True)) == str(fit.table(unadjusted=True))
    assert str(mami.citation(shared)) == str(mami.citation(fit))
    pd.testing.assert_frame_equal(shared.predict(NEW), fit.predict(NEW))
    risks, expected = (one.predict(NEW, **at_time(name, "times")) for one in (shared, fit))
    assert_allclose(risks["Estimate"], expected["Estimate"], rtol=1e-12)
    assert_allclose(risks, expected, rtol=0.01)


@pytest.mark.parametrize(
    "name", ["gaussian", "binomial", "poisson", "quasipoisson", "negbin", "gamma", "ordinal", "multinomial"]
)
def test_refit_has_our_errors_and_predictions(name, recwarn):
    pytest.importorskip("statsmodels")
    fit = mami.mami(data=DATA, method="full", **CALLS[name])
    other = fit.refit()
    assert not [one for one in recwarn if "refit" in str(one.message)]
    own = fit.coefficients_full["Std.Error"]
    assert_allclose(np.ravel(other.bse.loc["x"]), own[own.index.get_level_values(-1) == "x"], rtol=1e-3)
    assert_allclose(other.predict(fit.refit_data(NEW)), fit.predict(NEW, interval=False), rtol=1e-4)


@pytest.mark.parametrize("call", [{"formula": "y ~ x + offset(years)"}, CALLS["poisson"]], ids=["linear", "poisson"])
def test_refit_never_drops_an_offset(call):
    pytest.importorskip("statsmodels")
    fit = mami.mami(data=DATA, method="full", **call)
    other = fit.refit()
    rows = fit.refit_data(NEW)
    expected = fit.predict(NEW, interval=False)
    assert_allclose(other.predict(), fit.predict(interval=False), rtol=1e-5)
    assert_allclose(other.get_prediction(rows).predicted_mean, expected, rtol=1e-5)
    assert_allclose(other.predict(rows.iloc[:, :-1], offset=rows["(offset)"]), expected, rtol=1e-5)
    with pytest.raises(mami.MamiError, match="has an offset"):
        other.predict(rows.iloc[:, :-1])


@pytest.mark.parametrize("name", ["gaussian", "binomial", "quasipoisson", "gamma", "ordinal", "cox"])
@pytest.mark.parametrize(("m", "df"), [(1, "rubin"), (1, "barnard-rubin"), (7, "rubin"), (7, "barnard-rubin")])
def test_one_coefficient_has_one_p_value(name, m, df):
    call = CALLS[name] | {"formula": CALLS[name]["formula"].replace("*", "+")}
    fit = mami.mami(data=imputations(DATA, m), method="full", df=df, **call)
    assert fit.tests().loc["a", "p"] == pytest.approx(fit.tidy().set_index("term").loc["a", "p_value"], rel=1e-6)


@pytest.mark.parametrize("model", ["ordinal", "multinomial"])
def test_a_level_that_one_imputation_lacks_has_no_probability_there(model):
    some = DATA.assign(grade=DATA["grade"].mask(np.arange(len(DATA)) < 12, 3))
    alone, pooled = (mami.mami("grade ~ a", data, model=model, method="full") for data in (some, [DATA, some, DATA]))
    predicted = pooled.predict(NEW)
    assert_allclose(predicted["Estimate"].groupby(level=0).sum(), 1)
    assert_allclose(predicted["Estimate"].xs("3", level=1), alone.predict(NEW)["Estimate"].xs("3", level=1) / 3)
    assert (predicted["Lower CI"].between(0, predicted["Estimate"]) & (predicted["Upper CI"] <= 1)).all()
    assert_allclose(*(one.effect("a").loc[("3", "a = 1"), "Estimate"] * m for one, m in ((pooled, 3), (alone, 1))))


def test_the_limits_of_a_rare_risk_stay_above_0():
    rare = DATA.assign(event=(np.arange(len(DATA)) < 4) * 1, a=np.arange(len(DATA)) % 2)
    mean = mami.mami("event ~ a", rare, model="binomial", method="full").effect("a").iloc[0]
    assert mean["Estimate"] - 1.96 * mean["Std.Error"] < 0 < mean["Lower CI"]


def test_splitting_follow_up_changes_no_standardised_risk():
    whole = DATA.assign(start=0.0, person=np.arange(len(DATA)))
    early = whole.assign(time=whole["time"].clip(upper=0.3), seen=whole["seen"] * (whole["time"] <= 0.3))
    split = pd.concat([whole[whole["time"] > 0.3].assign(start=0.3), early])
    fit = mami.mami("Surv(start, time, seen) ~ x + a", split, id="person", method="full")
    plain = mami.mami("Surv(time, seen) ~ x + a", whole, method="full")
    columns = ["Estimate", "n", "events"]
    assert_allclose(*(one.effect("a", time=0.8, by="x > 0")[columns] for one in (fit, plain)))
    assert_allclose(*(one.validate(B=0, time=0.8)["Apparent"] for one in (fit, plain)), rtol=1e-6)
    curves = [calibrations(one._fitted, assessment_of(one._fitted, "full", None, 0.8))[0] for one in (fit, plain)]
    assert_allclose(curves[0].groups, curves[1].groups, rtol=1e-6)
    assert_allclose(curves[0].smooth, curves[1].smooth, rtol=1e-5)
    assert_allclose(*(one.predict(NEW, reference="mean")["Estimate"] for one in (fit, plain)))
    with pytest.warns(mami.MamiWarning, match="averages over start-stop rows"):
        mami.mami("Surv(start, time, seen) ~ x + a", split).effect("a", time=0.8)


def test_a_model_without_terms_predicts_the_pooled_mean():
    prevalence = mami.mami("event ~ 1", DATA, model="binomial", method="full")
    assert_allclose(prevalence.predict(NEW, interval=False), DATA["event"].mean())
    with pytest.raises(mami.MamiError, match="no covariate"):
        prevalence.effect("a")
    ordered = DATA.sort_values("time")
    hazard = (ordered["seen"] / np.arange(len(DATA), 0, -1))[ordered["time"] <= 1].sum()
    curve = mami.mami("Surv(time, seen) ~ 1", DATA, method="full")
    assert_allclose(curve.predict(NEW, times=1)["Estimate"], 1 - np.exp(-hazard))


def test_new_data_may_code_events_as_1_and_2():
    new = cohort(150, seed=3)
    assert_allclose(fitted("cox").validate(new.assign(seen=new["seen"] + 1)), fitted("cox").validate(new))
    ones_and_twos = mami.mami(data=[one.assign(seen=one["seen"] + 1) for one in SETS], **CALLS["cox"])
    assert_allclose(ones_and_twos.validate(new), fitted("cox").validate(new))

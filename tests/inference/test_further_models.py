"""The bootstrap of surveys, start-stop rows, trials and ordered outcomes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami

BOOT = {"inference": "+boot", "seed": 1}


def boot_and_usual_errors(fit):
    return fit.coefficients_boot_s["(Boot. SE)"], fit.coefficients_full["Std.Error"]


@pytest.mark.parametrize("per_stratum", [2, 3])
def test_a_survey_with_few_units_a_stratum(per_stratum):
    """Drawing all n units would give errors that are too small by the root of (n - 1) / n."""
    rng = np.random.default_rng(1)
    unit = np.repeat(np.arange(30 * per_stratum), 8)
    stratum = unit // per_stratum
    x = rng.normal(size=unit.max() + 1)[unit] + rng.normal(size=len(unit))
    y = x + rng.normal(size=unit.max() + 1)[unit] + rng.normal(size=len(unit))
    data = pd.DataFrame({"y": y, "x": x, "psu": unit % per_stratum, "h": stratum, "w": 1 + stratum % 4})
    fit = mami.mami("y ~ x", data=data, id="psu", survey_strata="h", sweights="w", B=400, **BOOT)
    assert len(fit.boot_results[0]) == 400
    assert_allclose(*boot_and_usual_errors(fit), 0.1)


def test_a_surveys_replicates_weigh_models_as_its_estimate_does():
    """With half the rows, a criterion of the resample's own would halve each likelihood ratio."""
    rng = np.random.default_rng(2)
    unit = np.repeat(np.arange(120), 5)
    x = rng.normal(size=600)
    noise = rng.normal(size=600)
    noise -= np.polyval(np.polyfit(x, noise, 1), x)
    data = pd.DataFrame({"y": noise + 1e-6 * x, "x": x, "psu": unit, "h": unit // 2})
    fit = mami.mami("y ~ x", data=data, id="psu", survey_strata="h", robust=True, B=400, **BOOT)
    chance_of_aic = 0.157
    assert (fit.boot_results[0]["x"] != 0).mean() == pytest.approx(chance_of_aic, abs=0.06)


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(1)
    x = rng.normal(size=100)
    return pd.DataFrame({"start": 0.0, "stop": rng.exponential(np.exp(-x)), "e": 1, "x": x, "id": np.arange(100)})


def test_start_stop_rows_are_drawn_by_person(people):
    half = people["stop"] / 2
    split = pd.concat([people.assign(stop=half, e=0), people.assign(start=half)], ignore_index=True)
    formula = "Surv(start, stop, e) ~ x"
    fit = mami.mami(formula, data=split, id="id", B=40, **BOOT)
    whole = mami.mami("Surv(stop, e) ~ x", data=people, B=40, **BOOT)
    assert_allclose(fit.boot_results[1], whole.boot_results[1], 1e-4)
    assert not any("bootstrap" in note for note in fit.notes)
    assert any("each start-stop row for a person" in note for note in mami.mami(formula, data=split, B=2, **BOOT).notes)
    as_covariate = mami.mami(formula + " + id", data=split, id="id", B=5, **BOOT)
    assert len(as_covariate.boot_results[1]) == 5


def test_trials_are_drawn_and_not_their_rows():
    doses = pd.DataFrame({"dose": [0, 1, 2, 3], "dead": [20, 41, 58, 83], "n": 100})
    fit = mami.mami("cbind(dead, n - dead) ~ dose", data=doses, model="binomial", B=400, **BOOT)
    assert fit.notes == []
    assert_allclose(*boot_and_usual_errors(fit), 0.1)


@pytest.mark.parametrize(("rare", "lost"), [(0, ["0|1"]), (2, ["1|2", "2|3"]), (4, ["3|4"])])
def test_a_resample_without_an_ordinal_level_still_gives_its_slopes(rare, lost):
    rng = np.random.default_rng(1)
    x = rng.normal(size=200)
    common = np.array([level for level in range(5) if level != rare])
    y = common[np.digitize(x + rng.logistic(size=200), [-1, 0, 1])]
    y[0] = rare
    fit = mami.mami("y ~ x", data=pd.DataFrame({"y": y, "x": x}), model="ordinal", B=40, **BOOT)
    replicates = fit.boot_results[1]
    assert len(replicates) == 40
    assert list(replicates.columns[replicates.isna().any()]) == lost
    assert_allclose(replicates.loc[replicates[lost[0]].isna(), "x"].mean(), fit.summary().loc["x", "Estimate"], 0.2)
    assert not any("separation" in note for note in fit.notes)
    assert np.isfinite(fit.validate(B=10)).all(axis=None)

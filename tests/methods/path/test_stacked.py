"""One LASSO for all imputations, and the one-standard-error rule."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami.answers.model_sets import penalty_paths
from mami.errors import MamiError
from tests.oracle import outcome_of, simulated
from tests.reference import SHIPPED

pytestmark = pytest.mark.filterwarnings("ignore::mami.errors.MamiWarning")
CASES = json.loads((SHIPPED / "one_standard_error.json").read_text())["cases"]
STACKED = {"method": "LASSO", "lambda_choice": "stacked"}


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['family']}-{case['stacked']}")
def test_equals_cv_glmnet(case):
    data = pd.read_csv(SHIPPED / "data" / f"{case['data']}.csv")
    if case["family"] == "cox":
        data["months"] = np.ceil(data["time"] / 30)
    frames = [frame.drop(columns=".imp").reset_index(drop=True) for _, frame in data.groupby(".imp")]
    weights = 0.5 + (np.arange(len(frames[0])) + 1) % 7 / 3
    frames = frames if case["stacked"] else frames[:1]
    fit = mami.mami(case["formula"], frames, model=case["family"], aweights=weights, lambda_rule="1se", **STACKED)
    [path] = penalty_paths(fit._fitted)
    assert fit.lambda_ == pytest.approx(case["lambda_1se"], rel=1e-6)
    assert path.penalties[path.chosen] == fit.lambda_
    assert_allclose(fit.coefficients_s["Estimate"], case["coefficients"], rtol=1e-5, atol=1e-6)
    assert_allclose(path.loss_error, case["cvsd"], rtol=1e-5)
    assert_allclose(path.loss, case["cvm"], rtol=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
@pytest.mark.parametrize("rule", ["min", "1se"])
def test_copies_of_one_data_set_give_its_own_fit(family, rule):
    frame = simulated(family, n=40, p=50 if family == "gaussian" else 4, seed=1, slopes=(1.5, -1.0))
    call = outcome_of(family) | STACKED | {"lambda_rule": rule, "cvr": True, "seed": 1}
    one, three = mami.mami(frame, **call), mami.mami([frame] * 3, **call)
    assert three.lambda_ == pytest.approx(one.lambda_)
    assert_allclose(three.coefficients_s["Estimate"], one.coefficients_s["Estimate"], atol=1e-6)
    assert three.coefficients_s["Std.Error"].isna().all()


def test_the_rows_of_a_person_share_a_fold():
    frame = simulated("cox", n=90, p=4, seed=2).assign(person=range(90), start=0.0)
    halves = [frame.assign(y=frame["y"] / 2 + 0.01, event=0), frame.assign(start=frame["y"] / 2 + 0.01)]
    split = pd.concat(halves).sort_values("person", kind="stable", ignore_index=True)
    terms = "x1 + x2 + x3 + x4"
    call = STACKED | {"lambdas": [0.3, 0.1, 0.03, 0.01, 0.003], "standardize": False, "lambda_rule": "1se"}
    whole = mami.mami(f"Surv(y, event) ~ {terms}", frame, **call)
    # The penalty is by row, and there are twice as many.
    call["lambdas"] = [penalty / 2 for penalty in call["lambdas"]]
    parts = mami.mami(f"Surv(start, y, event) ~ {terms}", split, id="person", **call)
    assert_allclose(penalty_paths(parts._fitted)[0].loss, penalty_paths(whole._fitted)[0].loss, rtol=1e-6)
    assert_allclose(parts.coefficients_s["Estimate"], whole.coefficients_s["Estimate"], atol=1e-7)
    with pytest.raises(MamiError, match="except with lambda_choice='stacked'"):
        mami.mami(f"Surv(start, y, event) ~ {terms}", split, id="person", method="LASSO")


def test_the_bootstrap_gives_the_errors_and_all_imputations_have_one_set_of_variables():
    frame = simulated("binomial", n=150, seed=3)
    frame["x2"] = frame["x2"].mask(frame.index % 3 == 0)
    fit = mami.mami(frame, **outcome_of("binomial"), **STACKED, imputer="mice", m=3, inference="+boot", B=4, seed=1)
    assert set(fit.selection_frequency["Imputations"]) <= {0, 1}
    assert (fit.coefficients_boot_s["(Boot. SE)"][:3] > 0).all()
    assert fit.predict()["Estimate"].between(0, 1).all()


@pytest.mark.parametrize("sharing", ["each", "common"])
def test_the_rule_takes_a_larger_penalty(sharing):
    frames = [simulated("gaussian", n=60, p=4, seed=4).assign(x4=np.sin(np.arange(60) * k)) for k in (1, 2)]
    call = {"outcome": "y", "method": "LASSO", "lambda_choice": sharing, "nlambda": 20, "seed": 1}
    least, larger = mami.mami(frames, **call), mami.mami(frames, lambda_rule="1se", **call)
    assert np.all(np.array(larger.lambda_) > least.lambda_)
    assert (larger.coefficients_s["Std.Error"] != least.coefficients_s["Std.Error"]).all()

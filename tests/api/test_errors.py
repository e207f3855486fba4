"""Bad input is refused before any fitting, with the cause and the way out."""

import numpy as np
import pandas as pd
import pytest

import mami
from tests.oracle import simulated
from tests.reference import load

COX = {"model": "cox", "outcome": ["lwt", "low"]}


@pytest.fixture
def no_fitting(monkeypatch):
    monkeypatch.setattr("mami.methods.model.Model.__init__", lambda *_, **__: pytest.fail("a model was fitted"))


@pytest.mark.usefixtures("no_fitting")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outcome": "Low"}, "outcome: the data have no column 'Low'. Did you mean 'low'"),
        ({"outcome": 0}, "no column at position 0. Positions are counted from 1"),
        ({"var_remove": [10]}, "var_remove: there is no column at position 10"),
        ({"var_remove": "low"}, "outcome 'low' is also removed"),
        ({"add_interaction": [("age",)]}, "two or more different columns"),
        ({"add_interaction": [("age", "ui")], "var_remove": "ui"}, "'ui' is removed"),
        ({"add_transformation": "agee^2"}, "Did you mean 'age'"),
        ({"add_transformation": "log(ptl)"}, r"I\(log\(ptl\)\) is missing or infinite in 159 rows"),
        ({"add_transformation": "__import__('os')"}, "cannot be computed"),
        ({"add_transformation": "age^"}, "ends too early"),
        ({"model": "logit"}, "model='logit' is not known"),
        ({"method": "MA.criteria"}, "Did you mean 'MA.criterion'"),
        ({"criterion": "aic"}, "Did you mean 'AIC'"),
        ({"criterion": "CV"}, r"does not exist.*'MS.criterion' \(AIC, BIC, AICc, CV, GCV, g-prior\)"),
        ({"criterion": "BIC+", "id": "race"}, "does not exist for model='gaussian' with id"),
        ({"criterion": "QAIC"}, "does not exist for model='gaussian'"),
        ({**COX, "method": "JMA"}, "does not exist for model='cox'.*'LASSO'"),
        ({"reviced_var": False}, "Did you mean 'revised_var'"),
        ({"OR": 5}, r"OR does not apply.*BIC\+"),
        ({"m.max": 3}, "R's dredge.*Use m_lim"),
        ({"nfolds": 3}, "R's cv.glmnet.*Use kfold"),
        ({"method": "MS.criterion", "subset": "age"}, "subset does not apply"),
        ({"criterion": "BIC+", "m_lim": (1, 2)}, "m_lim does not apply"),
        ({"criterion": "BIC+", "OR": 1}, r"OR must be a number in \(1, inf\]"),
        ({"criterion": "BIC+", "prior_param": [0.5, 0.5]}, "prior_param has 2 values.*8 units"),
        ({"var_remove": "ui", "var.remove": "ht"}, "twice"),
        ({"CI": 95}, r"CI must be a number in \(0, 1\)"),
        ({"report_exp": "FALSE"}, "must be True or False"),
        ({"fixed": "smok"}, "fixed: the model has no term 'smok'. Did you mean 'smoke'"),
        ({"subset": "age && !age"}, "No candidate satisfies"),
        ({"subset": "exit()"}, "subset: the model has no term"),
        ({"subset": "(" * 500 + "age" + ")" * 500}, "nested more than 100 deep"),
        ({"subset": lambda terms: "smok" in terms}, "Did you mean 'smoke'"),
        ({"m_lim": (3, 1)}, "leaves no candidate"),
        ({"model": "binomial", "outcome": "race"}, "needs 0 and 1, but 'race' has other values in 93 rows"),
        ({"model": "poisson", "formula": "I(age/2) ~ lwt"}, "needs counts"),
        ({"model": "cox"}, "needs two outcome columns"),
        ({"model": "cox", "outcome": ["low", "lwt"]}, "Give the event last"),
        ({"add_stratum": "race"}, "need model='binomial' or 'cox'"),
        ({"frailty": True}, "frailty=True needs"),
        ({"aweights": [1, 2]}, "aweights has 2 values"),
        ({"aweights": [-1] + [1] * 188}, "negative, missing or infinite in 1 row, first in row 1"),
        ({"formula": "low ~ age", "outcome": "low"}, "Remove outcome, or the formula"),
        ({"formula": "low ~ age + (1 | race)", "id": "race"}, "both give this role"),
        ({"formula": "low ~ age + (age || race)"}, "not supported"),
        ({"formula": "low ~ age + age^2"}, r"write I\(age\^2\)"),
        ({"formula": "low ~ low + age"}, "both outcome and covariate"),
        ({"formula": "low ~ (!ui)^2 * age"}, "comparisons in I"),  # found by fuzzing
        ({"formula": "low ~ age > 20 + lwt"}, "comparisons in I"),
        ({"formula": "low ~ 1"}, "no covariate"),
        ({"checkpoint": "run.jsonl"}, "Add inference='\\+boot'"),
        ({"m": 10}, "Give imputer= too"),
        ({"weights": "age"}, "fweights= for counts.*sweights= for sampling.*aweights= for precisions"),
        ({"strata": "race"}, "add_stratum= for a Cox model's strata"),
        ({"aweights": "age", "sweights": "lwt"}, "both given"),
        ({"sweights": [1, None] + [1] * 187}, "sweights: .* negative, missing or infinite in 1 row, first in row 2"),
        ({"family": "binomial"}, "Use model="),
        ({"model.family": "binomial"}, "Use model="),
        ({"robust": "yes"}, "robust must be True or False"),
        ({"ties": "breslow"}, "ties='breslow' does not go with model='gaussian'"),
        ({**COX, "ties": "exact"}, "ties='exact' is not known"),
        ({"firth": True}, "firth=True does not go with model='gaussian'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mami(load("birthwt"), **arguments)


@pytest.mark.usefixtures("no_fitting")
def test_bad_data():
    births, sets = load("birthwt"), load("birthwt_imp")
    holed = sets[2].assign(age=sets[2]["age"].mask(sets[2].index < 3))
    for data, message in [
        (load("birthwt_na"), r"missing values in the model's columns: 'age' \(31\), 'lwt' \(38\).*imputer="),
        ([*sets[:2], holed], r"Imputation 3 still has missing values.*'age' \(3\)"),
        ([sets[0], sets[1].iloc[1:]], "Imputation 2 has 188 rows, but imputation 1 has 189"),
        ([sets[0], sets[1].drop(columns="ui")], "differ in their columns: 'ui'"),
        (births.to_numpy(), "found ndarray"),
        ([], "a collection of nothing"),
        (births.iloc[:0], "X is empty"),
        (births.rename(columns={"ui": "ht"}), "more than one column named 'ht'"),
        (births.assign(low=1), "is 1 in every row"),
        (births.assign(age=np.inf), "age is missing or infinite"),
        (births.assign(seen=pd.date_range("2020-01-01", periods=189)), "'seen' holds dates"),
        (births.assign(name=[f"P{i}" for i in range(189)]), "'name'.*likely an identifier"),
        (births.assign(lwt=["heavy", *births["lwt"][1:]]), "'lwt' holds numbers, but row 1 has 'heavy'"),
        ("low ~ age", "looks like a formula"),
    ]:
        with pytest.raises(mami.MamiError, match=message):
            mami.mami(data)
    assert issubclass(mami.MamiError, ValueError)


@pytest.mark.parametrize("options", [{}, {"method": "MS.criterion", "criterion": "CV"}])
def test_a_search_too_large_is_refused_with_its_count(options):
    with pytest.raises(mami.MamiError, match=r"1,125,899,906,842,624 candidate models.*m_lim"):
        mami.mami(simulated("gaussian", n=200, p=50), outcome="y", **options)
    with pytest.raises(mami.MamiError, match=r"about 10\^331 candidate models|1,100 terms.*too much memory"):
        mami.mami(simulated("gaussian", n=40, p=1100), outcome="y", **options)


def test_notes_are_warnings_unless_silenced(recwarn):
    with pytest.warns(mami.MamiWarning, match="Complete cases: 167 of 227 rows") as raised:
        mami.mami("Surv(time, status) ~ . - inst", data=load("lung"), missing_data="CC")
    assert raised[0].filename == __file__
    recwarn.clear()
    fit = mami.mami(load("birthwt"), kfold=10, print_warnings=False)
    assert fit.notes == ["kfold has no effect on this method."]
    assert not recwarn.list


def test_the_data_may_follow_the_formula(tmp_path):
    lung = load("lung")
    lung.to_csv(tmp_path / "lung.csv", index=False)
    formula = "Surv(time, status) ~ age + ph.ecog"
    right = mami.mami(lung, "CC", formula=formula).tidy()
    for data in (lung, [lung], tmp_path / "lung.csv", str(tmp_path / "lung.csv")):
        pd.testing.assert_frame_equal(mami.mami(formula, data, missing_data="CC").tidy(), right)
    tight = mami.mami(formula.replace(" ", ""), str(tmp_path / "lung.csv"), missing_data="CC")
    pd.testing.assert_frame_equal(tight.tidy(), right)
    pd.testing.assert_frame_equal(mami.mami(formula, "CC", data=lung).tidy(), right)
    with pytest.raises(mami.MamiError, match="looks like a formula"):
        mami.mami(formula)
    with pytest.raises(mami.MamiError, match="other arguments by name"):
        mami.mami(formula, lung, "cox")


def test_unknown_keywords_of_other_functions():
    with pytest.raises(mami.MamiError, match="Use model="):
        mami.smcfcs(load("birthwt_na"), "low ~ age", family="binomial")
    with pytest.raises(mami.MamiError, match="Use family="):
        mami.mataci("low ~ age", load("birthwt"), model="binomial")
    with pytest.raises(mami.MamiError, match="It takes none"):
        mami.mami(load("birthwt")).tidy(which="full")

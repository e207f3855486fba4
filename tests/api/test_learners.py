"""The super learner's wrappers and the scikit-learn estimators, against the functions that they wrap."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import StackingRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import mami
from mami import MamiError, MamiWarning
from tests.reference import load

WRAPPERS = [name for name in mami.__all__ if name.startswith("SL_")]
ESTIMATORS = [mami.MMARegressor(), mami.JMARegressor(), mami.LAERegressor()]


def split():
    data = load("prostate").sample(frac=1, random_state=0)
    x = data[["lcavol", "svi", "age"]]
    return data["lpsa"][:80], x[:80], x[80:]


def by_hand(name, x):
    """The columns that a wrapper should build."""
    if name.endswith("_int"):
        return x.assign(a=x["lcavol"] * x["svi"], b=x["lcavol"] * x["age"], c=x["svi"] * x["age"])
    return x.assign(a=x["lcavol"] ** 2, b=x["age"] ** 2) if name.endswith("2") else x


@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapper_equals_its_function_on_columns_built_by_hand(name):
    y, x, new = split()
    wide = by_hand(name, x)
    if "lae" in name:
        direct = mami.lae(wide.assign(y=y), "y")
    else:
        direct = mami.jma(y, wide, name[3:6].upper(), "all" if name.endswith("_all") else "nested")
    learned = getattr(mami, name)(y, x, new, obsWeights=np.ones(80), id=None)
    pd.testing.assert_series_equal(learned.pred, direct.predict(by_hand(name, new)))
    pd.testing.assert_series_equal(learned.fit.predict(new.iloc[:1, ::-1]), learned.pred[:1])
    pd.testing.assert_series_equal(learned.fit.object.predict(), direct.predict())
    with_ones = [np.column_stack([np.ones(len(part)), part]) for part in (x, new)]
    from_arrays = getattr(mami, name)(y.to_numpy(), *with_ones)
    np.testing.assert_allclose(from_arrays.pred, learned.pred)
    assert from_arrays.fit.object.notes == []


def test_factors_and_odd_names():
    data = load("birthwt", ["race"]).rename(columns={"age": "age (y)", "smoke": "y"})
    y, x = data["lwt"].to_numpy(), data[["age (y)", "race", "y"]]
    steps = mami.SL_mma2(y, x, x).fit.object.averaging_weights.index
    assert list(steps[1:4]) == ["age (y)", "factor(race)", "y"] and len(steps) == 5
    assert len(mami.SL_mma2(y, x, x, **{"cts.num": 50}).fit.object.averaging_weights) == 4
    assert len(mami.SL_jma_int(y, x, x).fit.object.betahat) == 10


def test_families():
    data = load("birthwt")
    y, x = data["low"], data[["lwt", "smoke"]]
    logistic = mami.lae(data[["low", "lwt", "smoke"]], glm_family="binomial").predict()
    np.testing.assert_allclose(mami.SL_lae(y, x, x, "binomial").pred, logistic)
    np.testing.assert_allclose(mami.LAERegressor("binomial").fit(x, y).predict(x), logistic)
    share = data["age"] / 50
    np.testing.assert_allclose(mami.SL_lae(share, x, x, "binomial").pred, mami.SL_lae(share, x, x).pred)
    for wrapper in (mami.SL_mma, mami.SL_jma_all):
        with pytest.raises(MamiError, match="only 0 and 1"):
            wrapper(y, x, x)


def test_weights_are_not_ignored_in_silence():
    with pytest.warns(MamiWarning, match="obsWeights"):
        mami.SL_jma(*split(), obsWeights=np.arange(80))


def test_the_list_of_wrappers(capsys):
    mami.listSLWrappers()
    assert sorted(line.split()[0] for line in capsys.readouterr().out.splitlines()) == sorted(WRAPPERS)
    assert len(WRAPPERS) == 11


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_scikit_learn_conventions(estimator):
    checks = check_estimator(estimator, on_skip=None)
    assert sum(check["status"] == "passed" for check in checks) > 40


@pytest.mark.parametrize(
    ("estimator", "name"),
    [*zip(ESTIMATORS, ("SL_mma", "SL_jma", "SL_lae"), strict=True), (mami.JMARegressor("all"), "SL_jma_all")],
    ids=repr,
)
def test_cross_validation_scores_the_wrapper_predictions(estimator, name):
    y, x, _ = split()
    errors = [
        np.mean((getattr(mami, name)(y.iloc[train], x.iloc[train], x.iloc[test]).pred - y.iloc[test]) ** 2)
        for train, test in KFold(3).split(x)
    ]
    np.testing.assert_allclose(-cross_val_score(estimator, x, y, cv=3, scoring="neg_mean_squared_error"), errors)


def test_stacking():
    y, x, new = split()
    combiner = LinearRegression(positive=True, fit_intercept=False)
    stack = StackingRegressor([(repr(one), one) for one in ESTIMATORS], combiner).fit(x, y)
    each = np.column_stack([wrapper(y, x, new).pred for wrapper in (mami.SL_mma, mami.SL_jma, mami.SL_lae)])
    np.testing.assert_allclose(stack.predict(new), each @ stack.final_estimator_.coef_)


def test_only_the_estimators_need_scikit_learn():
    code = (
        "import sys; sys.modules['sklearn'] = None; import inspect, mami as package; from mami import *; "
        "inspect.getmembers(package); print('fine'); package.JMARegressor"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.stdout == "fine\n" and "[sklearn] extra" in done.stderr


def test_a_binomial_learner_says_when_it_fits_a_linear_model():
    x = np.random.default_rng(1).normal(size=(40, 2))
    with pytest.warns(mami.MamiWarning, match="fits a linear model"):
        mami.SL_lae(1 + (x[:, 0] > 0), x, x, family="binomial")

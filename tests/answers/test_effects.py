"""Standardised effects against predictions, closed forms and the delta method done numerically."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from mami.answers.curves import curve_of


def cohort(n=200, seed=1):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(size=n), "a": rng.binomial(1, 0.4, n), "f": rng.choice(list("uvw"), n)})
    link = 0.5 * frame["x"] + 0.7 * frame["a"]
    return frame.assign(
        y=5 + link + rng.normal(size=n),
        event=rng.binomial(1, 1 / (1 + np.exp(-link))),
        count=rng.poisson(np.exp(link)),
        time=rng.exponential(np.exp(-link)),
        seen=rng.binomial(1, 0.8, n),
        s=rng.integers(2, size=n),
        w=rng.integers(1, 4, n),
    )


DATA = cohort()


@pytest.mark.parametrize(("model", "outcome"), [("gaussian", "y"), ("binomial", "event"), ("poisson", "count")])
def test_the_delta_method(model, outcome):
    fit = mami.mami(f"{outcome} ~ a * x + I(x^2)", DATA, model=model)
    inverse = {"gaussian": lambda link: link, "binomial": lambda link: 1 / (1 + np.exp(-link)), "poisson": np.exp}

    def rows(b):
        x = DATA["x"]
        first, second = (inverse[model](b[0] + b[1] * a + b[2] * x + b[3] * x**2 + b[4] * a * x).mean() for a in (0, 1))
        return np.array([first, second, second - first, np.log(second / first)])

    b = fit.coefficients_ma["Estimate"].to_numpy()
    gradient = np.array([(rows(b + step) - rows(b - step)) / 2e-6 for step in 1e-6 * np.eye(5)]).T
    got = fit.effect("a")
    assert got.index.tolist() == ["a = 0", "a = 1", "difference", "ratio"]
    assert_allclose(got["Estimate"], [*rows(b)[:3], np.exp(rows(b)[3])])
    assert_allclose(got["Std.Error"], np.sqrt(np.diag(gradient @ fit.vcov().to_numpy() @ gradient.T)), rtol=1e-6)


def test_a_linear_difference_is_the_coefficient():
    sets = [DATA, DATA.assign(y=DATA["y"] + 0.1 * DATA["a"])]
    fit = mami.mami("cbind(y, time) ~ a + x", sets)
    assert_allclose(fit.effect("a").xs("difference", level=1), fit.coefficients_ma.xs("a", level=1))


def test_a_risk_is_the_mean_of_the_rows_risks():
    fit = mami.mami("Surv(time, seen) ~ a + x + strata(s)", DATA)
    for column in ("a", "s"):
        risks = [fit.predict(DATA.assign(**{column: value}), times=1)["Estimate"].mean() for value in (0, 1)]
        assert_allclose(fit.effect(column, time=1)["Estimate"], [*risks, risks[1] - risks[0], risks[1] / risks[0]])


def test_the_error_of_a_risk_includes_the_baseline_hazard():
    fit = mami.mami("Surv(time, seen) ~ a", DATA)
    rows = fit.predict(pd.DataFrame({"a": [0, 1]}), times=1)
    survival = 1 - rows["Estimate"]
    assert_allclose(fit.effect("a", time=1)["Std.Error"][:2], -survival * np.log(survival) * rows["Std.Error"])


def test_rows_count_by_frequency_and_sampling_weights_only():
    people = DATA.loc[DATA.index.repeat(DATA["w"])]
    call = {"model": "binomial", "formula": "event ~ a + x"}
    right = mami.mami(people, **call).effect("a", which="full")
    assert_allclose(mami.mami(DATA, fweights="w", **call).effect("a", which="full"), right)
    assert_allclose(mami.mami(DATA, sweights="w", **call).effect("a", which="full")["Estimate"], right["Estimate"])
    fit = mami.mami(DATA, aweights="w", **call)
    assert_allclose(fit.effect("a")["Estimate"].iloc[0], fit.predict(DATA.assign(a=0))["Estimate"].mean())


def test_events_out_of_trials_count_by_trial():
    cells = DATA.groupby(["a", "f"])["event"].agg(yes="sum", all="size").reset_index()
    got = mami.mami("cbind(yes, all - yes) ~ a + f", cells, model="binomial").effect("a")
    assert_allclose(got, mami.mami("event ~ a + f", DATA, model="binomial").effect("a"), rtol=1e-6)


def test_default_values(tmp_path):
    fit = mami.mami("y ~ x + relevel(factor(f), ref = 'v') + b", DATA.assign(b=DATA["a"] == 1))
    fit.save(tmp_path / "fit.mami")
    for one in (fit, mami.load(tmp_path / "fit.mami")):
        assert one.effect("f").index.tolist()[:5] == ["f = v", "f = u", "f = w", "difference: u vs v", "ratio: u vs v"]
        assert_allclose(one.effect("b"), fit.effect("b", values=(0, 1)))
        assert_allclose(one.effect("x"), fit.effect("x", values=DATA["x"].quantile([0.25, 0.75])))


def test_notes():
    with pytest.warns(mami.MamiWarning, match="x = 50 lies outside the data"):
        mami.mami("y ~ x + a", DATA).effect("x", values=(0, 50))
    with pytest.warns(mami.MamiWarning, match="change no prediction.*fixed='s'"):
        mami.mami("y ~ x + s", DATA, method="MS.criterion", criterion="BIC").effect("s")
    with pytest.warns(mami.MamiWarning, match="no covariance.*B=200"):
        mami.mami("y ~ x + a", DATA, method="MMA").effect("a")
    with pytest.warns(mami.MamiWarning, match="does not allow for the clusters of 'g'"):
        mami.mami("Surv(time, seen) ~ a", DATA.assign(g=DATA.index % 20), id="g").effect("a", time=1)
    with pytest.warns(mami.MamiWarning, match=r"means of 'log\(time\)'"):
        mami.mami("log(time) ~ x + a", DATA).effect("a")
    empty_cell = DATA[(DATA["f"] != "w") | (DATA["a"] == 0)]
    with pytest.warns(mami.MamiWarning, match="combination of levels never occurs"):
        mami.mami("y ~ a * f", empty_cell).effect("a")


def test_the_bootstrap_of_a_linear_difference_is_that_of_the_coefficient():
    frame = DATA[["y", "a", "x"]].assign(x=DATA["x"].mask(DATA.index < 30))
    fit = mami.mami("y ~ a + x", frame, imputer="mice", m=2, inference="+boot", B=8, seed=3)
    got = fit.effect("a", B=8, seed=3).loc["difference", ["Boot Lower CI", "Boot Upper CI"]]
    assert_allclose(got, fit.coefficients_ma_boot.loc["a", ["Lower CI", "Upper CI"]])


@pytest.mark.parametrize(
    ("formula", "call", "message"),
    [
        ("y ~ a + f", {"column": "x"}, "'x' is no covariate of the model"),
        ("y ~ a + f", {"column": "y"}, "'y' is no covariate"),
        ("y ~ a + f", {"column": "f", "values": ["u", "z"]}, "'f' has no level 'z'. Choose from 'u', 'v', 'w'"),
        ("y ~ factor(a)", {"column": "a", "values": [0, 2]}, "no level '2'"),
        ("y ~ a + f", {"column": "a", "values": 1}, "2 to 100 different values"),
        ("y ~ a + f", {"column": "a", "values": [1, 1.0]}, "different values"),
        ("y ~ a + f", {"column": "a", "values": [0, "one"]}, "values must be a number"),
        ("y ~ a + f", {"column": "a", "time": 1}, "model='gaussian'"),
        ("y ~ log(time)", {"column": "time", "values": [-1, 1]}, r"time = -1 cannot be set.*log\(time\)"),
        ("Surv(time, seen) ~ a", {"column": "a"}, "Pass time="),
        ("Surv(time, seen) ~ a", {"column": "a", "time": 99}, "past the last follow-up"),
    ],
)
def test_refusals(formula, call, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mami(formula, DATA).effect(**call)


def test_curves_are_predictions_or_ratios_against_the_median():
    fit = mami.mami("y ~ poly(x, 2) + f", DATA)
    curve = curve_of(fit._fitted, "averaging", "poly(x, 2)")
    assert_allclose(curve.table, fit.predict(pd.DataFrame({"x": curve.table.index, "f": curve.held["f"]})))

    fit = mami.mami("Surv(time, seen) ~ x + I(x^2) + f", DATA)
    curve = curve_of(fit._fitted, "averaging", "x")
    rows = pd.DataFrame({"x": curve.table.index, "f": "u"})
    assert_allclose(curve.table, fit.predict(rows, reference=rows[rows["x"] == curve.reference]), atol=1e-12)
    with pytest.raises(mami.MamiError, match="is a factor"):
        curve_of(fit._fitted, "averaging", "f")


def test_an_ordinal_outcome_has_an_effect_on_each_level():
    data = DATA.assign(grade=pd.cut(DATA["y"], [0, 5, 6, 99], labels=["low", "mid", "high"]))
    got = mami.mami("grade ~ a + x", data, model="ordinal").effect("a")
    assert_allclose(got["Estimate"].xs("a = 1", level=1).sum(), 1)
    two = data.assign(grade=pd.cut(DATA["y"], [0, 5, 99], labels=["low", "high"]))
    three = mami.mami("grade ~ a", data, model="ordinal")
    rows = three.predict(pd.DataFrame({"a": [1]}), interval=False)
    assert_allclose(three.effect("a")["Estimate"].xs("a = 1", level=1), np.ravel(rows))
    ordinal, logistic = (mami.mami("grade ~ a + x", two, model=model).effect("a") for model in ("ordinal", "binomial"))
    assert_allclose(ordinal.loc["high"], logistic, rtol=1e-5)


@pytest.mark.parametrize(
    "made",
    [DATA["x"] ** 2, np.exp(DATA["x"]), pd.cut(DATA["x"], [-9, -1, 0, 9]).astype(str), DATA["x"] * DATA["a"]],
    ids=["square", "exp", "groups", "product"],
)
def test_a_column_that_was_computed_from_the_one_set_gets_a_note(made):
    fit = mami.mami("y ~ x + made + a + f", DATA.assign(made=made))
    with pytest.warns(mami.MamiWarning, match="'made' seems to be computed from 'x'"):
        fit.effect("x")
    with pytest.warns(mami.MamiWarning, match="'made' seems to be computed from 'x'"):
        curve_of(fit._fitted, "averaging", "x")


def test_a_body_mass_index_is_tied_to_weight_and_ordinary_columns_are_not(recwarn):
    frame = DATA.assign(kg=70 + 10 * DATA["x"], m=1.6 + DATA["time"] / 20)
    fit = mami.mami("y ~ kg + m + bmi + a", frame.assign(bmi=(frame["kg"] / frame["m"] ** 2).round(1)))
    with pytest.warns(mami.MamiWarning, match="'bmi'.* seems to be computed from 'kg'"):
        fit.effect("kg")
    fit.effect("a")
    prostate = mami.mami("lpsa ~ .", mami.datasets.prostate())
    for column in prostate.variable_importance.index:
        prostate.effect(column)
    assert not [one for one in recwarn if "computed from" in str(one.message)]


def test_rows_without_trials_do_not_count_in_an_effect():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=60), "a": np.arange(60) % 2, "trials": np.arange(60) % 5})
    data["events"] = rng.binomial(data["trials"], 0.4)
    with_empty, without = (
        mami.mami("cbind(events, trials - events) ~ x + a", data=rows, model="binomial", print_warnings=False)
        for rows in (data, data[data["trials"] > 0])
    )
    np.testing.assert_allclose(with_empty.effect("a"), without.effect("a"))

"""Averaging over missingness patterns, against statsmodels' fits and the conditions of a minimum."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot as plt

import mami
from mami import MamiError, MamiWarning
from tests.reference import load

FAMILIES = {"gaussian": sm.families.Gaussian(), "binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
EACH_FAMILY = pytest.mark.parametrize("family", FAMILIES)
FORMULA = "y ~ a + b + c + d"


def simulated(family, n=150, seed=0):
    """b and d are missing together, and c on its own."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)) + 0.5 * rng.normal(size=(n, 1)) + 0.3, columns=list("abcd"))
    data["shift"] = rng.uniform(-0.3, 0.3, n)
    mean = FAMILIES[family].fitted(0.2 + data.to_numpy() @ [0.4, -0.5, 0.4, 0.1, 1])
    draw = {"gaussian": rng.normal, "binomial": lambda p: rng.binomial(1, p), "poisson": rng.poisson}[family]
    data["y"] = draw(mean)
    data.loc[rng.uniform(size=n) < 0.35, ["b", "d"]] = np.nan
    data.loc[rng.uniform(size=n) < 0.35, "c"] = np.nan
    return data


def assert_optimal(fit, data, family, fill="mean", penalty=2, offset=False):
    x, y = data[list("abcd")].assign(one=1.0)[["one", *"abcd"]], data["y"]
    filled, shift = x.fillna(x.mean() if fill == "mean" else 0), data["shift"] * offset
    candidates, dispersion = [], 1.0
    for label in fit.weights.index:
        own = x[["one", *("abcd" if label == "complete" else label.split("+"))]].dropna()
        if label == "complete" and own.empty:
            dispersion = sm.OLS(y, filled).fit().scale if family == "gaussian" else 1.0
            continue
        glm = sm.GLM(y[own.index], own, FAMILIES[family], offset=shift[own.index]).fit(tol=1e-12)
        candidates.append(glm.params.reindex(x.columns, fill_value=0).rename(label))
        dispersion = glm.scale if label == "complete" else dispersion
    b = pd.DataFrame(candidates)
    weights = fit.weights[b.index]
    mean = FAMILIES[family].fitted(filled @ (weights @ b) + shift)
    slopes = 2 / dispersion * b @ (filled.T @ (mean - y)) + penalty * (b != 0).sum(axis=1)
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
    assert slopes.min() > weights @ slopes - 1e-6
    np.testing.assert_allclose(fit.coefficients, weights @ b, atol=1e-8)
    np.testing.assert_allclose(fit.predict(), mean, atol=1e-7)
    np.testing.assert_allclose(fit.predict(data.iloc[:7]), mean[:7], atol=1e-7)


@EACH_FAMILY
@pytest.mark.parametrize(("fill", "penalty", "offset"), [("mean", 2, False), ("zero", 5, True), ("mean", 0, True)])
def test_the_weights_minimise_the_criterion(family, fill, penalty, offset):
    data = simulated(family)
    fit = mami.mopt(FORMULA + " + offset(shift)" * offset, data, family, fill, penalty)
    assert list(fit.weights.index) == ["complete", "a", "b+d", "c"]
    assert_optimal(fit, data, family, fill, penalty, offset)


@EACH_FAMILY
def test_no_complete_cases(family):
    data = simulated(family, 300)
    data.loc[data["b"].notna(), "c"] = np.nan
    with pytest.warns(MamiWarning) as raised:
        fit = mami.mopt(FORMULA, data, family)
    assert "'complete' has 0 rows for 5 coefficients" in str(raised[0].message)
    assert_optimal(fit, data, family)


@EACH_FAMILY
def test_a_single_group_gives_the_complete_case_fit(family):
    data = simulated(family)
    fit = mami.mopt("y ~ b + d", data, family)
    assert fit.weights.to_dict() == {"complete": 1}
    glm = sm.GLM.from_formula("y ~ b + d", data, family=FAMILIES[family]).fit()
    np.testing.assert_allclose(fit.coefficients, glm.params, atol=1e-7)


@EACH_FAMILY
def test_predictions_do_not_depend_on_origin_or_scale(family):
    data = simulated(family)
    moved = data.assign(b=data["b"] * 1e9, c=data["c"] + 1e6, d=data["d"] * 1e-9)
    before, after = (mami.mopt(FORMULA, frame, family).predict() for frame in (data, moved))
    np.testing.assert_allclose(after, before, atol=1e-6)


def test_rows_without_an_outcome_have_no_part_in_the_filling():
    data = simulated("gaussian")
    data.loc[:19, "y"] = np.nan
    untouched = data.copy()
    with pytest.warns(MamiWarning, match="20 of 150"):
        fit = mami.mopt(FORMULA, data)
    pd.testing.assert_series_equal(fit.predict(), mami.mopt(FORMULA, data[20:]).predict())
    pd.testing.assert_frame_equal(data, untouched)


@pytest.mark.parametrize(
    ("family", "make", "flaw"),
    [
        ("binomial", lambda d: (2 * d["y"] - 1 + d["a"] / 100).where(d.index < 60), "'e' shows separation in"),
        ("binomial", lambda d: d["a"].pow(2).where(d["y"] == 1), "'e' shows separation in"),
        ("poisson", lambda d: d["a"].pow(2).where(d["y"] == 0), "'e' shows separation in"),
        ("gaussian", lambda d: np.where(d.index < 60, 4.0, np.nan), "'e' cannot estimate 'e'"),
        ("gaussian", lambda d: d["a"].where(d.index < 2), "'e' has 2 rows for 2 coefficients"),
        ("gaussian", lambda d: np.nan, "'e' has 0 rows"),
    ],
)
def test_a_flawed_candidate_gets_no_weight(family, make, flaw):
    fit = mami.mopt(FORMULA + " + e", simulated(family).assign(e=make), family)
    assert flaw in fit.notes[0]
    assert fit.weights["e"] == fit.weights["complete"] == fit.coefficients["e"] == 0
    assert np.isfinite(fit.predict()).all()


def test_factors_are_filled_with_their_shares():
    data = load("birthwt_na", ["race"])
    data.loc[::5, "race"] = np.nan
    fit = mami.mopt("age ~ smoke + race", data)
    by_level = fit.predict(pd.DataFrame({"smoke": 1, "race": [1, 2, 3, None]})).to_numpy()
    shares = data.dropna(subset="age")["race"].value_counts(normalize=True, sort=False)
    assert by_level[3] == pytest.approx(by_level[:3] @ shares)
    with pytest.raises(MamiError, match="level '7'"):
        fit.predict(pd.DataFrame({"smoke": [1], "race": [7]}))


def test_a_wild_poisson_candidate_gets_almost_no_weight():
    data = simulated("poisson")
    fit = mami.mopt(FORMULA, data.assign(b=data["b"] + 5000), "poisson", fill="zero")
    assert fit.weights[["complete", "b+d"]].sum() < 1e-3 and fit.predict().max() < 50


def test_printing_and_plotting():
    fit = mami.mopt(FORMULA, simulated("binomial"), "binomial")
    assert "no standard errors" in " ".join(str(fit).split()) and "b+d" in fit._repr_html_()
    figure = fit.plot()
    np.testing.assert_allclose([bar.get_width() for bar in figure.axes[0].patches], fit.weights)
    plt.close(figure)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"family": "cox"}, "family='cox'"),
        (FORMULA, {"fill": "median"}, "fill="),
        (FORMULA, {"penalty": -1}, "penalty"),
        ("Surv(a, y) ~ b", {}, "Cox models"),
        ("y ~ a + (1 | b)", {}, "random intercepts"),
        ("cbind(y, a) ~ b", {}, "several outcomes"),
        ("y ~ log(b)", {}, "undefined in"),
        ("y ~ a + offset(b)", {}, "offset b is missing"),
        ("void ~ a", {}, "missing in every row"),
        ("y ~ a + unseen", {}, "'unseen' is missing in every row"),
        ("y ~ a + I(2 * a)", {}, "No candidate"),
    ],
)
def test_refusals(formula, options, message):
    data = simulated("gaussian").assign(void=np.nan, unseen=pd.Categorical([None] * 150, ["u", "v"]))
    with pytest.raises(MamiError, match=message):
        mami.mopt(formula, data, **options)

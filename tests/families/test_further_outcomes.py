"""Multinomial models, matched sets, random slopes and nested groups: R's numbers, identities, and bad input."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp

import mami
from tests.reference import SHIPPED, load

CASES = json.loads((SHIPPED / "outcomes.json").read_text())["cases"]
DATA = load("outcomes")
MATCHED = {"model": "binomial"}
NOMINAL = {"model": "multinomial"}


def analyse(formula, data=DATA, **options):
    return mami.mami(formula, data, **{"method": "full", "print_warnings": False} | options)


def every_term(formula, data=DATA, **options):
    """The full model as the one candidate, which gives its likelihood."""
    terms = analyse(formula, data, **options).tests().index
    return analyse(formula, data, method="MA.criterion", fixed=list(terms), **options)


def said(result):
    return " ".join(result.notes)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["formula"])
def test_the_fit_is_that_of_r(case):
    result = every_term(case["formula"], **case["options"])
    assert_allclose(result.coefficients_full["Estimate"], case["estimate"], rtol=1e-4, atol=1e-6)
    assert_allclose(result.coefficients_full["Std.Error"], case["error"], rtol=1e-4)
    assert_allclose(result.models().loc[0, ["logLik", "K"]].astype(float), [case["loglik"], case["K"]], atol=1e-6)
    if case["components"]:
        components = result.variance_components
        own = components[~components.index.str.startswith("intraclass")]
        assert_allclose(np.sort(own), np.sort(case["components"]), rtol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_conditional_likelihood_sums_over_every_choice_of_cases(seed):
    rng = np.random.default_rng(seed)
    sets = np.repeat(np.arange(15), rng.integers(2, 11, 15))
    x = rng.standard_t(2, len(sets))
    data = pd.DataFrame({"x": x, "set": sets, "y": rng.binomial(1, expit(x))})
    data.loc[0, "x"] = 5000 * (2 * data.loc[0, "y"] - 1)  # an outlier that agrees with the rest
    result = every_term("y ~ x + strata(set)", data, **MATCHED)
    slope = result.coefficients_full.loc["x", "Estimate"]
    loglik = score = information = 0.0
    for _, members in data.groupby("set"):
        totals = np.array([sum(chosen) for chosen in itertools.combinations(members["x"], members["y"].sum())])
        totals = totals - members["x"] @ members["y"]
        chances = np.exp(slope * totals - logsumexp(slope * totals))
        loglik -= logsumexp(slope * totals)
        score -= chances @ totals
        information += chances @ (totals - chances @ totals) ** 2
    assert result.models().loc[0, "logLik"] == pytest.approx(loglik)
    assert score / np.sqrt(information) == pytest.approx(0, abs=1e-5)
    assert result.coefficients_full.loc["x", "Std.Error"] == pytest.approx(information**-0.5, rel=1e-4)


def test_huge_sets_give_nearly_the_ordinary_fit():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=20_000), "centre": np.arange(20_000) % 2})
    data["y"] = rng.binomial(1, expit(data["x"] + data["centre"]))
    conditional = analyse("y ~ x + strata(centre)", data, **MATCHED).coefficients_full.loc["x"]
    assert_allclose(conditional, analyse("y ~ x + centre", data, **MATCHED).coefficients_full.loc["x"], rtol=3e-4)


def pairs():
    """45 pairs in which only the case is exposed, 15 in which only the control is, and 40 that agree."""
    exposures = [(1, 0)] * 45 + [(0, 1)] * 15 + [(1, 1)] * 20 + [(0, 0)] * 20
    return pd.DataFrame({"x": np.ravel(exposures), "case": [1, 0] * 100, "pair": np.repeat(np.arange(100), 2)})


def test_pairs_give_the_ratio_of_the_discordant_ones():
    result = analyse("case ~ x + strata(pair)", pairs(), report_exp=True, **MATCHED)
    assert result.coefficients_full.loc["x", "Estimate"] == pytest.approx(3)
    assert not result.notes


def test_a_weight_counts_its_set_that_many_times():
    kinds = pairs().iloc[[0, 1, 90, 91]].assign(w=[45, 45, 15, 15])
    weighted = analyse("case ~ x + strata(pair)", kinds, aweights="w", **MATCHED).coefficients_full
    assert_allclose(weighted, analyse("case ~ x + strata(pair)", pairs(), **MATCHED).coefficients_full)


def test_sets_without_a_case_or_a_control_change_nothing_but_the_notes():
    idle = pd.DataFrame({"x": [0, 1, 1, 0, 1], "case": [0, 0, 1, 1, 1], "pair": [200, 200, 201, 201, 202]})
    options = {"method": "MA.criterion", "criterion": "BIC", **MATCHED}
    result = analyse("case ~ x + strata(pair)", pd.concat([pairs(), idle]), **options)
    assert_allclose(result.coefficients_ma, analyse("case ~ x + strata(pair)", pairs(), **options).coefficients_ma)
    assert "1 set without a case and 2 sets without a control" in said(result)


@pytest.mark.parametrize(
    ("model", "advice"), [("binomial", "strata(pair), which is conditional"), ("gaussian", "(1 | pair)")]
)
def test_sets_as_a_factor_get_a_note(model, advice):
    assert advice in said(analyse("case ~ x + factor(pair)", pairs(), model=model))
    assert not analyse("case ~ x + factor(pair)", pairs().eval("pair = pair % 4"), model=model).notes


def test_two_levels_make_the_multinomial_model_logistic():
    nominal = analyse("case ~ a + c", method="MA.criterion", **NOMINAL)
    logistic = analyse("case ~ a + c", method="MA.criterion", model="binomial")
    assert_allclose(nominal.coefficients_ma.loc["1"].iloc[:, :2], logistic.coefficients_ma.iloc[:, :2], rtol=1e-5)


def test_the_reference_level_changes_no_probability_and_no_weight():
    first = analyse("kind ~ a + c", method="MA.criterion", **NOMINAL)
    other = analyse("relevel(kind, ref = 'c') ~ a + c", method="MA.criterion", **NOMINAL)
    assert list(other.coefficients_ma.index.unique(0)) == ["a", "b", "d"]
    assert_allclose(other.variable_importance, first.variable_importance, rtol=1e-5)
    assert_allclose(other.predict(interval=False)[list("abcd")], first.predict(interval=False), rtol=1e-4)


@pytest.mark.parametrize("absent", ["a", "d"])
def test_a_level_that_an_imputation_lacks_has_no_probability_there(absent):
    without = DATA.assign(kind=DATA["kind"].where(DATA["kind"] != absent, "b"))
    result = analyse("kind ~ a + c", [DATA, without, DATA], method="MA.criterion", **NOMINAL)
    alone = analyse("kind ~ a + c", method="MA.criterion", **NOMINAL)
    assert_allclose(result.coefficients_ma.loc["d", "Estimate"], alone.coefficients_ma.loc["d", "Estimate"])
    assert "Only some imputations" in said(result)
    assert "Aliased" not in said(result)
    assert_allclose(result.predict(interval=False)[absent], alone.predict(interval=False)[absent] * 2 / 3)
    assert_allclose(result.predict(interval=False).sum(axis=1), 1)


@pytest.mark.parametrize("model", ["multinomial", "ordinal"])
def test_a_rare_level_stays_rare_in_the_bootstrap(model):
    data = DATA.assign(k=DATA["k"].mask(DATA.index < 2, 4))
    effect = analyse("k ~ a", data, model=model, seed=1).effect("a", (0.5, 1), B=40)
    assert effect.loc["4", "Boot Upper CI"].iloc[0] < 0.05


@pytest.mark.parametrize(
    ("formula", "other", "options"),
    [
        ("y ~ t + a + (t | g)", "y ~ t + a", {"id": "g", "random_slopes": "t"}),
        ("y ~ a + t + (t | g)", "y ~ a + (1 + t | g)", {}),
        ("y ~ a + (1 | g/k)", "y ~ a", {"id": "g/k"}),
        ("y ~ a + (1 | g/k)", "y ~ a", {"id": ["g", "k"]}),
        ("y ~ a + (1 | g/k)", "y ~ a + (1 | room) + (1 | g)", {}),
    ],
)
def test_spellings_of_one_model(formula, other, options):
    data = DATA.eval("room = 10 * g + k")
    result = analyse(other, data, **options)
    assert_allclose(result.coefficients_full, analyse(formula).coefficients_full, rtol=1e-6)
    assert_allclose(analyse(result.setup["formula"], data).coefficients_full, result.coefficients_full)


def test_the_origin_and_units_of_time_change_no_weight():
    options = {"method": "MA.criterion"}
    near = analyse("y ~ t + a + c + (t | g)", **options)
    far = analyse("y ~ year + a + c + (year | g)", DATA.eval("year = 365.25 * year"), **options)
    assert_allclose(far.variable_importance, near.variable_importance, rtol=1e-5)
    assert_allclose(far.predict(), near.predict(), rtol=1e-5)


@pytest.mark.parametrize("method", ["MA.criterion", "MS.criterion", "MS.pooled"])
def test_a_term_with_a_random_slope_is_in_every_model(method):
    assert analyse("y_nested ~ a + o + (o | g)", method=method).coefficients_s.loc["o", "Std.Error"] > 0


def test_variances_at_their_bounds_get_a_note():
    """Every group has the same residuals."""
    t = np.tile(np.arange(4.0), 20)
    data = pd.DataFrame({"g": np.arange(80) // 4, "k": t % 2, "t": t, "y": t + np.tile([1, -1, -1, 1], 20)})
    for effects in ("(t | g)", "(1 | g/k)"):
        result = analyse(f"y ~ t + {effects}", data)
        assert_allclose(result.variance_components.filter(like="variance of"), 0, atol=0)
        assert result.variance_components["residual variance"] == pytest.approx(1)
        assert "singular" in said(result)
    fanning = analyse("y ~ t + (t | g)", data.eval("y = y + g * (1 + t)"))
    assert fanning.variance_components.filter(like="correlation").item() == 1
    assert "correlation of the random intercept" in said(fanning)


def test_one_intercept_has_an_intraclass_correlation():
    between, residual, correlation = analyse("y ~ t + (1 | g)").variance_components
    assert correlation == pytest.approx(between / (between + residual))
    assert analyse("y ~ t").variance_components is None


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ a + size + (size | g)", {}, "'size' is constant within each 'g'"),
        ("y ~ a + (t + a + c + o | g)", {}, "Up to 3 random slopes"),
        ("y ~ a + (t + year | g)", {}, "collinear"),
        ("y ~ a + (1 | g) + (1 | k)", {}, r"lies in more than one.*\(1 \| k/g\)"),
        ("y ~ a + (0 + t | g)", {}, "come with a random intercept"),
        ("y ~ a + (t || g)", {}, "may be correlated"),
        ("y ~ a + (t | g/k)", {}, "One grouping column can have slopes"),
        ("y ~ a + (1 | g/k/c)", {}, "two can be nested"),
        ("y ~ a + (1 | g/row)", {}, "Each 'row' has only one row"),
        ("y ~ a + (1 | g/size)", {}, "Each 'g' has only one 'size'"),
        ("y ~ a + (a | pair)", {}, "No 'pair' has more rows than its 2 random effects"),
        ("t ~ a + (year | g)", {}, "fit the outcome exactly"),
        ("y ~ a + (t | g)", {"robust": True}, "does not go with robust"),
        ("y ~ a", {"random_slopes": "a"}, "random_slopes needs id"),
        ("case ~ a + (t | g)", {"model": "binomial"}, "A random slope needs model='gaussian'"),
        ("case ~ a + (1 | g/k)", {"model": "poisson"}, "Nesting .* needs model='gaussian'"),
        ("case ~ a + strata(row)", MATCHED, "No term is left|No set of 'row' has both"),
        ("case ~ a + strata(case)", MATCHED, "No set of 'case' has both|outcome"),
        ("case ~ a + strata(g)", {"aweights": "w", **MATCHED}, "'w' varies within the sets of 'g'"),
        ("case ~ a + strata(g)", {"firth": True, **MATCHED}, "conditional logistic regression"),
        ("case ~ a + strata(g)", {"model": "quasibinomial"}, "need model='binomial'"),
        ("a ~ c", NOMINAL, "needs categories"),
        ("row ~ c", NOMINAL, "up to 30 levels"),
        ("kind ~ a + offset(o)", NOMINAL, "An offset does not go"),
        ("kind ~ a + (1 | g)", NOMINAL, "Add robust=True"),
        ("kind ~ a", {"model": "ordinal"}, "multinomial"),
        ("kind ~ a", {"model": "binomial"}, "multinomial"),
        ("k ~ a", {"model": "binomial"}, "multinomial"),
        ("kind ~ a", {}, "multinomial"),
    ],
)
def test_refusals(formula, options, message):
    rows = np.arange(len(DATA))
    data = DATA.assign(size=DATA.groupby("g")["g"].transform("size"), row=rows, pair=rows // 2)
    with pytest.raises(mami.MamiError, match=message):
        analyse(formula, data, **options)

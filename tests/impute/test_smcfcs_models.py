"""smcfcs against R's, and for every kind of model against the data as they were before values went missing."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mami
from tests.reference import SHIPPED, load

N = 3000


@pytest.mark.parametrize("name", ["lung", "birthwt"])
def test_estimates_are_distributed_as_in_r(name):
    case = json.loads((SHIPPED / "smcfcs.json").read_text())[name]
    data = load(case["data"].removesuffix(".csv"))
    imputed = mami.smcfcs(data, case["formula"], case["model"], m=300, method=case["method"], seed=1)
    fit = mami.mami(case["formula"], data=imputed, model=case["model"], method="full")
    pooled = fit.coefficients_full.loc[list(case["estimate"])]
    between = pd.Series(case["between_sd"])
    assert (abs(pooled["Estimate"] - pd.Series(case["estimate"])) < 0.35 * between).all()
    # Of the total variance, R's own within part leaves the part between imputations.
    found = np.sqrt(pooled["Std.Error"] ** 2 - pd.Series(case["within_sd"]) ** 2)
    noticeable = between > 0.3 * pd.Series(case["within_sd"])
    np.testing.assert_allclose(found[noticeable], between[noticeable], rtol=0.25)
    assert imputed.notes == ()


def simulated(group_size=5):
    """Outcomes of every family from the linear predictor 0.5 (x + z + xz), and some others."""
    rng = np.random.default_rng(1)
    site = np.arange(N) // group_size
    z = rng.normal(size=N)
    x = 0.4 * z + rng.normal(size=N)
    frame = pd.DataFrame({"x": x, "z": z, "site": site, "s": rng.integers(3, size=N), "w": rng.uniform(0.3, 3, N)})
    frame["f"] = pd.Categorical(np.digitize(z + rng.logistic(size=N), [-1, 1]))
    frame["o"] = frame["f"].cat.as_ordered()
    frame["flag"] = z + rng.logistic(size=N) > 0
    frame["p"] = np.exp(0.7 * x)
    frame["level"] = rng.normal(size=N)[site]
    link = 0.5 * (x + z + x * z)
    bounded = 0.5 * (x + z + x * np.tanh(z))
    effect = rng.normal(size=N)[site]
    noise = rng.normal(size=N)
    outcomes = {
        "y": link + noise,
        "precise": link + noise / np.sqrt(frame["w"]),
        "positive": np.exp(link + noise),
        "curve": x + 0.5 * x**2 + noise,
        "bent": 2 * np.log(frame["p"]) + z + noise,
        "slopes": x * (frame["f"].cat.codes - 1) + frame["flag"] * z + noise,
        "mixed": link + frame["level"] + effect + noise,
        "b": rng.binomial(1, expit(link)),
        "mixed_b": rng.binomial(1, expit(link + effect)),
        "hits": rng.binomial(6, expit(link)),
        "k": rng.poisson(np.exp(bounded)),
        "exposed": rng.poisson(frame["p"] * np.exp(0.5 * z)),
        "spread": rng.poisson(np.exp(bounded) * rng.gamma(2, 0.5, N)),
        "inflated": rng.poisson(rng.gamma(np.exp(bounded))),
        "clumped": rng.binomial(6, rng.beta(2 * expit(link), 2 * expit(-link))),
        "grade": pd.Categorical(np.digitize(link + rng.logistic(size=N), [-1, 0.5, 2]), ordered=True),
        "time": rng.exponential(np.exp(-link)),
        "layered": rng.exponential(np.exp(-link)) ** (1 + frame["s"]),
        "frail": rng.exponential(np.exp(-link) / rng.gamma(2, 0.5, N)[site]),
        "dead": rng.binomial(1, 0.8, N),
        "entry": rng.uniform(0, 2, N),
    }
    return frame.assign(**outcomes, t=np.tanh(z), exit=outcomes["entry"] + outcomes["time"])


def assert_recovers(frame, formula, incomplete, limit=2.5, m=5, **call):
    """With 40% missing, each estimate is as near the complete data's as its own standard error allows."""
    rng = np.random.default_rng(2)
    blanked = frame.copy()
    for name in incomplete:
        missing = rng.random(N) < expit(0.5 * frame["z"].to_numpy() - 0.4)
        if name == "level":
            missing = missing[frame["site"]]
        blanked[name] = frame[name].astype("boolean" if name == "flag" else frame[name].dtype).mask(missing)
    call |= {"method": "full", "print_warnings": False}
    complete = mami.mami(formula, data=frame, **call).coefficients_full
    fit = mami.mami(formula, data=blanked, imputer="smcfcs", m=m, seed=1, **call)
    pooled = fit.coefficients_full
    assert (abs(pooled["Estimate"] - complete["Estimate"]) < limit * pooled["Std.Error"]).all(), (pooled, complete)
    assert not [note for note in fit.notes if "chains" in note or "smcfcs" in note]


@pytest.fixture(scope="module")
def frame():
    return simulated()


@pytest.mark.parametrize(
    ("formula", "incomplete", "call"),
    [
        ("y ~ x * z", ["x", "y"], {}),
        ("y ~ x * z", ["x"], {"robust": True}),
        ("y ~ x * z", ["x"], {"sweights": "w"}),
        ("precise ~ x * z", ["x", "precise"], {"aweights": "w"}),
        ("log(positive) ~ x * z", ["x", "positive"], {}),
        ("curve ~ x + I(x^2) + z", ["x"], {}),
        ("curve ~ poly(x, 2) + z - 1", ["x"], {}),
        ("curve ~ ns(x, knots = c(-1, 0, 1), Boundary.knots = c(-3, 3)) + z", ["x"], {}),
        ("bent ~ log(p) + z", ["p"], {}),
        ("slopes ~ x * f + flag * z", ["x", "f", "flag"], {}),
        ("slopes ~ scale(x) * o + flag * z", ["o"], {}),
        ("mixed ~ x * z + level + (1 | site)", ["x", "level", "mixed"], {}),
        ("mixed ~ x * z + f + level + cluster(site)", ["x", "f"], {}),
        ("b ~ x * z", ["x", "b"], {"model": "binomial"}),
        ("b ~ x * z", ["x"], {"model": "binomial", "firth": True}),
        ("factor(b) ~ x * z", ["x", "b"], {"model": "quasibinomial"}),
        ("mixed_b ~ x * z + (1 | site)", ["x"], {"model": "binomial"}),
        ("cbind(hits, 6 - hits) ~ x * z", ["x"], {"model": "binomial"}),
        ("k ~ x * t + z", ["x", "k"], {"model": "poisson"}),
        ("exposed ~ z + offset(log(p))", ["p"], {"model": "poisson"}),
        ("spread ~ x * t + z", ["x", "spread"], {"model": "negbin"}),
        # Most of the information on t and z is missing, and five imputations give too rough a standard error.
        ("inflated ~ x * t + z", ["x", "inflated"], {"model": "quasipoisson", "m": 15}),
        ("inflated ~ x * t + z", ["x"], {"model": "poisson", "robust": True}),
        ("cbind(clumped, 6 - clumped) ~ x * z", ["x"], {"model": "quasibinomial"}),
        ("grade ~ x * z", ["x", "grade"], {"model": "ordinal"}),
        ("Surv(time, dead) ~ x * z", ["x"], {}),
        ("Surv(layered, dead) ~ x * z + strata(s)", ["x"], {}),
        ("Surv(entry, exit, dead) ~ x * z", ["x"], {}),
        ("Surv(frail, dead) ~ x * z + frailty(site)", ["x"], {}),
    ],
)
def test_every_model_is_recovered(frame, formula, incomplete, call):
    assert_recovers(frame, formula, incomplete, **call)


@pytest.mark.parametrize("size", [1000, 400, 150])
def test_a_few_large_groups_do_not_hold_the_chains_in_place(size):
    formula = "mixed ~ x * z + f + flag + w + factor(s) + (1 | site)"
    assert_recovers(simulated(size), formula, ["x", "flag"])

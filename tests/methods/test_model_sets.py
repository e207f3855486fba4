"""Sets of models, conditional averages and priors, against plain enumeration of the formulas."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import softmax

import mami
from mami.errors import MamiError, MamiWarning
from tests.oracle import outcome_of, simulated

pytestmark = pytest.mark.filterwarnings("ignore::mami.errors.MamiWarning")


def enumerated(frame, terms, g=None, log_prior=lambda held: 0.0, charge=2.0):
    """Every linear model's log weight, estimates and variances, and which columns it holds."""
    columns = {term: pd.get_dummies(frame[[term]], drop_first=True).to_numpy(float) for term in terms}
    owner = np.array(["", *(term for term in terms for _ in columns[term].T)])
    x = np.column_stack([np.ones(len(frame)), *columns.values()])
    y = frame["y"].to_numpy()
    n = len(y)
    total = ((y - y.mean()) ** 2).sum()
    rows = []
    for size in range(len(terms) + 1):
        for held in itertools.combinations(terms, size):
            kept = np.isin(owner, ["", *held])
            inverse = np.linalg.inv(x[:, kept].T @ x[:, kept])
            b = inverse @ x[:, kept].T @ y
            rss = ((y - x[:, kept] @ b) ** 2).sum()
            k = kept.sum() - 1
            log_weight = -n / 2 * math.log(rss) - charge * k / 2
            v = inverse * rss / (n - k - 1)
            if g is not None:
                s = g / (1 + g)
                log_weight = (n - 1 - k) / 2 * math.log1p(g) - (n - 1) / 2 * math.log1p(g * rss / total)
                b, v = shrunk(b, inverse * total * (1 - s * (1 - rss / total)) / (n - 3), s, 1)
            estimate, variance = np.zeros((2, len(owner)))
            estimate[kept], variance[kept] = b, np.diag(v)
            rows.append((log_weight + log_prior(held), estimate, variance, kept))
    return [np.array(column) for column in zip(*rows, strict=True)]


def shrunk(b, v, s, constants):
    slopes = slice(constants, None)
    a = v[:, slopes] @ np.linalg.inv(v[slopes, slopes])
    return b - (1 - s) * a @ b[slopes], v - (1 - s) * a @ v[slopes]


def averaged(log_weight, estimate, variance):
    weight = softmax(log_weight)
    mean = weight @ estimate
    return np.column_stack([mean, np.sqrt(weight @ (variance + (estimate - mean) ** 2))])


def conditional(log_weight, estimate, variance, kept):
    return np.array(
        [
            averaged(log_weight[held], estimate[held], variance[held])[column] if held.any() else [np.nan] * 2
            for column, held in enumerate(kept.T)
        ]
    )


def with_factor(seed, n=60, p=5, levels=4):
    frame = simulated("gaussian", n=n, p=p, seed=seed)
    frame["x2"] = np.exp(frame["x2"])
    return frame.assign(f=[f"l{row % levels:02}" for row in range(n)])


def terms_of(frame):
    return [name for name in frame if name != "y"]


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    g=st.sampled_from([0.3, 60, 1e4]),
    prior=st.sampled_from([None, "beta-binomial", 0.1, 0.9, {"x1": 0.02, "f": 0.99}]),
    chosen=st.sampled_from([{}, {"delta": 0.5}, {"delta": 7}, {"confidence_set": 0.5}, {"confidence_set": 0.99}]),
    use_g=st.booleans(),
)
def test_the_bounded_search_equals_enumeration(seed, g, prior, chosen, use_g):
    frame = with_factor(seed)
    terms = terms_of(frame)

    def log_prior(held):
        if prior == "beta-binomial":
            return -math.log(math.comb(len(terms), len(held)))
        chances = [prior.get(term, 0.5) if isinstance(prior, dict) else prior or 0.5 for term in held]
        return sum(math.log(chance / (1 - chance)) for chance in chances)

    models = enumerated(frame, terms, g if use_g else None, log_prior, charge=math.log(len(frame)))
    order = np.argsort(-models[0])
    count = len(order)
    if "delta" in chosen:
        count = int((2 * (models[0].max() - models[0]) < chosen["delta"]).sum())
    if "confidence_set" in chosen:
        count = int(np.searchsorted(np.cumsum(softmax(models[0])[order]), chosen["confidence_set"])) + 1
    models = [column[order[:count]] for column in models]

    criterion = {"criterion": "g-prior", "g": g} if use_g else {"criterion": "BIC"}
    fit = mami.mami(frame, outcome="y", model_prior=prior, tol=1e-9, **criterion, **chosen)
    assert fit.n_models == [count]
    assert_allclose(fit.coefficients_ma.iloc[:, :2], averaged(*models[:3]), rtol=1e-5, atol=1e-7)
    assert_allclose(fit.coefficients_conditional.iloc[:, :2], conditional(*models), rtol=1e-5, atol=1e-7)
    assert_allclose(fit.models(5)["weight"], softmax(models[0])[:5], rtol=1e-6)
    assert_allclose(fit.models(5)["delta"], 2 * (models[0][0] - models[0][:5]), atol=1e-6)


@pytest.mark.parametrize("prior", ["beta-binomial", 0.2])
def test_the_skipped_weight_is_a_bound_under_a_prior(prior):
    frame = with_factor(1, n=200, p=11)
    call = {"outcome": "y", "criterion": "g-prior", "model_prior": prior}
    exact, rough = mami.mami(frame, tol=0, **call), mami.mami(frame, tol=0.01, **call)
    skipped = rough.models(1)["weight"][0] / exact.models(1)["weight"][0] - 1
    assert 0 < skipped <= rough.skipped_weight <= 0.01


@pytest.mark.parametrize("call", [{"tol": 1e-8}, {"search": "sample", "iterations": 4000}, {"revised_var": False}])
def test_a_term_of_no_importance_has_its_conditional_average(call, tmp_path):
    frame = with_factor(2, n=300, p=3, levels=30)
    fit = mami.mami(frame, outcome="y", criterion="BIC", seed=1, **call)
    assert fit.variable_importance["factor(f)"] < 1e-20
    expected = conditional(*enumerated(frame, terms_of(frame), charge=math.log(300)))
    fit.save(tmp_path / "fit.mami")
    for result in (fit, mami.load(tmp_path / "fit.mami")):
        assert_allclose(result.coefficients_conditional.iloc[:, :2], expected, atol=0.01 if "search" in call else 1e-7)


def test_a_term_outside_the_set_has_no_conditional_average():
    fit = mami.mami(with_factor(2, levels=12), outcome="y", delta=2)
    with pytest.warns(MamiWarning, match="None of the averaged models estimates"):
        table = fit.coefficients_conditional
    assert table.filter(like="factor(f)", axis=0).isna().all(axis=None)
    assert not fit.notes


@pytest.mark.parametrize("odds", [1000, math.inf])
def test_occams_window_has_conditional_averages(odds):
    fit = mami.mami(with_factor(3, n=200), outcome="y", criterion="BIC+", OR=odds)
    slopes = [f"x{j}" for j in range(1, 6)]
    expected = fit.coefficients_ma["Estimate"][slopes] / fit.variable_importance[slopes]
    assert_allclose(fit.coefficients_conditional["Estimate"][slopes], expected, rtol=1e-6)


@pytest.mark.parametrize("chosen", [{}, {"delta": 4}, {"confidence_set": 0.8}])
def test_the_sampler_finds_the_same_posterior(chosen):
    call = {"outcome": "y", "criterion": "g-prior", "model_prior": "beta-binomial", **chosen}
    frame = with_factor(4)
    exact, sampled = mami.mami(frame, **call), mami.mami(frame, search="sample", iterations=10_000, seed=1, **call)
    assert_allclose(sampled.variable_importance.sort_index(), exact.variable_importance.sort_index(), atol=0.03)
    assert_allclose(sampled.coefficients_ma.iloc[:, :2], exact.coefficients_ma.iloc[:, :2], atol=0.02)


@pytest.mark.parametrize(
    ("family", "constants"),
    [("binomial", 1), ("poisson", 1), ("negbin", 1), ("gamma", 1), ("ordinal", 2), ("multinomial", None), ("cox", 0)],
)
def test_the_posterior_of_one_model_is_its_shrunk_fit(family, constants):
    frame = simulated(family if family in ("binomial", "cox") else "poisson", p=2, seed=5)
    if family in ("ordinal", "multinomial"):
        frame["y"] = frame["y"].clip(upper=2)
    frame["y"] += family == "gamma"
    call = outcome_of(family) | {"criterion": "g-prior", "g": 3, "fixed": ["x1", "x2"], "seed": 1}
    fit = mami.mami(frame, inference="+boot", B=2, **call)
    order = np.argsort(fit.coefficients_full.index.get_level_values(-1).str.startswith("x"), kind="stable")
    b, v = fit.coefficients_full["Estimate"].to_numpy()[order], fit.vcov("full").to_numpy()[np.ix_(order, order)]
    mean, covariance = shrunk(b, v, 0.75, 2 if constants is None else constants)
    assert_allclose(fit.coefficients_ma["Estimate"].iloc[order], mean, atol=1e-7)
    assert_allclose(fit.vcov().iloc[order, order], covariance, atol=1e-8)
    assert_allclose(fit.coefficients_s, fit.coefficients_full)
    selected, shrunken = (draws.iloc[:, order[-2:]] for draws in fit.boot_results)
    assert_allclose(shrunken, 0.75 * selected, atol=1e-3)


def test_selection_by_the_g_prior_takes_the_most_probable_model():
    call = {"outcome": "y", "criterion": "g-prior", "g": "benchmark", "model_prior": 0.7}
    frame = with_factor(6, n=40)
    selected, both = mami.mami(frame, method="MS.criterion", **call), mami.mami(frame, **call | {"g": 8**2})
    assert_allclose(selected.coefficients_s, both.coefficients_s)
    assert_allclose(selected.models()["g-prior"], both.models()["g-prior"])


def test_a_replicate_averages_its_own_set():
    frame = simulated("binomial", n=200, seed=7)
    call = outcome_of("binomial") | {"confidence_set": 0.8, "seed": 1}
    rows = np.random.default_rng(np.random.SeedSequence(1, spawn_key=(1, 0))).integers(200, size=200)
    replicate = mami.mami(frame, inference="+boot", B=2, **call).boot_results[1].loc[1]
    assert_allclose(replicate, mami.mami(frame.iloc[rows], **call).coefficients_ma["Estimate"], atol=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"delta": 2, "confidence_set": 0.9}, "Keep one"),
        ({"delta": 0}, "delta"),
        ({"confidence_set": 95}, "confidence_set"),
        ({"subset": "delta < 2"}, "Use delta=2"),
        ({"subset": "cumsum(weight) <= 0.95"}, "confidence_set=0.95"),
        ({"delta": 2, "method": "MS.criterion"}, "It belongs to method='MA.criterion'"),
        ({"delta": 2, "criterion": "BIC+"}, "It belongs to"),
        ({"g": 10}, "It needs criterion='g-prior'"),
        ({"model_prior": 0.3}, "It needs criterion='BIC' or 'g-prior'"),
        ({"criterion": "g-prior", "g": 0}, "g must"),
        ({"criterion": "g-prior", "g": "n"}, "'benchmark'"),
        ({"criterion": "BIC", "model_prior": 1.5}, "model_prior"),
        ({"criterion": "BIC", "model_prior": {"x1": 1}}, "fixed="),
        ({"criterion": "BIC", "model_prior": {"x9": 0.3}}, "no term 'x9'"),
        ({"criterion": "BIC", "model_prior": "uniform"}, "'beta-binomial'"),
        ({"criterion": "g-prior", "robust": True}, "with robust errors. These methods do"),
        ({"criterion": "g-prior", "id": "f"}, "with id. These methods do"),
        ({"direction": "forward"}, "It belongs to method='MS.pooled'"),
        ({"method": "MS.pooled", "direction": "both"}, "'backward', 'forward'"),
        ({"lambda_rule": "1se"}, "It belongs to method='LASSO'"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(MamiError, match=message):
        mami.mami(with_factor(1), outcome="y", **call)


@pytest.mark.parametrize(
    ("family", "call", "message"),
    [
        ("binomial", {"model": "quasibinomial"}, "does not exist for model='quasibinomial'"),
        ("cox", {"model": "finegray", "cause": 1}, r"These methods do: 'MA.criterion' \(AIC, BIC, AICc, BIC\+\)"),
        ("cox", {"aweights": np.linspace(0.5, 2, 150)}, "needs a plain likelihood"),
    ],
)
def test_the_g_prior_needs_a_plain_likelihood(family, call, message):
    with pytest.raises(MamiError, match=message):
        mami.mami(simulated(family), criterion="g-prior", **outcome_of(family) | call)


def test_forward_selection_lists_its_steps(tmp_path):
    frame = simulated("gaussian", n=200, p=4, seed=8)
    frame["y"] += frame["x1"] * frame["x2"]
    fit = mami.mami("y ~ x1 * x2 + x3 + x4", frame, method="MS.pooled", direction="forward", fixed="x4", p_crit=0.05)
    entered = list(fit.steps["term"])
    assert "x4" not in entered
    assert entered.index("x1:x2") > max(entered.index("x1"), entered.index("x2"))
    for step, term in enumerate(entered, start=1):
        tests = mami.mami(f"y ~ x4 + {' + '.join(entered[:step])}", frame, method="full").tests()
        assert fit.steps["p"][step] == pytest.approx(tests["p"][term])
    fit.save(tmp_path / "fit.mami")
    pd.testing.assert_frame_equal(mami.load(tmp_path / "fit.mami").steps, fit.steps)


def test_backward_selection_lists_its_steps():
    frame = simulated("gaussian", n=200, seed=8)
    steps = mami.mami(frame, outcome="y", method="MS.pooled", p_crit=0.01).steps
    p = mami.mami(frame, outcome="y", method="full").tests()["p"]
    assert (steps["term"][1], steps["p"][1]) == (p.idxmax(), pytest.approx(p.max()))
    assert mami.mami(frame, outcome="y", method="MS.pooled", p_crit=1).steps.empty
    assert mami.mami(frame, outcome="y").steps is None


@pytest.mark.parametrize("family", ["gaussian", "cox"])
def test_forward_selection_needs_no_full_model_and_may_select_nothing(family):
    frame = simulated(family, n=25, p=30, seed=9, slopes=(3.0,))
    call = outcome_of(family) | {"method": "MS.pooled", "direction": "forward"}
    assert list(mami.mami(frame, p_crit=0.003, **call).steps["term"]) == ["x1"]
    assert mami.mami(frame, p_crit=0, **call).steps.empty


def test_a_term_that_repeats_one_that_is_in_does_not_enter():
    frame = simulated("gaussian", n=200, seed=8).assign(twice=lambda data: 2 * data["x1"])
    fit = mami.mami("y ~ x1 + x2 + twice", frame, method="MS.pooled", direction="forward", fixed="twice")
    assert list(fit.steps["term"]) == ["x2"]


def test_the_g_prior_without_an_intercept_shrinks_towards_0():
    frame = simulated("gaussian", n=30, p=2, seed=1).assign(y=lambda data: data["y"] + 1)
    fit = mami.mami("y ~ x1 + x2 - 1", frame, criterion="g-prior", g=3, fixed=["x1", "x2"])
    x, y = frame[["x1", "x2"]].to_numpy(), frame["y"].to_numpy()
    b = np.linalg.lstsq(x, y, rcond=None)[0]
    explained = y @ x @ b / (y @ y)
    assert_allclose(fit.coefficients_ma["Estimate"], 0.75 * b)
    assert_allclose(fit.vcov(), 0.75 * (y @ y) * (1 - 0.75 * explained) / 28 * np.linalg.inv(x.T @ x))
    assert_allclose(fit.models()["g-prior"], 30 * math.log1p(3 * (1 - explained)) - 28 * math.log(4))


def test_a_multinomial_model_has_the_ordinary_aicc():
    frame = simulated("poisson", n=60, p=2, seed=5).assign(y=lambda data: data["y"].clip(upper=2))
    models = mami.mami(frame, model="multinomial", outcome="y", criterion="AICc").models()
    assert_allclose(models["AICc"], -2 * models["logLik"] + 2 * models["K"] * 60 / (59 - models["K"]))


def test_a_model_exactly_delta_behind_is_outside_the_set():
    frame = pd.DataFrame({"y": [1.0, 1, 2, 2, 7, 7, 9, 9], "a": [0, 0, 0, 0, 1, 1, 1, 1], "idle": [0, 1] * 4})
    assert mami.mami("y ~ a + idle", frame, delta=2).n_models == [1]
    assert mami.mami("y ~ a + idle", frame, delta=2.001).n_models == [2]

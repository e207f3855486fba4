"""The compiled search against fitting every candidate in statsmodels and lifelines."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mami
from tests.oracle import Average, fit_one, outcome_of, rubin, simulated
from tests.reference import load

FAMILIES = ["gaussian", "binomial", "poisson", "cox"]
TERMS = ["x1", "x2", "x3", "x4"]


def assert_agrees(fit, slow):
    assert_allclose(fit.coefficients_ma["Estimate"], slow.estimate, 1e-6, 1e-8)
    assert_allclose(fit.coefficients_ma["Std.Error"], slow.error, 1e-6, 1e-8)
    assert_allclose(fit.coefficients_s["Estimate"], slow.b.iloc[slow.best], 1e-6, 1e-8)
    assert_allclose(fit.coefficients_s["Std.Error"] ** 2, np.diag(slow.V[slow.best]), 1e-6, 1e-10)
    assert_allclose(fit.variable_importance[slow.importance.index], slow.importance, 1e-6, 1e-8)
    assert fit.n_models == [len(slow.candidates)]


@pytest.mark.parametrize("criterion", ["AIC", "BIC", "AICc"])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_and_criterion(family, criterion):
    frame = simulated(family, p=4)
    fit, slow = mami.mami(frame, criterion=criterion, **outcome_of(family)), Average(frame, family, TERMS, criterion)
    assert_agrees(fit, slow)
    order, models = np.argsort(slow.criterion), fit.models(top=100)
    assert list(models["terms"]) == [" + ".join(slow.candidates[row]) or "1" for row in order]
    expected = np.column_stack([slow.loglik, slow.K, slow.criterion, slow.w])[order]
    assert_allclose(models[["logLik", "K", criterion, "weight"]], expected, 1e-6, 1e-10)


@pytest.mark.parametrize("family", FAMILIES)
def test_weights_and_offsets(family):
    frame = simulated(family, p=5, seed=1).assign(w=np.arange(150) % 3 + 1)
    weighted = mami.mami(frame, aweights="w", var_remove="x5", **outcome_of(family))
    assert_agrees(weighted, Average(frame, family, TERMS, weights="w"))
    shifted = mami.mami(frame, offset="x5", var_remove="w", **outcome_of(family))
    assert_agrees(shifted, Average(frame, family, TERMS, offset="x5"))


def test_strata_of_which_one_has_no_event():
    frame = simulated("cox", p=4, seed=2).assign(s=np.arange(150) % 4)
    frame.loc[frame["s"] == 1, "event"] = 0
    fit = mami.mami("Surv(y, event) ~ . + strata(s)", data=frame)
    assert_agrees(fit, Average(frame, "cox", TERMS, strata="s"))


def test_heavy_ties():
    frame = simulated("cox", p=4, seed=3)
    frame["y"] = np.minimum(frame["y"] // 15, 2)
    assert_agrees(mami.mami(frame, **outcome_of("cox")), Average(frame, "cox", TERMS))


def test_weighted_clustered_cox_equals_r():
    # coxph(Surv(time, status) ~ age + ph.ecog + strata(sex) + cluster(inst), weights = ph.karno), survival 3.5-3
    formula = "Surv(time, status) ~ age + ph.ecog + strata(sex) + cluster(inst)"
    full = mami.mami(formula, data=load("lung_imp")[0], aweights="ph.karno").coefficients_full
    assert_allclose(full[["Estimate", "Std.Error"]], [[0.01284124, 0.007122235], [0.47462327, 0.106289490]], 1e-6)


def test_fractional_cox_weights_give_errors_that_ignore_their_scale():
    frame = simulated("cox", p=2).assign(w=np.linspace(0.5, 1.5, 150))
    one, other = (mami.mami(frame.assign(w=frame["w"] * c), aweights="w", **outcome_of("cox")) for c in (1, 1e-6))
    assert_allclose(one.coefficients_full, other.coefficients_full, 1e-6)


@pytest.mark.parametrize(
    ("options", "admit"),
    [
        ({"fixed": "x4"}, lambda s: "x4" in s),
        ({"m_lim": (1, 2)}, lambda s: 1 <= len(s) <= 2),
        ({"fixed": ["x3"], "m_lim": (None, 2)}, lambda s: "x3" in s and len(s) <= 2),
        ({"candidate_models": "very restricted"}, lambda s: len(s) <= 1),
        ({"subset": "dc(x4, x3, x1)"}, lambda s: ("x1" in s) <= ("x3" in s) <= ("x4" in s)),
        (
            {"subset": "xor(x1, {x2}) || !`x3` & x4"},
            lambda s: len(s & {"x1", "x2"}) == 1 or ("x3" not in s and "x4" in s),
        ),
        ({"subset": "not (x1 and x2) or x3"}, lambda s: not {"x1", "x2"} <= s or "x3" in s),
        ({"subset": lambda s: len(s) != 2}, lambda s: len(s) != 2),
    ],
)
def test_constraints(options, admit):
    frame = simulated("binomial", p=4, seed=4)
    fit = mami.mami(frame, tol=1e-9, **outcome_of("binomial"), **options)
    assert_agrees(fit, Average(frame, "binomial", TERMS, admit=admit))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_bounded_search_reports_what_it_skips(family):
    frame = simulated(family, n=400, p=8, seed=5, slopes=(1, -0.8, 0.6, 0.4))
    fit = mami.mami(frame, tol=1e-8, criterion="BIC", **outcome_of(family))
    assert 0 < fit.skipped_weight <= 1e-8
    assert_agrees(fit, Average(frame, family, list(frame)[:8], "BIC"))
    assert mami.mami(frame, tol=0, **outcome_of(family)).skipped_weight == 0


@pytest.fixture(scope="module")
def imputed():
    frame, rng = simulated("poisson", p=4, seed=6), np.random.default_rng(6)
    sets = [frame.assign(x1=frame["x1"] + 0.4 * rng.normal(size=150)) for _ in range(4)]
    return sets, [Average(one, "poisson", TERMS) for one in sets]


def test_rubins_rules_and_the_full_model(imputed):
    sets, slow = imputed
    fit = mami.mami(sets, CI=0.9, **outcome_of("poisson"))
    assert_allclose(fit.coefficients_ma, rubin([s.estimate for s in slow], [s.error for s in slow], 0.9), 1e-6)
    full = [fit_one(one, "poisson", TERMS) for one in sets]
    assert_allclose(fit.coefficients_full, rubin([f[0] for f in full], [np.diag(f[1]) ** 0.5 for f in full], 0.9), 1e-6)


def test_covariance(imputed):
    sets, slow = imputed
    within = [np.tensordot(s.w, s.V, 1) + np.cov(s.b.T, aweights=s.w, ddof=0) for s in slow]
    expected = np.mean(within, axis=0) + 1.25 * np.cov(np.transpose([s.estimate for s in slow]))
    for revised_var in (True, False):
        assert_allclose(mami.mami(sets, revised_var=revised_var, **outcome_of("poisson")).vcov(), expected, 1e-5, 1e-10)


@pytest.mark.parametrize("revised_var", [True, False])
def test_predictions_are_one_more_coefficient(imputed, revised_var):
    sets, slow = imputed
    new = sets[0].iloc[[5, 9]]
    x = np.column_stack([np.ones(2), new[TERMS]])
    means, errors = [], []
    for s in slow:
        each = s.b.to_numpy() @ x.T
        variance = np.einsum("ia,kab,ib->ki", x, s.V, x) + (each - s.w @ each) ** 2
        means.append(s.w @ each)
        errors.append(np.sqrt(s.w @ variance) if revised_var else s.w @ np.sqrt(variance))
    expected = rubin(means, errors)
    expected[:, [0, 2, 3]] = np.exp(expected[:, [0, 2, 3]])
    got = mami.mami(sets, revised_var=revised_var, **outcome_of("poisson")).predict(new, interval=True)
    assert list(got.index) == [5, 9]
    assert_allclose(got, expected, 1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_stepwise_follows_the_best_single_move(family):
    frame = simulated(family, p=4, seed=7, slopes=(0.5, 0.2))
    slow = Average(frame, family, TERMS, "BIC")
    value, current = dict(zip(map(frozenset, slow.candidates), slow.criterion, strict=True)), frozenset(TERMS)
    while value[best := min((current ^ {t} for t in TERMS), key=lambda s: value.get(s, np.inf))] < value[current]:
        current = best
        if not any(current ^ {t} in value for t in TERMS):
            break
    fit = mami.mami(frame, method="MS.criterion", criterion="BIC", **outcome_of(family))
    assert_allclose(fit.coefficients_s["Estimate"], slow.b.iloc[list(value).index(current)], 1e-6, 1e-9)
    assert fit.coefficients_ma is None
    held = mami.mami(frame, method="MS.criterion", criterion="BIC", fixed="x4", **outcome_of(family))
    assert held.coefficients_s.loc["x4", "Estimate"] != 0


@pytest.mark.parametrize(("family", "p", "options"), [
    ("gaussian", 20, {}),
    ("gaussian", 16, {"m_lim": (3, 8), "fixed": "x9", "subset": "dc(x7, x2) & !xor(x10, x11)", "criterion": "BIC"}),
    ("binomial", 15, {"add_interaction": [("x1", "x6")]}),
])  # fmt: skip
def test_sampling_agrees_with_the_exact_search(family, p, options):
    frame = simulated(family, n=200, p=p, seed=8, slopes=(0.5, -0.4, 0.3, 0.2, -0.1))
    exact = mami.mami(frame, **outcome_of(family), **options)
    sampled = mami.mami(frame, search="sample", seed=1, **outcome_of(family), **options)
    assert (sampled.variable_importance - exact.variable_importance).abs().max() < 0.02
    assert (
        abs(sampled.coefficients_ma - exact.coefficients_ma)["Estimate"] < 0.05 * exact.coefficients_full["Std.Error"]
    ).all()
    assert_allclose(sampled.models(1)["weight"], exact.models(1)["weight"], 0.1)
    assert sampled.n_models == exact.n_models
    assert sampled.chain_disagreement < 0.06
    assert exact.chain_disagreement is None


def test_short_chains_are_flagged_and_repeatable():
    frame = simulated("gaussian", n=200, p=60)
    first, second = (mami.mami(frame, outcome="y", search="sample", iterations=500, seed=3) for _ in range(2))
    assert first.coefficients_ma.equals(second.coefficients_ma)
    assert first.n_models == [2**60]
    assert any("chains disagree" in note for note in first.notes)

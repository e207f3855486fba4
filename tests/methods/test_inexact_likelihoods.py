"""Criteria for quasi families, robust errors and Firth's penalty, against fitting each candidate on its own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import mami
from tests.oracle import Average, assert_same_numbers, fit_one, outcome_of, simulated

TERMS = ["x1", "x2", "x3"]


def overdispersed():
    frame = simulated("poisson", p=3)
    return frame.assign(y=frame["y"] * np.random.default_rng(0).integers(1, 5, size=150))


def one_by_one(frame, slow, family, weights, **options):
    """The estimates and errors of an average whose candidates are each fitted as a full model."""
    estimates = np.zeros_like(slow.b)
    variances = np.zeros_like(slow.b)
    for row, terms in enumerate(slow.candidates):
        # A constraint leaves just this candidate, so that the model without terms can be had too.
        subset = " & ".join(term if term in terms else f"!{term}" for term in TERMS)
        table = mami.mami(frame, subset=subset, **outcome_of(family), **options).coefficients_s
        estimates[row] = table["Estimate"]
        variances[row] = table["Std.Error"] ** 2
    mean = weights @ estimates
    return np.column_stack([mean, np.sqrt(weights @ (variances + (estimates - mean) ** 2))])


@pytest.mark.parametrize("method", ["MA.criterion", "MS.criterion"])
@pytest.mark.parametrize("criterion", ["AIC", "AICc"])
def test_a_quasi_family_is_the_plain_one_under_qaic(method, criterion):
    call = {"outcome": "y", "method": method}
    quasi = mami.mami(overdispersed(), model="quasipoisson", criterion=criterion, **call)
    assert_same_numbers(quasi, mami.mami(overdispersed(), model="poisson", criterion="Q" + criterion, **call))
    assert quasi.setup.criterion == "Q" + criterion


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": "BIC"},
        {"criterion": "BIC+"},
        {"method": "MS.criterion", "criterion": "CV"},
        {"method": "MS.pooled"},
        {"method": "full"},
    ],
    ids=str,
)
def test_a_quasi_family_never_loses_its_dispersion(options):
    sm = pytest.importorskip("statsmodels.api")
    frame = overdispersed()
    expected = sm.GLM(frame["y"], sm.add_constant(frame[TERMS]), sm.families.Poisson()).fit(scale="X2", tol=1e-12)
    fixed = {} if options == {"method": "full"} else {"fixed": TERMS}
    fit = mami.mami(frame, outcome="y", model="quasipoisson", **options, **fixed)
    for _, table in fit.tidy().groupby("estimator"):
        assert_allclose(table["std_error"], expected.bse, 1e-6)
    assert not any("dispers" in note for note in fit.notes)


@pytest.mark.parametrize("criterion", ["AIC", "BIC"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "cox"])
def test_the_design_effect_divides_the_likelihood_and_no_variance(family, criterion):
    frame = simulated(family, n=100, p=3, slopes=(0.5, -0.3)).loc[np.repeat(np.arange(100), 3)]
    frame = frame.assign(person=frame.index).reset_index(drop=True)
    options = {"robust": True, "id": "person"}
    fit = mami.mami(frame, criterion=criterion, **outcome_of(family), **options)

    model_based = fit_one(frame, family, TERMS)[1].loc[TERMS, TERMS]
    if family == "gaussian":
        model_based *= (300 - 4) / 300
    sandwich = mami.mami(frame, method="full", **outcome_of(family), **options).vcov().loc[TERMS, TERMS]
    design_effect = np.trace(np.linalg.solve(model_based, sandwich)) / 3
    assert design_effect == pytest.approx(3, abs=0.7)  # each row is there three times
    assert_allclose(fit._fitted.estimates[0].design_effect, design_effect, 1e-6)

    slow = Average(frame, family, TERMS, criterion)
    penalty = slow.criterion + 2 * slow.loglik
    weights = softmax(slow.loglik / design_effect - penalty / 2)
    assert_allclose(fit.models()["weight"], np.sort(weights)[::-1], 1e-5)
    assert_allclose(fit.models()["logLik"], slow.loglik[np.argsort(-weights)], 1e-7)
    assert_allclose(fit.coefficients_ma.iloc[:, :2], one_by_one(frame, slow, family, weights, **options), 1e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_firths_fits_are_weighted_by_the_plain_likelihood(family):
    frame = simulated(family, n=60, p=3)
    slow = Average(frame, family, TERMS)
    fit = mami.mami(frame, firth=True, **outcome_of(family))
    assert_allclose(fit.variable_importance[TERMS], slow.importance, 1e-6)
    assert_allclose(fit.coefficients_ma.iloc[:, :2], one_by_one(frame, slow, family, slow.w, firth=True), 1e-5)
    assert not np.allclose(fit.coefficients_ma["Estimate"], slow.estimate, 1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"criterion": "BIC+"},
        {"search": "sample", "iterations": 500},
        {"method": "MS.criterion"},
        {"method": "MS.criterion", "criterion": "CV"},
        {"method": "MS.pooled"},
    ],
    ids=str,
)
def test_separation_points_to_firth_which_ends_it(options):
    frame = simulated("binomial", p=2).assign(rare=(np.arange(150) < 25).astype(int))
    frame.loc[:24, "y"] = 0
    call = outcome_of("binomial") | options | {"seed": 1}
    assert any("firth=True" in note for note in mami.mami(frame, **call).notes)
    fit = mami.mami(frame, firth=True, **call)
    assert not any("Separation" in note for note in fit.notes)
    assert -6 < fit.summary().loc["rare", "Estimate"] < -2


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {"robust": True}),
        ("binomial", {"robust": True, "model": "poisson"}),
        ("binomial", {"firth": True}),
        ("poisson", {"model": "quasipoisson"}),
    ],
    ids=str,
)
def test_the_bound_holds(family, options):
    frame = simulated(family, n=400, p=8, seed=5, slopes=(1, -0.8, 0.6, 0.4))
    call = outcome_of(family) | options | {"criterion": "BIC"}
    bounded = mami.mami(frame, tol=1e-8, **call)
    assert 0 < bounded.skipped_weight <= 1e-8
    assert_same_numbers(bounded, mami.mami(frame, tol=0, **call), 1e-5, 1e-7)
    window = mami.mami(frame, **call | {"criterion": "BIC+"}).models(top=256)
    everything = mami.mami(frame, OR=np.inf, **call | {"criterion": "BIC+"}).models(top=256)
    assert list(window["terms"]) == list(everything["terms"][everything["delta"] < 2 * np.log(20)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robust": True, "criterion": "QAIC"}, "'QAIC' does not exist for model='poisson' with robust errors"),
        ({"robust": True, "method": "LASSO"}, "'LASSO' does not exist for model='poisson' with robust errors"),
        ({"firth": True, "method": "LAE"}, "'LAE' does not exist for model='poisson' with firth=True"),
        ({"robust": True, "criterion": "BIC+", "dispersion": True}, "does not go with robust errors"),
    ],
)
def test_what_does_not_go_together(options, message):
    with pytest.raises(mami.MamiError, match=message):
        mami.mami(overdispersed(), **outcome_of("poisson"), **options)


@pytest.mark.parametrize("criterion", ["AIC", "BIC+"])
def test_a_quasi_family_never_shrinks_the_errors(criterion):
    frame = simulated("binomial", p=3).assign(y=lambda d: d["y"] + 3)
    call = {"outcome": "y", "criterion": criterion, "fixed": TERMS}
    assert_same_numbers(mami.mami(frame, model="quasipoisson", **call), mami.mami(frame, model="poisson", **call))

"""`model=` a function."""

import itertools
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, softmax

import mami
from mami.errors import MamiError
from tests.oracle import assert_same_numbers, simulated

sm = pytest.importorskip("statsmodels.api")
pytestmark = pytest.mark.filterwarnings("ignore::mami.errors.MamiWarning")
BINARY = simulated("binomial", n=200, p=3, seed=1)


def logit(y, x):
    return sm.Logit(y, x).fit(disp=0)


def beta(y, x):
    from statsmodels.othermod.betareg import BetaModel

    return BetaModel(y, x).fit(disp=0)


def weibull(y, x):
    return pytest.importorskip("lifelines").WeibullAFTFitter().fit(pd.concat([y, x], axis=1), "y", "event")


@pytest.mark.parametrize(
    "call",
    [
        {"inference": "+boot", "B": 2},
        {"criterion": "AICc", "delta": 3, "revised_var": False},
        {"criterion": "BIC", "model_prior": "beta-binomial", "confidence_set": 0.9},
        {"method": "MS.criterion"},
        {"method": "MS.pooled", "direction": "forward"},
    ],
)
def test_a_logit_gives_the_numbers_of_the_binomial_family(call):
    frame = BINARY.assign(x2=BINARY["x2"].mask(BINARY.index % 7 == 0), constant=2.0)
    call = call | {"imputer": "mice", "m": 2, "seed": 1}
    theirs, ours = (mami.mami("y ~ x1 + x2 + constant", frame, model=model, **call) for model in (logit, "binomial"))
    assert_same_numbers(theirs, ours, atol=1e-6)
    assert (theirs.n_models, theirs.notes) == (ours.n_models, ours.notes)
    assert_allclose(theirs.tests()["p"], ours.tests()["p"], atol=1e-6)
    if ours.boot_results:
        assert_allclose(theirs.boot_results, ours.boot_results, atol=1e-3)
    if ours.coefficients_ma is not None:
        assert_allclose(theirs.coefficients_conditional, ours.coefficients_conditional, atol=1e-6)


@pytest.mark.parametrize("kind", ["probit", "beta", "zero-inflated", "inflated by every column", "Weibull"])
def test_other_models_equal_their_average_by_hand(kind):
    rng = np.random.default_rng(2)
    frame = simulated("cox" if kind == "Weibull" else "poisson", n=250, p=2, seed=2, slopes=(0.8, 0.15))
    mean = expit(frame["x1"] / 2)
    counts = rng.poisson(5 * mean) * (rng.random(250) > 0.3)
    frame["y"], function = {
        "probit": (rng.binomial(1, mean), lambda y, x: sm.Probit(y, x).fit(disp=0)),
        "beta": (rng.beta(5 * mean, 5 * (1 - mean)), beta),
        "zero-inflated": (counts, lambda y, x: sm.ZeroInflatedPoisson(y, x).fit(disp=0)),
        "inflated by every column": (counts, lambda y, x: sm.ZeroInflatedPoisson(y, x, x).fit(disp=0, maxiter=200)),
        "Weibull": (frame["y"], weibull),
    }[kind]
    fit = mami.mami(
        f"{'Surv(y, event)' if kind == 'Weibull' else 'y'} ~ x1 + x2", frame, model=function, criterion="BIC"
    )

    criteria, estimates, variances = [], [], []
    for held in itertools.product([False, True], repeat=2):
        x = frame[["x1", "x2"]].loc[:, list(held)]
        if kind == "Weibull":
            one = function(frame[["y", "event"]], x)
            loglik, count = one.log_likelihood_, len(one.params_)
            b, error = one.params_["lambda_"], one.standard_errors_["lambda_"]
        else:
            one = function(frame["y"], sm.add_constant(x))
            loglik, count, b, error = one.llf, len(one.params), one.params, one.bse
        criteria.append(-2 * loglik + count * np.log(250))
        estimates.append(b.reindex(["x1", "x2"], fill_value=0))
        variances.append(error.reindex(["x1", "x2"], fill_value=0) ** 2)
    weights = softmax(-np.array(criteria) / 2)
    average = weights @ estimates
    spread = np.sqrt(weights @ (variances + (estimates - average) ** 2))
    assert_allclose(fit.coefficients_ma.loc[["x1", "x2"]].iloc[:, :2].T, [average, spread], rtol=1e-6, atol=1e-9)
    assert_allclose(fit.models()["BIC"], sorted(criteria))
    assert not fit.notes


def test_fits_that_fail_or_do_not_converge_are_left_out_and_counted():
    def fragile(y, x):
        if "x3" in x and "x1" not in x:
            raise ValueError("a {cause}")
        return sm.Logit(y, x).fit(disp=0, maxiter=1 if "x3" in x else 35)

    fit = mami.mami("y ~ x1 + x2 + x3", BINARY, model=fragile)
    assert fit.n_models == [4]
    assert fit.coefficients_full is None
    assert len(fit.notes) == 1
    assert "did not converge in them: 4" in fit.notes[0]
    assert_allclose(
        fit.coefficients_ma[:3], mami.mami("y ~ x1 + x2", BINARY, model="binomial").coefficients_ma, atol=1e-7
    )
    for method in ("full", "MS.criterion", "MS.pooled"):
        with pytest.raises(MamiError, match="no convergence"):
            mami.mami("y ~ x1 + x2 + x3", BINARY, model=fragile, method=method)


def test_a_function_cannot_change_the_data_of_later_fits():
    def careless(y, x):
        fit = logit(y.copy(), x.copy())
        y[:] = 0
        x[:] = 0
        return fit

    assert_same_numbers(*(mami.mami("y ~ .", BINARY, model=model) for model in (careless, logit)))


def test_a_saved_result_opens_without_the_function(tmp_path):
    fit = mami.mami("y ~ .", BINARY, model=lambda y, x: logit(y, x), criterion="BIC")
    fit.save(tmp_path / "fit.mami")
    loaded = mami.load(tmp_path / "fit.mami")
    assert str(loaded) == str(fit)
    assert str(loaded.table()) == str(fit.table())
    assert_allclose(loaded.coefficients_conditional, fit.coefficients_conditional)
    assert_allclose(loaded.tests(), mami.mami("y ~ .", BINARY, model="binomial").tests(), rtol=1e-5)
    with pytest.raises(MamiError, match="only the coefficients are known"):
        fit.predict()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"model": lambda y, x: 1 / 0}, "raised ZeroDivisionError: division by zero in the full model"),
        ({"model": lambda y, x: None}, "returned None, which has no log-likelihood"),
        ({"model": sm.Logit}, "returned a Logit"),
        ({"model": lambda y, x: SimpleNamespace(llf=np.nan, params=x.mean())}, "whose llf is NaN"),
        ({"model": lambda y, x: logit(y, x.to_numpy())}, "returned the parameters 'const', 'x1'"),
        ({"model": lambda y, x: sm.MNLogit(y, x).fit(disp=0)}, "params are a DataFrame"),
        ({"data": simulated("binomial", p=20)}, "1,048,576 candidate models, and model= must fit each, which may take"),
        ({"model": lambda y, x: SimpleNamespace(llf=1.0, reml=True)}, "reml=False"),
        ({"method": "LASSO"}, "These methods do: 'MA.criterion' \\(AIC, BIC, AICc\\)"),
        ({"criterion": "g-prior"}, "does not exist for model='function'"),
        ({"offset": "x3"}, "does not go with an offset"),
        ({"aweights": np.ones(200)}, "does not go with aweights"),
        ({"search": "sample"}, "every candidate is fitted"),
        ({"data": BINARY.mask(np.eye(200, 4, dtype=bool) & (BINARY.columns != "y")), "imputer": "smcfcs"}, "row's"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(MamiError, match=message):
        mami.mami(**{"formula": "y ~ .", "data": BINARY, "model": logit} | call)


def test_a_survival_function_has_the_bootstrap_of_the_cox_family():
    def cox(y, x):
        return sm.PHReg(y["y"], x, y["event"], ties="efron").fit()

    call = {"fixed": "x1", "inference": "+boot", "B": 3, "seed": 1}
    frame = simulated("cox", n=80, p=2, seed=3)
    theirs, ours = (mami.mami("Surv(y, event) ~ x1 + x2", frame, model=model, **call) for model in (cox, "cox"))
    assert_allclose(theirs.boot_results, ours.boot_results, atol=1e-3)

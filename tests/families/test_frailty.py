"""The shared gamma frailty, against stored fits of R's survival."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import digamma, gammaln, polygamma

from mami import MamiError
from mami.methods.model import Model
from mami.numerics.likelihood import Variant
from mami.numerics.newton import SEPARATED, fit_columns
from mami.numerics.stirling import gamma_terms
from tests import grouped_cases as cases
from tests.grouped_cases import DATA, STORED, analyse, lopsided, model_of, numbers_of

FITS = STORED["frailty"]


@pytest.mark.parametrize("name", FITS)
def test_fit_matches_survival(name):
    # survival reports the coefficients of the variance that it tried before its last.
    cases.assert_matches(numbers_of(model_of(FITS[name])), FITS[name], 1e-4)


@pytest.mark.parametrize(("criterion", "charge"), [("AIC", 2), ("BIC", np.log(DATA.event.sum()))])
def test_averaging_and_stepwise(criterion, charge):
    cases.assert_averages_as_r(STORED["candidates"]["cox"], criterion, charge)


def test_the_criterion_counts_the_variance_and_the_events():
    listed = analyse(FITS["plain"], criterion="BIC", fixed=["a", "b", "c"]).models()
    assert listed["BIC"].iloc[0] == pytest.approx(4 * np.log(DATA.event.sum()) - 2 * FITS["plain"]["loglik"], abs=1e-6)


def test_r_compat_leaves_the_errors_alone():
    result = analyse(FITS["plain"], fixed=["a", "b", "c"], r_compat=True)
    np.testing.assert_allclose(result.coefficients_s["Std.Error"], FITS["plain"]["se"], rtol=1e-4)


@pytest.mark.parametrize("change", [{"id": "even_time"}, {"id": "even_time", "weights": "v"}, {"strata": "g"}])
def test_zero_variance_is_the_plain_model(change):
    case = FITS["plain"] | {"terms": ["a", "c"]} | change
    data = DATA.assign(v=1 + DATA.v / 100, copy=DATA[case["id"]])
    found = numbers_of(model_of(case | {"id": "copy"}, data))
    plain = analyse(case, data, id=None, frailty=False, fixed=["a", "c"]).coefficients_s
    assert found.variance == 0.0
    np.testing.assert_allclose(found.coef, plain["Estimate"], atol=1e-9)
    np.testing.assert_allclose(found.se, plain["Std.Error"], rtol=1e-6)


def test_whole_weights_are_repeated_rows():
    """Under Breslow's rule, as Efron's would take the copies for ties."""
    designs = model_of(FITS["whole weights"]).design, model_of(FITS["ties"], DATA.loc[DATA.index.repeat(DATA.w)]).design
    weighted, repeated = (numbers_of(Model(design, Variant(breslow=True))) for design in designs)
    cases.assert_matches(repeated, vars(weighted), 1e-7)


def test_a_stratum_without_events_changes_nothing():
    extra = DATA.head(20).assign(s=2, event=0, g=np.arange(20) + 25)
    case = FITS["strata offset"]
    cases.assert_matches(numbers_of(model_of(case, pd.concat([extra, DATA]))), case, 1e-4)


def test_units_and_row_order_do_not_matter():
    cases.assert_ignores_units_and_order(FITS["fractional weights"])


@pytest.mark.parametrize("name", ["plain", "wide", "single rows"])
def test_earlier_fits_do_not_matter(name):
    cases.assert_forgets_earlier_fits(FITS[name])


def test_lopsided_groups_give_one_answer_from_any_start():
    for seed in range(25):
        model = model_of(FITS["plain"] | {"terms": ["a", "b"]}, lopsided(seed))
        for wanted in np.eye(2, dtype=bool):
            afresh = Model(model.design)
            loglik = fit_columns(afresh.problem, afresh.fits, 1, wanted, -1, True)
            assert numbers_of(model, wanted).loglik == pytest.approx(loglik, abs=1e-8)
            assert loglik <= numbers_of(model).loglik + 1e-8


def test_bootstrap():
    cases.assert_bootstrap_tracks_errors(FITS["plain"])


def test_a_monotone_likelihood_is_flagged_and_spares_the_other_estimates():
    apart = (DATA.event == 0) & (DATA.s == 1)
    model = model_of(FITS["plain"] | {"terms": ["a", "b", "c", "apart"]}, DATA.assign(apart=apart * 1.0))
    rest = numbers_of(model_of(FITS["plain"], DATA[~apart]))
    assert model.full.status == SEPARATED
    assert model.full.diverging.tolist() == [False, False, False, True]
    np.testing.assert_allclose(model.original_coef(model.full.coef)[:3], rest.coef, atol=1e-4)
    np.testing.assert_allclose(np.sqrt(np.diag(model.original_covariance(model.full.covariance)))[:3], rest.se, 1e-4)


def test_thousands_of_groups_recover_the_truth():
    rng = np.random.default_rng(5)
    g, a = np.repeat(np.arange(3000), 4), rng.normal(size=12000)
    time = rng.exponential(np.exp(-0.5 * a) / rng.gamma(2, 1 / 2, 3000)[g])
    data = pd.DataFrame({"g": g, "a": a, "time": np.minimum(time, 3), "event": (time < 3) * 1})
    found = numbers_of(model_of(FITS["plain"] | {"terms": ["a"]}, data))
    assert found.coef[0] == pytest.approx(0.5, abs=3 * found.se[0])
    assert found.variance == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("variance", [0.01, 0.11, 1.0, 300.0])
@pytest.mark.parametrize("events", [0.0, 0.3, 4.0, 70.0])
def test_gamma_terms_against_scipy(variance, events):
    shape = 1 / variance
    x, share = shape + events, events / (1 + variance * events)
    first, second = digamma(x) - np.log(x) + 0.5 / x, polygamma(1, x) - 1 / x - 0.5 / x**2
    expected = (
        gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi * (1 + variance * events)) / 2,
        -first * shape**2 - share / 2,
        second * shape**4 + 2 * first * shape**3 + share**2 / 2,
    )
    np.testing.assert_allclose(gamma_terms.py_func(variance, events), expected, rtol=1e-8, atol=1e-8)


def test_one_group_is_refused():
    with pytest.raises(MamiError, match=r"same 'g'.*at least two"):
        analyse(FITS["plain"], DATA.assign(g=1))

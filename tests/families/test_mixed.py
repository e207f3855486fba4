"""Random intercepts, against lme4's stored fits and likelihoods written out in NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, gammaln

from mami import MamiError
from mami.methods.model import Model
from mami.numerics.newton import SEPARATED
from tests import grouped_cases as cases
from tests.grouped_cases import DATA, STORED, analyse, lopsided, model_of, numbers_of

FITS, CANDIDATES = STORED["mixed"], STORED["candidates"]
each_family = pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])


@pytest.mark.parametrize("name", FITS)
def test_fit_matches_lme4(name):
    case = FITS[name]
    # glmer's errors come from finite differences.
    cases.assert_matches(numbers_of(model_of(case)), case, 1e-6 if case["model"] == "gaussian" else 1e-4)


@pytest.mark.parametrize("name", FITS)
def test_conditional_fit(name):
    case = FITS[name]
    model = model_of(case)
    design, fit = model.design, model.full
    effects, trace = model.likelihood.conditional_fit(np.arange(4), fit.coef)
    link = model.original_coef(fit.coef) @ design.x + design.offset + effects
    mean = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}[case["model"]](link)
    assert np.average((design.y - mean) ** 2, weights=design.weights) == pytest.approx(case["squared_error"], rel=1e-5)
    if case["model"] == "gaussian":
        assert trace == pytest.approx(case["trace"], rel=1e-7)
        return
    # lme4's hatvalues() is for linear models only: at a variance of 0, its sum is not the number of coefficients.
    weights = design.weights * (mean if case["model"] == "poisson" else mean * (1 - mean))
    both = np.column_stack([design.x.T, np.sqrt(case["variance"]) * np.eye(design.groups.max() + 1)[design.groups]])
    products = both.T * weights @ both
    penalty = np.diag(np.arange(len(products)) >= 4)
    assert trace == pytest.approx(np.trace(np.linalg.solve(products + penalty, products)), rel=1e-5)


@each_family
def test_zero_variance_is_the_plain_model(family):
    model = model_of(FITS[f"{family} zero"])
    found, plain = numbers_of(model), numbers_of(Model(replace(model.design, groups=None)))
    assert found.variance == 0.0
    np.testing.assert_allclose(found.coef, plain.coef, atol=1e-10)
    np.testing.assert_allclose(found.se, plain.se * np.sqrt(1 - 4 / len(DATA) * (family == "gaussian")), rtol=1e-7)
    assert found.loglik == pytest.approx(plain.loglik, abs=1e-10)


@each_family
@pytest.mark.parametrize(("criterion", "charge"), [("AIC", 2), ("BIC", np.log(len(DATA)))])
def test_averaging_and_stepwise(family, criterion, charge):
    cases.assert_averages_as_r(CANDIDATES[family], criterion, charge)


@each_family
def test_the_criterion_counts_the_variances(family):
    parameters = 6 if family == "gaussian" else 5
    listed = analyse(FITS[family], fixed=["a", "b", "c"]).models()
    assert listed["AIC"].iloc[0] == pytest.approx(2 * parameters - 2 * FITS[family]["loglik"], abs=1e-5)


@each_family
def test_cv_matches_lme4_on_each_fold(family):
    listed = analyse(FITS[family], method="MS.criterion", criterion="CV").models()
    np.testing.assert_allclose(listed["CV"], sorted(one["cv"] for one in CANDIDATES[family]), rtol=1e-4)


def test_gcv_matches_lme4():
    listed = analyse(FITS["gaussian"], method="MS.criterion", criterion="GCV").models()
    expected = [one["squared_error"] / (1 - one["trace"] / len(DATA)) ** 2 for one in CANDIDATES["gaussian"]]
    np.testing.assert_allclose(listed["GCV"], sorted(expected), rtol=1e-6)


@each_family
def test_bootstrap(family):
    cases.assert_bootstrap_tracks_errors(FITS[family])


@each_family
def test_units_and_row_order_do_not_matter(family):
    cases.assert_ignores_units_and_order(FITS[f"{family} weights offset"])


@each_family
@pytest.mark.parametrize("kind", ["", " zero", " wide"])
def test_earlier_fits_do_not_matter(family, kind):
    cases.assert_forgets_earlier_fits(FITS[family + kind])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_whole_weights_are_repeated_rows(family):
    weighted = numbers_of(model_of(FITS[family] | {"weights": "w"}))
    cases.assert_matches(numbers_of(model_of(FITS[family], DATA.loc[DATA.index.repeat(DATA.w)])), vars(weighted), 1e-7)


@each_family
def test_bounded_search_equals_enumeration(family):
    case = FITS[family] | {"terms": ["a", "b", "c", "s", "w", "v", "o"]}
    bounded, every = (analyse(case, criterion="BIC", tol=tol) for tol in (1e-6, 0))
    assert bounded.skipped_weight > 0
    np.testing.assert_allclose(bounded.coefficients_ma, every.coefficients_ma, atol=2e-5)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_separation_is_flagged_and_spares_the_other_estimates(family):
    case = FITS[family]
    apart = (DATA[case["outcome"]] == 0) & (DATA.s == 1)
    model = model_of(case | {"terms": ["a", "b", "c", "apart"]}, DATA.assign(apart=apart * 1.0))
    rest = numbers_of(model_of(case, DATA[~apart]))
    assert model.full.status == SEPARATED
    assert model.full.diverging[1:].tolist() == [False, False, False, True]
    np.testing.assert_allclose(model.original_coef(model.full.coef)[:4], rest.coef, atol=1e-4)
    assert model.full.loglik == pytest.approx(rest.loglik, abs=1e-6)


def test_complete_separation_is_flagged():
    assert model_of(FITS["binomial"], DATA.assign(binary=(DATA.a > 0) * 1)).full.status == SEPARATED


def test_huge_counts():
    """The counts pin each group's log rate down, so the variance is that of the rates."""
    rates = np.random.default_rng(0).normal(20, 1, DATA.g.max())
    data = DATA.assign(count=np.round(np.exp(rates[DATA.g - 1] + 0.5 * DATA.a)))
    found = numbers_of(model_of(FITS["poisson"] | {"terms": ["a"]}, data))
    np.testing.assert_allclose([*found.coef, found.variance], [rates.mean(), 0.5, rates.var()], rtol=1e-6)
    assert found.se[0] == pytest.approx(rates.std() / np.sqrt(len(rates)), rel=1e-6)


def test_an_exact_fit():
    found = numbers_of(model_of(FITS["gaussian"], DATA.assign(normal=1 + 2 * DATA.a)))
    np.testing.assert_allclose([*found.coef, *found.se], [1, 2, 0, 0, 0, 0, 0, 0], atol=1e-10)
    assert found.variance == 0.0


def test_a_likelihood_without_bound_does_not_win():
    """One column fits the only pair exactly, so l grows for ever as the residual variance shrinks."""
    data = DATA.assign(g=np.maximum(DATA.row, 2))
    model = model_of(FITS["gaussian"], data)
    finite = [_gaussian_profile(data, model.design.x.T, ratio) for ratio in (0, 1e8, 1e10)]
    assert finite[2] > finite[1]
    assert numbers_of(model).loglik == pytest.approx(finite[0], abs=1e-8)


def _gaussian_profile(data, x, ratio):
    inverse_root = np.linalg.inv(np.linalg.cholesky(np.eye(len(x)) + ratio * np.equal.outer(*[data.g.to_numpy()] * 2)))
    rss = np.linalg.lstsq(inverse_root @ x, inverse_root @ data.normal, rcond=None)[1][0]
    return np.log(np.diag(inverse_root)).sum() - len(x) / 2 * (1 + np.log(2 * np.pi * rss / len(x)))


def _poisson_profile(data, x, variance):
    y, g = data["count"].to_numpy(), data.g.to_numpy()
    counts = np.bincount(g, y)

    def laplace(coef):
        exposure, u = np.bincount(g, np.exp(x @ coef)), np.zeros(5)
        for _ in range(12):
            u += np.minimum((variance * (counts - exposure * np.exp(u)) - u) / (1 + variance * exposure * np.exp(u)), 1)
        means = exposure * np.exp(u)
        groups = counts * u - means - u * (counts - means) / 2 - np.log1p(variance * means) / 2
        return y @ x @ coef - gammaln(y + 1).sum() + groups.sum()

    return -minimize(lambda coef: -laplace(coef), np.zeros(x.shape[1])).fun


@pytest.mark.parametrize(
    ("family", "profile", "seeds"),
    [("gaussian", _gaussian_profile, [2, 12, 23, 28]), ("poisson", _poisson_profile, [2, 17, 28, 37])],
)
def test_the_higher_of_two_peaks_is_found(family, profile, seeds):
    winners = set()
    for seed in seeds:
        data = lopsided(seed)
        x = np.column_stack([np.ones(len(data)), data.a])
        values = np.array([profile(data, x, variance) for variance in [0, *np.geomspace(1e-3, 3, 16)]])
        assert values[0] > values[1]
        assert (np.diff(values) > 0).any()
        found = numbers_of(model_of(FITS[family] | {"terms": ["a", "b"]}, data), [True, True, False])
        assert values.max() - 1e-6 < found.loglik < values.max() + 0.05
        winners.add(found.variance == 0)
    assert winners == {True, False}


@each_family
def test_one_group_is_refused(family):
    with pytest.raises(MamiError, match=r"same 'g'.*at least two"):
        analyse(FITS[family], DATA.assign(g=1))


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_groups_of_one_row_each_are_refused(family):
    with pytest.raises(MamiError, match=r"148 rows.*its own 'row'"):
        analyse(FITS[family] | {"id": "row"})


def test_an_outcome_constant_within_groups_is_refused():
    with pytest.raises(MamiError, match="does not vary within any 'g'"):
        analyse(FITS["gaussian"], DATA.assign(normal=np.sin(DATA.g)))


@each_family
def test_three_groups_serve_cv_and_the_bootstrap(family):
    case, data = FITS[family] | {"terms": ["a"]}, DATA.assign(g=DATA.g % 3)
    result = analyse(case, data, method="MS.criterion", criterion="CV", kfold=3, inference="+boot", B=20, seed=1)
    assert np.isfinite(result.models()["CV"]).all()
    assert np.isfinite(result.coefficients_boot_s.to_numpy()).all()

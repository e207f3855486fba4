"""Mallows and jackknife averaging against candidates that are fitted one by one."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib import pyplot as plt
from scipy.optimize import minimize

import mami
from mami import MamiError, MamiWarning
from tests.reference import load

BOTH = pytest.mark.parametrize("method", ["MMA", "JMA"])
SUBSETS = pytest.mark.parametrize("subset", ["nested", "all"])


def simulated(n=40, p=5, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1))
    return 3 + x @ (1 / np.arange(1, p + 1) ** 1.5) + rng.normal(size=n), x


def one_by_one(fit, method):
    """Every candidate's coefficients, residuals and charge. The jackknife really leaves each row out."""
    x, y = fit.x.to_numpy(), fit.y.to_numpy()
    n, models = len(y), fit.models.to_numpy()
    coefficients, residuals = np.zeros(models.shape), np.empty((len(models), n))
    for m, held in enumerate(models):
        coefficients[m, held] = np.linalg.lstsq(x[:, held], y, rcond=None)[0]
        residuals[m] = y - x @ coefficients[m]
        if method == "JMA":
            others = np.array([np.delete(np.arange(n), i) for i in range(n)])
            without = np.linalg.pinv(x[others][:, :, held]) @ y[others][:, :, None]
            residuals[m] = y - (x[:, held] * without[:, :, 0]).sum(axis=1)
    variance = residuals[-1] @ residuals[-1] / (n - x.shape[1])
    return coefficients, residuals, 2 * variance * models.sum(axis=1) * (method == "MMA")


def assert_optimal(fit, method, among=slice(None)):
    coefficients, residuals, charges = one_by_one(fit, method)
    weights = fit.weight.to_numpy()
    slopes = 2 * residuals @ (weights @ residuals) + charges
    assert weights.min() >= 0 and weights[among].sum() == pytest.approx(1, abs=1e-13)
    lengths = np.linalg.norm(residuals, axis=1)
    assert ((slopes - weights @ slopes) / (lengths * (weights @ lengths)))[among].min() > -1e-10
    np.testing.assert_allclose(fit.betahat, weights @ coefficients, atol=1e-10)


@BOTH
@SUBSETS
@pytest.mark.parametrize(("n", "p"), [(12, 1), (25, 8), (270, 3)])  # the last spans two blocks of rows
def test_the_weights_minimise_the_criterion(method, subset, n, p):
    assert_optimal(mami.jma(*simulated(n, p), method, subset), method)


def test_mallows_over_all_subsets_of_orthogonal_columns_is_the_garrote():
    rng = np.random.default_rng(1)
    x = np.linalg.qr(np.column_stack([np.ones(60), rng.normal(size=(60, 16))]))[0][:, 1:]
    y = x @ np.linspace(0, 4, 16) + rng.normal(size=60)
    slopes = y @ x
    variance = np.sum((y - y.mean() - x @ slopes) ** 2) / (60 - 17)
    fit = mami.jma(y, x, "MMA", "all")
    np.testing.assert_allclose(fit.betahat.iloc[1:], slopes * np.maximum(1 - variance / slopes**2, 0), atol=1e-9)
    assert len(fit.weight) == 2**16


def test_the_result_of_jma():
    data = load("birthwt").set_index(np.arange(189) * 2)
    fit = mami.jma(data["lwt"], data[["age", "race"]], model_subset="all", **{"factor.variables": 2})
    assert list(fit.x) == list(fit.betahat.index) == ["(Intercept)", "age", "factor(race)2", "factor(race)3"]
    assert fit.models.loc[5].tolist() == [True, True, False, True]
    assert pd.concat([fit.se, fit.lci, fit.uci]).isna().all()
    pd.testing.assert_series_equal(fit.x @ fit.betahat + fit.ehat, data["lwt"] * 1.0, check_names=False)
    new = data[data["race"] == 3].iloc[:, ::-1]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fit)).predict(new), fit.yhat[new.index])
    assert fit.predict(new.assign(age=np.nan)).isna().all()
    with pytest.raises(MamiError, match="level '4'"):
        fit.predict(new.assign(race=4))
    assert "exact" in fit.r_differences[0]


def test_arrays_predict_by_position():
    y, x = simulated()
    fit = mami.jma(list(y), x)
    np.testing.assert_allclose(fit.predict(x[:3]), fit.yhat[:3])
    with pytest.raises(MamiError, match="4 columns"):
        fit.predict(x[:, 1:])


@pytest.mark.parametrize("r_compat", [False, True])
def test_mma_nests_terms_and_gives_buckland_errors(r_compat):
    data = load("birthwt", ["race"])
    steps = ["1", "smoke", "race", "age", "smoke:age"]
    ols = [smf.ols("lwt ~ " + "+".join(steps[: m + 1]), data).fit() for m in range(5)]
    names = ["Intercept", "smoke", "race[T.2]", "race[T.3]", "age", "smoke:age"]
    b, se = (np.array([getattr(o, a).reindex(names, fill_value=0) for o in ols]) for a in ("params", "bse"))
    residuals = np.array([one.resid for one in ols]) / np.sqrt(ols[-1].ssr / (ols[-1].df_resid - r_compat))
    sizes = np.array([len(one.params) for one in ols])
    weights = minimize(
        lambda w: np.sum((w @ residuals) ** 2) + 2 * w @ sizes, np.full(5, 0.2), method="SLSQP", tol=1e-14,
        jac=lambda w: 2 * residuals @ (w @ residuals) + 2 * sizes,
        bounds=[(0, 1)] * 5, constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    ).x  # fmt: skip
    fit = mami.mma(data, "lwt ~ smoke:age + smoke + race + age", r_compat=r_compat)
    assert list(fit.averaging_weights.index) == ["(Intercept)", "smoke", "factor(race)", "age", "smoke:age"]
    np.testing.assert_allclose(fit.averaging_weights, weights, atol=1e-6)
    errors = weights @ np.sqrt(se**2 + (b - weights @ b) ** 2)
    np.testing.assert_allclose(fit.coefficients, np.column_stack([weights @ b, errors]), rtol=1e-5, atol=1e-6)
    assert bool(fit.r_differences) != r_compat


def test_the_bootstrap_repeats_everything():
    y, x = simulated()
    rng = np.random.default_rng(7)
    draws = np.array([mami.jma(y[r], x[r], "MMA").betahat for r in (rng.integers(40, size=40) for _ in range(15))])
    expected = np.column_stack([draws.std(axis=0, ddof=1), draws.min(axis=0), draws.max(axis=0)])
    fit = mami.jma(y, x, "MMA", calc_var="boot", bsa=15, seed=7)
    assert "bsa=39" in fit.notes[0]
    np.testing.assert_allclose(np.column_stack([fit.se, fit.lci, fit.uci]), expected, atol=1e-12)
    frame = pd.DataFrame(x, columns=list("abcde")).assign(y=y)
    table = mami.mma(frame, "y ~ .", variance="boot", bsa=15, seed=7).coefficients
    np.testing.assert_allclose(table[["Std.Error", "Lower CI", "Upper CI"]], expected, atol=1e-12)


@BOTH
@SUBSETS
def test_scale_origin_and_row_order_change_nothing(method, subset):
    y, x = simulated()
    x[:, 2] = np.round(x[:, 2] * 1000)
    scale, origin = np.array([1e9, 1e-9, 1, 1, -3]), np.array([0, 0, 1.7e12, 0, 5])
    plain, moved = mami.jma(y, x, method, subset), mami.jma(y[::-1] * 1e-9, (x * scale + origin)[::-1], method, subset)
    np.testing.assert_allclose(moved.betahat.iloc[1:] * scale * 1e9, plain.betahat.iloc[1:], rtol=1e-8, atol=1e-13)


@BOTH
@SUBSETS
def test_constant_and_repeated_columns_change_no_fitted_value(method, subset):
    y, x = simulated()
    wider = np.column_stack([x[:, 0], np.full(40, 0.1), 2 * x[:, 0] + 1, x[:, 1:]])
    with pytest.warns(MamiWarning, match="'x2', 'x3'.*" + {"nested": ": 2", "all": ": 80"}[subset]) as raised:
        fit = mami.jma(y, wider, method, subset)
    assert len(raised) == 1 and fit.betahat["x2"] == 0
    np.testing.assert_allclose(fit.yhat, mami.jma(y, x, method, subset).yhat)
    assert any("aliased" in sentence for sentence in fit.r_differences)


def test_a_partly_aliased_term_counts_only_what_it_adds():
    data = load("birthwt", ["race"]).assign(black=lambda d: 1.0 * (d["race"] == 2), other=lambda d: d["race"] == 3)
    fit, plain = (mami.mma(data, f"lwt ~ black + {term} + age") for term in ("race", "other"))
    np.testing.assert_allclose(fit.coefficients.drop("factor(race)2"), plain.coefficients)
    assert fit.coefficients.loc["factor(race)2"].tolist() == [0, 0]


@SUBSETS
def test_a_leverage_of_one_gets_no_weight(subset):
    y, x = simulated(20, 4)
    x[:, 2] = np.arange(20) == 3
    with pytest.warns(MamiWarning, match="leverage 1.*" + {"nested": ": 2", "all": ": 8"}[subset] + ".*'x3'"):
        fit = mami.jma(y, x, model_subset=subset)
    assert_optimal(fit, "JMA", ~fit.models["x3"].to_numpy())


@SUBSETS
def test_more_columns_than_rows(subset):
    y, x = simulated(6, 7)
    fit = mami.jma(y, x, model_subset=subset, pd=False)
    assert_optimal(fit, "JMA", fit.models.sum(axis=1).to_numpy() < 6)
    assert "no residual degrees of freedom" in fit.notes[0]
    mallows = mami.jma(y, x, "MMA", subset)
    assert "error variance" in mallows.notes[0]
    if subset == "nested":
        np.testing.assert_allclose(mallows.yhat, mami.jma(y, x[:, :4], "MMA").yhat)


@BOTH
@SUBSETS
def test_an_exact_fit_is_found(method, subset):
    x = simulated()[1]
    np.testing.assert_allclose(mami.jma(1 + x[:, 1], x, method, subset).betahat, [1, 0, 1, 0, 0, 0], atol=1e-10)


@pytest.mark.parametrize("r_compat", [False, True])
def test_percentiles_lie_at_one_more_than_the_resamples(r_compat):
    y, x = simulated()
    rng = np.random.default_rng(7)
    draws = np.sort([mami.jma(y[r], x[r]).betahat for r in (rng.integers(40, size=40) for _ in range(79))], axis=0)
    fit = mami.jma(y, x, calc_var="boot", bsa=79, seed=7, r_compat=r_compat)
    expected = np.quantile(draws, [0.025, 0.975], axis=0) if r_compat else draws[[1, 77]]
    np.testing.assert_allclose([fit.lci, fit.uci], expected, atol=1e-12)
    assert bool(fit.r_differences) != r_compat
    assert not fit.notes


@BOTH
@pytest.mark.parametrize("subset", ["nested", "all"])
@pytest.mark.parametrize("thin", ["a", "c"], ids=["reference", "other"])
def test_a_resample_that_loses_a_level_gives_no_zero(method, subset, thin):
    rng = np.random.default_rng(1)
    level = np.array([thin] * 2 + sorted({"a", "b", "c"} - {thin}) * 29)
    frame = pd.DataFrame({"level": level, "y": 8.0 * (level == "b") + 16.0 * (level == "c") + rng.normal(size=60)})
    fit = mami.jma(frame["y"], frame[["level"]], method, subset, calc_var="boot", bsa=60, seed=1)
    assert fit.lci.iloc[-1] > 12
    assert "could not estimate" in fit.notes[-1]
    call = {"data": frame, "method": method, "model_subset": subset, "seed": 1}
    assert mami.mami("y ~ level", calc_var="boot", bsa=60, **call).coefficients_ma["Std.Error"].iloc[-1] < 1.5


@BOTH
def test_mami_pools_jma_over_the_imputations(method):
    frames = [frame[["lwt", "age", "race", "smoke"]] for frame in load("birthwt_imp", ["race"])]
    each = np.array([mami.jma(frame["lwt"], frame.iloc[:, 1:], method, "all").betahat for frame in frames])
    fit = mami.mami(frames, method=method, model_subset="all")
    np.testing.assert_allclose(fit.coefficients_ma["Estimate"], each.mean(axis=0))
    assert fit.coefficients_ma.iloc[:, 1:].isna().all(axis=None) and fit.coefficients_s is None
    assert fit.n_models == [16] * len(frames)


def test_mami_takes_its_covariance_from_the_resamples():
    data = load("prostate")
    fit = mami.mami("lpsa ~ lcavol + svi", data=data, method="JMA", calc_var="boot", bsa=300, seed=1)
    table, alone = (
        fit.coefficients_ma,
        mami.jma(data["lpsa"], data[["lcavol", "svi"]], calc_var="boot", bsa=300, seed=2),
    )
    np.testing.assert_allclose(table["Std.Error"], alone.se, rtol=0.2)  # 3.5 Monte Carlo errors of the difference
    np.testing.assert_allclose(table["Upper CI"] - table["Estimate"], 1.959963985 * np.sqrt(np.diag(fit.vcov())))


def test_an_offset_is_subtracted():
    data = load("prostate").assign(rest=lambda d: d["lpsa"] - d["lweight"])
    plain = mami.mma(data, "rest ~ lcavol + age")
    formula = "lpsa ~ lcavol + age + offset(lweight)"
    np.testing.assert_allclose(mami.mma(data, formula).predict(data), plain.predict() + data["lweight"])
    pooled = mami.mami(formula, data=data, method="MMA").coefficients_ma
    np.testing.assert_allclose(pooled["Estimate"], plain.coefficients["Estimate"])


def test_r_compat_fits_nested_models_to_the_first_imputation_of_a_replicate():
    data = load("prostate")[["lpsa", "age", "lcavol", "svi"]]
    gappy = data.assign(lcavol=data["lcavol"].where(data.index % 4 > 0))

    def replicates(fills, **options):
        def imputer(frame, m, rng):
            return [frame.fillna(value) for value in fills]

        fit = mami.mami(gappy, method="JMA", imputer=imputer, m=2, inference="+boot", B=4, seed=1, **options)
        return fit.boot_results[1]

    first, second = replicates([0, 0], model_subset="all"), replicates([2, 2], model_subset="all")
    np.testing.assert_allclose(replicates([0, 2], model_subset="all", calc_var="boot", bsa=2), (first + second) / 2)
    np.testing.assert_allclose(replicates([0, 2], model_subset="all", r_compat=True), replicates([0, 0]))


def test_printing_and_plotting():
    data = load("prostate")
    nested = mami.mma(data, "lpsa ~ .", variance="boot", bsa=5, seed=3)
    every = mami.jma(data["lpsa"], data.drop(columns="lpsa"), model_subset="all")
    assert all(part in str(nested) for part in ("Mallows", "Lower CI", "seed 3", "Differs from R"))
    assert "256 candidates" in every._repr_html_()
    for fit, estimates in ((nested, nested.coefficients["Estimate"]), (every, every.betahat)):
        figure = fit.plot()
        assert sum(bar.get_width() for bar in figure.axes[0].patches) == pytest.approx(1)
        np.testing.assert_allclose(figure.axes[1].lines[-1].get_xdata(), estimates.iloc[1:])
        plt.close(figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: mami.mma(d, "lpsa ~ age", ycol=1), "ycol is 'lcavol'"),
        (lambda d: mami.mma(d, "lpsa ~ age - 1"), "no intercept"),
        (lambda d: mami.mma(d, "lpsa ~ age", variance="boot", bsa=1), "bsa"),
        (lambda d: mami.mma(d.assign(age=d["age"].shift()), "lpsa ~ age"), r"'age' \(1\)"),
        (lambda d: mami.jma(d["lpsa"], d), "holds the outcome"),
        (lambda d: mami.jma("lpsa", d), "outcome's values"),
        (lambda d: mami.jma(d["lpsa"][1:], d[["age"]]), "96 values"),
        (lambda d: mami.jma(d["lpsa"], d[["age"]][::-1]), "different orders"),
        (lambda d: mami.jma(d["lpsa"], d[["age"]], model_subset="al"), "Did you mean 'all'"),
        (lambda d: mami.jma(*simulated(30, 21), model_subset="all"), r"2\^21"),
        (lambda d: mami.jma(*simulated(30, 20), model_subset="all", calc_var="boot", bsa=10**6), "1,048,576.*hours"),
        (lambda d: mami.mami(d, method="JMA", id="gleason"), "with id"),
        (lambda d: mami.mami(d, method="MMA", aweights="age"), "with aweights"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(MamiError, match=message):
        call(load("prostate"))

"""`lae()` and `mami(method="LAE")`."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.linear_model import lasso_path

import mami
from mami import MamiError, MamiWarning
from tests.lasso_checks import simulate


def lae(frame, **options):
    return mami.lae(frame, **{"ycol": "y", "seed": 1, "pd": False} | options)


def scikit_path(frame, penalties):
    """(penalties, coefficients), the intercept first."""
    x, y = frame.drop(columns="y").to_numpy(), frame.y.to_numpy()
    centre, scale = x.mean(axis=0), x.std(axis=0)
    slopes = lasso_path((x - centre) / scale, y - y.mean(), alphas=penalties, tol=1e-13, max_iter=100_000)[1].T / scale
    return np.column_stack([y.mean() - slopes @ centre, slopes])


@pytest.mark.parametrize(("n", "p"), [(80, 5), (30, 45)])
def test_weights_minimise_the_held_out_error(n, p):
    frame, labels = simulate("gaussian", n, p), np.arange(n) % 4
    fit = lae(frame, kfold=4, nlambda=30)
    penalties, weights = fit.complexity_parameter.to_numpy(), fit.sae_weights.to_numpy()
    x, errors = sm.add_constant(frame.drop(columns="y")).to_numpy(), np.empty((n, len(penalties)))
    for held in labels == np.arange(4)[:, None]:
        errors[held] = frame.y.to_numpy()[held, None] - x[held] @ scikit_path(frame[~held], penalties).T
    slope = errors.T @ (errors @ weights)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert slope.min() == pytest.approx(weights @ slope, rel=1e-7)  # no corner of the simplex lies downhill
    path = scikit_path(frame, penalties)
    np.testing.assert_allclose(fit.coefficients["LAE est"], weights @ path, atol=1e-7)
    np.testing.assert_allclose(fit.coefficients["LASSO"], fit.sel_weights @ path, atol=1e-7)
    np.testing.assert_allclose(fit.variable_importance, weights @ (np.abs(path[:, 1:]) > 1e-12), atol=1e-12)
    assert fit.coefficients[["LAE se", "LASSO se"]].isna().all(axis=None)
    assert fit.coefficients["(G)LM"].isna().all() == (p > n)


def test_standard_errors():
    frame = simulate("gaussian")
    fit = lae(frame, calc_variance=True, B_var=20, nlambda=12, kfold=3)
    penalties, rng = fit.complexity_parameter.to_numpy(), np.random.default_rng(1).spawn(1)[0]
    paths, choices = [], []
    for _ in range(20):
        resample = frame.iloc[rng.integers(80, size=80)]
        x, losses = sm.add_constant(resample.drop(columns="y")).to_numpy(), 0
        for held in rng.permutation(np.arange(80) % 3) == np.arange(3)[:, None]:
            fitted = scikit_path(resample[~held], penalties) @ x[held].T
            losses += ((fitted - resample.y.to_numpy()[held]) ** 2).sum(axis=1)
        paths.append(scikit_path(resample, penalties))
        choices.append(paths[-1][np.argmin(losses)])
    spread = (
        np.var(paths, axis=0, ddof=1) + (scikit_path(frame, penalties) - fit.coefficients["LAE est"].to_numpy()) ** 2
    )
    np.testing.assert_allclose(fit.coefficients["LAE se"], fit.sae_weights @ np.sqrt(spread), rtol=1e-4)
    np.testing.assert_allclose(fit.coefficients["LASSO se"], np.std(choices, axis=0, ddof=1), rtol=1e-4)
    assert any("undercover" in note for note in fit.notes)


def test_the_unpenalised_fit_leaves_out_what_does_not_exist():
    frame = simulate("poisson")
    fit = lae(frame.assign(twin=frame.x1), glm_family="poisson")
    glm = sm.GLM(frame.y, sm.add_constant(frame.drop(columns="y")), sm.families.Poisson()).fit(tol=1e-12)
    np.testing.assert_allclose(fit.coefficients["(G)LM"], [*glm.params, np.nan], rtol=1e-6)
    np.testing.assert_allclose(fit.coefficients["(G)LM se"], [*glm.bse, np.nan], rtol=1e-5)
    separated = lae(frame.assign(y=frame.x1 > 0), glm_family="binomial")
    assert np.isnan(separated.coefficients["(G)LM"]["x1"])
    assert 0 < separated.coefficients["LAE est"]["x1"] < np.inf
    assert any("'x1'" in note for note in separated.notes)


def test_prediction_finds_columns_and_levels_by_name():
    frame = simulate("binomial").assign(site=np.tile([3, 1, 2, 1], 20)).set_axis(range(100, 180))
    fit = lae(frame, glm_family="binomial", factor_variables="site", alpha=0)
    x = np.column_stack([np.ones(80), frame.iloc[:, :5], frame.site == 2, frame.site == 3])
    wanted = pd.Series(expit(x @ fit.coefficients["LAE est"]), frame.index, name="LAE")
    pd.testing.assert_series_equal(fit.predict(), wanted)
    new = frame[frame.site == 3].drop(columns="y").iloc[:, ::-1]
    pd.testing.assert_series_equal(fit.predict(new), wanted[new.index])
    assert fit.predict(new.assign(x1=np.nan)).isna().all()
    with pytest.raises(MamiError, match="level '9'"):
        fit.predict(new.assign(site=9))


def test_a_bad_fold_is_shuffled_away_or_left_out():
    frame = simulate("binomial", n=40).assign(y=np.isin(np.arange(40), [0, 10, 20]) * 1)
    with pytest.warns(MamiWarning) as raised:
        shuffled = lae(frame, glm_family="binomial", pd=True)
    assert "folds were shuffled" in str(raised[0].message)
    assert not any("left out" in note for note in shuffled.notes)
    kept = lae(frame, glm_family="binomial", tries=1)
    assert any(note.startswith("Folds left out") for note in kept.notes)
    assert np.isfinite(kept.coefficients["LAE est"]).all()


def test_a_held_out_mean_may_overflow():
    frame = simulate("poisson")
    fit = lae(frame.assign(x1=frame.x1.where(frame.index > 0, 1e5)), glm_family="poisson")
    assert np.isfinite(fit.coefficients[["LAE est", "LASSO"]]).all(axis=None)
    assert fit.sae_weights.sum() == pytest.approx(1)


def test_mami_pools_lae_over_imputations():
    frames = [simulate("poisson", seed=seed) for seed in range(2)]
    options = {"outcome": "y", "model": "poisson", "method": "LAE", "B_var": 5, "seed": 1, "print_warnings": False}
    fit, singles = mami.mami(frames, **options), [lae(frame, glm_family="poisson", kfold=5) for frame in frames]
    mean = sum(single.summary() for single in singles) / 2
    np.testing.assert_allclose(fit.coefficients_ma.Estimate, mean["LAE est"])
    np.testing.assert_allclose(fit.coefficients_s.Estimate, mean["LASSO"])
    np.testing.assert_allclose(fit.variable_importance, mean.Importance[fit.variable_importance.index])
    assert fit.variable_importance.is_monotonic_decreasing
    np.testing.assert_allclose(np.diag(fit.vcov("selection")), fit.coefficients_s["Std.Error"] ** 2)
    one = mami.mami(frames[0], inference="+boot", B=5, **options)
    table = one.coefficients_ma
    np.testing.assert_allclose(table["Upper CI"], table.Estimate + 1.959964 * table["Std.Error"], atol=1e-6)
    assert [len(part) for part in one.boot_results] == [5, 5]


def test_seed_repeats_shuffled_folds():
    frame = simulate("gaussian")
    first = lae(frame, random=True, seed=None)
    pd.testing.assert_series_equal(lae(frame, random=True, seed=first.seed).sae_weights, first.sae_weights)
    assert not lae(frame, random=True, seed=5).sae_weights.equals(lae(frame).sae_weights)


def test_printing_and_plot():
    fit = lae(simulate("gaussian").rename(columns={"x1": "cost in $ or $"}), **{"lambda.min.ratio": 0.01})
    assert all(text in repr(fit) for text in ("LAE est", "Variable importance:", "LAE weight", "cost in $ or $"))
    assert "<table" in fit._repr_html_()
    figure = fit.plot(xaxis="realnumbers", legend_place="bottomleft")
    figure.canvas.draw()
    weights, _, importance = figure.axes
    assert weights.lines[-1].get_xdata()[0] == fit.complexity_parameter @ fit.sel_weights
    assert [bar.get_height() for bar in importance.patches] == fit.variable_importance.tolist()
    assert len(fit.plot(**{"display.importance": False}).axes) == 2
    plt.close("all")
    with pytest.raises(MamiError, match="legend_place"):
        fit.plot(legend_place="above")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"glm_family": "cox"}, "glm_family='cox' is not known"),
        ({"ycol": 0}, "ycol: there is no column at position 0"),
        ({"factor_variables": "x9"}, "factor_variables: the data have no column"),
        ({"kfold": 2}, "at least 3"),
        ({"B_var": 1}, "B_var"),
        ({"tries": 0}, "tries"),
        ({"alhpa": 0}, "Did you mean 'alpha'"),
        ({"kfolds": 5}, "Did you mean 'kfold'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(MamiError, match=message):
        lae(simulate("gaussian"), **options)


def test_gaps_are_refused():
    with pytest.raises(MamiError, match=r"missing values: 'x2' \(80\)"):
        lae(simulate("gaussian").assign(x2=np.nan))


def test_overdispersed_counts_get_a_note_on_the_unpenalised_errors():
    frame = simulate("poisson", n=200)
    assert not mami.lae(frame, "y", glm_family="poisson").notes
    frame["y"] = np.random.default_rng(1).negative_binomial(1, 0.06, 200)
    assert "overdispersed" in mami.lae(frame, "y", glm_family="poisson").notes[0]


@pytest.mark.parametrize("method", ["LASSO", "LAE"])
def test_a_resample_without_a_rare_level_does_not_count_as_zero(method):
    frame = simulate("gaussian", n=60, p=3).assign(rare=(np.arange(60) < 2) * 1)
    frame["y"] += 20 * frame["rare"]
    fit = mami.mami("y ~ .", data=frame, method=method, seed=1)
    as_in_r = mami.mami("y ~ .", data=frame, method=method, seed=1, r_compat=True)
    assert fit.coefficients_s.loc["rare", "Std.Error"] < 2 < 5 < as_in_r.coefficients_s.loc["rare", "Std.Error"]
    assert "lack the rows that 'rare'" in fit.notes[-1]
    assert "lacks a level" in fit.r_differences[-1]

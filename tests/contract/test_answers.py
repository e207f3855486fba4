"""Every answer, `refit()` and table, for every family and role, matches an independent value or is refused."""

import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import logit

import mami
from tests.contract.entries import (
    ALL_WORKING,
    CLOSE,
    OPERATED,
    by_role,
    flat,
    imputations,
    result_of,
    sampled,
    third_of,
)
from tests.contract.fits import STEP, THRESHOLDS, Conditional, Cox, Relative, term_of
from tests.contract.methods import TERMS, dispersion_of, fit_of, pooled_wald

pytestmark = pytest.mark.filterwarnings("ignore::mami.MamiWarning")
TIME = 4.0
VALUES = (-0.5, 1.0)
# Only the full model has a covariance that the independent fits know.
FULL = sampled([case for case in ALL_WORKING if case.method == "full"], by_role)
SHRINKING = ("LASSO", "LAE", "MMA", "JMA")


def new_rows(case):
    return imputations(case.entry)[0].head(7).assign(x1=np.linspace(-2, 2, 7))


def by_time(case):
    return {"time": TIME} if isinstance(case.entry.model, Cox) else {}


def has_no_means(case):
    return isinstance(case.entry.model, Conditional) or case.role == "frailty"


def people_of(case, frame):
    """The rows that are standardised over, and their weights."""
    rows = case.rows(frame)
    if "start" in frame and "id" in rows.call:
        rows = rows.take(~frame["g"].duplicated())
    if "sweights" in rows.call:
        return rows, rows.trial_weights
    return rows, rows.trials


def means_of(case, frame, coef, new):
    """(rows, responses) on the outcome's scale, or None where the independent fits have none."""
    model = case.entry.model
    if case.entry.name == "competing":
        return None
    if isinstance(model, Cox):
        if case.criterion == "BIC+" or case.method == "LASSO":  # these fits have Breslow's ties
            return None
        return model.risk(case.rows(frame), coef, new, TIME)[:, None]
    return model.predict(new, coef).reshape(len(new.frame), -1)


def standardised(case, frame, coef):
    """(responses, values)."""
    people, weights = people_of(case, frame)
    means = [means_of(case, frame, coef, case.rows(people.frame.assign(x1=value))) for value in VALUES]
    if means[0] is None:
        return None
    return np.average(means, axis=1, weights=weights).T


def pooled_errors(case, function):
    """By the delta method in each imputation's full model, and Rubin's rules. `function` takes a frame and `coef`."""
    estimates = []
    variances = []
    for frame in case.people:
        fit = fit_of(case.entry.model, case.rows(frame), TERMS)
        steps = STEP * np.eye(len(fit.coef))
        slopes = np.array([function(frame, fit.coef + step) - function(frame, fit.coef - step) for step in steps])
        covariance = fit.covariance * dispersion_of(case.entry.model, case.rows(frame), "AIC") / (2 * STEP) ** 2
        estimates.append(function(frame, fit.coef))
        variances.append(np.einsum("a...,ab,b...", slopes, covariance, slopes))
    return np.sqrt(np.mean(variances, axis=0) + (1 + 1 / len(estimates)) * np.var(estimates, axis=0, ddof=1)).ravel()


def assert_within_limits(table, low=-np.inf, high=np.inf):
    limited = table.dropna(subset="Lower CI")
    assert ((low <= limited["Lower CI"]) & (limited["Lower CI"] <= limited["Estimate"])).all()
    assert ((limited["Estimate"] <= limited["Upper CI"]) & (limited["Upper CI"] <= high)).all()


def range_of(case):
    model = case.entry.call["model"]
    if model == "gaussian":
        return -np.inf, np.inf
    if model in ("poisson", "quasipoisson", "negbin", "gamma"):
        return 0, np.inf
    return 0, 1


@pytest.mark.parametrize("case", third_of(OPERATED, 1), ids=str)
def test_predict(case):
    new = new_rows(case)
    result = result_of(case)
    expected = case.entry.model.predict(case.rows(new), case.coefficients.mean())
    if isinstance(case.entry.model, Conditional):
        with pytest.raises(mami.MamiError, match="no absolute risks"):
            result.predict(new)
        assert_allclose(result.predict(new, interval=False, reference=new.head(1)), expected / expected[0], **CLOSE)
        return
    assert_allclose(result.predict(new, interval=False), expected, **CLOSE)
    if isinstance(case.entry.model, Cox) and case.role != "frailty":
        assert_within_limits(result.predict(new, times=TIME), 0, 1)
    elif not isinstance(case.entry.model, Cox):
        assert_within_limits(result.predict(new), *range_of(case))


@pytest.mark.parametrize("case", third_of(OPERATED, 2), ids=str)
def test_effect(case):
    result = result_of(case)
    if has_no_means(case):
        with pytest.raises(mami.MamiError, match=r"no absolute risks|frailty"):
            result.effect("x1", VALUES, **by_time(case))
        return
    effect = result.effect("x1", VALUES, **by_time(case))
    is_mean = effect.index.get_level_values(-1).str.startswith("x1")
    assert_within_limits(effect[is_mean], *range_of(case))
    each = [
        standardised(case, frame, coef)
        for frame, (_, coef) in zip(case.people, case.coefficients.iterrows(), strict=True)
    ]
    if each[0] is not None:
        means = np.mean(each, axis=0)
        assert_allclose(effect["Estimate"][is_mean], means.ravel(), **CLOSE)
        difference = effect["Estimate"][effect.index.get_level_values(-1) == "difference"]
        assert_allclose(difference, np.diff(means).ravel(), atol=2e-4 * abs(means).max())


@pytest.mark.parametrize("case", third_of(OPERATED, 3), ids=str)
def test_contrast(case):
    slopes = case.coefficients.loc[:, case.coefficients.columns.map(term_of) == "x1"]
    contrast = result_of(case).contrast("x1", VALUES)
    assert_allclose(contrast["Estimate"], slopes.mean() * np.ptp(VALUES), **CLOSE)
    if case.method not in SHRINKING:
        result = result_of(case)
        errors = (result.coefficients_s if result.coefficients_ma is None else result.coefficients_ma)["Std.Error"]
        assert_allclose(contrast["Std.Error"], errors[errors.index.get_level_values(-1) == "x1"] * np.ptp(VALUES))


@pytest.mark.parametrize("case", third_of(FULL, 4), ids=str)
def test_errors_and_tests_of_the_full_model(case):
    result = result_of(case)
    model = case.entry.model
    sets = [case.rows(frame) for frame in case.people]
    tests = result.tests()
    assert_allclose(tests["F"], [pooled_wald(model, sets, TERMS, term)[0] for term in TERMS], rtol=1e-3)
    if len(result.coefficients_full) <= len(TERMS) + len(THRESHOLDS):
        printed = re.search(r"^x2 .* ([\d.]+) *$", str(result.table(p_values=True)), re.MULTILINE)
        assert printed is None or float(printed[1]) == pytest.approx(tests.loc["x2", "p"], abs=0.005)
    if isinstance(model, Relative):
        return
    new = case.rows(new_rows(case))
    scale = {(0, 1): logit, (0, np.inf): np.log}.get(range_of(case), np.asarray)
    errors = pooled_errors(case, lambda frame, coef: scale(means_of(case, frame, coef, new)))
    assert_allclose(result.predict(new.frame)["Std.Error"], errors, rtol=1e-3)
    effect = result.effect("x1", VALUES)
    errors = pooled_errors(case, lambda frame, coef: np.diff(standardised(case, frame, coef)))
    assert_allclose(effect["Std.Error"][effect.index.get_level_values(-1) == "difference"], errors, rtol=1e-3)


def concordance(score, y, weights):
    """Of all pairs of rows with different outcomes."""
    pairs = np.outer(weights, weights) * (y[:, None] > y)
    return np.average(np.sign(score[:, None] - score) + 1, weights=pairs) / 2


def measures_of(case, frame):
    """Some measures of the pooled coefficients, by name: one value for each response."""
    rows = case.rows(frame)
    model = case.entry.model
    predicted = model.predict(rows, case.coefficients.mean())
    weights = rows.trial_weights
    if case.entry.name == "ordinal":
        return {"C": [concordance(predicted[:, -1], rows.y, weights)]}
    if case.entry.name == "multinomial":
        return {"Brier": np.average((np.eye(3)[frame["y"]] - predicted) ** 2, axis=0, weights=weights)}
    if range_of(case) == (0, 1):
        return {"Brier": [np.average(rows.y * (1 - predicted) ** 2 + (1 - rows.y) * predicted**2, weights=weights)]}
    squares = np.average((rows.y - predicted) ** 2, weights=weights)
    if case.entry.name in ("gaussian", "gamma"):
        spread = np.average((rows.y - np.average(rows.y, weights=weights)) ** 2, weights=weights)
        return {"RMSE": [np.sqrt(squares)], "R2": [1 - squares / spread]}
    return {"RMSE": [np.sqrt(squares)], "C": [concordance(predicted, rows.y, weights)]}


@pytest.mark.parametrize("case", third_of(OPERATED, 5), ids=str)
def test_validate(case):
    result = result_of(case)
    if isinstance(case.entry.model, Conditional):
        with pytest.raises(mami.MamiError, match="no absolute risks"):
            result.validate(B=0)
        return
    found = result.validate(B=0)["Apparent"]
    names = found.index.get_level_values(-1)
    if isinstance(case.entry.model, Cox):
        assert 0.6 < found["C"] < 0.9
    else:
        each = [measures_of(case, frame) for frame in case.people]
        for name in each[0]:
            assert_allclose(found[names == name], np.mean([one[name] for one in each], axis=0), rtol=1e-3)
    if case.method == "full" and case.role not in ("id", "frailty", "slopes", "nested", "firth"):
        assert_allclose(found[names == "Slope"], 1, atol=0.1 if case.entry.name == "multinomial" else 0.02)


@pytest.mark.parametrize("case", third_of(OPERATED, 6), ids=str)
def test_refit(case):
    pytest.importorskip("statsmodels")
    pytest.importorskip("lifelines")
    result = result_of(case)
    if case.role in case.entry.no_refit or case.method in SHRINKING:
        with pytest.raises(mami.MamiError):
            result.refit(2)
        return
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", mami.MamiWarning)
        refitted = result.refit(2)
    assert not [one for one in said if one.category is mami.MamiWarning]
    own = case.expected[1].selected
    labels = own.coef.index[own.coef != 0].drop(THRESHOLDS, errors="ignore")  # those come last, on another scale
    is_lifelines = hasattr(refitted, "params_")
    found = (refitted.params_, refitted.standard_errors_) if is_lifelines else (refitted.params, refitted.bse)
    estimates, errors = (np.ravel(values, order="F")[: len(labels)] for values in found)
    assert_allclose(estimates, own.coef[labels], rtol=1e-3, atol=1e-4)
    assert_allclose(errors, own.errors[labels], rtol=2e-3)
    if case.role == "offset" and case.entry.model.labels(()) == ["(Intercept)"]:
        new = new_rows(case)
        predicted = refitted.predict(result.refit_data(new, 2))
        assert_allclose(predicted, case.entry.model.predict(case.rows(new), own.coef), rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("case", third_of(FULL, 7), ids=str)
def test_tables_hold_the_numbers_of_the_frames(case):
    result = result_of(case)
    tidy = result.tidy()
    assert_allclose(tidy["estimate"][-len(case.coefficients.columns) :], case.coefficients.mean(), **CLOSE)
    assert flat(result.coefficients_full.index) == list(case.coefficients.columns)
    table = result.table(report_exp=False, digits=3, unadjusted=True, counts=True)
    for _, row in result.coefficients_full[result.coefficients_full.index.get_level_values(-1) == "x1"].iterrows():
        assert "{:.3f} ({:.3f}, {:.3f})".format(*row[["Estimate", "Lower CI", "Upper CI"]]) in str(table)
    people, _ = people_of(case, case.people[0])
    assert f"{people.trials.sum():.0f}" in str(result.describe())


@pytest.mark.parametrize("case", third_of(OPERATED, 8), ids=str)
def test_a_saved_result_gives_the_same_answers(case, tmp_path):
    result = result_of(case)
    result.save(tmp_path / "result.mami")
    loaded = mami.load(tmp_path / "result.mami")
    assert_frame_equal(loaded.tidy(), result.tidy(), check_exact=True)
    assert str(loaded) == str(result)
    assert str(loaded.table()) == str(result.table())
    assert mami.citation(loaded) == mami.citation(result)
    assert loaded.contrast("x2").equals(result.contrast("x2"))
    if not has_no_means(case):
        assert loaded.predict(interval=False).equals(result.predict(interval=False))
        assert loaded.effect("x2", **by_time(case)).equals(result.effect("x2", **by_time(case)))

"""Every family, with every method, criterion, role and operation, matches an independent value or is refused."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from tests.contract.entries import (
    CASES,
    CLOSE,
    CRITERIA,
    ENTRIES,
    GROUP_SIZE,
    MISSING,
    OPERATED,
    ROLES,
    SET_SIZE,
    WORKING,
    Case,
    by_method,
    flat,
    imputations,
    result_of,
    sampled,
    simulated,
    third_of,
)
from tests.contract.fits import term_of
from tests.contract.methods import METHODS, TERMS, answer_of, design_effect, dispersion_of, fit_of


def assert_pooled(table, answers):
    """By Rubin's rules."""
    assert (table is None) == (answers[0] is None)
    if table is None:
        return
    coefs = pd.DataFrame([answer.coef for answer in answers])
    assert flat(table.index) == list(coefs.columns)
    assert_allclose(table["Estimate"], coefs.mean(), **CLOSE)
    if answers[0].errors is not None:
        within = pd.DataFrame([answer.errors**2 for answer in answers]).mean()
        assert_allclose(table["Std.Error"], np.sqrt(within + (1 + 1 / len(answers)) * coefs.var()), **CLOSE)


@pytest.mark.parametrize(
    ("argument", "covered"),
    [("model", {entry.call["model"] for entry in ENTRIES}), ("method", set(METHODS)), ("criterion", set(CRITERIA))],
)
def test_the_contract_covers_every_choice(argument, covered):
    with pytest.raises(mami.MamiError) as refusal:
        mami.mami("y ~ x1", data=imputations(ENTRIES[0]), **{argument: "?"})
    assert set(re.findall(r"'([\w.+]+)'", str(refusal.value))) == covered


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_what_is_not_listed_is_refused(entry):
    """Mostly where only the role, or only the method and criterion, stand in the way."""
    plain = entry.works["plain"]
    refused = [case for case in CASES if case.entry is entry and not case.works]
    near = [case for case in refused if case.role == "plain" or (case.method, case.criterion) in plain]
    accepted = []
    for case in sampled(near, by_method, lambda case: (case.role, case.method, case.criterion == "BIC+")):
        try:
            case.analyse()
        except mami.MamiError:
            continue
        accepted.append(str(case))
    assert not accepted


@pytest.mark.parametrize("case", WORKING, ids=str)
def test_estimates(case):
    result = result_of(case)
    model = case.entry.model
    frames = case.people
    expected = case.expected
    assert_pooled(result.coefficients_ma, [one.averaged for one in expected])
    assert_pooled(result.coefficients_s, [one.selected for one in expected])
    assert (result.variable_importance is None) == (expected[0].importance is None)
    if expected[0].importance is not None:
        importance = pd.DataFrame([one.importance for one in expected]).mean()
        assert_allclose(result.variable_importance[list(TERMS)], importance, atol=2e-4)
    if expected[0].best_score is not None:
        best = result.models(top=1).filter(regex="IC|CV").squeeze(axis=1)
        assert_allclose(best, [one.best_score for one in expected], rtol=1e-5)
    full = [fit_of(model, case.rows(frame), TERMS) for frame in frames]
    dispersions = [dispersion_of(model, case.rows(frame), case.criterion) for frame in frames]
    assert_pooled(result.coefficients_full, [answer_of(model, *pair) for pair in zip(full, dispersions, strict=True)])
    if case.method in ("LASSO", "LAE"):
        # Errors from resamples are random, and near the full model's for a strong term.
        ratio = result.coefficients_s.loc["x1", "Std.Error"] / result.coefficients_full.loc["x1", "Std.Error"]
        assert 0.5 < ratio < 2


@pytest.mark.parametrize("case", third_of(OPERATED, 9), ids=str)
def test_screen(case):
    if "id" in ROLES[case.role] or ("LASSO", "AIC") not in case.entry.works["plain"]:
        with pytest.raises(mami.MamiError, match="screen"):
            case.analyse(terms=[*TERMS, "x3"], screen=1)
        return
    screened = case.analyse(terms=[*TERMS, "x3"], screen=1)
    assert screened.screened == ["x3"]
    assert_allclose(screened.summary()["Estimate"], case.coefficients.mean(), **CLOSE)


@pytest.mark.parametrize("case", third_of(OPERATED, 10), ids=str)
def test_a_replicate_is_the_analysis_of_its_resample(case):
    data = imputations(case.entry)[0].copy()
    data.loc[data.index[MISSING], "x2"] = np.nan
    completed = []

    def imputer(frame, m, rng):
        completed.append(frame.fillna({"x2": 0.0}))
        return completed[-1:] * m

    result = case.analyse(data, imputer=imputer, m=1, inference="+boot", B=2)
    resample = completed[1]
    assert set(resample["x1"]) < set(data["x1"])
    if "id" in ROLES[case.role]:
        original_group = resample["x1"].map(data.set_index("x1")["g"])
        copy = resample.groupby("x1").cumcount()
        resample = resample.assign(g=original_group + len(data) * copy)
        assert set(resample["g"].value_counts()) == {GROUP_SIZE}
    if case.rows(resample).call.get("add_stratum") == "set":
        original_set = resample["x1"].map(data.set_index("x1")["set"])
        assert set(original_set.groupby(resample["set"]).nunique()) == {1}
        assert case.role == "fweights" or set(resample["set"].value_counts()) == {SET_SIZE}
    # With robust errors one unit less is drawn in each stratum, and the data's own design effect serves.
    known = design_effect(case.entry.model, case.rows(completed[0])) * len(resample) / len(data)
    [expected] = case.expected_in([resample], known)
    for replicates, answer in zip(result.boot_results, (expected.selected, expected.averaged), strict=True):
        assert (replicates is None) == (answer is None)
        if answer is not None:
            assert_allclose(replicates.loc[1], answer.coef, atol=5e-4)  # a replicate is fitted less exactly


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_compatible_imputation_recovers_the_complete_data_fit(entry):
    """Imputing half of x2 without regard to the outcome would halve its slope."""
    case = Case(entry, "offset" if "offset" in entry.works else "plain", "full", "AIC")
    complete = simulated(entry, np.random.default_rng(1), 960, second_slope=-0.8, group_spread=0)
    incomplete = complete.assign(x2=complete["x2"].where(complete.index % 2 == 0))
    if entry.name == "matched-trials":
        with pytest.raises(mami.MamiError, match="one row a person"):
            case.analyse(incomplete, imputer="smcfcs", m=5)
        return
    result = case.analyse(incomplete, imputer="smcfcs", m=5)
    [expected] = case.expected_in([complete])
    slopes = expected.selected.coef.index.map(term_of).isin(TERMS)
    assert_allclose(result.summary()["Estimate"][slopes], expected.selected.coef[slopes], rtol=0.2)
    assert "Bartlett" in mami.citation(result)

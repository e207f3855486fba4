"""Generated formulas against R's lm() on every candidate, and transformations against R's own columns."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami

R = json.loads((Path(__file__).parents[1] / "reference_data" / "formulas.json").read_text())
DATA = pd.DataFrame(R["data"])


def fitted(side, data=DATA, **options):
    return mami.mami(f"y ~ {side}", data=data, print_warnings=False, **options)


@pytest.mark.parametrize("expected", [one for one in R["models"] if one["sound"]], ids=lambda one: one["side"])
def test_every_candidate_is_rs(expected):
    fit = fitted(expected["side"])
    assert fit.n_models == [expected["models"]]
    assert_allclose(sorted(fit.variable_importance), expected["importance"], atol=1e-7)
    assert_allclose(fit.predict(DATA[:3], interval=False), expected["predicted"], atol=1e-7)
    estimates = fit.coefficients_full["Estimate"]
    assert_allclose(sorted(estimates[estimates != 0]), expected["coefficients"], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("side", [one["side"] for one in R["models"] if not one["sound"]])
def test_a_formula_in_which_r_loses_a_level_is_refused(side):
    with pytest.raises(mami.MamiError, match=r"no column for the first level.*Add the term"):
        fitted(side)


@pytest.mark.parametrize("expected", R["transformations"], ids=lambda one: one["term"])
def test_transformations_are_rs_also_beyond_the_data(expected):
    fit = fitted(expected["term"], data=[DATA, DATA, DATA])
    full = fit.coefficients_full["Estimate"]
    assert_allclose(full, expected["coefficients"], rtol=1e-6)
    assert_allclose(fit.predict(pd.DataFrame(R["new"]), which="full", interval=False), expected["predicted"], rtol=1e-6)
    assert list(full.index[1:]) == [label.removesuffix("TRUE") for label in expected["labels"]]
    assert np.size(fit.variable_importance) == 1


@pytest.mark.parametrize("expected", R["cox"], ids=lambda one: one["side"])
def test_cox_candidates_are_rs_and_strata_absorb_terms(expected):
    fit = mami.mami(f"Surv(time, event) ~ {expected['side']}", data=DATA, print_warnings=False)
    assert_allclose(fit.models()["AIC"], expected["aic"], rtol=1e-7)
    assert_allclose(sorted(fit.coefficients_full["Estimate"]), expected["coefficients"], rtol=1e-5)

"""The Cox model without terms is a candidate, as the intercept alone is in any other family."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mami
from tests.oracle import fit_one, simulated

FORMULA = "Surv(y, event) ~ x1"


@pytest.fixture(scope="module")
def noise():
    return simulated("cox", p=1, slopes=(0.0,), seed=2).assign(g=np.arange(150) // 5)


def akaike_weight(frame):
    gain = fit_one(frame, "cox", ["x1"])[2] - fit_one(frame, "cox", [])[2]
    return 1 / (1 + np.exp(1 - gain))


@pytest.mark.parametrize("options", [{}, {"id": "g"}, {"revised_var": False}, {"subset": lambda terms: True}])
def test_a_lone_noise_term_gets_its_akaike_weight(noise, options):
    fit = mami.mami(FORMULA, data=noise, **options)
    weight = akaike_weight(noise)
    assert weight < 0.5
    assert fit.n_models == [2]
    assert_allclose(fit.variable_importance["x1"], weight, 1e-6)
    assert_allclose(fit.coefficients_ma["Estimate"], weight * fit.coefficients_full["Estimate"], 1e-6)
    assert (fit.coefficients_s == 0).all(axis=None)
    assert any("without terms" in difference for difference in fit.r_differences)


def test_it_is_sampled_and_has_a_frailty(noise):
    sampled = mami.mami(FORMULA, data=noise, search="sample", iterations=5000, seed=1)
    assert sampled.variable_importance["x1"] == pytest.approx(akaike_weight(noise), abs=0.02)
    frail = mami.mami(FORMULA, data=noise, id="g", frailty=True)
    assert list(frail.models()["K"]) == [1, 2]


def test_tail_areas_count_it_for_inclusion(noise):
    fit = mami.mataci(FORMULA, noise, selection="all", cim="Wald")
    assert fit.n_models == 2
    assert_allclose(fit.inclusion["x1"], akaike_weight(noise), 1e-6)
    assert mami.mataci(FORMULA, noise, nboot=50, seed=1).inclusion["x1"] < 0.5


def test_r_leaves_it_out_and_constraints_can(noise):
    for options in ({"r_compat": True}, {"fixed": "x1"}, {"m_lim": (1, None)}):
        fit = mami.mami(FORMULA, data=noise, **options)
        assert fit.n_models == [1]
        assert not any("without terms" in difference for difference in fit.r_differences)


def test_a_saved_result_finds_it_again(tmp_path):
    fit = mami.mami("Surv(y, event) ~ .", data=simulated("cox", p=5))
    fit.save(tmp_path / "fit.mami")
    models = mami.load(tmp_path / "fit.mami").models(top=40)
    assert len(models) == 32
    pd.testing.assert_frame_equal(models, fit.models(top=40))

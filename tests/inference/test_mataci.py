"""Tail-area intervals beyond the stored cases."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mami
from tests.oracle import fit_one, simulated
from tests.reference import load

BIRTHS = "low ~ age + lwt + factor(race) + smoke + ptl + ht + ui + ftv"


def test_low_birth_weight():
    """Uvarov's (2019) example, on the public copy of the data."""
    births = load("birthwt")
    fit = mami.mataci(BIRTHS, births, seed=1)
    shares = np.array([0.33, 0.84, 0.81, 0.83, 0.59, 0.89, 0.64, 0.18])
    # Both sets of shares come from 1,000 resamples: three standard errors of their difference.
    assert (abs(fit.inclusion - shares) < 3 * np.sqrt(2 * shares * (1 - shares) / 1000)).all()
    assert_allclose(fit.coefficients.loc["smoke"], [0.937, 0.162, 1.711], atol=5e-4)
    assert fit.zero_corrected.loc["age", "Upper CI"] == 0
    assert [fit.n_models, *(mami.mataci(BIRTHS, births, selection=s).n_models for s in ("Step", "Bayes"))] == [
        4,
        64,
        58,
    ]
    fixed = list(fit.inclusion.index[fit.inclusion >= 0.5])
    for cim, width in {"Wald": 1.58, "PL": 1.58, "Score": 1.55, "Wald-PL": 1.59, "Wald-S": 1.56}.items():
        _, lower, upper = mami.mataci(BIRTHS, births, selection="all", fixed=fixed, cim=cim).coefficients.loc["smoke"]
        assert upper - lower == pytest.approx(width, abs=5e-3)


@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_one_candidate_gives_its_profile_interval(family):
    frame = simulated(family, p=2)
    formula = ("Surv(y, event)" if family == "cox" else "y") + " ~ x1 + x2"
    limits = mami.mataci(formula, frame, selection="all", cim="PL", family=family, fixed=["x1", "x2"]).coefficients
    most = fit_one(frame, family, ["x1", "x2"])[2]
    for limit in limits.loc["x1"].iloc[1:]:
        held = fit_one(frame.assign(held=limit * frame["x1"]), family, ["x2"], offset="held")[2]
        assert 2 * (most - held) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


@pytest.fixture
def separated():
    frame = simulated("binomial", p=1).assign(rare=(np.arange(150) < 12).astype(int))
    return frame.assign(y=frame["y"] | frame["rare"])


@pytest.mark.parametrize("cim", ["PL", "Score"])
def test_separation_gives_one_finite_limit(separated, cim):
    fit = mami.mataci("y ~ x1 + rare", separated, selection="all", fixed="x1", cim=cim)
    estimate, lower, upper = fit.coefficients.loc["rare"]
    assert estimate == upper == np.inf
    assert np.isfinite(fit.coefficients.drop("rare")).all(axis=None)
    b, _, held, _ = fit_one(separated.assign(held=lower * separated["rare"]), "binomial", ["x1"], offset="held")
    x = np.column_stack([np.ones(150), separated[["x1", "rare"]]])
    mean = 1 / (1 + np.exp(-x @ [*b, lower]))
    statistic = {
        "PL": 2 * (fit_one(separated.iloc[12:], "binomial", ["x1"])[2] - held),
        "Score": (x[:, 2] @ (separated["y"] - mean)) ** 2 * np.linalg.inv(x.T * (mean * (1 - mean)) @ x)[2, 2],
    }
    assert statistic[cim] == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_complete_separation():
    frame = simulated("binomial", n=60, p=2).assign(y=lambda d: (d["x1"] < 0).astype(int))
    estimate, lower, upper = mami.mataci("y ~ .", frame, selection="all", cim="PL").coefficients.loc["x1"]
    assert estimate == lower == -np.inf
    assert -np.inf < upper < 0


@pytest.mark.parametrize("cim", ["Wald", "Wald-PL", "Wald-S"])
def test_wald_kinds_refuse_separation(separated, cim):
    with pytest.raises(mami.MamiError, match="separated in 'rare'"):
        mami.mataci("y ~ x1 + rare", separated, selection="all", cim=cim)


def test_edges():
    step = mami.mataci(BIRTHS, load("birthwt"), selection="Step")
    assert step.coefficients.loc["age"].isna().all()
    assert "undercover" in step.notes[0]
    gaps = load("birthwt_na")
    fit = mami.mataci("low ~ age + ui", gaps, nboot=50, seed=2)
    assert "Complete cases" in fit.notes[0]
    pd.testing.assert_frame_equal(
        fit.coefficients,
        mami.mataci("low ~ age + ui", gaps.dropna(subset=["age", "ui"]), nboot=50, seed=2).coefficients,
    )
    with pytest.raises(mami.MamiError, match="no random intercept"):
        mami.mataci("low ~ age + (1 | race)", load("birthwt"))


def test_thresholds_never_fix_every_term():
    births = load("birthwt")
    assert mami.mataci(BIRTHS, births, nboot=60, threshold=0, seed=1).n_models == 2
    assert mami.mataci("low ~ lwt + ht + ftv", births, nboot=60, threshold={"ht": 1}, seed=1).n_models == 4


@pytest.mark.parametrize("selection", ["Bayes", "Step", "all"])
def test_equal_imputations_change_only_the_note(selection):
    frame = simulated("poisson", p=3)
    one, many = (mami.mataci("y ~ .", data, selection=selection, family="poisson") for data in (frame, [frame] * 3))
    assert_allclose(many.coefficients, one.coefficients, 1e-5)
    assert "With 3 imputations" in many.notes[-1]


def test_printing_and_plot():
    fit = mami.mataci("Surv(time, status) ~ sex + age + wt.loss", load("lung_imp"), nboot=40, seed=1)
    assert "Zero-corrected" in str(fit)
    assert "wt.loss" in fit._repr_html_()
    assert fit.plot().axes

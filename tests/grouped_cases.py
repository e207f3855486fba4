"""Fits by lme4 and survival, stored by reference_data/grouped.R, and the same calls in mami."""

import json
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import softmax

import mami
from mami.methods.criteria import scored
from mami.methods.model import Model
from mami.numerics.likelihood import Variant
from mami.numerics.newton import CONVERGED
from tests.reference import SHIPPED, load

STORED = json.loads((SHIPPED / "grouped.json").read_text())
DATA = load("grouped")


def analyse(case, data=DATA, **options):
    outcome = case["outcome"] if case["model"] != "cox" else "Surv({}, {})".format(*case["outcome"])
    terms = case["terms"] + ([f"strata({case['strata']})"] if case.get("strata") else [])
    arguments = {
        "model": case["model"], "id": case["id"], "frailty": case["model"] == "cox", "aweights": case.get("weights"),
        "offset": case.get("offset"), "missing_data": "none", "print_warnings": False,
    }  # fmt: skip
    return mami.mami(f"{outcome} ~ {' + '.join(terms)}", data=data, **arguments | options)


def model_of(case, data=DATA):
    """A new `Model` of the design that `mami()` builds."""
    designs = []

    def record(design, variant):
        designs.append(design)
        return Model(design, variant)

    with mock.patch.object(scored, "Model", record):
        analyse(case, data, method="MS.criterion", fixed=case["terms"])
    return Model(designs[0], Variant(reml=case.get("reml", False)))


@dataclass(frozen=True)
class Numbers:
    coef: np.ndarray
    se: np.ndarray
    loglik: float
    variance: float


def numbers_of(model, wanted=None):
    fit = model.full if wanted is None else model.fit(np.array(wanted))
    assert fit.status == CONVERGED
    se = np.sqrt(np.diag(model.original_covariance(fit.covariance)))
    return Numbers(model.original_coef(fit.coef), se, fit.loglik, model.variance_component(fit))


def assert_matches(found, case, tolerance):
    """Estimates in standard errors; errors and the variance relative to their size."""
    np.testing.assert_allclose((found.coef - case["coef"]) / case["se"], 0, atol=tolerance)
    np.testing.assert_allclose(found.se, case["se"], rtol=tolerance)
    np.testing.assert_allclose(found.loglik, case["loglik"], rtol=0, atol=tolerance / 10)
    np.testing.assert_allclose(found.variance, case["variance"], rtol=tolerance, atol=1e-7)


def spread_out(candidate, field):
    """A candidate's numbers under all the full model's coefficients, 0 where it has none."""
    present = [True] * (candidate["model"] != "cox") + [term in candidate["terms"] for term in "abc"]
    values = np.zeros(len(present))
    values[present] = candidate[field]
    return values


def assert_averages_as_r(candidates, criterion, charge):
    coef, se = (np.array([spread_out(one, field) for one in candidates]) for field in ("coef", "se"))
    weights = softmax([one["loglik"] - charge * len(one["terms"]) / 2 for one in candidates])
    best, mean = weights.argmax(), weights @ coef
    averaged = analyse(candidates[-1], criterion=criterion, m_lim=(min(len(one["terms"]) for one in candidates), None))
    np.testing.assert_allclose(averaged.coefficients_ma["Estimate"], mean, atol=1e-5)
    errors = np.sqrt(weights @ (se**2 + (coef - mean) ** 2))
    np.testing.assert_allclose(averaged.coefficients_ma["Std.Error"], errors, rtol=1e-4)
    for result in (averaged, analyse(candidates[-1], criterion=criterion, method="MS.criterion")):
        np.testing.assert_allclose(result.coefficients_s["Estimate"], coef[best], atol=1e-5)
        np.testing.assert_allclose(result.coefficients_s["Std.Error"], se[best], rtol=1e-4)
        np.testing.assert_allclose(result.variance_component, candidates[best]["variance"], rtol=1e-4)


def assert_ignores_units_and_order(case):
    changed = DATA.assign(a=DATA.a * 1e9, b=DATA.b * 1e-9, c=DATA.c + 1e9).sample(frac=1, random_state=1)
    usual, found = numbers_of(model_of(case)), numbers_of(model_of(case, changed))
    np.testing.assert_allclose(found.coef[-3:] * [1e9, 1e-9, 1], usual.coef[-3:], rtol=1e-6)
    np.testing.assert_allclose(found.se[-3:] * [1e9, 1e-9, 1], usual.se[-3:], rtol=1e-6)
    np.testing.assert_allclose([found.loglik, found.variance], [usual.loglik, usual.variance], rtol=1e-6)


def assert_forgets_earlier_fits(case):
    model = model_of(case)
    wanted = model.coefficients_of(np.array([True, False, True]))
    first, p = numbers_of(model, wanted), len(wanted)
    for size in (3.0, -40.0, 1e4):
        model.likelihood.variance_component(np.arange(p), size * np.cos(np.arange(p)))
        again = numbers_of(model, wanted)
        np.testing.assert_allclose(again.coef, first.coef, atol=1e-9)
        np.testing.assert_allclose(again.se, first.se, rtol=1e-7)
        np.testing.assert_allclose([again.loglik, again.variance], [first.loglik, first.variance], rtol=1e-8)


def assert_bootstrap_tracks_errors(case):
    result = analyse(case, fixed=case["terms"], inference="+boot", B=60, seed=3)
    replicates = result.boot_results[0].to_numpy()
    assert np.isfinite(replicates).all()
    ratio = replicates.std(axis=0) / case["se"]
    assert ((ratio > 0.6) & (ratio < 1.7)).all()  # the noise of 32 groups and 60 replicates


def lopsided(seed):
    """One large group among small ones, where the likelihood tends to have two peaks."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(5), [150, 4, 3, 3, 2])
    a, b = rng.normal(size=len(g)), rng.normal(size=5)[g]
    eta = 0.5 * a + 0.7 * rng.normal(size=5)[g]
    outcomes = {"normal": eta + rng.normal(size=len(g)), "count": rng.poisson(np.exp(eta))}
    return pd.DataFrame({"g": g, "a": a, "b": b, "time": rng.exponential(np.exp(-eta)), "event": 1, **outcomes})

"""A replicate over many weak terms is within 0.02 standard errors of the exact search, or is searched exactly."""

from dataclasses import replace

import numpy as np
import pytest

import mami
from mami.methods import averaging
from mami.methods.search import approximation
from tests.oracle import outcome_of, simulated

WEAK = (0.3, -0.2, 0.15, 0.1, -0.1)
P = 11


def weak(family, n=400):
    return simulated(family, n=n, p=P, seed=5, slopes=WEAK)


def collinear():
    frame = weak("binomial")
    return frame.assign(x6=frame["x1"] + 0.1 * frame["x6"], x7=frame["x2"] - 0.2 * frame["x7"])


def skewed():
    frame = weak("poisson", n=150)
    return frame.assign(x6=np.exp(1.5 * frame["x6"]), x7=np.exp(1.5 * frame["x7"]), x8=frame["x8"] > 1.5)


def few_events():
    frame = weak("binomial")
    return frame.assign(y=frame["y"] * (np.arange(400) % 7 == 0))


# The data, the options, and whether the approximation must be the one used.
HARD = {
    "logistic": (weak("binomial"), outcome_of("binomial"), True),
    "Cox": (weak("cox"), outcome_of("cox"), True),
    "BIC": (weak("binomial"), outcome_of("binomial") | {"criterion": "BIC"}, True),
    "QAIC": (weak("poisson").assign(y=lambda d: 3 * d["y"]), outcome_of("poisson") | {"criterion": "QAICc"}, True),
    "robust": (weak("binomial"), outcome_of("poisson") | {"robust": True}, True),
    "Firth": (weak("binomial"), outcome_of("binomial") | {"firth": True}, True),
    "constraints": (
        weak("binomial"),
        outcome_of("binomial") | {"add_interaction": [("x1", "x2")], "fixed": "x9", "subset": "!(x3 & x4)"},
        True,
    ),
    "collinear": (collinear(), outcome_of("binomial"), True),
    "skewed": (skewed(), outcome_of("poisson"), False),
    "few events": (few_events(), outcome_of("binomial"), False),
    "strong": (simulated("binomial", n=120, p=P, slopes=(2.5, -2, 1)), outcome_of("binomial"), False),
}


@pytest.fixture
def approximations(monkeypatch):
    """What each attempt returned. These problems are too small to be worth it, so that the exact search is quick."""
    returned = []

    def recorded(*arguments):
        returned.append(approximation.approximate_average(*arguments))
        return returned[-1]

    monkeypatch.setattr(approximation, "_FEWEST_CANDIDATES", 0)
    monkeypatch.setattr(approximation, "_FEWEST_FITS", 0)
    monkeypatch.setattr(averaging, "approximate_average", recorded)
    return returned


@pytest.mark.parametrize("name", HARD)
def test_replicates_are_close_to_the_exact_search(name, approximations):
    frame, options, must_be_used = HARD[name]
    fitted = mami.mami(frame, **options)._fitted
    assert not approximations  # never for the point estimate
    method = fitted.analysis().method
    exact_method = fitted.analysis(replace(fitted.settings, options={**fitted.settings.options, "tol": 0})).method
    (design,) = fitted.designs()
    rng = np.random.default_rng(1)
    for _ in range(2):
        resample = design.take(rng.integers(design.n, size=design.n))
        found = method.estimate(resample, rng, replicate=True)
        exact = exact_method.estimate(resample, rng, replicate=False)
        error = np.abs(found.averaged.estimate - exact.averaged.estimate)
        assert (error < 0.02 * np.sqrt(exact.averaged.variance)).all()
        assert (found.selected_columns == exact.selected_columns).all()
    if must_be_used:
        assert [average is not None for average in approximations] == [True, True]


def test_an_explicit_tolerance_and_separation_get_the_exact_search(approximations):
    frame = weak("binomial")
    call = outcome_of("binomial") | {"inference": "+boot", "B": 2, "seed": 1}
    mami.mami(frame, tol=1e-4, **call)
    mami.mami(frame.assign(x6=frame["y"] * (frame["x6"] > 1)), m_lim=(0, 2), **call)
    assert not approximations


def test_the_numbers_do_not_depend_on_the_cores(approximations):
    call = outcome_of("binomial") | {"inference": "+boot", "B": 3, "seed": 1}
    one, two = (mami.mami(weak("binomial"), ncores=ncores, **call) for ncores in (1, 2))
    assert len(approximations) == 6
    assert one.boot_results[1].equals(two.boot_results[1])

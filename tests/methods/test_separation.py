"""Separation is named in whichever model is shown."""

import numpy as np
import pytest

import mami
from mami.methods.diagnosis import unstable_terms
from tests.oracle import outcome_of, simulated

EVERY_FAMILY = [
    {},
    {"criterion": "BIC", "tol": 0.01},
    {"search": "sample", "iterations": 500},
    {"criterion": "BIC+"},
    {"m_lim": (0, 1)},
    {"subset": "!thin"},
    {"method": "MS.criterion", "criterion": "BIC"},
    {"method": "LASSO"},
]
WITH_A_MEAN = [
    {"method": "MS.criterion", "criterion": "CV"},
    {"method": "MS.criterion", "criterion": "GCV"},
    {"method": "LAE", "B_var": 3},
]


def with_thin_level(family):
    """Two rows without an event make a level of their own, too few for any method to select it."""
    frame = simulated(family, p=2).assign(thin=np.tile(list("bcdefg"), 25))
    frame.loc[:1, "thin"] = "h"
    frame.loc[:1, "event" if family == "cox" else "y"] = 0
    return frame


@pytest.mark.parametrize(
    ("family", "options"),
    [(family, options) for family in ("binomial", "cox") for options in EVERY_FAMILY]
    + [("poisson", options) for options in WITH_A_MEAN],
    ids=str,
)
def test_the_separated_term_is_named_once(family, options):
    fit = mami.mami(with_thin_level(family), seed=1, **outcome_of(family), **options)
    (note,) = (note for note in fit.notes if "Separation" in note)
    assert "no finite maximum in 'factor(thin)'" in note
    assert "'x1'" not in note


def test_unadjusted_models_are_checked_where_there_is_no_full_model():
    frame = simulated("binomial", n=20, p=22)
    frame["x4"] = frame["y"] * (np.arange(20) % 2)
    fit = mami.mami(frame, subset="!x4", m_lim=(0, 1), **outcome_of("binomial"))
    assert fit.coefficients_full is None
    (note,) = (note for note in fit.notes if "Separation" in note)
    assert "unadjusted models: the likelihood has no finite maximum in 'x4'." in note


def test_only_terms_that_reach_the_answer_are_unstable():
    frame = with_thin_level("binomial")
    for options, expected in (({"criterion": "BIC+"}, ()), ({"fixed": "thin"}, ("factor(thin)",))):
        (estimates,) = mami.mami(frame, **outcome_of("binomial"), **options)._fitted.estimates
        assert unstable_terms(estimates.findings) == expected

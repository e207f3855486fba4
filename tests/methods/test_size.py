"""Refusals of size come before any fit, and what they say is true."""

import numpy as np
import pytest

import mami
from mami.methods.model import Model
from tests.oracle import simulated


def crossed(terms, order):
    return f"y ~ ({' + '.join(f'x{j + 1}' for j in range(terms))})^{order}"


@pytest.fixture
def no_fit(monkeypatch):
    monkeypatch.setattr(Model, "__init__", lambda *_: pytest.fail("a model was made"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "1,350 terms with 1,351 coefficients needs too much memory"),
        ({"search": "exact"}, "needs too much memory"),
        ({"criterion": "BIC+"}, "needs too much memory"),
        ({"method": "MS.criterion", "criterion": "CV"}, "There may be up to about 10\\^406 candidate models"),
    ],
)
def test_all_interactions_of_three(options, message, no_fit):
    with pytest.raises(mami.MamiError, match=message):
        mami.mami(crossed(20, 3), data=simulated("gaussian", p=20), **options)


def test_more_columns_than_any_fit_can_take(no_fit):
    frame = simulated("gaussian", n=80, p=1).assign(a=np.arange(80), b=np.arange(80)[::-1])
    with pytest.raises(mami.MamiError, match="has 6,400 coefficients, and candidates can be fitted with up to 6,000"):
        mami.mami("y ~ factor(a) * factor(b)", data=frame, method="MS.criterion")


def test_sets_that_lack_main_effects_are_not_counted():
    """29 terms, but a candidate's interactions form a chain."""
    frame = simulated("gaussian", n=100, p=15)
    formula = "y ~ " + " + ".join(f"x{j}*x{j + 1}" for j in range(1, 15))
    fit = mami.mami(formula, data=frame, method="MS.criterion", criterion="GCV", m_lim=(27, None))
    assert fit.n_models == [1 + 14 + 91 + 2]  # no, one or two interactions go, or one with an end of the chain
    with pytest.raises(mami.MamiError, match="There are 1,346,269 candidate models"):
        mami.mataci(formula, frame, family="gaussian", selection="all")

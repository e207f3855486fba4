"""Large formulas are expanded, counted and listed truly, or refused."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mami
from mami.design.formula import model_from_formula
from mami.design.learning import learn_coding
from mami.design.subset import candidate_constraints
from mami.inputs.table import to_table


def noise(columns):
    values = np.random.default_rng(1).normal(size=(30, columns + 1))
    return pd.DataFrame(values).add_prefix("x").rename(columns={"x0": "y"})


def constraints_of(columns, order, m_lim=None, fixed=None):
    table = to_table(noise(columns))
    layout = learn_coding(model_from_formula(f"y ~ .^{order}", table, "gaussian"), [table]).layout
    return candidate_constraints(layout, "all", fixed, m_lim, None)


@pytest.mark.parametrize(("columns", "order", "terms"), [(8, 6, 246), (20, 3, 1350), (3, 50, 7)])
def test_a_power_has_its_true_number_of_terms(columns, order, terms):
    assert len(constraints_of(columns, order).fixed) == terms


def test_too_many_terms_are_refused():
    with pytest.raises(mami.MamiError, match="more than 20,000 terms"):
        mami.mami("y ~ .^5", data=noise(30))


def test_counts_of_hierarchical_models():
    assert constraints_of(5, 5).count() == 7580  # the Dedekind number, less one
    assert constraints_of(10, 2).count() == sum(math.comb(10, k) * 2 ** math.comb(k, 2) for k in range(11))
    assert constraints_of(20, 2, m_lim=(0, 3)).count() == 1 + 20 + 190 + 1140 + 190
    assert constraints_of(8, 6).count() is None


@given(st.integers(0, 7), st.sampled_from([None, "x2", "x1:x3"]))
def test_candidates_come_in_the_order_of_combinations(high, fixed):
    constraints = constraints_of(3, 3, (0, high), fixed)
    subsets = [chosen for size in range(8) for chosen in itertools.combinations(range(7), size)]
    members = np.array([np.isin(np.arange(7), chosen) for chosen in subsets])
    listed = [row.tolist() for chunk in constraints.candidates(chunk=3) for row in chunk]
    assert listed == members[constraints.admits(members)].tolist()

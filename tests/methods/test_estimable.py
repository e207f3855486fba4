"""What a resample or one imputation cannot estimate."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

import mami
from mami.methods.estimable import estimable_in, lost_by_imputation


def cells(seed=1, n=120):
    rng = np.random.default_rng(seed)
    row = np.arange(n)
    return pd.DataFrame(
        {
            "y": rng.exponential(size=n),
            "e": 1,
            "x": rng.normal(1000, 1, n),
            "u": row % 2,
            "v": row // 2 % 2,
            "f": np.array(["a", "b", "c"])[row % 3],
        }
    )


def designs(formula, data, **options):
    return mami.mami(formula, data=data, **options)._fitted.designs()


def lost(formula, frame, rows, **options):
    (design,) = designs(formula, frame, **options)
    flags = estimable_in([design]).lost_in(design.take(frame.eval(rows).to_numpy()))
    return list(itertools.compress(design.layout.labels, flags))


@pytest.mark.parametrize(
    ("formula", "rows", "expected"),
    [
        ("y ~ x + u * v", "y > 0", []),
        ("y ~ x + u * v", "not (u == 1 and v == 0)", ["u", "u:v"]),
        ("y ~ x + u * v", "not (u == 0 and v == 0)", ["(Intercept)", "u", "v", "u:v"]),
        ("y ~ x + f", "f != 'c'", ["factor(f)c"]),
        ("y ~ x + f", "f != 'a'", ["(Intercept)", "factor(f)b", "factor(f)c"]),
        ("y ~ x + f - 1", "f != 'a'", ["factor(f)a"]),
        ("y ~ x + u + v", "u == v", ["u", "v"]),
        ("y ~ x + u", "u == 1", ["(Intercept)", "u"]),
        ("y ~ x + I(2 * x) + u", "u == 0", ["u"]),
        ("Surv(y, e) ~ x + f", "f != 'a'", ["factor(f)b", "factor(f)c"]),
        ("Surv(y, e) ~ x + u + strata(v)", "u == v", ["u"]),
    ],
)
def test_absent_levels_and_cells(formula, rows, expected):
    assert lost(formula, cells(), rows) == expected


def test_more_columns_than_rows_cost_only_what_is_absent():
    frame = (
        cells(n=30).drop(columns="e").join(pd.DataFrame(np.random.default_rng(2).normal(size=(30, 35))).add_prefix("z"))
    )
    expected = ["(Intercept)", "factor(f)b", "factor(f)c"]
    assert lost("y ~ .", frame, "f != 'a'", method="LASSO", B=2) == expected
    assert lost("y ~ .", frame.iloc[:, :24], "f != 'a'", method="LASSO", B=2) == expected


def test_a_level_that_only_some_imputations_have():
    frame = cells()
    flags = lost_by_imputation(designs("y ~ x + f", [frame, frame.replace({"f": {"c": "b"}})]))
    assert flags.tolist() == [[False] * 4, [False, False, False, True]]


@pytest.fixture(scope="module")
def crossed():
    return designs("y ~ f * u + v", cells())[0]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sets(st.integers(0, 11), min_size=1))
def test_lost_coefficients_are_those_in_the_null_space(crossed, kept_cells):
    resample = crossed.take(np.isin(np.arange(crossed.n) % 12, list(kept_cells)))
    expected = (np.abs(null_space(resample.x.T)) > 1e-9).any(axis=1)
    assert estimable_in([crossed]).lost_in(resample).tolist() == expected.tolist()

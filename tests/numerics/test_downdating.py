"""A factor that loses a row equals the factor of the smaller matrix."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mami.numerics.downdating import remove_row


@given(st.integers(0, 1000), st.integers(1, 8), st.data())
def test_removing_a_row_equals_factorising_anew(seed, size, data):
    position = data.draw(st.integers(0, size - 1))
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(size, size + 3))
    right = rng.normal(size=size)
    factor = np.linalg.cholesky(x @ x.T)
    solved = np.linalg.solve(factor, right)
    np.fill_diagonal(factor, 1 / np.diag(factor))

    remove_row.py_func(factor, size, position, solved, np.empty(size), np.empty(size))

    found = np.tril(factor[:-1, :-1])
    np.fill_diagonal(found, 1 / np.diag(found))
    rest = np.delete(x, position, axis=0)
    np.testing.assert_allclose(found, np.linalg.cholesky(rest @ rest.T), atol=1e-10)
    np.testing.assert_allclose(found @ solved[:-1], np.delete(right, position), atol=1e-10)

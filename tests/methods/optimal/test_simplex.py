"""The problem is convex, so the Karush-Kuhn-Tucker conditions prove a minimum."""

import itertools

import numpy as np
import pytest

from mami import MamiError
from mami.methods import simplex
from mami.methods.simplex import simplex_least_squares


def assert_minimum(E, linear, weights):
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1, abs=1e-14)
    lengths = np.linalg.norm(E, axis=0)
    gradient, size = 2 * E.T @ (E @ weights) + linear, lengths * (lengths @ weights) + np.abs(linear)
    excess = (gradient - weights @ gradient) / (size + weights @ size)
    assert excess.min() > -1e-12
    assert np.abs(excess[weights > 0]).max() < 1e-12  # also shows that the other weights are exactly 0


def definite(rng):
    return rng.normal(size=(60, 12)) + rng.normal(size=(60, 1))


def wide(rng):
    return rng.normal(size=(6, 400)) + 2 * rng.normal(size=(6, 1))


def around_the_origin(rng):
    return rng.normal(size=(4, 60))


def smooth_path(rng):
    shrinkage = 1 / (1 + np.outer(rng.exponential(size=8), np.geomspace(10, 1e-3, 100)))
    return 0.3 * rng.normal(size=(80, 1)) + rng.normal(size=(80, 8)) @ (shrinkage - rng.uniform(size=(8, 1)))


def repeated(rng):
    return np.tile(definite(rng), 3)


def affinely_dependent(rng):
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=6))).T
    return np.vstack([rng.normal(size=(6, 1)) * corners, np.ones(64)])


def wild_columns(rng):
    return definite(rng) * np.where(np.arange(12) % 4, 1, 10.0 ** rng.integers(3, 14, 12))


@pytest.mark.parametrize("charged", [False, True])
@pytest.mark.parametrize(
    "make", [definite, wide, around_the_origin, smooth_path, repeated, affinely_dependent, wild_columns]
)
def test_the_conditions_of_a_minimum_hold(make, charged):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        E = make(rng)
        linear = rng.uniform(-1, 1, E.shape[1]) * charged * 10.0 ** rng.integers(-3, 2)
        assert_minimum(E, linear, simplex_least_squares(E, linear if charged else None))


def test_quadprog_and_the_active_set_agree():
    rng = np.random.default_rng(1)
    E, linear = definite(rng), rng.uniform(0, 20, 12)
    quick, exact = simplex._by_quadprog(E.T, linear), simplex._by_active_set(E.T, linear, None)
    assert 0 < np.count_nonzero(exact) < 12
    np.testing.assert_allclose(quick, exact, rtol=1e-10)
    assert simplex._by_quadprog(smooth_path(rng).T[:50], np.zeros(50)) is None


@pytest.mark.parametrize("scale", [1e-150, 1e-9, 1e9, 1e150])
def test_scale_changes_nothing(scale):
    E, linear = definite(np.random.default_rng(2)), np.arange(12.0)
    np.testing.assert_allclose(simplex_least_squares(E * scale, linear * scale**2), simplex_least_squares(E, linear))


def test_orthogonal_columns_are_weighted_by_precision():
    np.testing.assert_allclose(simplex_least_squares(np.diag([1.0, 2.0, 2.0])), [4 / 6, 1 / 6, 1 / 6])


def test_edges():
    assert simplex_least_squares(np.ones((3, 1))).tolist() == [1]
    assert simplex_least_squares(np.zeros((3, 3)), np.array([2.0, 1.0, 3.0])).tolist() == [0, 1, 0]
    assert simplex_least_squares(np.array([[1e300, 1.0, -1.0]])) == pytest.approx([0, 0.5, 0.5])
    with pytest.raises(MamiError, match="finite"):
        simplex_least_squares(np.array([[1.0, np.nan]]))

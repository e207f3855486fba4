"""Least squares over weights that are not negative and sum to 1."""

import numpy as np
import quadprog
from scipy.linalg import lapack

from mami.arrays import Floats, Ints
from mami.errors import MamiError

_EPSILON = float(np.finfo(np.float64).eps)
_SAFELY_DEFINITE = 1e-8  # the least reciprocal condition number of E'E that quadprog is trusted with
_MOST_FOR_QUADPROG = 200  # it takes a step for every zero, and the active set one for every positive weight
_ROUNDING = 64 * _EPSILON
_WILDEST = 1e100  # times the best candidate; beyond this a square overflows, and no weight could show


def simplex_least_squares(E: Floats, linear: Floats | None = None) -> Floats:
    """Minimise ``|E w|^2 + linear . w`` over ``w >= 0, sum(w) = 1``.

    quadprog finds the support where E'E is safely positive definite. Otherwise, and to check quadprog's answer, an
    active set works on the columns themselves: Wolfe's (1976) nearest point of a polytope, with a linear term.

    Parameters
    ----------
    E : (rows, candidates)
        Finite. It may be singular, and wider than it is long.
    linear : (candidates,), optional

    Returns
    -------
    (candidates,)
        A candidate outside the support gets exactly 0. Where the minimum is not unique, ``E w`` still is.
    """
    if linear is None:
        linear = np.zeros(E.shape[1])
    if not (np.isfinite(E).all() and np.isfinite(linear).all()):
        raise MamiError("The candidates' residuals are not all finite. Look for extreme values in the data.")
    # The best single candidate sets the scale, so that a wild one costs the others no accuracy.
    reach = np.maximum(np.abs(E).max(axis=0), np.sqrt(linear - linear.min()))
    scale = reach.min()
    if scale == 0:
        return _vertex(len(linear), reach.argmin())
    usable = np.flatnonzero(reach < _WILDEST * scale)
    columns = E.T[usable] / scale
    linear = (linear[usable] - linear.min()) / scale / scale
    start = _by_quadprog(columns, linear)
    weights = np.zeros(E.shape[1])
    weights[usable] = _by_active_set(columns, linear, start)
    return weights


def _vertex(count: int, position: int | np.integer) -> Floats:
    """All the weight on one candidate."""
    weights = np.zeros(count)
    weights[position] = 1.0
    return weights


def _by_quadprog(columns: Floats, linear: Floats) -> Floats | None:
    count, rows = columns.shape
    if not 1 < count <= min(rows, _MOST_FOR_QUADPROG):
        return None
    gram = columns @ columns.T / rows
    factor, failed = lapack.dpotrf(gram)
    if failed or lapack.dpocon(factor, np.abs(gram).sum(axis=0).max())[0] < _SAFELY_DEFINITE:
        return None
    constraints = np.column_stack([np.ones(count), np.eye(count)])
    try:
        weights, *_, active = quadprog.solve_qp(gram, -linear / (2 * rows), constraints, _vertex(count + 1, 0), meq=1)
    except ValueError:
        return None
    weights[active[active > 1] - 2] = 0.0  # constraints count from 1, and the first is the sum
    weights[weights < _ROUNDING] = 0.0
    return weights / weights.sum()


def _by_active_set(columns: Floats, linear: Floats, start: Floats | None) -> Floats:
    squares = np.einsum("ij,ij->i", columns, columns)
    lengths = np.sqrt(squares)
    if start is None:
        start = _vertex(len(linear), (squares + linear).argmin())
    support = np.flatnonzero(start)
    held = start[support]
    seen = set()
    while True:
        support, held = _best_on_face(columns, linear, lengths, support, held)
        gradient = 2 * (columns @ (held @ columns[support])) + linear
        size = 2 * lengths * (held @ lengths[support]) + linear
        gain = held @ gradient[support] - gradient - _ROUNDING * (size + held @ size[support])
        gain[support] = 0.0
        entering = int((gain / (lengths + 1)).argmax())
        face = frozenset(support.tolist())
        # Every step goes downhill, so only rounding can lead back to a face.
        if gain[entering] <= 0 or face in seen:
            weights = np.zeros(len(linear))
            weights[support] = held / held.sum()
            return weights
        seen.add(face)
        support = np.append(support, entering)
        held = np.append(held, 0.0)


def _best_on_face(columns: Floats, linear: Floats, lengths: Floats, support: Ints, held: Floats) -> tuple[Ints, Floats]:
    """Head for the minimum on the plane through the support, dropping each candidate whose weight reaches 0."""
    while len(support) > 1:
        step = _newton_step(columns[support], linear[support], lengths[support], held)
        room = np.divide(held, -step, out=np.full(len(held), np.inf), where=step < 0)
        first = int(room.argmin())
        held = held + min(room[first], 1.0) * step
        if room[first] <= 1:
            held[first] = 0.0
        stays = held * (lengths[support] + 1) > _EPSILON
        support = support[stays]
        held = held[stays] / held[stays].sum()
        if stays.all():
            break
    return support, held


def _newton_step(columns: Floats, linear: Floats, lengths: Floats, held: Floats) -> Floats:
    """Along a direction in which the columns are affinely dependent the step is vast, so a weight reaches 0 first."""
    pivot = int(held.argmax())
    others = np.arange(len(held)) != pivot
    units = lengths[others] + lengths[pivot] + _EPSILON
    edges = (columns[others] - columns[pivot]) / units[:, None]
    count, rows = edges.shape
    directions, found, basis = np.linalg.svd(edges, full_matrices=count > rows)
    singular = np.full(count, _EPSILON)
    singular[: len(found)] = np.maximum(found, _EPSILON)
    slope = directions.T @ ((linear[others] - linear[pivot]) / (2 * units))
    slope[: len(found)] += found * (basis @ (held @ columns))
    step = np.empty(len(held))
    step[others] = -(directions @ (slope / singular**2)) / units
    step[pivot] = -step[others].sum()
    return step

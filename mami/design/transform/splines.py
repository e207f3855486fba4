"""`ns`, `bs` and `rcs`, with the columns and default knots of R's splines and rms packages.

Each learns its knots once, the boundary knots first and last. A default knot is the mean over the imputations of
where each would put it, so that a complete column has R's knots. Each `curve` has value and slope 0 at the first
knot: beside it, the coefficient of the straight line is the slope there.
"""

import functools
from typing import TYPE_CHECKING

import numpy as np

from mami.arrays import Floats
from mami.design.expression import deparse
from mami.design.transform.arguments import Arguments, Basis
from mami.errors import listing

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

_CUBIC = 3
_MOST_DEGREE = 10
_MOST_COLUMNS = 100
_USUAL_KNOTS = 5
_FEWEST_KNOTS = 3
_SMALL_SAMPLE = 100  # below this, Harrell's outer knots are order statistics
_OUTER_RANK = 5
_HEAP = 0.05  # a value that this share of the rows have is a heap


def bs(arguments: Arguments) -> Basis:
    """B-splines, less the first. Beyond the boundary the outer polynomial pieces go on."""
    values = arguments.numbers("x")
    degree = arguments.whole("degree", 1, _MOST_DEGREE, default=_CUBIC)
    knots = arguments.learn(lambda: _quantile_knots(arguments, values, columns_without_knots=degree))
    columns = _b_splines(tuple(knots), degree)(values).T[1:]
    return Basis(columns, suffixes=_numbered(len(columns)), curve=columns[1:])


def ns(arguments: Arguments) -> Basis:
    """Cubic B-splines, combined so that they are straight at and beyond the boundary."""
    values = arguments.numbers("x")
    knots = arguments.learn(lambda: _quantile_knots(arguments, values, columns_without_knots=1))
    splines = _natural_splines(tuple(knots))
    inside = np.clip(values, knots[0], knots[-1])
    columns = splines(inside).T
    beyond = np.flatnonzero(values != inside)
    columns[:, beyond] += (values - inside)[beyond] * splines(inside[beyond], nu=1).T
    return Basis(columns, suffixes=_numbered(len(columns)), curve=_restricted_cubes(values, np.array(knots)))


def rcs(arguments: Arguments) -> Basis:
    """Harrell's restricted cubic spline: the line, then one column for each knot but the last two."""
    values = arguments.numbers("x")
    knots = np.array(arguments.learn(lambda: _rcs_knots(arguments, values)))
    curve = _restricted_cubes(values, knots)
    name = deparse(arguments["x"], quoted=False)
    suffixes = tuple(name.ljust(len(name) + primes, "'") for primes in range(len(knots) - 1))
    return Basis(np.vstack([values, curve]), suffixes=suffixes, curve=curve)


def _numbered(count: int) -> tuple[str, ...]:
    if count == 1:
        return ("",)
    return tuple(str(number) for number in range(1, count + 1))


@functools.lru_cache(maxsize=64)
def _b_splines(knots: tuple[float, ...], degree: int) -> "BSpline":
    """Called on (rows,), it gives (rows, splines)."""
    from scipy.interpolate import BSpline  # slow to import, and most analyses have no spline

    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(len(padded) - degree - 1), degree)


@functools.lru_cache(maxsize=64)
def _natural_splines(knots: tuple[float, ...]) -> "BSpline":
    """An orthonormal basis of the combinations, without the first B-spline, that have no curvature at either end."""
    splines = _b_splines(knots, _CUBIC)
    curvature = splines([knots[0], knots[-1]], nu=2)[:, 1:]
    straight = np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
    return type(splines)(splines.t, splines.c[:, 1:] @ straight, _CUBIC)


def _restricted_cubes(values: Floats, knots: Floats) -> Floats:
    """(knots - 2, rows). With c[j] = max(x - t[j], 0)^3, and t[a] < t[b] the last two knots, column j is

    (c[j] - c[a] (t[b] - t[j]) / (t[b] - t[a]) + c[b] (t[a] - t[j]) / (t[b] - t[a])) / (t[b] - t[0])^2.
    """
    cubes = np.maximum(values - knots[:, None], 0.0) ** 3
    share = ((knots[-1] - knots[:-2]) / (knots[-1] - knots[-2]))[:, None]
    return (cubes[:-2] - share * cubes[-2] + (share - 1) * cubes[-1]) / (knots[-1] - knots[0]) ** 2


def _quantile_knots(arguments: Arguments, values: Floats, columns_without_knots: int) -> Floats:
    """`df` columns need `df - columns_without_knots` inner knots, at equally spaced quantiles."""
    if arguments.flag("intercept", False):
        raise arguments.error("intercept = TRUE would repeat the model's own intercept. Remove it.")
    parts = arguments.observed_by_imputation(values)
    boundary = np.array([np.nanmin(values), np.nanmax(values)])
    if "Boundary.knots" in arguments:
        boundary = np.sort(arguments.constant_numbers("Boundary.knots"))
        parts = [part[(boundary.min() <= part) & (part <= boundary.max())] for part in parts]
        if len(boundary) != 2 or not all(map(len, parts)):
            raise arguments.error("Boundary.knots must be two numbers with data between them.")
    if "knots" in arguments:
        inner = np.sort(arguments.constant_numbers("knots"))
    else:
        columns = arguments.whole("df", columns_without_knots, _MOST_COLUMNS, default=columns_without_knots)
        shares = np.linspace(0, 1, columns - columns_without_knots + 2)[1:-1]
        inner = np.mean([np.quantile(part, shares) for part in parts], axis=0)
    knots = np.concatenate([boundary[:1], inner, boundary[1:]])
    _check_knots(arguments, values, knots, len(inner) + columns_without_knots)
    return knots


def _rcs_knots(arguments: Arguments, values: Floats) -> Floats:
    parts = arguments.observed_by_imputation(values)
    if "parms" in arguments and len(arguments.constant_numbers("parms")) > 1:
        knots = np.sort(arguments.constant_numbers("parms"))
        if len(knots) < _FEWEST_KNOTS:
            raise arguments.error(f"it needs at least {_FEWEST_KNOTS} knots.")
    else:
        count = arguments.whole("parms", _FEWEST_KNOTS, _MOST_COLUMNS, default=_USUAL_KNOTS)
        for part in parts:
            _check_distinct(arguments, part, count + 2)
        knots = np.mean([_harrell_knots(part, count) for part in parts], axis=0)
    _check_knots(arguments, values, knots, len(knots) - 1)
    return knots


def _harrell_knots(values: Floats, count: int) -> Floats:
    """Equally spaced quantiles (Harrell 2015, section 2.4.6), with the exceptions of Hmisc's `rcspline.eval`.

    A heap at either end, such as the zeros of pack-years, gets a knot at the next value and is then set aside.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) == count + 2:
        return distinct[1:-1]
    is_heap = counts / len(values) >= _HEAP
    low_heap = is_heap[0] and not is_heap[1:-1].any()
    high_heap = is_heap[-1] and not is_heap[1:-1].any()
    rest = np.sort(values)
    beside_heaps = []
    if low_heap:
        beside_heaps.append(distinct[1])
        rest = rest[rest > distinct[1]]
    if high_heap:
        beside_heaps.append(distinct[-2])
        rest = rest[rest < distinct[-2]]
    knots = np.quantile(rest, _harrell_shares(count, count - len(beside_heaps)))
    if _OUTER_RANK <= len(rest) < _SMALL_SAMPLE:
        if not low_heap:
            knots[0] = rest[_OUTER_RANK - 1]
        if not high_heap:
            knots[-1] = rest[-_OUTER_RANK]
    return np.sort([*knots, *beside_heaps])


def _harrell_shares(count: int, still_to_place: int) -> Floats:
    if count == _FEWEST_KNOTS:
        outer = 0.1
    elif count <= 6:
        outer = 0.05
    else:
        outer = 0.025
    if still_to_place < _FEWEST_KNOTS:
        return np.linspace(0.5, 1 - outer, still_to_place)
    return np.linspace(outer, 1 - outer, still_to_place)


def _check_distinct(arguments: Arguments, values: Floats, needed: int) -> None:
    distinct = len(np.unique(values[~np.isnan(values)]))
    if distinct < needed:
        name = deparse(arguments["x"])
        raise arguments.error(
            f"{name} has too few distinct values for the knots: {distinct}, where {needed} are needed. "
            f"Use fewer knots, or {name} as a line or a factor."
        )


def _check_knots(arguments: Arguments, values: Floats, knots: Floats, columns: int) -> None:
    if columns > _MOST_COLUMNS:
        raise arguments.error(f"it needs more than {_MOST_COLUMNS} columns. Use fewer knots.")
    _check_distinct(arguments, values, columns + 1)
    name = deparse(arguments["x"])
    places = listing(f"{knot:g}" for knot in knots)
    span = f"{name} runs from {np.nanmin(values):g} to {np.nanmax(values):g}"
    if not np.isfinite(knots).all() or not (np.diff(knots) > 0).all():
        raise arguments.error(
            f"its knots, the outer two included, are {places}, but they must rise. {span}, and may have too few "
            "distinct values for the knots. Use fewer knots, or give different places inside that range."
        )
    inner = knots[1:-1]
    if ((inner <= np.nanmin(values)) | (inner >= np.nanmax(values))).any():
        raise arguments.error(f"{span}, but the knots are {places}. Put them inside that range, in the same units.")

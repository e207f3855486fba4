"""What the user knows of missing values: Amelia's `bounds` and `priors`, checked and put on the working scale."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Floats, Ints
from mami.checks import as_list, column_name, number, whole
from mami.errors import MamiError, counted
from mami.impute.amelia.scales import UNBOUNDED, Interval, Nominal, Ordinal, Scale, SquareRoot
from mami.impute.columns import is_incomplete, observed
from mami.inputs.table import Table, row_count


@dataclass(frozen=True)
class Bound:
    """The range of the normal draw, and that of the value that it becomes."""

    working: Interval
    final: Interval


@dataclass(frozen=True)
class Priors:
    """Each row of the data has one of a few sets of priors. A cell without one has an infinite sd."""

    names: tuple[str, ...]
    of_row: Ints  # (n,)
    means: Floats  # (sets, names)
    sds: Floats
    notes: tuple[str, ...] = ()


def bound_rows(bounds: Any, names: list[str]) -> list[list[Any]]:
    """`bounds` as rows of (name, lower, upper), with None for an open end."""
    if isinstance(bounds, Mapping):
        bounds = [[name, *as_list(ends)] for name, ends in bounds.items()]
    rows: list[list[Any]] = []
    for column, *ends in _rows("bounds", bounds, (3,), "(column, lower, upper)"):
        name = column_name("bounds", column, names)
        lower, upper = _interval(name, *ends)
        if lower >= upper:
            raise MamiError(f"bounds: the lower bound of {name!r}, {lower:g}, must be below the upper, {upper:g}.")
        if any(row[0] == name for row in rows):
            raise MamiError(f"bounds: {name!r} has two rows. Give it one.")
        rows.append([name, _finite_or_none(lower), _finite_or_none(upper)])
    return rows


def _interval(name: str, lower: Any, upper: Any) -> Interval:
    if lower is None:
        lower = -math.inf
    if upper is None:
        upper = math.inf
    argument = f"bounds: a bound of {name!r}"
    return number(argument, lower, *UNBOUNDED), number(argument, upper, *UNBOUNDED)


def _finite_or_none(end: float) -> float | None:
    if math.isfinite(end):
        return end
    return None


def prior_rows(priors: Any, names: list[str], n: int) -> list[list[Any]]:
    """`priors` as rows of (row, name, mean, sd) or (row, name, low, high, level)."""
    layout = "(row, column, mean, sd) or (row, column, low, high, level)"
    rows: dict[tuple[int, str], list[Any]] = {}
    for position, column, *law in _rows("priors", priors, (4, 5), layout):
        row = whole("priors: a row", position)
        name = column_name("priors", column, names)
        where = f"row {row} of {name!r}"
        if row > n:
            raise MamiError(f"priors: there is no {where}. Rows are counted from 1 to {n}; 0 means all of them.")
        if (row, name) in rows:
            raise MamiError(f"priors: {where} has two priors. Give it one.")
        rows[row, name] = [row, name, *_checked_law(law, where)]
    return list(rows.values())


def _checked_law(law: list[Any], where: str) -> list[float]:
    if len(law) == 2:
        mean = number(f"priors: the mean for {where}", law[0], -math.inf, math.inf, "()")
        return [mean, number(f"priors: the sd for {where}", law[1], 0, math.inf, "()")]
    low = number(f"priors: the low end for {where}", law[0], -math.inf, math.inf, "()")
    high = number(f"priors: the high end for {where}", law[1], low, math.inf, "()")
    return [low, high, number(f"priors: the level for {where}", law[2], 0, 1, "()")]


def _rows(argument: str, value: Any, widths: tuple[int, ...], layout: str) -> list[list[Any]]:
    if isinstance(value, pd.DataFrame):
        value = value.to_numpy(dtype=object).tolist()
    rows = as_list(value)
    if rows and all(item is None or isinstance(item, str | Real) for item in rows):
        rows = [rows]
    rows = [as_list(row) for row in rows]
    for row in rows:
        if len(row) not in widths:
            raise MamiError(f"Each row of {argument} must be {layout}, not {row!r}.")
    return rows


def working_bounds(
    rows: list[list[Any]], table: Table, scales: Mapping[str, Scale], r_compat: bool
) -> dict[str, Bound]:
    """R applies bounds to the transformed variable; by default they hold for the variable as the user sees it."""
    bounds = {}
    for name, *ends in rows:
        lower, upper = _interval(name, *ends)
        column = table[name]
        if name not in scales or not is_incomplete(column):
            continue  # nothing is drawn
        scale = scales[name]
        if column.levels:  # R counts levels from 1
            lower -= 1
            upper -= 1
        if isinstance(scale, Nominal):
            if lower > observed(column).min() or upper < observed(column).max():
                raise MamiError(f"bounds: {name!r} is in noms, so it takes its observed values and cannot be bounded.")
        elif r_compat:
            bounds[name] = Bound(working=(lower, upper), final=UNBOUNDED)
        else:
            bounds[name] = _bound_as_seen(name, scale, lower, upper)
    return bounds


def _bound_as_seen(name: str, scale: Scale, lower: float, upper: float) -> Bound:
    least, greatest = scale.support()
    final = (lower, upper)
    if isinstance(scale, Ordinal):
        final = (float(np.ceil(lower)), float(np.floor(upper)))
    if upper <= least or lower >= greatest or final[0] > final[1]:
        raise MamiError(f"bounds: {name!r} is in {scale.role}, so it can take no value from {lower:g} to {upper:g}.")
    low, high = scale.forward(np.clip([lower, upper], least, greatest))
    if isinstance(scale, SquareRoot) and low == 0:
        low = -high  # a negative root squares to a value that is just as good
    return Bound(working=(low, high), final=final)


def working_priors(rows: list[list[Any]], table: Table, scales: Mapping[str, Scale], r_compat: bool) -> Priors:
    """The normal prior of each missing cell. A cell's own prior wins over its column's."""
    names = tuple(dict.fromkeys(row[1] for row in rows))
    n = row_count(table)
    if not names:
        return Priors(names=names, of_row=np.zeros(n, np.int64), means=np.empty((1, 0)), sds=np.empty((1, 0)))
    means = np.zeros((n, len(names)))
    sds = np.full((n, len(names)), np.inf)
    idle = 0
    for row, name, *law in sorted(rows, key=lambda row: row[0]):
        if name not in scales or isinstance(scales[name], Nominal):
            raise MamiError(f"priors: {name!r} is in noms, idvars, ts or cs, and those take no priors.")
        scale = scales[name]
        if r_compat:
            scale = Scale()
        if table[name].levels:  # R counts levels from 1
            law = [value - 1 for value in law[:-1]] + law[-1:]
        mean, sd = _normal_prior(name, scale, law)
        cells = np.flatnonzero(np.isnan(table[name].values))
        if row:
            cells = cells[cells == row - 1]
        if cells.size == 0:
            idle += 1
        means[cells, names.index(name)] = mean
        sds[cells, names.index(name)] = sd
    sets, of_row = np.unique(np.hstack([means, sds]), axis=0, return_inverse=True)
    notes = []
    if idle:
        notes.append(
            f"priors: no missing value matches {counted(idle, 'row')} of it, so those have no effect. "
            "Rows are counted from 1."
        )
    return Priors(
        names=names, of_row=of_row.ravel(), means=sets[:, : len(names)], sds=sets[:, len(names) :], notes=tuple(notes)
    )


def _normal_prior(name: str, scale: Scale, law: list[float]) -> tuple[float, float]:
    """Mean and sd on the working scale: an interval by its ends, a mean and sd by the delta method."""
    least, greatest = scale.support()
    for value in law[:-1]:
        if not least < value < greatest:
            raise MamiError(
                f"priors: {name!r} is in {scale.role}, so its prior must lie between {least:g} and {greatest:g}, "
                f"not at {value:g}. With r_compat=True priors refer to the transformed variable."
            )
    if len(law) == 2:
        return scale.forward(law[0]), law[1] * scale.slope(law[0])
    low = scale.forward(law[0])
    high = scale.forward(law[1])
    return (low + high) / 2, (high - low) / (2 * NormalDist().inv_cdf((1 + law[2]) / 2))

"""What the user knows about the gaps: Amelia's `bounds` and `priors`, checked and put on the working scale."""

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
from mami.impute.amelia.scales import Scale
from mami.impute.frames import observed
from mami.inputs.table import Table, row_count


@dataclass(frozen=True)
class Bound:
    """The limits of the normal draw, and those of the value that it becomes."""

    working: tuple[float, float]
    final: tuple[float, float]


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
        bounds = [[name, *as_list(limits)] for name, limits in bounds.items()]
    rows: list[list[Any]] = []
    for column, *limits in _rows("bounds", bounds, (3,), "(column, lower, upper)"):
        name = column_name("bounds", column, names)
        lower, upper = (
            end if limit is None else number(f"bounds: a limit of {name!r}", limit, -math.inf, math.inf)
            for limit, end in zip(limits, (-math.inf, math.inf), strict=True)
        )
        if lower >= upper:
            raise MamiError(f"bounds: the lower limit of {name!r}, {lower:g}, must be below the upper, {upper:g}.")
        if any(row[0] == name for row in rows):
            raise MamiError(f"bounds: {name!r} has two rows. Give it one.")
        rows.append([name, *(limit if math.isfinite(limit) else None for limit in (lower, upper))])
    return rows


def prior_rows(priors: Any, names: list[str], n: int) -> list[list[Any]]:
    """`priors` as rows of (row, name, mean, sd) or (row, name, low, high, level)."""
    rows: dict[tuple[int, str], list[Any]] = {}
    for row, column, *law in _rows(
        "priors", priors, (4, 5), "(row, column, mean, sd) or (row, column, low, high, level)"
    ):
        cell = whole("priors: a row", row), column_name("priors", column, names)
        where = f"row {cell[0]} of {cell[1]!r}"
        if cell[0] > n:
            raise MamiError(f"priors: there is no {where}. Rows are counted from 1 to {n}; 0 means all of them.")
        if cell in rows:
            raise MamiError(f"priors: {where} has two priors. Give it one.")
        first = number(
            f"priors: the {'mean' if len(law) == 2 else 'low end'} for {where}", law[0], -math.inf, math.inf, "()"
        )
        if len(law) == 2:
            rest = [number(f"priors: the sd for {where}", law[1], 0, math.inf, "()")]
        else:
            high = number(f"priors: the high end for {where}", law[1], first, math.inf, "()")
            rest = [high, number(f"priors: the level for {where}", law[2], 0, 1, "()")]
        rows[cell] = [*cell, first, *rest]
    return list(rows.values())


def _rows(argument: str, value: Any, widths: tuple[int, ...], layout: str) -> list[list[Any]]:
    rows = value.to_numpy(dtype=object).tolist() if isinstance(value, pd.DataFrame) else as_list(value)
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
    for name, lower, upper in rows:
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        column = table[name]
        if name not in scales or not np.isnan(column.values).any():
            continue  # nothing is drawn
        scale = scales[name]
        if column.levels:  # R counts levels from 1
            lower, upper = lower - 1, upper - 1
        if scale.role == "noms":
            if lower > observed(column).min() or upper < observed(column).max():
                raise MamiError(f"bounds: {name!r} is in noms, so it takes its observed values and cannot be bounded.")
        elif r_compat:
            bounds[name] = Bound((lower, upper), (-math.inf, math.inf))
        else:
            bounds[name] = _bound_as_seen(name, scale, lower, upper)
    return bounds


def _bound_as_seen(name: str, scale: Scale, lower: float, upper: float) -> Bound:
    least, greatest = scale.support()
    final = (float(np.ceil(lower)), float(np.floor(upper))) if scale.role == "ords" else (lower, upper)
    if upper <= least or lower >= greatest or final[0] > final[1]:
        raise MamiError(f"bounds: {name!r} is in {scale.role}, so it can take no value from {lower:g} to {upper:g}.")
    low, high = scale.target(np.clip([lower, upper], least, greatest))
    # A negative root squares to a value that is just as good.
    return Bound((-high if scale.role == "sqrts" and low == 0 else low, high), final)


def working_priors(rows: list[list[Any]], table: Table, scales: Mapping[str, Scale], r_compat: bool) -> Priors:
    """The normal prior of each gap. A cell's own prior wins over its column's."""
    names = tuple(dict.fromkeys(row[1] for row in rows))
    n = row_count(table)
    if not names:
        return Priors(names, np.zeros(n, np.int64), np.empty((1, 0)), np.empty((1, 0)))
    means, sds = np.zeros((n, len(names))), np.full((n, len(names)), np.inf)
    idle = 0
    for row, name, *law in sorted(rows, key=lambda row: row[0]):
        if name not in scales or scales[name].role == "noms":
            raise MamiError(f"priors: {name!r} is in noms, idvars, ts or cs, and those take no priors.")
        mean, sd = _normal_prior(name, Scale() if r_compat else scales[name], law)
        cells = np.arange(n) if row == 0 else np.array([row - 1])
        cells = cells[np.isnan(table[name].values[cells])]
        idle += cells.size == 0
        means[cells, names.index(name)] = mean - bool(table[name].levels)  # R counts levels from 1
        sds[cells, names.index(name)] = sd
    sets, of_row = np.unique(np.hstack([means, sds]), axis=0, return_inverse=True)
    note = f"priors: no gap matches {counted(idle, 'row')} of it, so those have no effect. Rows are counted from 1."
    return Priors(names, of_row.ravel(), sets[:, : len(names)], sets[:, len(names) :], (note,) if idle else ())


def _normal_prior(name: str, scale: Scale, law: list[float]) -> tuple[float, float]:
    """Mean and sd on the working scale: an interval by its ends, a mean and sd by the delta method."""
    least, greatest = scale.support()
    for value in law[:1] if len(law) == 2 else law[:2]:
        if not least < value < greatest:
            raise MamiError(
                f"priors: {name!r} is in {scale.role}, so its prior must lie between {least:g} and {greatest:g}, "
                f"not at {value:g}. With r_compat=True priors refer to the transformed variable."
            )
    if len(law) == 2:
        return scale.target(law[0]), law[1] * scale.stretch(law[0])
    low, high = scale.target(law[0]), scale.target(law[1])
    return (low + high) / 2, (high - low) / (2 * NormalDist().inv_cdf((1 + law[2]) / 2))

"""Amelia's working matrix: transformed variables, indicators, lags and time terms, all standardised."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mami.arrays import Flags, Floats
from mami.errors import MamiError
from mami.impute.amelia.em import aliased_columns
from mami.impute.amelia.scales import Scale
from mami.inputs.table import Table, row_count


@dataclass(frozen=True)
class Block:
    """Where a variable stands in the working matrix, and the levels of it that are present."""

    span: slice
    values: Floats

    @property
    def width(self) -> int:
        return int(self.span.stop - self.span.start)


@dataclass(frozen=True)
class WorkingMatrix:
    """The variables come first, in the data's order."""

    columns: Floats  # (k, n), standardised, with 0 in the missing cells
    missing: Flags
    centres: Floats
    sds: Floats  # 0 for a column that a resample made constant
    blocks: dict[str, Block]

    def standardised(self, name: str, values: Any) -> Any:
        position = self.blocks[name].span.start
        return (values - self.centres[position]) / (self.sds[position] or 1.0)

    def owners(self, columns: Flags) -> list[str]:
        """The variables behind the marked columns."""
        return [name for name, block in self.blocks.items() if columns[block.span].any()]


def working_matrix(table: Table, scales: Mapping[str, Scale], extras: list[Floats]) -> WorkingMatrix:
    """`extras` are further columns that only predict; those that do not vary are left out."""
    columns: list[Floats] = []
    blocks = {}
    for name, scale in scales.items():
        values = table[name].values
        first = len(columns)
        if np.isnan(values).all():
            raise MamiError(f"{name!r} has no observed value.")
        present = scale.present(values)
        columns += scale.encode(values, present)
        blocks[name] = Block(span=slice(first, len(columns)), values=present)
    columns += [extra for extra in extras if np.fmin.reduce(extra) < np.fmax.reduce(extra)]
    if not columns:
        raise MamiError("Every column is constant.")
    matrix = np.array(columns)
    missing = np.isnan(matrix)
    counts = matrix.shape[1] - np.count_nonzero(missing, axis=1)
    # Taking off the minimum first is exact for a constant column, and loses nothing to a huge offset.
    lowest = np.fmin.reduce(matrix, axis=1)
    matrix -= lowest[:, None]
    np.fmax(matrix, 0.0, out=matrix)
    means = matrix.sum(axis=1) / counts
    matrix -= means[:, None]
    matrix *= ~missing
    sds = np.sqrt(np.einsum("ij,ij->i", matrix, matrix) / np.maximum(counts - 1, 1))
    matrix *= 1 / np.where(sds > 0, sds, 1.0)[:, None]
    return WorkingMatrix(columns=matrix, missing=missing, centres=lowest + means, sds=sds, blocks=blocks)


def collinear_complete_columns(working: WorkingMatrix) -> list[str]:
    """Complete variables that others determine. Without a ridge they make every covariance singular."""
    k = max(block.span.stop for block in working.blocks.values())
    kept = ~working.missing.all(axis=0)
    incomplete = working.missing[:k, kept].any(axis=1, keepdims=True)
    return working.owners(_aliased(np.where(incomplete, 0.0, working.columns[:k, kept])))


def collinear_in_complete_rows(working: WorkingMatrix) -> list[str]:
    """Variables that others determine there, bar those of several levels, one of which may just be absent."""
    k = max(block.span.stop for block in working.blocks.values())
    complete = ~working.missing[:k].any(axis=0)
    if complete.sum() <= 2 * k:
        return []
    aliased = working.owners(_aliased(working.columns[:k, complete]))
    return [name for name in aliased if working.blocks[name].width == 1]


def _aliased(columns: Floats) -> Flags:
    centred = columns - columns.mean(axis=1, keepdims=True)
    return aliased_columns(centred @ centred.T / columns.shape[1])


def shifted_columns(table: Table, scales: Mapping[str, Scale], settings: Mapping[str, Any]) -> list[Floats]:
    """The `lags` and `leads`: each variable's value in the row before or after, within its unit."""
    if not (settings["lags"] or settings["leads"]):
        return []
    n = row_count(table)
    unit = np.zeros(n)
    if settings["cs"] is not None:
        unit = table[settings["cs"]].values
    order = np.lexsort([table[settings["ts"]].values, unit])
    same_unit = unit[order[1:]] == unit[order[:-1]]
    earlier = order[:-1][same_unit]
    later = order[1:][same_unit]
    columns = []
    for key, source, target in (("lags", earlier, later), ("leads", later, earlier)):
        for name in settings[key]:
            column = np.full(n, np.nan)
            column[target] = scales[name].forward(table[name].values)[source]
            columns.append(column)
    return columns


def time_columns(table: Table, settings: Mapping[str, Any]) -> list[Floats]:
    """The polynomial or spline basis in time, one copy a unit with `intercs`, without its very first column."""
    basis = [np.ones(row_count(table))]
    degrees = settings["polytime"]
    if degrees is None:
        degrees = settings["splinetime"]
    if degrees:
        time = table[settings["ts"]].values
        if table[settings["ts"]].levels:
            time = time + 1  # R counts levels from 1
        if settings["empri"] < 1:
            # Without a ridge the model does not depend on the origin, and raw powers of a year are nearly collinear.
            time = time - time.mean()
        knots = np.linspace(time.min(), time.max(), max(degrees - 1, 2))[1:-1]
        basis += [time**power for power in range(1, min(degrees, 3) + 1)]
        basis += [np.maximum(time - knot, 0.0) ** 3 for knot in knots]
    if settings["intercs"]:
        unit = table[settings["cs"]].values
        basis = [np.where(unit == label, term, 0.0) for label in pd.unique(unit) for term in basis]
    return basis[1:]

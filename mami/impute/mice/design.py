"""The design that a chain of mice keeps up to date, and the choice of predictors at each visit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mami.arrays import Flags, Floats, Ints
from mami.errors import MamiError
from mami.impute.mice.kernels import condition_bound, encode, screen
from mami.impute.mice.settings import MicePlan
from mami.inputs.table import Column, Table, row_count

_R_LEAST_VARIANCE = 1e-4  # in the variable's own units
_LEAST_STANDARD_VARIANCE = 1e-10
_LEAST_EIGENVALUE_RATIO = 1e-4


@dataclass(frozen=True)
class Encoding:
    """A variable's columns in the design: its standardised value at `position`, then a dummy for each of `dummies`."""

    position: int
    centre: float
    sd: float
    dummies: Floats
    predicts_by: range

    def write(self, design: Floats, rows: Ints, values: Floats) -> None:
        encode(design, rows, values, self.position, self.centre, self.sd, self.dummies)


@dataclass(frozen=True)
class Target:
    """A variable to impute: the rows that its model is fitted on, and the gaps that it fills."""

    encoding: Encoding
    method: str
    columns: Ints  # of the design: the intercept, the predictors and the variable itself
    fitted: Ints
    weights: Floats  # 1 on the fitted rows, else 0
    values: Floats  # on the fitted rows
    gaps: Ints
    known: Ints  # the rows in which all predictors have a value

    @cached_property
    def levels(self) -> Floats:
        return np.unique(self.values)

    @cached_property
    def classes(self) -> Ints:
        """The values as positions in `levels`."""
        return self.levels.searchsorted(self.values)


@dataclass(frozen=True)
class Design:
    """Column 0 is the intercept. A predictor whose variance is at most its `floors` entry counts as constant."""

    start: Floats  # (columns, rows), with 0 in the gaps
    floors: Floats
    owners: list[str]
    targets: dict[str, Target]


@dataclass(frozen=True)
class Selection:
    """The predictors kept at one visit."""

    columns: Ints  # of the design, the intercept first
    moments: Floats  # of the target's columns on its fitted rows, as `screen` writes them
    kept: Ints  # places in `moments`


def build_design(table: Table, plan: MicePlan) -> Design:
    used = {name for target, predictors in plan.predictors.items() for name in (target, *predictors)}
    encodings, owners, floors = {}, [""], [0.0]
    for name in (name for name in table if name in used):
        encodings[name] = encoding = _encode(name, table[name], len(owners))
        owners += [name] * (1 + encoding.dummies.size)
        in_own_units = _R_LEAST_VARIANCE / encoding.sd**2 if plan.r_compat else 0.0
        floors += [max(in_own_units, _LEAST_STANDARD_VARIANCE), *[_R_LEAST_VARIANCE] * encoding.dummies.size]
    start = np.zeros((len(owners), row_count(table)))
    start[0] = 1.0
    seen = {name: ~np.isnan(table[name].values) for name in encodings}
    for name, encoding in encodings.items():
        encoding.write(start, np.flatnonzero(seen[name]), table[name].values[seen[name]])
    targets = {}
    for name, known in _rows_with_predictors(seen, plan).items():
        fitted, gaps = known & seen[name], np.flatnonzero(known & ~seen[name])
        if gaps.size == 0:
            continue
        if not fitted.any():
            raise MamiError(f"{name!r} is never observed together with its predictors. Impute those too, or drop them.")
        predictors = [j for other in plan.predictors[name] for j in encodings[other].predicts_by]
        columns = np.array([0, *predictors, encodings[name].position])
        targets[name] = Target(
            *(encodings[name], plan.methods[name], columns, np.flatnonzero(fitted), fitted.astype(np.float64)),
            *(table[name].values[fitted], gaps, np.flatnonzero(known)),
        )
    return Design(start, np.array(floors), owners, targets)


def _encode(name: str, column: Column, position: int) -> Encoding:
    values = column.values[~np.isnan(column.values)]
    if values.size == 0:
        raise MamiError(f"{name!r} has no observed value.")
    excess = values - values[0]  # exact for a constant column, and safe from a huge offset
    centre, sd = values[0] + excess.mean(), excess.std() or 1.0
    if not column.is_factor:
        return Encoding(position, centre, sd, np.empty(0), range(position, position + 1))
    dummies = np.flatnonzero(np.bincount(values.astype(np.int64)))[1:].astype(np.float64)
    return Encoding(position, centre, sd, dummies, range(position + 1, position + 1 + dummies.size))


def _rows_with_predictors(seen: dict[str, Flags], plan: MicePlan) -> dict[str, Flags]:
    """A gap that is never filled leaves open the gaps that it predicts, and so on."""
    lacking = {name: ~rows for name, rows in seen.items() if name not in plan.methods and not rows.all()}
    while True:
        blocked = {name: np.zeros_like(seen[name]) for name in plan.methods}
        for name, rows in blocked.items():
            for other in lacking.keys() & plan.predictors[name]:
                rows |= lacking[other]
        before = sum(rows.sum() for rows in lacking.values())
        lacking |= {name: rows & ~seen[name] for name, rows in blocked.items() if rows.any()}
        if sum(rows.sum() for rows in lacking.values()) == before:
            return {name: ~rows for name, rows in blocked.items()}


def select_predictors(current: Floats, floors: Floats, target: Target) -> Selection:
    """Drop predictors that are constant, all but equal to the target, or collinear, on the fitted rows."""
    size = target.columns.size
    moments, kept = np.zeros((size, size)), np.empty(size, np.int64)
    kept = kept[: screen(current, target.columns, target.weights, floors, moments, kept)]
    while not condition_bound(moments, kept) * _LEAST_EIGENVALUE_RATIO <= 1:  # the bound usually saves the eigenvalues
        norms = np.sqrt(moments[kept, kept])
        values, vectors = np.linalg.eigh(moments[np.ix_(kept, kept)] / np.outer(norms, norms))
        if values[0] >= _LEAST_EIGENVALUE_RATIO * values[-1]:
            break
        kept = np.delete(kept, np.abs(vectors[:, 0]).argmax())
    return Selection(np.concatenate([[0], target.columns[kept]]), moments, kept)

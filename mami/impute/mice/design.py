"""The design that a chain of mice keeps up to date, and the model of each column in it."""

from dataclasses import dataclass, replace

import numpy as np

from mami.arrays import Flags, Floats
from mami.errors import MamiError
from mami.impute.mice.methods import Target
from mami.impute.mice.settings import MicePlan
from mami.impute.regressions.encoding import Encoding, encoding_of
from mami.impute.regressions.predictors import LEAST_VARIANCE
from mami.inputs.table import Table, row_count

_R_LEAST_VARIANCE = 1e-4  # in the variable's own units


@dataclass(frozen=True)
class ChainDesign:
    """A predictor whose variance is at most its `floors` entry counts as constant.

    `together` redraws twins in the rows that lack them all, each without the later ones. That is one draw from their
    joint law, where a visit to each given the others would hardly move them.
    """

    start: Floats  # (columns, rows), with 0 in the missing cells
    floors: Floats
    owners: list[str]  # each column's variable
    targets: dict[str, Target]
    together: list[Target]


def build_design(table: Table, plan: MicePlan) -> ChainDesign:
    used = {name for target, predictors in plan.predictors.items() for name in (target, *predictors)}
    seen = {name: ~np.isnan(column.values) for name, column in table.items() if name in used}
    encodings = {}
    owners = [""]
    floors = [0.0]
    for name in seen:
        if not (seen[name].any() or name in plan.passive):
            raise MamiError(f"{name!r} has no observed value.")
        encoding = encoding_of(table[name], len(owners))
        encodings[name] = encoding
        owners += [name] * encoding.width
        floors += _floors(encoding, plan.r_compat)
    start = np.zeros((len(owners), row_count(table)))
    start[0] = 1.0
    for name, encoding in encodings.items():
        encoding.write(start, np.flatnonzero(seen[name]), table[name].values[seen[name]])
    targets = {}
    for name, known in _rows_with_predictors(seen, plan).items():
        fitted = known & seen[name]
        missing = np.flatnonzero(known & ~seen[name])
        if missing.size == 0:
            continue
        if not (fitted.any() or name in plan.passive):
            raise MamiError(f"{name!r} is never observed together with its predictors. Impute those too, or drop them.")
        predictors = [j for other in plan.predictors[name] for j in encodings[other].predicts_by]
        targets[name] = Target(
            name=name,
            encoding=encodings[name],
            columns=np.array([0, *predictors, encodings[name].position]),
            fitted=np.flatnonzero(fitted),
            weights=fitted.astype(np.float64),
            values=table[name].values[fitted],
            missing=missing,
            known=np.flatnonzero(known),
        )
    together = []
    if not plan.r_compat:
        together = [target for names in plan.twins for target in _joint_targets(names, targets, owners)]
    return ChainDesign(start=start, floors=np.array(floors), owners=owners, targets=targets, together=together)


def _floors(encoding: Encoding, r_compat: bool) -> list[float]:
    floor = LEAST_VARIANCE
    if r_compat:
        floor = max(floor, _R_LEAST_VARIANCE / encoding.sd**2)
    return [floor] + [_R_LEAST_VARIANCE] * encoding.dummies.size


def _joint_targets(twins: list[str], targets: dict[str, Target], owners: list[str]) -> list[Target]:
    names = [name for name in twins if name in targets]
    if len(names) < 2:
        return []
    rows = targets[names[0]].missing
    for name in names[1:]:
        rows = np.intersect1d(rows, targets[name].missing)
    if rows.size == 0:
        return []
    joint = []
    for place, name in enumerate(names):
        columns = [j for j in targets[name].columns if owners[j] not in names[place + 1 :]]
        joint.append(replace(targets[name], columns=np.array(columns), missing=rows))
    return joint


def _rows_with_predictors(seen: dict[str, Flags], plan: MicePlan) -> dict[str, Flags]:
    """A cell that is never filled leaves missing the cells that it predicts, and so on."""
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

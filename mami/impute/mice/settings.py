"""The arguments of mice, checked against the data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mami.checks import as_list, choice, column_name, column_names, flag, undotted, whole
from mami.errors import MamiError
from mami.impute.columns import is_incomplete, missing_count, refuse_infinite
from mami.impute.mice.methods import METHODS
from mami.impute.mice.passive import Passive, dependants, is_passive, read_passive
from mami.impute.mice.screening import COLLINEAR, correlations_of, reason_to_leave_out
from mami.impute.regressions.predictors import R_HIGHEST_CORRELATION
from mami.inputs.imputations import Recipe
from mami.inputs.table import Column, Table

_METHOD_NAMES = (*METHODS, "")
_FOR_NUMBERS, _FOR_TWO_LEVELS, _FOR_MORE_LEVELS, _FOR_ORDERED = range(4)  # the places in `defaultMethod`
_DEFAULTS: dict[str, Any] = {
    "method": None,
    "predictorMatrix": None,
    "visitSequence": "roman",
    "defaultMethod": ("pmm", "logreg", "polyreg", "polr"),
    "maxit": 5,
    "donors": 5,
    "r_compat": False,
}


@dataclass(frozen=True)
class MicePlan:
    """The model of each column that is imputed, and the order of the visits.

    A passive column's predictors are its inputs. `left_out` lists columns by the sentence that explains why. `twins`
    are sets of all but equal columns, and `well_predicted` those with a predictor that R would drop as too good.
    `repeats` are the incomplete columns that R would leave out as collinear.
    """

    methods: dict[str, str]
    predictors: dict[str, list[str]]
    visits: list[str]
    maxit: int
    donors: int
    r_compat: bool
    passive: dict[str, Passive]
    left_out: dict[str, list[str]]
    twins: list[list[str]]
    well_predicted: list[str]
    repeats: list[str]

    def recipe(self, names: list[str]) -> Recipe:
        if not self.repeats:
            return Recipe("mice", self.settings(names))
        kept = [name for name in self.methods if name not in self.repeats]
        without_repeats = replace(
            self,
            methods={name: self.methods[name] for name in kept},
            predictors={name: [other for other in self.predictors[name] if other not in self.repeats] for name in kept},
            visits=[name for name in self.visits if name in kept],
        )
        return Recipe("mice", self.settings(names), first_settings=without_repeats.settings(names))

    def settings(self, names: list[str]) -> dict[str, Any]:
        """Keyword arguments that give this plan again."""
        return {
            "method": {name: self.methods.get(name, "") for name in names},
            "predictorMatrix": {name: list(self.predictors.get(name, [])) for name in names},
            "visitSequence": list(self.visits),
            "maxit": self.maxit,
            "donors": self.donors,
            "r_compat": self.r_compat,
        }


def plan_mice(keywords: Mapping[str, Any], table: Table) -> MicePlan:
    chosen = undotted(keywords, _DEFAULTS, "mice")
    given = _DEFAULTS | {key: value for key, value in chosen.items() if value is not None}
    if len(table) < 2:
        raise MamiError("mice needs at least two columns, so that one can predict another.")
    r_compat = flag("r_compat", given["r_compat"])
    methods = _methods(given["method"], given["defaultMethod"], table)
    visits = [name for name in _visits(given["visitSequence"], table) if methods[name] and is_incomplete(table[name])]
    passive = {name: formula for name, formula in read_passive(methods, table).items() if name in visits}
    predictors = _predictors(given["predictorMatrix"], list(table), passive, r_compat)
    predicting = [name for name in table if any(name in used for used in predictors.values())]
    in_use = [name for name in table if name in visits or name in predicting]
    refuse_infinite(table, in_use)

    left_out: dict[str, list[str]] = {}
    for name in in_use:
        if name not in passive:
            left_out.setdefault(reason_to_leave_out(table[name], r_compat), []).append(name)
    usable = {name: table[name] for name in left_out.pop("", []) if name in predicting}
    correlations = correlations_of(usable, r_compat)
    left_out[COLLINEAR] = correlations.collinear(table, r_compat)
    unused = {name for names in left_out.values() for name in names}
    visits = [name for name in visits if name not in unused]
    drawn = [name for name in dict.fromkeys(visits) if name not in passive]
    for name in drawn:
        METHODS[methods[name]].check(methods[name], name, table[name])
    kept = {name: [other for other in predictors[name] if other not in unused] for name in drawn}
    return MicePlan(
        methods={name: methods[name] for name in visits},
        predictors=kept | {name: formula.inputs for name, formula in passive.items()},
        visits=visits,
        maxit=whole("maxit", given["maxit"]),
        donors=whole("donors", given["donors"], 1),
        r_compat=r_compat,
        passive=passive,
        left_out=left_out,
        repeats=[name for name in correlations.collinear(table, r_compat=True) if name not in unused],
        twins=correlations.twins(drawn),
        well_predicted=[name for name in drawn if correlations.highest(name, kept[name]) >= R_HIGHEST_CORRELATION],
    )


def _methods(method: Any, default_method: Any, table: Table) -> dict[str, str]:
    defaults = [choice("defaultMethod", item, _METHOD_NAMES) for item in as_list(default_method)]
    if len(defaults) != 4:
        raise MamiError("defaultMethod needs four methods: for numbers, two levels, more levels and ordered levels.")
    methods = {name: defaults[_type_of(column)] for name, column in table.items()}
    for name, item in _chosen_methods(method, list(table)).items():
        if not is_passive(item):
            choice(f"method[{name!r}]", item, _METHOD_NAMES)
        methods[name] = str(item)
    return methods


def _chosen_methods(method: Any, names: list[str]) -> dict[str, Any]:
    if method is None:
        return {}
    if isinstance(method, Mapping) or (isinstance(method, pd.Series) and not isinstance(method.index, pd.RangeIndex)):
        return {column_name("method", key, names): item for key, item in method.items()}
    items = as_list(method)
    if len(items) == 1:
        return dict.fromkeys(names, items[0])
    if len(items) != len(names):
        raise MamiError(f"method has {len(items)} entries for {len(names)} columns. Give one, one each, or a dict.")
    return dict(zip(names, items, strict=True))


def _type_of(column: Column) -> int:
    if column.kind == "logical" or len(column.levels) == 2:
        return _FOR_TWO_LEVELS
    if column.kind == "ordered":
        return _FOR_ORDERED
    if column.is_factor:
        return _FOR_MORE_LEVELS
    return _FOR_NUMBERS


def _predictors(matrix: Any, names: list[str], passive: Mapping[str, Passive], r_compat: bool) -> dict[str, list[str]]:
    """For each column, those that predict it, in the data's order."""
    chosen = dict.fromkeys(names, names)
    if passive and not r_compat:  # a column predicted by what is computed from it would hardly move
        chosen = {name: list(set(names).difference(dependants(name, passive))) for name in names}
    if isinstance(matrix, Mapping):
        for target, used in matrix.items():
            chosen[column_name("predictorMatrix", target, names)] = column_names("predictorMatrix", used, names)
    elif matrix is not None:
        chosen |= _matrix_rows(matrix, names)
    return {name: [other for other in names if other != name and other in used] for name, used in chosen.items()}


def _labels(axis: pd.Index, names: list[str]) -> list[str]:
    if isinstance(axis, pd.RangeIndex):
        return names
    return [column_name("predictorMatrix", str(label), names) for label in axis]


def _matrix_rows(matrix: Any, names: list[str]) -> dict[str, list[str]]:
    targets = names
    sources = names
    if isinstance(matrix, pd.DataFrame):
        targets = _labels(matrix.index, names)
        sources = _labels(matrix.columns, names)
    try:
        entries = np.asarray(matrix, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise MamiError("predictorMatrix must be a matrix of 0 and 1, or a dict {column: [its predictors]}.") from error
    if entries.shape != (len(targets), len(sources)):
        raise MamiError(f"predictorMatrix has shape {entries.shape}, but the data have {len(names)} columns.")
    others = entries[(entries != 0) & (entries != 1)]
    if others.size:
        raise MamiError(f"predictorMatrix must hold only 0 and 1, not {others[0]:g}.")
    return {target: [sources[j] for j in np.flatnonzero(row)] for target, row in zip(targets, entries, strict=True)}


def _visits(sequence: Any, table: Table) -> list[str]:
    names = list(table)
    monotone = sorted(names, key=lambda name: missing_count(table[name]))
    orders = {"roman": names, "arabic": names[::-1], "monotone": monotone, "revmonotone": monotone[::-1]}
    if isinstance(sequence, str) and (sequence in orders or sequence not in names):
        return orders[choice("visitSequence", sequence, orders)]
    return [column_name("visitSequence", item, names) for item in as_list(sequence)]

"""The arguments of mice, checked against the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mami.checks import as_list, choice, column_name, column_names, flag, undotted, whole
from mami.errors import MamiError, listing
from mami.impute.frames import DATE_ADVICE, has_gaps, is_constant, is_identifier, observed, refuse_infinite
from mami.inputs.table import Column, Table

_METHODS = ("pmm", "norm", "logreg", "polyreg", "polr", "")
_MOST_CLASSES = 50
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
    """The model of each column that is imputed, and the order of the visits."""

    methods: dict[str, str]
    predictors: dict[str, list[str]]
    visits: list[str]
    maxit: int
    donors: int
    r_compat: bool
    notes: tuple[str, ...]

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
    given = _DEFAULTS | {
        key: value for key, value in undotted(keywords, _DEFAULTS, "mice").items() if value is not None
    }
    if len(table) < 2:
        raise MamiError("mice needs at least two columns, so that one can predict another.")
    r_compat = flag("r_compat", given["r_compat"])
    methods = _methods(given["method"], given["defaultMethod"], table)
    predictors = _predictors(given["predictorMatrix"], list(table))
    visits = [name for name in _visits(given["visitSequence"], table) if methods[name] and has_gaps(table[name])]
    predicting = [name for name in table if any(name in used for used in predictors.values())]
    in_use = [name for name in table if name in visits or name in predicting]
    refuse_infinite(table, in_use)
    unusable = _unusable({name: table[name] for name in in_use}, predicting, r_compat)
    left_out = {name for names in unusable.values() for name in names}
    visits = [name for name in visits if name not in left_out]
    for name in visits:
        _check_method(name, methods[name], table[name])
    return MicePlan(
        {name: methods[name] for name in visits},
        {name: [other for other in predictors[name] if other not in left_out] for name in visits},
        visits,
        whole("maxit", given["maxit"]),
        whole("donors", given["donors"], 1),
        r_compat,
        tuple(
            f"Neither imputed nor used to predict: {listing(names)}. {why}" for why, names in unusable.items() if names
        ),
    )


def _methods(method: Any, default_method: Any, table: Table) -> dict[str, str]:
    defaults = [choice("defaultMethod", item, _METHODS) for item in as_list(default_method)]
    if len(defaults) != 4:
        raise MamiError("defaultMethod needs four methods: for numbers, two levels, more levels and ordered levels.")
    names = list(table)
    methods = {name: defaults[_type_of(column)] for name, column in table.items()}
    if isinstance(method, Mapping) or (isinstance(method, pd.Series) and not isinstance(method.index, pd.RangeIndex)):
        chosen = {column_name("method", key, names): item for key, item in method.items()}
    elif method is None:
        chosen = {}
    else:
        items = as_list(method)
        if len(items) not in (1, len(names)):
            raise MamiError(f"method has {len(items)} entries for {len(names)} columns. Give one, one each, or a dict.")
        chosen = dict(zip(names, items * len(names) if len(items) == 1 else items, strict=True))
    return methods | {name: str(choice(f"method[{name!r}]", item, _METHODS)) for name, item in chosen.items()}


def _type_of(column: Column) -> int:
    """The place in `defaultMethod`."""
    if column.kind == "logical" or len(column.levels) == 2:
        return 1
    return 3 if column.kind == "ordered" else 2 if column.is_factor else 0


def _check_method(name: str, method: str, column: Column) -> None:
    count = np.unique(observed(column)).size
    if method == "norm" and (column.is_factor or column.kind == "logical"):
        raise MamiError(
            f"method 'norm' is for numbers, but {name!r} holds categories. Use 'logreg', 'polyreg' or 'pmm'."
        )
    if method == "logreg" and count > 2:
        raise MamiError(f"method 'logreg' is for two values, but {name!r} has {count}. Use 'polyreg', 'polr' or 'pmm'.")
    if method in ("polyreg", "polr") and count > _MOST_CLASSES:
        raise MamiError(
            f"method {method!r} takes up to {_MOST_CLASSES} levels, but {name!r} has {count}. Merge some, or use 'pmm'."
        )


def _predictors(matrix: Any, names: list[str]) -> dict[str, list[str]]:
    """For each column, those that predict it, in the data's order."""
    chosen = dict.fromkeys(names, names)
    if isinstance(matrix, Mapping):
        for target, used in matrix.items():
            chosen[column_name("predictorMatrix", target, names)] = column_names("predictorMatrix", used, names)
    elif matrix is not None:
        chosen |= _matrix_rows(matrix, names)
    return {name: [other for other in names if other != name and other in used] for name, used in chosen.items()}


def _matrix_rows(matrix: Any, names: list[str]) -> dict[str, list[str]]:
    def labels(axis: Any) -> list[str]:
        unlabelled = axis is None or isinstance(axis, pd.RangeIndex)
        return names if unlabelled else [column_name("predictorMatrix", str(label), names) for label in axis]

    axes = matrix.axes if isinstance(matrix, pd.DataFrame) else (None, None)
    targets, sources = map(labels, axes)
    try:
        entries = np.asarray(matrix, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise MamiError("predictorMatrix must be a matrix of 0 and 1, or a dict {column: [its predictors]}.") from error
    if entries.shape != (len(targets), len(sources)):
        raise MamiError(f"predictorMatrix has shape {entries.shape}, but the data have {len(names)} columns.")
    if (others := entries[(entries != 0) & (entries != 1)]).size:
        raise MamiError(f"predictorMatrix must hold only 0 and 1, not {others[0]:g}.")
    return {target: [sources[j] for j in np.flatnonzero(row)] for target, row in zip(targets, entries, strict=True)}


def _visits(sequence: Any, table: Table) -> list[str]:
    names = list(table)
    monotone = sorted(names, key=lambda name: np.isnan(table[name].values).sum())
    orders = {"roman": names, "arabic": names[::-1], "monotone": monotone, "revmonotone": monotone[::-1]}
    if isinstance(sequence, str) and (sequence in orders or sequence not in names):
        return orders[choice("visitSequence", sequence, orders)]
    return [column_name("visitSequence", item, names) for item in as_list(sequence)]


def _unusable(table: Table, predicting: list[str], r_compat: bool) -> dict[str, list[str]]:
    """The columns that must be left out, by the sentence that explains why."""

    def reason(column: Column) -> str:
        if column.kind == "date":
            return DATE_ADVICE
        if is_constant(column):
            return "They are constant or empty."
        if r_compat and observed(column).var(ddof=1) < 2.2e-13:
            return "R takes so small a variance as constant. Rescale them, or use r_compat=False."
        if r_compat and column.kind == "text":
            return "R leaves text out. Make it a category with astype('category'), or use r_compat=False."
        if not r_compat and is_identifier(column):
            return "Most rows have a new label, as in an identifier. If they are numbers, use pandas.to_numeric."
        return ""

    unusable: dict[str, list[str]] = {}
    for name, column in table.items():
        unusable.setdefault(reason(column), []).append(name)
    usable = {name: table[name] for name in unusable.pop("", []) if name in predicting}
    advice = (
        "They are collinear with other columns. To impute one all the same, let it predict nothing in predictorMatrix."
    )
    return unusable | {advice: _collinear(usable, r_compat)}


def _collinear(table: Table, r_compat: bool) -> list[str]:
    """The columns with a pairwise |r| of 0.999 or more to one that is better observed, or as well and earlier."""
    names = sorted(table, key=lambda name: np.isnan(table[name].values).sum())
    if len(names) < 2:
        return []
    values = np.array([table[name].values for name in names])
    seen = 1.0 - np.isnan(values)
    centred = np.nan_to_num(values - np.nanmean(values, axis=1, keepdims=True))
    shared = np.maximum(seen @ seen.T, 1)
    sums, squares = centred @ seen.T, centred**2 @ seen.T  # of column i, over the rows that it shares with j
    scatter = squares - sums**2 / shared
    scatter[scatter <= 1e-12 * squares] = np.inf  # constant on those rows
    close = np.abs(centred @ centred.T - sums * sums.T / shared) >= 0.999 * np.sqrt(scatter) * np.sqrt(scatter.T)
    if not r_compat:
        close &= shared > 2  # any two points lie on a line
    return [name for name, found in zip(names, np.tril(close, -1).any(axis=1), strict=True) if found]

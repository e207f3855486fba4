"""The settings inside `amelia` and `mids` objects, as arguments of our own `amelia()` and `mice()`."""

from typing import Any

import numpy as np

from mami.checks import as_list
from mami.inputs.files.r_format import RObject, malformed
from mami.inputs.files.r_frames import matrix_names, matrix_values
from mami.inputs.imputations import Recipe

_AMELIA_VARIABLES = ("idvars", "logs", "sqrts", "lgstc", "noms", "ords", "lags", "leads", "ts", "cs")
_AMELIA_NUMBERS = ("empri", "tolerance", "polytime", "splinetime", "autopri", "max.resample", "startvals")

_MICE_METHODS = ("", "pmm", "norm", "logreg", "polyreg", "polr", "cart")
# Arguments whose effect the object itself records, or that have none on the model.
_MICE_RECORDED = {"data", "obj", "m", "maxit", "method", "defaultMethod", "predictorMatrix", "visitSequence", "seed"}
_MICE_RECORDED |= {"printFlag", "post", "blocks", "blots", "formulas", "ignore", "where"}


def _plain(number: float) -> int | float:
    if float(number).is_integer():
        return int(number)
    return float(number)


def amelia_recipe(found: RObject, columns: list[str], labelled: list[str]) -> Recipe:
    """`labelled` are the columns that were numbers in R, and are factors here."""
    settings: dict[str, Any] = {}
    arguments = found.element("arguments")
    obstacles = []
    if not arguments.named:
        obstacles.append("settings that the object does not hold")
    for name, value in arguments.named.items():
        if len(value.value) == 0 and value.kind != "other":
            continue
        setting = _amelia_setting(name, value, columns)
        if setting is None:
            obstacles.append(name)
        else:
            settings[name.replace(".", "_")] = setting
    with_role = [name for role in ("idvars", "noms", "ords", "cs") for name in as_list(settings.get(role))]
    for name in labelled:
        if name not in with_role:
            settings.setdefault("ords", []).append(name)
    if found.element("transform.calls").kind != "null":
        obstacles.append("transform() after imputing")
    return Recipe("amelia", settings | {"r_compat": True}, tuple(obstacles))


def _amelia_setting(name: str, value: RObject, columns: list[str]) -> Any:
    """None for a setting that we cannot redo."""
    numbers = [_plain(number) for number in value.numbers]
    if name in _AMELIA_VARIABLES:
        names = _variables(value, columns)
        if names and name in ("ts", "cs"):
            return names[0]
        return names
    if name in ("bounds", "priors") and numbers:
        return [[_plain(number) for number in row] for row in matrix_values(value)]
    if name == "emburn" and len(numbers) == 2:
        return numbers
    if name == "boot.type" and value.texts:
        return value.texts[0]
    if name == "intercs" and len(numbers) == 1:
        return bool(numbers[0])
    if name in _AMELIA_NUMBERS and len(numbers) == 1:
        return numbers[0]
    return None


def _variables(value: RObject, columns: list[str]) -> list[str] | None:
    """The columns meant by names or positions; None if any is not there."""
    if value.kind == "text" and set(value.texts) <= set(columns):
        return value.texts
    if not value.is_number or not np.isin(value.numbers, np.arange(len(columns)) + 1).all():
        return None
    return [columns[int(position) - 1] for position in value.numbers]


def mice_recipe(found: RObject, columns: list[str], default_where: bool) -> Recipe:
    stored = found.element("method")
    sweeps = found.element("iteration").numbers
    if stored.kind != "text" or len(sweeps) != 1:
        raise malformed("the mids object lacks its settings")
    methods = dict(zip(stored.names, stored.texts, strict=True))
    settings: dict[str, Any] = {
        "method": {name: methods.get(name, "") for name in columns},
        "predictorMatrix": _predictors(found.element("predictorMatrix"), columns),
        "visitSequence": _variables(found.element("visitSequence"), columns),
        "maxit": _plain(sweeps[0]),
    }
    blocks = found.element("blocks")
    changed = {
        "post": any(text.strip() for text in found.element("post").texts),
        "blocks": any(block.texts != [name] for name, block in blocks.named.items()),
        "formulas": "formula" in blocks.attribute("calltype").texts + found.element("calltype").texts,
        "blots": any(blot.elements for blot in found.element("blots").elements),
        "ignore": bool((found.element("ignore").numbers == 1).any()),
        "where": not default_where,
    }
    obstacles = [name for name, is_changed in changed.items() if is_changed]
    if not changed["blocks"]:
        obstacles += [name for name, setting in settings.items() if setting is None]
        if not set(methods) <= set(columns):
            obstacles.append("method")
    drawn = {name: method for name, method in methods.items() if not method.lstrip().startswith("~")}
    obstacles += [f"method {method!r} for {name!r}" for name, method in drawn.items() if method not in _MICE_METHODS]
    if not sweeps[0] > 0:
        obstacles.append("maxit = 0 (as after as.mids(), which keeps no imputation model)")
    else:
        for call in calls_of(found):
            obstacles += _read_call(call, settings)
    known = {name: setting for name, setting in settings.items() if setting is not None}
    return Recipe("mice", known | {"r_compat": True}, tuple(dict.fromkeys(obstacles)))


def calls_of(mids: RObject) -> list[RObject]:
    """The call that made the object; several after ibind() and its kin."""
    calls = mids.element("call")
    if calls.kind == "list":
        return calls.elements
    return [calls]


def _predictors(matrix: RObject, columns: list[str]) -> dict[str, list[str]] | None:
    if not len(matrix.numbers):
        return None
    targets = matrix_names(matrix, 0)
    sources = matrix_names(matrix, 1)
    if not (targets and sources and {*targets, *sources} <= set(columns)):
        return None
    predictors: dict[str, list[str]] = {name: [] for name in columns}
    for target, row in zip(targets, matrix_values(matrix), strict=True):
        predictors[target] = [source for source, used in zip(sources, row, strict=True) if used and source != target]
    return predictors


def _read_call(call: RObject, settings: dict[str, Any]) -> list[str]:
    """Add `donors`, which only the call records, to `settings`, and return the call's obstacles."""
    if call.kind != "call":
        return ["a call that the object does not hold"]
    function = call.elements[0]
    if function.kind == "call":  # mice::mice
        function = function.elements[-1]
    if function.symbol == "ibind":
        return []
    # do.call() puts the function itself in place of its name.
    if function.symbol not in ("", "mice", "mice.mids", "FUN", ".f"):
        return [f"{function.symbol}(), which does not keep the arguments of mice()"]
    obstacles = []
    for name, value in zip(call.tags[1:], call.elements[1:], strict=True):
        if name == "donors" and len(value.numbers) == 1 and value.numbers[0] >= 1:
            settings["donors"] = _plain(value.numbers[0])
        elif name == "donors":
            obstacles.append("donors (the call holds an expression, not its value)")
        elif name not in _MICE_RECORDED:
            obstacles.append(name or "an unnamed argument")
    return obstacles

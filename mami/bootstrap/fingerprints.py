"""What a checkpoint knows a run by. These digests are part of its formats, and must not change."""

import dataclasses
import dis
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from mami.bootstrap.resample import DerivingImputer, Resampler
from mami.design.constraints import Rule
from mami.inference.analysis import Analysis
from mami.inputs.imputations import Recipe
from mami.inputs.table import Table, level_label
from mami.results.fitted import Setup

_SCALARS = (str, int, float)
# These count where they are set, so that a call without them keeps its digest.
_MODEL_OPTIONS = ("ties", "robust", "firth", "sampling", "survey_strata", "auxiliary", "cause", "censored")
# The settings that a recipe had when format 1 was written.
_FIRST_SETTINGS = {
    "mice": "method predictorMatrix visitSequence maxit donors r_compat",
    "amelia": (
        "idvars ts cs logs sqrts lgstc noms ords lags leads polytime splinetime startvals intercs tolerance empri "
        "autopri emburn bounds priors max_resample boot_type r_compat"
    ),
}
_CONSTANT_LOADS = ("LOAD_CONST", "LOAD_SMALL_INT", "RETURN_CONST")


def fingerprint(
    resampler: Resampler,
    analysis: Analysis,
    setup: Setup,
    imputer: object,
    first_levels: dict[str, list[str]] | None = None,
) -> str:
    """Stands for all that the replicates depend on. Given the levels as mami 0.1 had them, it is that of format 1."""
    settings = analysis.method.settings
    coding = analysis.coding
    levels = coding.levels
    identify: Callable[[Any], Any] = _identify
    if first_levels is not None:
        levels = first_levels
        identify = _identify_in_format_1
    call = {
        "formula": setup.formula,
        "family": setup.model,
        "weights": coding.model.weights,
        "levels": levels,
        "method": [setup.method, settings.criterion, settings.kfold, settings.cvr, settings.candidate_models],
        "r_compat": settings.r_compat,
        "options": {name: identify(value) for name, value in settings.options.items()},
        "imputer": None,
    }
    for option in dataclasses.fields(coding.model):
        if option.name in _MODEL_OPTIONS and getattr(coding.model, option.name) != option.default:
            call[option.name] = _identify(getattr(coding.model, option.name))
    if setup.get("where") is not None:
        call["where"] = [setup.where, len(resampler.units.sizes)]
    if resampler.imputer is not None:
        call["imputer"] = [identify(imputer), resampler.m]
    if isinstance(resampler.imputer, DerivingImputer):
        call["steps"] = [_identify(resampler.imputer.steps), _effect_of_steps(resampler.imputer)]
    if settings.df != "rubin" and "p_crit" in analysis.method.defaults:  # only there does it change an estimate
        call["df"] = settings.df
    return _digest(call, resampler.original | resampler.carried)


def _effect_of_steps(imputer: DerivingImputer) -> str:
    """What they make of the data, filled without chance. That covers whatever else they read, such as a list."""
    derived = imputer.derive(imputer.original.ffill().bfill(), imputer.original)
    # In single precision, since another machine may differ in the last digits.
    rounded = {
        name: dataclasses.replace(column, values=column.values.astype(np.float32)) for name, column in derived.items()
    }
    return _digest({}, rounded)


def _digest(call: Mapping[str, Any], table: Table) -> str:
    digest = hashlib.sha256(json.dumps(call, sort_keys=True).encode())
    for name, column in table.items():
        digest.update(json.dumps([name, [level_label(level) for level in column.levels]]).encode())
        digest.update(np.where(np.isnan(column.values), np.inf, column.values + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()


def _identify(value: Any, within: tuple[object, ...] = ()) -> Any:
    """A setting as JSON. `within` holds the functions on the way here, since one may call itself."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, _SCALARS):
        return value
    if any(value is outer for outer in within):
        return "recursion"
    within = (*within, value)
    if isinstance(value, Rule):
        return hashlib.sha256(value.allowed.tobytes()).hexdigest()
    if isinstance(value, Recipe):
        return [value.imputer, _identify(value.settings, within)]
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, Mapping):
        return {str(name): _identify(item, within) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_identify(item, within) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(json.dumps(_identify(item, within)) for item in value)
    if isinstance(value, np.ndarray):
        return _identify(value.tolist(), within)
    if isinstance(value, FunctionType):
        return _identify_function(value, within)
    if hasattr(value, "get_params"):
        return [type(value).__name__, _identify(value.get_params(deep=False), within)]
    if hasattr(value, "func") and hasattr(value, "keywords"):
        return _identify([value.func, value.args, value.keywords], within)
    if isinstance(value, MethodType):
        return _identify_method(value.__func__, value.__self__, within)
    if dataclasses.is_dataclass(value) and _is_ours(value):
        given = {name: item for name, item in vars(value).items() if item is not None}
        return [type(value).__name__, _identify(given, within)]
    if callable(value) and isinstance(type(value).__call__, FunctionType):
        return _identify_method(type(value).__call__, value, within)
    return type(value).__name__


def _is_ours(value: object) -> bool:
    """Our own code may change between releases, and is known by its name and what it was given."""
    return str(value.__module__).partition(".")[0] == "mami"


def _identify_function(function: FunctionType, within: tuple[object, ...]) -> list[Any]:
    """By its name, constants, operators and defaults, and by the outer names that it reads but does not set.

    Of those, lists and other containers are left out: a function may keep its counts and results there.
    """
    code = function.__code__
    if _is_ours(function):
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        return [function.__name__, _identify(cells, within)]
    instructions = list(_instructions(code))
    assigned = {one.argval for one in instructions if one.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    outer = {one.argval: function.__globals__.get(one.argval) for one in instructions if one.opname == "LOAD_GLOBAL"}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            outer[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    read = {name: item for name, item in outer.items() if name not in assigned and _is_setting(item, function)}
    parts = [function.__defaults__, function.__kwdefaults__, read, [*map(_meaning, instructions)]]
    defaults, keyword_defaults, read, meanings = _identify(parts, within)
    return [code.co_name, defaults, keyword_defaults, read, [one for one in meanings if one is not None]]


def _identify_method(function: Callable[..., Any], instance: object, within: tuple[object, ...]) -> list[Any]:
    if not isinstance(function, FunctionType):
        return [type(instance).__name__]
    assigned = {one.argval for one in _instructions(function.__code__) if one.opname == "STORE_ATTR"}
    attributes = getattr(instance, "__dict__", {})
    read = {name: item for name, item in attributes.items() if name not in assigned and _is_setting(item, function)}
    return [type(instance).__name__, _identify(function, within), _identify(read, within)]


def _is_setting(value: object, reader: FunctionType) -> bool:
    if isinstance(value, FunctionType):
        return value.__module__ == reader.__module__
    if isinstance(value, tuple | frozenset):
        return all(_is_setting(item, reader) for item in value)
    return isinstance(value, (*_SCALARS, np.generic))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of inner functions and comprehensions too. Python 3.14 keeps small integers nowhere else."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        else:
            yield instruction


def _meaning(instruction: dis.Instruction) -> object:
    """The constant, name or operator of an instruction, which its number in one version of Python is not."""
    if instruction.opname in _CONSTANT_LOADS or instruction.opname == "COMPARE_OP":
        return instruction.argval
    if instruction.opcode in dis.hasname:
        return instruction.argval
    if instruction.opname == "BINARY_OP":
        return instruction.argrepr
    if instruction.opname == "CONTAINS_OP":
        return ["in", instruction.arg]
    return None


def _identify_in_format_1(value: Any) -> Any:
    if isinstance(value, Rule):
        return hashlib.sha256(value.allowed.tobytes()).hexdigest()
    if isinstance(value, Recipe):
        known = _FIRST_SETTINGS.get(value.imputer, "").split()
        settings = value.first_settings or value.settings
        return [value.imputer, {name: item for name, item in settings.items() if name in known}]
    if hasattr(value, "get_params"):
        return [type(value).__name__, _identify_in_format_1(value.get_params(deep=False))]
    if hasattr(value, "func"):
        return _identify_in_format_1([value.func, value.args, value.keywords])
    if hasattr(value, "__code__"):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        constants = [*value.__code__.co_consts, *(value.__defaults__ or ()), *cells]
        return [
            value.__code__.co_name,
            value.__code__.co_names,
            [one for one in constants if isinstance(one, _SCALARS)],
        ]
    if isinstance(value, dict):
        return {str(name): _identify_in_format_1(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_identify_in_format_1(item) for item in value]
    if value is None or isinstance(value, _SCALARS):
        return value
    return type(value).__name__

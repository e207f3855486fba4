"""Amelia's arguments, checked against the data."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mami.checks import as_list, choice, column_names, flag, number, undotted, whole
from mami.errors import MamiError, listing
from mami.impute.amelia.knowledge import bound_rows, prior_rows
from mami.impute.amelia.scales import Logarithm, Logit, Nominal, Ordinal, Scale, SquareRoot
from mami.impute.columns import DATE_ADVICE, is_constant, is_identifier, is_incomplete, observed, refuse_infinite
from mami.inputs.table import Column, Table, row_count

_SCALES = ("logs", "sqrts", "lgstc", "noms", "ords")
_SET_ASIDE = ("idvars", "ts", "cs")
_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys((*_SET_ASIDE, *_SCALES, "lags", "leads", "polytime", "splinetime", "priors", "bounds")),
    "empri": 0,
    "intercs": False,
    "startvals": 0,
    "tolerance": 1e-4,
    "autopri": 0.05,
    "emburn": (0, 0),
    "max_resample": 100,
    "boot_type": "ordinary",
    "r_compat": False,
}


def plain_settings(keywords: Mapping[str, Any], table: Table) -> dict[str, Any]:
    """Every setting as plain data, with variables by name."""
    chosen = undotted(keywords, _DEFAULTS, "amelia")
    given = _DEFAULTS | {key: value for key, value in chosen.items() if value is not None}
    names = list(table)
    settings: dict[str, Any] = {
        key: column_names(key, given[key], names) for key in (*_SET_ASIDE, *_SCALES, "lags", "leads")
    }
    for key in ("ts", "cs"):
        if len(settings[key]) > 1:
            raise MamiError(f"{key} must be one column, not {listing(settings[key])}.")
        settings[key] = next(iter(settings[key]), None)
    for key, most in (("polytime", 3), ("splinetime", 6), ("startvals", 1)):
        settings[key] = None
        if given[key] is not None:
            settings[key] = whole(key, number(key, given[key], 0, most))
    emburn = [whole("emburn", count) for count in as_list(given["emburn"])]
    if len(emburn) != 2 or 0 < emburn[1] < emburn[0]:
        raise MamiError(f"emburn must be the fewest and the most iterations (0 for no limit), not {given['emburn']!r}.")
    return settings | {
        "intercs": flag("intercs", given["intercs"]),
        "tolerance": number("tolerance", given["tolerance"], 0, math.inf, "()"),
        "empri": number("empri", given["empri"], 0, math.inf, "[)"),
        "autopri": number("autopri", given["autopri"], 0, 1),
        "emburn": emburn,
        "bounds": bound_rows(given["bounds"], names),
        "priors": prior_rows(given["priors"], names, row_count(table)),
        "max_resample": whole("max_resample", given["max_resample"]),
        "boot_type": choice("boot_type", given["boot_type"], ("ordinary", "none")),
        "r_compat": flag("r_compat", given["r_compat"]),
    }


def modelled_scales(settings: Mapping[str, Any], table: Table) -> dict[str, Scale]:
    """The variables of the model, in the data's order, each with a scale that suits its values."""
    roles: dict[str, str] = {}
    for role in (*_SCALES, *_SET_ASIDE):
        for name in as_list(settings[role]):
            if name in roles:
                raise MamiError(f"{name!r} is in both {roles[name]} and {role}. Keep it in one of them.")
            roles[name] = role
    names = [name for name in table if roles.get(name) not in _SET_ASIDE]
    if len(names) < 2:
        raise MamiError(f"amelia needs at least two columns besides idvars, ts and cs, and has {len(names)}.")
    refuse_infinite(table, names)
    _refuse_unusable({name: table[name] for name in names}, roles)
    _check_time(settings, table, names)
    return {name: _SCALE_MAKERS[roles.get(name, "")](name, table[name], settings["r_compat"]) for name in names}


def _refuse_unusable(table: Table, roles: Mapping[str, str]) -> None:
    dates = [name for name, column in table.items() if column.kind == "date"]
    if dates:
        raise MamiError(f"There are dates in {listing(dates)}. Put them in idvars to leave them out. {DATE_ADVICE}")
    empty = [name for name, column in table.items() if observed(column).size < 2]
    if empty:
        raise MamiError(f"There are under two observed values in {listing(empty)}. Drop them, or put them in idvars.")
    constant = [name for name, column in table.items() if is_constant(column)]
    if constant:
        raise MamiError(f"The observed values of {listing(constant)} are constant. Drop them, or put them in idvars.")
    factors = [name for name, column in table.items() if column.is_factor and roles.get(name) not in ("noms", "ords")]
    identifiers = [name for name in factors if is_identifier(table[name])]
    if identifiers:
        raise MamiError(
            f"There is a new label in most rows of {listing(identifiers)}. Put an identifier in idvars; "
            "convert numbers stored as text with pandas.to_numeric."
        )
    if factors:
        raise MamiError(
            f"There are categories or text in {listing(factors)}. Put each in noms (unordered), ords (ordered), "
            "idvars (left out) or cs (the unit of a panel)."
        )


def _as_it_is(name: str, column: Column, r_compat: bool) -> Scale:
    return Scale()


def _logarithm(name: str, column: Column, r_compat: bool) -> Scale:
    least = float(observed(column).min())
    if r_compat:
        return Logarithm(shift=1 - min(least, 0.0), excess=1.0)
    if least > 0:
        return Logarithm(shift=0.0, excess=0.0)
    return Logarithm(shift=1 - least, excess=0.0)


def _square_root(name: str, column: Column, r_compat: bool) -> Scale:
    least = observed(column).min()
    if least < 0:
        raise MamiError(f"sqrts: {name!r} goes down to {least:g}, but a square root needs values of 0 or more.")
    return SquareRoot()


def _logit(name: str, column: Column, r_compat: bool) -> Scale:
    values = observed(column)
    if values.min() <= 0 or values.max() >= 1:
        raise MamiError(
            f"lgstc: {name!r} runs from {values.min():g} to {values.max():g}, but must lie strictly between 0 and 1."
        )
    return Logit()


def _nominal(name: str, column: Column, r_compat: bool) -> Scale:
    distinct = np.asarray(pd.unique(observed(column)))
    if distinct.size > column.values.size / 3:
        raise MamiError(
            f"noms: {name!r} has {distinct.size} values in {column.values.size} rows, over a third as many. "
            "Merge some, or put it in idvars if it is an identifier."
        )
    return Nominal(values=distinct)


def _ordinal(name: str, column: Column, r_compat: bool) -> Scale:
    values = np.unique(observed(column))
    fractions = values[values % 1 != 0]
    if fractions.size:
        raise MamiError(f"ords: {name!r} holds {fractions[0]:g}, but must be whole numbers or categories.")
    steps = values
    if column.levels and not r_compat:  # a level that no row has takes no room
        steps = np.arange(values.size, dtype=np.float64)
    return Ordinal(values=values, steps=steps, any_step=r_compat)


_SCALE_MAKERS = {
    Scale.role: _as_it_is,
    Logarithm.role: _logarithm,
    SquareRoot.role: _square_root,
    Logit.role: _logit,
    Nominal.role: _nominal,
    Ordinal.role: _ordinal,
}


def _check_time(settings: Mapping[str, Any], table: Table, modelled: list[str]) -> None:
    ts = settings["ts"]
    cs = settings["cs"]
    trends = [key for key in ("polytime", "splinetime") if settings[key] is not None]
    shifts = [key for key in ("lags", "leads") if settings[key]]
    for key in (*trends, *shifts):
        if ts is None:
            raise MamiError(f"{key} needs ts, the column that holds the time.")
        if not np.isfinite(table[ts].values).all():
            raise MamiError(f"{key} needs a time in every row, but ts={ts!r} has missing or infinite values.")
    if trends and table[ts].kind == "date":
        raise MamiError(f"{trends[0]} needs numbers in ts, but {ts!r} holds dates. {DATE_ADVICE}")
    for key in shifts:
        outside = [name for name in settings[key] if name not in modelled]
        if outside:
            raise MamiError(f"{key}: {listing(outside)} cannot also be in idvars, ts or cs.")
    if settings["intercs"] and cs is None:
        raise MamiError("intercs needs cs, the column that holds the unit.")
    if cs is not None and (settings["intercs"] or shifts) and is_incomplete(table[cs]):
        raise MamiError(f"intercs, lags and leads need a unit in every row, but cs={cs!r} has missing values.")
    if not settings["intercs"]:
        return
    units = np.unique(table[cs].values).size
    if units > row_count(table) / 3:
        raise MamiError(
            f"intercs: {cs!r} has {units} units in {row_count(table)} rows, over a third as many. Use intercs=False."
        )

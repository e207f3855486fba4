"""What Amelia's user should know: doubts about the data, R's quirks where they matter, and our departures from them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mami.errors import MamiError, counted, listing
from mami.impute.amelia.matrix import WorkingMatrix, collinear_in_complete_rows
from mami.impute.amelia.scales import Logarithm, Nominal, Ordinal, Scale
from mami.impute.columns import is_incomplete, observed
from mami.inputs.table import Table

_MANY_LEVELS = 10
_NOTICEABLE_SHIFT = 0.05  # in standard deviations
_LEAST_ROWS_PER_COLUMN = 2
_FEW_ROWS_PER_COLUMN = 4
_WAY_OUT = "Impute with amelia() and r_compat=False to avoid that."


def size_notes(working: WorkingMatrix, empri: float) -> list[str]:
    """Too few rows are refused."""
    blank = int(working.missing.all(axis=0).sum())
    k = len(working.columns)
    n = working.missing.shape[1] - blank
    size = f"{counted(n, 'row')} for {counted(k, 'column')}, indicators and time terms included"
    lacking = _LEAST_ROWS_PER_COLUMN * k - n
    if lacking > empri:
        raise MamiError(f"There are too few rows: {size}. Put columns in idvars, or set empri to {lacking} or more.")
    notes = []
    if _FEW_ROWS_PER_COLUMN * k > n + empri:
        notes.append(f"There are few rows: {size}. Consider fewer columns, or empri.")
    if blank:
        notes.append(f"Nothing is observed in {counted(blank, 'row')}; the values there stay missing.")
    return notes


def scale_notes(scales: Mapping[str, Scale]) -> list[str]:
    many = [name for name, scale in scales.items() if isinstance(scale, Nominal) and scale.values.size > _MANY_LEVELS]
    negative = [name for name, scale in scales.items() if isinstance(scale, Logarithm) and scale.shift > 1]
    notes = []
    if many:
        notes.append(
            f"noms: there are over {_MANY_LEVELS} values in {listing(many)}. Check that they are unordered categories."
        )
    if negative:
        notes.append(
            f"logs: there are negative values in {listing(negative)}, so each is shifted by its minimum first."
        )
    return notes


def collinear_notes(working: WorkingMatrix, complete: list[str]) -> list[str]:
    collinear = dict.fromkeys(complete + collinear_in_complete_rows(working))
    if not collinear:
        return []
    return [
        f"The other columns determine {listing(collinear)} exactly (they are collinear). "
        "Put the redundant ones in idvars, or set empri."
    ]


def runaway_notes(names: Sequence[str], r_compat: bool) -> list[str]:
    if not names:
        return []
    advice = "Set empri, put columns in idvars, or use mice()."
    if r_compat:
        advice += " With r_compat=False, a fit on few rows is stabilised."
    return [
        f"Some imputed values of {listing(names)} lie far beyond all observed ones: the data are too few for "
        f"the normal model, or hold outliers. {advice}"
    ]


def below_zero_notes(scales: Mapping[str, Scale], table: Table, completed: Sequence[Table]) -> list[str]:
    """ln(x + 1), undone exactly, can give values down to -1."""
    with_zeros = [
        name for name, scale in scales.items() if isinstance(scale, Logarithm) and observed(table[name]).min() == 0
    ]
    below = [name for name in with_zeros if any((one[name].values < 0).any() for one in completed)]
    if not below:
        return []
    return [
        f"logs: there are zeros in {listing(below)}, so log(x + 1) is modelled, and some imputed values are below 0. "
        f"To prevent that, add bounds={{{below[0]!r}: (0, None)}}, or use sqrts."
    ]


def quirk_notes(settings: Mapping[str, Any], scales: Mapping[str, Scale], table: Table) -> list[str]:
    """Where one of R's quirks, kept by `r_compat`, noticeably changes the imputations."""
    if not settings["r_compat"]:
        return []
    shifted = [name for name in _logged(scales, table) if _NOTICEABLE_SHIFT * observed(table[name]).std() < 1]
    transformed = _transformed_with_knowledge(settings, scales, table)
    skipping = _skipping_steps(scales, table)
    notes = []
    if shifted:
        notes.append(f"As in R's Amelia, logs leaves the imputed values of {listing(shifted)} 1 too high. {_WAY_OUT}")
    if transformed:
        notes.append(
            f"As in R's Amelia, the bounds and priors of {listing(transformed)} apply to the transformed variable, "
            f"not to the values that you see. {_WAY_OUT}"
        )
    if skipping:
        notes.append(f"As in R's Amelia, ords can give {listing(skipping)} values that no row has. {_WAY_OUT}")
    return notes


def differences(
    settings: Mapping[str, Any], scales: Mapping[str, Scale], table: Table, stabilised: bool
) -> tuple[str, ...]:
    """The departures from R that bore on these imputations."""
    if settings["r_compat"]:
        return ()
    found = []
    if _logged(scales, table):
        found.append("logs is undone exactly; R's Amelia imputes values that are 1 too high.")
    if _transformed_with_knowledge(settings, scales, table):
        found.append("bounds and priors refer to the values that you see; in R's Amelia, to the transformed ones.")
    if _skipping_steps(scales, table):
        found.append("ords imputes observed values only; R's Amelia also those between them.")
    if stabilised:
        found.append("Amelia's fits on few complete rows have a ridge prior worth one row; R's have none.")
    return tuple(found)


def _logged(scales: Mapping[str, Scale], table: Table) -> list[str]:
    return [name for name, scale in scales.items() if isinstance(scale, Logarithm) and is_incomplete(table[name])]


def _transformed_with_knowledge(settings: Mapping[str, Any], scales: Mapping[str, Scale], table: Table) -> list[str]:
    known = {row[0] for row in settings["bounds"]} | {row[1] for row in settings["priors"]}
    transformed = [name for name, scale in scales.items() if scale.role and scale.is_continuous]
    return [name for name in transformed if name in known and is_incomplete(table[name])]


def _skipping_steps(scales: Mapping[str, Scale], table: Table) -> list[str]:
    """Ordered variables to impute that lack a value between their lowest and highest."""
    return [
        name
        for name, scale in scales.items()
        if isinstance(scale, Ordinal) and is_incomplete(table[name]) and (np.diff(scale.values) > 1).any()
    ]

"""The completed sets of mice's `mids` objects, which users often edit after imputing."""

from dataclasses import replace

import numpy as np

from mami.arrays import Flags, Floats
from mami.errors import MamiError, listing
from mami.inputs.files import limits
from mami.inputs.files.options import Options
from mami.inputs.files.r_format import NULL, RObject, malformed
from mami.inputs.files.r_frames import (
    Vectors,
    is_table,
    matrix_names,
    matrix_values,
    table_vectors,
    to_frames,
    to_series,
    with_values,
)
from mami.inputs.files.r_settings import calls_of, mice_recipe
from mami.inputs.imputations import ImputedData

_SAME_MOMENT = 1e-8  # relative; R sums in extended precision
_FILTERED = (
    "rows that were removed afterwards, as by R's filter() (to analyse a subpopulation, give the whole mids object "
    "and choose its rows with where=)"
)


def from_mids(found: RObject, options: Options, notes: list[str]) -> ImputedData:
    if not is_table(found.element("data")) or len(found.element("m").numbers) != 1:
        raise malformed("the mids object lacks its data")
    data = table_vectors(found.element("data"), notes)
    missing = {name: to_series(vector).isna().to_numpy() for name, vector in data.items()}
    names = _names_when_imputed(found, list(data))
    filled = _filled_cells(found, missing, names)
    stored = found.element("imp").named
    imputed = {name: stored.get(names[name], NULL).elements for name in filled}
    count = found.element("m").numbers[0]
    if {len(part.elements) for part in stored.values() if part.elements} != {count}:
        raise _changed_since("its number of imputations is not m")
    limits.check_cells(int(count) * sum(map(len, missing.values())))
    sets = [_completed(data, filled, imputed, index) for index in range(int(count))]
    original, *frames = to_frames([data, *sets], options, notes)
    default_where = all(np.array_equal(rows, missing[name]) for name, rows in filled.items())
    recipe = mice_recipe(found, list(data), default_where)
    edited = [name for name in filled if _was_edited(found, names[name], data[name], imputed[name])]
    if _was_filtered(found):
        recipe = replace(recipe, obstacles=(*recipe.obstacles, _FILTERED))
    elif edited:
        recipe = replace(recipe, obstacles=(*recipe.obstacles, f"changes to {listing(edited)} after imputing"))
    return ImputedData(frames, original, _recipe=recipe)


def _changed_since(detail: str) -> MamiError:
    return MamiError(
        f"This mids object was changed after imputing, and its imputations no longer match its data: {detail}. "
        'In R, make the change to complete(imp, "long", include = TRUE), and save that.'
    )


def _names_when_imputed(found: RObject, columns: list[str]) -> dict[str, str]:
    """By each column that mice saw, its name at the time. Columns may since have been added, moved or renamed."""
    before = matrix_names(found.element("where"), 1) or columns
    names = {name: name for name in columns if name in before}
    if len(columns) == len(before) and all(before.index(name) == columns.index(name) for name in names):
        return dict(zip(columns, before, strict=True))
    return names


def _filled_cells(found: RObject, missing: dict[str, Flags], names: dict[str, str]) -> dict[str, Flags]:
    """By column, the rows that mice imputed."""
    where = found.element("where")
    if where.kind == "null":  # before mice 3
        return missing
    cells = matrix_values(where) == 1
    before = matrix_names(where, 1) or list(names)
    if cells.shape != (len(next(iter(missing.values()))), len(before)):
        raise _changed_since("rows or columns were added or removed")
    filled = {name: cells[:, before.index(old)] for name, old in names.items()}
    if not any("where" in call.tags for call in calls_of(found)):
        for name, rows in filled.items():
            if (rows & ~missing[name]).any() and (missing[name] & ~rows).any():
                raise _changed_since(f"other rows of {name!r} are missing than were imputed")
    return filled


def _completed(data: Vectors, filled: dict[str, Flags], imputed: dict[str, list[RObject]], index: int) -> Vectors:
    completed = dict(data)
    for name, rows in filled.items():
        if not rows.any():
            continue
        values = imputed[name][index] if imputed[name] else NULL
        vector = with_values(data[name], rows, values)
        if vector is None:
            raise _changed_since(f"the imputed values of {name!r} do not fit that column")
        completed[name] = vector
    return completed


def _was_filtered(found: RObject) -> bool:
    """Whether R's filter() took rows away. It leaves the call as it was, but discards the record of the chains."""
    has_chains = found.element("chainMean").kind != "null"
    return bool(found.element("iteration").numbers.any()) and not has_chains and found.element("call").kind == "call"


def _was_edited(found: RObject, name: str, column: RObject, draws: list[RObject]) -> bool:
    """Whether the imputed values are no longer those that mice drew, or the observed ones were rescaled beside them."""
    if not draws or not len(draws[0].value) or any(text.strip() for text in found.element("post").texts):
        return False
    if not all(draw.is_number for draw in draws):
        return False
    values = np.array([draw.numbers for draw in draws])
    if np.isnan(values).all():
        return False
    method = dict(zip(found.element("method").names, found.element("method").texts, strict=False)).get(name)
    is_matched = method == "pmm" and "factor" not in column.classes and found.element("iteration").numbers.any()
    if is_matched and not np.isin(values[~np.isnan(values)], column.numbers).all():
        return True
    spread = np.abs(values).max()
    if _differs(_last_sweep(found.element("chainMean"), name), values.mean(axis=1), spread):
        return True
    if values.shape[1] == 1:
        return False
    return _differs(_last_sweep(found.element("chainVar"), name), values.var(axis=1, ddof=1), spread**2)


def _last_sweep(chains: RObject, name: str) -> Floats:
    """What mice recorded of a column's imputed values in each chain's last sweep; empty if it recorded nothing."""
    shape = chains.attribute("dim").numbers
    labels = chains.attribute("dimnames").elements
    if len(shape) != 3 or not (shape >= 1).all() or shape.prod() != len(chains.numbers) or not labels:
        return np.empty(0)
    if name not in labels[0].texts[: int(shape[0])] or (shape != np.floor(shape)).any():
        return np.empty(0)
    return chains.numbers.reshape(shape.astype(int), order="F")[labels[0].texts.index(name), -1]


def _differs(recorded: Floats, present: Floats, scale: float) -> bool:
    return recorded.shape == present.shape and bool((np.abs(recorded - present) > _SAME_MOMENT * scale).any())
